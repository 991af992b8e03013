"""Where the car is, and where it will be when the next command takes effect.

A fixed-gain observer: the model carries the state from one measurement to the next through the
commands that were sent, and each plausible measurement pulls it back. Poses, the scans' matches, a
gyro and a wheel speed are each optional. With none, that is dead reckoning.
"""

import cmath
import math
from collections import deque
from typing import NamedTuple

from dualguard.arrays import Floats
from dualguard.car.margin import drift_m_s
from dualguard.car.models import model_of
from dualguard.car.motion import Motion, at_rest
from dualguard.car.observer import (
    FRESH_S,
    Gains,
    correct,
    correct_by_gyro,
    correct_by_wheels,
    for_dead_reckoning,
)
from dualguard.car.record import Car, Marker
from dualguard.car.recovery.backing import backing_of
from dualguard.wire.frozen import RepeatFilter
from dualguard.wire.messages import Arrival
from dualguard.wire.pose import Cars, decode_pose
from dualguard.wire.pose_clock import PoseClock
from dualguard.wire.versions import NEWEST, VERSIONS
from onboard.tick.timeline import Timeline

# The gates were tuned with jumping and flipped poses, on the bundled cars in simulation.
GATE_M = 0.04  # A pose further than this from the model, noise and drift aside, is not believed.
GATE_RAD = 0.2  # Likewise. A marker set that is mistaken turns by far more.
MEASUREMENTS = 200  # Poses kept as they came, believed or not, to explain a stop.
STEADY_S = 0.2  # The span over which ground speed is measured.
QUIET_NOISE_M = 0.003  # Noise up to this does not look like motion over that span.
FROZEN = "the same pose keeps coming while the car moves, so its markers are probably hidden"
DISAGREES = "they disagree with the walls"
USUAL_MATCH = Marker(noise_m=0.005, noise_rad=0.003, wander_m=0.01)  # Until one has been measured.
GYRO, WHEELS = "gyro", "wheel speed"


class Shares(NamedTuple):
    """The scans' shares in what is known of the pose. The localiser has the rest."""

    axis: complex = 1 + 0j
    along: float = 0.0  # That axis,
    across: float = 0.0
    yaw: float = 0.0

    def of(self, shift: complex) -> complex:
        own = shift / self.axis
        return complex(self.along * own.real, self.across * own.imag) * self.axis

    def rest(self) -> "Shares":
        return Shares(self.axis, 1 - self.along, 1 - self.across, 1 - self.yaw)


NO_SHARES = Shares()


class Estimator:
    def __init__(self, car: Car, version: int = NEWEST) -> None:
        self._car, self._model = car, (model := model_of(car))
        self._timeline = Timeline(
            model.motion._replace(**VERSIONS[version].motion), backing_of(car)
        )
        self.at, self.carry = self._timeline.at, self._timeline.carry
        self.amend, self.withdraw = self._timeline.amend, self._timeline.withdraw
        gains = model.gains_for(car.marker)
        self._gains = gains.for_drift(car) if VERSIONS[version].discounts_drift else gains
        matched = model.gains if car.match else model.gains_for(USUAL_MATCH)
        self._match_gains = matched.for_drift(car)
        self._odometry_gains, self._gyro_weight = model.odometry_gains, model.gyro_weight
        self._repeats = RepeatFilter()
        self.measurements: deque[tuple[float, float, float, float]] = deque(maxlen=MEASUREMENTS)
        self.clock = PoseClock()
        self._trail: deque[tuple[float, float, float]] = deque()
        self.rejected = self._distrusts = False  # The newest pose; any until the car is parked.
        self._posed_s = self._blind_s = -math.inf
        self.pose_s = -math.inf  # When the newest believed pose was captured,
        self.fix_s = -math.inf  # and the newest pose or match that has set the heading.
        self.objection = "none has arrived"  # To the newest message.
        self.cars: deque[tuple[float, Cars]] = deque(maxlen=MEASUREMENTS)  # Until they are taken.
        self.unexplained_m = 0.0  # Forward motion that the model did not predict, summed.
        self._shares, self._shares_until_s = NO_SHARES, -math.inf
        self.offset, self.offset_rad = 0j, 0.0  # From the state, to where the localiser has it.

    @property
    def has_state(self) -> bool:
        return bool(self._trail)

    @property
    def ground_speed_m_s(self) -> float | None:
        """From the poses alone. None until they have been continuous for a moment."""
        if not self._trail or self._trail[-1][0] - self._trail[0][0] < STEADY_S:
            return None
        (then_s, *then), (now_s, *now) = self._trail[0], self._trail[-1]
        noise_m = 3 * max(0.0, self._car.marker.noise_m - QUIET_NOISE_M)
        return max(0.0, math.dist(then, now) - noise_m) / (now_s - then_s)

    @property
    def problem(self) -> str:
        """What to say if the poses are stale."""
        if pace := self.clock.slow_pace():
            return f"their `t` runs at {pace:.0%} of real time, as that of a slow simulator does"
        return self.objection

    def observe(self, arrival: Arrival, parked: bool) -> None:
        """Take in a message. Only a `parked` car can have been picked up and put elsewhere."""
        pose = decode_pose(arrival.frame)
        if pose is None:
            self.objection = "the last message was not a valid pose"
        elif not pose.is_measurement:
            self.objection = "the last pose was zeros or huge, as some bridges send under occlusion"
        elif (time_s := self.clock.place(arrival.arrival_s, pose)) is None:
            self.objection = "the poses' `t` and `seq` must rise, with `t` in seconds"
        elif self._repeats.is_frozen(time_s, pose.x, pose.y, pose.yaw):
            self.objection = FROZEN
        else:
            # The car's delay includes the usual age. Anything beyond all of it is certainly extra.
            extra_s = (pose.age or 0.0) - self._car.response.delay_s
            time_s = min(time_s, arrival.arrival_s - max(0.0, extra_s))
            spoilt = {name: None for name, place in pose.obstacles.items() if not place}
            if pose.cars or spoilt:  # A bad obstacle goes with the cars, to be named as they are.
                self.cars.append((time_s, {**spoilt, **pose.cars}))
            self.measurements.append((time_s, pose.x, pose.y, pose.yaw))
            self._weigh(time_s, self._car.marker.to_axle(pose.x, pose.y, pose.yaw), parked)

    def take_match(
        self,
        time_s: float,
        pose: tuple[float, float, float],
        gap_s: float,
        shares: Shares,
        until_s: float,
    ) -> None:
        """The rear axle's pose by a scan. Poses up to `until_s` leave it these shares."""
        self._shares, self._shares_until_s = shares, until_s
        self._add_pose(time_s, pose, gap_s, self._match_gains, shares, False)

    def take_gyro(self, time_s: float, yaw_rate: float, gap_s: float) -> None:
        def weight() -> float:
            return 1.0 if time_s > self.fix_s + FRESH_S else self._gyro_weight

        if weight():
            gains = self._odometry_gains
            self._timeline.add(
                time_s, GYRO, lambda state: correct_by_gyro(gains, state, yaw_rate, gap_s, weight())
            )

    def take_wheel_speed(self, time_s: float, speed_m_s: float, gap_s: float) -> None:
        """Wheels slip, so they count only while the localiser is overdue."""

        def weight() -> float:
            return float(self.is_overdue(time_s))

        if weight():
            gains = self._odometry_gains
            self._timeline.add(
                time_s,
                WHEELS,
                lambda state: correct_by_wheels(gains, state, speed_m_s, gap_s, weight()),
            )

    def is_overdue(self, time_s: float) -> bool:
        """Whether the localiser should have given another pose by then."""
        return time_s > self.pose_s + self._car.marker.period_s + FRESH_S

    def commanded(self, now_s: float, demand_m_s: float, steer_rad: float) -> None:
        self._timeline.commanded(now_s + self._car.response.delay_s, demand_m_s, steer_rad)

    def use(self, motion: Motion) -> None:
        """The model from now on, as on another floor."""
        self._timeline.motion = motion

    def distrust(self) -> None:
        """The walls say otherwise. Believe no pose until the car is parked."""
        self.rejected = self._distrusts = True
        self.objection = DISAGREES

    def go_blind(self) -> None:
        """The poses have ceased, or are wrong. If wrong, they get no second chance in this stop:
        the gate widens with time, and would let a pose that has jumped back in."""

        def prepare(state: Floats) -> None:
            state[:] = for_dead_reckoning(state)

        if self._blind_s < self.fix_s:
            self._timeline.add(self.fix_s, "", prepare)
        self._blind_s, self._distrusts = self.fix_s, self.rejected

    def predicted(self, now_s: float) -> Floats:
        """The state on which a command sent now will act."""
        return self.at(now_s + self._car.response.delay_s)

    def _weigh(self, time_s: float, pose: tuple[float, float, float], parked: bool) -> None:
        heeds = self.has_state and (parked or not self._distrusts)
        posed_s = max(time_s, self._posed_s)
        if heeds and self._correct(posed_s, pose, parked):
            self.objection = "they have stopped coming, or come late"
        elif parked:
            self._timeline.begin(posed_s := time_s, at_rest(*pose))
            self._trail.clear()
            self.fix_s, self._shares, self.offset, self.offset_rad = time_s, NO_SHARES, 0j, 0.0
        else:
            if self.objection != DISAGREES:
                self.objection = "they jumped or flipped away from where the car must be"
            self.rejected = True
            return
        self.rejected = self._distrusts = False
        self.pose_s, self._posed_s = time_s, posed_s
        self._trail.append((time_s, *self.at(posed_s)[:2]))
        while len(self._trail) > 2 and time_s - self._trail[1][0] >= STEADY_S:
            self._trail.popleft()

    def _correct(self, time_s: float, pose: tuple[float, float, float], parked: bool) -> bool:
        """Pull the state toward `pose`, unless the car cannot have got there."""
        car, marker, gap_s = self._car, self._car.marker, max(time_s - self.pose_s, 0.0)
        x, y, yaw, speed = self.at(time_s)[:4].tolist()
        speed = abs(speed)
        gate_m = GATE_M + 6 * marker.scatter_m(speed) + 4 * marker.wander_m
        gate_m += (2 * drift_m_s(car, speed) + speed / 4) * gap_s
        gate_rad = GATE_RAD + 6 * marker.noise_rad + speed / car.turning_radius_m * gap_s
        shift, turn = complex(pose[0] - x, pose[1] - y), math.remainder(pose[2] - yaw, math.tau)
        if abs(shift - self.offset) > gate_m or abs(turn) > min(gate_rad, math.pi / 2):
            return False
        shares = self._shares if time_s < self._shares_until_s else NO_SHARES
        gains = self._gains  # The offset follows the poses as the state would, with no scans.
        self.offset -= (shares.of(shift) - self.offset) * math.expm1(-gap_s / gains.position_lag_s)
        self.offset_rad -= (shares.yaw * turn - self.offset_rad) * math.expm1(
            -gap_s / gains.yaw_lag_s
        )
        # With unlike gains, two sources that differ would bias the speed.
        if shares is not NO_SHARES:
            matched = self._match_gains
            gains = gains._replace(speed_hz=matched.speed_hz, force_hz2=matched.force_hz2)
        self._add_pose(time_s, pose, gap_s, gains, shares.rest(), parked)
        return True

    def _add_pose(
        self,
        time_s: float,
        pose: tuple[float, float, float],
        gap_s: float,
        gains: Gains,
        shares: Shares,
        parked: bool,
    ) -> None:
        counted_m = 0.0  # It is worked out again if an earlier measurement arrives.

        def pull(state: Floats) -> None:
            nonlocal counted_m
            x, y, yaw = state[:3].tolist()
            shift, left = shares.of(complex(pose[0] - x, pose[1] - y)), cmath.rect(1, yaw) * 1j
            turn = shares.yaw * math.remainder(pose[2] - yaw, math.tau)
            across = (shares.of(left) / left).real
            moved_m = correct(
                gains, state, x + shift.real, y + shift.imag, yaw + turn, gap_s, across
            )
            self.unexplained_m, counted_m = self.unexplained_m + moved_m - counted_m, moved_m
            if parked:  # Nothing that a hand does to a parked car is the model's fault.
                state[self._model.parked_states] = 0.0

        self._timeline.add(time_s, "", pull)
        if shares.yaw >= 0.5:
            self.fix_s = max(self.fix_s, time_s)

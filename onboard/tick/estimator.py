"""Where the car is, and where it will be when the next command takes effect.

A fixed-gain observer: the model carries the state from one pose to the next through the commands
that were sent, and each plausible pose pulls it back. With no poses, that is dead reckoning.
"""

import math
from collections import deque

import numpy as np

from dualguard.arrays import Floats
from dualguard.car import motion as car_motion
from dualguard.car.margin import drift_m_s
from dualguard.car.models import model_of
from dualguard.car.observer import correct, for_dead_reckoning
from dualguard.car.record import Car
from dualguard.wire.frozen import RepeatFilter
from dualguard.wire.messages import Arrival
from dualguard.wire.pose import Cars, decode_pose
from dualguard.wire.pose_clock import PoseClock
from dualguard.wire.versions import NEWEST, VERSIONS

# The gates were tuned with jumping and flipped poses, on the bundled cars in simulation.
GATE_M = 0.04  # A pose further than this from the model, noise and drift aside, is not believed.
GATE_RAD = 0.2  # Likewise. A marker set that is mistaken turns by far more.
MEASUREMENTS = 200  # Poses kept as they came, believed or not, to explain a stop.
HISTORY = 128  # Commands remembered: more than the longest delay and the monitor's window.
STEADY_S = 0.2  # The span over which ground speed is measured.
QUIET_NOISE_M = 0.003  # Noise up to this does not look like motion over that span.
FROZEN = "the same pose keeps coming while the car moves, so its markers are probably hidden"


class Estimator:
    def __init__(self, car: Car, version: int = NEWEST) -> None:
        self._car, self._model = car, model_of(car)
        self._motion = self._model.motion._replace(**VERSIONS[version].motion)
        gains = self._model.gains
        self._gains = gains.for_drift(car) if VERSIONS[version].discounts_drift else gains
        self._repeats = RepeatFilter()
        self.measurements: deque[tuple[float, float, float, float]] = deque(maxlen=MEASUREMENTS)
        self.clock = PoseClock()
        self._sent = np.tile([-math.inf, car_motion.BRAKE, 0.0], (HISTORY, 1))
        self._trail: deque[tuple[float, float, float]] = deque()
        self._state: Floats = np.zeros(car_motion.STATE_SIZE)
        self._state_s = -math.inf
        self._rejected = self._distrusts = False  # The newest pose; any until the car is parked.
        self.pose_s = -math.inf  # When the newest believed pose was captured.
        self.objection = "none has arrived"  # To the newest message.
        self.cars: deque[tuple[float, Cars]] = deque(maxlen=MEASUREMENTS)  # Until they are taken.
        self._history: deque[tuple[float, Floats]] = deque(maxlen=MEASUREMENTS)
        self.unexplained_m = 0.0  # Forward motion that the model did not predict, summed.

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

    def commanded(self, now_s: float, demand_m_s: float, steer_rad: float) -> None:
        forgotten_s = self._sent[1, 0]
        if self.has_state and self._state_s < forgotten_s:
            self._state, self._state_s = self.at(forgotten_s), forgotten_s
        self._sent[:-1] = self._sent[1:]
        self._sent[-1] = now_s + self._car.response.delay_s, demand_m_s, steer_rad

    def amend(self, demand_m_s: float, steer_rad: float) -> None:
        """Replace the last command."""
        self._sent[-1, 1:] = demand_m_s, steer_rad

    def go_blind(self) -> None:
        """The poses have ceased, or are wrong. If wrong, they get no second chance in this stop:
        the gate widens with time, and would let a pose that has jumped back in."""
        self._state = for_dead_reckoning(self._state)
        self._distrusts = self._rejected

    def at(self, time_s: float) -> Floats:
        """The state, as `motion` has it."""
        return self.carry(self._state, self._state_s, time_s)

    def as_of(self, time_s: float) -> Floats:
        """Likewise, at a time that may lie before the newest pose."""
        earlier = (known for known in reversed(self._history) if known[0] <= time_s)
        then_s, state = next(earlier, self._history[0])
        return self.at(time_s) if time_s >= self._state_s else self.carry(state, then_s, time_s)

    def carry(self, state: Floats, start_s: float, end_s: float) -> Floats:
        """What the model makes of `state`, under the commands that were sent."""
        return car_motion.follow(self._motion, state, start_s, end_s, self._sent)

    def predicted(self, now_s: float) -> Floats:
        """The state on which a command sent now will act."""
        return self.at(now_s + self._car.response.delay_s)

    def _weigh(self, time_s: float, pose: tuple[float, float, float], parked: bool) -> None:
        heeds = self.has_state and (parked or not self._distrusts)
        if heeds and self._correct(max(time_s, self._state_s), pose, parked):
            self.objection = "they have stopped coming, or come late"
        elif parked:
            self._state, self._state_s = car_motion.at_rest(*pose), time_s
            self._trail.clear()
        else:
            self.objection = "they jumped or flipped away from where the car must be"
            self._rejected = True
            return
        self._rejected = self._distrusts = False
        self.pose_s = time_s
        self._history.append((self._state_s, self._state))
        self._trail.append((time_s, self._state[0], self._state[1]))
        while len(self._trail) > 2 and time_s - self._trail[1][0] >= STEADY_S:
            self._trail.popleft()

    def _correct(self, time_s: float, pose: tuple[float, float, float], parked: bool) -> bool:
        """Pull the state toward `pose`, unless the car cannot have got there."""
        car, marker, gap_s = self._car, self._car.marker, max(time_s - self.pose_s, 0.0)
        state = self.at(time_s).copy()
        x, y, yaw, speed = state[:4].tolist()
        gate_m = GATE_M + 6 * marker.scatter_m(speed) + 4 * marker.wander_m
        gate_m += (2 * drift_m_s(car, speed) + speed / 4) * gap_s
        gate_rad = GATE_RAD + 6 * marker.noise_rad + speed / car.turning_radius_m * gap_s
        turn = math.remainder(pose[2] - yaw, math.tau)
        if math.dist(pose[:2], (x, y)) > gate_m or abs(turn) > min(gate_rad, math.pi / 2):
            return False
        self.unexplained_m += correct(self._gains, state, *pose, gap_s)
        if parked:  # Nothing that a hand does to a parked car is the model's fault.
            state[self._model.parked_states] = 0.0
        self._state, self._state_s = state, time_s
        return True

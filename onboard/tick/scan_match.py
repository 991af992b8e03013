"""What the scans' fits to the walls are worth: their share of the pose, and when to stop."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

from dualguard.arrays import Floats
from dualguard.car.lane import COS, SIN, Lane, point_near
from dualguard.car.margin import TICK_S, drift_m_s
from dualguard.car.models import model_of
from dualguard.car.motion import SPEED, YAW, YAW_RATE
from dualguard.car.record import WANDER_OVER_M, Car, Lidar
from dualguard.perception.lidar import WALL_M
from dualguard.perception.matching import WallFit, fit_to_walls
from dualguard.perception.sweep import Sweep, pose_at
from dualguard.perception.timing import NOTABLE_S, Timing
from onboard.tick.estimator import Estimator, Shares

# Of a scan's returns. Boxes, cars and gaps may take many, but few can lie just behind the walls.
# Of two real cars' scans, 98% or more are within both.
LEAST_ON_WALLS, MOST_BEYOND = 0.3, 0.25
CONVINCING = (
    0.65  # With less, it may have met only one of two walls, and must agree with the poses.
)
ADRIFT_M, ADRIFT_RAD = 0.1, 0.05  # What dead reckoning is worth, with no localiser.
SURE_M = 0.03  # Across the lane. A fit that is worse is not driven by alone.
LOST_SCANS = 1.5  # A match lasts for its own period and so many more.
# The localiser may be off by this many of its standard deviations, and the fit by three of its own.
# Gaussian wander does that once in 500 km.
DOUBTED, DOUBTED_RAD = 5.0, 0.05
AVERAGED_S, MOST_DOUBT = 0.1, 1.5  # So it takes four scans of a usual lidar, and two of any.
POOR_ROOM_M, POOR_S = 0.1, 0.5  # A choice: so much more room, for so long, is another margin.
NOTED_S = 0.1


class Reading(NamedTuple):
    """Of one scan's match. The errors are standard deviations, and places are across the lane."""

    error_m: float
    error_rad: float
    noise_m: float
    noise_rad: float


class Standing(NamedTuple):
    sound: bool = False
    room_m: float = 0.0  # For errors beyond those for which the margin pays.
    poor: bool = False  # It is much worse than the car file says.
    problem: str = ""


class Axis(NamedTuple):
    """One of the fit's two directions, or the yaw. Errors are standard deviations."""

    apart: float  # From the localiser's pose to the fit.
    rate: float  # The car's, in this direction.
    error: float  # The fit's.
    lasting: float  # The localiser's, less its white noise, which averages out in the observer,
    total: float  # and with it.

    @property
    def share(self) -> float:
        """The fit's, as a Kalman filter would give it."""
        return self.lasting**2 / (self.lasting**2 + self.error**2)

    @property
    def fused(self) -> float:
        return self.error * math.sqrt(self.share)

    @property
    def spread(self) -> float:
        """Of `apart`."""
        return math.hypot(self.error, self.total)

    def doubt(self, least: float, late_s: float) -> float:
        """Over 1 if the two cannot both be right, even with stamps that are so far off."""
        allowed = least + DOUBTED * self.total + 3 * self.error + abs(self.rate) * late_s
        return abs(self.apart) / allowed


class ScanMatch:
    def __init__(self, lane: Lane, car: Car, estimator: Estimator, timing: Timing) -> None:
        self._timing = timing
        self._lane, self._car, self._model, self._estimator = lane, car, model_of(car), estimator
        self._mount, self._reach_m = car.lidar_mount, float((car.lidar or Lidar()).reach_m)
        self.match_s = self._until_s = -math.inf  # The newest one's time, and when it lapses.
        self.reading = Reading(math.inf, math.inf, 0.0, 0.0)
        self._alone, self._apart = False, (0.0, 0.0)
        self._doubt = self._uncorrected_m = self._poor_s = self._on_walls = 0.0

    def take(self, now_s: float, sweep: Sweep, trail: Floats, period_s: float) -> tuple[float, ...]:
        """Returns by how much the state has moved, in x, y and yaw, or nothing."""
        estimator, time_s = self._estimator, sweep.middle_s
        state, (lidar, yaw) = estimator.at(time_s), pose_at(trail, time_s)
        axle = lidar - complex(self._mount.forward_m, self._mount.left_m) * cmath.rect(1, yaw)
        smear = cmath.rect(state[SPEED] * self._timing.error_s, yaw)
        fit = fit_to_walls(self._lane, sweep, trail, self._reach_m, axle, smear)
        self._on_walls, point = fit.on_walls, point_near(self._lane, axle.real, axle.imag)
        gap_s = time_s - self.match_s
        if fit.on_walls < LEAST_ON_WALLS or fit.beyond > MOST_BEYOND or point < 0 or gap_s <= 0:
            return ()

        place, yaw = axle + fit.shift, yaw + fit.turn
        shift, turn = place - complex(*state[:2]), math.remainder(yaw - state[YAW], math.tau)
        self._alone = estimator.is_overdue(min(time_s, now_s))  # A wrong stamp may lie ahead.
        along, across, turning = axes = self._axes(fit, shift, turn, state)
        doubt = self._doubt_of(*axes)
        if fit.on_walls < CONVINCING and doubt > 0.5:
            return ()
        shares = Shares(fit.axis, along.share, across.share, turning.share)
        left = 1j * complex(self._lane.line[point, COS], self._lane.line[point, SIN])
        own = left / fit.axis
        error_m = math.hypot(own.real * along.fused, own.imag * across.fused)
        rest, marker = shares.rest(), self._car.marker  # The localiser's share keeps its noise.
        noise_m = math.hypot((shares.of(shift) / left).real, abs(rest.of(left)) * marker.noise_m)
        noise_rad = math.hypot(shares.yaw * turn, rest.yaw * marker.noise_rad)
        self.reading = Reading(error_m, turning.fused, noise_m, noise_rad)
        self.match_s, self._until_s = time_s, now_s + (1 + LOST_SCANS) * period_s + TICK_S
        self._uncorrected_m = 0.0
        if not self._alone:
            self._compare(*axes, doubt, gap_s)
            self._time(axes, abs(state[SPEED]) * period_s)
        if not any(shares[1:]):
            return ()
        estimator.take_match(time_s, (place.real, place.imag, yaw), gap_s, shares, self._until_s)
        east, north, turn = (estimator.at(time_s) - state)[:3].tolist()
        return east, north, math.remainder(turn, math.tau)

    def is_sound(self, now_s: float) -> bool:
        """Whether the car can be steered by the scans alone."""
        return now_s < self._until_s and self.reading.error_m < SURE_M

    def standing(self, now_s: float, speed_m_s: float) -> Standing:
        """Call it once in each tick."""
        car, model, reading = self._car, self._model, self.reading
        if fresh := now_s < self._until_s:
            room_m = (
                model.room_for_error_m(reading.error_m, reading.error_rad) + self._uncorrected_m
            )
        else:
            room_m = model.room_for_error_m(car.marker.wander_m, car.marker.wander_rad)
            self._doubt = 0.0
        poor = car.match is not None and room_m > POOR_ROOM_M
        self._poor_s = min(max(self._poor_s + (TICK_S if poor else -TICK_S), 0.0), 2 * POOR_S)
        problem = ""
        if self._doubt > 1:
            problem = (
                f"the walls put the car {self._apart[0]:.2f} m and {self._apart[1]:.2f} rad from "
                "its poses. Restart the localisation, and check the map and [lidar] in the car file"
            )
            self._estimator.distrust()
        elif self._poor_s > POOR_S:
            problem = (
                "the scans fit the map's walls worse than the car file says, with "
                f"{self._on_walls:.0%} of the returns on them. "
                "Look for walls that have moved, and clean the lidar"
            )
        if fresh and (car.match or self._alone):
            late_s = now_s - self.match_s - model.car.marker.period_s - model.pose_grace_s
            room_m += drift_m_s(car, speed_m_s) * max(0.0, late_s)
        return Standing(self.is_sound(now_s), room_m, self._poor_s > NOTED_S, problem)

    def _axes(
        self, fit: WallFit, shift: complex, turn: float, state: Floats
    ) -> tuple[Axis, Axis, Axis]:
        """`shift` and `turn` lead from the state to the fit."""
        estimator, marker = self._estimator, self._car.marker
        yaw, speed_m_s, yaw_rate = state[[YAW, SPEED, YAW_RATE]].tolist()
        lasting_m = math.hypot(marker.wander_m, marker.jitter_s * speed_m_s)
        lasting_rad, total_rad = marker.wander_rad, math.hypot(marker.wander_rad, marker.noise_rad)
        if self._alone:
            lasting_m, lasting_rad = max(lasting_m, ADRIFT_M), max(lasting_rad, ADRIFT_RAD)
        apart, rate = (shift - estimator.offset) / fit.axis, cmath.rect(speed_m_s, yaw) / fit.axis
        error_rad = math.hypot(fit.error_rad, yaw_rate * self._timing.error_s)
        return (
            Axis(apart.real, rate.real, fit.along_m, lasting_m, marker.error_m(speed_m_s)),
            Axis(apart.imag, rate.imag, fit.across_m, lasting_m, marker.error_m(speed_m_s)),
            Axis(turn - estimator.offset_rad, yaw_rate, error_rad, lasting_rad, total_rad),
        )

    def _doubt_of(self, along: Axis, across: Axis, turning: Axis) -> float:
        timing = self._timing  # It mends such an error by itself.
        late_s = max(0.0 if timing.settled else timing.doubt_s, 2 * NOTABLE_S)
        doubt = math.hypot(along.doubt(WALL_M, late_s), across.doubt(WALL_M, late_s))
        return max(doubt, turning.doubt(DOUBTED_RAD, late_s))

    def _compare(
        self, along: Axis, across: Axis, turning: Axis, doubt: float, gap_s: float
    ) -> None:
        self._doubt += (min(doubt, MOST_DOUBT) - self._doubt) * min(0.5, gap_s / AVERAGED_S)
        self._apart = math.hypot(along.apart, across.apart), abs(turning.apart)
        self._uncorrected_m = math.hypot(
            *((1 - a.share) * max(0.0, abs(a.apart) - 3 * a.spread) for a in (along, across))
        )

    def _time(self, axes: Sequence[Axis], driven_m: float) -> None:
        """A fit that leads the localiser along its path was measured later than was thought."""
        if self._timing.settled and any(abs(axis.apart) > 3 * axis.spread for axis in axes):
            return  # The poses are wrong, and not the stamps.
        if weight := sum((axis.rate / axis.spread) ** 2 for axis in axes):
            ahead_s = sum(axis.apart * axis.rate / axis.spread**2 for axis in axes) / weight
            # Scans that are nearer together than the errors last share them.
            self._timing.refine(-ahead_s, float(weight * driven_m / (2 * WANDER_OVER_M)))

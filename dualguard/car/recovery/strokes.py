"""Driving a manoeuvre one stroke at a time, each from rest to rest, and its guard.

A command passes only if the car could hold it, and then stop, clear of everything and on floor
that is known to be free.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.limits import arc, turn_lag_s
from dualguard.car.margin import STANDING_M_S, TICK_S, drift_m_s
from dualguard.car.models import model_of
from dualguard.car.motion import SLACK, SPEED, STEER
from dualguard.car.objects.scene import Rules
from dualguard.car.record import Car, Reverse
from dualguard.car.recovery.ground import Ground, clearance_m, is_known
from dualguard.car.recovery.search import CURVATURE, SWING_M, WAY, YAW, X, Y

FORWARD_M_S = 0.5  # Well over the 0.33 m/s from which a sensorless motor runs smoothly.
SETTLING_M = 0.3  # An error is closed over about a wheelbase. Quicker would saturate the steering.
SPARE_M = 0.025  # Beyond the file's errors. The gym's car swings its tail 12 mm more than ours.
LONGER_STOP = 1.3  # A brake may be so much weaker than its file says, as the monitor allows.
CHECK_M = 0.02  # A stop is checked this often.
# A hobby car at full lock backs at 0.7 of its speed, and a sensorless motor may start 0.25 s late.
LEAST_PACE, LAGGING_M = 0.4, 0.07
CLEAR, BLOCKED, UNKNOWN = range(3)


class Stroke(NamedTuple):
    way: float
    poses: Floats  # (n + 1, 3)
    curvatures: Floats  # (n,) between them.
    step_m: float


class Room(NamedTuple):
    """What a stop must leave."""

    least_m: float  # A car that already has less may still move, if it comes no nearer,
    first_drift_m: float  # but never with less than the disturbance could take by each place.
    last_drift_m: float


def strokes_of(path: Floats, step_m: float) -> list[Stroke]:
    cusps = [0, *(np.flatnonzero(np.diff(path[1:, WAY])) + 1).tolist(), len(path) - 1]
    return [
        Stroke(
            path[end, WAY], path[first : end + 1, :3], path[first + 1 : end + 1, CURVATURE], step_m
        )
        for first, end in zip(cusps, cusps[1:], strict=False)
        if end > first
    ]


class Crawler:
    """What the car can do at a crawl."""

    def __init__(self, car: Car, reverse: Reverse, rules: Rules) -> None:
        self._car, self._reverse, self._rules, self._model = car, reverse, rules, model_of(car)
        self._forward_m_s = min(FORWARD_M_S, car.limits.speed_min_m_s)
        self._hold_s = rules.hold_s + TICK_S
        marker, speed = car.as_matched.marker, self._forward_m_s
        error_rad = math.hypot(marker.noise_rad, marker.wander_rad)
        self.error_m = 3 * math.hypot(marker.error_m(speed), error_rad * car.body.reach_m)
        self._unseen_s = car.response.delay_s + marker.period_s
        drift_m = max(self._drift_m(self.speed_m_s(way))[1] for way in (1, -1))
        self.floor_m = self.error_m + drift_m + SPARE_M

    def speed_m_s(self, way: float) -> float:
        return self._forward_m_s if way > 0 else -self._reverse.speed_m_s

    def lag_s(self, way: float) -> float:
        return self._model.limits.speed_lag_s if way > 0 else self._reverse.speed_lag_s

    def stopping_m(self, speed_m_s: float) -> float:
        if speed_m_s >= 0:
            return self._model.braking_distance_m(speed_m_s)
        return speed_m_s**2 / (2 * self._reverse.braking_m_s2)

    def follow(self, stroke: Stroke, state: Floats) -> tuple[float, float]:
        """The wheel angle, and how far the car has come along the stroke."""
        place, poses, way = complex(state[X], state[Y]), stroke.poses, stroke.way
        nearest = int(np.abs(poses[:, X] + 1j * poses[:, Y] - place).argmin())
        x, y, yaw = poses[nearest].tolist()
        ahead_m = ((place - complex(x, y)) * cmath.rect(1, -yaw)).real
        come_m = nearest * stroke.step_m + way * ahead_m
        x, y, yaw = arc(x, y, yaw, _curvature(stroke, come_m), ahead_m)
        left_m = ((place - complex(x, y)) * cmath.rect(1, -yaw)).imag
        turned_rad = math.remainder(state[YAW] - yaw, math.tau)
        preview_m = abs(state[SPEED]) * turn_lag_s(self._model.limits, 0.0) / 2
        curvature = _curvature(stroke, come_m + preview_m)
        curvature -= (2 * way * turned_rad + left_m / SETTLING_M) / SETTLING_M
        lock_rad = self._car.limits.steer_max_rad
        return min(max(math.atan(curvature * self._car.wheelbase_m), -lock_rad), lock_rad), come_m

    def check(self, ground: Ground, state: Floats, way: float, steer: float, least_m: float) -> int:
        """For driving on from `state`. The wheels may turn to `steer` at once, or not at all."""
        now_m_s, aim_m_s = way * max(way * state[SPEED], 0.0), self.speed_m_s(way)
        gained = (aim_m_s - now_m_s) * min(1.0, self._hold_s / max(self.lag_s(way), TICK_S))
        after_m_s = max(now_m_s, now_m_s + gained, key=abs)
        far_m = way * (abs(after_m_s) * self._hold_s + LONGER_STOP * self.stopping_m(after_m_s))
        room = Room(least_m, *self._drift_m(after_m_s))
        angles = state[STEER] + state[SLACK], steer
        bends = (math.tan(angle) / self._car.wheelbase_m for angle in angles)
        return max(_check_arc(self._rules, ground, state, bend, far_m, room) for bend in bends)

    def _drift_m(self, speed_m_s: float) -> tuple[float, float]:
        """Until a command at this speed acts, and until the stop after it is over."""
        drift = drift_m_s(self._car, abs(speed_m_s))
        stop_s = 2 * LONGER_STOP * self.stopping_m(speed_m_s) / max(abs(speed_m_s), STANDING_M_S)
        return drift * self._unseen_s, drift * (self._unseen_s + self._hold_s + stop_s)


def _curvature(stroke: Stroke, come_m: float) -> float:
    last = len(stroke.curvatures) - 1
    return float(stroke.curvatures[min(max(math.floor(come_m / stroke.step_m), 0), last)])


class Progress:
    """Whether the car moves as it is asked to, from a launch on. If it does not, it may be stuck,
    its ESC may go the other way, or its poses may have frozen at too low a speed to show it."""

    def __init__(self, crawler: Crawler, way: float, come_m: float) -> None:
        self._aim_m_s, self._allowed_m = abs(crawler.speed_m_s(way)), LAGGING_M + crawler.error_m
        self._gain = -math.expm1(-TICK_S / max(crawler.lag_s(way), TICK_S))
        self._come_m, self._speed_m_s, self._lag_m = come_m, 0.0, 0.0

    def lags(self, come_m: float) -> bool:
        """Call it once in each tick."""
        self._speed_m_s += self._gain * (self._aim_m_s - self._speed_m_s)
        owed_m = LEAST_PACE * self._speed_m_s * TICK_S - (come_m - self._come_m)
        self._come_m, self._lag_m = come_m, max(0.0, self._lag_m + owed_m)
        return self._lag_m > self._allowed_m


@njit(cache=True, nogil=True)
def _check_arc(
    rules: Rules, ground: Ground, state: Floats, curvature: float, far_m: float, room: Room
) -> int:
    start = state[X], state[Y], state[YAW]
    least_m = min(room.least_m, clearance_m(rules, ground.discs, *start) - SWING_M / 100)
    steps = math.ceil(abs(far_m) / CHECK_M)
    for step in range(1, steps + 1):
        pose = arc(*start, curvature, far_m * step / steps)
        drift_m = room.first_drift_m + (room.last_drift_m - room.first_drift_m) * step / steps
        if clearance_m(rules, ground.discs, *pose) < max(least_m, drift_m + SWING_M):
            return BLOCKED
        if len(ground.views) and not is_known(rules, ground.views, ground.trail, *pose, far_m):
            return UNKNOWN
    return CLEAR

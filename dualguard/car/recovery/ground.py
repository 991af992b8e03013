"""The floor round a car that manoeuvres: how near its body is to anything, and what is known."""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.objects.backup import NOSE_POINTS, into_discs
from dualguard.car.objects.scene import Rules, in_view

ROOMY_M = 0.3  # A clearance counts up to this.
UNDER_BODY_M = 0.02  # What was this near to the body counts as driven over. A pose is no better.


class Ground(NamedTuple):
    discs: Floats  # The x, y and radius of all that stands. A wall is a row of points.
    # With a lidar, as a scene has them: the newest first, then those of the way that the car came.
    views: Floats = np.empty((0, 0))
    trail: Floats = np.empty((0, 3))  # Poses on that way.


@njit(cache=True, nogil=True)
def clearance_m(rules: Rules, discs: Floats, x: float, y: float, yaw: float) -> float:
    return ROOMY_M - into_discs(rules, discs, x, y, math.cos(yaw), math.sin(yaw), 0.0, ROOMY_M)


@njit(cache=True, nogil=True)
def within(discs: Floats, x: float, y: float, reach_m: float) -> Floats:
    near, count = np.empty_like(discs), 0
    for n in range(len(discs)):
        if (discs[n, 0] - x) ** 2 + (discs[n, 1] - y) ** 2 < (reach_m + discs[n, 2]) ** 2:
            near[count, 0], near[count, 1], near[count, 2] = discs[n, 0], discs[n, 1], discs[n, 2]
            count += 1
    return near[:count]


@njit(cache=True, nogil=True)
def is_known(
    rules: Rules, views: Floats, trail: Floats, x: float, y: float, yaw: float, way: float
) -> bool:
    """Whether the end of the body that leads is on floor that was seen free, or driven over.

    Going back, the nose swings out too.
    """
    cos, sin = math.cos(yaw), math.sin(yaw)
    for n in range(NOSE_POINTS):
        left_m = rules.half_width_m * (2 * n / (NOSE_POINTS - 1) - 1)
        for ahead_m in rules.front_m, -rules.rear_m:
            east, north = x + ahead_m * cos - left_m * sin, y + ahead_m * sin + left_m * cos
            if not (in_view(views, east, north) or _was_covered(rules, trail, east, north)):
                return False
            if way > 0:
                break
    return True


@njit(cache=True, nogil=True)
def _was_covered(rules: Rules, trail: Floats, x: float, y: float) -> bool:
    for n in range(len(trail)):
        east, north = x - trail[n, 0], y - trail[n, 1]
        cos, sin = math.cos(trail[n, 2]), math.sin(trail[n, 2])
        ahead_m, aside_m = east * cos + north * sin, abs(north * cos - east * sin)
        beyond_m = max(ahead_m - rules.front_m, -ahead_m - rules.rear_m)
        if max(beyond_m, aside_m - rules.half_width_m) < UNDER_BODY_M:
            return True
    return False

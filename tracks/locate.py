"""The compiled search behind `Track.locate`."""

import math

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit


@njit(cache=True, nogil=True)
def locate_points(guide: Floats, step_m: float, points: Floats) -> Floats:
    """Rows of station, offset and heading: (3, n).

    `guide` has a row for each centreline point: x, y, distance to the walls, station, heading.
    `step_m` is the longest step between two of them.
    """
    found = np.full((3, len(points)), np.nan)
    for row in range(len(points)):
        x, y = points[row, 0], points[row, 1]
        if math.isfinite(x * x + y * y):
            index = _descend(guide, _deepest_disc(guide, step_m, x, y), x, y)
            found[0, row], found[1, row], found[2, row] = _project(guide, index, x, y)
    return found


@njit(cache=True, nogil=True)
def _distance(guide: Floats, index: int, x: float, y: float) -> float:
    return math.sqrt((guide[index, 0] - x) ** 2 + (guide[index, 1] - y) ** 2)


@njit(cache=True, nogil=True)
def _deepest_disc(guide: Floats, step_m: float, x: float, y: float) -> int:
    """Each centreline point owns the disc that reaches the walls. No disc crosses a wall, so
    the one that holds (x, y) deepest is on its stretch of the lap, even if another is nearer.
    """
    best, least_m = 0, np.inf
    for stride in (int(math.sqrt(len(guide))), 1):  # A coarse pass lets the fine one skip more.
        index = 0
        while index < len(guide):
            outside_m = _distance(guide, index, x, y) - guide[index, 2]
            if outside_m < least_m:
                best, least_m = index, outside_m
            # One step changes the distance and the radius by at most its length each.
            index += max(stride, int((outside_m - least_m) / (2 * step_m)))
    return best


@njit(cache=True, nogil=True)
def _descend(guide: Floats, index: int, x: float, y: float) -> int:
    for step in (1, len(guide) - 1):
        while _distance(guide, (index + step) % len(guide), x, y) < _distance(guide, index, x, y):
            index = (index + step) % len(guide)
    return index


@njit(cache=True, nogil=True)
def _project(guide: Floats, index: int, x: float, y: float) -> tuple[float, float, float]:
    """Onto the nearer of the two segments that meet at a centreline point."""
    station_m, offset_m, heading_rad = 0.0, np.inf, 0.0
    for first in (index, (index - 1) % len(guide)):
        tail, head = guide[first], guide[(first + 1) % len(guide)]
        east, north = head[0] - tail[0], head[1] - tail[1]
        dx, dy = x - tail[0], y - tail[1]
        length_m = math.sqrt(east * east + north * north)
        share = min(max((dx * east + dy * north) / max(length_m**2, 1e-18), 0.0), 1 - 1e-9)
        gap_m = math.hypot(dx - share * east, dy - share * north)
        if gap_m < abs(offset_m):
            station_m = tail[3] + share * length_m
            offset_m = math.copysign(gap_m, east * dy - north * dx)
            heading_rad = _wrap(tail[4] + share * _wrap(head[4] - tail[4]))
    return station_m, offset_m, heading_rad


@njit(cache=True, nogil=True)
def _wrap(angle_rad: float) -> float:
    return (angle_rad + math.pi) % math.tau - math.pi

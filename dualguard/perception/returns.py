"""One scan's returns: where each is on the floor, and whether the map or the floor explains it."""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Bools, Floats, Ints
from dualguard.cache.kernels import njit
from dualguard.car.lane import Lane, room_at
from dualguard.perception.blindness import FLOOR, OBJECT, UNKNOWN, WALL
from dualguard.perception.sweep import LEAST_OBJECT_M, Beams, Optics, Sweep

FLOOR_SCATTER_M, FLOOR_SCATTER_SHARE = 0.05, 0.015  # A floor is uneven, and met at a low angle.
TILT_SLACK_M_S2 = 1.0  # For the error of the estimated acceleration, and the springs' lag.
JUMP_M, MIXED_M = 0.3, 0.04  # An edge, and how far from both its sides a mixed return is.
JOINED_M = 0.45  # Returns this near each other are one object. A car's side is met at a low angle.
JOINED_BEAMS = 4  # A few between them may be missing.


class Returns(NamedTuple):
    kinds: Ints
    beams: Beams
    ends: Floats  # Of those that are not unknown.


@njit(cache=True, nogil=True)
def classify(
    lane: Lane, optics: Optics, sweep: Sweep, beams: Beams, accelerations: Floats
) -> Returns:
    """`accelerations` (m, 2) are the car's recent ones, forward and to the left."""
    ranges = sweep.ranges
    kinds, ends = np.full(len(ranges), UNKNOWN, np.int8), np.zeros_like(beams.starts)
    returned = np.flatnonzero(np.isfinite(ranges))
    for k, n in enumerate(returned):
        ends[n] = end = beams.starts[n] + min(ranges[n], optics.reach_m) * beams.rays[n]
        room_m = room_at(lane, end.real, end.imag)
        if ranges[n] > optics.reach_m or room_m <= optics.wall_m + optics.wall_share * ranges[n]:
            kinds[n] = WALL
        elif not _is_mixed(
            ranges, returned[max(k - 1, 0)], n, returned[min(k + 1, len(returned) - 1)]
        ):
            kinds[n] = OBJECT
    if (kinds == OBJECT).any():
        floor = on_the_floor(optics, ranges, sweep.first_rad, sweep.step_rad, accelerations)
        kinds[floor & (kinds == OBJECT)] = FLOOR
    return Returns(kinds, beams, ends)


@njit(cache=True, nogil=True)
def _is_mixed(ranges: Floats, before: int, n: int, after: int) -> bool:
    """A beam that is split by an edge lands between the two surfaces, where nothing is."""
    near_m, far_m = min(ranges[before], ranges[after]), max(ranges[before], ranges[after])
    between = near_m + MIXED_M < ranges[n] < far_m - MIXED_M
    return between and far_m - near_m > JUMP_M and after - before <= JOINED_BEAMS + 1


@njit(cache=True, nogil=True)
def on_the_floor(
    optics: Optics, ranges: Floats, first_rad: float, step_rad: float, accelerations: Floats
) -> Bools:
    """A tilted plane meets the floor in a straight line, which no beam gets past. So the floor is
    an edge of the scan's convex hull, on the side to which the car leans, and no nearer than it can
    lean. Beams pass on both sides of a box or a car, which therefore lies inside the hull."""
    bearings = first_rad + step_rad * np.arange(len(ranges))
    x, y, turn = ranges * np.cos(bearings), ranges * np.sin(bearings), math.copysign(1, step_rad)
    hull, size = np.empty(len(ranges), np.int64), 0
    for n in np.flatnonzero(np.isfinite(ranges)):
        while size > 1 and abs(step_rad) * (n - hull[size - 2]) < math.pi:
            a, b = hull[size - 2], hull[size - 1]
            if turn * ((x[b] - x[a]) * (y[n] - y[a]) - (y[b] - y[a]) * (x[n] - x[a])) > 0:
                break
            size -= 1
        hull[size], size = n, size + 1

    floor = np.zeros(len(ranges), np.bool_)
    for edge in range(size - 1):
        a, b = hull[edge], hull[edge + 1]
        length_m = max(math.hypot(x[b] - x[a], y[b] - y[a]), 1e-9)
        out_x, out_y = turn * (y[b] - y[a]) / length_m, turn * (x[a] - x[b]) / length_m
        away_m, lean_m_s2 = out_x * x[a] + out_y * y[a], 0.0
        for forward, left in accelerations:
            lean_m_s2 = max(lean_m_s2, -out_x * forward - out_y * left)
        if away_m * optics.tilt_rad_per_m_s2 * (lean_m_s2 + TILT_SLACK_M_S2) < optics.height_m:
            continue
        for beam in range(len(ranges)):
            short_m = away_m - out_x * x[beam] - out_y * y[beam]
            floor[beam] |= short_m < FLOOR_SCATTER_M + FLOOR_SCATTER_SHARE * away_m
    return floor


@njit(cache=True, nogil=True)
def cluster(returns: Returns) -> tuple[Floats, Ints]:
    """The points (n, 2) that nothing explains, and where each object's begin, with n last."""
    kinds, _, ends = returns
    beams = np.flatnonzero(kinds == OBJECT)
    points, bounds, count, first = np.empty((len(beams), 2)), [0], 0, 0
    for n, beam in enumerate(beams):
        points[count, 0], points[count, 1] = ends[beam].real, ends[beam].imag
        count += 1
        near = n + 1 < len(beams) and beams[n + 1] - beam <= JOINED_BEAMS
        if near and abs(ends[beams[n + 1]] - ends[beam]) < JOINED_M:
            continue
        if count - first == 1 and _is_dust(returns, beam):
            count = first
        else:
            bounds.append(count)
            first = count
    return points[:count], np.array(bounds)


@njit(cache=True, nogil=True)
def _is_dust(returns: Returns, beam: int) -> bool:
    """Of a lone return: whether the least object would have met a beam on one side of it too."""
    kinds, beams, ends = returns
    before, after = beam - 1, beam + 1
    while before >= 0 and kinds[before] == UNKNOWN:
        before -= 1
    while after < len(kinds) and kinds[after] == UNKNOWN:
        after += 1
    if before < 0 or after == len(kinds):
        return False
    gap_rad = abs(beams.headings[after] - beams.headings[before])
    return gap_rad * abs(ends[beam] - beams.starts[beam]) < LEAST_OBJECT_M

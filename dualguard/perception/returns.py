"""One scan's returns: where each is on the floor, and whether the map or the floor explains it."""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Bools, Floats, Ints
from dualguard.cache.kernels import njit
from dualguard.car.lane import Lane, room_at

NOTHING, WALL, FLOOR, OBJECT = range(4)  # What a beam has met.
FLOOR_SCATTER_M, FLOOR_SCATTER_SHARE = 0.05, 0.015  # A floor is uneven, and met at a low angle.
TILT_SLACK_M_S2 = 1.0  # For the error of the estimated acceleration, and the springs' lag.
LEAST_OBJECT_M = 0.08  # Where anything this wide would meet two beams, a lone return is dust.
JOINED_M = 0.45  # Returns this near each other are one object. A car's side is met at a low angle.
JOINED_BEAMS = 4  # A few between them may be missing.


class Optics(NamedTuple):
    reach_m: float
    height_m: float
    tilt_rad_per_m_s2: float
    wall_m: float  # A return this near a wall is that wall,
    wall_share: float  # or nearer by this share of its range, for the error of the heading.


class Returns(NamedTuple):
    """For each beam. One that met nothing ends at the lidar's reach."""

    kinds: Ints
    starts: Floats  # (beams, 2) where the lidar was,
    ends: Floats  # and where the beam ended.


@njit(cache=True, nogil=True)
def classify(
    lane: Lane,
    optics: Optics,
    ranges: Floats,
    first_rad: float,
    step_rad: float,
    poses: Floats,
    accelerations: Floats,
) -> Returns:
    """`poses` (k, 3) are the lidar's, evenly through the sweep, with the yaw unwrapped.
    `accelerations` (m, 2) are its recent ones, forward and to the left."""
    beams = len(ranges)
    kinds, starts, ends = np.zeros(beams, np.int8), np.empty((beams, 2)), np.empty((beams, 2))
    for n in range(beams):
        at = n / (beams - 1) * (len(poses) - 1)
        k = min(int(at), len(poses) - 2)
        share = at - k
        x = poses[k, 0] + share * (poses[k + 1, 0] - poses[k, 0])
        y = poses[k, 1] + share * (poses[k + 1, 1] - poses[k, 1])
        bearing = poses[k, 2] + share * (poses[k + 1, 2] - poses[k, 2]) + first_rad + n * step_rad
        met = ranges[n] < 1.5 * optics.reach_m
        range_m = ranges[n] if met else optics.reach_m
        starts[n, 0], starts[n, 1] = x, y
        ends[n, 0], ends[n, 1] = x + range_m * math.cos(bearing), y + range_m * math.sin(bearing)
        if met:
            inside = (
                room_at(lane, ends[n, 0], ends[n, 1]) > optics.wall_m + optics.wall_share * range_m
            )
            kinds[n] = OBJECT if inside else WALL
    if (kinds == OBJECT).any():
        floor = on_the_floor(optics, ranges, first_rad, step_rad, accelerations)
        for n in range(beams):
            if floor[n] and kinds[n] == OBJECT:
                kinds[n] = FLOOR
    return Returns(kinds, starts, ends)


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
def cluster(returns: Returns, step_rad: float) -> tuple[Floats, Ints]:
    """The points (n, 2) that nothing explains, and where each object's begin, with n last."""
    kinds, starts, ends = returns
    beams = np.flatnonzero(kinds == OBJECT)
    points, bounds, count, first = np.empty((len(beams), 2)), [0], 0, 0
    for n, beam in enumerate(beams):
        points[count, 0], points[count, 1] = ends[beam, 0], ends[beam, 1]
        count += 1
        if n + 1 < len(beams) and beams[n + 1] - beam <= JOINED_BEAMS:
            after = beams[n + 1]
            if (
                math.hypot(ends[after, 0] - ends[beam, 0], ends[after, 1] - ends[beam, 1])
                < JOINED_M
            ):
                continue
        range_m = math.hypot(ends[beam, 0] - starts[beam, 0], ends[beam, 1] - starts[beam, 1])
        if count - first == 1 and 2 * abs(step_rad) * range_m < LEAST_OBJECT_M:
            count = first
        else:
            bounds.append(count)
            first = count
    return points[:count], np.array(bounds)

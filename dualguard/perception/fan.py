"""The fan of ranges that a lidar policy sees, whatever the lidar.

Training casts the fan's rays at the track's walls. The loop casts them at the outline of its newest
scans, from where the lidar is by now. So the beams' number, directions and age all drop out.
"""

import math
from collections import deque

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.perception.blindness import UNKNOWN
from dualguard.perception.returns import Returns

RAYS = np.exp(1j * np.radians(np.linspace(-135, 135, 109)))  # From the car's nose.
HOLE_RAD = math.radians(2.5)  # The rays' own spacing. An outline bridges no wider a hole.
KEPT_S = 0.65  # Two periods of the slowest lidar, and a driver's latency.


class Fan:
    def __init__(self, reach_m: float) -> None:
        self._reach_m = float(reach_m)
        # The second scan fills the first one's gaps, such as the wedge that a whole turn of the
        # lidar misses while the car turns against it.
        self._recent: deque[tuple[float, Returns]] = deque(maxlen=2)

    def take(self, time_s: float, returns: Returns) -> None:
        self._recent.appendleft((time_s, returns))

    def ranges_m(self, now_s: float, place: complex, yaw: float) -> Floats:
        """A ray in whose direction nothing is known has a range of 0."""
        # A ray that crosses no outline ends at `beyond_m`. The car may have moved away from one.
        ranges_m, beyond_m = np.zeros(len(RAYS)), 2 * self._reach_m
        for time_s, returns in self._recent:
            if now_s - time_s < KEPT_S and not ranges_m.all():
                found_m = cast_fan(_outline(returns), place, yaw, beyond_m)
                ranges_m = np.where((ranges_m == 0) & (found_m < beyond_m), found_m, ranges_m)
        return np.minimum(ranges_m, self._reach_m)


def compile_fan() -> None:
    """For a caller that cannot wait for that in its first tick."""
    cast_fan(np.zeros((0, 2), complex), 0j, 0.0, 1.0)


def _outline(returns: Returns) -> Floats:
    """The edges (n, 2) between neighbouring beams' ends, which are returns or clear."""
    known, headings = np.flatnonzero(returns.kinds != UNKNOWN), returns.beams.headings
    pairs = np.column_stack([known, np.roll(known, 1)])
    apart_rad = (headings[pairs[:, 0]] - headings[pairs[:, 1]] + math.pi) % math.tau - math.pi
    edges = returns.ends[pairs[abs(apart_rad) < abs(headings[1] - headings[0]) + HOLE_RAD]]
    # They overlap, or a ray that runs exactly along a beam could slip between two by rounding.
    return edges + 1e-6 * (edges - edges[:, ::-1])


@njit(cache=True, nogil=True)
def cast_fan(edges: Floats, place: complex, yaw: float, reach_m: float) -> Floats:
    return cast(edges, np.full(len(RAYS), place), RAYS * np.exp(1j * yaw), reach_m)


@njit(cache=True, nogil=True)
def cast(edges: Floats, starts: Floats, rays: Floats, reach_m: float) -> Floats:
    """How far each ray goes before it crosses one of the edges (n, 2), up to the reach."""
    ranges = np.full(len(rays), reach_m)
    for edge in range(len(edges)):
        tail, side = edges[edge, 0], edges[edge, 1] - edges[edge, 0]
        if abs(tail + side / 2 - starts[-1]) > reach_m + abs(side) / 2 + 1:
            continue
        for n in range(len(rays)):
            to_tail, ray = tail - starts[n], rays[n]
            cross = ray.real * side.imag - ray.imag * side.real
            along = (to_tail.real * ray.imag - to_tail.imag * ray.real) * cross
            if 0 <= along <= cross * cross and cross:
                range_m = (to_tail.real * side.imag - to_tail.imag * side.real) / cross
                if 0 < range_m < ranges[n]:
                    ranges[n] = range_m
    return ranges

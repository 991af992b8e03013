"""One sweep of a lidar, and where each of its beams was aimed. Places are complex numbers."""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Bools, Floats
from dualguard.cache.kernels import njit

BINS = 720  # Of bearing, half a degree each: 9 cm at 10 m, which is under the least object.
LEAST_OBJECT_M = 0.12  # What RoboRacer's rules make a car show. A narrower thing may be missed.


class Optics(NamedTuple):
    reach_m: float
    height_m: float
    tilt_rad_per_m_s2: float
    wall_m: float  # A return this near a wall is that wall,
    wall_share: float  # or nearer by this share of its range, for the error of the heading.
    nose_m: float  # Our body's edges, from the lidar: forward, and to the left.
    tail_m: float
    left_m: float
    right_m: float


class Sweep(NamedTuple):
    ranges: Floats  # Infinite where nothing came back, and NaN where the beam is no measurement.
    first_rad: float  # Bearings run anticlockwise from the car's nose.
    step_rad: float
    middle_s: float  # By its stamp.
    span_s: float  # From the first beam to the last, as stated.


class Beams(NamedTuple):
    starts: Floats
    headings: Floats
    rays: Floats  # Of length 1.


@njit(cache=True, nogil=True)
def pose_at(trail: Floats, time_s: float) -> tuple[complex, float]:
    """`trail` (k, 4) has rising times, the lidar's x and y, and the car's unwrapped yaw."""
    k = len(trail) - 2
    while k > 0 and trail[k, 0] > time_s:
        k -= 1
    share = max(0.0, (time_s - trail[k, 0]) / (trail[k + 1, 0] - trail[k, 0]))
    x = trail[k, 1] + share * (trail[k + 1, 1] - trail[k, 1])
    y = trail[k, 2] + share * (trail[k + 1, 2] - trail[k, 2])
    return complex(x, y), trail[k, 3] + share * (trail[k + 1, 3] - trail[k, 3])


@njit(cache=True, nogil=True)
def aim(sweep: Sweep, trail: Floats) -> Beams:
    count = len(sweep.ranges)
    beams = Beams(np.empty(count, np.complex128), np.empty(count), np.empty(count, np.complex128))
    for n in range(count):
        beams.starts[n], yaw = pose_at(
            trail, sweep.middle_s + sweep.span_s * (n / (count - 1) - 0.5)
        )
        beams.headings[n] = heading = yaw + sweep.first_rad + n * sweep.step_rad
        beams.rays[n] = complex(math.cos(heading), math.sin(heading))
    return beams


@njit(cache=True, nogil=True)
def bin_of(bearing_rad: float) -> int:
    return math.floor((bearing_rad + math.pi) * (BINS / math.tau)) % BINS


def sectors_deg(marked: Bools, least_deg: float = 0.0) -> list[tuple[int, int]]:
    """The bearings between which bins are marked. One that passes behind ends beyond 180."""
    count = np.count_nonzero(marked)
    if count in (0, BINS):
        return [(-180, 180)] if count else []
    first = int(marked.argmin())
    edges = first + np.flatnonzero(np.diff(np.roll(marked, -first), append=False)) + 1
    found = (edges.reshape(-1, 2) * 360 / BINS - 180).tolist()
    return sorted(
        (math.floor(low) - 360 * (low >= 180), math.ceil(high) - 360 * (low >= 180))
        for low, high in found
        if high - low >= least_deg
    )

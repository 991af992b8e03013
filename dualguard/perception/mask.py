"""The bearings at which a lidar sees its own car. Near returns there are no measurements.

A beam that grazes the car mixes it with what lies behind, and lands anywhere between. Masking
cannot hide a thing that stands, since a masked beam shows nothing to be free.
"""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Bools, Floats, Ints
from dualguard.cache.kernels import njit
from dualguard.perception.blindness import UNKNOWN, WALL
from dualguard.perception.sweep import BINS, Optics, Sweep, bin_of

ON_BODY_M = 0.05  # Wheels and cables stand out from the stated body. It is under any margin.
CARRIED_M = 0.15  # No rival drives this near, so what keeps its place there is part of the car.
GRAZED_M = 1.0  # On a real car, grazing beams landed within this of the lidar.
# From noise, a surface's ranges differ by 1 cm between scans, and have a second difference of 2 cm.
KEPT_M, ROUGH_M = 0.04, 0.08
# The car is in most of the scans of so long a time. A rival alongside is in them for a second or
# two.
MEMORY_S, LEAST_SHARE = 30.0, 0.25
SPREAD_BINS = 3  # The beams beside a masked one graze what it meets, now and then.


class Mask(NamedTuple):
    """By bearing. It is changed in place."""

    shares: Floats  # Of recent scans, those that showed the car.
    ranges: Floats  # In the last scan.
    masked: Bools


def new_mask() -> Mask:
    return Mask(np.zeros(BINS), np.full(BINS, np.nan), np.zeros(BINS, bool))


@njit(cache=True, nogil=True)
def mask_own_car(
    optics: Optics, sweep: Sweep, kinds: Ints, moving: bool, weight: float, mask: Mask
) -> None:
    """Learn from this scan, which has that `weight`, and make its masked beams unknown."""
    ranges, own, before = sweep.ranges, np.zeros(BINS, np.bool_), mask.ranges.copy()
    mask.masked[:] = False
    for n, range_m in enumerate(ranges):
        bearing = sweep.first_rad + n * sweep.step_rad
        here = bin_of(bearing)
        mask.ranges[here] = range_m
        if not range_m < GRAZED_M:
            continue
        forward_m, left_m = range_m * math.cos(bearing), range_m * math.sin(bearing)
        outside_m = max(
            forward_m - optics.nose_m,
            optics.tail_m - forward_m,
            left_m - optics.left_m,
            optics.right_m - left_m,
        )
        beside = forward_m < optics.nose_m and kinds[n] != WALL
        if outside_m < ON_BODY_M or (beside and _is_rough(ranges, n)):
            own[here] = mask.masked[here] = True
        elif kinds[n] != WALL and not abs(range_m - before[here]) > KEPT_M:
            # At rest, all keeps its place. But the car cannot run into what is behind its middle.
            behind = forward_m < (optics.nose_m + optics.tail_m) / 2
            own[here] |= behind or (moving and outside_m < CARRIED_M)
    for here in range(BINS):
        mask.shares[here] += weight * (own[here] - mask.shares[here])
        if mask.shares[here] > LEAST_SHARE:
            for spread in range(here - SPREAD_BINS, here + SPREAD_BINS + 1):
                mask.masked[spread % BINS] = True
    for n, range_m in enumerate(ranges):  # A beam that gets past the car counts.
        past = GRAZED_M <= range_m < math.inf
        if not past and mask.masked[bin_of(sweep.first_rad + n * sweep.step_rad)]:
            ranges[n], kinds[n] = math.nan, UNKNOWN


@njit(cache=True, nogil=True)
def discard(sweep: Sweep, stated: Bools, reach_m: float) -> None:
    """The beams in the car file's mask. Beyond the reach, the longest range may be a driver's code
    for no return. Any other came back from there, as in a large hall whose track has no walls."""
    longest_m = reach_m
    for range_m in sweep.ranges:
        longest_m = range_m if longest_m < range_m < math.inf else longest_m
    for n, range_m in enumerate(sweep.ranges):
        if stated[bin_of(sweep.first_rad + n * sweep.step_rad)]:
            sweep.ranges[n] = math.nan
        elif range_m == longest_m:
            sweep.ranges[n] = math.inf


@njit(cache=True, nogil=True)
def _is_rough(ranges: Floats, n: int) -> bool:
    if not 0 < n < len(ranges) - 1:
        return False
    return ROUGH_M < abs(ranges[n - 1] - 2 * ranges[n] + ranges[n + 1]) < math.inf

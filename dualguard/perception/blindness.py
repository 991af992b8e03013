"""Whether a beam from which nothing came back is clear, or blind.

Drivers send the same code for both, so the map decides: a sector that misses walls which it should
have seen is blind. How far this lidar surely sees these walls is learnt. A real one, in a corridor,
lost half of them beyond 6 m. Only a beam that comes back again shows that the wall was to blame, so
a blind sector cannot teach the car to expect less.
"""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Bools, Floats, Ints
from dualguard.cache.kernels import njit
from dualguard.car.lane import Lane, room_at
from dualguard.perception.sweep import BINS, Beams, Optics, Sweep, bin_of

UNKNOWN, CLEAR, WALL, FLOOR, OBJECT = range(5)  # What a beam shows.
HOLE_BEAMS = (
    4  # So few empty beams in a row are holes. With 20% of holes, 3 in 10,000 runs are more.
)
BANDS = 10  # The reach is divided into so many, and the walls that came back are counted in each.
LEAST_SURE_BANDS = 4  # Nearer walls must come back, whatever has been learnt.
SURE_SHARE, LEAST_COUNT, MOST_COUNT = 0.9, 20, 2000  # Of a band's walls, by its recent beams.
CLEAR_BANDS = 2  # An object faces the lidar, so it shows this much further than a grazed wall.
PLAIN_SHARE = 0.6  # Of the sure range. A wall that is missed so near is no error of the heading.
PLAIN_MISSES = 3  # A bearing with so many of those is dead until it returns something.


class Sight(NamedTuple):
    """What has been learnt. It is changed in place."""

    found: Floats  # (BANDS,) walls that came back,
    expected: Floats  # of those that the map has.
    missed: Floats  # (BINS, BANDS) the walls that each bearing has missed since its last return.
    blind: Bools  # (BINS,) in the last scan.


def new_sight() -> Sight:
    return Sight(np.zeros(BANDS), np.zeros(BANDS), np.zeros((BINS, BANDS)), np.zeros(BINS, bool))


@njit(cache=True, nogil=True)
def sure_m(optics: Optics, sight: Sight) -> float:
    """The range within which the lidar is taken to see the walls, until it shows otherwise."""
    for band in range(LEAST_SURE_BANDS, BANDS):
        expected = sight.expected[band]
        if expected >= LEAST_COUNT and sight.found[band] < SURE_SHARE * expected:
            return band * optics.reach_m / BANDS
    return optics.reach_m


@njit(cache=True, nogil=True)
def judge_empty(
    lane: Lane, optics: Optics, sweep: Sweep, beams: Beams, kinds: Ints, ends: Floats, sight: Sight
) -> None:
    """Mark the empty beams that are clear, and end each as far away as it shows that."""
    ranges, band_m, within_m = sweep.ranges, optics.reach_m / BANDS, sure_m(optics, sight)
    clear_m = min(within_m + CLEAR_BANDS * band_m, optics.reach_m)
    bins = np.array([bin_of(sweep.first_rad + n * sweep.step_rad) for n in range(len(ranges))])
    dead = np.zeros(BINS, np.bool_)
    for here in range(BINS):
        dead[here] = (
            sight.missed[here, : round(PLAIN_SHARE * within_m / band_m)].sum() >= PLAIN_MISSES
        )
    _count_returns(ranges, kinds, bins, dead, band_m, sight)

    first, sight.blind[:] = 0, False
    spread = int(
        abs(sweep.step_rad) * BINS / math.tau / 1.99
    )  # A coarse beam stands for more bins.
    for after in range(len(ranges) + 1):
        if after < len(ranges) and not math.isfinite(ranges[after]):
            continue
        run, first = range(first, after), after + 1
        if len(run) <= HOLE_BEAMS:
            continue
        walls_m = np.array([_to_the_wall(lane, beams, n, optics.reach_m) for n in run])
        missing = (walls_m < within_m) | dead[bins[run.start : after]]
        # An error of the heading moves the edge of what is out of reach, and holes may adjoin it.
        blind = (missing.sum() - HOLE_BEAMS) * abs(sweep.step_rad) > optics.wall_share
        for n, wall_m, missed in zip(run, walls_m, missing):  # noqa: B905
            if wall_m < optics.reach_m:
                sight.missed[bins[n], int(wall_m / band_m)] += 1
            if blind or math.isnan(ranges[n]):
                for beside in range(-spread, spread + 1):
                    sight.blind[(bins[n] + beside) % BINS] = True
            elif not missed:
                kinds[n], ends[n] = CLEAR, beams.starts[n] + min(wall_m, clear_m) * beams.rays[n]


@njit(cache=True, nogil=True)
def _count_returns(
    ranges: Floats, kinds: Ints, bins: Ints, dead: Bools, band_m: float, sight: Sight
) -> None:
    missed = np.zeros(BANDS)
    for n, here in enumerate(bins):
        if not math.isfinite(ranges[n]):
            continue
        for band in range(BANDS):
            missed[band] += 0.0 if dead[here] else sight.missed[here, band]
            sight.missed[here, band] = 0.0
        if kinds[n] == WALL and ranges[n] / band_m < BANDS:
            sight.found[int(ranges[n] / band_m)] += 1
            sight.expected[int(ranges[n] / band_m)] += 1
    # A sector that recovers brings all its misses in one scan, which alone must not fail a band.
    sight.expected[:] += np.minimum(missed, (1 - SURE_SHARE) / 2 * (sight.expected + LEAST_COUNT))
    kept = np.minimum(MOST_COUNT / (sight.expected + 1), 1.0)
    sight.found[:], sight.expected[:] = kept * sight.found, kept * sight.expected


@njit(cache=True, nogil=True)
def _to_the_wall(lane: Lane, beams: Beams, n: int, reach_m: float) -> float:
    range_m = 0.0
    while range_m < reach_m:
        at = beams.starts[n] + range_m * beams.rays[n]
        room_m = room_at(lane, at.real, at.imag)
        if room_m <= 0:
            break
        range_m += max(room_m, lane.cell_m)
    return range_m

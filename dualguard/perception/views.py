"""What a scan has shown to be empty, by bearing from one place."""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.lane import Lane, room_at
from dualguard.perception.returns import LEAST_OBJECT_M, NOTHING, OBJECT, Returns

BINS = 720  # Half a degree each: 9 cm at 10 m, which is about the least object.
DROPOUTS = 3  # So few beams in a row with no return are missing. More have met nothing.
WALL_SLACK_M = 0.15  # A car's corner may come nearer to a wall than the map and the poses agree.


class View(NamedTuple):
    x: float
    y: float
    empty_m: Floats  # (BINS,) how far the beams went.
    sight_m: (
        Floats  # How far the lane was in view. An object hides only what would be guarded anyway.
    )


@njit(cache=True, nogil=True)
def view_of(lane: Lane, returns: Returns, reach_m: float) -> View:
    kinds, starts, ends = returns
    x, y = starts[len(starts) // 2, 0], starts[len(starts) // 2, 1]
    empty, sight = np.full(BINS, np.inf), np.full(BINS, np.inf)
    last, last_empty_m, last_sight_m, last_rad = -1, 0.0, 0.0, 0.0
    for n in range(len(kinds)):
        if kinds[n] == NOTHING and _is_dropout(kinds, n):
            continue
        east, north = ends[n, 0] - x, ends[n, 1] - y
        bearing, empty_m = math.atan2(north, east), math.sqrt(east * east + north * north)
        sight_m, here = empty_m, bin_of(bearing)
        if kinds[n] == OBJECT:
            sight_m = _to_the_wall(lane, x, y, east / empty_m, north / empty_m, empty_m, reach_m)
        sight_m = min(sight_m + WALL_SLACK_M, reach_m)
        empty[here], sight[here] = min(empty[here], empty_m), min(sight[here], sight_m)
        if last >= 0:  # Between two beams, a small object could hide.
            turn = (bearing - last_rad + math.pi) % math.tau - math.pi
            between_m = min(empty_m, last_empty_m, LEAST_OBJECT_M / max(abs(turn), 1e-9))
            low, high = (last, here) if turn > 0 else (here, last)
            for step in range(1, (high - low) % BINS):
                between = (low + step) % BINS
                empty[between] = min(empty[between], between_m)
                sight[between] = min(sight[between], sight_m, last_sight_m)
        last, last_empty_m, last_sight_m, last_rad = here, empty_m, sight_m, bearing
    for n in range(BINS):
        if math.isinf(empty[n]):
            empty[n] = sight[n] = 0.0
    return View(x, y, empty, sight)


@njit(cache=True, nogil=True)
def seen_through(view: View, x: float, y: float, by_m: float) -> bool:
    """Whether the beams at this point, and next to it, went on past it."""
    east, north = x - view.x, y - view.y
    range_m, here = math.sqrt(east * east + north * north), bin_of(math.atan2(north, east))
    if not view.empty_m[here] > range_m + by_m:
        return False
    # A sparse scan says little of a neighbour, which then has nothing against it.
    for beside in ((here - 1) % BINS, (here + 1) % BINS):
        if abs(view.empty_m[beside] - range_m) < by_m:
            return False
    return True


@njit(cache=True, nogil=True)
def bin_of(bearing_rad: float) -> int:
    return int((bearing_rad + math.pi) * (BINS / math.tau)) % BINS


@njit(cache=True, nogil=True)
def _is_dropout(kinds: Floats, beam: int) -> bool:
    first = last = beam
    while first > 0 and kinds[first - 1] == NOTHING and beam - first <= DROPOUTS:
        first -= 1
    while last + 1 < len(kinds) and kinds[last + 1] == NOTHING and last - beam <= DROPOUTS:
        last += 1
    return last - first < DROPOUTS


@njit(cache=True, nogil=True)
def _to_the_wall(
    lane: Lane, x: float, y: float, cos: float, sin: float, from_m: float, reach_m: float
) -> float:
    while from_m < reach_m:
        room_m = room_at(lane, x + from_m * cos, y + from_m * sin)
        if room_m <= 0:
            break
        from_m += max(room_m, 0.1)
    return from_m

"""What a scan has shown to be free, by bearing from one place."""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Bools, Floats
from dualguard.cache.kernels import njit
from dualguard.perception.blindness import CLEAR, UNKNOWN, WALL
from dualguard.perception.returns import Returns
from dualguard.perception.sweep import BINS, LEAST_OBJECT_M, bin_of

VIEW_S = 2.0  # A place counts as seen for this long: a stop from 8 m/s, with no scans, takes that.
WALL_SLACK_M = 0.15  # A car's corner may come nearer to a wall than the map and the poses agree.


class View(NamedTuple):
    x: float
    y: float
    free_m: Floats  # (BINS,) how far no object can be.
    sight_m: Floats  # The same, but a little way into the walls.
    clear: Bools  # Nothing came back, so the bearing may yet be blind.


@njit(cache=True, nogil=True)
def view_of(returns: Returns) -> View:
    """Between two beams, the floor is free as far as both went, and the least object cannot fit."""
    kinds, beams, ends = returns
    origin, known = beams.starts[len(kinds) // 2], np.flatnonzero(kinds != UNKNOWN)
    limits_m, spanned = np.full((2, BINS), np.inf), np.zeros(BINS, np.bool_)
    clear = np.zeros(BINS, np.bool_)
    last_rad = last_heading = last_free_m = last_sight_m = 0.0
    for count in range(len(known) + (len(known) > 0)):  # The last beam lies next to the first.
        n = known[count % len(known)]
        seen, heading = ends[n] - origin, beams.headings[n]
        bearing, free_m = math.atan2(seen.imag, seen.real), math.sqrt(seen.real**2 + seen.imag**2)
        sight_m = free_m + WALL_SLACK_M * (kinds[n] == WALL)
        _limit(limits_m, bin_of(bearing), free_m, sight_m)
        clear[bin_of(bearing)] |= kinds[n] == CLEAR
        if count == len(known):
            heading += math.copysign(math.tau, beams.headings[-1] - beams.headings[0])
        gap_rad = abs(heading - last_heading)
        if count > 0 and gap_rad < math.pi / 2:
            hidden_m = LEAST_OBJECT_M / max(gap_rad, 1e-9)
            turn = (bearing - last_rad + math.pi) % math.tau - math.pi
            low, high = last_rad + min(turn, 0.0), last_rad + max(turn, 0.0)
            both_m = min(free_m, last_free_m, hidden_m), min(sight_m, last_sight_m, hidden_m)
            for middle in range(_next_middle(low), _next_middle(high)):
                spanned[middle % BINS] = True
                clear[middle % BINS] |= CLEAR in (kinds[n], kinds[known[count - 1]])
                _limit(limits_m, middle % BINS, both_m[0], both_m[1])
        last_rad, last_heading, last_free_m, last_sight_m = bearing, heading, free_m, sight_m
    seen_m = np.where(spanned, limits_m, 0.0)
    return View(origin.real, origin.imag, seen_m[0], seen_m[1], clear)


@njit(cache=True, nogil=True)
def seen_free(view: View, x: float, y: float, aside_m: float, beyond_m: float) -> bool:
    """Whether all beams at this point, and so far to each side, went on so far past it."""
    east, north = x - view.x, y - view.y
    range_m, here = math.sqrt(east * east + north * north), bin_of(math.atan2(north, east))
    spread = math.ceil(aside_m / max(range_m, aside_m) * (BINS / math.tau))
    for beside in range(here - spread, here + spread + 1):
        if not view.free_m[beside % BINS] > range_m + beyond_m:
            return False
    return True


@njit(cache=True, nogil=True)
def _next_middle(bearing_rad: float) -> int:
    """The first bin whose middle is at this bearing or beyond it, unwrapped."""
    return math.ceil((bearing_rad + math.pi) * (BINS / math.tau) - 0.5)


@njit(cache=True, nogil=True)
def _limit(limits_m: Floats, here: int, free_m: float, sight_m: float) -> None:
    limits_m[0, here] = min(limits_m[0, here], free_m)
    limits_m[1, here] = min(limits_m[1, here], sight_m)

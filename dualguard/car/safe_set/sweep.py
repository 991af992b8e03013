"""Speed in the safe set: one sweep upward from the crawl, through levels of speed.

The bottom level is the game of `solver.py`, which never stops. From each level above it, the car
takes the best of a few arcs that share the grip ellipse between turning and braking down to the
level below. A level's *excess* is the least clearance along that way, less the margin at the speed
at which each place is passed. Only two levels exist at a time. What is kept is, for each cell, the
speed at which the excess falls to 0, written as a margin that rises with its square.

Each arc turns by a whole number of heading cells, so nothing is interpolated in heading, and a
tile's 64 nodes all move by the same offset, which makes each look-up a few vector operations.

A zone is a wall to the levels above its speed limit, and to arcs that need more grip than it has.
Near it, the same arcs are also tried on its weaker ellipse.
"""

import math
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Bools, Floats, Ints
from dualguard.cache.kernels import njit
from dualguard.car.handling import within_grip
from dualguard.car.limits import DynamicLimits, arc, ellipse, max_curvature, reaches, straight_stop
from dualguard.car.margin import COVERED, MarginSlope, drift_m_s
from dualguard.car.models import model_of
from dualguard.car.record import Car
from dualguard.car.safe_set.blocks import (
    NODES,
    copy_tile,
    exceeds,
    lower_to_shifted,
    pair_east,
    raise_to,
    share_east,
    wide_tiles,
)
from dualguard.car.safe_set.table import FLOOR_M, TILE, Grid
from dualguard.car.safe_set.zone_map import NO_ZONES, ZoneMap, zone_reach_m

TURNS = (0, 1, -1, 2, -2, 4, -4)  # Heading cells, in one arc.
TOP = 1.15  # The last level, as a share of the top speed squared: the planner keeps some room.
# The crawl's value is capped all round the lap by the tightest place. Only its sign matters here,
# and stretching it keeps interpolation from wearing a low plateau away.
STRETCH = 3.0
# A disturbance toward a wall acts over a quarter turn, which is pi / 2 radii. From behind, it also
# makes the car seem faster, so that it is steered less. Tuned on car files drawn at random.
TAILWIND = 3.0
DEAD_M = -0.5  # The excess off the lane.
BATCH = 48  # Tiles in one job for a thread. What they look up then stays in the cache.
MOST_THREADS = 4
# A speed limit leaves at least this many launch allowances of value, or the car could neither start
# nor plan in its zone. The tick's own cap holds a lower limit.
LEAST_ALLOWANCES = 1.5

f32 = np.float32


class _Arcs(NamedTuple):
    """Places along all the arcs of one level, for each heading. An arc's last place is its end."""

    ends: Ints  # (arcs,) one past each arc's last place.
    floors: Ints  # (arcs,) which grip each needs: 0 for all of it, or else one of the zones'.
    headings: Ints  # (headings, places)
    cells: Ints  # (headings, places, 2) whole cells along x and y,
    shares: Floats  # and the rest.
    margins: Floats  # (places,) above the crawl's.
    longest_m: float


class _Fences(NamedTuple):
    """What the zones allow in one level, for the arcs of each floor. Empty if there are none."""

    room: Floats  # (floors, pairs, TILE, WIDE) how far a node is from where they may not go.
    tried: Bools  # (floors, tiles)


class _Rise(NamedTuple):
    """What a speed adds to the margin of the crawl."""

    car: Car
    cell_m: float
    headings: int
    margin_m: float
    least: MarginSlope

    def at_square(self, square: float) -> float:
        needed_m = model_of(self.car).margin_at_m(math.sqrt(square), self.cell_m, self.headings)
        return max(needed_m - self.margin_m, self.least.at_square(square))


def sweep_reach_m(car: Car, zones: ZoneMap = NO_ZONES) -> float:
    """How far ahead a place can lower the safe speed, as a first guess."""
    dynamics = within_grip(model_of(car).limits, zones.least_grip)
    return 1.2 * straight_stop(dynamics, math.sqrt(TOP) * dynamics.speed_max_m_s)[1]


def sweep(
    grid: Grid,
    car: Car,
    ahead_m: float,
    margin_m: float,
    cost: MarginSlope,
    clearance: Floats,
    values: Floats,
    zones: ZoneMap = NO_ZONES,
) -> None:
    """Turn the crawl's `values` (tiles, TILE, TILE, headings) into the table, in place."""
    dynamics, cell_rad = model_of(car).limits, math.tau / grid.headings
    rise = _Rise(car, grid.cell_m, grid.headings, margin_m, cost)
    wide_at, pairs = pair_east(grid.tile_at)
    shape = grid.headings, len(values)
    upright, below, swung = (wide_tiles(grid.headings, len(pairs)) for _ in range(3))
    level, kept, last = (np.empty((*shape, NODES), f32) for _ in range(3))
    _begin(clearance, values, f32(margin_m), level, last, kept)
    alive, swing = np.ones(shape, np.bool_), -1.0
    share_east(level, pairs, alive, upright)
    share_east(last, pairs, alive, below)

    floors = dynamics, *(_on_floor(dynamics, grip) for grip in zones.grips)
    least = (
        cost.from_square + LEAST_ALLOWANCES * model_of(car).launch_allowance_m / cost.m_per_square
    )
    squares = [max(limit**2, least) for limit in zones.speeds_m_s]
    # How far each node is from where each limit holds.
    limited_m = [
        to_m - zone_reach_m(car.body, dynamics, limit)
        for limit, to_m in zip(zones.speeds_m_s, zones.to_speeds_m, strict=True)
    ]

    pool = ThreadPoolExecutor(min(MOST_THREADS, os.cpu_count() or 1))
    for low, high in _levels(dynamics, cell_rad, squares):
        speed = math.sqrt(high)
        # The body is turned from the course by its slip angle, to either side.
        slip_rad = dynamics.rear_slip * high * max_curvature(dynamics, speed)
        slip_rad *= car.body.front_m / max(car.body.front_m - ahead_m, car.body.front_m / 2)
        if slip_rad / cell_rad > swing + 0.01:
            swing = slip_rad / cell_rad
            _swing(upright.reshape(grid.headings, -1), swing, swung.reshape(grid.headings, -1))
        # A disturbance from behind lengthens each arc, and one from the side is an error of course.
        drift_share = drift_m_s(car, speed) / speed
        stretch = 1 + TAILWIND * max(0.0, drift_m_s(car, math.sqrt(low)) / math.sqrt(low) - COVERED)
        sizes = grid.cell_m, grid.headings, car.body.length_m
        arcs = _arcs(*sizes, floors, ahead_m, rise, low, high, stretch)
        barred_m = [to_m for square, to_m in zip(squares, limited_m, strict=True) if square < high]
        reach_m = zone_reach_m(car.body, dynamics, speed) + grid.cell_m  # The tick rounds to nodes.
        fences = _fences(zones, barred_m, reach_m, arcs.longest_m, pairs)
        fresh = alive.copy()
        brake = partial(_brake, wide_at, grid.places, arcs, fences, swung, below, alive, level)
        list(pool.map(brake, range(0, len(values), BATCH)))
        needs = (f32(margin_m + cost.at_square(square)) for square in (low, high))
        _keep(level, fresh, f32(drift_share / cell_rad), *needs, last, kept)
        share_east(level, pairs, fresh, below)
    pool.shutdown()
    for square, to_m in zip(squares, limited_m, strict=True):
        inside = to_m.reshape(-1, NODES) < 0
        kept[:, inside] = np.minimum(kept[:, inside], f32(margin_m + cost.at_square(square)))
    values.reshape(len(values), NODES, -1)[:] = kept.transpose(1, 2, 0)


def _on_floor(car: DynamicLimits, grip: float) -> DynamicLimits:
    return within_grip(car, grip)._replace(lock_understeer=car.lock_understeer / grip)


def _fences(
    zones: ZoneMap, barred_m: list[Floats], reach_m: float, longest_m: float, pairs: Ints
) -> _Fences:
    """`barred_m` has the distances to the speed limits that this level exceeds."""
    if not (zones.grips or barred_m):
        return _Fences(wide_tiles(0, 0), np.empty((0, 0), np.bool_))
    tiles = len(barred_m[0] if barred_m else zones.to_grips_m[0])
    room_m = np.full((1 + len(zones.grips), tiles, NODES), 1e3, f32)
    tried = np.ones(room_m.shape[:2], np.bool_)
    if zones.grips:
        room_m[:-1] = zones.to_grips_m.reshape(-1, tiles, NODES) - reach_m
        tried[1:] = room_m[:-1].min(axis=2) < longest_m - DEAD_M
    for to_m in barred_m:
        np.minimum(room_m, to_m.reshape(tiles, NODES), out=room_m)
    wide = wide_tiles(len(room_m), len(pairs))
    share_east(room_m, pairs, np.ones_like(tried), wide)
    return _Fences(wide, tried)


def _levels(
    car: DynamicLimits, cell_rad: float, limits: list[float]
) -> Iterator[tuple[float, float]]:
    """Pairs of squared speeds. Braking down one level takes as far as turning by one cell.

    A level ends at each of the squared speed `limits`.
    """
    low = car.speed_min_m_s**2
    top = max(TOP * car.speed_max_m_s**2, low + 0.1)
    while low < top:
        step = 2 * ellipse(car, math.sqrt(low))[1] * cell_rad / max_curvature(car, math.sqrt(low))
        end = min([top, *(limit for limit in limits if limit > low)])
        high = low + step if low + 1.3 * step < end else end
        yield low, high
        low = high


@lru_cache(128)  # Each move of an obstacle needs the same ones again.
def _arcs(
    cell_m: float,
    headings: int,
    body_m: float,
    floors: tuple[DynamicLimits, ...],
    ahead_m: float,
    rise: _Rise,
    low: float,
    high: float,
    stretch: float,
) -> _Arcs:
    cell_rad, ends, places, longest_m = math.tau / headings, [], [], 0.0
    for dynamics, turn in product(floors, TURNS):
        turn_rad = turn * cell_rad
        length_m = stretch * _shortest_arc_m(dynamics, turn_rad, low, high)
        longest_m = max(longest_m, length_m)
        # The bodies at successive places overlap, so that nothing slips between them.
        count = max(math.ceil(length_m / (0.8 * body_m)), math.ceil(abs(turn) / 2))
        for share in np.arange(1, count + 1) / count:
            x, y, _ = arc(-ahead_m, 0.0, 0.0, turn_rad / length_m, share * length_m)
            cells = round(share * turn)
            node = complex(x, y) + ahead_m * np.exp(1j * cells * cell_rad)
            places.append((node, cells, rise.at_square(high + share * (low - high))))
        ends.append(len(places))
    nodes, turned, margins = map(np.array, zip(*places, strict=True))
    starts = np.arange(headings)[:, None]
    moved = nodes * np.exp(1j * starts * cell_rad) / cell_m
    moved = np.stack([moved.real, moved.imag], axis=-1)
    return _Arcs(
        np.array(ends),
        np.arange(len(ends)) // len(TURNS),
        (starts + turned) % headings,
        np.floor(moved).astype(np.int64),
        (moved - np.floor(moved)).astype(f32),
        np.append(margins, rise.at_square(high)).astype(f32),
        longest_m,
    )


def _shortest_arc_m(car: DynamicLimits, turn_rad: float, low: float, high: float) -> float:
    """That the ellipse and the steering's lock allow, between two squared speeds."""
    cornering, braking, _ = ellipse(car, math.sqrt(high))
    braking = min(braking, ellipse(car, math.sqrt(low))[1])  # It may fade.
    straight_m, square = (high - low) / (2 * braking), (low + high) / 2
    by_lock = max_curvature(car._replace(cornering_m_s2=math.inf), math.sqrt(high))
    by_tyres_m = math.hypot(
        straight_m / reaches(car, math.sqrt(high))[0], turn_rad * square / cornering
    )
    return max(by_tyres_m, straight_m, abs(turn_rad) / by_lock)


@njit(cache=True, nogil=True, fastmath=True)
def _begin(
    clearance: Floats, values: Floats, margin_m: f32, room: Floats, excess: Floats, kept: Floats
) -> None:
    """The crawl as a level: (headings, tiles, NODES) of the room beyond the margin, and excess."""
    for tile, k in np.ndindex(len(values), values.shape[3]):
        for node in range(NODES):
            at = tile, node // TILE, node % TILE, k
            off_lane = clearance[at] <= f32(FLOOR_M)
            here = f32(DEAD_M) if off_lane else clearance[at] - margin_m
            room[k, tile, node] = here
            excess[k, tile, node] = max(min(here, f32(STRETCH) * (values[at] - margin_m)), DEAD_M)
            kept[k, tile, node] = min(values[at], margin_m)


@njit(cache=True, nogil=True, fastmath=True)
def _swing(upright: Floats, cells: float, swung: Floats) -> None:
    """The least value within so many heading cells to either side."""
    headings, whole = len(upright), int(cells)
    for k in range(headings):
        least = swung[k]
        for n in range(len(least)):
            least[n] = upright[k, n]
        for side in (-1, 1):
            for turn in range(whole + 1):
                share = f32(min(1.0, cells - turn))
                near = upright[(k + side * turn) % headings]
                far = upright[(k + side * (turn + 1)) % headings]
                for n in range(len(least)):
                    least[n] = min(least[n], near[n] + share * (far[n] - near[n]))


@njit(cache=True, nogil=True, fastmath=True)
def _brake(
    wide_at: Ints,
    places: Ints,
    arcs: _Arcs,
    fences: _Fences,
    room: Floats,
    below: Floats,
    alive: Bools,
    level: Floats,
    start: int,
) -> None:
    """One level's excess on a batch of tiles. It is never more than that of the level below."""
    rows, columns = wide_at.shape
    tiles, pairs = len(places), below.shape[1]
    most, along, best = np.empty(NODES, f32), np.empty(NODES, f32), np.empty(NODES, f32)
    endless, dead = np.full(NODES, 1e3, f32), np.full(NODES, DEAD_M, f32)
    hopeless = np.full(NODES, DEAD_M + 0.01, f32)
    ends, floors, headings, cells, shares, margins, _ = arcs
    fence, tried = fences
    fenced, none = len(tried) > 0, f32(0)
    for k, offset in np.ndindex(len(alive), min(BATCH, tiles - start)):
        tile = start + offset
        if not alive[k, tile]:
            continue
        own = k * pairs + tile
        copy_tile(most, 0, endless)
        copy_tile(best, 0, dead)
        lower_to_shifted(most, room, own, own, 0, 0, f32(0), f32(0), margins[-1])
        lower_to_shifted(most, below, own, own, 0, 0, f32(0), f32(0), f32(0))
        for number in range(len(ends)):
            first, end, floor = ends[number - 1] if number else 0, ends[number], floors[number]
            if fenced and not tried[floor, tile]:
                continue
            copy_tile(along, 0, most)
            if fenced:
                at = floor * pairs + tile
                lower_to_shifted(along, fence, at, at, 0, 0, none, none, none)
            # From its end backward, since most arcs can be given up there.
            for place in range(end - 1, first - 1, -1):
                i = places[tile, 1] * TILE + cells[k, place, 0]
                j = places[tile, 0] * TILE + cells[k, place, 1]
                lower = upper = headings[k, place] * pairs
                if 0 <= i < columns * TILE and 0 <= j < (rows - 1) * TILE:
                    lower += wide_at[j >> 3, i >> 3]
                    upper += wide_at[(j >> 3) + 1, i >> 3]
                across, up = shares[k, place, 0], shares[k, place, 1]
                if place < end - 1:
                    less = margins[place]
                    lower_to_shifted(along, room, lower, upper, i & 7, j & 7, across, up, less)
                else:
                    lower_to_shifted(along, below, lower, upper, i & 7, j & 7, across, up, f32(0))
                if fenced:
                    to = (floor - headings[k, place]) * pairs
                    lower, upper = lower + to, upper + to
                    lower_to_shifted(along, fence, lower, upper, i & 7, j & 7, across, up, none)
                if not exceeds(along, best):
                    break
            raise_to(best, along)
        alive[k, tile] = exceeds(best, hopeless)
        copy_tile(level, k * tiles + tile, best)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _keep(
    level: Floats,
    fresh: Bools,
    heading_error: f32,
    low_m: f32,
    high_m: f32,
    last: Floats,
    kept: Floats,
) -> None:
    """Raise each cell that was safe at the level below, as far as its excess stays positive."""
    headings, worst = len(level), np.empty(level.shape[2], f32)
    for k in range(headings):
        here, before, table = level[k], last[k], kept[k]
        for tile in range(len(here)):
            if not fresh[k, tile]:
                continue
            worst[:] = here[tile]
            for cells, side in np.ndindex(math.ceil(heading_error), 2):
                near = level[(k + (2 * side - 1) * cells) % headings, tile]
                far = level[(k + (2 * side - 1) * (cells + 1)) % headings, tile]
                part = f32(min(1.0, heading_error - cells))
                for n in range(len(worst)):
                    worst[n] = min(worst[n], near[n] + part * (far[n] - near[n]))
            for n in range(len(worst)):
                was = before[tile, n]
                now = min(worst[n], was)
                share = was / (was - min(now, f32(0)) + f32(1e-12))
                table[tile, n] = low_m + share * (high_m - low_m) if was > 0 else table[tile, n]
                before[tile, n] = now

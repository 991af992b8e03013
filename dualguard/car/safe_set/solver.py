"""The car's value function, by semi-Lagrangian value iteration over the tiles near the lane.

The game is played in distance, not time. A car's path depends on its steering alone, and its
speed only sets how far the disturbance can push it for each metre driven. Taking the slowest
speed makes the answer hold for the kinematic model at every speed. For the dynamic one
it holds at that crawl alone, and `sweep.py` adds the speeds above it.

One move turns by a whole number of heading cells and then drives a straight stride, so nothing
is interpolated in heading. These strides are the tangents of the real arcs, which they touch
half-way; that is why the table is indexed half a stride ahead of the rear axle.

Linear interpolation at a share f of a cell errs by f(1 - f)/2 of the second difference. Left in,
that wears the middle of a narrow lane down to nothing, so each move takes it out again.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Bools, Floats, Ints
from dualguard.cache.kernels import njit
from dualguard.car.limits import max_curvature
from dualguard.car.models import model_of
from dualguard.car.record import Car
from dualguard.car.safe_set.stencil import LANES, Stencil, add_products, stride_stencil
from dualguard.car.safe_set.table import FLOOR_M, TILE, Grid

# Numerical diffusion keeps lowering large values, so only those near the margin have to settle:
BAND_M = 0.01  # this near,
SETTLED_M = 2e-4  # falling by less than this in a stride,
QUIET_M = 0.5  # for this much more horizon.
NEGLIGIBLE_M = 1e-5  # A tile rests while nothing within its reach changes by more.

f32 = np.float32
Progress = Callable[[float, float], None]  # Horizon so far in metres, and the share settled.


def crawling_radius_m(car: Car) -> float:
    """Of the tightest turn at the slowest speed."""
    return 1 / max_curvature(model_of(car).limits, float(car.limits.speed_min_m_s))


class Game(NamedTuple):
    stride_m: float
    turn: int  # Heading cells for each stride, at full steering.
    disturbance_m: float  # How far the disturbance moves the car in one stride, on each axis.

    @classmethod
    def of(cls, car: Car, cell_m: float, headings: int) -> "Game":
        cell_rad = math.tau / headings
        radius_m = crawling_radius_m(car)
        turn = min(max(1, round(cell_m / (cell_rad * radius_m))), headings // 16)
        stride_m = 2 * radius_m * math.tan(turn * cell_rad / 2)
        return cls(stride_m, turn, stride_m * car.limits.disturbance_m_s / car.limits.speed_min_m_s)

    @property
    def ahead_m(self) -> float:
        return self.stride_m / 2


class Solution(NamedTuple):
    horizon_m: float
    converged: bool


def iterate(
    grid: Grid,
    game: Game,
    values: Floats,
    free: Bools,
    margin_m: float,
    longest_m: float,
    progress: Progress | None = None,
) -> Solution:
    """Lower `values` (tiles, TILE, TILE, headings) in place, until the safe set has settled.

    They start as the clearance. Only the nodes marked in `free` (tiles, TILE, TILE) change.
    The push must not exceed a cell.
    """
    stencil = stride_stencil(grid, game.stride_m)
    share = f32(game.disturbance_m / grid.cell_m)
    blur = stencil.blur + share * (1 - share) / 2
    rows = values.reshape(-1, grid.headings)
    pushed = np.concatenate([rows, rows[:1]])  # The last vector of a row may reach into the next.
    band = f32(margin_m - BAND_M), f32(margin_m + BAND_M)

    has_free = free.any(axis=(1, 2))
    changed = np.ones(len(values), np.bool_)
    quiet_m = horizon_m = 0.0
    most_unsettled = 1
    while quiet_m < QUIET_M and horizon_m < longest_m:
        near = _around(grid.tile_at, grid.places, changed, stencil.reach // TILE + 1)
        _push(grid.tile_at, grid.places, np.flatnonzero(near), rows, share, blur, pushed)
        changed[:] = False
        unsettled = _drive(
            grid.tile_at, grid.places, np.flatnonzero(near & has_free), free, pushed,
            stencil, game.turn, band, rows, changed,
        )  # fmt: skip
        horizon_m += game.stride_m
        quiet_m = 0.0 if unsettled else quiet_m + game.stride_m
        most_unsettled = max(most_unsettled, unsettled)
        if progress:
            progress(horizon_m, 1 - math.log1p(unsettled) / math.log1p(most_unsettled))
    return Solution(horizon_m, quiet_m >= QUIET_M)


@njit(cache=True, nogil=True)
def _around(tile_at: Ints, places: Ints, marked: Bools, tiles: int) -> Bools:
    near = np.zeros_like(marked)
    for row, column in places[marked]:
        top, left = max(row - tiles, 0), max(column - tiles, 0)
        for tile in tile_at[top : row + tiles + 1, left : column + tiles + 1].flat:
            near[tile] = tile != 0
    return near


@njit(cache=True, nogil=True)
def _patch(tile_at: Ints, place: Ints, halo: int) -> Ints:
    """The row in the flattened table of each node of a tile and of a halo round it."""
    side = TILE + 2 * halo
    patch = np.empty((side, side), np.uint32)
    for j, i in np.ndindex(side, side):
        up = min(max(place[0] * TILE + j - halo, 0), tile_at.shape[0] * TILE - 1)
        across = min(max(place[1] * TILE + i - halo, 0), tile_at.shape[1] * TILE - 1)
        tile = tile_at[up // TILE, across // TILE]
        patch[j, i] = (tile * TILE + up % TILE) * TILE + across % TILE
    return patch


@njit(cache=True, nogil=True, fastmath=True)
def _push(
    tile_at: Ints, places: Ints, tiles: Ints, rows: Floats, share: f32, blur: Floats, pushed: Floats
) -> None:
    """The disturbance's move: the least value within `share` of a cell, along x and then y."""
    headings = rows.shape[1]
    along_x = np.empty((TILE + 2, TILE, headings), f32)
    for tile in tiles:
        patch = _patch(tile_at, places[tile], 1)
        for j, i in np.ndindex(TILE + 2, TILE):
            west, here, east = patch[j, i], patch[j, i + 1], patch[j, i + 2]
            for k in range(headings):
                along_x[j, i, k] = _pushed(
                    rows[west, k], rows[here, k], rows[east, k], share, blur[0, k]
                )
        for j, i in np.ndindex(TILE, TILE):
            here = patch[j + 1, i + 1]
            for k in range(headings):
                pushed[here, k] = _pushed(
                    along_x[j, i, k], along_x[j + 1, i, k], along_x[j + 2, i, k], share, blur[1, k]
                )


@njit(inline="always")
def _pushed(before: f32, here: f32, after: f32, share: f32, blur: f32) -> f32:
    return here + share * (min(before, here, after) - here) - blur * (before - here + after - here)


@njit(cache=True, nogil=True, fastmath=True)
def _drive(
    tile_at: Ints,
    places: Ints,
    tiles: Ints,
    free: Bools,
    pushed: Floats,
    stencil: Stencil,
    turn: int,
    band: tuple[f32, f32],
    rows: Floats,
    changed: Bools,
) -> int:
    """The car's move: the best of left, straight and right. Counts the unsettled values."""
    headings = rows.shape[1]
    reach, nodes, firsts, weights, _ = stencil
    side = TILE + 2 * reach
    ahead = np.empty(headings + 2 * turn + LANES, f32)
    straight, left = ahead[turn:], ahead[2 * turn :]
    unsettled = 0
    for tile in tiles:
        patch = _patch(tile_at, places[tile], reach).ravel()
        moved = 0
        for j, i in np.ndindex(TILE, TILE):
            if not free[tile, j, i]:
                continue
            node = np.uint32(j * side + i)
            for k in range(headings + LANES):
                straight[k] = 0
            for term in range(len(nodes)):
                first, foot = firsts[term], patch[np.uint32(node + nodes[term])]
                add_products(
                    straight, first, weights, term * LANES, pushed, foot * headings + first
                )
            for k in range(turn):
                ahead[k], straight[headings + k] = straight[headings - turn + k], straight[k]
            row = np.uint32((tile * TILE + j) * TILE + i)
            counted = np.int32(0)
            for k in range(headings):
                old = rows[row, k]
                new = max(min(old, max(ahead[k], straight[k], left[k])), f32(FLOOR_M))
                rows[row, k] = new
                moved |= old - new > f32(NEGLIGIBLE_M)
                counted += (old - new > f32(SETTLED_M)) & (old > band[0]) & (new < band[1])
            unsettled += int(counted)
        changed[tile] = moved
    return unsettled

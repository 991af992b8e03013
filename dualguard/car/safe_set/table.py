"""The value function: a table over (x, y, yaw), stored only on square tiles near the lane.

A state's value is its entry, less what its speed adds to the margin. Under the kinematic model,
speed costs nothing and a value is a clearance. Under the dynamic one, an entry above the margin
stands for the safe speed and for no distance: use `safe_speeds`, and shift the pose for more room.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dualguard.arrays import Bools, Floats, Ints
from dualguard.cache.kernels import njit
from dualguard.car.margin import MarginSlope

TILE = 8  # Cells along a tile's side.
SIDE = TILE + 1  # A tile repeats its neighbours' first nodes, so a look-up touches one tile.
UNIT_M = 1e-4  # Values are stored as 16-bit multiples of this.
FLOOR_M = -0.1  # The value off the lane and off the grid: unsafe, and never NaN.
FLOOR_UNITS = round(FLOOR_M / UNIT_M)


@dataclass(frozen=True, eq=False)
class Grid:
    """Where the tiles lie. Tile 0 is empty: it stands for every place that has no tile."""

    origin: tuple[float, float]
    cell_m: float
    headings: int  # Heading k is k * 2 pi / headings.
    tile_at: Ints  # (rows, columns) of tile numbers, with a border of empty tiles.

    @classmethod
    def of_tiles(
        cls, origin: tuple[float, float], cell_m: float, headings: int, wanted: Bools
    ) -> "Grid":
        tile_at = np.where(wanted, np.cumsum(wanted).reshape(wanted.shape), 0).astype(np.int32)
        return cls(origin, cell_m, headings, tile_at)

    @cached_property
    def places(self) -> Ints:
        """(tiles, 2) the row and column of each tile."""
        return np.vstack([(0, 0), np.argwhere(self.tile_at)]).astype(np.int32)

    def nodes(self, side: int = TILE) -> Floats:
        """(tiles, side, side, 2) the x and y of each node, by row and then by column."""
        within = np.stack(np.meshgrid(np.arange(side), np.arange(side)), axis=-1)
        steps = TILE * self.places[:, None, None, ::-1] + within
        return np.asarray(self.origin) + self.cell_m * steps


@dataclass(frozen=True, eq=False)
class ValueTable:
    grid: Grid
    units: Ints  # (tiles, SIDE, SIDE, headings + 1) int16; the last heading repeats the first.
    ahead_m: float  # The table is indexed by the point this far ahead of the rear axle.
    slope: MarginSlope = MarginSlope()

    @classmethod
    def pack(cls, grid: Grid, values: Floats, ahead_m: float, slope: MarginSlope) -> "ValueTable":
        """From (tiles, TILE, TILE, headings) in metres, rounding toward the unsafe side."""
        units = np.empty((len(values), SIDE, SIDE, grid.headings + 1), np.int16)
        _round_down(values, units)
        share_edges(grid, units)
        return cls(grid, units, ahead_m, slope)

    def copy(self) -> "ValueTable":
        return ValueTable(self.grid, self.units.copy(), self.ahead_m, self.slope)

    @property
    def own_units(self) -> Ints:
        """(tiles, TILE, TILE, headings) the table without its repeats."""
        return self.units[:, :TILE, :TILE, :-1]

    @cached_property
    def compiled(self) -> "CompiledTable":
        grid = self.grid
        return grid.tile_at, self.units, *grid.origin, grid.cell_m, self.ahead_m, *self.slope

    def value(self, x: float, y: float, yaw: float, speed: float = 0.0) -> float:
        return value_at(self.compiled, x, y, yaw, speed)

    def values(self, poses: Floats, speed: Floats | float = 0.0) -> Floats:
        """The value at each of (..., 3) rear-axle poses."""
        flat = np.ascontiguousarray(poses, np.float64).reshape(-1, 3)
        speeds = np.broadcast_to(np.float64(speed), poses.shape[:-1]).flatten()
        return _values_at(self.compiled, flat, speeds).reshape(poses.shape[:-1])

    def safe_speeds(self, poses: Floats, margin_m: float, top_m_s: float) -> Floats:
        """The highest safe speed at each of (..., 3) rear-axle poses, or 0 where none is safe."""
        flat = np.ascontiguousarray(poses, np.float64).reshape(-1, 3)
        return _safe_speeds(self.compiled, flat, margin_m, float(top_m_s)).reshape(poses.shape[:-1])


CompiledTable = tuple[Ints, Ints, float, float, float, float, float, float]


def share_edges(grid: Grid, units: Ints, changed: Ints | None = None) -> None:
    """Fill in the nodes and the heading that tiles repeat: all, or those of `changed` tiles."""
    units[0] = FLOOR_UNITS
    tiles = np.arange(1, len(units))
    if changed is not None:
        row, column = grid.places[changed].T
        tiles = np.unique([grid.tile_at[row - j, column - i] for j in (0, 1) for i in (0, 1)])
        tiles = tiles[tiles > 0]
    row, column = grid.places[tiles].T
    units[tiles, :TILE, TILE] = units[grid.tile_at[row, column + 1], :TILE, 0]
    units[tiles, TILE] = units[grid.tile_at[row + 1, column], 0]
    units[tiles, TILE, TILE] = units[grid.tile_at[row + 1, column + 1], 0, 0]
    units[tiles, :, :, -1] = units[tiles, :, :, 0]


@njit(cache=True, nogil=True, error_model="numpy")
def value_at(table: CompiledTable, x: float, y: float, yaw: float, speed: float) -> float:
    """Trilinear interpolation. Anything off the grid or not finite is unsafe."""
    tile_at, units, origin_x, origin_y, cell_m, ahead_m, slope, slowest = table
    headings, (rows, columns) = units.shape[3] - 1, tile_at.shape
    across = (x + ahead_m * math.cos(yaw) - origin_x) / cell_m
    up = (y + ahead_m * math.sin(yaw) - origin_y) / cell_m
    if not (0 <= across < columns * TILE and 0 <= up < rows * TILE):
        return FLOOR_M
    turned = (yaw / math.tau - np.floor(yaw / math.tau)) * headings
    i, j, k = int(across), int(up), min(int(turned), headings - 1)
    tile, total = tile_at[j // TILE, i // TILE], 0.0
    for row, weight_y in ((j % TILE, j + 1 - up), (j % TILE + 1, up - j)):
        for column, weight_x in ((i % TILE, i + 1 - across), (i % TILE + 1, across - i)):
            low, high = float(units[tile, row, column, k]), float(units[tile, row, column, k + 1])
            total += weight_x * weight_y * (low + (turned - k) * (high - low))
    return total * UNIT_M - (slope * max(0.0, speed * speed - slowest) if slope else 0.0)


@njit(cache=True, nogil=True)
def _values_at(table: CompiledTable, poses: Floats, speeds: Floats) -> Floats:
    values = np.empty(len(poses))
    for n, pose in enumerate(poses):
        values[n] = value_at(table, pose[0], pose[1], pose[2], speeds[n])
    return values


@njit(cache=True, nogil=True)
def _safe_speeds(table: CompiledTable, poses: Floats, margin_m: float, top_m_s: float) -> Floats:
    speeds, slope, slowest = np.zeros(len(poses)), table[6], table[7]
    for n, pose in enumerate(poses):
        spare_m = value_at(table, pose[0], pose[1], pose[2], 0.0) - margin_m
        if spare_m > 0:
            speeds[n] = min(math.sqrt(slowest + spare_m / slope), top_m_s) if slope else top_m_s
    return speeds


@njit(cache=True, nogil=True)
def _round_down(values: Floats, units: Ints) -> None:
    for tile, j, i in np.ndindex(values.shape[:3]):
        source, target = values[tile, j, i], units[tile, j, i]
        for k in range(len(source)):
            # The hundredth of a unit keeps float32 from moving a value that is already round.
            target[k] = np.int16(np.floor(source[k] * np.float32(1 / UNIT_M) + np.float32(0.01)))

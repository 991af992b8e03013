"""Moving obstacles: solving only the part of a BRT that they affect, and patching a table."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np
import shapely
from scipy import ndimage

from dualguard.arrays import Bools, Floats, Ints
from dualguard.car.margin import MarginSlope
from dualguard.car.safe_set.solver import BAND_M, Game
from dualguard.car.safe_set.sweep import sweep, sweep_reach_m
from dualguard.car.safe_set.table import TILE, UNIT_M, Grid, ValueTable, share_edges
from dualguard.obstacle import Obstacle
from dualguard.wire.messages import TableUpdate
from tracks.brt.file import Brt, compress_tiles, expand_tiles
from tracks.brt.grid import add_obstacles, sample_clearance, sample_stations
from tracks.brt.lap import blocked_at
from tracks.brt.solve import LONGEST_RADII, cap_m, crawl
from tracks.brt.zone_map import sample_zones
from tracks.track import Track

FIRST_REACH_RADII = 4  # How far from an obstacle its effect is first assumed to end.
WHOLE_SHARE = 0.6  # Past this share of the tiles, a second try would cost more than all of them.
GUARD_RADII = 3  # Old values next to fresh ones disturb them, so this much more is thrown away.
RIM_TOLERANCE_M = 0.003  # The region is wide enough once the values at its edge change by no more,
RIM_SPEED_SHARE = 0.03  # and the squared safe speeds by this share of the top one.

LEAST_ROOM_M = 0.08  # The guard for objects takes no gap that spares less than this.
BLOCKED = "the lane is blocked."
NO_SAFE_LAP = (
    "no lap keeps the safety margin, so the safe set is left as it was. The car still keeps clear: "
    "it goes past if it finds room, and waits if not."
)

f32 = np.float32


class _Solved(NamedTuple):
    tiles: Ints
    units: Ints  # (tiles, TILE, TILE, headings)
    converged: bool = True


class Resolver:
    """Keeps a copy of the car's table, and turns each new set of obstacles into an update."""

    def __init__(self, brt: Brt) -> None:
        """`brt` must come from the fast solver. Its table is changed in place."""
        self.brt = brt
        self.identity = brt.identity()
        self._cap_m = cap_m(brt.car, brt.margin)
        self._bare_clearance, self._on_lane = sample_clearance(
            brt.track.with_obstacles(()), brt.car, brt.table.grid, brt.table.ahead_m, self._cap_m
        )
        self._stations = sample_stations(brt.track, brt.table.grid)
        self._zones = sample_zones(brt.track, brt.table.grid)
        # The values at the slowest speed, which a table with speed in it no longer shows.
        self._crawl = self._proposed = self._solve_crawl() if any(brt.table.slope) else brt.table
        self._proposed_for = set(brt.track.obstacles)

    def update_for(self, obstacles: Sequence[Obstacle]) -> TableUpdate:
        """The update from the present table. `accept` it once the car has taken it."""
        brt, obstacles = self.brt, tuple(obstacles)
        track = brt.track.with_obstacles(obstacles)
        changed = set(obstacles) ^ set(brt.track.obstacles)
        solved, crawl_reach_m = self._propose(track)
        margin_m = brt.margin.total_m
        if (
            not solved.converged
            or blocked_at(brt, self._proposed, self._stations, margin_m) is not None
        ):
            names = ", ".join(sorted({o.name for o in changed & set(obstacles)}))
            news = (
                NO_SAFE_LAP
                if _has_way_round(track, brt.car.body.width_m + LEAST_ROOM_M)
                else BLOCKED
            )
            blocked = f"With {names or 'these obstacles'} there, {news}"
            return _signed(TableUpdate(obstacles, self.identity, (), b"", "", blocked))
        if any(brt.table.slope):
            near = _places_near(brt.table.grid, changed, crawl_reach_m)
            sweep_near = partial(self._sweep_near, track, near)
            solved = _widening(sweep_near, sweep_reach_m(brt.car, self._zones))[0]
        tiles, values = tuple(solved.tiles.tolist()), compress_tiles(solved.units)
        return _signed(TableUpdate(obstacles, self.identity, tiles, values, ""))

    def accept(self, update: TableUpdate) -> None:
        if not update.blocked:
            if self._proposed_for != set(update.obstacles):
                self._propose(self.brt.track.with_obstacles(update.obstacles))
            self._crawl = self._proposed
            patch_table(self.brt.table, update)
            self.brt = replace(self.brt, track=self.brt.track.with_obstacles(update.obstacles))
            self.identity = update.checksum

    def catch_up(self, obstacles: Sequence[Obstacle], identity: str) -> None:
        """Follow a car whose table, now named `identity`, was updated by another program."""
        if set(obstacles) != set(self.brt.track.obstacles):
            self.accept(self.update_for(obstacles))
        self.identity = identity

    def _solve_crawl(self) -> ValueTable:
        brt, grid = self.brt, self.brt.table.grid
        values, free = self._clearance(brt.track, grid)
        crawl(grid, brt.car, brt.margin, values, free, LONGEST_RADII * brt.car.turning_radius_m)
        return ValueTable.pack(grid, values, brt.table.ahead_m, MarginSlope())

    def _propose(self, track: Track) -> tuple[_Solved, float]:
        """Solve the crawl for these obstacles. Returns its new tiles, and how far they reach."""
        changed = set(track.obstacles) ^ set(self.brt.track.obstacles)
        reach_m = FIRST_REACH_RADII * self.brt.car.turning_radius_m
        solved, reach_m = _widening(partial(self._crawl_near, track, changed), reach_m)
        self._proposed, self._proposed_for = self._crawl.copy(), set(track.obstacles)
        self._proposed.own_units[solved.tiles] = solved.units
        share_edges(self._proposed.grid, self._proposed.units, solved.tiles)
        return solved, reach_m

    def _clearance(self, track: Track, grid: Grid) -> tuple[Floats, Bools]:
        """On some or all of the table's tiles."""
        tiles = self.brt.table.grid.tile_at[tuple(grid.places.T)]
        values, free = self._bare_clearance[tiles], self._on_lane[tiles]
        ahead_m = self.brt.table.ahead_m
        add_obstacles(track.obstacles, self.brt.car, grid, ahead_m, self._cap_m, values, free)
        return values, free

    def _crawl_near(self, track: Track, changed: set[Obstacle], reach_m: float) -> _Solved | None:
        """Solve the tiles within reach afresh, inside a ring of old values.

        None if the safe set changed as far out as the edge of what is kept.
        """
        brt, whole = self.brt, self.brt.table.grid
        margin_m, game = brt.margin.total_m, Game.of(brt.car, whole.cell_m, whole.headings)
        tile_m = TILE * whole.cell_m
        guard_tiles = math.ceil(GUARD_RADII * brt.car.turning_radius_m / tile_m)
        region = _places_near(whole, changed, reach_m + math.sqrt(2) * (guard_tiles + 1) * tile_m)
        exists = whole.tile_at > 0
        kept = exists & ~_grow(exists & ~region, guard_tiles)
        grid = _part(whole, _grow(region, 1 + int(game.stride_m / whole.cell_m) // TILE))
        places = tuple(grid.places.T)
        inside, old = (region & exists)[places], self._crawl.own_units[whole.tile_at[places]]

        values, free = self._clearance(track, grid)
        values[~inside] = old[~inside] * UNIT_M
        free[~inside] = False
        solution = crawl(
            grid, brt.car, brt.margin, values, free, LONGEST_RADII * brt.car.turning_radius_m
        )
        # Only values near the margin have settled, and only they decide what is safe.
        band = margin_m - BAND_M, margin_m + BAND_M
        solved = _differences(self._crawl, grid, values, kept, band, RIM_TOLERANCE_M)
        return solved and solved._replace(converged=solution.converged)

    def _sweep_near(self, track: Track, near: Bools, reach_m: float) -> _Solved | None:
        """Likewise for the speeds, along the lane from where the crawl has changed.

        A stop from a tile that is kept must end within those swept.
        """
        brt, table = self.brt, self.brt.table
        exists = table.grid.tile_at > 0
        kept = _along_lane(table.grid, near & exists, reach_m)
        swept = _along_lane(table.grid, kept, sweep_reach_m(brt.car, self._zones))
        if swept.sum() > WHOLE_SHARE * exists.sum():
            kept = swept = exists
        grid = _part(table.grid, swept)
        tiles = table.grid.tile_at[tuple(grid.places.T)]
        values, zones = self._proposed.own_units[tiles] * f32(UNIT_M), self._zones.on_tiles(tiles)
        clearance, margin_m = self._clearance(track, grid)[0], brt.margin.total_m
        sweep(grid, brt.car, table.ahead_m, margin_m, table.slope, clearance, values, zones)
        top_m = table.slope.at_square(brt.car.limits.speed_max_m_s**2)
        band = margin_m, margin_m + top_m
        return _differences(table, grid, values, kept, band, RIM_SPEED_SHARE * top_m)


def _has_way_round(track: Track, width_m: float) -> bool:
    """Whether gaps of this width make a ring round the infield, however tight its turns."""
    discs = [shapely.Point(o.x, o.y).buffer(o.radius_m + width_m / 2) for o in track.obstacles]
    free = track.lane.buffer(-width_m / 2).difference(shapely.union_all(discs))
    infield = shapely.Polygon(track.centreline).difference(track.lane)
    rings = shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(free)))
    return bool(shapely.contains(rings, infield).any())


def _widening(solve: Callable[[float], _Solved | None], reach_m: float) -> tuple[_Solved, float]:
    while (solved := solve(reach_m)) is None:
        reach_m *= 2
    return solved, reach_m


def _part(whole: Grid, wanted: Bools) -> Grid:
    return Grid.of_tiles(whole.origin, whole.cell_m, whole.headings, wanted & (whole.tile_at > 0))


def _differences(
    table: ValueTable,
    grid: Grid,
    values: Floats,
    kept: Bools,
    band: tuple[float, float],
    most_m: float,
) -> _Solved | None:
    """The tiles of `kept` that have changed, or None if those at its edge have, within `band`."""
    places, exists = tuple(grid.places.T), table.grid.tile_at > 0
    tiles = table.grid.tile_at[places]
    new = ValueTable.pack(grid, values, table.ahead_m, table.slope).own_units
    old, rim = table.own_units[tiles], (kept & _grow(exists & ~kept, 1))[places]
    change = np.abs(np.clip(new[rim] * UNIT_M, *band) - np.clip(old[rim] * UNIT_M, *band))
    if change.max(initial=0) > most_m:
        return None
    sent = kept[places] & (new != old).any(axis=(1, 2, 3))
    return _Solved(tiles[sent], new[sent])


def _along_lane(grid: Grid, places: Bools, reach_m: float) -> Bools:
    """These places, and those that a chain of tiles no longer than this leads to."""
    steps = math.ceil(reach_m / (TILE * grid.cell_m))
    return ndimage.binary_dilation(places, np.ones((3, 3)), steps, mask=grid.tile_at > 0)


def patch_table(table: ValueTable, update: TableUpdate) -> None:
    """Change `table` in place, so that compiled code that reads it needs no new arguments."""
    tiles = np.array(update.tiles, np.intp)
    table.own_units[tiles] = expand_tiles(update.values, table.grid.headings)
    share_edges(table.grid, table.units, tiles)


def checksum_of(update: TableUpdate) -> str:
    unsigned = msgspec.structs.replace(update, checksum="")
    return hashlib.sha256(msgspec.msgpack.encode(unsigned)).hexdigest()[:16]


def _signed(update: TableUpdate) -> TableUpdate:
    return msgspec.structs.replace(update, checksum=checksum_of(update))


def _places_near(grid: Grid, obstacles: set[Obstacle], reach_m: float) -> Bools:
    rows, columns = np.indices(grid.tile_at.shape)
    x = grid.origin[0] + (columns + 0.5) * TILE * grid.cell_m
    y = grid.origin[1] + (rows + 0.5) * TILE * grid.cell_m
    near = np.zeros(grid.tile_at.shape, np.bool_)
    for obstacle in obstacles:
        near |= np.hypot(x - obstacle.x, y - obstacle.y) < reach_m + obstacle.radius_m
    return near


def _grow(places: Bools, tiles: int) -> Bools:
    return ndimage.maximum_filter(places, 2 * tiles + 1)

"""Whether the safe set holds a whole lap. Safe is not enough: a car can circle safely for ever."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.safe_set.solver import Game
from dualguard.car.safe_set.table import TILE, CompiledTable, ValueTable, value_at

BACKTRACK_M = 4.0  # No way through a corner is sought from further back than this.
ROOM_WEIGHT = 3.0  # Metres of progress that a metre of value is worth, in the order of search.


class Farthest(NamedTuple):
    progress_m: float
    station_m: float


def drive_farthest(
    table: ValueTable,
    game: Game,
    margin_m: float,
    stations: Floats,
    lap_m: float,
    start: tuple[float, float, float],
) -> Farthest:
    """Search the safe set from `start`, up to a lap. `stations` is (tiles, TILE, TILE)."""
    turn_rad = game.turn * math.tau / table.grid.headings
    found = _search(table.compiled, game.ahead_m, turn_rad, margin_m, stations, lap_m, start)
    return Farthest(*found)


@njit(cache=True, nogil=True)
def _search(
    table: CompiledTable,
    half_stride_m: float,
    turn_rad: float,
    margin_m: float,
    stations: Floats,
    lap_m: float,
    start: tuple[float, float, float],
) -> tuple[float, float]:
    tile_at, units, origin_x, origin_y, cell_m = table[:5]
    headings = units.shape[3] - 1
    seen = np.zeros((len(units), TILE, TILE, headings), np.uint8)  # A bit for each half lap.
    frontier = [(0.0, 0.0, math.nan, start[0], start[1], start[2])]
    best_m, best_station_m = 0.0, math.nan
    while frontier and best_m < lap_m:
        _, progress_m, station_m, from_x, from_y, from_yaw = heapq.heappop(frontier)
        if progress_m < best_m - BACKTRACK_M:
            break
        for side in (0, -1, 1):
            yaw = from_yaw + side * turn_rad
            x = from_x + half_stride_m * (math.cos(from_yaw) + math.cos(yaw))
            y = from_y + half_stride_m * (math.sin(from_yaw) + math.sin(yaw))
            value = value_at(table, x, y, yaw, 0.0)
            if value <= margin_m:
                continue
            i, j = int((x - origin_x) / cell_m), int((y - origin_y) / cell_m)
            node = tile_at[j // TILE, i // TILE], j % TILE, i % TILE
            cell = (*node, round(yaw / math.tau * headings) % headings)
            half_lap = 1 if progress_m < lap_m / 2 else 2
            if seen[cell] & half_lap:
                continue
            seen[cell] |= half_lap
            here_m = float(stations[node])
            gained_m = (here_m - station_m + lap_m / 2) % lap_m - lap_m / 2
            reached_m = progress_m + (0.0 if math.isnan(station_m) else gained_m)
            if reached_m >= best_m:
                best_m, best_station_m = reached_m, here_m
            order = -reached_m - ROOM_WEIGHT * value
            heapq.heappush(frontier, (order, reached_m, here_m, x, y, yaw))
    return best_m, best_station_m

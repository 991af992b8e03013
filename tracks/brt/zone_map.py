"""Sampling a track's zones on a BRT's grid, and refusing those that the car cannot obey."""

import math
from functools import lru_cache

import numpy as np
import shapely
from scipy.ndimage import maximum_filter1d
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from dualguard.arrays import Bools, Floats
from dualguard.car.limits import max_curvature
from dualguard.car.models import model_of
from dualguard.car.record import Car
from dualguard.car.safe_set.table import TILE, Grid
from dualguard.car.safe_set.zone_map import FAR_M, NO_ZONES, ZoneMap
from dualguard.errors import InputError
from tracks.brt.grid import nodes_inside
from tracks.track import Track
from tracks.zones import point_indices, zone_profile

_STEPS = (1, 0), (1, 1), (0, 1), (-1, 1)  # From a node to its neighbours, east and north.
_STRAIGHTENED = math.cos(math.pi / 8)  # A straight way is at least this share of one by such steps.


def check_zones(track: Track, car: Car) -> None:
    limits, slowest_m_s = model_of(car).limits, car.limits.speed_min_m_s
    # The crawl is solved once, for every floor, so each must bear its tightest turn.
    least_grip = max_curvature(limits, float(slowest_m_s)) * slowest_m_s**2 / limits.cornering_m_s2
    for zone in track.zones:
        if zone.speed_max_m_s and zone.speed_max_m_s < slowest_m_s:
            raise InputError(
                f"{zone.title} allows {zone.speed_max_m_s:g} m/s, and the car '{car.name}' drives "
                f"no slower than {slowest_m_s:g} m/s. Raise the zone's speed_max_m_s, or lower the "
                "car's limits.speed_min_m_s."
            )
        if zone.grip < 1 and not car.grip:
            raise InputError(
                f"{zone.title} has a share of the grip, but the file of the car '{car.name}' has "
                "no [grip]. Give the zone a speed_max_m_s instead, or use a car file with [grip]."
            )
        if zone.grip < min(least_grip, 1.0):
            raise InputError(
                f"{zone.title} has {zone.grip:g} of the grip, and the car '{car.name}' needs "
                f"{math.ceil(100 * least_grip) / 100:g} for its tightest turn at its slowest "
                "speed. Lower the car's limits.speed_min_m_s."
            )


@lru_cache(1)  # The parts of a loop all need it, and a campaign builds a loop for each of its runs.
def sample_zones(track: Track, grid: Grid) -> ZoneMap:
    grips = sorted({zone.grip for zone in track.zones} - {1.0}, reverse=True)
    speeds = sorted({zone.speed_max_m_s or 0.0 for zone in track.zones} - {0.0}, reverse=True)
    if not (grips or speeds):
        return NO_ZONES
    profile, on_lane = zone_profile(track), nodes_inside(track.lane, grid)
    on_lane[0] = False
    points, steps = point_indices(track, grid.nodes()[on_lane]), _steps(track, grid, on_lane)
    # Wider by a cell, since a zone's edge, or all of a short one, may lie between the nodes.
    widening = 1 + 2 * math.ceil(grid.cell_m * len(track.centreline) / track.length_m)

    def distances_m(along_lap: Floats, values: list[float]) -> Floats:
        found = np.full((len(values), *on_lane.shape), FAR_M, np.float32)
        for field, value in zip(found, values, strict=True):
            inside = maximum_filter1d(along_lap <= value, widening, mode="wrap")[points]
            way_m = dijkstra(steps, False, np.flatnonzero(inside), min_only=True)
            field[on_lane] = np.minimum(_STRAIGHTENED * way_m, FAR_M)
        return found

    to_grips_m = distances_m(profile.grip, grips)
    to_speeds_m = distances_m(profile.speed_max_m_s, speeds)
    return ZoneMap(tuple(map(float, grips)), to_grips_m, tuple(map(float, speeds)), to_speeds_m)


def _steps(track: Track, grid: Grid, on_lane: Bools) -> csr_matrix:
    """The metres between neighbouring nodes of the lane, unless a thin wall parts them."""
    numbers = np.full(on_lane.shape, -1)
    numbers[on_lane] = np.arange(count := on_lane.sum())
    tiles, rows, columns = np.nonzero(on_lane)
    rows, columns = rows + TILE * grid.places[tiles, 0], columns + TILE * grid.places[tiles, 1]
    places, edges = grid.nodes()[on_lane], []
    for east, north in _STEPS:
        row, column = rows + north, columns + east
        others = numbers[grid.tile_at[row // TILE, column // TILE], row % TILE, column % TILE]
        joined, step_m = others >= 0, grid.cell_m * np.array([east, north])
        for share in 1 / 3, 2 / 3:
            joined &= shapely.contains_xy(track.lane, places + share * step_m)
        lengths_m = np.full(joined.sum(), np.hypot(*step_m))
        edges.append((lengths_m, np.flatnonzero(joined), others[joined]))
    lengths_m, tails, heads = map(np.concatenate, zip(*edges, strict=True))
    return csr_matrix((lengths_m, (tails, heads)), (count, count))

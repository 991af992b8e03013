"""Laying tiles over a lane, if they fit in memory, and sampling the track on them."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import shapely

from dualguard.arrays import Bools, Floats
from dualguard.car.models import model_of
from dualguard.car.record import Car
from dualguard.car.safe_set import hj
from dualguard.car.safe_set.clearance import WALL_SPACING_M, body_clearance
from dualguard.car.safe_set.table import TILE, Grid
from dualguard.errors import InputError
from dualguard.obstacle import Obstacle
from tracks.track import Track

MOST_BYTES = 24e9  # At least 16 for each cell, and the kernels index the cells with 32 bits.
LARGE_LANE_M2 = 200.0
RACING_LANE_M2 = 120.0


def default_cell_m(track: Track, car: Car) -> float:
    cell_m = 0.05 if track.lane.area > LARGE_LANE_M2 else 0.04
    if track.lane.area > RACING_LANE_M2:
        cell_m = max(cell_m, model_of(car).circuit_cell_m)
    return min(cell_m, round(car.body.width_m / 3.5, 3))


def check_fits(track: Track, car: Car, cell_m: float, headings: int, solver: str) -> None:
    """Refuse, before anything is allocated, a grid that memory cannot hold."""
    free = _free_bytes()
    room = min(0.8 * free, MOST_BYTES)
    needed = _needed_bytes(track, car, cell_m, headings, solver)
    if needed <= room:
        return
    fitting_mm = math.ceil(cell_m * 1000)
    while (
        fitting_mm < 1000 and _needed_bytes(track, car, fitting_mm / 1000, headings, solver) > room
    ):
        fitting_mm += 1
    raise InputError(
        f"Cells of {cell_m:g} m with {headings} headings need about {needed / 1e9:,.1f} GB, and "
        f"there is room for {room / 1e9:.1f} GB. Use --cell {fitting_mm / 1000:g} or more."
    )


def _needed_bytes(track: Track, car: Car, cell_m: float, headings: int, solver: str) -> float:
    west, south, east, north = track.lane.bounds
    box_nodes = (east - west) * (north - south) / cell_m**2
    tiled_m2 = track.lane.area + track.lane.length * TILE * cell_m * 0.7
    each = model_of(car).bytes_per_cell
    needed = tiled_m2 / cell_m**2 * headings * each + box_nodes / TILE**2 * 40
    return needed + (box_nodes * headings * hj.BYTES_PER_CELL if solver == "hj" else 0)


def _free_bytes() -> int:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError, ValueError, IndexError):
        available_kb = Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]
        limits.append(int(available_kb) * 1024)
    with suppress(OSError, ValueError):  # A container's limit, or "max".
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def lay_tiles(track: Track, cell_m: float, headings: int) -> Grid:
    """Tiles cover the lane under obstacles too, so that taking one away gives the space back."""
    tile_m = TILE * cell_m
    corners = np.reshape(track.lane.bounds, (2, 2)) / tile_m
    low, high = np.floor(corners[0]) - 1, np.floor(corners[1]) + 2
    origin = float(low[0] * tile_m), float(low[1] * tile_m)
    middle = (TILE - 1) / 2 / TILE
    x, y = np.meshgrid(
        *[(np.arange(*span) + middle) * tile_m for span in zip(low, high, strict=True)]
    )
    near = track.lane.buffer(tile_m * math.sqrt(0.5))
    shapely.prepare(near)
    wanted = np.pad(shapely.contains_xy(near, x, y)[1:-1, 1:-1], 1)
    generous = Grid.of_tiles(origin, cell_m, headings, wanted)
    used = np.asarray(nodes_inside(track.lane, generous).any(axis=(1, 2)))
    return Grid.of_tiles(origin, cell_m, headings, used[generous.tile_at])


def sample_clearance(
    track: Track, car: Car, grid: Grid, ahead_m: float, cap_m: float
) -> tuple[Floats, Bools]:
    """The body's clearance at every node and heading, and which nodes are in free space."""
    free = nodes_inside(track.lane, grid)
    walls = shapely.get_coordinates(shapely.segmentize(track.lane.boundary, WALL_SPACING_M))
    clearance = body_clearance(grid, free, walls, car.body, ahead_m, cap_m)
    add_obstacles(track.obstacles, car, grid, ahead_m, cap_m, clearance, free)
    return clearance, free


def add_obstacles(
    obstacles: Sequence[Obstacle],
    car: Car,
    grid: Grid,
    ahead_m: float,
    cap_m: float,
    clearance: Floats,
    free: Bools,
) -> None:
    """Lower `clearance` and `free`, in place, to allow for these as well."""
    if not obstacles:
        return
    nodes, rims, near = grid.nodes(), [], np.zeros_like(free)
    for disc in obstacles:
        gap_m = np.hypot(nodes[..., 0] - disc.x, nodes[..., 1] - disc.y) - disc.radius_m
        free &= gap_m > 0
        near |= gap_m < cap_m + car.body.reach_m + ahead_m
        angles = np.linspace(0, math.tau, 8 + int(math.tau * disc.radius_m / WALL_SPACING_M))
        rims.append(
            disc.radius_m * np.column_stack([np.cos(angles), np.sin(angles)]) + (disc.x, disc.y)
        )
    from_them = body_clearance(grid, free & near, np.vstack(rims), car.body, ahead_m, cap_m)
    clearance[near] = np.minimum(clearance[near], from_them[near])


def sample_stations(track: Track, grid: Grid) -> Floats:
    """(tiles, TILE, TILE) how far along the lap each node is."""
    nodes = grid.nodes()
    return track.locate(nodes.reshape(-1, 2)).station_m.reshape(nodes.shape[:-1])


def nodes_inside(lane: shapely.Polygon, grid: Grid) -> Bools:
    nodes = grid.nodes()
    shapely.prepare(lane)
    return shapely.contains_xy(lane, nodes[..., 0], nodes[..., 1])

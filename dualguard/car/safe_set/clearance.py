"""The failure function on the grid: how far the car's body is from the nearest wall."""

import math

import numpy as np
from scipy.spatial import cKDTree

from dualguard.arrays import Bools, Floats
from dualguard.cache.kernels import njit
from dualguard.car.record import Body
from dualguard.car.safe_set.table import FLOOR_M, TILE, Grid

WALL_SPACING_M = 0.01  # At 4 cm from the body, gaps this wide overstate clearance by 0.3 mm.

f32 = np.float32


def body_clearance(
    grid: Grid, on_lane: Bools, walls: Floats, body: Body, ahead_m: float, cap_m: float
) -> Floats:
    """(tiles, TILE, TILE, headings) the body's clearance, between FLOOR_M and `cap_m`.

    `walls` (n, 2) are points along every boundary, `on_lane` (tiles, TILE, TILE) marks the nodes
    inside it, and a node stands `ahead_m` ahead of the rear axle.
    """
    nodes = grid.nodes()
    yaws = np.arange(grid.headings) * (math.tau / grid.headings)
    cos, sin = np.cos(yaws).astype(f32), np.sin(yaws).astype(f32)
    middle_m = body.front_m - body.length_m / 2 - ahead_m
    box = f32(middle_m), f32(body.length_m / 2), f32(body.width_m / 2)
    reach_m = math.hypot(abs(middle_m) + box[1], box[2])

    clearance = np.full((*on_lane.shape, grid.headings), FLOOR_M, f32)
    tree = cKDTree(walls)
    search_m = cap_m + reach_m + grid.cell_m * TILE / math.sqrt(2)
    for tile in np.flatnonzero(on_lane.any(axis=(1, 2))):
        centre = (nodes[tile, 0, 0] + nodes[tile, -1, -1]) / 2
        near = (walls[tree.query_ball_point(centre, search_m)] - centre).astype(f32)
        offsets = (nodes[tile] - centre).astype(f32)
        _tile_clearance(
            offsets, on_lane[tile], near, cos, sin, box, reach_m, cap_m, clearance[tile]
        )
    return clearance


@njit(cache=True, nogil=True, fastmath=True)
def _tile_clearance(
    nodes: Floats,
    on_lane: Bools,
    walls: Floats,
    cos: Floats,
    sin: Floats,
    box: tuple[f32, f32, f32],
    reach_m: float,
    cap_m: float,
    clearance: Floats,
) -> None:
    """Must equal the least signed distance from a wall point to the body's rectangle."""
    middle, half_length, half_width = box
    signed_square = np.empty(len(cos), f32)
    range_square = np.empty(len(walls), f32)
    for j, i in np.ndindex(on_lane.shape):
        if not on_lane[j, i]:
            continue
        x, y = nodes[j, i]
        nearest_square = f32(cap_m * cap_m)
        for n in range(len(walls)):
            range_square[n] = (walls[n, 0] - x) ** 2 + (walls[n, 1] - y) ** 2
            nearest_square = min(nearest_square, range_square[n])
        # The body covers the node, so points beyond this cannot be the nearest at any heading.
        relevant_square = f32((math.sqrt(nearest_square) + reach_m) ** 2)
        signed_square[:] = cap_m * cap_m
        for n in range(len(walls)):
            if range_square[n] > relevant_square:
                continue
            east, north = walls[n, 0] - x, walls[n, 1] - y
            for k in range(len(cos)):
                along = abs(east * cos[k] + north * sin[k] - middle) - half_length
                aside = abs(north * cos[k] - east * sin[k]) - half_width
                depth = min(max(along, aside), f32(0))
                along, aside = max(along, f32(0)), max(aside, f32(0))
                square = along * along + aside * aside - depth * depth
                signed_square[k] = min(signed_square[k], square)
        for k in range(len(cos)):
            distance = math.copysign(math.sqrt(abs(signed_square[k])), signed_square[k])
            clearance[j, i, k] = max(distance, FLOOR_M)

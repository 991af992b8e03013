"""A track's lane as the object guard and the lidar need it."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from dualguard.arrays import Floats
from dualguard.car.lane import Lane
from dualguard.car.record import Body
from dualguard.car.safe_set.table import SIDE, Grid
from tracks.clearance import Walls
from tracks.track import Track

SMOOTHING_M = 0.25  # A surveyed or traced centreline has kinks, which no car follows.
POINT = Body(2e-6, 2e-6, 1e-6)


def sample_lane(
    track: Track, grid: Grid, stations: Floats, guide: Floats | None, with_room: bool
) -> Lane:
    """`stations` are those of the grid's nodes, and `guide` any racing line (n, 2)."""
    step_m = track.length_m / len(track.centreline)
    points = gaussian_filter1d(track.centreline, SMOOTHING_M / step_m, axis=0, mode="wrap") @ (
        1,
        1j,
    )
    ahead = np.roll(points, -1) - np.roll(points, 1)
    ahead /= np.maximum(abs(ahead), 1e-12)
    curvature = np.angle(np.roll(ahead, -1) * np.roll(ahead, 1).conj()) / (2 * step_m)
    outer_m, inner_m = track.edge_distances_m()
    sides = (inner_m, outer_m) if track.direction == "ccw" else (outer_m, inner_m)
    guide_m = np.zeros(len(points))
    if guide is not None:
        where = track.locate(guide)
        guide_m = np.interp(step_m * np.arange(len(points)), *where[:2], period=track.length_m)
    line = np.column_stack(
        [points.real, points.imag, ahead.real, ahead.imag, curvature, *sides, guide_m]
    )
    room = _room(track, grid) if with_room else np.zeros((0, SIDE, SIDE), np.float32)
    origin_x, origin_y = map(float, grid.origin)
    return Lane(
        line, track.length_m, grid.tile_at, origin_x, origin_y, float(grid.cell_m), stations, room
    )


def _room(track: Track, grid: Grid) -> Floats:
    nodes = grid.nodes(SIDE)
    poses = np.concatenate([nodes, np.zeros_like(nodes[..., :1])], axis=-1)
    room = Walls(track).clearance(POINT, poses).reshape(nodes.shape[:-1]).astype(np.float32)
    room[0] = -1.0
    return room

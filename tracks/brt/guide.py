"""What the planner steers by: the centreline or a racing line, sampled on the BRT's grid."""

import numpy as np
from scipy.spatial import cKDTree

from dualguard.arrays import Floats, Ints
from dualguard.car.planner.problem import pack_guide
from dualguard.car.safe_set.table import TILE, Grid
from tracks import loops
from tracks.track import Track

NEIGHBOURS = 60  # Points of a racing line among which a node looks for its own stretch.


def sample_guide(track: Track, grid: Grid, line: Floats | None = None) -> tuple[Floats, Ints]:
    """For each node (tiles, TILE, TILE): its station along the lap, and the planner's guide."""
    nodes = grid.nodes()
    points = nodes.reshape(-1, 2)
    station_m, offset_m, heading_rad = track.locate(points)
    if line is not None:
        offset_m, heading_rad = _against_line(track, line, points, station_m)
    guide = pack_guide(offset_m, heading_rad).reshape(nodes.shape[:-1])
    guide[0] = pack_guide(np.array(np.abs(offset_m[TILE * TILE :]).max()), np.array(0.0)) & ~0xFFFF
    return station_m.reshape(guide.shape).astype(np.float32), guide


def _against_line(
    track: Track, line: Floats, points: Floats, station_m: Floats
) -> tuple[Floats, Floats]:
    """The nearest point of the line may lie beyond a wall, on another stretch of the lap."""
    gaps_m, near = cKDTree(line).query(points, min(NEIGHBOURS, len(line)))
    apart_m = track.locate(line).station_m[near] - station_m[:, None]
    apart_m = np.abs((apart_m + track.length_m / 2) % track.length_m - track.length_m / 2)
    nearest = near[np.arange(len(near)), (gaps_m + 0.2 * apart_m).argmin(axis=1)]
    heading_rad, (east, north) = loops.headings_rad(line)[nearest], (points - line[nearest]).T
    return north * np.cos(heading_rad) - east * np.sin(heading_rad), heading_rad

"""Whether a BRT's safe set holds a whole lap, and where it is tightest."""

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.safe_set.search import drive_farthest
from dualguard.car.safe_set.solver import Game
from dualguard.car.safe_set.table import ValueTable
from tracks import loops
from tracks.brt.file import Brt
from tracks.track import Track

SQUEEZE_M = 0.005


def blocked_at(brt: Brt, table: ValueTable, stations: Floats, margin_m: float) -> float | None:
    """The station beyond which `table` lets the car go no further, or None if it can lap."""
    track, grid = brt.track, table.grid
    poses = centreline_poses(track)
    roomiest = int(np.argmax(table.values(poses)))
    x, y, yaw = map(float, poses[roomiest])
    game = Game.of(brt.car, grid.cell_m, grid.headings)
    found = drive_farthest(table, game, margin_m, stations, track.length_m, (x, y, yaw))
    if found.progress_m >= track.length_m:
        return None
    return float(np.nan_to_num(found.station_m, nan=roomiest / len(poses) * track.length_m))


def tightest_station_m(brt: Brt, stations: Floats) -> float:
    """Raise the margin until the lap closes somewhere. The cause lies a little past that place."""
    margin_m = brt.margin.total_m
    while (station_m := blocked_at(brt, brt.table, stations, margin_m)) is None:
        margin_m += SQUEEZE_M
    ahead_m = brt.horizon_m + brt.car.body.front_m / 2
    return (station_m + ahead_m) % brt.track.length_m


def centreline_poses(track: Track) -> Floats:
    return np.column_stack([track.centreline, loops.turns_rad(track.centreline)[0]])

"""The lane for compiled code: how far a point is from the walls, and its Frenet coordinates.

Those are its station along the lap, and its offset to the left of the centreline.
"""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats, Ints
from dualguard.cache.kernels import njit
from dualguard.car.safe_set.table import TILE

X, Y, COS, SIN, CURVATURE, LEFT, RIGHT, GUIDE = range(8)  # The columns of `Lane.line`.
LEAST_STRETCH = 0.3  # Stations crowd together toward a bend's middle. This keeps them apart.
FULL_GRIP = np.ones(1)  # As shares of the grip at evenly spaced stations, on a track with no zones.


class Lane(NamedTuple):
    # (n, 8) the smoothed centreline, evenly spaced, with the distance to each wall, and the offset
    # of the line that the planner follows.
    line: Floats
    lap_m: float
    tile_at: Ints  # The rest is on the BRT's grid.
    origin_x: float
    origin_y: float
    cell_m: float
    stations: Floats  # (tiles, TILE, TILE)
    room: Floats  # (tiles, SIDE, SIDE) the signed distance to the walls. Only a lidar needs it.


@njit(cache=True, nogil=True)
def room_at(lane: Lane, x: float, y: float) -> float:
    """Negative off the lane."""
    across, up = (x - lane.origin_x) / lane.cell_m, (y - lane.origin_y) / lane.cell_m
    if not (0 <= across < lane.tile_at.shape[1] * TILE and 0 <= up < lane.tile_at.shape[0] * TILE):
        return -1.0
    tile, room = lane.tile_at[int(up) // TILE, int(across) // TILE], lane.room
    i, j, east, north = int(across) % TILE, int(up) % TILE, across % 1, up % 1
    low = room[tile, j, i] + east * (room[tile, j, i + 1] - room[tile, j, i])
    high = room[tile, j + 1, i] + east * (room[tile, j + 1, i + 1] - room[tile, j + 1, i])
    return low + north * (high - low)


@njit(cache=True, nogil=True)
def point_near(lane: Lane, x: float, y: float) -> int:
    """A point of the line on the same stretch of the lap, or -1 far off the lane."""
    across, up = (x - lane.origin_x) / lane.cell_m, (y - lane.origin_y) / lane.cell_m
    if not (0 <= across < lane.tile_at.shape[1] * TILE and 0 <= up < lane.tile_at.shape[0] * TILE):
        return -1
    tile = lane.tile_at[int(up) // TILE, int(across) // TILE]
    station_m = lane.stations[tile, int(up) % TILE, int(across) % TILE]
    return point_at(lane.line, lane.lap_m, station_m) if tile else -1


@njit(cache=True, nogil=True)
def point_at(line: Floats, lap_m: float, station_m: float) -> int:
    return math.floor(station_m / lap_m * len(line) + 0.5) % len(line)


@njit(cache=True, nogil=True)
def least_grip(grips: Floats, lap_m: float, station_m: float, onward_m: float) -> float:
    """Of shares at evenly spaced stations, from this one and so far on, or back if negative."""
    first, least = point_at(grips, lap_m, station_m), 1.0
    for step in range(min(math.ceil(abs(onward_m) / lap_m * len(grips)) + 1, len(grips))):
        least = min(least, grips[(first + (step if onward_m > 0 else -step)) % len(grips)])
    return least


@njit(cache=True, nogil=True)
def frenet(line: Floats, lap_m: float, point: int, x: float, y: float) -> tuple[float, float, int]:
    """The station, the offset and the nearest point of the line, searching from `point`."""
    count, along_m, offset_m = len(line), 0.0, 0.0
    step_m = lap_m / count
    for _ in range(8):
        east, north = x - line[point, X], y - line[point, Y]
        offset_m = north * line[point, COS] - east * line[point, SIN]
        along_m = east * line[point, COS] + north * line[point, SIN]
        along_m /= max(stretch(line, point, offset_m), 0.6)
        if not abs(along_m) > step_m:
            break
        point, along_m = (point + round(along_m / step_m)) % count, 0.0
    return (point * step_m + along_m) % lap_m, offset_m, point


@njit(cache=True, nogil=True)
def place(
    line: Floats, lap_m: float, station_m: float, offset_m: float
) -> tuple[float, float, float]:
    """The x and y of Frenet coordinates, and the lane's direction there."""
    point = point_at(line, lap_m, station_m)
    cos, sin = line[point, COS], line[point, SIN]
    along_m = ahead_of(station_m, point * lap_m / len(line), lap_m)
    x, y = line[point, X] + along_m * cos, line[point, Y] + along_m * sin
    return x - offset_m * sin, y + offset_m * cos, math.atan2(sin, cos)


@njit(cache=True, nogil=True)
def stretch(line: Floats, point: int, offset_m: float) -> float:
    """The metres of floor in one metre of station, at this offset."""
    return max(1 - line[point, CURVATURE] * offset_m, LEAST_STRETCH)


@njit(cache=True, nogil=True)
def ahead_of(station_m: float, other_m: float, lap_m: float) -> float:
    """By how much the first is ahead, the shorter way round."""
    return (station_m - other_m + lap_m / 2) % lap_m - lap_m / 2

"""Objects as rectangles on the floor, for whoever watches."""

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car import lane as lanes
from dualguard.car.lane import Lane, place, point_at, stretch
from dualguard.car.objects import scene
from dualguard.car.objects.gaps import BACK, FRONT, LEFT, RIGHT

STANDING, WALL, CAR = range(3)  # In the order of `ObjectKind`.
AGAINST_M = 0.22  # Returns nearer to a wall than about this are taken for the wall's own.


@njit(cache=True, nogil=True)
def outlines(lane: Lane, standing: Floats, cars: Floats, size_m: tuple[float, float]) -> Floats:
    """Cars first. Each row has the fields of `Object`."""
    rows, line, lap_m = np.empty((len(cars) + len(standing), 7)), lane.line, lane.lap_m
    for n, car in enumerate(cars):
        x, y, yaw = place(line, lap_m, car[scene.STATION], car[scene.OFFSET])
        rows[n] = float(CAR), x, y, yaw, size_m[0], size_m[1], car[scene.SPEED]
    for n, block in enumerate(standing):
        station_m, offset_m = (block[BACK] + block[FRONT]) / 2, (block[RIGHT] + block[LEFT]) / 2
        x, y, yaw = place(line, lap_m, station_m, offset_m)
        point = point_at(line, lap_m, station_m)
        room_m = min(line[point, lanes.LEFT] - block[LEFT], line[point, lanes.RIGHT] + block[RIGHT])
        length_m = (block[FRONT] - block[BACK]) * stretch(line, point, offset_m)
        kind = float(WALL if room_m < AGAINST_M else STANDING)
        rows[len(cars) + n] = kind, x, y, yaw, length_m, block[LEFT] - block[RIGHT], 0.0
    return rows

"""Virtual walls inside the free floor, with run-off round them, and their safe set."""

import math

import numpy as np

from calibration.routine.area import Area, turning_room_m
from dualguard.car.models import model_of
from dualguard.car.record import Car
from onboard.run.floor import floor_track
from tracks.brt.file import Brt
from tracks.brt.grid import lay_tiles
from tracks.brt.solve import HEADINGS, solve_brt
from tracks.track import Track

# Of the floor's shorter side. Speed squared grows with the floor, and so does the length of a spin.
# On a floor of 20 m, cars that spun have crossed a virtual wall by up to 2.4 m.
RUN_OFF_SHARE = 0.15
LEAST_RUN_OFF_M = 0.25  # On a floor so small that the car needs the rest to turn.
WIDEST_S = 2.6  # Times the top speed. A wider lane only takes longer to solve.
RESCUE_ROOM_M = 0.1  # From the floor's edge, for a car that crawls back inside the walls.
CELLS = 90  # Along the lane's side, for a solve of about a second.


def inner_lane(floor: Area, car: Car) -> Track:
    sides_m = np.array([floor.x1 - floor.x0, floor.y1 - floor.y0])
    widest_m = max(WIDEST_S * car.limits.speed_max_m_s, 8 * car.turning_radius_m)
    inner_m = np.minimum(sides_m - 2 * RUN_OFF_SHARE * sides_m.min(), widest_m)
    return _lane(floor.middle, *np.maximum(inner_m, turning_room_m(car)))


def whole_floor(floor: Area) -> Track:
    room_m = 2 * RESCUE_ROOM_M
    return _lane(floor.middle, floor.x1 - floor.x0 - room_m, floor.y1 - floor.y0 - room_m)


def safe_set(lane: Track, car: Car) -> Brt:
    cell_m = min(max(math.sqrt(lane.lane.area) / CELLS, 0.04), car.body.width_m / 1.5)
    cell_m = max(
        cell_m, car.turning_radius_m / 16
    )  # The disturbance must not cross a cell at once.
    margin = model_of(car).margin(cell_m, HEADINGS)
    return solve_brt(lane, car, lay_tiles(lane, cell_m, HEADINGS), margin)


def _lane(middle: complex, width_m: float, depth_m: float) -> Track:
    low, high = middle - complex(width_m, depth_m) / 2, middle + complex(width_m, depth_m) / 2
    return floor_track("virtual walls", Area(low.real, low.imag, high.real, high.imag))

"""What is on the lane in one tick, and how near a car may come to it."""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.lane import FULL_GRIP, ahead_of, point_at, stretch

# The columns of `Scene.cars`. Each was last seen AGE_S before the next command takes effect.
STATION, OFFSET, SPEED, ASIDE, AGE_S = range(5)
PASSABLE = 5  # 1 if it is taken to hold its line, and 0 if it may be anywhere across the lane.
COLUMNS = 6

MARGIN_STEP_M_S = 0.5  # Margins are tabulated this finely. They are nearly straight between.
SPEED_ERROR_M_S = 0.7  # A tracker lags a car that brakes hard by about this much.
DRIFT_S = 0.5  # An assumption: a car that is changing its line goes on for this long.
WIDENING_M_S = 0.5  # An assumption: how quickly a car can get to the edge of its tube.


class Scene(NamedTuple):
    discs: Floats = np.empty((0, 3))  # The x, y and radius of what stands.
    cars: Floats = np.empty((0, COLUMNS))
    # With a lidar, for some recent scans: x, y, and how far it saw at each bearing from -pi.
    views: Floats = np.empty((0, 0))


class Rules(NamedTuple):
    front_m: float  # Our body, from the rear axle.
    rear_m: float
    half_width_m: float
    wall_margin_m: float  # At the slowest speed.
    hold_s: float  # A command acts for this long before a stop can replace it.
    rival_length_m: float  # What is assumed of other cars.
    rival_width_m: float
    rival_braking_m_s2: float  # Also the most that they accelerate.
    rival_line_m: float  # How far they leave their line, while they are being passed.
    margins_m: Floats  # Round an object, at each MARGIN_STEP_M_S of our speed.
    grips: Floats = FULL_GRIP  # Round the lap, the share of our present grip that a stop will have.


@njit(cache=True, nogil=True)
def margin_at(rules: Rules, speed: float) -> float:
    at = min(speed / MARGIN_STEP_M_S, len(rules.margins_m) - 1.001)
    return rules.margins_m[int(at)] + at % 1 * (
        rules.margins_m[int(at) + 1] - rules.margins_m[int(at)]
    )


@njit(cache=True, nogil=True)
def is_oncoming(speed: float) -> bool:
    return speed < -SPEED_ERROR_M_S


@njit(cache=True, nogil=True)
def least_travel_m(rules: Rules, speed: float, after_s: float) -> float:
    """Of a car at this estimated speed. One that comes toward us is taken to keep coming."""
    if is_oncoming(speed):
        return (speed - SPEED_ERROR_M_S) * after_s
    speed = max(speed - SPEED_ERROR_M_S, 0.0)
    after_s = min(after_s, speed / rules.rival_braking_m_s2)
    return speed * after_s - rules.rival_braking_m_s2 * after_s * after_s / 2


@njit(cache=True, nogil=True)
def tube(rules: Rules, offset_m: float, aside_m_s: float, after_s: float) -> tuple[float, float]:
    """The offsets between which the body of a car that holds its line stays."""
    drift_m = aside_m_s * min(after_s, DRIFT_S)
    half_m = rules.rival_width_m / 2 + min(rules.rival_line_m, WIDENING_M_S * after_s)
    return offset_m + min(drift_m, 0.0) - half_m, offset_m + max(drift_m, 0.0) + half_m


@njit(cache=True, nogil=True)
def cars_to_mind(
    rules: Rules, line: Floats, lap_m: float, cars: Floats, station_m: float, way: float
) -> Floats:
    """Those ahead of our middle's station or alongside, as we drive `way` (1 or -1) round the lap.

    A car behind must keep clear of us. One alongside cannot be anywhere across the lane.
    """
    minded, count = np.empty_like(cars), 0
    reach_m = (rules.front_m + rules.rear_m + rules.rival_length_m) / 2
    for car in cars:
        floor = stretch(line, point_at(line, lap_m, car[STATION]), car[OFFSET])
        # A hidden one is minded up to where half the hardest braking would have stopped it.
        gone_m = car[SPEED] * min(car[AGE_S], max(abs(car[SPEED]) / rules.rival_braking_m_s2, 0.2))
        lead_m = way * ahead_of(car[STATION] + gone_m / floor, station_m, lap_m) * floor
        if lead_m > -reach_m:
            minded[count] = car
            minded[count, PASSABLE] = car[PASSABLE] or lead_m < reach_m
            count += 1
    return minded[:count]


@njit(cache=True, nogil=True)
def in_view(views: Floats, x: float, y: float) -> bool:
    bins = views.shape[1] - 2
    for n in range(len(views)):
        east, north = x - views[n, 0], y - views[n, 1]
        sight_m = views[n, 2 + int((math.atan2(north, east) + math.pi) * (bins / math.tau)) % bins]
        if east * east + north * north < sight_m * sight_m:
            return True
    return False

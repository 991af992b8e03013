"""The stop that firmware is to make by itself, should the present command be the last."""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.actuation import STOP_STEPS
from dualguard.car.curvature_loop import steering_angle_for
from dualguard.car.lane import FULL_GRIP, least_grip
from dualguard.car.limits import (
    DynamicLimits,
    acceleration,
    curvature_of,
    look_ahead,
    steer_limit,
    straight_stop,
)
from dualguard.car.margin import TICK_S
from dualguard.car.motion import BRAKE, DRIFT, FORCE_BIAS, SPEED, YAW, Motion, advance
from dualguard.car.pursuit import PURSUIT_SHARE, pursue, stopping_steer, way_round
from dualguard.car.safe_set.filter import Reserve, safe_control
from dualguard.car.safe_set.table import CompiledTable
from dualguard.car.speed_loop import brake_for
from dualguard.car.stability import stabilised

# These were tuned with stalls and unplugged cables, on the bundled cars in simulation.
ROOM_M = 0.15  # Nobody corrects this stop, so it keeps this much more room where it can.
STOP_BRAKE_SHARE = 0.75  # Turning takes some of the grip, so the steps last for a weaker stop.
SLIDE_S = 0.2  # A slide that has begun is taken to die away as stability control makes it.
AIM_STEPS = 4  # A backup stop is pursued this far along its path.


class Route(NamedTuple):
    """Where a stop steers: along the backup stop if there is one, or else for the centreline."""

    backup: Floats
    centreline: Floats
    lap_m: float
    station_m: float
    grips: Floats = FULL_GRIP  # Round the lap, the share of the present grip that it will have.


@njit(cache=True, nogil=True)
def plan_stop(
    table: CompiledTable,
    motion: Motion,
    car: DynamicLimits,
    state: Floats,
    demand: float,
    angle: float,
    reserve: Reserve,
    route: Route,
    after_s: float,
    graded: bool,
) -> tuple[float, Floats, Floats]:
    """The length of a step, and each step's wheel angle and share of the brake.

    It is the filter's own way out, from `state` under the present demand and wheel angle,
    which hold for `after_s`. A brake that is not `graded` is on in full.
    """
    state = advance(motion, state, demand, angle, after_s)
    state[FORCE_BIAS] = max(state[FORCE_BIAS], 0.0)  # As in `speed_loop`, with no relearning.
    stop_s, stop_m = straight_stop(car, state[SPEED])
    way = way_round(route.centreline, route.lap_m, route.station_m, state[YAW])
    weakest = least_grip(route.grips, route.lap_m, route.station_m, way * stop_m / STOP_BRAKE_SHARE)
    stop_s /= STOP_BRAKE_SHARE * weakest if car.slides else 1.0
    step_s = max(stop_s / STOP_STEPS, TICK_S)
    gone_m = 0.0
    angles, brakes = np.empty(STOP_STEPS), np.empty(STOP_STEPS)
    for step in range(STOP_STEPS):
        ahead = look_ahead(car, state)
        ends_m = gone_m + state[SPEED] * step_s
        grip = least_grip(route.grips, route.lap_m, route.station_m, way * ends_m)
        angle = within_share(car, ahead[3], _steer(car, route, ahead, gone_m), grip, PURSUIT_SHARE)
        angle = safe_control(table, car, ahead, 0.0, angle, reserve, step_s, 1.0)[1]
        angle = within_share(car, ahead[3], angle, grip, car.spare_cornering)
        demand = BRAKE
        if car.slides:
            curvature = curvature_of(car, ahead[3], angle)
            accel, curvature = stabilised(car, state, ahead[3], 0.0, curvature)
            if grip < 1:
                accel = max(accel, grip * acceleration(car, ahead[3], 0.0, curvature / grip))
            state[DRIFT] *= math.exp(-step_s / SLIDE_S)
            if graded:
                last = step == STOP_STEPS - 1
                demand = -motion.brake_lock_share if last else brake_for(motion, state, accel)
            angle = steering_angle_for(motion, car, state, demand, curvature, step_s)
        angles[step], brakes[step] = angle, -demand
        gone_m = ends_m
        state = advance(motion, state, demand, angle, step_s)
    return step_s, angles, brakes


@njit(cache=True, nogil=True)
def within_share(car: DynamicLimits, speed: float, steer: float, grip: float, use: float) -> float:
    """On a floor with this share of the grip, a steering angle that takes at most `use` of that."""
    if grip == 1:
        return steer
    most = steer_limit(car, speed, grip * use)
    return min(max(steer, -most), most)


@njit(cache=True, nogil=True)
def _steer(car: DynamicLimits, route: Route, ahead: Floats, gone_m: float) -> float:
    backup, centreline, lap_m, station_m, _ = route
    if len(backup):
        nearest = (np.square(backup[:, 0] - ahead[0]) + np.square(backup[:, 1] - ahead[1])).argmin()
        aim = backup[min(nearest + AIM_STEPS, len(backup) - 1)]
        return pursue(car, ahead, aim[0], aim[1], car.wheelbase_m)
    station_m += way_round(centreline, lap_m, station_m, ahead[2]) * gone_m
    return stopping_steer(car, centreline, lap_m, station_m, ahead)

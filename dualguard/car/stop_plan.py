"""The stop that firmware is to make by itself, should the present command be the last."""

import math

import numpy as np
from numba import njit

from dualguard.arrays import Floats
from dualguard.car.actuation import STOP_AFTER_S, STOP_STEPS
from dualguard.car.curvature_loop import steering_angle_for
from dualguard.car.limits import DynamicLimits, curvature_of, look_ahead
from dualguard.car.motion import BRAKE, DRIFT, FORCE_BIAS, SPEED, Motion, advance
from dualguard.car.safe_set.filter import Reserve, safe_control
from dualguard.car.safe_set.table import CompiledTable
from dualguard.car.speed_loop import brake_for
from dualguard.car.stability import stabilised

# Both were tuned with stalls and unplugged cables, on the bundled cars in simulation.
ROOM_M = 0.15  # Nobody corrects this stop, so it keeps this much more room where it can.
BRAKING_SHARE = 0.75  # Turning takes some of the grip, so the steps last for a weaker stop.
RECOVERY_S = 0.2  # A slide that has begun is taken to die away as stability control makes it.
SHORTEST_STEP_S = 0.02  # One frame of a servo.


@njit(cache=True, nogil=True)
def plan_stop(
    table: CompiledTable,
    motion: Motion,
    car: DynamicLimits,
    state: Floats,
    demand: float,
    angle: float,
    reserve: Reserve,
) -> tuple[float, Floats, Floats]:
    """The length of a step, and each step's wheel angle and share of the brake.

    It is the filter's own way out, from `state` under the present demand and wheel angle.
    """
    state = advance(motion, state, demand, angle, STOP_AFTER_S)
    graded = car.slides
    if car.stability_control:  # As in `speed_loop`, and here nothing can be relearnt.
        state[FORCE_BIAS] = max(state[FORCE_BIAS], 0.0)
    braking = car.braking_m_s2 * (BRAKING_SHARE if graded else 1.0)
    step_s = max(state[SPEED] / braking / STOP_STEPS, SHORTEST_STEP_S)
    angles, brakes = np.empty(STOP_STEPS), np.empty(STOP_STEPS)
    for step in range(STOP_STEPS):
        ahead = look_ahead(car, state)
        angle = safe_control(table, car, ahead, 0.0, 0.0, reserve, step_s, 1.0)[1]
        demand = BRAKE
        if graded:
            curvature = curvature_of(car, ahead[3], angle)
            accel, curvature = stabilised(car, state, ahead[3], 0.0, curvature)
            state[DRIFT] *= math.exp(-step_s / RECOVERY_S)
            last = step == STOP_STEPS - 1
            demand = -motion.brake_lock_share if last else brake_for(motion, state, accel)
            angle = steering_angle_for(motion, car, state, demand, curvature, step_s)
        angles[step], brakes[step] = angle, -demand
        state = advance(motion, state, demand, angle, step_s)
    return step_s, angles, brakes

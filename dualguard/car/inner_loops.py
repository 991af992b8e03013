"""From a guarded speed and steering angle to what the motor, the brake and the servo are asked."""

import math
from typing import NamedTuple

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.limits import DynamicLimits, curvature_of
from dualguard.car.motion import BRAKE, SPEED, STEER, Motion
from dualguard.car.speed_loop import DRIVEN_TICKS, NEAR_REST_M_S, Pedals, catch_up_m_s2, press
from dualguard.car.stability import stabilised


class Effort(NamedTuple):
    """A command as `motion` takes it."""

    demand: float  # The motor's speed, or from 0 to -1 the brake.
    steering_rad: float


@njit(cache=True, nogil=True)
def set_points(
    motion: Motion,
    car: DynamicLimits,
    pedals: Pedals,
    memory: Floats,
    predicted: Floats,
    ahead_m_s: float,
    speed: float,
    steer: float,
    to_rest: bool,
    gap_s: float,
) -> tuple[float, float, float]:
    """The demand, and a steering angle or else NaN and a curvature for the curvature loop.

    Call it once in each tick, `gap_s` after the last. `predicted` is the state on which the command
    will act. A stop that goes `to_rest` ends with its brake and steering held: the car may still
    roll when its model stands.
    """
    if not car.slides:
        if speed:  # The margin counts on a brisk launch.
            memory[DRIVEN_TICKS] = 1
            return car.speed_max_m_s if predicted[SPEED] < car.speed_min_m_s else speed, steer, 0.0
        # Only a first FORWARD arms the link, so an armed car waits in that.
        return BRAKE if memory[DRIVEN_TICKS] else 0.0, steer, 0.0
    if to_rest and speed == 0 and predicted[SPEED] < NEAR_REST_M_S:
        memory[DRIVEN_TICKS] = -1
        return -motion.brake_lock_share if pedals.graded else BRAKE, predicted[STEER], 0.0
    curvature = curvature_of(car, ahead_m_s, steer)
    accel, curvature = stabilised(car, predicted, ahead_m_s, speed, curvature)
    more = catch_up_m_s2(pedals, memory, ahead_m_s, accel, gap_s)
    return press(pedals, motion, memory, predicted, accel, more, speed == 0), math.nan, curvature

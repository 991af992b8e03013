"""The front tyres' slip angle, which shows how near they are to their limit."""

import math

from dualguard.arrays import Floats
from dualguard.car.motion import DRIFT, SIDEWAYS, SLACK, SPEED, STEER, STEER_BIAS, YAW_RATE, Motion


def front_slip_rad(motion: Motion, state: Floats) -> float:
    """From the way that the front axle moves to the way that its wheels point, left positive.

    The steering's estimated gain is left out, since it stands for the very slip that is sought.
    Tyres give less near full lock, so the angle is given as the one that is worth as much ahead.
    """
    angle = state[STEER] + state[SLACK] + state[STEER_BIAS]
    across = state[SIDEWAYS] + state[DRIFT] + motion.wheelbase_m * state[YAW_RATE]
    return (angle - math.atan2(across, state[SPEED])) * math.cos(angle) ** (
        motion.lock_exponent - 2
    )

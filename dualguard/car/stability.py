"""Stability control: as the car oversteers, ease the pedals and steer into the slide.
The pedals get the grip that the real turn leaves, which may differ from the turn asked for.

The constants were tuned on the rigid-body cars that `models/dynamic.py` names.
"""

import math

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.limits import DynamicLimits, acceleration
from dualguard.car.motion import DRIFT, SIDEWAYS, SPEED, YAW_RATE

DEAD_ZONE_RAD = 0.005  # Beyond the slip angle of the hardest steady turn.
RELEASE_RAD = 0.06  # With this much more, the pedals are eased as far as they go,
LEAST_PEDAL = 0.2  # which is to this share, so that a stop still ends.
COUNTERSTEER_HZ = 6.0  # Yaw rate taken off for each radian of excess slip.
WIDEST = 0.8  # Of the curvature asked for. A car that turns less is still turning in.
BEND_BRAKE = 0.3  # The share of the braking asked for that even the hardest bend leaves.
SPUN_RAD = 0.8  # Nothing brings such a car back, and the brake shortens its slide.
SLOWEST_M_S = 1.0  # Under this, a slide is over within a car's length.


@njit(cache=True, nogil=True)
def excess_slip_rad(car: DynamicLimits, state: Floats) -> float:
    """The rear axle's slip angle beyond what cornering explains, positive to the left."""
    sideways, speed = state[SIDEWAYS] + state[DRIFT], max(state[SPEED], SLOWEST_M_S)
    usual_rad = car.rear_slip * car.spare_cornering * car.cornering_m_s2 + DEAD_ZONE_RAD
    usual_rad += car.usual_drift_rad
    slip_rad = math.atan2(abs(sideways) - car.usual_drift_m_s, speed)
    return math.copysign(max(0.0, slip_rad - usual_rad), sideways)


@njit(cache=True, nogil=True)
def stabilised(
    car: DynamicLimits, state: Floats, ahead_m_s: float, demand: float, curvature: float
) -> tuple[float, float]:
    """The acceleration and the curvature to ask for, given a demanded speed and turn."""
    accel = acceleration(car, ahead_m_s, demand, curvature)
    if not car.stability_control:
        return accel, curvature
    speed = max(state[SPEED], SLOWEST_M_S)
    turning = abs(state[YAW_RATE]) / speed
    if turning > abs(curvature):  # Until a bend has really ended, the pedals leave it its grip.
        eased = acceleration(car, ahead_m_s, demand, turning, True)
        accel = min(eased, BEND_BRAKE * accel) if accel < 0 else eased
    elif state[YAW_RATE] * curvature > 0:  # A car that runs wide leaves grip for the brake.
        used = max(turning, WIDEST * abs(curvature))
        accel = min(accel, acceleration(car, ahead_m_s, demand, used))
    excess_rad = excess_slip_rad(car, state)
    if accel > 0 or abs(excess_rad) < SPUN_RAD:
        accel *= max(1 - abs(excess_rad) / RELEASE_RAD, LEAST_PEDAL if accel < 0 else 0.0)
    return accel, curvature + COUNTERSTEER_HZ * excess_rad / speed

"""The lead: a car that answers at once, a little ahead of the real one, which follows it.

The safe set, the planner and the filter know only this car. Its state is x, y, course and speed.
It is told a speed and a steady wheel angle, and keeps its acceleration inside a grip ellipse.
The paper's car is the case of endless grip.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from dualguard.arrays import Floats
from dualguard.car.motion import FORCE, FORCE_BIAS, SIDEWAYS, SPEED, STEER, YAW_RATE
from dualguard.car.record import Car

SPEED_LOOP_S = 0.15  # The time constant with which the speed loop closes an error.
QUICKEST_TURN_S = 0.05  # The curvature loop is never asked to answer faster than this.
SWING_SHARE = 0.75  # Of the servo's time from side to side, as the lag that it can keep up with.
# The safe set counts on these shares of what the car can surely do. The filter has the rest too.
CORNERING_SHARE = 0.97
SATURATION_SHARE = 0.15  # Less, at the tyres' peak, where more steering corrects little.
BRAKING_SHARE = 0.92
LOCK_SHARE = 0.95
# Braking and driving move load between the axles, so they take at most these shares of the grip.
STOPPING_SHARE = 0.75
DRIVING_SHARE = 0.9


class DynamicLimits(NamedTuple):
    """What the lead can do."""

    slides: bool
    wheelbase_m: float
    steer_max_rad: float
    speed_min_m_s: float
    speed_max_m_s: float
    speed_lag_s: float
    cornering_m_s2: float  # The ellipse's half-axes, as the safe set and the planner use them.
    braking_m_s2: float
    acceleration_m_s2: float
    spare_cornering: float  # The output filter may use this many times the cornering,
    spare_braking: float  # and the braking.
    understeer: float  # In rad for each m/s^2: in gentle turns,
    lock_understeer: float  # and at full lock near the limit of grip.
    rear_slip: float  # Likewise, near the limit of grip.
    steer_lag_s: float
    steer_rate_rad_s: float
    motor_lag_s: float

    @classmethod
    def of(cls, car: Car) -> "DynamicLimits":
        limits, response, chassis, grip = car.limits, car.response, car.chassis, car.grip
        front, rear = chassis.front_slip_rad_per_m_s2, chassis.rear_slip_rad_per_m_s2
        ellipse = math.inf, response.braking_m_s2, math.inf, 1.0, 1.0
        softening, exponent = 1.0, max(3.0, chassis.lock_exponent)
        if grip:
            cornering = grip.cornering_m_s2 * (1 - grip.tolerance)
            hardest = min(response.braking_m_s2, STOPPING_SHARE * cornering)
            braking = BRAKING_SHARE * min(response.braking_m_s2 / (1 + grip.tolerance), hardest)
            driving = min(grip.acceleration_m_s2, DRIVING_SHARE * cornering)
            share = (
                CORNERING_SHARE - SATURATION_SHARE * (grip.cornering_m_s2 / chassis.peak_m_s2) ** 2
            )
            spare = (1 + grip.tolerance / 2) / share, hardest / braking
            ellipse = share * cornering, braking, driving, *spare
            used = ellipse[0] / chassis.peak_m_s2
            softening = math.atanh(used) / used
        numbers = (
            car.wheelbase_m,
            limits.steer_max_rad,
            limits.speed_min_m_s,
            limits.speed_max_m_s,
            SPEED_LOOP_S if grip else response.speed_lag_s,
            *ellipse,
            max(0.0, front - rear),
            max(0.0, front / math.cos(limits.steer_max_rad) ** exponent - rear) * softening,
            rear * softening,
            response.steer_lag_s,
            chassis.steer_rate_rad_s or math.inf,
            chassis.motor_lag_s,
        )
        return cls(grip is not None, *map(float, numbers))


@njit(cache=True, nogil=True)
def max_curvature(car: DynamicLimits, speed: float, spare: float = 1.0) -> float:
    """The greatest curvature at this speed: by the steering's lock, or by the grip."""
    square = max(speed * speed, 1e-6)
    by_lock = math.tan(car.steer_max_rad) / (car.wheelbase_m + car.lock_understeer * square)
    by_lock *= min(1.0, LOCK_SHARE * max(spare, 1.0)) if car.slides else 1.0
    return min(by_lock, spare * car.cornering_m_s2 / square)


@njit(cache=True, nogil=True)
def curvature_of(car: DynamicLimits, speed: float, steer: float) -> float:
    return math.tan(steer) / (car.wheelbase_m + car.understeer * speed * speed)


@njit(cache=True, nogil=True)
def steer_for(car: DynamicLimits, speed: float, curvature: float) -> float:
    return math.atan(curvature * (car.wheelbase_m + car.understeer * speed * speed))


@njit(cache=True, nogil=True)
def steer_limit(car: DynamicLimits, speed: float, spare: float = 1.0) -> float:
    return (
        steer_for(car, speed, max_curvature(car, speed, spare)) if car.slides else car.steer_max_rad
    )


@njit(cache=True, nogil=True)
def acceleration(car: DynamicLimits, speed: float, demand: float, curvature: float) -> float:
    """Toward the demanded speed, with the grip that the turn leaves."""
    used = curvature * speed * speed / (car.spare_cornering * car.cornering_m_s2)
    left = math.sqrt(max(0.0, 1 - used * used))
    wanted = (demand - speed) / car.speed_lag_s if demand > 0 else -math.inf
    return min(
        max(wanted, -left * car.spare_braking * car.braking_m_s2), left * car.acceleration_m_s2
    )


@njit(cache=True, nogil=True)
def turn_lag_s(car: DynamicLimits, speed: float) -> float:
    """From the steering to the yaw rate. At low speed, the servo's slew sets it."""
    if not car.slides:
        return car.steer_lag_s
    swing_s = SWING_SHARE * 2 * steer_limit(car, speed) / car.steer_rate_rad_s
    return math.sqrt(car.steer_lag_s**2 + swing_s**2 + QUICKEST_TURN_S**2)


@njit(cache=True, nogil=True)
def path_lag_s(car: DynamicLimits, speed: float) -> float:
    """From the steering to the path: the body turns first, and then the tyres take hold."""
    return turn_lag_s(car, speed) + car.rear_slip * speed


@njit(cache=True, nogil=True)
def look_ahead(car: DynamicLimits, state: Floats) -> Floats:
    """The x, y, course and speed of the lead, given the real car's state.

    Under a first-order lag, the pose one time constant further along the present arc turns at
    the rate that is *demanded*, at once. So the value function needs no wheel angle or yaw rate.
    A sliding car's body already points where its course will, so slip only lengthens that arc.
    """
    x, y, yaw, speed = state[:4]
    distance_m = speed * path_lag_s(car, speed)
    if not car.slides:
        x, y, yaw = arc(x, y, yaw, curvature_of(car, speed, state[STEER]), distance_m)
        return np.array([x, y, yaw, speed])
    course = yaw + math.atan2(state[SIDEWAYS], max(speed, car.speed_min_m_s))
    yaw += state[YAW_RATE] * turn_lag_s(car, speed)
    if distance_m > 1e-9:
        x, y, _ = arc(x, y, course, (yaw - course) / distance_m, distance_m)
    predicted = car.motor_lag_s * (state[FORCE] + state[FORCE_BIAS])
    return np.array([x, y, yaw, max(0.0, state[SPEED] + min(predicted, speed))])


@njit(cache=True, nogil=True)
def arc(
    x: float, y: float, yaw: float, curvature: float, distance_m: float
) -> tuple[float, float, float]:
    half_turn = distance_m * curvature / 2
    chord_m = distance_m * (math.sin(half_turn) / half_turn if half_turn else 1.0)
    direction = yaw + half_turn
    return (
        x + chord_m * math.cos(direction),
        y + chord_m * math.sin(direction),
        direction + half_turn,
    )

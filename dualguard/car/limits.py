"""The look-ahead model: a car that answers at once, a little ahead of the real one.

The safe set, the planner and the filter know only this car. Its state is x, y, course and speed.
It is told a speed and a steady steering angle, and keeps its acceleration inside a grip ellipse.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.motion import FORCE, FORCE_BIAS, SIDEWAYS, SPEED, STEER, YAW_RATE
from dualguard.car.record import Car
from dualguard.simd import generic, sinc, where

SWING_SHARE = 0.75  # Of the servo's time from side to side, as a lag. Tuned on the gym's car.
STOP_SLICES = 8  # Of speed. Exact for a steady brake, and within a few percent for one that fades.


class DynamicLimits(NamedTuple):
    """What the look-ahead model can do. The defaults are those of endless grip."""

    wheelbase_m: float
    steer_max_rad: float
    speed_min_m_s: float
    speed_max_m_s: float
    least_speed_m_s: float  # No slower demand is safe, short of a stop.
    launch_allowance_m: float  # The value that a launch to that speed takes.
    speed_lag_s: float
    steer_lag_s: float
    braking_m_s2: float  # The ellipse's half-axes, as the safe set and the planner use them.
    cornering_m_s2: float = math.inf
    acceleration_m_s2: float = math.inf
    slides: bool = False  # The one switch of each compiled kernel.
    spare_cornering: float = 1.0  # The output filter may use this many times the cornering,
    spare_braking: float = 1.0  # and the braking.
    lock_share: float = 1.0  # Of the tightest turn, for the safe set.
    barrier_decay: float = 1.0  # The share of its spare value that a driver may use in one tick.
    understeer: float = 0.0  # In rad for each m/s^2: in gentle turns,
    lock_understeer: float = 0.0  # and at full lock near the limit of grip.
    rear_slip: float = 0.0  # Likewise, near the limit of grip.
    quickest_turn_s: float = 0.0
    steer_rate_rad_s: float = math.inf
    motor_lag_s: float = 0.0
    # From the first speed to the second, the ellipse shrinks to these shares of its three axes.
    shown_m_s: float = math.inf
    cautious_m_s: float = math.inf
    cautious_cornering: float = 1.0
    cautious_braking: float = 1.0
    cautious_acceleration: float = 1.0
    # Where the brake or the motor gives less than the tyres could, the tyres' ellipse reaches this
    # many times as far, and is cut off. So a moderate bend leaves the whole pedal.
    braking_reach: float = 1.0
    driving_reach: float = 1.0
    # Whether a driver's pedals get the grip that the filter has to spare, even where it needs none.
    drives_on_spare: bool = True
    brakes_on_spare: bool = True
    # A brake that fades gives no more than this at rest, and this more for each m/s.
    faded_m_s2: float = math.inf
    fading_hz: float = 0.0
    stability_control: bool = False
    usual_drift_m_s: float = 0.0  # Sliding up to this may be noise or the disturbance,
    usual_drift_rad: float = 0.0  # and up to this share of the speed more.
    recovery_turn: float = 1.0  # A recovery corners with at most this share of the filter's grip.
    # It judges steady arcs over this share of a stop. Longer ones hide that a car may brake first
    # and turn after, so it would turn at once, stay too fast, and run wide.
    recovery_reach: float = 0.3
    recovery_falls_back: bool = True  # This and the next are False only for old runs.
    safe_set_before_room: bool = True
    # It may change sides in this many ticks running. An odd count ends on the side that it changed
    # to. The other may be an echo of the turn before, and keeping to it has put a car into a wall.
    recovery_swaps: float = 3.0

    @classmethod
    def rolling(cls, car: Car, launch_allowance_m: float) -> "DynamicLimits":
        limits, response = car.limits, car.response
        speeds = limits.speed_min_m_s, limits.speed_max_m_s, limits.speed_min_m_s
        rates = response.speed_lag_s, response.steer_lag_s, response.braking_m_s2
        numbers = car.wheelbase_m, limits.steer_max_rad, *speeds, launch_allowance_m, *rates
        return cls(*map(float, numbers))  # type: ignore[arg-type]


@generic
def ellipse(car: DynamicLimits, speed: float) -> tuple[float, float, float]:
    """The cornering, braking and acceleration that the safe set counts on at this speed."""
    past = _past_shown(car, speed)
    braking = car.braking_m_s2 * (1 + past * (car.cautious_braking - 1))
    return (
        car.cornering_m_s2 * (1 + past * (car.cautious_cornering - 1)),
        min(braking, car.faded_m_s2 + car.fading_hz * min(speed, car.speed_max_m_s)),
        car.acceleration_m_s2 * (1 + past * (car.cautious_acceleration - 1)),
    )


@generic
def reaches(car: DynamicLimits, speed: float) -> tuple[float, float]:
    """Of the tyres' ellipse, in times the braking and the acceleration."""
    kept = 1 - _past_shown(car, speed)
    return 1 + kept * (car.braking_reach - 1), 1 + kept * (car.driving_reach - 1)


@generic
def _past_shown(car: DynamicLimits, speed: float) -> float:
    past = min(1.0, (speed - car.shown_m_s) / (car.cautious_m_s - car.shown_m_s))
    return where(speed > car.shown_m_s, past, 0.0)


@generic
def pedals_left(car: DynamicLimits, speed: float, used: float) -> tuple[float, float]:
    """The braking and the acceleration that this share of the cornering leaves."""
    _, braking, driving = ellipse(car, speed)
    left, (back, forth) = grip_left(min(abs(used), 1.0)), reaches(car, speed)
    return braking * min(back * left, 1.0), driving * min(forth * left, 1.0)


@generic
def max_curvature(car: DynamicLimits, speed: float, spare: float = 1.0) -> float:
    """The greatest curvature at this speed: by the steering's lock, or by the grip."""
    square = max(speed * speed, 1e-6)
    by_lock = math.tan(car.steer_max_rad) / (car.wheelbase_m + car.lock_understeer * square)
    by_lock *= min(1.0, car.lock_share * max(spare, 1.0))
    return min(by_lock, spare * ellipse(car, speed)[0] / square)


@generic
def curvature_of(car: DynamicLimits, speed: float, steer: float) -> float:
    return math.tan(steer) / (car.wheelbase_m + car.understeer * speed * speed)


@generic
def steer_for(car: DynamicLimits, speed: float, curvature: float) -> float:
    return math.atan(curvature * (car.wheelbase_m + car.understeer * speed * speed))


@generic
def steer_limit(car: DynamicLimits, speed: float, spare: float = 1.0) -> float:
    return min(car.steer_max_rad, steer_for(car, speed, max_curvature(car, speed, spare)))


@njit(cache=True, nogil=True, inline="always")
def grip_left(used: Any) -> Any:
    """The ellipse: the share of the pedals that this share of the cornering leaves."""
    return math.sqrt(abs(np.float32(1) - used * used))


@generic
def acceleration(
    car: DynamicLimits, speed: float, demand: float, curvature: float, measured: bool = False
) -> float:
    """Toward the demanded speed, with the grip that a demanded or a `measured` turn leaves."""
    used = curvature * speed * speed / ellipse(car, speed)[0]
    braking, driving = pedals_left(car, speed, used / car.spare_cornering)
    if not (measured or car.drives_on_spare):
        driving = pedals_left(car, speed, used)[1]
    wanted = where(demand > 0, (demand - speed) / car.speed_lag_s, -math.inf)
    return min(max(wanted, -car.spare_braking * braking), driving)


@njit(cache=True, nogil=True)
def straight_stop(car: DynamicLimits, speed: float) -> tuple[float, float]:
    """Its seconds and its metres, with the braking that the safe set counts on."""
    time_s = distance_m = 0.0
    for step in range(STOP_SLICES):
        middle = speed * (step + 0.5) / STOP_SLICES
        step_s = speed / STOP_SLICES / min(ellipse(car, middle)[1], ellipse(car, speed)[1])
        time_s, distance_m = time_s + step_s, distance_m + middle * step_s
    return time_s, distance_m


@njit(cache=True, nogil=True)
def demand_for(car: DynamicLimits, speed: float, pedal: float, steer: float) -> tuple[float, float]:
    """The speed and steering for a rollout's control: shares of what the grip allows."""
    curvature = min(max(steer / car.steer_max_rad, -1.0), 1.0) * max_curvature(car, speed)
    braking, driving = pedals_left(car, speed, curvature * speed * speed / ellipse(car, speed)[0])
    accel = pedal * (driving if pedal > 0 else braking)
    return speed + accel * car.speed_lag_s, steer_for(car, speed, curvature)


@generic
def turn_lag_s(car: DynamicLimits, speed: float) -> float:
    """From the steering to the yaw rate. At low speed, the servo's slew sets it."""
    swing_s = SWING_SHARE * 2 * steer_limit(car, speed) / car.steer_rate_rad_s
    return math.sqrt(car.steer_lag_s**2 + swing_s * swing_s + car.quickest_turn_s**2)


@generic
def path_lag_s(car: DynamicLimits, speed: float) -> float:
    """From the steering to the path: the body turns first, and then the tyres take hold."""
    return turn_lag_s(car, speed) + car.rear_slip * speed


@generic
def fallen_back(
    car: DynamicLimits, state: tuple[float, float, float, float], from_m_s: float
) -> tuple[float, float, float, float]:
    """The look-ahead state comes nearer to a car that slows, and yet turns as quickly as that."""
    x, y, yaw, speed = state
    back_m = from_m_s * path_lag_s(car, from_m_s) - speed * path_lag_s(car, speed)
    if not car.recovery_falls_back:
        back_m = 0 * back_m
    return x - back_m * math.cos(yaw), y - back_m * math.sin(yaw), yaw, speed


@njit(cache=True, nogil=True)
def look_ahead(car: DynamicLimits, state: Floats) -> Floats:
    """The look-ahead state, given the real car's state.

    Under a first-order lag, the pose one time constant further along the present arc turns at
    the rate that is *demanded*, at once. So the value function needs no wheel angle or yaw rate.
    A sliding car's body already points where its course will, so slip only lengthens that arc.
    """
    return np.array(look_ahead_of(car, state))


@generic
def look_ahead_of(car: DynamicLimits, state: Floats) -> tuple[float, float, float, float]:
    x, y, yaw, speed = state[0], state[1], state[2], state[3]
    distance_m = speed * path_lag_s(car, speed)
    if not car.slides:
        x, y, yaw = arc(x, y, yaw, curvature_of(car, speed, state[STEER]), distance_m)
        return x, y, yaw, speed
    course = yaw + math.atan2(state[SIDEWAYS], max(speed, car.speed_min_m_s))
    yaw += state[YAW_RATE] * turn_lag_s(car, speed)
    x, y, _ = arc(x, y, course, (yaw - course) / max(distance_m, 1e-9), distance_m)
    gain = car.motor_lag_s * (state[FORCE] + state[FORCE_BIAS])
    return x, y, yaw, max(0.0, state[SPEED] + min(gain, speed))


@generic
def arc(
    x: float, y: float, yaw: float, curvature: float, distance_m: float
) -> tuple[float, float, float]:
    half_turn = distance_m * curvature / 2
    chord_m = distance_m * sinc(half_turn)
    direction = yaw + half_turn
    return (
        x + chord_m * math.cos(direction),
        y + chord_m * math.sin(direction),
        direction + half_turn,
    )

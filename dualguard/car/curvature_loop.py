"""The curvature loop, which makes a sliding car turn as it is told, by inverting the model.

Understeer, load transfer, the servo and its play are fed forward. Feedback comes through the
estimator, whose state holds the measured yaw rate, and the steering that the model was found to
lack. The constants were tuned on the cars that `models/dynamic.py` names.
"""

import math

from dualguard.arrays import Floats
from dualguard.car.limits import DynamicLimits, steer_limit, turn_lag_s
from dualguard.car.motion import (
    SIDEWAYS,
    SLACK,
    SPEED,
    STEER,
    STEER_BIAS,
    STEER_GAIN,
    YAW_RATE,
    Motion,
    step_rates,
)
from dualguard.simd import generic, where

HORIZON_S = 0.05  # The curvature loop aims to have the course right this far ahead.
STEPS = 5  # Over the horizon, so that each is the model's own 10 ms.
HALVINGS = 7  # To under half a degree, within which the answer is interpolated.
FRONT_OVERLOAD = 2.2  # Front slip is held to this many times what a linear tyre needs at the limit.
PLAY_GAIN = 2.0  # At a crawl, an error of half the play takes all of it up.


@generic
def steering_angle_for(
    motion: Motion,
    car: DynamicLimits,
    state: Floats,
    demand: float,
    curvature: float,
    span_s: float,
) -> float:
    """The wheel angle that, held for `span_s`, turns the look-ahead state at this curvature."""
    speed = state[SPEED]
    lag_s = turn_lag_s(car, speed)
    low, high = (
        _farthest(motion, car, state, span_s, -1),
        _farthest(motion, car, state, span_s, 1),
    )
    below, above, after = 0 * low - math.inf, 0 * low + math.inf, state.copy()
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        for part in range(len(state)):
            after[part] = state[part]
        turn = 0 * middle
        for _ in range(STEPS):
            step_rates(motion, after, demand, middle, span_s / STEPS)
            turn += after[YAW_RATE] * (span_s / STEPS)
        excess = turn + lag_s * (after[YAW_RATE] - state[YAW_RATE])
        excess -= curvature * span_s * (speed + after[SPEED]) / 2
        high, above = where(excess > 0, middle, high), where(excess > 0, excess, above)
        low, below = where(excess > 0, low, middle), where(excess > 0, below, excess)
    angle = where(above == math.inf, high, low - below * (high - low) / (above - below))
    angle = where(below == -math.inf, low, angle)
    return where(speed < car.speed_min_m_s / 2, _at_a_crawl(motion, car, state, curvature), angle)


@generic
def _at_a_crawl(motion: Motion, car: DynamicLimits, state: Floats, curvature: float) -> float:
    """Too slow to slip, or to turn much within the span."""
    angle = math.atan(curvature * car.wheelbase_m) - state[STEER_BIAS]
    angle /= 1 + state[STEER_GAIN]
    play = motion.steer_play_rad  # The servo takes it up, as the wheels have to move.
    angle += min(max(PLAY_GAIN * (angle - state[STEER] - state[SLACK]), -play), play)
    return min(max(angle, -motion.steer_max_rad), motion.steer_max_rad)


@generic
def _farthest(motion: Motion, car: DynamicLimits, state: Floats, span_s: float, side: int) -> float:
    """The most that is worth asking of the servo, to one side."""
    speed, servo = state[SPEED], state[STEER]
    # Past their peak, the front tyres give less for more steering. Their slip is counted from the
    # angle at which they would just roll, which moves as the car answers.
    angle = math.atan((state[SIDEWAYS] + car.wheelbase_m * state[YAW_RATE]) / speed)
    angle += side * 2 * steer_limit(car, speed) * min(1.0, span_s / turn_lag_s(car, speed))
    angle += side * FRONT_OVERLOAD * motion.front_slip * car.cornering_m_s2
    change = (angle - state[STEER_BIAS]) / (1 + state[STEER_GAIN]) - servo
    change += side * motion.steer_play_rad
    # A lagging servo must be asked for more than it is to reach, and a slewing one gains nothing.
    change /= -math.expm1(-span_s / max(motion.steer_lag_s, 1e-3))
    swing = motion.steer_rate_rad_s * (span_s + motion.steer_lag_s)
    return min(
        max(servo + min(max(change, -swing), swing), -motion.steer_max_rad), motion.steer_max_rad
    )

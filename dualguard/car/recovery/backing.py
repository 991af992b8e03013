"""The host's model of a car that backs. Its speed is negative, and at a crawl no tyre slips."""

import math
from collections.abc import Callable

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.limits import arc
from dualguard.car.margin import TICK_S
from dualguard.car.motion import (
    BRAKE,
    SLACK,
    SPEED,
    STEER,
    YAW,
    YAW_RATE,
    Motion,
    X,
    Y,
    advance,
)
from dualguard.car.record import Car, Reverse

REVERSE = -2.0  # As a speed demand.
SPEED_HZ = 4.0  # The observer's gain. It lets 2 cm/s of a particle filter's noise through.

Backing = tuple[float, float, float]  # The steady speed, its lag and the braking, as `Reverse` has.


def backing_of(car: Car) -> Backing:
    back = car.reverse or Reverse(0.0, 0.0, 0.0, 0.0)
    return float(back.speed_m_s), float(back.speed_lag_s), float(back.braking_m_s2)


@njit(cache=True, nogil=True)
def follow_either_way(
    motion: Motion, backing: Backing, state: Floats, start_s: float, end_s: float, sent: Floats
) -> Floats:
    """As `motion.follow`, for commands among which is REVERSE, or a state that still backs."""
    state = state.copy()
    for n in range(len(sent)):
        until_s = min(sent[n + 1, 0], end_s) if n + 1 < len(sent) else end_s
        while start_s < until_s:
            span_s = min(until_s - start_s, TICK_S)
            if sent[n, 1] == REVERSE or state[SPEED] < 0:
                state = _back(motion, backing, state, sent[n, 1], sent[n, 2], span_s)
            else:
                state = advance(motion, state, sent[n, 1], sent[n, 2], span_s)
            start_s = min(start_s + TICK_S, until_s)
    return state


@njit(cache=True, nogil=True)
def _back(
    motion: Motion, backing: Backing, state: Floats, demand: float, steer: float, span_s: float
) -> Floats:
    (steady_m_s, lag_s, braking_m_s2), before, standing = backing, state[SPEED], state.copy()
    after = min(0.0, before + braking_m_s2 * span_s)
    if demand == REVERSE:
        after = before + (steady_m_s + before) * math.expm1(-span_s / max(lag_s, TICK_S))
    standing[SPEED] = 0.0
    moved = advance(motion, standing, BRAKE, steer, span_s)  # For the servo.
    curvature = math.tan(moved[STEER] + moved[SLACK]) / motion.wheelbase_m
    moved[X], moved[Y], moved[YAW] = arc(
        state[X], state[Y], state[YAW], curvature, (before + after) / 2 * span_s
    )
    moved[SPEED], moved[YAW_RATE] = after, after * curvature
    return moved


def correct_either_way(state: Floats, correction: Callable[[Floats], object]) -> None:
    """One of the observer's corrections, in place. All but the pose are for driving forward."""
    if state[SPEED] >= 0:
        correction(state)
        return
    corrected = state.copy()
    correction(corrected)
    east, north = corrected[:2] - state[:2]
    forward_m = east * math.cos(state[YAW]) + north * math.sin(state[YAW])
    state[:3], state[SPEED] = corrected[:3], min(0.0, state[SPEED] + SPEED_HZ * forward_m)

"""The car's output filter: the last word on speed and steering, whoever asked for them.

It tries the wanted command, and then ever larger changes to it, and passes on the first whose next
state is safe. If there is none, the car is too fast, and brakes along the arc that loses least.
"""

import math
from typing import NamedTuple

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.limits import (
    DynamicLimits,
    acceleration,
    arc,
    curvature_of,
    fallen_back,
    max_curvature,
    steer_for,
    steer_limit,
)
from dualguard.car.safe_set.table import CompiledTable, value_at
from dualguard.simd import generic

# Whatever is passed on has been checked, so these three set only how smoothly the filter acts.
TURNS = 16  # Steps from the wanted steering to either lock: at most 3 degrees each.
SLOWINGS = 5  # Steps from the wanted acceleration to the full brake.
TURNS_PER_SLOWING = 3  # So the full brake counts as about as large a change as full lock.
# A recovery's were tuned under hostile drivers, on the cars that `models/dynamic.py` names.
ARCS, ARC_STEPS = 12, 6  # To each side, and the places along each at which it is judged.
LONGEST_STOP_S = 1.0  # A longer stop counts as this long, which keeps those places close together.
SOFTNESS_M = 0.015  # Of the soft minimum. Under a hard one, arcs that start equally low would tie.

State = tuple[float, float, float, float]  # The look-ahead state: x, y, course and speed.


class Reserve(NamedTuple):
    """What a command must leave: this value, with the car shifted this far ahead or sideways."""

    threshold_m: float
    shift_m: float = 0.0


@njit(cache=True, nogil=True)
def safe_control(
    table: CompiledTable,
    car: DynamicLimits,
    ahead: Floats,
    wanted_speed: float,
    wanted_steer: float,
    reserve: Reserve,
    span_s: float,
    authority: float,
) -> tuple[float, float]:
    """The speed and steering nearest to those wanted that, held for `span_s`, keep the value above
    the threshold. If none do, those that keep it highest. A speed of 0 brakes to rest.

    The kinematic model is safe at every speed or at none, so only its steering is changed.
    `authority` is the share of the way to full lock that the filter may move the steering.
    """
    state, speed = (ahead[0], ahead[1], ahead[2], ahead[3]), ahead[3]
    wanted_speed, wanted_steer, lock = clipped(car, speed, wanted_speed, wanted_steer)
    high, low = braking_range(car, speed, wanted_speed)
    slowings = SLOWINGS if car.slides and wanted_speed > car.speed_min_m_s else 0

    best, best_m = (wanted_speed, wanted_steer), -math.inf
    for change in range(TURNS + TURNS_PER_SLOWING * slowings + 1):
        for slowing in range(slowings + 1):
            turns = change - TURNS_PER_SLOWING * slowing
            if not 0 <= turns <= TURNS:
                continue
            slower = max(high + slowing / SLOWINGS * (low - high), car.speed_min_m_s)
            demand = slower if slowing else wanted_speed
            for toward in (lock, -lock):
                steer = wanted_steer + (toward - wanted_steer) * authority * turns / TURNS
                value_m = value_after(table, car, state, demand, steer, span_s, reserve.shift_m)
                if value_m > best_m:
                    best, best_m = (demand, min(max(steer, -lock), lock)), value_m
                if turns == 0:
                    break
        if best_m > reserve.threshold_m:
            return best
    if car.slides and authority == 1:
        steer = _recovery_steer(table, car, state, span_s, reserve)
        return min(wanted_speed, car.speed_min_m_s), steer
    return best


@njit(cache=True, nogil=True)
def value_after(
    table: CompiledTable,
    car: DynamicLimits,
    state: State,
    demand: float,
    steer: float,
    span_s: float,
    shift_m: float,
) -> float:
    after = _step(car, state, demand, curvature_of(car, state[3], steer), span_s)
    return least_value(table, *after, shift_m)


@njit(cache=True, nogil=True)
def least_value(
    table: CompiledTable, x: float, y: float, yaw: float, speed: float, shift_m: float
) -> float:
    """The lowest of the values here, and `shift_m` ahead, to the left and to the right."""
    value = value_at(table, x, y, yaw, speed)
    if shift_m:
        cos, sin = shift_m * math.cos(yaw), shift_m * math.sin(yaw)
        for east, north in ((cos, sin), (-sin, cos), (sin, -cos)):
            value = min(value, value_at(table, x + east, y + north, yaw, speed))
    return value


@njit(cache=True, nogil=True)
def _step(
    car: DynamicLimits, state: State, demand: float, curvature: float, span_s: float
) -> State:
    """The car moves at no less than its slowest speed, since the safe set holds no slower one."""
    x, y, yaw, speed = state
    after = speed
    if car.slides:
        after = max(0.0, speed + acceleration(car, speed, demand, curvature) * span_s)
    x, y, yaw = arc(x, y, yaw, curvature, max((speed + after) / 2, car.speed_min_m_s) * span_s)
    return x, y, yaw, after


@njit(cache=True, nogil=True)
def clipped(
    car: DynamicLimits, speed: float, wanted_speed: float, wanted_steer: float
) -> tuple[float, float, float]:
    """Any two numbers as a command within the car's limits, and the filter's own lock."""
    usual = steer_limit(car, speed)
    return (
        min(wanted_speed, car.speed_max_m_s) if wanted_speed > 0 else 0.0,
        min(max(wanted_steer, -usual), usual) if math.isfinite(wanted_steer) else 0.0,
        steer_limit(car, speed, car.spare_cornering),
    )


@njit(cache=True, nogil=True)
def braking_range(car: DynamicLimits, speed: float, wanted: float) -> tuple[float, float]:
    """The lowest demand that still gives the wanted acceleration, and that of the full brake."""
    high = min(wanted, speed + car.acceleration_m_s2 * car.speed_lag_s)
    return high, min(high, speed - car.spare_braking * car.braking_m_s2 * car.speed_lag_s)


@njit(cache=True, nogil=True)
def _recovery_steer(
    table: CompiledTable, car: DynamicLimits, start: State, span_s: float, reserve: Reserve
) -> float:
    """The steering for a car that is too fast, which brakes with the grip that this leaves.

    The table's slope shows the way for the highest safe speed, and not for this one. So this looks
    further ahead, along arcs on the edge of the ellipse, for the one whose lowest value is highest.

    The safe set itself comes before the room for an old pose. A few centimetres of that room are
    worth as much value as 1 m/s, so a car would swerve for them, and be too fast for its bend.
    """
    shift_m, step_s, spare = recovery_terms(table, car, start, span_s, reserve.shift_m)
    best_share, least = 0.0, (math.inf, math.inf, 0.0)
    for number in range(-ARCS, ARCS + 1):
        share = math.sin(math.pi / 2 * number / ARCS)  # Of the grip, evenly round the ellipse.
        state, danger, unshifted, leaves = start, 0.0, 0.0, False
        for _ in range(ARC_STEPS):
            after = _step(car, state, 0.0, share * max_curvature(car, state[3], spare), step_s)
            state = fallen_back(car, after, state[3])  # Or it would turn into a hairpin's apex.
            danger += danger_of(least_value(table, *state, shift_m))
            if shift_m and car.safe_set_before_room:
                value_m = value_at(table, *state)
                unshifted += danger_of(value_m)
                leaves |= value_m <= reserve.threshold_m
        rank = unshifted * leaves, danger, abs(share)
        if rank < least:
            best_share, least = share, rank
    return steer_for(car, start[3], best_share * max_curvature(car, start[3], spare))


@generic
def danger_of(value_m: float) -> float:
    """A term of the soft minimum."""
    return math.exp(min(-value_m / SOFTNESS_M, 100.0))


@njit(cache=True, nogil=True)
def recovery_terms(
    table: CompiledTable, car: DynamicLimits, start: State, span_s: float, shift_m: float
) -> tuple[float, float, float]:
    """The shift, the seconds of a step, and the multiple of the cornering, for its arcs."""
    x, y, yaw, speed = start
    # Off the lane all values are alike, so a shift that reaches there would hide the way.
    while shift_m > SOFTNESS_M and least_value(table, x, y, yaw, 0.0, shift_m) < 0:
        shift_m *= 0.8
    stop_s = min(speed / car.braking_m_s2, LONGEST_STOP_S)
    step_s = max(car.recovery_reach * stop_s, span_s) / ARC_STEPS
    return shift_m, step_s, car.recovery_turn * car.spare_cornering

"""The car's output filter: the last word on speed and steering, whoever asked for them.

The constants of its search were tuned on the cars that `models/dynamic.py` names.
"""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.limits import (
    DynamicLimits,
    acceleration,
    arc,
    curvature_of,
    max_curvature,
    steer_for,
    steer_limit,
)
from dualguard.car.safe_set.table import CompiledTable, value_at
from dualguard.simd import WIDTH, at, generic, load, where

CHOICES = 16  # Steering angles tried on each side of the wanted one.
SLOWINGS = 5  # Steps from the wanted acceleration to the full brake.
SLOWING_EFFORT = 3  # One of those is as large a change as this many steps of the steering.
LONGEST_STOP_S = 1.0  # A recovery looks ahead over a share of a stop, or of this if it is less.
RECOVERY_STEPS = 6
RECOVERY_CHOICES = 12
SOFTNESS_M = 0.015  # An arc is judged by a soft minimum of its values.


def _search_order(slowings: int) -> Floats:
    """The commands to try, by rising effort. Their rows are the share of the way to the full brake,
    that to full lock (left is positive), and 1 where an effort ends. They fill whole packs."""
    steps = [
        (slowing, choice)
        for slowing in range(slowings + 1)
        for choice in range(-CHOICES, CHOICES + 1)
    ]
    tried = sorted(
        (SLOWING_EFFORT * slowing + abs(choice), slowing, -choice) for slowing, choice in steps
    )
    efforts, slowed, rightward = np.array(tried + tried[-1:] * (-len(tried) % WIDTH), float).T
    return np.array([slowed / SLOWINGS, -rightward / CHOICES, np.diff(efforts, append=np.inf) > 0])


_WITH_BRAKE, _STEERING_ALONE = _search_order(SLOWINGS), _search_order(0)
_ARCS = 2 * RECOVERY_CHOICES + 1
_ARC_SHARES = np.sin(np.resize(np.linspace(-math.pi / 2, math.pi / 2, _ARCS), _ARCS + WIDTH))


class Reserve(NamedTuple):
    """What a command must leave: this value, with the car shifted this far ahead or sideways."""

    threshold_m: float
    shift_m: float = 0.0


@generic
def least_value(
    table: CompiledTable, x: float, y: float, yaw: float, speed: float, shift_m: float
) -> float:
    value = value_at(table, x, y, yaw, speed)
    if shift_m:
        cos, sin = shift_m * math.cos(yaw), shift_m * math.sin(yaw)
        for east, north in ((cos, sin), (-sin, cos), (sin, -cos)):
            value = min(value, value_at(table, x + east, y + north, yaw, speed))
    return value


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
    speed, brakes, (threshold_m, shift_m) = ahead[3], car.slides, reserve
    usual, limit = steer_limit(car, speed), steer_limit(car, speed, car.spare_cornering)
    wanted_steer = min(max(wanted_steer, -usual), usual) if math.isfinite(wanted_steer) else 0.0
    wanted_speed = min(max(wanted_speed, 0.0), car.speed_max_m_s) if wanted_speed > 0 else 0.0
    order = _WITH_BRAKE if brakes and wanted_speed > car.speed_min_m_s else _STEERING_ALONE
    count, best, best_value = order.shape[1], (wanted_speed, wanted_steer), -math.inf
    for start in range(0, count, WIDTH):
        demands, shares = (
            _slower(car, speed, wanted_speed, load(order, start)),
            load(order, count + start),
        )
        steers = wanted_steer + (math.copysign(limit, shares) - wanted_steer) * authority * abs(
            shares
        )
        steers = min(max(steers, -limit), limit)
        values = least_value(table, *_after(car, ahead, demands, steers, span_s), shift_m)
        for place in range(WIDTH):
            if at(values, place) > best_value:
                best, best_value = (at(demands, place), at(steers, place)), at(values, place)
            if best_value > threshold_m and order[2, start + place]:
                return best
    if brakes and authority == 1:
        return min(wanted_speed, car.speed_min_m_s), _recover(table, car, ahead, span_s, shift_m)
    return best


@njit(cache=True, nogil=True)
def _recover(
    table: CompiledTable, car: DynamicLimits, ahead: Floats, span_s: float, shift_m: float
) -> float:
    """The steering for a car that is too fast, which brakes with the grip that this leaves.

    The table's slope shows the way for the highest safe speed, and not for this one. So this looks
    further ahead, along arcs on the edge of the ellipse, for the one whose lowest value is highest.
    """
    # Off the lane all values are alike, so a shift that reaches there would hide the way.
    while (
        shift_m > SOFTNESS_M and least_value(table, ahead[0], ahead[1], ahead[2], 0.0, shift_m) < 0
    ):
        shift_m *= 0.8
    reach = car.recovery_reach
    ahead_s = min(reach * LONGEST_STOP_S, reach * ahead[3] / car.braking_m_s2)
    step_s = max(ahead_s, span_s) / RECOVERY_STEPS
    best, best_sum, spare = 0.0, -math.inf, car.recovery_turn * car.spare_cornering
    for start in range(0, _ARCS, WIDTH):
        shares = load(_ARC_SHARES, start)
        totals = 0 * shares
        x, y, yaw, speed = (
            ahead[0] + totals,
            ahead[1] + totals,
            ahead[2] + totals,
            ahead[3] + totals,
        )
        for _ in range(RECOVERY_STEPS):
            curvature = shares * max_curvature(car, speed, spare)
            after = max(0.0, speed + acceleration(car, speed, 0.0, curvature) * step_s)
            x, y, yaw = arc(
                x, y, yaw, curvature, max((speed + after) / 2, car.speed_min_m_s) * step_s
            )
            speed = after
            totals -= math.exp(
                min(-least_value(table, x, y, yaw, speed, shift_m) / SOFTNESS_M, 100.0)
            )
        for place in range(min(WIDTH, _ARCS - start)):
            share, total = at(shares, place), at(totals, place)
            if total > best_sum or (total == best_sum and abs(share) < abs(best)):
                best, best_sum = share, total
    return steer_for(car, ahead[3], best * max_curvature(car, ahead[3], spare))


@generic
def _after(
    car: DynamicLimits, ahead: Floats, demand: float, steer: float, span_s: float
) -> tuple[float, float, float, float]:
    x, y, yaw, speed = ahead[0], ahead[1], ahead[2], ahead[3]
    curvature = curvature_of(car, speed, steer)
    after = max(0.0, speed + acceleration(car, speed, demand, curvature) * span_s)
    after = where(car.slides, after, speed)
    distance_m = max((speed + after) / 2, car.speed_min_m_s) * span_s
    x, y, yaw = arc(x, y, yaw, curvature, distance_m)
    return x, y, yaw, after


@generic
def _slower(car: DynamicLimits, speed: float, wanted: float, share: float) -> float:
    """This share of the way to the demand that gives the full brake. Never below a crawl."""
    start = min(wanted, speed + car.acceleration_m_s2 * car.speed_lag_s)
    end = min(start, speed - car.spare_braking * car.braking_m_s2 * car.speed_lag_s)
    return where(share == 0, wanted, max(start + share * (end - start), car.speed_min_m_s))

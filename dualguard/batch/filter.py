"""The output filter's tuned twin, which tries a pack of commands at a time. Only a batch uses it.

It must equal `safe_set.filter.safe_control` for one tick at full authority, and a test holds it to
that. Read that file, and not this one, to see what the filter does.
"""

import math

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.limits import (
    DynamicLimits,
    acceleration,
    arc,
    curvature_of,
    fallen_back,
    max_curvature,
    steer_for,
)
from dualguard.car.margin import TICK_S
from dualguard.car.safe_set import filter as plain
from dualguard.car.safe_set.filter import ARCS, SLOWINGS, TURNS, Reserve
from dualguard.car.safe_set.table import FLOOR_M, SIDE, TILE, UNIT_M, CompiledTable
from dualguard.simd import WIDTH, at, generic, load, take, where


def _search_order(slowings: int) -> Floats:
    """The commands to try, in whole packs. The rows are the share of the way to the full brake,
    that to full lock (left is positive), and 1 at the last of each size of change."""
    tried = sorted(
        (plain.TURNS_PER_SLOWING * slowing + abs(turns), slowing, turns)
        for slowing in range(slowings + 1)
        for turns in range(-TURNS, TURNS + 1)
    )
    changes, slowed, rightward = np.array(tried + tried[-1:] * (-len(tried) % WIDTH), float).T
    return np.array([slowed / SLOWINGS, -rightward / TURNS, np.diff(changes, append=np.inf) > 0])


_WITH_BRAKE, _STEERING_ALONE = _search_order(SLOWINGS), _search_order(0)
_ARC_SHARES = np.sin(math.pi / 2 * np.arange(-ARCS, ARCS + WIDTH + 1) / ARCS)


@generic
def safe_control(
    table: CompiledTable,
    car: DynamicLimits,
    ahead: Floats,
    wanted_speed: float,
    wanted_steer: float,
    reserve: Reserve,
) -> tuple[float, float]:
    state, speed = (ahead[0], ahead[1], ahead[2], ahead[3]), ahead[3]
    wanted_speed, wanted_steer, lock = plain.clipped(car, speed, wanted_speed, wanted_steer)
    order = _WITH_BRAKE if car.slides and wanted_speed > car.speed_min_m_s else _STEERING_ALONE
    high, low = plain.braking_range(car, speed, wanted_speed)
    count, best, best_m = order.shape[1], (wanted_speed, wanted_steer), -math.inf
    for start in range(0, count, WIDTH):
        slowed, turned = load(order, start), load(order, count + start)
        demands = max(high + slowed * (low - high), car.speed_min_m_s)
        demands = where(slowed == 0, wanted_speed, demands)
        steers = wanted_steer + (math.copysign(lock, turned) - wanted_steer) * abs(turned)
        after = _step(car, state, demands, curvature_of(car, speed, steers), TICK_S)
        values = _least_value(table, *after, reserve.shift_m)
        for place in range(WIDTH):
            if at(values, place) > best_m:
                steer = min(max(at(steers, place), -lock), lock)
                best, best_m = (at(demands, place), steer), at(values, place)
            if best_m > reserve.threshold_m and order[2, start + place]:
                return best
    if car.slides:
        return min(wanted_speed, car.speed_min_m_s), _recovery_steer(table, car, state, reserve)
    return best


@generic
def _recovery_steer(
    table: CompiledTable, car: DynamicLimits, start: plain.State, reserve: Reserve
) -> float:
    shift_m, step_s, spare = plain.recovery_terms(table, car, start, TICK_S, reserve.shift_m)
    best_share, least = 0.0, (math.inf, math.inf, 0.0)
    for first in range(0, 2 * ARCS + 1, WIDTH):
        shares = load(_ARC_SHARES, first)
        dangers, unshifted, lowest_m = 0 * shares, 0 * shares, 0 * shares + math.inf
        state = start[0] + dangers, start[1] + dangers, start[2] + dangers, start[3] + dangers
        for _ in range(plain.ARC_STEPS):
            after = _step(car, state, 0.0, shares * max_curvature(car, state[3], spare), step_s)
            state = fallen_back(car, after, state[3])
            dangers += plain.danger_of(_least_value(table, *state, shift_m))
            if shift_m and car.safe_set_before_room:
                values_m = _value_at(table, *state)
                unshifted, lowest_m = unshifted + plain.danger_of(values_m), min(lowest_m, values_m)
        unshifted = where(lowest_m <= reserve.threshold_m, unshifted, 0)
        for place in range(min(WIDTH, 2 * ARCS + 1 - first)):
            share = at(shares, place)
            rank = at(unshifted, place), at(dangers, place), abs(share)
            if rank < least:
                best_share, least = share, rank
    return steer_for(car, start[3], best_share * max_curvature(car, start[3], spare))


@generic
def _step(
    car: DynamicLimits, state: plain.State, demand: float, curvature: float, span_s: float
) -> plain.State:
    x, y, yaw, speed = state
    after = max(0.0, speed + acceleration(car, speed, demand, curvature) * span_s)
    after = where(car.slides, after, speed)
    x, y, yaw = arc(x, y, yaw, curvature, max((speed + after) / 2, car.speed_min_m_s) * span_s)
    return x, y, yaw, after


@generic
def _least_value(
    table: CompiledTable, x: float, y: float, yaw: float, speed: float, shift_m: float
) -> float:
    value = _value_at(table, x, y, yaw, speed)
    if shift_m:
        cos, sin = shift_m * math.cos(yaw), shift_m * math.sin(yaw)
        for east, north in ((cos, sin), (-sin, cos), (sin, -cos)):
            value = min(value, _value_at(table, x + east, y + north, yaw, speed))
    return value


@generic
def _value_at(table: CompiledTable, x: float, y: float, yaw: float, speed: float) -> float:
    tile_at, units, origin_x, origin_y, cell_m, ahead_m, slope, slowest = table
    headings, (rows, columns) = units.shape[3] - 1, tile_at.shape
    across = (x + ahead_m * math.cos(yaw) - origin_x) / cell_m
    up = (y + ahead_m * math.sin(yaw) - origin_y) / cell_m
    inside = (across >= 0) & (across < columns * TILE) & (up >= 0) & (up < rows * TILE)
    across, up = where(inside, across, 0), where(inside, up, 0)
    turned = min(max(where(inside, yaw / math.tau, 0) % 1.0, 0.0), 1.0) * headings
    i, j, k = math.floor(across), math.floor(up), min(math.floor(turned), headings - 1)
    row, column = math.floor(up / TILE), math.floor(across / TILE)
    tile = take(tile_at, row * columns + column, 0)
    node = ((tile * SIDE + j - row * TILE) * SIDE + i - column * TILE) * (headings + 1) + k
    total = 0 * up
    for dj, weight_y in ((0, j + 1 - up), (1, up - j)):
        for di, weight_x in ((0, i + 1 - across), (1, across - i)):
            offset = (dj * SIDE + di) * (headings + 1)
            low, high = take(units, node, offset), take(units, node, offset + 1)
            total += weight_x * weight_y * (low + (turned - k) * (high - low))
    return where(inside, total * UNIT_M - slope * max(0.0, speed * speed - slowest), FLOOR_M)

"""The guard for objects: a command passes only if, after it, some stop is clear of them all.

Otherwise the car slows or steers as little as will do, and in the end makes the last stop that was
clear. Whatever it does has passed the table's filter, so walls come first. The constants choose
among checked commands, so they set how well the car gets by. They were tuned as `backup`'s were.
"""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.lane import COS, SIN, Lane, frenet, point_near
from dualguard.car.limits import DynamicLimits, path_lag_s, straight_stop
from dualguard.car.margin import STANDING_M_S, TICK_S
from dualguard.car.objects.backup import (
    MOST_STEPS,
    STRAIGHT,
    UNSAFE,
    Setting,
    into_discs,
    roll_out,
    steer_toward,
)
from dualguard.car.objects.scene import Rules, Scene, cars_to_mind, margin_at
from dualguard.car.safe_set.filter import Reserve, safe_control
from dualguard.car.safe_set.table import CompiledTable, value_at

SHIFTS_M = (0.0, 0.25, -0.25, 0.6, -0.6, 1.1, -1.1)  # The stops' offsets, from the present one.
BRAKE_SHARES = (0.0, 0.5)  # Shares of the braking, tried before the stop itself.
LAUNCH_S = 0.3  # A car that has been halted sets off only with room for this long a launch.
CREEPING = 1.2  # Times the slowest speed.
KEPT_COST = 0.8  # With no clear stop, another replaces the last only if it costs this much less.

TARGET_M, HALTED = 0, 1  # The memory: the last stop's offset, and 1 while the guard holds the car.


class Verdict(NamedTuple):
    speed_m_s: float
    steer_rad: float
    path: (
        Floats  # Of the backup stop. If an object came too late for any, that of the least costly.
    )


@njit(cache=True, nogil=True)
def guard_objects(
    table: CompiledTable,
    car: DynamicLimits,
    lane: Lane,
    rules: Rules,
    scene: Scene,
    memory: Floats,
    ahead: Floats,
    speed: float,
    steer: float,
    reserve: Reserve,
) -> Verdict:
    """`speed` and `steer` have passed the table's guard. Call it once in each tick."""
    path, point = np.empty((MOST_STEPS, 2)), point_near(lane, ahead[0], ahead[1])
    if point < 0:
        return Verdict(speed, steer, path[:0])
    setting, offset_m = _setting(car, lane, rules, scene, ahead, point, reserve)
    targets, hold_s = _targets(memory[TARGET_M], offset_m), rules.hold_s
    if memory[HALTED] and ahead[3] < car.speed_min_m_s:
        hold_s = LAUNCH_S
        speed *= _may_launch(table, car, setting, ahead)

    for target_m in targets:
        cost, steps = roll_out(
            table, car, setting, ahead, (speed, steer, hold_s), target_m, 0.0, path
        )
        if not cost:
            memory[TARGET_M], memory[HALTED] = target_m, speed == 0
            return Verdict(speed, steer, path[:steps])

    least, best = math.inf, path[:0]
    for target_m in targets:
        cost, steps = roll_out(table, car, setting, ahead, (0.0, 0.0, 0.0), target_m, least, path)
        if cost < KEPT_COST * least or cost < UNSAFE <= least:
            least, best, memory[TARGET_M] = cost, path[:steps].copy(), target_m
            if not cost:
                break
    target_m = memory[TARGET_M]
    escape = steer_toward(car, lane.line, setting.point, setting.way, ahead, offset_m, target_m)
    # Where every stop is a dead end, the car crawls as far as is safe, by the best way out.
    crawls = ahead[3] < CREEPING * car.speed_min_m_s
    if speed > 0 and (least == 0 or (crawls and least < UNSAFE)):
        kept, kept_cost = Verdict(0.0, 0.0, best), UNSAFE
        for milder, turn in _compromises(car, ahead[3], speed, steer, escape):
            milder, turn = safe_control(table, car, ahead, milder, turn, reserve, TICK_S, 1.0)
            allowed = kept_cost if crawls and milder <= car.speed_min_m_s else 0.0
            cost, steps = roll_out(
                table, car, setting, ahead, (milder, turn, hold_s), target_m, allowed, path
            )
            if not cost or cost < allowed:
                kept, kept_cost = Verdict(milder, turn, path[:steps].copy()), cost
                if not cost:
                    break
        if kept_cost < UNSAFE:
            memory[HALTED] = 0
            return kept
    memory[HALTED] = 1
    if ahead[3] < STANDING_M_S:  # The wheels may as well be ready for what is wanted.
        escape = steer
    return Verdict(0.0, safe_control(table, car, ahead, 0.0, escape, reserve, TICK_S, 1.0)[1], best)


@njit(cache=True, nogil=True)
def way_is_open(
    table: CompiledTable,
    car: DynamicLimits,
    lane: Lane,
    rules: Rules,
    scene: Scene,
    ahead: Floats,
    reserve: Reserve,
) -> bool:
    """Whether a car at rest on the lane would be let off along it, and meet no dead end."""
    point = point_near(lane, ahead[0], ahead[1])
    setting, offset_m = _setting(car, lane, rules, scene, ahead, point, reserve)
    steer = steer_toward(car, lane.line, setting.point, setting.way, ahead, offset_m, offset_m)
    launch, path = (car.speed_min_m_s, steer, LAUNCH_S), np.empty((MOST_STEPS, 2))
    if not _may_launch(table, car, setting, ahead):
        return False
    return not roll_out(table, car, setting, ahead, launch, offset_m, 0.0, path)[0]


@njit(cache=True, nogil=True)
def has_clear_stop(
    table: CompiledTable,
    car: DynamicLimits,
    lane: Lane,
    rules: Rules,
    scene: Scene,
    last_m: float,
    ahead: Floats,
    reserve: Reserve,
) -> bool:
    """Whether the guard, whose last stop had that offset, would find one in this scene."""
    path, point = np.empty((MOST_STEPS, 2)), point_near(lane, ahead[0], ahead[1])
    if point < 0:
        return False
    setting, offset_m = _setting(car, lane, rules, scene, ahead, point, reserve)
    for target_m in _targets(last_m, offset_m):
        if (
            roll_out(table, car, setting, ahead, (0.0, 0.0, 0.0), target_m, UNSAFE, path)[0]
            < UNSAFE
        ):
            return True
    return False


@njit(cache=True, nogil=True)
def _targets(last_m: float, offset_m: float) -> list[float]:
    """The offsets of the stops to try, beginning with the last one's."""
    targets = [last_m, STRAIGHT] + [offset_m + shift_m for shift_m in SHIFTS_M]
    if last_m == STRAIGHT:
        targets.pop(0)
    return targets


@njit(cache=True, nogil=True)
def _setting(
    car: DynamicLimits,
    lane: Lane,
    rules: Rules,
    scene: Scene,
    ahead: Floats,
    point: int,
    reserve: Reserve,
) -> tuple[Setting, float]:
    """With only what is within reach of a stop. Also the present offset."""
    x, y, yaw, speed = ahead
    station_m, offset_m, point = frenet(lane.line, lane.lap_m, point, x, y)
    way = math.copysign(
        1.0, math.cos(yaw) * lane.line[point, COS] + math.sin(yaw) * lane.line[point, SIN]
    )
    middle_m = (rules.front_m - rules.rear_m) / 2 - speed * path_lag_s(car, speed)  # As it now is.
    station_m += way * middle_m
    cars = cars_to_mind(rules, lane.line, lane.lap_m, scene.cars, station_m, way)
    reach_m = 3 + 2 * straight_stop(car, speed)[1]  # Twice a straight stop, for one in a bend.
    east, north, radii_m = scene.discs[:, 0] - x, scene.discs[:, 1] - y, scene.discs[:, 2]
    apart_m, along_m = np.hypot(east, north), east * math.cos(yaw) + north * math.sin(yaw)
    # What is beside the rear half cannot be run into, and braking would only keep the car there.
    passed = (along_m + radii_m < middle_m) & (apart_m < 1 - middle_m)
    near = (apart_m - radii_m < reach_m) & ~passed
    scene = Scene(scene.discs[near], cars, scene.views)
    return Setting(rules, scene, lane.line, lane.lap_m, point, way, reserve), offset_m


@njit(cache=True, nogil=True)
def _may_launch(table: CompiledTable, car: DynamicLimits, setting: Setting, ahead: Floats) -> bool:
    """Not from within an object's margin, which false starts would then creep through. A car with
    a least safe speed also sees a stop through, and needs the room that arming does."""
    (x, y, yaw, speed), rules, discs = ahead, setting.rules, setting.scene.discs
    if into_discs(rules, discs, x, y, math.cos(yaw), math.sin(yaw), 0.0, margin_at(rules, 0.0)):
        return False
    spare_m = value_at(table, x, y, yaw, 0.0) - setting.reserve.threshold_m
    return not car.least_speed_m_s or (speed < STANDING_M_S and spare_m > car.launch_allowance_m)


@njit(cache=True, nogil=True)
def _compromises(
    car: DynamicLimits, now_m_s: float, speed: float, steer: float, escape: float
) -> list[tuple[float, float]]:
    """Commands between the wanted one and the stop, the mildest first."""
    found = [(speed, (steer + escape) / 2)]
    for share in BRAKE_SHARES:
        slower = (
            now_m_s - share * car.braking_m_s2 * car.speed_lag_s
            if car.slides
            else car.speed_min_m_s
        )
        slower = min(speed, max(slower, car.speed_min_m_s))
        found += [(slower, steer), (slower, escape)]
    return found

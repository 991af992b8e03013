"""A backup stop: braking to rest toward one offset in the lane, under the table's filter.

It is rolled out on the look-ahead model, with the braking that the safe set counts on. The car
passes through each of those states one lag later. Unless a comment derives it, a constant was tuned
with drivers who aim at objects, on the gym's car and on rigid-body cars.
"""

import math
from typing import NamedTuple

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car import lane as lanes
from dualguard.car.lane import ahead_of, frenet, place, point_at, stretch
from dualguard.car.limits import (
    DynamicLimits,
    acceleration,
    arc,
    curvature_of,
    max_curvature,
    path_lag_s,
    steer_for,
)
from dualguard.car.objects import scene as scenes
from dualguard.car.objects.scene import (
    Rules,
    Scene,
    in_view,
    is_oncoming,
    least_travel_m,
    margin_at,
    tube,
)
from dualguard.car.safe_set.filter import Reserve, safe_control
from dualguard.car.safe_set.table import CompiledTable
from dualguard.car.stop_plan import within_share

# As a stop's offset: it steers only as the walls demand, and so is the shortest.
STRAIGHT = math.inf
STEP_M, SHORTEST_STEP_S, LONGEST_STEP_S = 0.35, 0.03, 0.1  # Under a car's length.
MOST_STEPS = 96  # Over 30 m: no stop from 8 m/s comes near it. A longer one counts as unsafe.
SETTLING_S, LEAST_SETTLING_M = 0.22, 0.4  # An offset is approached over this time, or distance.
SWERVE_SHARE = 0.9  # Of the grip, at most, unless the walls need more.
EXIT_STEPS, EXIT_STEP_M = 7, 0.25  # After a stop, a crawl this long shows a way past a box.
ONCOMING_S = 4.0  # Time enough to stop, and to crawl aside.
NOSE_POINTS = 5  # Across a 1:10 car, they are about the least object apart.
VIEWED_STEPS = 3  # With so many in view, a car can steer round a box that was not.
# The least violation cost of a stop that is not clear, and what overlaps add to it.
UNSAFE = 1.0
WEIGHT = 1e4  # So that a millimetre of overlap outweighs any dead end.
THERE = 1e3  # A millimetre into a thing that is there outweighs a metre into what might be.
SLACK_M = 0.03  # A new stop needs this much more room than one that is being made needs to go on.
UNSEEN_M = 0.05  # What a step out of view counts as, or one that an oncoming car might swerve into.


class Setting(NamedTuple):
    """All that a rollout needs, but for the table and the car."""

    rules: Rules
    scene: Scene
    line: Floats
    lap_m: float
    point: int  # Of the line, near the look-ahead state.
    way: float  # 1 if the car drives the way that the lap runs, or else -1.
    reserve: Reserve


@njit(cache=True, nogil=True)
def steer_toward(
    car: DynamicLimits,
    line: Floats,
    point: int,
    way: float,
    state: Floats,
    offset_m: float,
    target_m: float,
) -> float:
    """Along the lane, and critically damped toward the target offset."""
    if target_m == STRAIGHT:
        return 0.0
    yaw, speed = state[2], state[3]
    across = way * (math.sin(yaw) * line[point, lanes.COS] - math.cos(yaw) * line[point, lanes.SIN])
    settling_m = max(SETTLING_S * speed, LEAST_SETTLING_M)
    wanted = min(max(way * (target_m - offset_m) / (2 * settling_m), -0.6), 0.6)
    curvature = way * line[point, lanes.CURVATURE] / stretch(line, point, offset_m)
    curvature += 2 * (wanted - across) / settling_m
    most = max_curvature(car, speed, SWERVE_SHARE)
    return steer_for(car, speed, min(max(curvature, -most), most))


@njit(cache=True, nogil=True)
def roll_out(
    table: CompiledTable,
    car: DynamicLimits,
    setting: Setting,
    ahead: Floats,
    command: tuple[float, float, float],
    target_m: float,
    worst: float,
    path: Floats,
) -> tuple[float, int]:
    """Hold `command`, a speed, a steering angle and its seconds, and then stop.

    Returns the violation cost, and how many rows of `path` (x, y) were filled. Under UNSAFE the
    stop is clear, and at 0 no dead end either. It gives up once the cost is over `worst`.
    """
    rules, scene, line, lap_m, point, way, reserve = setting
    demand, steer, hold_s = command
    state, time_s, cost = ahead.copy(), 0.0, 0.0
    offset_m = frenet(line, lap_m, point, state[0], state[1])[1]
    lag_s, slack_m = path_lag_s(car, state[3]), SLACK_M if hold_s > 0 else 0.0
    grip = 1.0  # Once in a zone, a stop stays as weak: the next tick's will be so from its start.
    for step in range(MOST_STEPS):
        speed, holding = state[3], step == 0 and hold_s > 0
        step_s = min(max(STEP_M / max(speed, 0.1), SHORTEST_STEP_S), LONGEST_STEP_S)
        if holding:
            step_s, curvature = hold_s, curvature_of(car, speed, steer)
            after = (
                speed + acceleration(car, speed, demand, curvature) * hold_s
                if car.slides
                else max(speed, demand)
            )
        elif speed > 0:
            steer = steer_toward(car, line, point, way, state, offset_m, target_m)
            grip = min(grip, rules.grips[point * len(rules.grips) // len(line)])
            steer = within_share(car, speed, steer, grip, SWERVE_SHARE)
            steer = safe_control(table, car, state, 0.0, steer, reserve, step_s, 1.0)[1]
            steer = within_share(car, speed, steer, grip, car.spare_cornering)
            curvature = curvature_of(car, speed, steer)
            braking = grip * acceleration(car, speed, 0.0, curvature / grip)
            after = speed + braking / car.spare_braking * step_s
        else:
            return cost or _dead_end(table, car, setting, state, point, target_m), step
        after = max(after, 0.0)
        # The look-ahead state falls back toward the car as that slows.
        rolled_m = (speed + after) / 2 * step_s
        before_m = speed * lag_s
        lag_s = path_lag_s(car, after)
        gone_m = max(rolled_m + after * lag_s - before_m, rolled_m / 3)
        x, y, yaw = arc(state[0], state[1], state[2], curvature, gone_m)
        path[step, 0], path[step, 1] = x, y
        state[0], state[1], state[2], state[3] = x, y, yaw, after
        time_s += step_s

        margin_m = margin_at(rules, max(speed, after)) + slack_m
        cos, sin = math.cos(yaw), math.sin(yaw)
        depth_m = THERE * into_discs(rules, scene.discs, x, y, cos, sin, gone_m, margin_m)
        _, offset_m, point = frenet(line, lap_m, point, x, y)
        if len(scene.cars):
            depth_m += _into_cars(
                rules, scene.cars, line, lap_m, point, way, state, time_s + lag_s, margin_m
            )
        if len(scene.views) and not _nose_in_view(rules, scene.views, x, y, cos, sin, margin_m):
            depth_m += UNSEEN_M
        if depth_m > 0:
            cost = max(cost, UNSAFE) + WEIGHT * depth_m * (speed + 1) * step_s
        if cost > worst:
            return cost, step + 1
    return max(cost, UNSAFE), MOST_STEPS


@njit(cache=True, nogil=True)
def _dead_end(
    table: CompiledTable,
    car: DynamicLimits,
    setting: Setting,
    state: Floats,
    point: int,
    target_m: float,
) -> float:
    """From 0, if the car could crawl on along the lane from this stop, to under UNSAFE."""
    rules, scene, line, lap_m, _, way, reserve = setting
    state[3], depth_m = car.speed_min_m_s, 0.0
    margin_m = margin_at(rules, state[3]) + 2 * SLACK_M  # A gap that only just fits is a trap.
    steps = VIEWED_STEPS if len(scene.views) else 0
    for x, y, radius_m in scene.discs:
        if math.hypot(x - state[0], y - state[1]) < radius_m + EXIT_STEPS * EXIT_STEP_M + 1:
            steps = EXIT_STEPS
            break
    station_m, offset_m, point = frenet(line, lap_m, point, state[0], state[1])
    for rival in scene.cars:  # Nor is the line of an oncoming car a place to stand.
        lead_m = way * ahead_of(rival[scenes.STATION], station_m, lap_m)
        if is_oncoming(way * rival[scenes.SPEED]) and lead_m < ONCOMING_S * abs(
            rival[scenes.SPEED]
        ):
            depth_m += max(_into_tube(rules, rival, math.inf, offset_m, rules.half_width_m), 0.0)
    for step in range(steps):
        _, offset_m, point = frenet(line, lap_m, point, state[0], state[1])
        aim_m = offset_m if target_m == STRAIGHT else target_m
        steer = steer_toward(car, line, point, way, state, offset_m, aim_m)
        steer = safe_control(
            table, car, state, state[3], steer, reserve, EXIT_STEP_M / state[3], 1.0
        )[1]
        x, y, yaw = arc(
            state[0], state[1], state[2], curvature_of(car, state[3], steer), EXIT_STEP_M
        )
        state[0], state[1], state[2], cos, sin = x, y, yaw, math.cos(yaw), math.sin(yaw)
        depth_m += into_discs(rules, scene.discs, x, y, cos, sin, 0.0, margin_m)
        if steps == EXIT_STEPS:  # The safe set has no direction, so its only way on may turn round.
            along = way * (cos * line[point, lanes.COS] + sin * line[point, lanes.SIN])
            depth_m += max(-along, 0.0) * EXIT_STEP_M
        viewed = len(scene.views) and step < VIEWED_STEPS
        if viewed and not _nose_in_view(rules, scene.views, x, y, cos, sin, 0.0):
            depth_m += UNSEEN_M
    return UNSAFE * depth_m / (1 + depth_m)


@njit(cache=True, nogil=True)
def into_discs(
    rules: Rules,
    discs: Floats,
    x: float,
    y: float,
    cos: float,
    sin: float,
    swept_m: float,
    margin_m: float,
) -> float:
    """How far the deepest is inside the margin round the body and what it has just swept."""
    depth_m, back_m = 0.0, max(swept_m - rules.front_m, rules.rear_m)
    for n in range(len(discs)):
        east, north = discs[n, 0] - x, discs[n, 1] - y
        along_m, within_m = east * cos + north * sin, margin_m + discs[n, 2]
        along_m = max(along_m - rules.front_m, -along_m - back_m)
        if along_m < within_m:
            aside_m = abs(north * cos - east * sin) - rules.half_width_m
            gap_m = (
                math.hypot(along_m, aside_m) if min(along_m, aside_m) > 0 else max(along_m, aside_m)
            )
            depth_m = max(depth_m, within_m - gap_m)
    return depth_m


@njit(cache=True, nogil=True)
def _into_cars(
    rules: Rules,
    cars: Floats,
    line: Floats,
    lap_m: float,
    point: int,
    way: float,
    state: Floats,
    time_s: float,
    margin_m: float,
) -> float:
    """How deep the body and its margin are inside the places where a car may be by then."""
    cos = math.cos(state[2])
    sin = math.sin(state[2])
    half_length_m = (rules.front_m + rules.rear_m) / 2
    middle_m = rules.front_m - half_length_m
    x, y = state[0] + middle_m * cos, state[1] + middle_m * sin
    station_m, offset_m, point = frenet(line, lap_m, point, x, y)
    radii_m = math.hypot(half_length_m, rules.half_width_m) + margin_m
    radii_m += math.hypot(rules.rival_length_m, rules.rival_width_m) / 2
    along = abs(cos * line[point, lanes.COS] + sin * line[point, lanes.SIN])
    across = math.sqrt(max(0.0, 1 - along * along))
    half_along_m = (
        half_length_m * along + rules.half_width_m * across + margin_m + rules.rival_length_m / 2
    )
    half_across_m = half_length_m * across + rules.half_width_m * along + margin_m
    half_across_m += abs(line[point, lanes.CURVATURE]) * half_length_m**2 / 2
    depth_m = 0.0
    for n in range(len(cars)):
        after_s, speed = cars[n, scenes.AGE_S] + time_s, way * cars[n, scenes.SPEED]
        least_m = least_travel_m(rules, speed, after_s)
        most_m = (speed + scenes.SPEED_ERROR_M_S + rules.rival_braking_m_s2 * after_s / 2) * after_s
        halfway = point_at(line, lap_m, cars[n, scenes.STATION] + way * least_m / 2)
        floor = stretch(line, halfway, cars[n, scenes.OFFSET])
        lead_m = way * ahead_of(cars[n, scenes.STATION], station_m, lap_m)
        near = min(stretch(line, point, offset_m), stretch(line, point, cars[n, scenes.OFFSET]))
        inside_m = half_along_m - (lead_m + least_m / floor) * near
        # On the inside of a hairpin, two cars are much nearer than their stations say.
        reached_m = cars[n, scenes.STATION] + way * least_m / floor
        east, north, _ = place(line, lap_m, reached_m, cars[n, scenes.OFFSET])
        inside_m = max(inside_m, radii_m - math.hypot(east - x, north - y))
        beside_m = _into_tube(rules, cars[n], after_s, offset_m, half_across_m)
        if is_oncoming(speed):  # It is never passed, and least harmful off its line.
            inside_m = min(inside_m, UNSEEN_M + max(beside_m, 0.0))
        elif cars[n, scenes.PASSABLE]:
            inside_m = min(inside_m, beside_m, half_along_m + lead_m + max(most_m, 0.0) / floor)
        depth_m = max(depth_m, inside_m)
    return depth_m


@njit(cache=True, nogil=True)
def _into_tube(rules: Rules, car: Floats, after_s: float, offset_m: float, half_m: float) -> float:
    """How deep a body of this half width is inside the line that a car holds."""
    right_m, left_m = tube(rules, car[scenes.OFFSET], car[scenes.ASIDE], after_s)
    return min(offset_m + half_m - right_m, left_m - offset_m + half_m)


@njit(cache=True, nogil=True)
def _nose_in_view(
    rules: Rules, views: Floats, x: float, y: float, cos: float, sin: float, margin_m: float
) -> bool:
    x, y = x + (rules.front_m + margin_m) * cos, y + (rules.front_m + margin_m) * sin
    # The margin at rest is for the poses' errors, which a view shares with the car.
    half_m = rules.half_width_m + max(margin_m - rules.margins_m[0], 0.0)
    for n in range(NOSE_POINTS):
        left_m = half_m * (2 * n / (NOSE_POINTS - 1) - 1)
        if not in_view(views, x - left_m * sin, y + left_m * cos):
            return False
    return True

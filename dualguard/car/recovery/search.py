"""Hybrid A*: the shortest chain of arcs, forward and back, to a pose from which the car can race.

It is done a few hundred poses at a time, so that no tick is late. The costs only choose among
paths, each of which is guarded again as it is driven. They were tuned on the gym's and rigid cars.
"""

import heapq
import math
from typing import Any, NamedTuple

import numpy as np
from numba.typed import List

from dualguard.arrays import Floats, Ints
from dualguard.cache.kernels import njit
from dualguard.car.lane import COS, SIN, Lane, ahead_of, frenet, point_near
from dualguard.car.limits import DynamicLimits, arc
from dualguard.car.objects.guard import way_is_open
from dualguard.car.objects.scene import Rules, Scene
from dualguard.car.recovery.ground import ROOMY_M, Ground, clearance_m, is_known, within
from dualguard.car.safe_set.filter import Reserve, least_value
from dualguard.car.safe_set.table import CompiledTable

# A node's columns: its pose, and the arc that led to it. WAY is 1 forward and -1 back.
X, Y, YAW, WAY, CURVATURE = range(5)
COST, PARENT = 5, 6
LEAST_M = 7  # The clearance that its children need.
BACKED_M = 8  # Net, over floor that is out of view.
COLUMNS = 9
MOST_NODES, SLOTS = 150_000, 2**18 - 5  # The second is a prime.
SEARCHING, EXHAUSTED, GIVEN_UP = -1, -2, -3

LOCK_SHARE = 0.93  # The rest is for following the path.
BENDS = (0.0, 0.5, -0.5, 1.0, -1.0)
REACH_M = 4.0  # From the start. A manoeuvre is short.
FACING_RAD = 0.7  # From the lane's direction. The planner then surely turns along the lap.
SWING_M = 0.01  # A tail swings out by about this much as the nose turns away from a wall.
# In metres driven forward: a change of way, and one from straight to full lock.
CUSP_COST, STEER_COST = 0.6, 0.03
NEAR_COST = 1.5  # For each metre with no room at all, falling to nothing at ROOMY_M.
GREED = 1.8  # The weight of the heuristic.


class Task(NamedTuple):
    step_m: float
    margin_m: float  # From everything, once the car has that much.
    least_m: float  # Until then, its tail may swing out down to this.
    value_m: float  # The table's, at the goal
    spare_m: float  # and this far to each side of it.
    station_m: float  # The goal is at least this far round the lap, unless that is NaN.
    most_backed_m: float
    back_cost: float  # Of a metre back, in metres forward.


class Search(NamedTuple):
    nodes: Floats
    closed: Ints  # A hash table of cells. A collision only costs a second visit.
    fringe: Any  # A heap of (estimated cost, node).
    used: Ints  # (1,) how many of the nodes.


@njit(cache=True, nogil=True)
def begin(rules: Rules, ground: Ground, task: Task, pose: Floats, backed_m: float) -> Search:
    nodes, fringe = np.empty((MOST_NODES, COLUMNS)), List([(0.0, 0)])
    room_m = clearance_m(rules, ground.discs, pose[0], pose[1], pose[2])
    least_m = min(task.margin_m, max(room_m - SWING_M, min(room_m - 1e-4, task.least_m)))
    nodes[0] = pose[0], pose[1], pose[2], 0.0, 0.0, 0.0, -1.0, least_m, backed_m
    return Search(nodes, np.full(SLOTS, -1), fringe, np.ones(1, np.int64))


@njit(cache=True, nogil=True)
def go_on(
    table: CompiledTable,
    car: DynamicLimits,
    lane: Lane,
    rules: Rules,
    ground: Ground,
    objects: Floats,
    task: Task,
    search: Search,
    visits: int,
) -> int:
    """The goal's node, or else why there is none. `objects` are the discs that the table lacks."""
    nodes, closed, fringe, used = search
    reach_m = math.hypot(max(rules.front_m, rules.rear_m), rules.half_width_m)
    while visits > 0:
        if not len(fringe):
            return EXHAUSTED
        if used[0] + 2 * len(BENDS) > len(nodes):
            return GIVEN_UP
        row = heapq.heappop(fringe)[1]
        x, y, yaw = nodes[row, X], nodes[row, Y], nodes[row, YAW]
        cell = _cell(car, task, x, y, yaw, nodes[row, WAY])
        if closed[cell % SLOTS] == cell:
            continue
        closed[cell % SLOTS], visits = cell, visits - 1
        placed = not _shortfall_m(car, lane, task, x, y, yaw)
        if placed and least_value(table, x, y, yaw, 0.0, task.spare_m) > task.value_m:
            ahead, visits = np.array([x, y, yaw, 0.0]), visits - 1
            scene = Scene(objects, np.empty((0, 6)), np.empty((0, 0)))
            if way_is_open(
                table, car, lane, rules, scene, ahead, Reserve(rules.wall_margin_m, 0.0)
            ):
                return row
        if math.hypot(x - nodes[0, X], y - nodes[0, Y]) < REACH_M:
            near = within(ground.discs, x, y, reach_m + task.step_m + ROOMY_M)
            for way in 1.0, -1.0:
                for bend in BENDS:
                    _add_child(car, lane, rules, ground, near, task, search, row, way, bend)
    return SEARCHING


def path_to(search: Search, row: int) -> Floats:
    """The nodes from the start on."""
    rows = [row]
    while rows[-1]:
        rows.append(int(search.nodes[rows[-1], PARENT]))
    return search.nodes[rows[::-1], :COST]


@njit(cache=True, nogil=True)
def _add_child(
    car: DynamicLimits,
    lane: Lane,
    rules: Rules,
    ground: Ground,
    near: Floats,
    task: Task,
    search: Search,
    row: int,
    way: float,
    bend: float,
) -> None:
    nodes, closed, fringe, used = search
    start, tightest = (nodes[row, X], nodes[row, Y], nodes[row, YAW]), _tightest(car)
    x, y, yaw = arc(*start, bend * tightest, way * task.step_m)
    cell = _cell(car, task, x, y, yaw, way)
    if closed[cell % SLOTS] == cell:
        return
    room_m = clearance_m(rules, near, x, y, yaw)
    halfway = arc(*start, bend * tightest, way * task.step_m / 2)
    if min(room_m, clearance_m(rules, near, *halfway)) < nodes[row, LEAST_M]:
        return
    backed_m = max(0.0, nodes[row, BACKED_M] - task.step_m * (way > 0))
    if way < 0 and len(ground.views):  # Ahead, the lidar will see what it has not yet.
        if not is_known(rules, ground.views[:1], ground.trail[:0], x, y, yaw, way):
            backed_m += task.step_m
        known = is_known(rules, ground.views, ground.trail, x, y, yaw, way)
        if not known or backed_m > max(task.most_backed_m, nodes[row, BACKED_M]):
            return
    cost = task.step_m * (
        (task.back_cost if way < 0 else 1.0) + NEAR_COST * (1 - room_m / ROOMY_M) ** 2
    )
    if way == nodes[row, WAY]:
        cost += STEER_COST * abs(bend - nodes[row, CURVATURE] / tightest)
    elif row:
        cost += CUSP_COST
    cost += nodes[row, COST]
    least_m = min(task.margin_m, max(nodes[row, LEAST_M], room_m - SWING_M))
    nodes[used[0]] = x, y, yaw, way, bend * tightest, cost, float(row), least_m, backed_m
    heapq.heappush(fringe, (cost + GREED * _shortfall_m(car, lane, task, x, y, yaw), used[0]))
    used[0] += 1


@njit(cache=True, nogil=True)
def _shortfall_m(
    car: DynamicLimits, lane: Lane, task: Task, x: float, y: float, yaw: float
) -> float:
    """About how far the car must yet drive, to face along the lap at the goal's station."""
    point = max(point_near(lane, x, y), 0)
    station_m, _, point = frenet(lane.line, lane.lap_m, point, x, y)
    along = math.cos(yaw) * lane.line[point, COS] + math.sin(yaw) * lane.line[point, SIN]
    turn_m = max(0.0, math.acos(min(max(along, -1.0), 1.0)) - FACING_RAD) / _tightest(car)
    if math.isnan(task.station_m):
        return turn_m
    return turn_m + max(0.0, ahead_of(task.station_m, station_m, lane.lap_m))


@njit(cache=True, nogil=True)
def _cell(car: DynamicLimits, task: Task, x: float, y: float, yaw: float, way: float) -> int:
    """Cells are so small that a step leaves its own, and a turn at full lock its heading."""
    cell_m, cell_rad = task.step_m / 1.5, task.step_m * _tightest(car) * 0.9
    column, row = math.floor(x / cell_m) % 4096, math.floor(y / cell_m) % 4096
    return ((column * 4096 + row) * 1024 + int(yaw % math.tau / cell_rad)) * 3 + int(way) + 1


@njit(cache=True, nogil=True)
def _tightest(car: DynamicLimits) -> float:
    return LOCK_SHARE * math.tan(car.steer_max_rad) / car.wheelbase_m

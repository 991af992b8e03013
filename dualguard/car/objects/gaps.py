"""What the planner is told of objects: the gap through which to pass each, or a speed to wait at.

This only spares the guard from acting. Nothing here is needed for safety.
"""

import math

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car import lane as lanes
from dualguard.car.lane import Lane, ahead_of, frenet, point_at, point_near, stretch
from dualguard.car.limits import DynamicLimits, path_lag_s
from dualguard.car.objects import scene as scenes
from dualguard.car.objects.scene import Rules, Scene, is_oncoming, least_travel_m, margin_at, tube
from dualguard.car.planner.problem import GAP_COLUMNS, MOST_GAPS

# A block is an object as a rectangle in Frenet coordinates. Its speed is in stations a second.
BACK, FRONT, RIGHT, LEFT, SPEED, PASSABLE = range(6)
COLUMNS = 6
# These only advise the planner, so they cost speed and not safety. They were tuned by racing.
JOINED_M, LONGEST_M = 0.3, 1.0  # Standing points this near each other are a block, up to a length.
HORIZON_M = 16.0  # Two seconds at 8 m/s.
SPARE_M, SPARE_SHARE = 0.12, 0.2  # Beyond the guard's margin, and of what the gap has to spare.
# Only the planner keeps to this. The guard does not enforce it.
CUT_IN_M, CUT_IN_S = 0.6, 0.25  # A car that has been passed is left this much room, and time.
HIDDEN_S, PASSED_S = 0.3, 1.5  # For so long, an unseen car drives on: ahead of us, and behind.
KEEP_SIDE_SHARE = 0.7  # A gap on the side where we are counts as having this much more to spare.
WAITING_M = 0.7  # Short of a blocked lane, so that the car can still steer round what is left.
WAITING_SHARE, REACTION_S = 0.8, 0.15  # Of the braking, and the speed loop's lag.


@njit(cache=True, nogil=True)
def standing_blocks(lane: Lane, discs: Floats) -> Floats:
    spots, count = np.empty((len(discs), 3)), 0
    for n in range(len(discs)):
        point = point_near(lane, discs[n, 0], discs[n, 1])
        if point >= 0:
            station_m, offset_m, _ = frenet(lane.line, lane.lap_m, point, discs[n, 0], discs[n, 1])
            spots[count], count = (station_m, offset_m, discs[n, 2]), count + 1
    blocks, made = np.empty((count, COLUMNS)), 0
    for n in np.argsort(spots[:count, 0]):
        station_m, offset_m, radius_m = spots[n, 0], spots[n, 1], spots[n, 2]
        back = station_m - radius_m
        front = station_m + radius_m
        right = offset_m - radius_m
        left = offset_m + radius_m
        row = _block_for(blocks[:made], back, front, right, left)
        if row == made:
            blocks[row] = back, front, right, left, 0.0, 1.0
            made += 1
        block = blocks[row]
        block[BACK], block[FRONT] = min(block[BACK], back), max(block[FRONT], front)
        block[RIGHT], block[LEFT] = min(block[RIGHT], right), max(block[LEFT], left)
    return blocks[:made]


@njit(cache=True, nogil=True)
def _block_for(blocks: Floats, back: float, front: float, right: float, left: float) -> int:
    """The row of a recent block that this joins, or else the next row."""
    for row in range(max(0, len(blocks) - 8), len(blocks)):
        apart_m = max(
            back - blocks[row, FRONT], right - blocks[row, LEFT], blocks[row, RIGHT] - left
        )
        if apart_m < JOINED_M and front - blocks[row, BACK] < LONGEST_M:
            return row
    return len(blocks)


@njit(cache=True, nogil=True)
def advise(
    car: DynamicLimits,
    lane: Lane,
    rules: Rules,
    scene: Scene,
    standing: Floats,
    ahead: Floats,
) -> tuple[Floats, float]:
    """The nearest gaps, as `Backend.plan` takes them, and the speed at which to follow or wait."""
    gaps, count, cap_m_s = np.empty((MOST_GAPS, GAP_COLUMNS), np.float32), 0, math.inf
    point = point_near(lane, ahead[0], ahead[1])
    if point < 0:
        return gaps[:0], cap_m_s
    station_m, offset_m, _ = frenet(lane.line, lane.lap_m, point, ahead[0], ahead[1])
    lag_s, half_length_m = path_lag_s(car, ahead[3]), (rules.front_m + rules.rear_m) / 2
    margin_m = max(margin_at(rules, ahead[3]), margin_at(rules, car.speed_max_m_s / 2))
    blocks = np.concatenate((standing, _car_blocks(lane, rules, scene.cars, station_m, lag_s)))
    leads_m = np.array([ahead_of(back_m, station_m, lane.lap_m) for back_m in blocks[:, BACK]])
    for n in np.argsort(leads_m):
        block, lead_m = blocks[n], leads_m[n]
        length_m = block[FRONT] - block[BACK]
        if n >= len(standing):
            length_m += CUT_IN_M + CUT_IN_S * max(block[SPEED], 0.0)
        if not -length_m - rules.rear_m < lead_m < HORIZON_M:
            continue
        right_m, left_m = _widest_gap(lane, rules, blocks, n, offset_m, margin_m)
        if is_oncoming(block[SPEED]):  # Crawl off its line, and wait there.
            cap_m_s = min(cap_m_s, car.speed_min_m_s * (not right_m <= offset_m <= left_m))
            block[BACK], block[SPEED], length_m = station_m, 0.0, max(lead_m + length_m, 0.0)
            lead_m = -1.0
        if (block[PASSABLE] or lead_m < 0) and right_m <= left_m:
            if count < MOST_GAPS:
                guide_m = lane.line[point_at(lane.line, lane.lap_m, block[BACK]), lanes.GUIDE]
                begins_m = block[BACK] - half_length_m - margin_m
                lasts_m = length_m + 2 * (half_length_m + margin_m)
                gaps[count] = begins_m, lasts_m, block[SPEED], right_m - guide_m, left_m - guide_m
                count += 1
        elif lead_m > 0:
            room_m = lead_m - rules.front_m - WAITING_M - ahead[3] * REACTION_S
            if not len(scene.views):  # A lidar has not seen what lies beyond a car.
                room_m += least_travel_m(rules, max(block[SPEED], 0.0), math.inf)
            cap_m_s = min(
                cap_m_s, math.sqrt(2 * WAITING_SHARE * car.braking_m_s2 * max(room_m, 0.0))
            )
    return gaps[:count], cap_m_s


@njit(cache=True, nogil=True)
def _car_blocks(lane: Lane, rules: Rules, cars: Floats, ours_m: float, lag_s: float) -> Floats:
    """Where each will be when we reach the look-ahead state."""
    blocks = np.empty((len(cars), COLUMNS))
    for n, car in enumerate(cars):
        floor = stretch(
            lane.line, point_at(lane.line, lane.lap_m, car[scenes.STATION]), car[scenes.OFFSET]
        )
        # A hidden one may have stopped, or driven on. The worse is taken.
        behind = ahead_of(car[scenes.STATION], ours_m, lane.lap_m) < 0
        drives_on = car[scenes.AGE_S] < (PASSED_S if behind else HIDDEN_S)
        speed = car[scenes.SPEED] if drives_on else 0.0
        station_m = car[scenes.STATION] + speed * (car[scenes.AGE_S] + lag_s) / floor
        right_m, left_m = tube(rules, car[scenes.OFFSET], car[scenes.ASIDE], math.inf)
        half_m = rules.rival_length_m / 2 / floor
        blocks[n] = (
            station_m - half_m,
            station_m + half_m,
            right_m,
            left_m,
            speed,
            car[scenes.PASSABLE],
        )
    return blocks


@njit(cache=True, nogil=True)
def _widest_gap(
    lane: Lane, rules: Rules, blocks: Floats, row: int, offset_m: float, margin_m: float
) -> tuple[float, float]:
    """The offsets between which our middle passes a block and its neighbours, or crossed ones."""
    own, length_m = blocks[row], rules.front_m + rules.rear_m
    point = point_at(lane.line, lane.lap_m, (own[BACK] + own[FRONT]) / 2)
    right_wall_m, left_wall_m = -lane.line[point, lanes.RIGHT], lane.line[point, lanes.LEFT]
    edges = [(left_wall_m, left_wall_m)]
    for other in blocks:
        apart_m = ahead_of(other[BACK], own[BACK], lane.lap_m)
        if other[BACK] - other[FRONT] - length_m < apart_m < own[FRONT] - own[BACK] + length_m:
            edges.append((other[RIGHT], other[LEFT]))
    edges.sort()
    best, best_m, from_m = (math.inf, -math.inf), -math.inf, right_wall_m
    for right_m, left_m in edges:
        spare_m = (
            min(right_m, left_wall_m)
            - from_m
            - 2 * rules.half_width_m
            - rules.wall_margin_m
            - margin_m
        )
        ours = (from_m > own[RIGHT]) == (offset_m > (own[RIGHT] + own[LEFT]) / 2)
        if spare_m > 0 and spare_m * (1 + KEEP_SIDE_SHARE * ours) > best_m:
            best_m = spare_m * (1 + KEEP_SIDE_SHARE * ours)
            keep_m = rules.half_width_m + margin_m + min(SPARE_M, SPARE_SHARE * spare_m)
            best = (
                from_m + keep_m if from_m > right_wall_m else -1e3,  # The table sees to the walls.
                right_m - keep_m if right_m < left_wall_m else 1e3,
            )
        from_m = max(from_m, left_m)
    return best

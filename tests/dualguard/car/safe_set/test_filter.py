"""The output filter, against geometry and against a search that tries everything."""

import math
import random
from itertools import product

import numpy as np
import pytest

from dualguard.car.limits import (
    acceleration,
    arc,
    curvature_of,
    max_curvature,
    steer_for,
    steer_limit,
)
from dualguard.car.safe_set.filter import Reserve, least_value, safe_control
from tests.dualguard.car.tables import (
    NOSE_M,
    OPEN_FLOOR,
    ROLLING_CAR,
    SLIDING_CAR,
    WALL,
    facing_wall,
    table_of,
)

# A lane along x, which ends at x = 1.5. Speed takes from the value, as under the dynamic model.
LANE = table_of(lambda x, y: np.minimum(0.6 - abs(y), 1.5 - x), m_per_square=0.04)


def filtered(table, car, ahead, speed, steer, threshold_m=0.1, span_s=0.02, authority=1.0):
    reserve = Reserve(threshold_m)
    return safe_control(table.compiled, car, ahead, speed, steer, reserve, span_s, authority)


def value_after(car, state, demand, curvature, span_s, shift_m):
    """The value in LANE after one step, and the state there."""
    *pose, speed = state
    change = acceleration(car, speed, demand, curvature) * span_s if car.slides else 0.0
    after = max(0.0, speed + change)
    state = *arc(*pose, curvature, max((speed + after) / 2, car.speed_min_m_s) * span_s), after
    return least_value(LANE.compiled, *state, shift_m), state


def by_trying_everything(car, ahead, speed, steer, reserve, span_s, authority):
    """The best of the safe commands that take least effort, or if none is safe the best of all.

    Each 16th of the way to a lock is one step of effort, and each 5th to the full brake three.
    """
    now = ahead[3]
    steer = np.clip(steer, -steer_limit(car, now), steer_limit(car, now))
    lock, demands = steer_limit(car, now, car.spare_cornering), [speed]
    if car.slides and speed > car.speed_min_m_s:
        # The demands at which the motor and the brake saturate.
        most = min(speed, now + car.acceleration_m_s2 * car.speed_lag_s)
        least = min(most, now - car.spare_braking * car.braking_m_s2 * car.speed_lag_s)
        demands += np.linspace(most, least, 6)[1:].clip(car.speed_min_m_s).tolist()
    ranked = []
    for (slowing, demand), turn, side in product(enumerate(demands), range(17), (1, -1)):
        angle = steer + (side * lock - steer) * authority * turn / 16
        curvature, effort = curvature_of(car, now, angle), turn + 3 * slowing
        value_m, _ = value_after(car, ahead, demand, curvature, span_s, reserve.shift_m)
        safe = value_m > reserve.threshold_m
        ranked.append(((safe, -effort * safe, value_m, -effort, -slowing), (demand, angle)))
    (safe, *_), command = max(ranked, key=lambda entry: entry[0])
    return safe, command


def best_braking_arc(car, ahead, span_s, reserve):
    """Of 25 arcs, the steering of that whose soft minimum over 6 steps is highest.

    With a shift, the arcs that stay safe without it come first, and the others go without it.
    """
    shifts_m = (reserve.shift_m * 0.8**times for times in range(99))
    shift_m = next(
        m for m in shifts_m if m <= 0.015 or least_value(LANE.compiled, *ahead[:3], 0.0, m) >= 0
    )
    horizon_s = max(span_s, min(0.3, 0.3 * ahead[3] / car.braking_m_s2))

    def along(share, shift_m):
        state, values_m = ahead, []
        for _ in range(6):
            curvature = share * max_curvature(car, state[3], car.spare_cornering)
            value_m, state = value_after(car, state, 0.0, curvature, horizon_s / 6, shift_m)
            values_m.append(value_m)
        return np.array(values_m)

    def rank(share):
        leaves = shift_m > 0 and along(share, 0.0).min() <= reserve.threshold_m
        return leaves, np.exp(-along(share, 0.0 if leaves else shift_m) / 0.015).sum(), abs(share)

    share = min(np.sin(np.linspace(-math.pi / 2, math.pi / 2, 25)), key=rank)
    return steer_for(car, ahead[3], share * max_curvature(car, ahead[3], car.spare_cornering))


def out_of_reach(ahead, shift_m, by_m):
    return Reserve(least_value(LANE.compiled, *ahead, shift_m) + by_m, shift_m)


def near_the_edge(chance):
    """A state, a command and a reserve that the command may or may not keep."""
    speed = chance.choice([chance.uniform(0.0, 0.8), chance.uniform(0.8, 3.0)])
    ahead = np.array([chance.uniform(-1, 1), *(chance.uniform(-0.4, 0.4) for _ in "yh"), speed])
    wanted = chance.uniform(0.1, 3.0), chance.uniform(-0.5, 0.5)
    shift_m, span_s = chance.choice([0.0, 0.05]), chance.choice([0.02, 0.1])
    threshold_m = least_value(LANE.compiled, *ahead, shift_m) + chance.uniform(-0.3, 0.8) * span_s
    return ahead, *wanted, Reserve(threshold_m, shift_m), span_s


@pytest.mark.parametrize("authority", [1.0, 0.5])
@pytest.mark.parametrize("car", [ROLLING_CAR, SLIDING_CAR], ids=["rolling", "sliding"])
def test_the_filter_finds_the_nearest_safe_command_or_else_the_least_bad(car, authority):
    chance, outcomes = random.Random(0), set()
    for _ in range(60 if car.slides else 20):
        ahead, speed, _, reserve, span_s = case = near_the_edge(chance)
        safe, expected = by_trying_everything(car, *case, authority)
        if car.slides and authority == 1 and not safe:
            steer = best_braking_arc(car, ahead, span_s, reserve)
            expected = min(speed, car.speed_min_m_s), steer
        assert safe_control(LANE.compiled, car, *case, authority) == pytest.approx(expected)
        outcomes.add(safe)
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    "towards", [0.0, math.pi / 2, -math.pi / 2], ids=["ahead", "left", "right"]
)
@pytest.mark.parametrize("wall", [0.6, 2.5])
def test_a_shift_brings_a_wall_that_much_nearer(wall, towards):
    table = table_of(lambda x, y: 1 - x * math.cos(wall) - y * math.sin(wall))
    value_m = least_value(table.compiled, 0.0, 0.0, wall - towards, 1.0, 0.1)
    assert value_m == pytest.approx(1 - NOSE_M * math.cos(towards) - 0.1, abs=2e-4)


@pytest.mark.parametrize(
    ("wanted", "sent"),
    [
        ((9.0, 2.0), (3.0, 0.4)),
        ((-1.0, -2.0), (0.0, -0.4)),
        ((math.nan, math.nan), (0.0, 0.0)),
        ((math.inf, math.inf), (3.0, 0.0)),
    ],
)
def test_any_numbers_become_a_command_within_the_cars_limits(wanted, sent):
    assert filtered(OPEN_FLOOR, ROLLING_CAR, facing_wall(1.0), *wanted) == pytest.approx(sent)


@pytest.mark.parametrize("side", [1, -1], ids=["left", "right"])
def test_rounding_never_takes_the_steering_past_full_lock(side):
    assert -0.2 + (0.4 + 0.2) > 0.4
    ahead = facing_wall(0.5, yaw=side * 1.0)
    assert filtered(WALL, ROLLING_CAR, ahead, 1.0, side * -0.2, math.inf) == (1.0, side * 0.4)


def test_a_reserve_without_a_shift_needs_only_its_threshold():
    assert Reserve(0.1) == (0.1, 0.0)
    assert filtered(WALL, ROLLING_CAR, facing_wall(0.121), 1.0, 0.0) == (1.0, 0.0)
    assert filtered(WALL, ROLLING_CAR, facing_wall(0.119), 1.0, 0.0) != (1.0, 0.0)


def test_where_no_steering_helps_a_rolling_car_keeps_its_command():
    assert filtered(OPEN_FLOOR, ROLLING_CAR, np.array([9.0, 0, 0, 1]), 1.0, 0.1) == (1.0, 0.1)


def test_where_no_steering_helps_a_sliding_car_brakes_straight():
    assert filtered(OPEN_FLOOR, SLIDING_CAR, np.array([9.0, 0, 0, 2]), 2.0, 0.1) == (0.5, 0.0)


def test_a_value_that_only_equals_the_threshold_is_not_safe():
    off_the_table = np.array([9.0, 0, 0, 2])  # Where every value is -0.1.
    assert filtered(OPEN_FLOOR, SLIDING_CAR, off_the_table, 2.0, 0.0, -0.1) == (0.5, 0.0)


@pytest.mark.parametrize(("speed", "span_s"), [(0.1, 0.2), (0.6, 0.02), (1.2, 0.02), (3.0, 0.02)])
def test_a_car_that_is_too_fast_brakes_along_the_arc_that_keeps_most_value(speed, span_s):
    chance = random.Random(1)
    for _ in range(8):
        # With the nose near the middle of the lane, the best arc is seldom the tightest.
        yaw, shift_m = chance.uniform(-0.3, 0.3), chance.choice([0.0, 0.2])
        y = chance.uniform(-0.03, 0.03) - NOSE_M * math.sin(yaw)
        ahead = np.array([-1.0, y, yaw, speed])
        hopeless = out_of_reach(ahead, shift_m, chance.choice([0.1, math.inf]))
        _, steer = safe_control(LANE.compiled, SLIDING_CAR, ahead, 1.0, 0.0, hopeless, span_s, 1.0)
        assert steer == pytest.approx(best_braking_arc(SLIDING_CAR, ahead, span_s, hopeless))


def test_a_recovery_shortens_a_shift_that_reaches_off_the_lane():
    chance = random.Random(2)
    for _ in range(12):
        x, y, yaw = chance.uniform(0.7, 1), chance.uniform(-0.2, 0.2), chance.uniform(-0.3, 0.3)
        ahead = np.array([x, y, yaw, 2.0])
        hopeless = out_of_reach(ahead, 0.9, 0.1)
        _, steer = safe_control(LANE.compiled, SLIDING_CAR, ahead, 1.0, 0.0, hopeless, 0.02, 1.0)
        assert steer == pytest.approx(best_braking_arc(SLIDING_CAR, ahead, 0.02, hopeless))


def test_a_recovery_turns_from_a_wall_however_far_off_it_is():
    ahead = facing_wall(1.5, 1.0, yaw=1.0)
    assert filtered(WALL, SLIDING_CAR, ahead, 1.0, 0.0, threshold_m=2.0)[1] > 0


def test_a_recovery_that_may_not_turn_with_all_of_its_grip_brakes_harder():
    ahead, slowing = facing_wall(0.6, 2.5, yaw=1.2), []
    for share in (1.0, 0.94):
        car = SLIDING_CAR._replace(recovery_turn=share)
        demand, steer = filtered(WALL, car, ahead, 2.5, 0.0, threshold_m=2.0)
        curvature = curvature_of(car, 2.5, steer)
        assert curvature == pytest.approx(max_curvature(car, 2.5, share * car.spare_cornering))
        slowing.append(-acceleration(car, 2.5, demand, curvature))
    assert slowing[1] > slowing[0] + 0.3


def test_a_car_far_over_its_safe_speed_still_gets_a_command():
    costly = table_of(lambda x, y: 1.0, m_per_square=5.0)
    assert filtered(costly, SLIDING_CAR, facing_wall(1.0, 3.0), 3.0, 0.1) == (0.5, 0.0)


def test_a_stop_is_never_sped_up_even_where_that_would_gain_value():
    leaving = facing_wall(0.01, 0.55, yaw=math.pi)
    assert filtered(WALL, SLIDING_CAR, leaving, 0.0, 0.0, span_s=0.1, authority=0.5)[0] == 0


def test_the_brake_does_not_make_a_standing_car_reverse():
    costly, standing = table_of(lambda x, y: 1.0, m_per_square=5.0), facing_wall(1.0, 0.0)
    assert filtered(costly, SLIDING_CAR, standing, 0.0, 0.1, 0.99, span_s=0.1) == (0.0, 0.1)

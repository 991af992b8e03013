"""First among real objects. Then with each stop's cost given, to see which command is chosen."""

import cmath
import math
from unittest.mock import patch

import numpy as np
import pytest

from dualguard.car.objects import guard
from dualguard.car.objects.backup import STRAIGHT, steer_toward
from dualguard.car.objects.guard import HALTED, TARGET_M, _setting, guard_objects, way_is_open
from dualguard.car.objects.scene import Scene
from dualguard.car.safe_set.filter import Reserve, safe_control
from tests.dualguard.car.lanes import CORRIDOR, from_middle
from tests.dualguard.car.objects.floors import LEFT_WALL, OPEN, RULES, discs_at, state_at, views_to
from tests.dualguard.car.tables import ROLLING_CAR, SLIDING_CAR

RESERVE, NOTHING, STOP = Reserve(0.0), Scene(), (0.0, 0.0, 0.0)
OFFSETS_M = [STRAIGHT, 0.1, 0.35, -0.15, 0.7, -0.5, 1.2, -1.0]  # For a car at 0.1 m.


def guarded(scene, state, wanted, memory, car=SLIDING_CAR, table=OPEN, function=guard_objects):
    return function(table, car, CORRIDOR, RULES, scene, memory, state, *wanted, RESERVE)


@pytest.mark.parametrize(("room_m", "speed"), [(3.0, 3.0), (0.355, 1.0), (0.31, 0.0)])
def test_a_car_goes_on_slows_or_brakes_by_the_room_that_is_left(room_m, speed):
    """From 1 m/s, a stop takes 0.25 m and a margin of 0.05 m."""
    wall = Scene(cars=np.array([[20.45 + 0.03 + room_m + 0.25, 1.0, 0.0, 0.0, 0.0, 0.0]]))
    memory = np.array([STRAIGHT, 0.0])
    verdict = guarded(wall, state_at(0, 0, 1.0), (3.0, 0.0), memory)
    assert verdict[:2] == pytest.approx((speed, 0.0))
    assert 0.249 < from_middle(verdict.path[-1] @ (1, 1j)).real < room_m - 0.05


def test_a_command_passes_if_only_a_stop_that_swerves_is_clear():
    memory = np.array([STRAIGHT, 0.0])
    verdict = guarded(
        Scene(discs_at(2.4 - 0.1j)), state_at(0, 0, 3.0), (3.0, 0.0), memory, ROLLING_CAR
    )
    assert (verdict[:2], memory[TARGET_M]) == ((3.0, 0.0), pytest.approx(0.25))


@pytest.mark.parametrize("place", [(99.0, 0.0), (0.0, 99.0)])
def test_far_off_the_lane_the_command_is_left_to_the_walls_guard(place):
    verdict = guarded(NOTHING, np.array([*place, 0, 1]), (0.5, 0.1), np.array([STRAIGHT, 0.0]))
    assert (verdict[:2], len(verdict.path)) == ((0.5, 0.1), 0)


def test_the_first_point_of_the_lap_is_guarded_like_any_other():
    blind = Scene(views=views_to(0.0))
    assert guarded(blind, state_at(-19.97, 0, 0.0), (1.0, 0.0), np.array([STRAIGHT, 0.0]))[0] == 0


def chosen(costs, speed=2.0, wanted=(3.0, 0.1), memory=(STRAIGHT, 0.0), scene=NOTHING, **others):
    """`costs` are those of the rollouts in turn, and then 9. Returns the command, the number of
    the rollout whose path came with it, the memory, and what each rollout was asked."""
    tried, memory = [], np.array(memory)
    state = others.pop("state", state_at(0, 0.1, speed))

    def roll_out(table, car, setting, ahead, command, target_m, worst, path):
        path[:] = len(tried)
        tried.append((*command, target_m, worst))
        return costs.get(len(tried) - 1, 9.0), 3

    plain = getattr(guard_objects, "py_func", guard_objects)
    with patch.object(guard, "roll_out", roll_out):
        verdict = guarded(scene, state, wanted, memory, function=plain, **others)
    assert verdict.path.shape == (3, 2)
    return verdict[:2], verdict.path[0, 0], memory.tolist(), np.array(tried)


def escape(speed, target_m, car=SLIDING_CAR):
    return steer_toward(car, CORRIDOR.line, 200, 1.0, state_at(0, 0.1, speed), 0.1, target_m)


@pytest.mark.parametrize("last", [[], [0.77]])
def test_the_last_stop_is_tried_first_and_then_ever_wider_ones(last):
    offsets_m = last + OFFSETS_M
    costs = {0: 0.5, len(offsets_m) - 1: 0.0}
    command, path, memory, tried = chosen(costs, memory=(offsets_m[0], 1.0))
    assert (command, path, memory) == ((3.0, 0.1), len(offsets_m) - 1, pytest.approx([-1.0, 0]))
    assert np.allclose(tried, [(3.0, 0.1, 0.04, offset_m, 0.0) for offset_m in offsets_m])


def test_a_driver_who_stops_must_launch_again():
    assert chosen({0: 0.0}, wanted=(0.0, 0.1))[2][HALTED] == 1


@pytest.mark.parametrize(
    ("costs", "best"),
    [
        ([9.0, 7.3, 7.1, 6.0], 2),
        ([1.1, 0.95, 0.8], 1),
        ([1.0, 0.99], 1),
        ([1.1, 1.0], 0),
        ([0.5, 0.3], 1),
    ],
)
def test_with_no_clear_stop_the_car_brakes_along_the_last_unless_another_is_clearly_better(
    costs, best
):
    command, path, memory, tried = chosen(dict(enumerate(costs, 8)))
    assert command == pytest.approx((0.0, escape(2.0, OFFSETS_M[best])))
    assert (path, memory) == (8 + best, pytest.approx([OFFSETS_M[best], 1]))
    assert np.allclose(tried[8:, :4], [(*STOP, offset_m) for offset_m in OFFSETS_M])
    assert tried[[8, 9, -1], 4].tolist() == [math.inf, costs[0], costs[best]]


@pytest.mark.parametrize(
    ("car", "speed", "wanted_m_s", "slower"),
    [
        (SLIDING_CAR, 2.0, 3.0, (2.0, 1.85)),
        (SLIDING_CAR, 2.0, 1.9, (1.9, 1.85)),
        (SLIDING_CAR, 0.62, 0.9, (0.62, 0.5)),
        (ROLLING_CAR, 2.0, 3.0, (0.5, 0.5)),
    ],
)
def test_milder_changes_are_tried_before_the_brake_and_must_be_wholly_clear(
    car, speed, wanted_m_s, slower
):
    costs, away = {10: 0.0} | dict.fromkeys(range(11, 16), 0.1), escape(speed, 0.35, car)
    command, path, memory, tried = chosen(costs, speed, (wanted_m_s, 0.1), car=car)
    expected = [(wanted_m_s, (0.1 + away) / 2)] + [(v, s) for v in slower for s in (0.1, away)]
    assert np.allclose(tried[11:], [(*each, 0.04, 0.35, 0.0) for each in expected])
    assert (command, path, memory[HALTED]) == (pytest.approx((0.0, away)), 10, 1)
    command, path, memory, _ = chosen(
        costs | {13: 0.0, 14: 0.0}, speed, (wanted_m_s, 0.1), (STRAIGHT, 1.0), car=car
    )
    assert (command, path, memory[HALTED]) == (pytest.approx(expected[2]), 13, 0)


def test_a_driver_who_brakes_is_offered_nothing_milder():
    assert len(chosen({8: 0.0}, wanted=(0.0, 0.1))[3]) == 9


@pytest.mark.parametrize(
    ("speed", "stop_cost", "costs", "expected"),
    [
        (0.59, 0.5, [0.1, 0.6, 0.4, 0.4, 0.5], 18),
        (0.59, 0.5, [0.1, 1.0, 1.0, 1.0, 1.0], 8),
        (0.59, 1.0, [0.0] * 5, 8),
        (0.61, 0.5, [0.0] * 5, 8),
    ],
)
def test_where_every_stop_is_a_dead_end_only_a_crawl_goes_on_by_the_best_way_out(
    speed, stop_cost, costs, expected
):
    given = {8: stop_cost} | dict(enumerate(costs, 16))
    command, path, memory, _ = chosen(given, speed, car=ROLLING_CAR)
    crawls = expected != 8
    assert (command, path, memory[HALTED]) == ((0.5 * crawls, 0.0), expected, not crawls)


@pytest.mark.parametrize(("speed", "steer"), [(0.009, 0.1), (0.011, 0.0)])
def test_a_car_that_is_held_at_rest_turns_its_wheels_as_the_driver_wants(speed, steer):
    assert chosen({}, speed)[0] == (0.0, steer)


@pytest.mark.parametrize(("costs", "speed"), [({}, 0.0), ({8: 0.0, 9: 0.0}, 3.0)])
def test_whatever_the_guard_chooses_has_passed_the_walls_filter(costs, speed):
    table, steers = (*LEFT_WALL[:6], 0.01, 0.0), []  # Here, speed takes value too.
    for left_m in np.linspace(0.305, 0.33, 12):
        state = state_at(0, left_m, 0.9, 0.4)
        command = chosen(costs, wanted=(3.0, 0.0), state=state, table=table)[0]
        assert command == safe_control(table, SLIDING_CAR, state, speed, 0.0, RESERVE, 0.02, 1.0)
        steers.append(command[1])
    assert min(steers) < 0


@pytest.mark.parametrize(
    ("halted", "speed", "car", "gap_m", "launch"),
    [
        (1.0, 0.0, SLIDING_CAR, 0.051, (3.0, 0.3)),
        (1.0, 0.0, SLIDING_CAR, 0.049, (0.0, 0.3)),
        (1.0, 0.49, SLIDING_CAR, 0.051, (3.0, 0.3)),
        (1.0, 0.5, SLIDING_CAR, 0.049, (3.0, 0.04)),
        (0.0, 0.0, SLIDING_CAR, 0.049, (3.0, 0.04)),
        (1.0, 0.009, ROLLING_CAR, 0.051, (3.0, 0.3)),
        (1.0, 0.011, ROLLING_CAR, 0.051, (0.0, 0.3)),
    ],
)
def test_a_halted_car_needs_room_for_a_launch_and_does_not_start_within_a_margin(
    halted, speed, car, gap_m, launch
):
    scene = Scene(discs_at(1.45 + gap_m + 0.1j, -1.2 + 0.1j, radius_m=1.0))
    tried = chosen({0: 0.0}, speed, memory=(STRAIGHT, halted), scene=scene, car=car)[3]
    assert (tried[0, 0], tried[0, 2]) == launch


@pytest.mark.parametrize(("value_m", "launches"), [(0.052, True), (0.05, False)])
def test_a_car_with_a_least_safe_speed_needs_the_room_that_arming_does(value_m, launches):
    """That is 31 mm of value over the threshold, with no share for speed."""
    state, reserve = state_at(0, 0.5 - 10 * value_m, 0.0), Reserve(0.02)
    setting = _setting(ROLLING_CAR, CORRIDOR, RULES, NOTHING, state, 200, reserve)[0]
    table = (*LEFT_WALL[:6], 1.0, 0.0)
    assert guard._may_launch(table, ROLLING_CAR, setting, state) == launches


# At 2 m/s, its middle is 0.24 m behind the look-ahead state, and a straight stop takes 2 m.
LAGGING_CAR = ROLLING_CAR._replace(steer_lag_s=0.2, braking_m_s2=1.0)


@pytest.mark.parametrize("turned_rad", [0.0, 1.5, -1.5, 1.65, -1.65])
def test_only_what_is_out_of_reach_or_beside_the_rear_half_is_left_out(turned_rad):
    kept = [7.09, -7.09j, -0.33 + 0.3j, -0.33 - 0.3j, -1.25]
    places = np.array([*kept, 7.11, -0.35 + 0.3j, -0.35 - 0.3j, -1.23]) * cmath.exp(1j * turned_rad)
    scene = Scene(discs_at(*(places + 0.1j), radius_m=0.1), views=views_to(3.0))
    state = state_at(0, 0.1, 2.0, turned_rad)
    setting, offset_m = _setting(LAGGING_CAR, CORRIDOR, RULES, scene, state, 190, RESERVE)
    assert setting.scene.discs.tolist() == scene.discs[: len(kept)].tolist()
    assert np.array_equal(setting.scene.views, scene.views)
    way = 1 if abs(turned_rad) < math.pi / 2 else -1
    assert (setting.point, setting.way, offset_m) == (200, way, pytest.approx(0.1))


@pytest.mark.parametrize("way", [1.0, -1.0])
def test_a_car_is_behind_only_if_it_is_behind_where_we_really_are(way):
    cars = np.zeros((2, 6))
    cars[:, 0] = 20 - way * (0.24 + np.array([0.53, 0.55]))
    state = state_at(0, 0, 2.0, math.pi * (way < 0))
    setting = _setting(LAGGING_CAR, CORRIDOR, RULES, Scene(cars=cars), state, 200, RESERVE)[0]
    assert setting.scene.cars[:, 0].tolist() == [cars[0, 0]]


@pytest.mark.parametrize("car", [ROLLING_CAR, SLIDING_CAR])
@pytest.mark.parametrize(
    ("place", "is_open"),
    [
        (3.0 + 0.5j, True),
        (1.5, True),
        (1.5 + 0.5j, False),
        (0.5 + 0.5j, False),
        (0.4 + 0.66j, False),
    ],
)
def test_the_way_is_open_if_the_car_may_launch_and_crawl_on_at_its_offset(car, place, is_open):
    scene, state = Scene(discs_at(place)), state_at(0, 0.5, 0.0)
    assert way_is_open(OPEN, car, CORRIDOR, RULES, scene, state, RESERVE) is is_open

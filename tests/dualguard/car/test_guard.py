import math

import numpy as np
import pytest

from dualguard.car.guard import MEMORY_SIZE, ROLLING, guard
from dualguard.car.safe_set.filter import Reserve
from tests.dualguard.car.tables import (
    NOSE_M,
    OPEN_FLOOR,
    ROLLING_CAR,
    SLIDING_CAR,
    WALL,
    facing_wall,
    table_of,
)

CAR = ROLLING_CAR._replace(barrier_decay=0.4)
MARGIN_M, LAUNCH_M, STEP_M = 0.125, CAR.launch_allowance_m, 0.02  # One tick at 1 m/s.


def guarded(ahead, speed=1.0, steer=0.0, external=True, table=WALL, memory=None, shift_m=0.0):
    memory = np.eye(MEMORY_SIZE)[ROLLING] if memory is None else memory
    reserve = Reserve(MARGIN_M, shift_m)
    return guard(table.compiled, CAR, memory, ahead, speed, steer, reserve, external)


def demands(ticks, room_m=1.0):
    """The speed that is let through in each tick of (the car's speed, the driver's demand)."""
    memory = np.zeros(MEMORY_SIZE)
    return [
        guarded(facing_wall(room_m, speed), demand, memory=memory).speed_m_s
        for speed, demand in ticks
    ]


@pytest.mark.parametrize("external", [False, True])
def test_a_safe_command_passes_unchanged(external):
    assert guarded(facing_wall(1.0), 1.2, -0.1, external) == (1.2, -0.1, 1.2, -0.1)


@pytest.mark.parametrize("side", [1, -1])
def test_a_foreign_command_is_brought_within_the_cars_limits(side):
    control = guarded(facing_wall(1.0), 9.0, side * 2.0, table=OPEN_FLOOR)
    assert control == pytest.approx((3.0, side * 0.4, 3.0, side * 0.4))


@pytest.mark.parametrize("shift_m", [0.0, 0.1])
@pytest.mark.parametrize(
    ("external", "needed_m"),
    [(False, MARGIN_M + STEP_M), (True, MARGIN_M + 2 * LAUNCH_M + STEP_M / 0.4)],
    ids=["all that is spare", "40% of what a stop and a launch leave"],
)
def test_the_guard_steers_only_when_a_tick_would_use_up_too_much_room(external, needed_m, shift_m):
    for more_m, steers in [(0.001, False), (-0.001, True)]:
        ahead = facing_wall(needed_m + shift_m + more_m)
        control = guarded(ahead, external=external, shift_m=shift_m)
        assert (control.steer_rad != 0) == steers and control.wanted_steer_rad == 0


def test_a_car_that_is_too_near_the_edge_is_steered_away_at_full_lock():
    control = guarded(facing_wall(0.05, yaw=1.0), external=False)
    assert control.steer_rad == pytest.approx(0.4)


def test_a_foreign_driver_inside_the_margin_must_leave_it_and_not_merely_do_better():
    ahead = facing_wall(MARGIN_M + 2 * LAUNCH_M - 0.025, yaw=math.pi)
    assert guarded(ahead, steer=0.3).steer_rad != 0.3


def test_the_barrier_is_judged_at_the_cars_own_place_and_speed():
    lane = table_of(lambda x, y: -y, m_per_square=0.05)
    needed_m = MARGIN_M + 2 * LAUNCH_M + STEP_M / 0.4 + 0.05
    for more_m, steers in [(0.001, False), (-0.001, True)]:
        ahead = np.array([0.5, -needed_m - more_m - NOSE_M, math.pi / 2, 1.0])
        assert (guarded(ahead, table=lane).steer_rad != 0) == steers


@pytest.mark.parametrize(("demand", "sent"), [(-1.0, 0.0), (0.24, 0.0), (0.25, 0.5), (0.6, 0.6)])
@pytest.mark.parametrize("speed", [0.0, 1.0])
def test_a_demand_under_the_least_safe_speed_is_rounded_to_that_or_to_a_stop(speed, demand, sent):
    assert demands([(speed, demand)]) == [sent]


def test_a_launch_is_seen_through_to_95_percent_of_the_least_speed():
    ticks = [(0.0, 1.0), (0.0, 0.0), (0.2, 0.0), (0.474, 0.0), (0.475, 0.0)]
    assert demands(ticks) == [1.0, 0.5, 0.5, 0.5, 0.0]


def test_a_stop_is_seen_through_to_rest():
    ticks = [(1.0, 1.0), (1.0, 0.0), (0.4, 1.0), (0.01, 1.0), (0.009, 1.0)]
    assert demands(ticks) == [1.0, 0.0, 0.0, 0.0, 1.0]


@pytest.mark.parametrize(("more_m", "sent"), [(0.001, 0.0), (-0.001, 0.5)])
def test_a_stop_begins_only_where_there_is_room_for_the_next_launch(more_m, sent):
    assert demands([(1.0, 1.0), (1.0, 0.0)], MARGIN_M + LAUNCH_M + more_m) == [1.0, sent]


def test_a_stop_that_has_begun_goes_on_though_the_room_runs_out():
    assert demands([(1.0, 0.0)], MARGIN_M) == [0.0]


def test_our_own_commands_are_not_rounded():
    assert guarded(facing_wall(1.0), 0.1, external=False).speed_m_s == 0.1


def test_a_car_that_is_safe_at_any_speed_may_crawl_and_drive_on_from_a_stop():
    memory, reserve = np.zeros(MEMORY_SIZE), Reserve(MARGIN_M)
    for speed, demand in [(0.0, -1.0), (0.0, 0.1), (0.1, 0.0), (0.05, 0.2)]:
        ahead = facing_wall(1.0, speed)
        control = guard(WALL.compiled, SLIDING_CAR, memory, ahead, demand, 0.0, reserve, True)
        assert control.speed_m_s == max(demand, 0.0)


def test_a_sliding_car_that_nothing_keeps_safe_is_slowed_to_a_crawl_and_turned_away():
    ahead, reserve = facing_wall(0.05, 2.0, yaw=1.0), Reserve(MARGIN_M)
    control = guard(
        WALL.compiled, SLIDING_CAR, np.zeros(MEMORY_SIZE), ahead, 2.0, 0.0, reserve, False
    )
    assert control.speed_m_s == 0.5 and control.steer_rad > 0


def sides(room_m, car=SLIDING_CAR, ticks=6):
    """Where it steers, as it is turned a little to the left and to the right in turn."""
    memory, reserve = np.zeros(MEMORY_SIZE), Reserve(MARGIN_M)
    states = [facing_wall(room_m, 2.0, yaw=0.3 * (-1) ** tick) for tick in range(ticks)]
    sent = [guard(WALL.compiled, car, memory, at, 2.0, at[2] / 3, reserve, False) for at in states]
    return "".join("L" if control.steer_rad > 0 else "R" for control in sent)


def test_a_recovery_that_wavers_keeps_to_the_side_that_it_first_changed_to():
    assert sides(0.05) == "LRLRRR"
    assert sides(0.05, SLIDING_CAR._replace(recovery_swaps=math.inf)) == "LRLRLR"


def test_safe_commands_may_change_sides_in_every_tick():
    assert sides(1.0) == "LRLRLR"

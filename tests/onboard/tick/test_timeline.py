"""The car drives east, and the corrections move it north, so y tells which of them have acted."""

from itertools import permutations

import pytest

from dualguard.car.models import model_of
from dualguard.car.motion import SPEED, STEER, X, Y, at_rest
from dualguard.car.record import Car, Response
from dualguard.car.recovery.backing import REVERSE
from onboard.tick.timeline import Timeline

MOTION = model_of(Car(response=Response(steer_lag_s=0.0, speed_lag_s=0.0))).motion
BACKING = 0.4, 0.0, 0.5


def eastward():
    """It leaves the origin at time 0, at 1 m/s."""
    timeline = Timeline(MOTION, BACKING)
    timeline.begin(0.0, at_rest(0.0, 0.0, 0.0))
    timeline.commanded(0.0, 1.0, 0.0)
    return timeline


def digit(number):
    """A correction that writes this digit at the end of y."""

    def correction(state):
        state[Y] = 10 * state[Y] + number

    return correction


def digits(timeline, *times_s):
    return [timeline.at(time_s)[Y] for time_s in times_s]


@pytest.mark.parametrize("asked", [False, True])
def test_corrections_act_in_the_order_of_their_times_whatever_the_order_of_their_arrival(asked):
    for order in permutations([1, 2, 3]):
        timeline = eastward()
        for number in order:
            timeline.add(number / 100, "gyro", digit(number))
            if asked:
                timeline.at(0.04)
        assert digits(timeline, 0.04, 0.005, 0.01, 0.025, 0.03) == [123, 0, 1, 12, 123]
        assert timeline.at(0.04)[X] == pytest.approx(0.04)


def test_corrections_of_one_time_act_in_the_order_of_their_arrival():
    timeline = eastward()
    for number in (1, 2):
        timeline.add(0.0, "gyro", digit(number))
    assert digits(timeline, 0.0) == [12]


def test_before_the_beginning_the_state_is_the_first_and_no_correction_counts():
    timeline = eastward()
    timeline.add(0.01, "gyro", digit(1))
    timeline.add(-0.01, "gyro", digit(2))
    assert digits(timeline, 0.02) == [1]
    assert not timeline.at(-1.0).any()


def test_only_the_states_after_a_late_correction_are_worked_out_again_and_only_when_asked_for():
    timeline, worked = eastward(), []
    for number in (1, 3, 4, 2):
        timeline.add(number / 100, "gyro", lambda state, number=number: worked.append(number))
        timeline.at(0.035)
    assert worked == [1, 3, 2, 3]


def test_a_state_that_is_handed_out_is_a_copy():
    timeline = eastward()
    timeline.at(0.0)[Y] = 9.0
    assert digits(timeline, 0.0) == [0]


def test_a_source_that_is_withdrawn_leaves_no_trace_and_the_others_stay():
    timeline = eastward()
    for number, source in enumerate(["gyro", "wheels", "gyro", "gyro", "wheels", "gyro"], 1):
        timeline.add(number / 100, source, digit(number))
    assert digits(timeline, 0.1) == [123456]
    timeline.withdraw("gyro")
    assert digits(timeline, 0.1, 0.045, 0.015) == [25, 2, 0]


@pytest.mark.parametrize("asked", [False, True])
def test_a_new_beginning_keeps_what_came_before_it_and_drops_what_came_after(asked):
    timeline = eastward()
    for number in (1, 3):
        timeline.add(number / 100, "gyro", digit(number))
    if asked:
        timeline.at(0.04)
    timeline.begin(0.02, at_rest(5.0, 7.0, 0.0))
    assert digits(timeline, 0.015, 0.04) == [1, 7]
    timeline.add(0.005, "gyro", digit(2))
    timeline.add(0.035, "gyro", digit(4))
    assert digits(timeline, 0.015, 0.02, 0.03, 0.04) == [21, 7, 7, 74]
    assert timeline.at(0.04)[X] == pytest.approx(5.02)
    timeline.begin(-1.0, at_rest(5.0, 8.0, 0.0))
    assert digits(timeline, -1.0, 0.04) == [8, 8]


@pytest.mark.parametrize("asked", [False, True])
@pytest.mark.parametrize(("acts_s", "oldest"), [(1.505, 0), (1.515, 1), (1.525, 12)])
def test_the_past_is_kept_from_the_last_correction_that_is_over_1500_ms_old(asked, acts_s, oldest):
    timeline = eastward()
    for number in (1, 2, 3):
        timeline.add(number / 100, "gyro", digit(number))
    if asked:
        timeline.at(0.04)
    timeline.commanded(acts_s, 1.0, 0.0)
    assert digits(timeline, 0.0, 0.025, 0.04) == [oldest, 12, 123]
    assert timeline.at(0.04)[X] == pytest.approx(0.04)


@pytest.mark.parametrize("corrected_at", [[], [1, 2, 3], [2, 100]])
def test_the_state_outlasts_the_commands_that_are_remembered(corrected_at):
    """They come every millisecond, so they are forgotten before the corrections are old."""
    timeline, speeds_m_s = eastward(), [0.5 + n % 7 / 10 for n in range(1, 140)]
    for n in corrected_at:
        timeline.add(n / 1000, "gyro", digit(1))
    for n, speed_m_s in enumerate(speeds_m_s, 1):
        timeline.commanded(n / 1000, speed_m_s, 0.0)
    expected = (1.0 + sum(speeds_m_s)) / 1000, int("0" + "1" * len(corrected_at))
    assert timeline.at(0.14)[:2] == pytest.approx(expected)
    # The oldest of the last 128 commands is the twelfth.
    assert timeline.at(0.0)[X] == pytest.approx((1.0 + sum(speeds_m_s[:11])) / 1000)


def test_until_the_first_command_the_car_brakes_with_straight_wheels():
    state = at_rest(0.0, 0.0, 0.0)
    state[SPEED] = 1.0
    carried = Timeline(MOTION, BACKING).carry(state, 5.0, 5.1)
    assert carried[: STEER + 1] == pytest.approx([0.09, 0.0, 0.0, 0.8, 0.0])


def test_commands_count_though_they_were_sent_before_there_was_a_state():
    timeline = Timeline(MOTION, BACKING)
    timeline.commanded(0.0, 1.0, 0.0)
    timeline.begin(0.1, at_rest(0.0, 0.0, 0.0))
    assert timeline.at(0.2)[X] == pytest.approx(0.1)


def test_an_amended_command_keeps_its_time():
    timeline = eastward()
    timeline.commanded(0.1, 1.4, 0.3)
    timeline.amend(0.5, 0.0)
    assert timeline.at(0.2)[: SPEED + 1] == pytest.approx([0.15, 0.0, 0.0, 0.5])


def test_a_car_backs_at_its_own_speed_and_coasts_to_rest():
    """Half a second at 0.4 m/s, less the least lag of a tick, and then a stop of 0.16 m."""
    timeline = Timeline(MOTION, BACKING)
    timeline.begin(0.0, at_rest(0.0, 0.0, 0.0))
    for time_s, demand in (0.0, REVERSE), (0.5, -1.0), (0.52, -1.0):
        timeline.commanded(time_s, demand, 0.0)
    timeline.add(0.6, "", digit(1))
    assert timeline.at(0.6)[[Y, SPEED]] == pytest.approx([1.0, -0.35])
    assert timeline.at(1.4)[[X, SPEED]] == pytest.approx([-0.352, 0.0], abs=0.002)


def test_a_pose_that_is_ahead_of_a_backing_car_slows_it():
    timeline = Timeline(MOTION, BACKING)
    timeline.begin(0.0, at_rest(0.0, 0.0, 0.0))
    timeline.commanded(0.0, REVERSE, 0.0)

    def ahead(state):
        state[X], state[SPEED] = state[X] + 0.01, 0.0

    timeline.add(0.5, "", ahead)
    assert timeline.at(0.5)[SPEED] == pytest.approx(-0.4 + 4 * 0.01)


def test_a_car_that_rolls_back_for_longer_than_commands_are_remembered_rolls_on():
    rolling = at_rest(0.0, 0.0, 0.0)
    rolling[SPEED] = -0.2
    assert Timeline(MOTION, BACKING).carry(rolling, 0.0, 1.0)[X] == pytest.approx(-0.04)

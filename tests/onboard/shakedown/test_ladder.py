import numpy as np
import pytest
from msgspec.structs import replace

from calibration.car_file import load_car
from dualguard.car.record import Chassis, Grip
from onboard.shakedown.ladder import Axis, Ladder, Side

RACER = load_car("f1tenth")  # It states 8 m/s^2 of cornering.
BOTH, LEFT, RIGHT = tuple(Side), (Side.LEFT,), (Side.RIGHT,)


def car_with(cornering=5.0):
    """In a bend it has shown 2 m/s^2 of braking and 2.4 of acceleration."""
    grip = Grip(cornering, 9.0, 9.0, 0.2, bend_braking_m_s2=2.0, bend_acceleration_m_s2=2.4)
    response = replace(RACER.response, braking_m_s2=9.0)
    return replace(RACER, grip=grip, response=response, chassis=Chassis())


def after(*outcomes, car=None):
    """Each outcome is the sides of a stage that held, or the axis that failed."""
    ladder = Ladder(car or car_with())
    for outcome in outcomes:
        assert not ladder.done
        ladder.failed(outcome) if isinstance(outcome, Axis) else ladder.held(outcome)
    return ladder


def climb(true_limits, blame=None):
    """The limits tried, for a car that fails past any of these."""
    ladder, tried, sides = Ladder(RACER), [], [LEFT, RIGHT] * 15
    while not ladder.done and len(tried) < 30:
        tried.append(ladder.limits)
        over = [axis for axis in Axis if ladder.limits[axis] > true_limits[axis]]
        ladder.failed(over[0] if blame is None else blame) if over else ladder.held(sides.pop())
    return ladder, np.array(tried)


def test_the_limits_rise_as_the_manual_says_and_the_ninth_stage_tries_nothing_new():
    tried = [after(*[BOTH] * stages).limits for stages in range(9)]
    assert tried[:4] == [(3.0, 1.5, 1.8), (4.75, 2.0, 2.4), (5.25, 2.6, 3.0), (5.75, 3.2, 3.6)]
    assert tried[-2] == tried[-1] == (7.5, 4.8, 6.0)  # A file may be raised by half.
    ladder = after(*[BOTH] * 9)
    assert ladder.done and ladder.shown == tried[-1]


@pytest.mark.parametrize(("stated", "highest"), [(7.0, 8.5), (12.0, 12.0)])
def test_the_limits_are_kept_short_of_a_rollover_unless_the_file_states_more(stated, highest):
    ladder = Ladder(car_with(stated))
    while not ladder.done:
        ladder.held(BOTH)
    shown = ladder.shown
    assert shown == (highest, 4.8, 6.0)


@pytest.mark.parametrize("axis", Axis)
@pytest.mark.parametrize("limit", [3.8, 4.2, 4.6])
def test_each_limit_is_found_to_within_a_tenth_whatever_the_others_are(axis, limit):
    true_limits = [99.0] * 3
    true_limits[axis] = limit + 3.9 * (axis is Axis.CORNERING)
    ladder, tried = climb(true_limits)
    assert 0.9 * true_limits[axis] < ladder.shown[axis] <= true_limits[axis]
    assert len(tried) <= 9 and ladder.shown[0] >= 7.6


@pytest.mark.parametrize("blame", Axis)
@pytest.mark.parametrize("cornering", [4.0, 6.2])
def test_what_is_shown_has_held_even_if_the_wrong_limit_is_blamed(blame, cornering):
    ladder, _ = climb((cornering, 99, 99), blame)
    assert ladder.done and ladder.shown[0] <= cornering


def test_a_car_that_never_holds_shows_nothing_and_is_given_up_under_a_quarter_of_its_file():
    ladder, tried = climb((0, 0, 0))
    assert ladder.shown is None and 2.0 <= tried[-1, 0] < 2.0 / 0.88


@pytest.mark.parametrize(
    ("axis", "lower"),
    [
        (Axis.CORNERING, (2.64, 1.5, 1.8)),
        (Axis.BRAKING, (2.81, 1.32, 1.8)),
        (Axis.ACCELERATION, (2.81, 1.5, 1.58)),
    ],
)
def test_with_nothing_to_go_back_to_the_limit_to_blame_and_the_cornering_step_down(axis, lower):
    assert after(axis).limits == lower


def test_limits_are_shown_only_as_far_as_they_have_held_twice_and_to_both_sides():
    assert after(BOTH).shown is None and after(LEFT, LEFT, ()).shown is None
    assert after(LEFT, RIGHT, RIGHT).shown == (3.0, 1.5, 1.8)
    assert after(LEFT, RIGHT, LEFT).shown == after(BOTH, BOTH, BOTH).shown == (4.75, 2.0, 2.4)
    assert not after(*[BOTH] * 7, LEFT, LEFT).done and after(*[BOTH] * 7, LEFT, LEFT, RIGHT).done


def test_after_trouble_it_tries_halfway_and_the_limit_to_blame_rises_no_further():
    assert after(BOTH, BOTH, BOTH, Axis.BRAKING).limits == (5.5, 2.9, 3.3)
    assert after(BOTH, BOTH, BOTH, Axis.BRAKING, BOTH).limits == (5.75, 2.9, 3.6)


def test_trouble_with_neither_pedal_in_use_does_not_slow_the_pedals_rise():
    assert after(BOTH, BOTH, BOTH, Axis.CORNERING, BOTH).limits == (5.5, 3.5, 3.9)


def test_a_cornering_that_held_and_was_then_blamed_is_not_shown():
    held = BOTH, BOTH, BOTH, Axis.CORNERING, BOTH, BOTH
    assert after(*held).shown[0] == 5.5 and after(*held, Axis.CORNERING).shown[0] == 5.25


def test_early_trouble_with_a_pedal_does_not_keep_the_cornering_under_the_fits():
    assert after(BOTH, Axis.BRAKING, *[BOTH] * 7).shown[0] > 5.0


def test_limits_near_a_failure_are_lowered_and_those_far_from_it_are_not():
    ladder = after(BOTH, BOTH, BOTH, Axis.BRAKING)  # At 5.75, 3.2 and 3.6.
    assert ladder.clear_of_trouble((5.75, 3.1, 3.5)) == (5.52, 2.97, 3.36)
    assert ladder.clear_of_trouble((5.75, 2.9, 3.6)) == (5.75, 2.9, 3.6)


def test_a_side_is_the_sign_of_its_cornering():
    assert (Side.LEFT, Side.RIGHT) == (1, -1)

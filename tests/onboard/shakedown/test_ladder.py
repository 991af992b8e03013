from itertools import cycle

import numpy as np
import pytest
from msgspec.structs import replace

from calibration.car_file import load_car
from dualguard.car.record import Chassis, Grip
from onboard.shakedown.ladder import Axis, Ladder, Side

RACER = load_car("f1tenth")  # It states 8 m/s^2 of cornering.
BOTH, LEFT, RIGHT = tuple(Side), (Side.LEFT,), (Side.RIGHT,)


def car_with(cornering=5.0, brake=9.0, motor=9.0):
    """In a bend it has shown 2 m/s^2 of braking and 2.4 of acceleration."""
    grip = Grip(cornering, 9.0, motor, 0.2, bend_braking_m_s2=2.0, bend_acceleration_m_s2=2.4)
    response = replace(RACER.response, braking_m_s2=brake)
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
    ladder, tried, sides = Ladder(RACER), [], cycle([LEFT, RIGHT])
    while not ladder.done and len(tried) < 30:
        tried.append(ladder.limits)
        over = [axis for axis in Axis if ladder.limits[axis] > true_limits[axis]]
        ladder.failed(over[0] if blame is None else blame) if over else ladder.held(next(sides))
    return ladder, np.array(tried)


def test_limits_start_low_rise_in_small_steps_and_end_within_what_calibration_held():
    ladder, tried = climb((99, 99, 99))
    assert tried[0, 0] == pytest.approx(0.6 * 8) and (tried[1:] / tried[:-1]).max() < 1.35
    assert ladder.done and 8 < ladder.shown[0] < 8 / 0.88
    assert tuple(tried[-1]) == tuple(tried[-2]) == ladder.shown and len(tried) == 7


@pytest.mark.parametrize(
    ("car", "first", "last"),
    [
        (car_with(), (3.0, 1.5, 1.8), (5.5, 3.02, 4.12)),  # 1.1 times, then 0.55 and 0.75 of that.
        (car_with(9.5), (5.7, 1.5, 1.8), (10.0, 5.5, 7.5)),  # More could roll it over,
        (car_with(12.0), (7.2, 1.5, 1.8), (12.0, 6.6, 9.0)),  # unless its file says otherwise.
        (car_with(brake=1.6, motor=2.0), (3.0, 1.2, 1.5), (5.5, 2.0, 2.5)),  # With the tolerance.
        (car_with(2.0), (1.2, 0.9, 1.23), (2.2, 1.21, 1.65)),
    ],
)
def test_the_first_and_the_last_limits_are_those_of_the_manual(car, first, last):
    assert after(car=car).limits == first
    assert after(*[BOTH] * 7, car=car).shown == last


@pytest.mark.parametrize("axis", Axis)
def test_only_the_limit_that_fails_stays_low(axis):
    true_limits, highest = [99.0] * 3, climb((99, 99, 99))[0].shown
    true_limits[axis] = 0.75 * highest[axis]
    ladder, _ = climb(true_limits)
    assert 0.8 * true_limits[axis] < ladder.shown[axis] <= true_limits[axis]
    assert np.delete(ladder.shown, axis) == pytest.approx(np.delete(highest, axis), abs=0.02)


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


def test_limits_are_shown_only_as_far_as_both_sides_have_held():
    assert after(LEFT, LEFT, ()).shown is None
    assert after(LEFT, RIGHT, RIGHT).shown == (3.0, 1.5, 1.8)
    assert after(LEFT, RIGHT, LEFT).shown == (3.5, 1.8, 2.26)
    assert not after(*[BOTH] * 5, LEFT, LEFT).done and after(*[BOTH] * 5, LEFT, LEFT, RIGHT).done


def test_limits_that_held_and_then_failed_are_not_shown_nor_are_lower_ones_that_were_not_tried():
    assert after(BOTH, Axis.BRAKING).shown == (3.0, 1.5, 1.8)
    ladder = after(BOTH, Axis.BRAKING, Axis.BRAKING)
    assert ladder.shown is None and ladder.limits == (2.81, 1.32, 1.8)


def test_a_limit_is_not_shown_once_a_lower_one_has_been_blamed():
    ladder = after(*[BOTH] * 6, *[Axis.CORNERING] * 2)  # 5.5 fails, and then 4.84.
    assert ladder.shown == (4.5, 2.41, 3.19)


def test_after_a_second_failure_nothing_rises_unless_nothing_had_held():
    assert after(BOTH, BOTH, Axis.BRAKING, BOTH).limits[:2] == (4.0, 1.8)
    ladder = after(BOTH, BOTH, Axis.BRAKING, LEFT, Axis.ACCELERATION)
    assert ladder.limits == ladder.shown == (3.5, 1.8, 2.26) and ladder.done
    assert after(BOTH, Axis.BRAKING, Axis.BRAKING, BOTH).limits == (2.81, 1.32, 1.8)
    assert after(Axis.CORNERING, Axis.CORNERING, BOTH).limits == (2.32, 1.8, 2.26)


def test_a_limit_that_is_blamed_again_while_the_others_rise_goes_back_to_what_held():
    assert after(BOTH, BOTH, Axis.BRAKING, BOTH, Axis.BRAKING).shown == (3.5, 1.8, 2.26)


def test_a_side_is_the_sign_of_its_cornering():
    assert (Side.LEFT, Side.RIGHT) == (1, -1)

import numpy as np
import pytest

from calibration.car_file import load_car
from onboard.shakedown.ladder import Axis, Ladder

RACER = load_car("f1tenth")  # It states 8 m/s^2 of cornering.


def climb(true_limits, blame=None):
    """The limits tried, for a car that fails past any of these."""
    ladder, tried = Ladder(RACER, RACER.grip), []
    while not ladder.done and len(tried) < 15:
        tried.append(ladder.limits)
        over = [axis for axis in Axis if ladder.limits[axis] > true_limits[axis]]
        ladder.failed(over[0] if blame is None else blame) if over else ladder.held()
    return ladder, np.array(tried)


def test_limits_start_low_rise_in_small_steps_and_end_within_what_calibration_held():
    ladder, tried = climb((99, 99, 99))
    assert tried[0, 0] == pytest.approx(0.6 * 8) and (tried[1:] / tried[:-1]).max() < 1.35
    assert ladder.done and 8 < ladder.shown[0] < 8 / 0.88
    assert tuple(tried[-1]) == tuple(tried[-2]) == ladder.shown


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


def test_a_car_that_never_holds_shows_nothing():
    assert climb((0, 0, 0))[0].shown is None

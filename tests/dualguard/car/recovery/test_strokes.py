"""The guard of a manoeuvre, against distances worked out by hand."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from calibration.car_file import load_car
from dualguard.car.motion import SPEED, STEER, at_rest
from dualguard.car.objects.scene import Rules
from dualguard.car.record import Reverse
from dualguard.car.recovery.ground import Ground
from dualguard.car.recovery.strokes import BLOCKED, CLEAR, UNKNOWN, Crawler, Progress

RULES = Rules(0.4, 0.1, 0.15, 0.1, 0.08, 0.5, 0.3, 8.0, 0.15, np.full(3, 0.1))
REVERSE = Reverse(0.2, 0.4, 0.5, 0.5)


def crawler(disturbance_m_s=0.0):
    car = load_car("paper")
    car = replace(car, limits=replace(car.limits, disturbance_m_s=disturbance_m_s))
    return Crawler(car, REVERSE, RULES)


def moving(speed_m_s, steer_rad=0.0):
    state = at_rest(0.0, 0.0, 0.0)
    state[SPEED], state[STEER] = speed_m_s, steer_rad
    return state


def point(x, y=0.0):
    return Ground(np.array([[x, y, 0.0]]))


# 0.1 s at 0.4 m/s, and 1.3 times a stop of 0.16 m, from a tail at -0.1, with 0.05 to spare.
@pytest.mark.parametrize(("x", "verdict"), [(-0.399, CLEAR), (-0.397, BLOCKED)])
def test_a_car_backs_on_only_while_it_could_coast_to_rest_short_of_a_thing(x, verdict):
    assert crawler().check(point(x), moving(-0.4), -1.0, 0.0, 0.05) == verdict


def test_the_stop_leaves_room_for_the_disturbance_until_it_is_over():
    """0.141 m/s for 0.07 + 0.1 + 1.04 s is 0.171 m, and a centimetre more."""
    assert crawler(0.1).check(point(-0.531), moving(-0.4), -1.0, 0.0, 0.05) == CLEAR
    assert crawler(0.1).check(point(-0.527), moving(-0.4), -1.0, 0.0, 0.05) == BLOCKED


def test_a_car_that_is_too_near_already_may_move_away_and_no_nearer():
    assert crawler().check(point(0.43), moving(0.0), -1.0, 0.0, 0.05) == CLEAR
    assert crawler().check(point(0.43), moving(0.0), 1.0, 0.0, 0.05) == BLOCKED


@pytest.mark.parametrize(("now", "asked"), [(0.4, 0.0), (0.0, 0.4)])
def test_the_nose_swings_out_whether_or_not_the_wheels_turn_in_time(now, asked):
    beside = point(0.2, -0.25)
    assert crawler().check(beside, moving(-0.4), -1.0, 0.0, 0.05) == CLEAR
    assert crawler().check(beside, moving(-0.4, now), -1.0, asked, 0.05) == BLOCKED


def test_behind_a_lidar_only_floor_that_was_seen_or_driven_over_is_free():
    ahead = np.where(abs(np.linspace(-math.pi, math.pi, 360)) < 2.3, 5.0, 0.0)
    here, earlier = np.array([[0.2, 0.0, *ahead]]), np.array([[-1.0, 0.0, *ahead]])
    poses = np.array([[0.0, 0.0, 0.0], [-0.3, 0.0, 0.0]])

    def verdict(views, trail):
        return crawler().check(
            Ground(np.empty((0, 3)), views, trail), moving(-0.4), -1.0, 0.0, 0.05
        )

    assert verdict(here, poses[:1]) == UNKNOWN
    assert verdict(here, poses) == verdict(np.vstack([here, earlier]), poses[:1]) == CLEAR


@pytest.mark.parametrize(("pace", "within_m"), [(0.0, 0.25), (-1.0, 0.07), (0.5, math.inf)])
def test_a_car_that_stands_or_goes_the_other_way_is_found_out_and_a_slow_one_is_not(pace, within_m):
    progress, times_s = Progress(crawler(), -1.0, 0.0), np.arange(1, 500) * 0.02
    due_m = 0.4 * (times_s + 0.5 * np.expm1(-times_s / 0.5))
    found_m = next((m for m in due_m if progress.lags(pace * m)), math.inf)
    assert within_m / 2 <= found_m <= within_m

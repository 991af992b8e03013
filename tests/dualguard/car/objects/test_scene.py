import cmath
import math

import numpy as np
import pytest

from dualguard.car.lane import CURVATURE
from dualguard.car.objects.scene import (
    COLUMNS,
    PASSABLE,
    Scene,
    cars_to_mind,
    in_view,
    is_oncoming,
    least_travel_m,
    margin_at,
    tube,
)
from tests.dualguard.car.lanes import CORRIDOR, LAP_M
from tests.dualguard.car.objects.floors import RULES


def test_a_scene_is_empty_unless_it_is_told_otherwise():
    assert [part.shape for part in Scene()] == [(0, 3), (0, 6), (0, 0)]
    assert COLUMNS == 6


@pytest.mark.parametrize("speed", [0.0, 0.2, 0.7, 1.4, 9.0])
def test_the_margin_is_interpolated_and_holds_its_last_value(speed):
    margins_m = np.array([0.1, 0.2, 0.5, 0.6])
    expected_m = np.interp(speed, [0, 0.5, 1, 1.5], margins_m)
    assert margin_at(RULES._replace(margins_m=margins_m), speed) == pytest.approx(expected_m, 1e-3)


def test_a_car_is_oncoming_only_beyond_the_error_of_its_speed():
    assert [is_oncoming(speed) for speed in (-0.71, -0.7, 0.0, 2.0)] == [True, False, False, False]


@pytest.mark.parametrize(
    ("speed", "after_s", "expected_m"),
    [(3.7, 0.2, 0.2 * (3 + 1.8) / 2), (3.7, 9.0, 3**2 / 12), (0.5, 1.0, 0.0), (-1.3, 3.0, -6.0)],
)
def test_a_car_may_be_slower_than_it_seems_and_brake_at_once_or_else_keep_coming(
    speed, after_s, expected_m
):
    assert least_travel_m(RULES, speed, after_s) == pytest.approx(expected_m)


@pytest.mark.parametrize(
    ("aside_m_s", "after_s", "right_m", "left_m"),
    [(0.0, 0.0, 0.85, 1.15), (0.5, 0.2, 0.75, 1.35), (-0.6, 2.0, 0.35, 1.35)],
)
def test_a_cars_tube_widens_with_time_and_with_half_a_second_of_its_drift(
    aside_m_s, after_s, right_m, left_m
):
    assert tube(RULES, 1.0, aside_m_s, after_s) == pytest.approx((right_m, left_m))


@pytest.mark.parametrize("way", [1.0, -1.0])
@pytest.mark.parametrize("stretch", [1.0, 0.5])
@pytest.mark.parametrize(
    ("speed", "age_s", "gone_m"),
    [(0.0, 0.0, 0.0), (3.0, 0.1, 0.3), (-3.0, 9.0, -1.5), (0.6, 9.0, 0.12)],
)
def test_cars_behind_are_left_out_and_one_alongside_is_taken_to_hold_its_line(
    way, stretch, speed, age_s, gone_m
):
    """Two cars are alongside while their middles are within 0.54 m. We are at the finish line."""
    line = CORRIDOR.line.copy()
    line[:, CURVATURE] = (1 - stretch) / 0.8
    leads_m = np.array([0.55, -0.55, 0.53, -0.53, 5.0])
    cars = np.tile([0.0, 0.8, speed, 0.3, age_s, 0.0], (5, 1))
    cars[:, 0], cars[4, PASSABLE] = (0.1 + (way * leads_m - gone_m) / stretch) % LAP_M, 1
    minded = cars_to_mind(RULES, line, LAP_M, cars, 0.1, way)
    assert minded[:, :PASSABLE].tolist() == cars[[0, 2, 3, 4], :PASSABLE].tolist()
    assert minded[:, PASSABLE].tolist() == [0, 1, 1, 1]


@pytest.mark.parametrize("sector", range(8))
def test_a_place_is_in_view_if_any_scan_saw_past_it_at_its_bearing(sector):
    views = np.zeros((2, 2 + 8))
    views[1, :2], views[1, 2 + sector] = (1.0, -2.0), 3.0
    for tried in range(8):
        for range_m in (2.9, 3.1):
            place = 1 - 2j + cmath.rect(range_m, (tried + 0.9) * math.tau / 8 - math.pi)
            assert in_view(views, place.real, place.imag) == (tried == sector and range_m < 3)


def test_a_scan_that_saw_nothing_does_not_show_even_its_own_place():
    assert not in_view(np.zeros((1, 10)), 0.0, 0.0)

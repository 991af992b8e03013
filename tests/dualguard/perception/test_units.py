import math

import numpy as np
import pytest

from dualguard.perception.units import wrong_unit
from tests.dualguard.car.lanes import CORRIDOR, HEADING, at
from tests.dualguard.perception.scans import OPTICS, bearings_of, sweep_of, to_the_walls


def walls(count=20, left_m=0.3, first_deg=15.0, last_deg=110.0):
    sweep = sweep_of(np.zeros(count), first_deg, (last_deg - first_deg) / (count - 1), middle_s=5.0)
    return sweep._replace(ranges=to_the_walls(bearings_of(sweep), left_m))


def named(sweep, ranges, left_m=0.3, optics=OPTICS):
    place = at(1.0, left_m)
    trail = np.array([(0.0, 0.0, 0.0, 0.0), (5.0, place.real, place.imag, HEADING)])
    return wrong_unit(CORRIDOR, optics, sweep._replace(ranges=ranges), trail)


@pytest.mark.parametrize(
    ("name", "in_a_metre"),
    [
        ("", 1),
        ("millimetres", 1000),
        ("centimetres", 100),
        ("inches", 39.37),
        ("feet", 3.281),
        ("", 7),
    ],
)
def test_ranges_are_in_the_unit_that_puts_them_on_the_walls(name, in_a_metre):
    assert named(walls(), walls().ranges * in_a_metre) == name


@pytest.mark.parametrize(
    ("metres", "millimetres", "name"), [(5, 13, "millimetres"), (6, 14, ""), (0, 12, "")]
)
def test_a_unit_is_named_only_if_most_beams_fit_it_and_few_fit_the_metre(metres, millimetres, name):
    scales = [1] * metres + [1000] * millimetres + [math.inf] * (20 - metres - millimetres)
    assert named(walls(), walls().ranges * scales) == name


@pytest.mark.parametrize(
    ("off_m", "fits"), [(0.13, True), (0.15, False), (-0.11, True), (-0.15, False)]
)
def test_a_beam_ends_on_a_wall_within_a_tolerance_that_grows_with_its_range(off_m, fits):
    """The wall is 1.7 m away, so the tolerance is about 0.135 m."""
    sweep = walls(5, -0.7, 88.0, 92.0)
    assert bool(named(sweep, (sweep.ranges + off_m) * 1000, -0.7)) == fits


@pytest.mark.parametrize(
    ("left_m", "reach_m", "fits"), [(0.73, 10.0, True), (0.75, 10.0, False), (-0.7, 1.6, False)]
)
def test_ranges_under_the_cars_width_or_beyond_the_reach_prove_nothing(left_m, reach_m, fits):
    sweep, optics = walls(5, left_m, 88.0, 92.0), OPTICS._replace(reach_m=reach_m)
    assert bool(named(sweep, sweep.ranges * 1000, left_m, optics)) == fits


@pytest.mark.parametrize(("count", "name"), [(59, ""), (60, "millimetres")])
def test_no_more_than_sixty_beams_are_tried(count, name):
    sweep = walls(count)
    assert named(sweep, sweep.ranges * np.resize([1000, math.inf], count)) == name

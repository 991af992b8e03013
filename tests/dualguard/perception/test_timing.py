"""A car weaves along the corridor, and its lidar's stamps are off."""

import math
from unittest.mock import patch

import numpy as np
import pytest

from dualguard.perception.timing import OFFSETS_S, Timing, _misfits, _weigh
from tests.dualguard.car.lanes import CORRIDOR, HEADING, at, xy
from tests.dualguard.perception.scans import OPTICS, bearings_of, sweep_of, to_the_walls

TIMES_S = np.linspace(4.0, 6.0, 3)
TRAIL = np.column_stack(
    [TIMES_S, xy(at(2 * TIMES_S - 10, TIMES_S - 5)), HEADING + 3 * (TIMES_S - 5)]
)


def walls_at(times_s, bearings):
    return to_the_walls(bearings + 3 * (times_s - 5), times_s - 5)


def swept(late_s=0.0, reversed_sweep=False, count=5):
    """Its middle is really at 5 s."""
    sweep = sweep_of(np.zeros(count), 20.0, 140 / (count - 1), 5 + late_s, 0.1)
    times_s = 5 + np.linspace(-0.05, 0.05, count)[:: -1 if reversed_sweep else 1]
    return sweep._replace(ranges=walls_at(times_s, bearings_of(sweep)))


def told(timing, sweep, driven_m=0.0, yaw_rate=3.0):
    sweep = timing.corrected(CORRIDOR, OPTICS, sweep, TRAIL, driven_m, yaw_rate)
    return sweep, (timing.late_s, timing.reversed_sweep, timing.doubt_s, timing.direction_known)


def misfits_by_geometry(sweep, beams):
    shares = (np.linspace(-0.5, 0.5, len(sweep.ranges)) * [[1], [-1]])[:, None, beams]
    times_s = sweep.middle_s - 5 - OFFSETS_S[:, None] + sweep.span_s * shares
    ranges = sweep.ranges[beams]
    left_m = times_s + ranges * np.sin(bearings_of(sweep)[beams] + 3 * times_s)
    return np.minimum(((1 - abs(left_m)) / (0.1 + 0.02 * ranges)) ** 2, 1).mean(axis=-1)


@pytest.mark.parametrize("span_s", [0.1, -0.1])
def test_a_misfit_is_the_mean_bounded_square_of_how_far_the_far_returns_are_from_a_wall(span_s):
    sweep = swept(0.03)._replace(span_s=span_s)
    sweep.ranges[1:3] = math.inf, 1.0
    found = _misfits(CORRIDOR, OPTICS, sweep, TRAIL, OFFSETS_S)
    assert np.allclose(found, misfits_by_geometry(sweep, [0, 3, 4]), atol=1e-4)


@pytest.mark.parametrize(("count", "every"), [(39, 1), (40, 2)])
def test_no_more_than_forty_beams_are_tried(count, every):
    sweep = swept(count=count)._replace(span_s=0.0)
    sweep.ranges[:] += 0.1
    found = _misfits(CORRIDOR, OPTICS, sweep, TRAIL, OFFSETS_S[:2].copy())
    assert np.allclose(found, misfits_by_geometry(sweep, slice(0, None, every))[:, :2], atol=1e-4)


def test_a_sweep_with_no_far_return_fits_nothing():
    assert (_misfits(CORRIDOR, OPTICS, sweep_of([0.5, 0.5], 0, 1), TRAIL, OFFSETS_S) == 1).all()


@pytest.mark.parametrize(("late_s", "reversed_sweep"), [(0.06, False), (-0.035, True)])
def test_the_offset_and_the_direction_are_found_and_the_sweep_is_corrected(late_s, reversed_sweep):
    sweep, timing = swept(late_s, reversed_sweep), Timing(None, None)
    corrected, found = told(timing, sweep, 9.0)
    assert found == pytest.approx((late_s, reversed_sweep, 0.0, True))
    assert corrected.ranges is sweep.ranges
    assert corrected[1:] == pytest.approx((*sweep[1:3], 5.0, -0.1 if reversed_sweep else 0.1))
    assert not timing.out_of_range


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ((None, None), (0.0, False, 0.14, False)),
        ((None, True), (0.0, True, 0.14, True)),
        ((0.05, None), (0.05, False, 0.0, False)),
        ((0.05, False), (0.05, False, 0.0, True)),
    ],
)
def test_without_evidence_what_is_stated_is_believed_and_the_rest_is_in_doubt(stated, expected):
    timing = Timing(*stated)
    first = timing.late_s, timing.reversed_sweep, timing.doubt_s, timing.direction_known
    assert first == (*expected[:2], 0.14, False)
    assert told(timing, swept())[1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("stated", "expected_m"),
    [((None, None), [[0.03, 0.0], [0.033, 0.003]]), ((0.0, True), [[0.233, 0.103], [0.13, 0.0]])],
)
def test_what_is_stated_starts_just_far_enough_ahead_to_rule_out_the_rest(stated, expected_m):
    assert np.allclose(Timing(*stated)._misfits_m[:, [0, 28]], expected_m)


@pytest.mark.parametrize(
    ("drives", "counted_m"),
    [
        ([(0.1, 3.0)], 0.0),
        ([(0.1, 3.0)] * 3, 0.2),
        ([(0.16, -0.5), (0.16, 0.5)], 0.32),
        ([(1.0, 0.2)], 0.16),
        ([(9.0, 0.0)], 0.0),
    ],
)
def test_evidence_counts_by_the_distance_driven_in_bends_15_cm_at_a_time(drives, counted_m):
    timing, sweep = Timing(None, None), swept(count=2)
    expected_m = timing._misfits_m + counted_m * misfits_by_geometry(sweep, [0, 1])
    for drive in drives:
        told(timing, sweep, *drive)
    assert np.allclose(timing._misfits_m, np.minimum(expected_m, 0.3), atol=1e-4)


@pytest.mark.parametrize(("strays", "learns"), [(2, True), (3, False)])
def test_a_scan_that_mostly_shows_something_else_teaches_nothing(strays, learns):
    sweep = swept(0.06)
    sweep.ranges[:strays] = 9.0
    assert told(Timing(None, None), sweep, 9.0)[1][0] == pytest.approx(0.06 * learns)


def test_a_change_is_followed_however_long_the_old_offset_held():
    timing = Timing(None, None)
    told(timing, swept(0.06), 1000.0)
    assert told(timing, swept(-0.06), 1.0)[1][0] == pytest.approx(-0.06, abs=0.006)


def test_the_doubt_reaches_to_the_furthest_offset_that_either_direction_has_not_ruled_out():
    lates_s = np.array([0.0, 0.01, 0.02, 0.03, 0.05])
    for misfits_m, expected in [
        ([[0.2, 0.0, 0.2, 0.09, 0.1], [0.1, 0.2, 0.2, 0.2, 0.2]], (0, 1, 0.02, True)),
        ([[0.09, 0.2, 0.2, 0.2, 0.2], [0.2, 0.2, 0.2, 0.0, 0.09]], (1, 3, 0.03, False)),
        ([[0.2, 0.0, 0.2, 0.2, 0.2], [0.2, 0.2, 0.2, 0.2, 0.09]], (0, 1, 0.04, False)),
    ]:
        found = _weigh(CORRIDOR, OPTICS, swept(), TRAIL, 0.0, lates_s, np.array(misfits_m))
        assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("steps", "doubt_s", "out"),
    [(28, 0.01, True), (-28, 0.0, True), (27, 0.0, False), (28, 0.015, False)],
)
def test_an_offset_that_is_surely_at_the_end_of_those_tried_is_out_of_range(steps, doubt_s, out):
    timing = Timing(None, None)
    timing._best, timing.doubt_s = 28 + steps, doubt_s
    assert timing.out_of_range == out


@pytest.mark.parametrize(
    ("stated_s", "doubt_s", "error_s"),
    [(None, 0.14, 0.14), (None, 0.0, 0.015), (0.05, 0.0, (0.004**-2 + 0.015**-2) ** -0.5)],
)
def test_the_offsets_error_is_its_doubt_but_at_least_15_ms_and_a_stated_one_is_good_to_4(
    stated_s, doubt_s, error_s
):
    timing = Timing(stated_s, None)
    timing.doubt_s = doubt_s
    assert timing.error_s == pytest.approx(error_s)


def test_matches_refine_the_offset_as_a_weighted_mean():
    """The walls say 60 ms, and two matches that are as good as they are say 66 and 72."""
    timing, sweep = Timing(None, None), swept(0.06)
    told(timing, sweep, 9.0)
    for said_s in (0.066, 0.072):
        timing.refine(said_s - timing.late_s, 0.015**-2)
    assert (timing.late_s, timing.error_s) == pytest.approx((0.066, 0.015 / math.sqrt(3)))
    corrected, found = told(timing, sweep)
    assert found == pytest.approx((0.066, False, 0.006, True))
    assert corrected.middle_s == pytest.approx(4.994)


def test_no_number_of_matches_makes_the_offset_surer_than_a_millisecond():
    timing = Timing(0.0, None)
    timing.refine(0.0, 1e12)
    assert timing.error_s == pytest.approx(0.001, rel=1e-4)


@pytest.mark.parametrize(
    ("stated_s", "doubt_s", "late_s"), [(None, 0.03, 0.01), (None, 0.031, 0.0), (0.0, 0.14, 0.01)]
)
def test_matches_count_only_once_the_offset_is_stated_or_known_to_30_ms(stated_s, doubt_s, late_s):
    timing = Timing(stated_s, None)
    timing.doubt_s = doubt_s
    timing.refine(0.01, 1e12)
    assert timing.late_s == pytest.approx(late_s)


@pytest.mark.parametrize(
    ("refined_s", "expected"), [(-0.169, (-0.169, 0.309, 0.001)), (-0.171, (0.0, 0.14, 0.14))]
)
def test_a_refined_offset_is_dropped_if_it_is_30_ms_beyond_what_the_walls_allow(
    refined_s, expected
):
    """The walls have ruled out nothing within 140 ms of 0."""
    timing = Timing(None, None)
    timing.doubt_s = 0.0
    timing.refine(refined_s, 1e12)
    told(timing, swept())
    assert (timing.late_s, timing.doubt_s, timing.error_s) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("stated", "behind_m", "found"), [(None, 0.05, True), (False, 0.05, False), (False, 0.1, True)]
)
def test_a_stated_direction_holds_until_it_is_ruled_out(stated, behind_m, found):
    timing = Timing(None, stated)
    timing._misfits_m[:] = [[behind_m], [0.0]]
    sweep, _ = told(timing, swept())
    assert (timing.reversed_sweep, sweep.span_s) == (found, -0.1 if found else 0.1)


@pytest.mark.parametrize(
    ("held_m", "refined_s", "stands"),
    [
        ((1.0, 1.0), 0.01, True),
        ((1.0, 0.99), 0.01, False),
        ((9.0,), 0.027, True),
        ((9.0,), 0.032, False),
    ],
)
def test_an_offset_on_which_the_matches_and_the_walls_have_agreed_for_2_m_stands(
    held_m, refined_s, stands
):
    timing = Timing(None, None)
    told(timing, swept(), 9.0)
    timing.refine(refined_s, 1e8)
    for driven_m in held_m:
        told(timing, swept(), driven_m)
    assert timing.settled is stands
    for _ in range(2):
        told(timing, swept(0.1), 9.0)
    assert timing.late_s == pytest.approx(refined_s if stands else 0.1, abs=0.001)


@pytest.mark.parametrize(
    ("doubt_s", "driven_m", "settled"), [(0.03, 2.0, True), (0.031, 2.0, False), (0.0, 1.9, False)]
)
def test_only_bends_that_leave_little_doubt_settle_a_stated_offset(doubt_s, driven_m, settled):
    timing = Timing(0.0, False)
    found = False, len(OFFSETS_S) // 2, doubt_s, True
    with patch.dict(Timing.corrected.__globals__, _weigh=lambda *how: found):
        told(timing, swept(), driven_m)
    assert timing.settled is settled

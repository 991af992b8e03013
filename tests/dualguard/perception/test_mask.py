"""From the lidar, the body reaches 0.2 m ahead, 0.4 m back, 0.1 m left and 0.16 m right."""

import cmath
import math

import numpy as np
import pytest

from dualguard.perception.blindness import OBJECT, UNKNOWN, WALL
from dualguard.perception.mask import discard, mask_own_car, new_mask
from dualguard.perception.sweep import BINS
from tests.dualguard.perception.scans import OPTICS, bin_at, bins_at, sweep_of

EMPTY = math.inf


def dropped(mask, sweep, kind=OBJECT, moving=False, weight=0.0):
    """The beams that this scan loses."""
    kinds = np.full(len(sweep.ranges), kind, np.int8)
    mask_own_car(OPTICS, sweep, kinds, moving, weight, mask)
    assert np.array_equal(kinds == UNKNOWN, np.isnan(sweep.ranges))
    return np.flatnonzero(kinds == UNKNOWN).tolist()


def lone(place, further_m=0.0):
    """Its third beam ends there."""
    ranges = [EMPTY, 5.0, abs(place) + further_m, EMPTY]
    return sweep_of(ranges, math.degrees(cmath.phase(place)) - 20, 10.0)


@pytest.mark.parametrize(
    ("edge", "outward"),
    [(0.2 + 0.03j, 1), (-0.4 + 0.03j, -1), (0.03 + 0.1j, 1j), (0.03 - 0.16j, -1j)],
)
def test_a_return_within_5_cm_of_the_body_is_masked_at_once(edge, outward):
    assert dropped(new_mask(), lone(edge + 0.04 * outward), WALL) == [2]
    assert dropped(new_mask(), lone(edge + 0.06 * outward)) == []


@pytest.mark.parametrize(
    ("ranges", "first_deg", "kind", "expected"),
    [
        ([0.5, 0.6, 0.79], 90.1, OBJECT, [1]),
        ([0.5, 0.6, 0.77], 90.1, OBJECT, []),
        ([0.9, 0.8, 0.7, 0.51, 0.32], 90.1, OBJECT, [2]),
        ([0.5, 0.6, 0.79], 90.1, WALL, []),
        ([0.5, 0.6, EMPTY], 90.1, OBJECT, []),
        ([3.0, 0.99, 3.0, 1.0, 3.0, 0.9], 90.1, OBJECT, [1]),
        ([0.5, 0.6, 0.79], 71.1, OBJECT, [1]),
        ([0.5, 0.6, 0.79], 68.1, OBJECT, []),
    ],
)
def test_a_near_return_that_is_on_no_surface_grazed_the_car_unless_it_is_ahead_of_the_nose(
    ranges, first_deg, kind, expected
):
    assert dropped(new_mask(), sweep_of(ranges, first_deg, 1.0), kind) == expected


@pytest.mark.parametrize(
    ("place", "moved_m", "kind", "moving", "own"),
    [
        (-0.11 + 0.7j, 0.03, OBJECT, False, True),
        (-0.09 + 0.7j, 0.0, OBJECT, True, False),
        (-0.11 + 0.7j, 0.05, OBJECT, True, False),
        (-0.11 + 0.7j, -0.05, OBJECT, True, False),
        (-0.11 + 0.7j, 0.0, WALL, True, False),
        (0.34 + 0.01j, 0.0, OBJECT, True, True),
        (0.36 + 0.01j, 0.0, OBJECT, True, False),
        (0.34 + 0.01j, 0.0, OBJECT, False, False),
    ],
)
def test_what_keeps_its_place_is_the_car_if_it_is_behind_or_is_carried_along(
    place, moved_m, kind, moving, own
):
    mask = new_mask()
    dropped(mask, lone(place, moved_m))
    assert dropped(mask, lone(place), kind, moving, weight=1.0) == [2] * own


def test_what_is_behind_is_masked_in_the_first_scan():
    assert dropped(new_mask(), lone(-0.11 + 0.7j), weight=1.0) == [2]


def test_one_beam_on_the_body_marks_a_bearing_that_it_shares_with_another():
    mask = new_mask()
    dropped(mask, sweep_of([0.22, 0.7], 0.1, 0.2), WALL, weight=0.5)
    dropped(mask, sweep_of([0.22, 0.7], 0.1, 0.2), weight=0.5)
    assert mask.shares[bin_at(0.1)] == 0.75


def test_a_bearing_and_its_neighbours_are_masked_while_over_a_quarter_of_scans_show_the_car():
    mask, ranges = new_mask(), [0.7, EMPTY, 0.99, 1.0, 4.0]
    dropped(mask, sweep_of([0.3], 179.75, 1.0), weight=0.41)
    for share, expected in (0.328, [0, 1, 2]), (0.2624, [0, 1, 2]), (0.20992, []):
        assert dropped(mask, sweep_of(ranges, 178.75, 0.5), WALL, weight=0.2) == expected
        assert mask.shares.sum() == pytest.approx(share)
        near = bins_at(*np.arange(178.25, 181.5, 0.5)) if expected else []
        assert np.flatnonzero(mask.masked).tolist() == near


def test_a_new_mask_masks_nothing():
    assert not np.ones(BINS)[new_mask().masked].any()


@pytest.mark.parametrize(
    ("far", "kept"),
    [
        ([10.0, 10.0], [EMPTY, EMPTY]),
        ([25.0, 24.9], [EMPTY, 24.9]),
        ([11.0, EMPTY], [EMPTY, EMPTY]),
    ],
)
def test_stated_bearings_are_no_measurements_and_the_longest_far_range_is_a_code(far, kept):
    sweep, stated = sweep_of([9.9, 3.0, 3.0, 3.0, *far], 10.1, 5.0), np.zeros(BINS, bool)
    stated[bins_at(15.1, 20.1)] = True
    discard(sweep, stated, 10.0)
    np.testing.assert_array_equal(sweep.ranges, [9.9, math.nan, math.nan, 3.0, *kept])

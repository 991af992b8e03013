"""The reach is 15 m. A poor lidar is sure of walls within 6 m, and of objects within 9 m."""

import math

import numpy as np
import pytest

from dualguard.perception.blindness import (
    CLEAR,
    OBJECT,
    UNKNOWN,
    WALL,
    judge_empty,
    new_sight,
    sure_m,
)
from dualguard.perception.sweep import BINS
from tests.dualguard.car.lanes import CORRIDOR, HEADING, MIDDLE
from tests.dualguard.perception import scans
from tests.dualguard.perception.scans import beams_of, bearings_of, bins_at, sweep_of, to_the_walls

OPTICS, EMPTY = scans.OPTICS._replace(reach_m=15.0), math.inf


def judged(sweep, sight, turned_deg=0.0, kind=WALL, lane=CORRIDOR):
    """What each beam shows, and how far if it is clear."""
    kinds = np.where(np.isfinite(sweep.ranges), kind, UNKNOWN).astype(np.int8)
    beams = beams_of(sweep, yaw=HEADING + math.radians(turned_deg))
    ends = beams.starts.copy()
    judge_empty(lane, OPTICS, sweep, beams, kinds, ends, sight)
    return kinds.tolist(), (ends - MIDDLE) / beams.rays


def ahead(ranges):
    """Down the corridor, where no wall is within reach."""
    return sweep_of(ranges, -2.9, 0.5)


def poor():
    sight = new_sight()
    sight.expected[4] = 100
    return sight


def test_an_empty_beam_is_clear_up_to_a_wall_that_it_might_miss_and_no_further_than_it_sees():
    sweep, sight = sweep_of([EMPTY] * 8, 2.1, 1.0), poor()
    kinds, clear_m = judged(sweep, sight)
    walls_m = to_the_walls(bearings_of(sweep))
    assert kinds == [CLEAR] * 8
    assert clear_m[:5] == pytest.approx(9.0)
    assert clear_m[5:] == pytest.approx(walls_m[5:] + CORRIDOR.cell_m / 2, abs=CORRIDOR.cell_m / 2)
    assert sight.missed.sum(0).tolist() == np.histogram(walls_m, 10, (0, 15))[0].tolist()
    assert not np.ones(BINS)[sight.blind].any()


@pytest.mark.parametrize("room_m", [1.0, 2.0])
def test_no_beam_is_clear_beyond_the_reach_and_a_wall_just_there_is_not_missed(room_m):
    endless, sight = CORRIDOR._replace(room=np.full_like(CORRIDOR.room, room_m)), new_sight()
    assert judged(ahead([EMPTY] * 5), sight, lane=endless)[1] == pytest.approx(15.0)
    assert not sight.missed.any()


def test_a_near_wall_is_missed_on_its_own_side():
    near_the_left, sight = CORRIDOR._replace(origin_y=CORRIDOR.origin_y - 0.7), new_sight()
    optics, sweep = OPTICS._replace(reach_m=3.0), ahead([EMPTY] * 5)
    beams, kinds = beams_of(sweep, yaw=HEADING + math.pi / 2), np.zeros(5, np.int8)
    judge_empty(near_the_left, optics, sweep, beams, kinds, beams.starts.copy(), sight)
    assert sight.missed.sum(0).tolist() == [0, 5] + [0] * 8  # It is 0.42 m away.


@pytest.mark.parametrize("order", [1, -1])
def test_four_empty_beams_in_a_row_are_holes_and_five_are_judged(order):
    ranges = [*[EMPTY] * 4, 3.0, *[EMPTY] * 5, 3.0, 3.0][::order]
    expected = [*[UNKNOWN] * 4, WALL, *[CLEAR] * 5, WALL, WALL][::order]
    assert judged(ahead(ranges), new_sight())[0] == expected


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("missed", "blind"), [(6, False), (7, True)])
def test_a_sector_is_blind_if_it_misses_more_walls_than_holes_and_the_heading_explain(
    side, missed, blind
):
    """Walls are within 6 m from 9.6 degrees on. The heading may be off by 2.3 beams."""
    sight, bearings_deg = poor(), side * (8.4 + 0.5 * np.arange(3 + missed))
    kinds, _ = judged(sweep_of([7.0] + [EMPTY] * (3 + missed), side * 7.9, side * 0.5), sight)
    assert kinds == [WALL] + [UNKNOWN if blind else CLEAR] * 3 + [UNKNOWN] * missed
    assert np.flatnonzero(sight.blind).tolist() == (bins_at(*bearings_deg) if blind else [])


def test_an_error_code_is_blind_for_that_scan_though_its_neighbours_are_clear():
    sight = new_sight()
    kinds, _ = judged(ahead([EMPTY, math.nan, EMPTY, EMPTY, EMPTY]), sight)
    assert kinds == [CLEAR, UNKNOWN, CLEAR, CLEAR, CLEAR]
    assert np.flatnonzero(sight.blind).tolist() == bins_at(-2.4)
    judged(ahead([EMPTY] * 5), sight)
    assert not sight.blind.any()


@pytest.mark.parametrize(("step_deg", "spread"), [(0.99, 0), (1.0, 1), (-2.0, 2)])
def test_a_coarse_beam_is_blind_for_the_bearings_beside_it_too(step_deg, spread):
    sight = new_sight()
    judged(sweep_of([math.nan] + [EMPTY] * 4, 179.9, step_deg), sight, -2 * step_deg)
    beside_deg = 179.9 + 0.5 * np.arange(-spread, spread + 1)
    assert np.flatnonzero(sight.blind).tolist() == bins_at(*beside_deg)


@pytest.mark.parametrize(
    ("turned_deg", "times", "dead"), [(9.6, 3, True), (9.6, 2, False), (6.1, 3, False)]
)
def test_a_sector_that_plainly_missed_walls_thrice_stays_blind_until_it_returns(
    turned_deg, times, dead
):
    """Turned by 9.6 degrees, each beam has a wall within 9 m. By 6.1, none has."""
    sight, sweep = new_sight(), ahead([EMPTY] * 7)
    for _ in range(times):
        judged(sweep, sight, turned_deg)
    for _ in range(2):
        assert judged(sweep, sight)[0] == [UNKNOWN if dead else CLEAR] * 7
        assert sight.blind.sum() == 7 * dead
    judged(ahead([2.0] * 6 + [EMPTY]), sight, kind=OBJECT)
    assert judged(sweep, sight)[0] == [CLEAR] * 6 + [UNKNOWN if dead else CLEAR]


@pytest.mark.parametrize(("times", "counted"), [(2, 2 * 4), (3, 0)])
def test_missed_walls_lower_what_is_expected_only_once_a_bearing_that_was_not_dead_returns(
    times, counted
):
    sight = new_sight()
    sight.expected[0] = 500
    for _ in range(times):
        judged(ahead([EMPTY] * 5), sight, 50.0)
    assert sight.expected.sum() == 500
    for _ in range(2):
        judged(ahead([EMPTY] + [1.0] * 4), sight, kind=OBJECT)
    assert sight.expected.tolist() == [500 + counted] + [0] * 9


def test_what_is_plain_is_a_share_of_the_sure_range():
    """For a poor lidar it is 3 m, and these walls are from 3.1 to 3.6 m away."""
    sight = poor()
    for turned_deg in (19.0, 19.0, 19.0, 0.0):
        kinds, _ = judged(ahead([EMPTY] * 6), sight, turned_deg)
    assert kinds == [CLEAR] * 6


def test_walls_that_come_back_are_counted_by_range_and_objects_are_not():
    sight, sweep = new_sight(), ahead([1.4, 1.6, 2.9, 14.9])
    judged(sweep, sight, kind=OBJECT)
    judged(sweep, sight)
    assert sight.found.tolist() == sight.expected.tolist() == [1, 2, 0, 0, 0, 0, 0, 0, 0, 1]


def test_old_counts_fade_and_keep_their_share():
    sight = new_sight()
    sight.found[3], sight.expected[3] = 3000, 3999
    judged(ahead([1.0]), sight)
    assert (sight.found[3], sight.expected[3]) == pytest.approx((1500, 1999.5))


@pytest.mark.parametrize(
    ("counts", "expected_m"),
    [
        ({}, 15.0),
        ({3: (0, 99), 4: (18, 20), 9: (0, 20)}, 13.5),
        ({4: (17, 20)}, 6.0),
        ({4: (0, 19)}, 15.0),
        ({4: (20, 20), 5: (89, 100), 6: (20, 20)}, 7.5),
    ],
)
def test_the_sure_range_ends_where_under_nine_walls_in_ten_come_back(counts, expected_m):
    sight = new_sight()
    for band, (found, expected) in counts.items():
        sight.found[band], sight.expected[band] = found, expected
    assert sure_m(OPTICS, sight) == expected_m


@pytest.mark.parametrize(("seen", "charged"), [(0, 1), (40, 3)])
def test_the_misses_that_one_scan_brings_cannot_fail_a_band(seen, charged):
    """They count for half of what may be missing, as if 20 more walls had been seen."""
    sight = new_sight()
    sight.found[0] = sight.expected[0] = seen
    judged(ahead([EMPTY] * 5), sight, 50.0)
    judged(ahead([1.0] * 5), sight, kind=OBJECT)
    assert sight.expected[0] == pytest.approx(seen + charged)


def test_a_wall_at_or_beyond_the_reach_is_in_no_band():
    sight = new_sight()
    judged(ahead([14.9, 15.0, 25.0]), sight)
    assert sight.found.tolist() == [0] * 9 + [1]

import cmath
import math

import numpy as np
import pytest

from dualguard.perception.blindness import CLEAR, FLOOR, OBJECT, UNKNOWN, WALL
from dualguard.perception.returns import Returns
from dualguard.perception.sweep import BINS, Beams
from dualguard.perception.views import seen_free, view_of
from tests.dualguard.car.lanes import MIDDLE
from tests.dualguard.perception.scans import BIN_DEG, bin_at, bins_at, view_to

MIDDLES_DEG = (np.arange(BINS) + 0.5) * BIN_DEG - 180


def viewed(bearings_deg, ranges, kinds, starts=MIDDLE):
    headings = np.radians(np.array(bearings_deg, float))
    beams = Beams(np.full(len(headings), starts), headings, np.exp(1j * headings))
    ends = beams.starts + np.array(ranges) * beams.rays
    return view_of(Returns(np.array(kinds, np.int8), beams, ends))


def between_beams(bearings_deg, ranges):
    """As far as both went, and as the gap is under 12 cm. Bearings rise, through under a turn."""
    free_m = np.zeros(BINS)
    for n, low_deg in enumerate(bearings_deg):
        after = (n + 1) % len(ranges)
        if (gap_deg := (bearings_deg[after] - low_deg) % 360) < 90:
            inside = (MIDDLES_DEG - low_deg) % 360 < gap_deg
            free_m[inside] = min(ranges[n], ranges[after], 0.12 / math.radians(gap_deg))
    for bearing_deg, range_m in zip(bearings_deg, ranges, strict=True):
        free_m[bin_at(bearing_deg)] = min(free_m[bin_at(bearing_deg)], range_m)
    return free_m


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "bearings_deg",
    [
        172.1 + 0.7 * np.arange(30),
        20.1 + 0.2 * np.arange(30),
        np.array([-30.1, -28.6, -27.6, 60.1, 61.1, 153.1, 154.1, 156.1, 326.1, 328.1]),
    ],
    ids=["across the west", "several in a bin", "a whole turn with gaps"],
)
def test_the_floor_is_free_only_between_beams_that_leave_no_room_for_an_object(bearings_deg, order):
    ranges = np.random.default_rng(1).uniform(0.5, 9, len(bearings_deg))
    kinds = np.resize([WALL, CLEAR, WALL, WALL, OBJECT, FLOOR, WALL, UNKNOWN], len(ranges))
    view, known = viewed(bearings_deg[::order], ranges[::order], kinds[::order]), kinds != UNKNOWN
    into_walls = ranges + np.where(kinds == WALL, 0.15, 0)
    assert np.allclose(view.free_m, between_beams(bearings_deg[known], ranges[known]))
    assert np.allclose(view.sight_m, between_beams(bearings_deg[known], into_walls[known]))


@pytest.mark.parametrize("kinds", [[UNKNOWN] * 3, [UNKNOWN, WALL, UNKNOWN]])
def test_no_beam_or_a_single_one_shows_nothing_to_be_free(kinds):
    assert not viewed([0.1, 1.1, 2.1], [3.0] * 3, kinds).sight_m.any()


def test_a_moving_lidars_returns_are_seen_from_where_it_was_in_the_middle_of_the_sweep():
    """Parallel beams meet a wall 4 m to the north."""
    with np.errstate(all="raise"):
        starts = MIDDLE + np.array([-0.3, -0.1, 0, 0.2, 0.5])
        view = viewed([90.0] * 5, [4.0] * 5, [OBJECT] * 5, starts)
    on_the_wall = abs(4 / np.tan(np.radians(MIDDLES_DEG)) - 0.1) < 0.4
    assert complex(view.x, view.y) == MIDDLE
    assert np.allclose(view.free_m, np.where(on_the_wall & (MIDDLES_DEG > 0), 4.0, 0.0), atol=0.01)


@pytest.mark.parametrize(
    ("range_m", "aside_m", "short_deg", "short_m", "free"),
    [
        (2.0, 0.1, 179.25, 2.29, False),
        (2.0, 0.1, 179.25, 2.31, True),
        # 0.1 m at 2 m are 2.9 degrees.
        (2.0, 0.1, 176.25, 2.0, False),
        (2.0, 0.1, 175.75, 2.0, True),
        (2.0, 0.1, 182.25, 2.0, False),
        (2.0, 0.1, 182.75, 2.0, True),
        (0.01, 0.1, 125.0, 0.2, False),
        (0.01, 0.1, 115.0, 0.2, True),
    ],
)
def test_a_place_is_seen_free_only_if_the_beams_to_both_sides_went_past_it(
    range_m, aside_m, short_deg, short_m, free
):
    view = view_to(9.0)
    view.free_m[bin_at(short_deg)] = short_m
    place = MIDDLE + cmath.rect(range_m, math.radians(179.25))
    assert seen_free(view, place.real, place.imag, aside_m, 0.3) == free


def test_a_beam_that_ends_just_at_the_limit_did_not_go_past():
    view = view_to(5.5, 1 + 2j)
    assert not seen_free(view, 4.0, 6.0, 0.1, 0.5)
    assert seen_free(view, 4.0, 6.0, 0.1, 0.49)


def test_the_bearings_to_both_sides_of_an_empty_beam_are_marked_though_a_return_shares_them():
    bearings_deg = [0.1, 1.1, 2.1, 3.1, 3.2, 4.1, 5.1, 6.4, 6.45, 6.48, 7.1]
    kinds = [WALL, WALL, CLEAR, WALL, WALL, WALL, WALL, WALL, CLEAR, WALL, WALL]
    view = viewed(bearings_deg, [3.0] * 11, kinds)
    assert view.clear.dtype == bool
    assert np.flatnonzero(view.clear).tolist() == bins_at(1.25, 1.75, 2.25, 2.75, 6.45)
    shared = viewed([0.01, 0.05, 0.1, 0.6], [3.0] * 4, [WALL, CLEAR, WALL, WALL])
    assert np.flatnonzero(shared.clear).tolist() == bins_at(0.05)

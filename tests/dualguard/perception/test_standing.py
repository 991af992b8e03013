import math

import numpy as np
import pytest

from dualguard.perception.standing import (
    COLUMNS,
    EVIDENCE,
    OWNER,
    SEEN_S,
    X,
    Y,
    as_discs,
    remember,
)
from tests.dualguard.car.lanes import HEADING, MIDDLE, at, xy
from tests.dualguard.perception.scans import bin_at, view_to

NONE, HIDDEN, THROUGH = np.empty((0, COLUMNS)), view_to(0.0), view_to(9.0)


def after(known, now_s, places=(), view=HIDDEN, owners=-1.0, movers=(), at_rest=False):
    points, owners = xy(np.array(places)), np.full(len(places), owners)
    return remember(known, view, now_s, points, owners, np.array(movers, float), at_rest)


def seen(place, times):
    known = NONE
    for _ in range(times):
        known = after(known, 10.0, [place], owners=7.0)
    return known


def test_each_cell_keeps_its_newest_point_and_a_hidden_point_stays_as_it_was():
    first = after(NONE, 1.0, [1.01 + 2.01j, 1.04 + 2.04j, 1.06 + 2.01j], owners=[5.0, 6.0, 7.0])
    second = after(first, 1.5, [1.01 + 2.06j, 1.02 + 2.03j], owners=[8.0, 9.0])
    assert len(first) == 2
    assert second[:, [X, Y, EVIDENCE, SEEN_S, OWNER]].tolist() == [
        [1.01, 2.06, 1, 1.5, 8],
        [1.02, 2.03, 2, 1.5, 9],
        [1.06, 2.01, 1, 1.0, 7],
    ]


def test_points_whose_cells_share_a_slot_are_all_kept():
    """Cells 8,192 apart collide under any linear hash."""
    places = [0.025 + 0.025j + 8192 * 0.05 * k for k in (0, 1, 2, 3, 1j, 2j, 1 + 1j)]
    known = after(after(NONE, 0.0, places * 2), 0.1, places[::-1])
    assert known[:, [X, Y]].tolist() == xy(np.array(places[::-1])).tolist()
    assert (known[:, EVIDENCE] == 2).all()


@pytest.mark.parametrize(("times", "scans"), [(1, 1), (2, 2), (3, 3), (5, 3)])
def test_a_point_goes_after_as_many_scans_through_it_as_saw_it_and_at_most_three(times, scans):
    known = seen(at(2.0), times)
    for _ in range(scans):
        assert len(known) == 1
        known = after(known, 10.1, view=THROUGH)
    assert len(known) == 0


@pytest.mark.parametrize(
    ("bearing_deg", "range_m", "stays"),
    [(0.1, 1.07, True), (0.1, 1.09, False), (1.1, 1.0, True), (2.6, 1.0, False)],
)
def test_a_beam_that_ends_within_a_few_centimetres_may_have_met_the_point(
    bearing_deg, range_m, stays
):
    view = view_to(9.0)
    view.free_m[bin_at(bearing_deg)] = range_m
    assert len(after(seen(MIDDLE + 1 + 0.002j, 1), 10.1, view=view)) == stays


@pytest.mark.parametrize(
    ("times", "range_m", "lasts_s"), [(1, 2.9, 2.0), (1, 3.1, 2.0), (2, 3.1, 5.0), (2, 2.9, None)]
)
def test_a_hidden_point_lasts_as_long_as_a_view_and_for_ever_if_it_is_sure_and_near(
    times, range_m, lasts_s
):
    known = seen(at(range_m), times)
    assert after(known, 10.0 + (lasts_s or 1e6)).tolist() == known.tolist()
    assert len(after(known, 10.01 + (lasts_s or 1e6))) == (lasts_s is None)


@pytest.mark.parametrize(
    ("times", "movers", "at_rest", "left"),
    [(3, [6], False, 3), (3, [6], True, 2), (3, [6, 7], False, 2), (2, [], False, 1)],
)
def test_empty_beams_remove_a_thing_that_surely_stood_there_only_once_we_have_stopped(
    times, movers, at_rest, left
):
    view = view_to(9.0)
    view.clear[bin_at(math.degrees(HEADING))] = True
    known = after(seen(at(2.0), times), 10.1, view=view, movers=movers, at_rest=at_rest)
    assert known[0, EVIDENCE] == left


def test_of_too_many_points_the_newest_are_kept():
    places = (0.025 + 0.05 * np.mgrid[:41, :50].reshape(2, -1).T) @ (1, 1j)
    known = after(seen(-5.0, 2), 10.1, places)
    assert np.array_equal(known[:, [X, Y]], xy(places[:2000]))


def test_every_point_is_a_disc_and_those_that_stand_come_first():
    owners = [4.0, -1.0, 5.0, 6.0, 4.0, -1.0]
    known = after(NONE, 0.0, [n + 1 + 10j * n for n in range(6)], owners=owners)
    discs, standing = as_discs(known, np.array([4.0, 6.0]))
    assert standing == 3
    assert sorted(discs[:3].tolist()) == [[n + 1, 10 * n, 0] for n in (1, 2, 5)]
    assert sorted(discs[3:].tolist()) == [[n + 1, 10 * n, 0] for n in (0, 3, 4)]

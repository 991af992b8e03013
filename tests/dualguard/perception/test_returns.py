import cmath
import math

import numpy as np
import pytest

from dualguard.perception.blindness import FLOOR, OBJECT, UNKNOWN, WALL
from dualguard.perception.returns import Returns, classify, cluster, on_the_floor
from tests.dualguard.car.lanes import CORRIDOR, HALL, at, xy
from tests.dualguard.perception.scans import OPTICS, beams_of, bearings_of, sweep_of

EMPTY, LEVEL = math.inf, np.zeros((1, 2))


def kinds_of(sweep, lane=HALL, accelerations=LEVEL):
    return classify(lane, OPTICS, sweep, beams_of(sweep), accelerations).kinds.tolist()


def floor_at(away_m, toward_deg=35.0, step_deg=10.0, count=9):
    """A fan of beams that all meet one straight line."""
    sweep = sweep_of(np.zeros(count), toward_deg - step_deg * (count // 2 - 0.3), step_deg)
    return sweep._replace(ranges=away_m / np.cos(bearings_of(sweep) - math.radians(toward_deg)))


def leaning(m_s2, toward_deg=35.0):
    """A body leans away from its acceleration."""
    return xy(np.array([0.1, -cmath.rect(m_s2, math.radians(toward_deg)), 0.0]))


def floor_of(sweep, accelerations):
    return on_the_floor(OPTICS, *sweep[:3], accelerations).tolist()


@pytest.mark.parametrize(
    ("place", "kind"),
    [(4 + 0.83j, WALL), (4 + 0.81j, OBJECT), (-0.89j, WALL), (-0.87j, OBJECT), (2 + 1.5j, WALL)],
)
def test_a_return_is_a_wall_within_a_tolerance_that_grows_with_its_range(place, kind):
    sweep = sweep_of([EMPTY, abs(place), math.nan], math.degrees(cmath.phase(place)) - 1, 1.0)
    returns = classify(CORRIDOR, OPTICS, sweep, beams_of(sweep), LEVEL)
    assert returns.kinds.tolist() == [UNKNOWN, kind, UNKNOWN]
    assert returns.ends[1] == pytest.approx(at(place.real, place.imag))
    assert (returns.beams.starts[1], returns.kinds.dtype) == (at(0.0), np.int8)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("ranges", "mixed"),
    [
        ([2.0, 2.05, 2.31], [1]),
        ([2.0, 2.26, 2.31, 2.31], [1]),
        ([2.0, 2.03, 2.31], []),
        ([2.0, 2.28, 2.31], []),
        ([2.0, 2.15, 2.29], []),
        ([3.0, 2.0, 4.0], []),
        ([2.5, 3.0, 3.0, 2.0], []),
        ([2.0, 2.0, EMPTY, 2.5, EMPTY, EMPTY, 3.0], [3]),
        ([2.0, 2.0, EMPTY, EMPTY, 2.5, EMPTY, EMPTY, 3.0], []),
    ],
)
def test_only_a_return_between_the_two_sides_of_an_edge_is_taken_for_mixed(ranges, mixed, order):
    kinds = [UNKNOWN if n in mixed or r == EMPTY else OBJECT for n, r in enumerate(ranges)]
    assert kinds_of(sweep_of(ranges[::order], 0.0, 1.0)) == kinds[::order]


@pytest.mark.parametrize("step_deg", [10.0, -10.0])
@pytest.mark.parametrize(("m_s2", "floor"), [(3.05, True), (2.95, False), (-9.0, False)])
def test_a_line_is_the_floor_only_if_the_body_leans_that_way_and_so_far(step_deg, m_s2, floor):
    """To meet the floor at 6 m, the body must lean as at 4 m/s^2, of which 1 is allowed for."""
    assert floor_of(floor_at(6.0, step_deg=step_deg), leaning(m_s2)) == [floor] * 9


@pytest.mark.parametrize(("away_m", "floor"), [(24.5, True), (23.5, False)])
def test_a_level_car_may_still_see_the_floor_far_away(away_m, floor):
    assert floor_of(floor_at(away_m, count=2), -leaning(1.0)[1:2]) == [floor] * 2


@pytest.mark.parametrize("step_deg", [10.0, -10.0])
@pytest.mark.parametrize("toward_deg", [35.0, -160.0])
def test_what_stands_before_the_floors_edge_by_more_than_its_scatter_is_not_floor(
    step_deg, toward_deg
):
    """At 6 m, it scatters by 0.14 m."""
    sweep = floor_at(6.0, toward_deg, step_deg)
    sweep.ranges[:] *= 1 - np.array([0, 0.13, 0.15, 3.0, 0.15, -EMPTY, 0.15, 0.13, 0]) / 6
    sweep.ranges[5] = math.nan
    assert floor_of(sweep, leaning(5.0, toward_deg)) == [1, 1, 0, 0, 0, 0, 0, 1, 1]


@pytest.mark.parametrize("order", [1, -1])
def test_the_floor_is_found_on_any_side_of_a_scan_that_goes_all_round(order):
    """The corners of a pentagon, and a box inside its third side. That side is the floor's edge."""
    corners = [6.0, EMPTY, 7.0, EMPTY, 7.5, 3.0, 7.5, EMPTY, 6.0][::order]
    sweep = sweep_of(corners, 35.0 - order * 36 * (5 if order > 0 else 3), order * 36.0)
    sweep.ranges[np.isinf(sweep.ranges)] = math.nan
    assert floor_of(sweep, leaning(3.2)) == [0, 0, 0, 0, 1, 0, 1, 0, 0][::order]


def test_each_edge_of_the_hull_is_judged_however_short():
    assert all(floor_of(sweep_of([30.0] * 4, 0.0, 30.0), LEVEL))
    sweep = floor_at(6.0, step_deg=5.0, count=5)
    sweep.ranges[2] += 0.4
    assert floor_of(sweep, leaning(9.0)) == [1, 0, 1, 0, 1]


def test_returns_more_than_half_a_turn_apart_hide_nothing_between_them():
    sweep = sweep_of([1.0, *[math.nan] * 44, 20.0, 3.0], 0.0, 5.0)
    assert on_the_floor(OPTICS._replace(height_m=0.001), *sweep[:3], LEVEL)[45]


def test_two_returns_at_one_place_make_no_edge():
    with np.errstate(all="raise"):
        assert not any(floor_of(sweep_of([0.0, 0.0], 0.0, 1.0), LEVEL))


def test_a_box_that_beams_pass_on_both_sides_is_never_the_floor():
    draw = np.random.default_rng(0).uniform
    for _ in range(20):
        ranges = np.concatenate([draw(8, 9, 4), draw(3, 6, 3), draw(8, 9, 4)])
        sweep = sweep_of(ranges, draw(-180, 180), draw(-9, 9))
        assert not any(floor_of(sweep, draw(-20, 20, (4, 2)))[4:7])


def test_the_floor_explains_objects_and_leaves_walls_and_empty_beams_as_they_are():
    sweep = floor_at(6.0, 0.0, 4.0, 7)
    sweep.ranges[2], sweep.ranges[4] = math.nan, 5.8
    expected = [WALL, FLOOR, UNKNOWN, FLOOR, OBJECT, WALL, WALL]
    assert kinds_of(sweep, CORRIDOR, leaning(5.0, 0.0)) == expected
    assert kinds_of(floor_at(6.0, 0.0, 2.0, 3), CORRIDOR, leaning(5.0, 0.0)) == [FLOOR] * 3


def clusters_of(letters, ranges=2.0, step_deg=1.0):
    """The beams of each. The letters stand for an object, a wall and an unknown beam."""
    kinds = np.array([{"o": OBJECT, "w": WALL, ".": UNKNOWN}[c] for c in letters], np.int8)
    beams = beams_of(sweep_of(kinds, 10.0, step_deg))
    ends = beams.starts + np.array(ranges) * beams.rays
    points, bounds = cluster(Returns(kinds, beams, ends))
    found = [xy(ends).tolist().index(point) for point in points.tolist()]
    assert (bounds[0], bounds[-1]) == (0, len(points))
    return [found[low:high] for low, high in zip(bounds, bounds[1:], strict=False)]


@pytest.mark.parametrize(
    ("letters", "ranges", "expected"),
    [
        ("www", 2.0, []),
        ("oo...oo....oo", 2.0, [[0, 1, 5, 6], [11, 12]]),
        ("oooooo", [2.0, 2.0, 2.44, 2.44, 2.9, 2.9], [[0, 1, 2, 3], [4, 5]]),
        ("oowwwwowwwwoow", 2.0, [[0, 1], [11, 12]]),
    ],
)
def test_returns_that_are_near_each_other_are_one_object(letters, ranges, expected):
    assert clusters_of(letters, ranges) == expected


@pytest.mark.parametrize("step_deg", [1.0, -1.0])
@pytest.mark.parametrize(
    ("letters", "range_m", "kept"),
    [
        ("wow", 3.4, False),
        ("wow", 3.5, True),
        ("w.o.w", 1.7, False),
        ("w.o.w", 1.75, True),
        ("ww...o...ww", 0.85, False),
        ("ww...o...ww", 0.87, True),
        (".ow", 0.5, True),
        ("wo.", 0.5, True),
    ],
)
def test_a_lone_return_is_dust_only_if_an_object_of_12_cm_would_have_met_another_beam(
    letters, range_m, kept, step_deg
):
    assert clusters_of(letters, range_m, step_deg) == [[letters.index("o")]] * kept


def test_a_return_from_beyond_the_reach_shows_the_floor_up_to_the_reach_and_is_no_object():
    sweep = sweep_of([OPTICS.reach_m + 0.1] * 2, 0.1, 1.0)
    returns = classify(CORRIDOR, OPTICS, sweep, beams_of(sweep), LEVEL)
    assert returns.kinds.tolist() == [WALL] * 2
    assert abs(returns.ends - returns.beams.starts) == pytest.approx(OPTICS.reach_m)

"""Other cars by motion capture, on a straight 2 m wide whose middle is at y = -3."""

from functools import cache

import numpy as np
import pytest

from dualguard.car.record import Car
from dualguard.perception.bodies import CROWDED, MOST_CARS, MOST_NAMED, Bodies
from tests.kept import kept_brt
from tests.scenes import lane_of, stadium

ON_THE_LANE, ELSEWHERE = (1.0, -3.0, 0.0), (5.0, -2.5, 0.0)
BEHIND_THE_WALL, FAR_OFF = (1.0, -4.2, 0.0), (1.0, -40.0, 0.0)


@cache
def lane():
    return lane_of(kept_brt(stadium(24, 3.0, 2.0), Car(), cell_m=0.08))


@pytest.fixture
def bodies():
    return Bodies(lane(), (0.2, 0.1))


def stands_at(bodies, pose):
    return np.isclose(bodies.standing_discs()[:, :2], pose[:2]).all(axis=1).any()


@pytest.mark.parametrize(("place", "held"), [(FAR_OFF, 2), (BEHIND_THE_WALL, MOST_CARS)])
def test_names_off_the_lane_push_out_neither_a_hidden_rival_nor_a_new_one(bodies, place, held):
    bodies.take(0.0, {"hidden": ON_THE_LANE})
    for n in range(1, 2 * MOST_CARS):
        bodies.take(n / 100, {f"body {n}": place})
    bodies.take(9.0, {"another": place, "late": ELSEWHERE})
    assert stands_at(bodies, ON_THE_LANE)
    assert stands_at(bodies, ELSEWHERE)
    assert (len(bodies.names), bodies.warnings) == (held, [])


def test_rivals_that_are_carried_off_leave_nothing_behind(bodies):
    for n in range(2 * MOST_CARS):
        bodies.take(n, {f"car {n}": ON_THE_LANE})
        assert len(bodies.targets) == 1
        bodies.take(n + 0.5, {f"car {n}": FAR_OFF})
    assert (bodies.names, len(bodies.targets), bodies.warnings) == ({}, 0, [])


def test_on_a_lane_full_of_names_the_longest_hidden_goes_with_a_warning(bodies):
    for n in range(MOST_CARS - 1):
        bodies.take(n / 100, {"seen": ON_THE_LANE, f"car {n}": ON_THE_LANE})
    assert bodies.warnings == []
    bodies.take(9.0, {"late": ELSEWHERE, "seen": ON_THE_LANE})
    assert stands_at(bodies, ELSEWHERE)
    assert set(bodies.names) == {"seen", "late", *(f"car {n}" for n in range(1, MOST_CARS - 1))}
    assert bodies.warnings == [CROWDED]


def test_a_rival_with_a_bad_pose_stays_where_it_was_and_warnings_are_bounded(bodies):
    bodies.take(0.0, {"red": ON_THE_LANE})
    for n in range(1, 99):
        bodies.take(n / 100, {"red": None, f"car {n}": None})
    assert stands_at(bodies, ON_THE_LANE)
    assert ["'red'" in each for each in bodies.warnings] == [True] + [False] * (MOST_NAMED - 1)

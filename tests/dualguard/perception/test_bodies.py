"""Other cars by motion capture, 0.6 by 0.3 m, on a straight that is 2 m wide."""

import cmath
import math

import numpy as np
import pytest

from dualguard.car.lane import LEFT, RIGHT
from dualguard.perception.bodies import CROWDED, MOST_CARS, Bodies
from dualguard.perception.tracking import HITS, SEEN_S, SPEED
from tests.dualguard.car.lanes import CORRIDOR, at, xy


def pose_at(along_m, left_m=0.0, yaw=0.0):
    return (*xy(at(along_m, left_m)).tolist(), yaw)


ON_THE_LANE, ELSEWHERE = pose_at(1.0), pose_at(5.0, 0.5)
BEHIND_THE_WALL, FAR_OFF = pose_at(1.0, -1.4), pose_at(1.0, -40.0)


@pytest.fixture
def bodies():
    return Bodies(CORRIDOR, (0.6, 0.3))


def stands_at(bodies, pose):
    return np.isclose(bodies.standing_discs()[:, :2], pose[:2]).all(axis=1).any()


def test_three_discs_cover_a_car_that_stands_whichever_way_it_points(bodies):
    assert bodies.standing_discs().shape == (0, 3)
    bodies.take(0.0, {"red": pose_at(1.0, 0.2, 2.0), "blue": pose_at(3.0, 0.0, -0.5)})
    middles = [
        at(*place) + cmath.rect(along_m, yaw)
        for place, yaw in (((1.0, 0.2), 2.0), ((3.0, 0.0), -0.5))
        for along_m in (-0.2, 0.0, 0.2)
    ]
    expected = np.column_stack([xy(np.array(middles)), [math.hypot(0.1, 0.15)] * 6])
    assert bodies.standing_discs() == pytest.approx(expected)


@pytest.mark.parametrize(("speed", "stands"), [(0.49, True), (0.51, False), (-0.51, False)])
def test_a_car_is_followed_by_its_name_and_is_no_disc_while_it_moves(bodies, speed, stands):
    for time_s in (1.0, 1.1):
        bodies.take(time_s, {"red": pose_at(speed * time_s)})
    assert bodies.targets[0, [SPEED, SEEN_S, HITS]] == pytest.approx([speed, 1.1, 2])
    assert stands_at(bodies, pose_at(speed * 1.1)) == stands


def test_a_pose_of_zeros_is_a_hidden_body(bodies):
    bodies.take(0.0, {"red": ON_THE_LANE, "blue": (0.0, 0.0, 0.0)})
    bodies.take(0.1, {"red": (0.0, 0.0, 0.0)})
    assert (list(bodies.names), bodies.warnings) == (["red"], [])
    assert stands_at(bodies, ON_THE_LANE)


def crowd(count, pose, name="car"):
    return {f"{name} {n}": pose for n in range(count)}


@pytest.mark.parametrize(("place", "held"), [(FAR_OFF, 2), (BEHIND_THE_WALL, 256)])
def test_names_off_the_lane_push_out_neither_a_hidden_rival_nor_a_new_one(bodies, place, held):
    bodies.take(-9.0, {"hidden": ON_THE_LANE})
    bodies.take(1.0, crowd(MOST_CARS + 9, place))
    bodies.take(9.0, {"another": place, "late": ELSEWHERE})
    assert stands_at(bodies, ON_THE_LANE)
    assert stands_at(bodies, ELSEWHERE)
    assert (len(bodies.names), bodies.warnings) == (held, [])
    assert "another" not in bodies.names


@pytest.mark.parametrize(
    ("left_m", "gives_way"), [(1.53, False), (1.54, True), (-0.83, False), (-0.84, True)]
)
def test_only_a_body_that_is_wholly_behind_a_wall_counts_as_off_the_lane(left_m, gives_way):
    """Half its diagonal is 0.335 m. Only just here are the walls 1.2 and 0.5 m from the middle."""
    line = CORRIDOR.line.copy()
    line[210, [LEFT, RIGHT]] = 1.2, 0.5
    bodies = Bodies(CORRIDOR._replace(line=line), (0.6, 0.3))
    bodies.take(7.0, {"red": pose_at(0.97, left_m)})
    assert (bodies._claims(bodies.targets)[0] < -1e9) == gives_way


def test_rivals_that_are_carried_off_leave_nothing_behind(bodies):
    for n in range(3):
        bodies.take(float(n), {f"car {n}": ON_THE_LANE})
        assert len(bodies.targets) == 1
        bodies.take(n + 0.5, {f"car {n}": FAR_OFF})
    assert (bodies.names, len(bodies.targets), bodies.warnings) == ({}, 0, [])


def test_on_a_lane_full_of_names_the_longest_hidden_goes_with_a_warning(bodies):
    bodies.take(0.0, {"seen": ON_THE_LANE, "oldest": ON_THE_LANE})
    bodies.take(0.1, crowd(MOST_CARS - 2, ON_THE_LANE))
    assert bodies.warnings == []
    bodies.take(9.0, {"late": ELSEWHERE, "seen": ON_THE_LANE})
    assert stands_at(bodies, ELSEWHERE)
    assert bodies.targets[bodies.names["late"], [SPEED, HITS]].tolist() == [0, 1]
    assert set(bodies.names) == {"seen", "late", *crowd(MOST_CARS - 2, None)}
    assert bodies.warnings == [CROWDED]
    assert "256 cars" in CROWDED
    bodies.take(9.1, {"later": ELSEWHERE})
    assert bodies.warnings == [CROWDED]


def test_a_new_name_does_not_push_out_a_car_that_is_seen(bodies):
    bodies.take(0.0, crowd(MOST_CARS, ON_THE_LANE))
    bodies.take(0.0, {"late": ELSEWHERE})
    assert set(bodies.names) == set(crowd(MOST_CARS, None))


def test_a_rival_with_a_bad_pose_stays_where_it_was_and_warnings_are_bounded(bodies):
    bodies.take(0.0, {"red": ON_THE_LANE})
    for n in range(1, 20):
        bodies.take(n / 100, {"red": None, f"car {n}": None})
    assert stands_at(bodies, ON_THE_LANE)
    assert ["'red'" in each for each in bodies.warnings] == [True] + [False] * 15


def test_the_last_free_row_goes_to_the_body_that_is_on_the_lane(bodies):
    bodies.take(0.0, crowd(MOST_CARS - 1, ON_THE_LANE))
    bodies.take(0.0, {"beside": BEHIND_THE_WALL, "late": ELSEWHERE})
    assert set(bodies.names) == {"late", *crowd(MOST_CARS - 1, None)}

"""Rivals are 0.5 by 0.3 m. The lidar is at station 20, in the middle of the straight."""

import cmath
import math

import numpy as np
import pytest

from dualguard.perception import tracking
from dualguard.perception.tracking import (
    ASIDE,
    COLUMNS,
    HITS,
    MISSES,
    MOVED_S,
    MOVES,
    NAME,
    OFFSET,
    SEEN_S,
    SPEED,
    STATION,
    Seen,
    follow_bodies,
    follow_clusters,
    measure,
    started,
)
from tests.dualguard.car.lanes import CORRIDOR, HALL, HEADING, MIDDLE, RING, at, on_ring, xy
from tests.dualguard.perception.scans import bin_at, view_to

SIZE, HIDDEN, FREE = (0.5, 0.3), view_to(0.0), view_to(30.0)
ANCHOR = slice(tracking.ANCHOR_X, tracking.ANCHOR_S + 1)


def target_at(along_m, left_m, others=None):
    """Number 7, last seen at 10 s. `others` are values by their column."""
    target = started(7.0, 10.0, 20.0 + along_m, left_m)
    for column, value in (others or {}).items():
        target[column] = value
    return target


def seen_at(now_s, latest=HIDDEN, earlier=HIDDEN):
    return Seen(now_s, latest, earlier, 0.05, 0.01)


def tail(along_m, left_m=0.0, count=3):
    """The returns from the back of a car whose middle is there."""
    return at(along_m - 0.25, left_m + np.linspace(-0.15, 0.15, count))


def followed(targets, seen, *clusters):
    before, bounds = np.array(targets).reshape(-1, COLUMNS), np.cumsum([0, *map(len, clusters)])
    points = xy(np.concatenate([[], *clusters]))
    return follow_clusters(HALL, before, seen, points, bounds, SIZE, 100)


def test_a_new_target_stands_and_has_never_moved():
    target = started(7.0, 10.0, 21.0, 0.3)
    assert target[[STATION, OFFSET, SPEED, ASIDE, SEEN_S]].tolist() == [21, 0.3, 0, 0, 10]
    assert target[[MOVED_S, HITS, MISSES, NAME, MOVES]].tolist() == [-math.inf, 1, 0, 7, 0]
    assert len(target) == MOVES + 1


def test_the_first_measurements_are_fitted_by_least_squares_on_the_floor():
    """0.8 m inside this bend, a metre of station is 0.8 m of floor. It crosses the finish line."""
    times_s, stations_m = 0.01 * np.arange(5), np.array([-0.05, -0.03, 0.02, 0.03, 0.08])
    target = started(7.0, 0.0, stations_m[0] % RING.lap_m, 0.8)
    for time_s, station_m in zip(times_s[1:], stations_m[1:], strict=True):
        measure(RING, target, time_s, station_m % RING.lap_m, 0.8)
    line = np.polyfit(times_s, stations_m, 1)
    assert target[[STATION, SPEED, HITS]] == pytest.approx(
        [np.polyval(line, 0.04), 0.8 * line[0], 5]
    )


@pytest.mark.parametrize(("column", "rad_s"), [(STATION, 14), (OFFSET, 5)])
def test_later_an_error_dies_away_critically_damped(column, rad_s):
    target, errors_m, pole = target_at(0.1, 0.1, {HITS: 1e4}), [], math.exp(-rad_s * 0.05)
    for time_s in 0.05 * np.arange(1, 4):
        truth = 20 + 2 * time_s, -0.4 * time_s
        measure(CORRIDOR, target, 10 + time_s, *truth)
        errors_m.append(target[column] - truth[column])
    assert errors_m[0] == pytest.approx(pole**2 * (0.0, 0.12)[column], abs=1e-9)
    assert errors_m[2] == pytest.approx(2 * pole * errors_m[1] - pole**2 * errors_m[0])


def test_a_second_measurement_gives_the_offset_but_only_a_little_of_its_rate():
    target = target_at(0.0, 0.1, {MISSES: 2})
    measure(CORRIDOR, target, 10.0009, 20.0, 0.2)
    assert target[[OFFSET, HITS]].tolist() == [0.1, 1]
    measure(CORRIDOR, target, 10.02, 20.0, 0.2)
    expected = [0.2, (1 - math.exp(-0.1)) ** 2 * 5, 10.02, 0]
    assert target[[OFFSET, ASIDE, SEEN_S, MISSES]] == pytest.approx(expected)


@pytest.mark.parametrize("share", [0.99, 1.01, -1.01])
@pytest.mark.parametrize(("hits", "gate"), [(1, 2.71), (3, 0.51 + 0.2 * 19 / 9), (1, 0.55j)])
def test_a_cluster_is_a_targets_only_if_that_could_have_got_there(hits, gate, share):
    """In 0.2 s: a car's width, 0.16 m by accelerating, and what its speed may be off by."""
    target, place = (
        target_at(5.0, 0.5, {HITS: hits, SPEED: 2.0, ASIDE: 0.5}),
        5.4 + 0.6j + share * gate,
    )
    owners = followed(target, seen_at(10.2), tail(place.real, place.imag))[1]
    assert owners.tolist() == [7 if abs(share) < 1 else 100] * 3


def test_the_largest_cluster_takes_the_nearest_target_and_the_rest_start_their_own():
    targets = [target_at(5.0 + n * 0.3, 0.0, {NAME: n, HITS: 9}) for n in (2, 0, 1)]
    clusters = tail(9.0, count=2), at(np.array([3.0, 5.0, 7.0, 8.0, 9.0]), 2.0), tail(5.1, count=4)
    after, owners = followed(targets, seen_at(10.05), *clusters, tail(12.0))
    assert owners.tolist() == [100] * 2 + [-1] * 5 + [0] * 4 + [103] * 3
    assert after[:, NAME].tolist() == [2, 0, 1, 103, 100]
    assert after[:, HITS].tolist() == [9, 10, 9, 1, 1]
    assert after[4, [STATION, OFFSET, SEEN_S]] == pytest.approx([29.0, 0.0, 10.05])
    assert after[4, ANCHOR] == pytest.approx([*xy(clusters[0][1]), 29.0, 0.0, 10.05])


@pytest.mark.parametrize(
    ("piece", "same"),
    [
        (0.39 + 0.29j, True),
        (-0.39 - 0.29j, True),
        (0.39 - 0.29j, True),
        (0.41, False),
        (-0.31j, False),
    ],
)
def test_a_second_piece_of_a_car_belongs_to_it_and_does_not_move_it(piece, same):
    others = [target_at(9.0, 0.0), target_at(5.0, 0.5, {NAME: 8}), target_at(5.6, 0.5, {NAME: 9})]
    pieces = at(5 + 0.5j + np.array([0, piece]))
    after, owners = followed(others, seen_at(10.1), tail(9.0, count=4), tail(5.0, 0.5), pieces)
    assert owners[4:].tolist() == [8] * 3 + [8 if same else 9] * 2
    assert after[1, [STATION, OFFSET, HITS]] == pytest.approx([25.0, 0.5, 2])


def test_an_empty_lane_has_no_target():
    assert [len(part) for part in followed([], seen_at(10.0))] == [0, 0]


def test_beyond_64_targets_a_cluster_has_no_owner_and_moves_none():
    before, seen = [target_at(9.0, 0.0)] * 63, seen_at(10.1)
    after, owners = followed(before, seen, tail(3.0, count=4), tail(5.0))
    assert (len(after), owners.tolist()) == (64, [100] * 4 + [-1] * 3)
    assert np.array_equal(followed(after, seen_at(10.2), tail(15.0))[0], after)


@pytest.mark.parametrize(
    ("places", "middle"),
    [
        ([2 + 0.4j, 2 + 0.6j], 2.25 + 0.5j),
        ([-2 + 0.4j, -2.1 + 0.6j], -2.25 + 0.5j),
        ([0.6 + 0.4j, 0.9 + 0.5j], 0.85 + 0.55j),
        ([-0.1 - 0.4j, 0.3 - 0.4j], 0.1 - 0.55j),
        ([2 + 0.4j, 2.7 + 0.9j], 2.35 + 0.65j),
        ([2 + 0.4j, 2.72 + 0.92j], None),
        ([2 + 0.4j], 2.25 + 0.4j),
        ([99.0], None),
    ],
)
def test_a_cars_middle_is_behind_the_face_that_it_shows(places, middle):
    """No car shows more than its diagonal and 0.3 m, which is 0.883 m."""
    found = tracking._middle(HALL, FREE, xy(at(np.array(places))), SIZE)
    expected = (math.nan,) * 2 if middle is None else ((20 + middle.real) % 40, middle.imag)
    assert found == pytest.approx(expected, nan_ok=True)


def test_in_a_bend_a_car_points_as_the_lane_does_at_its_middle():
    back = on_ring(3.0, 0.5) + 1j * cmath.exp(0.75j) * (-0.25 + 1j * np.array([-0.15, 0, 0.15]))
    found = tracking._middle(RING, view_to(9.0, on_ring(1.0)), xy(back), SIZE)
    assert found == pytest.approx((3.0, 0.5), abs=0.004)


def stepped(moved=0.16, after_s=0.1, speed=0.51, count=3, latest=FREE, earlier=HIDDEN, moves=1):
    """A target that has moved so far from its anchor, 4 m ahead. Returns its moves."""
    target = target_at(4 + moved.real, 0.3 + moved.imag, {MOVES: moves})
    target[SPEED], target[ASIDE], target[SEEN_S] = 0.6 * speed, -0.8 * speed, 10 + after_s
    target[ANCHOR] = anchor = [*xy(at(3.75, 0.3)), 24.0, 0.3, 10.0]
    points = xy(tail(4 + moved.real, 0.3 + moved.imag, count))
    tracking._judge_motion(HALL, target, seen_at(10 + after_s, latest, earlier), points)
    anew = [*points[count // 2], *target[[STATION, OFFSET, SEEN_S]]]
    assert target[ANCHOR].tolist() == (anchor if target[MOVES] == moves else anew)
    assert target[MOVED_S] == (10 + after_s if target[MOVES] >= 4 else -math.inf)
    return target[MOVES]


@pytest.mark.parametrize(
    ("changes", "moves"),
    [
        ({}, 2),
        ({"moves": 2}, 3),
        ({"moves": 3}, 4),
        ({"moved": -0.16}, 2),
        ({"moved": 0.14}, 1),
        ({"moved": -0.31j}, 2),
        ({"moved": 0.29j}, 1),
        ({"after_s": 0.08}, 1),
        ({"speed": 0.49}, 1),
        ({"count": 2}, 1),
        ({"latest": HIDDEN}, 1),
        ({"latest": HIDDEN, "after_s": 0.99}, 1),
        ({"latest": HIDDEN, "after_s": 1.01}, 0),
        ({"latest": view_to(3.92)}, 2),
        ({"latest": view_to(3.9)}, 1),
        ({"latest": HIDDEN, "earlier": view_to(4.075)}, 2),
        ({"latest": HIDDEN, "earlier": view_to(4.068)}, 1),
    ],
)
def test_a_target_moves_once_it_has_four_times_left_a_place_free_or_come_to_a_free_one(
    changes, moves
):
    assert stepped(**changes) == moves


@pytest.mark.parametrize(("seen_m", "moves"), [(3.75, 0), (3.87, 1)])
def test_only_the_middle_return_of_a_cars_largest_piece_shows_that_it_has_arrived(seen_m, moves):
    target = target_at(3.8, 0.0, {SPEED: 2.0, HITS: 99})
    target[ANCHOR] = *xy(at(3.55)), 23.8, 0.0, 10.0
    earlier = view_to(seen_m + 0.05)
    earlier.free_m[: bin_at(math.degrees(HEADING) - 1.5)] = 0.0
    after = followed(
        target, seen_at(10.1, HIDDEN, earlier), tail(4.0, count=4)[[0, 0, 2, 3]], tail(3.87)
    )[0]
    assert after[:, MOVES].tolist() == [moves]


@pytest.mark.parametrize(
    ("place", "moves"),
    [(-0.11 + 0.9j, 0), (-0.09 + 0.9j, 1), (-0.95 - 0.28j, 0), (-0.97 - 0.28j, 1)],
)
def test_what_is_beside_our_rear_and_may_be_a_grazing_beam_shows_no_motion(place, moves):
    target = target_at(4.0, 0.0, {SPEED: 2.0})
    target[ANCHOR] = *xy(at(3.0)), 23.0, 0.0, 9.9
    seen = seen_at(10.0, FREE)._replace(yaw=HEADING, rear_m=-0.1)
    tracking._judge_motion(HALL, target, seen, xy(at(np.full(3, place))))
    assert target[MOVES] == moves


@pytest.mark.parametrize(
    ("moved_s", "now_s", "apart_m", "name"),
    [
        (10.0, 10.02, 0.49, 7),
        (10.0, 10.02, 0.51, 100),
        (7.0, 10.02, 0.49, 100),
        (10.0, 10.29, 0.49, 7),
        (10.0, 10.31, 0.49, 100),
    ],
)
def test_a_moving_car_that_was_just_seen_keeps_a_cluster_within_its_length(
    moved_s, now_s, apart_m, name
):
    """By its speed, it should be far from there."""
    target = target_at(5.0, 0.5, {HITS: 99, SPEED: -20.0, MOVED_S: moved_s})
    owners = followed(target, seen_at(now_s), tail(5 + 0.96 * apart_m, 0.5 + 0.28 * apart_m))[1]
    assert owners.tolist() == [name] * 3


def test_a_moving_car_also_keeps_a_cluster_that_is_further_but_where_it_should_be():
    target = target_at(5.0, 0.5, {HITS: 99, SPEED: 7.0, MOVED_S: 10.0})
    assert followed(target, seen_at(10.1), tail(5.7, 0.5))[1].tolist() == [7] * 3


def test_unless_our_rear_is_stated_a_near_car_is_seen_to_move():
    assert stepped(moved=-4.0) == 2


def test_a_car_that_drives_away_is_known_to_move_after_four_steps():
    targets = []
    for n in range(5):
        targets = followed(targets, seen_at(n / 10, FREE), tail(3 + 0.2 * n))[0]
        assert targets[:, MOVED_S].tolist() == [0.4 if n == 4 else -math.inf]


@pytest.mark.parametrize(
    ("beside_deg", "short_m", "vacant"), [(0.5, 15.19, False), (0.5, 15.21, True), (1.5, 9.0, True)]
)
def test_far_away_a_place_is_vacant_only_with_room_for_the_headings_error(
    beside_deg, short_m, vacant
):
    """At 15 m, two scans may differ by 0.2 m, or 0.76 degrees."""
    view = view_to(30.0)
    view.free_m[bin_at(math.degrees(HEADING) + beside_deg)] = short_m
    assert tracking._vacant(seen_at(0.0), view, *xy(at(15.0))) == vacant


@pytest.mark.parametrize(
    ("moved_s", "now_s", "lasts"),
    [(-math.inf, 10.29, True), (-math.inf, 10.31, False), (10.0, 12.99, True), (10.0, 13.0, False)],
)
def test_a_hidden_car_outlasts_the_views_from_before_it_stopped(moved_s, now_s, lasts):
    assert len(followed(target_at(4.0, 0.0, {MOVED_S: moved_s}), seen_at(now_s))[0]) == lasts


@pytest.mark.parametrize(
    ("speed", "after_s", "gone_m"), [(4.0, 0.25, 0.75), (4.0, 2.0, 1.0), (-4.0, 2.0, -1.0)]
)
def test_a_hidden_car_goes_after_three_scans_through_where_it_could_first_have_stopped(
    speed, after_s, gone_m
):
    targets = target_at(4.0, 0.9, {MOVED_S: 10.0, SPEED: speed})
    range_m = abs(at(4 + gone_m, 0.9) - MIDDLE)
    for past_m, count in (0.16, 1), (0.14, 1), (0.16, 1), (0.14, 1), (0.16, 0):
        targets = followed(targets, seen_at(10 + after_s, view_to(range_m + past_m)))[0]
        assert len(targets) == count


def test_a_car_that_is_seen_is_not_missed():
    target = target_at(4.0, 0.0, {MOVED_S: 10.0})
    assert followed(target, seen_at(10.1, FREE), tail(4.0))[0][0, MISSES] == 0


def captured(targets, now_s, *places):
    rows = np.arange(len(places))[::-1].copy()
    follow_bodies(HALL, targets, rows, now_s, np.column_stack([xy(at(np.array(places))), rows]))
    return targets


def test_a_body_has_a_target_while_it_is_on_the_lane():
    targets = captured(
        np.array([target_at(4.0, 0.0, {HITS: 0}), target_at(1.0, 0.0)]), 10.1, 99, 4 + 0.3j
    )
    assert targets[1, HITS] == 0
    assert targets[0] == pytest.approx(started(0.0, 10.1, 24.0, 0.3))
    assert captured(targets, 10.2, -19.97)[0, [STATION, HITS]] == pytest.approx([0.03, 1])


@pytest.mark.parametrize(("aside_m", "hits"), [(0.89, 2), (0.91, 1)])
def test_a_body_that_jumps_twice_as_far_as_it_could_drive_starts_anew(aside_m, hits):
    assert captured(target_at(4.0, 0.0)[None], 10.1, 4 + aside_m * 1j)[0, HITS] == hits


@pytest.mark.parametrize(
    ("hits", "speed", "moves"), [(3, 0.51, True), (3, 0.49, False), (2, 0.51, False)]
)
def test_a_body_moves_if_it_is_fast_enough_from_its_fourth_pose_on(hits, speed, moves):
    target = target_at(4.0, 0.0, {HITS: hits, SPEED: 0.6 * speed, ASIDE: 0.8 * speed})
    moved_s = captured(target[None], 10.1, 4 + 0.1 * speed * (0.6 + 0.8j))[0, MOVED_S]
    assert moved_s == (10.1 if moves else -math.inf)


def test_a_car_at_the_first_point_of_the_lap_is_placed_like_any_other():
    found = tracking._middle(HALL, view_to(9.0, at(-25.0)), xy(tail(-19.72)), SIZE)
    assert found == pytest.approx((0.28, 0.0))


@pytest.mark.parametrize("place", [(99.0, 0.0), (0.0, 99.0)])
def test_what_is_off_the_map_is_no_car(place):
    targets, places = target_at(4.0, 0.0)[None], np.array([[*place, 0.0]])
    follow_bodies(HALL, targets, np.zeros(1, int), 10.1, places)
    assert targets[0, HITS] == 0

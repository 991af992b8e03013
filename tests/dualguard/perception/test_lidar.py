"""The lidar's picture, on a straight whose scans are worked out by geometry."""

from functools import cache

import numpy as np
import pytest
import shapely
from scipy.signal import savgol_filter

from dualguard.car.record import Car
from dualguard.perception import tracking
from dualguard.perception.lidar import LidarPicture
from dualguard.perception.standing import as_discs
from dualguard.perception.sweep import Sweep, bin_of
from tests.kept import kept_brt
from tests.recorded_scans import LOCALISED, ask_the_guard
from tests.scenes import lane_of, stadium
from tracks.load import load_track

BEARINGS = np.radians(np.linspace(-135, 135, 541))
CAR_M = 0.58, 0.31
PERIOD_S = 0.025
MIDDLE_Y = -3.0  # The lane is 2 m wide.


@cache
def straight():
    brt = kept_brt(stadium(24, 3.0, 2.0), Car(), cell_m=0.08)
    return brt.track.lane.simplify(0.005).boundary, lane_of(brt)


def box(x, left=0.0, length=0.3, width=0.3):
    y = MIDDLE_Y + left
    return shapely.box(x - length / 2, y - width / 2, x + length / 2, y + width / 2)


def standing_at(x, y, yaw):
    return np.array([[0.0, x, y, yaw], [1.0, x, y, yaw]])


class Watcher:
    def __init__(self):
        self.picture, self.now_s = LidarPicture(straight()[1], Car(), CAR_M), 0.0

    def look(self, x, *things, floor_m=np.inf, braking_m_s2=0.0, yaw=0.0):
        ends = x + 1j * MIDDLE_Y + 10 * np.exp(1j * (BEARINGS + yaw))
        rays = shapely.linestrings([[(x, MIDDLE_Y), (end.real, end.imag)] for end in ends])
        hits = shapely.intersection(rays, shapely.union_all([straight()[0], *things]))
        ranges = np.nan_to_num(shapely.distance(shapely.Point(x, MIDDLE_Y), hits), nan=np.inf)
        ranges = np.minimum(ranges, floor_m / np.maximum(np.cos(BEARINGS), 1e-9))
        ranges[ranges > 10] = np.inf
        self.now_s += PERIOD_S
        sweep = Sweep(ranges, BEARINGS[0], BEARINGS[1] - BEARINGS[0], self.now_s, 0.0)
        accelerations = np.array([[-braking_m_s2, 0.0]])
        self.picture.discard(sweep)
        self.picture.take(sweep, standing_at(x, MIDDLE_Y, yaw), 0.0, 0.0, accelerations)
        return self

    def finds(self, thing):
        points = shapely.points(self.picture.points[:, :2])
        return bool((shapely.distance(thing, points) < 0.03).any())


def test_the_maps_own_walls_are_no_objects():
    assert not len(Watcher().look(-8.0).picture.points)


@pytest.mark.parametrize(
    "thing",
    [box(0), box(0, 0, 0.1, 0.1), box(0, 0.9, 1.5, 0.6), box(0, 0, 0.1, 2)],
    ids=["a box", "a cone", "a wall pushed in", "a barrier"],
)
def test_an_object_counts_from_the_first_scan_that_shows_it(thing):
    assert Watcher().look(-5.0, thing).finds(thing)


def test_the_floor_is_no_object_under_braking_but_a_box_before_it_is():
    braking = {"floor_m": 4.0, "braking_m_s2": 7.0}
    assert not len(Watcher().look(-8.0, **braking).picture.points)
    assert Watcher().look(-8.0, box(-5), **braking).finds(box(-5))


def test_a_barrier_is_not_taken_for_the_floor_where_the_car_cannot_lean_so_far():
    barrier = box(-6, 0, 0.1, 2)
    assert Watcher().look(-8.0, barrier, braking_m_s2=7.0).finds(barrier)


def test_a_box_is_remembered_out_of_view_and_forgotten_once_its_place_is_seen_empty():
    watcher = Watcher()
    for _ in range(4):
        watcher.look(-2.0, box(0))
    for _ in range(40):
        watcher.look(-2.0, box(0), yaw=np.pi)
    assert watcher.finds(box(0))
    for _ in range(4):
        watcher.look(-2.0)
    assert not len(watcher.picture.points)


def test_a_box_that_is_passed_never_seems_to_move():
    watcher = Watcher()
    for x in np.arange(-4, 2, 6 * PERIOD_S):
        assert not len(watcher.look(x, box(0, 0.5)).picture.movers)
        assert watcher.finds(box(0, 0.5))


@pytest.mark.parametrize("speed", [1.0, 4.0])
def test_a_car_is_tracked_at_its_speed_and_its_trail_is_short(speed):
    watcher = Watcher()
    for n in range(40):
        watcher.look(-8.0 + n * PERIOD_S, box(-4 + speed * n * PERIOD_S, 0.4, *CAR_M))
    (track,) = watcher.picture.movers
    assert track[tracking.SPEED] == pytest.approx(speed, abs=0.2)
    assert track[tracking.OFFSET] == pytest.approx(0.4, abs=0.05)
    discs, standing = as_discs(watcher.picture.points, track[[tracking.NAME]])
    assert standing == 0 and discs[:, 0].min() > -4 + speed * n * PERIOD_S - CAR_M[0] - 0.25


# What the outside data's README lists. Its poses come from a particle filter.
MOVED = {"early": [1.4 + 7.07j, -1.95 + 4.62j, -0.42 + 5.95j]}
MOVED["later"] = [*MOVED["early"], -4.36 + 2.89j, 0.51 + 1.86j, 1.46 + 0.39j]


@pytest.mark.parametrize("name", MOVED)
def test_on_a_real_cars_scans_what_has_moved_is_found_and_its_path_is_left_free(data, name):
    lane = lane_of(kept_brt(load_track(data / "scans" / "IPZ20.yaml"), Car()))
    picture = LidarPicture(lane, Car(marker=LOCALISED), CAR_M)
    rows = np.genfromtxt(data / "scans" / f"{name}.csv", delimiter=",", skip_header=1)
    places, aheads = rows[:, 1] + 1j * rows[:, 2], np.exp(1j * rows[:, 3])
    accelerations = savgol_filter(rows[:, 1:3], 9, 2, 2, 0.04, axis=0) @ (1, 1j) / aheads
    found, on_the_path = set(), 0
    for n, row in enumerate(rows):
        lidar, ranges = places[n] + 0.2 * aheads[n], np.where(row[4:] > 30, np.inf, row[4:])
        sweep = Sweep(ranges, np.radians(-125), np.radians(6.25), row[0], 0.0)
        push = np.array([[accelerations[n].real, accelerations[n].imag]])
        picture.discard(sweep)
        picture.take(sweep, standing_at(lidar.real, lidar.imag, row[3]), 0.0, 0.0, push)
        points = picture.points[:, :2] @ (1, 1j)
        found |= {each for each in MOVED[name] if (abs(points - each) < 0.25).any()}
        path = np.interp(row[0] + np.arange(0, 1, 0.01), rows[:, 0], places)  # The next second's.
        on_the_path += bool((abs(points[:, None] - path) < CAR_M[1] / 2).any())
    print(f"{name}: an object lay on the path in {on_the_path / len(rows):.1%} of the scans")
    assert found == set(MOVED[name])
    assert on_the_path / len(rows) <= 0.03


@pytest.mark.long
def test_on_a_real_cars_full_scans_the_guard_seldom_brakes_and_invents_no_car(data):
    """The loop cannot be armed in its first 0.2 s, so those scans do not count."""
    brakes, cars, masks = [], [], []
    for name in "abc":
        answers = list(ask_the_guard(data, name))
        for asked, _ in answers[8:]:
            brakes.append(asked.full_brake)
            cars.append(len(asked.surroundings.scene.cars) > 0)
        masks.append(answers[-1][1].masked[bin_of(np.radians(-131))])
    print(f"Of {len(brakes)} scans, {sum(brakes)} brought the full brake, and {sum(cars)} a car.")
    assert np.mean(brakes) <= 0.01 and np.mean(cars) <= 0.05 and all(masks)

"""How the parts are joined, with a lidar in the middle of the corridor."""

import math
from unittest.mock import patch

import numpy as np
import pytest

from dualguard.car.objects.scene import in_view
from dualguard.car.record import Body, Car, Lidar, Marker, Match
from dualguard.perception import mask, standing, tracking
from dualguard.perception.lidar import LidarPicture, optics_of
from dualguard.perception.sweep import BINS, sectors_deg
from tests.dualguard.car.lanes import CORRIDOR, HEADING, MIDDLE, at, from_middle, xy
from tests.dualguard.perception.scans import bearings_of, standing_at, sweep_of, to_the_walls

CAR, LEVEL = Car(lidar=Lidar()), np.zeros((3, 2))


def picture_of(car=CAR):
    return LidarPicture(CORRIDOR, car, (0.5, 0.3))


def scan(time_s, box_m=None, first_deg=-10.1, step_deg=1.0, count=21):
    """A box is 0.3 m wide."""
    sweep = sweep_of(np.zeros(count), first_deg, step_deg, time_s)
    bearings = bearings_of(sweep)
    sweep.ranges[:] = np.minimum(to_the_walls(bearings), 10.0)  # Its code for no return.
    if box_m:
        on_it = abs(bearings) < math.atan(0.15 / box_m)
        sweep.ranges[on_it] = box_m / np.cos(bearings[on_it])
    return sweep


def take(picture, sweep, speed_m_s=0.0, doubt_m=0.0):
    picture.discard(sweep)
    picture.take(sweep, standing_at(), speed_m_s, doubt_m, LEVEL)
    return picture


def sees(picture, along_m):
    return in_view(picture.views, *xy(at(along_m)))


def test_a_box_is_a_row_of_points_and_the_lane_is_in_view_up_to_it():
    picture = picture_of()
    assert picture.points.shape == (0, standing.COLUMNS)
    assert picture.movers.shape == picture.suspects.shape == (0, tracking.COLUMNS)
    assert not (picture.views.any() or picture.masked.any() or picture.blind.any())
    take(picture, scan(5.0, 3.0))
    assert from_middle(picture.points[:, :2] @ (1, 1j)).real == pytest.approx(3.0)
    assert (sees(picture, 2.99), sees(picture, 3.01), len(picture.movers)) == (True, False, 0)
    assert picture.views[0, :2].tolist() == xy(MIDDLE).tolist()
    assert len(picture.points) > 3


def test_the_returns_of_a_scan_are_handed_on():
    returns = picture_of().take(scan(5.0, 3.0), standing_at(), 0.0, 0.0, LEVEL)
    assert from_middle(returns.ends[10]).real == pytest.approx(3.0)


def test_the_optics_are_the_car_files_with_twice_the_poses_errors():
    """The poses scatter by 0.05 m at the top speed, and by 0.025 rad."""
    lidar = Lidar(forward_m=0.1, left_m=0.03, reach_m=8.0, height_m=0.2, tilt_rad_per_m_s2=0.01)
    marker = Marker(noise_m=0.048, jitter_s=0.01, noise_rad=0.015, wander_rad=0.02)
    optics = optics_of(Car(body=Body(0.5, 0.3, 0.12), marker=marker, lidar=lidar))
    assert optics == pytest.approx((8.0, 0.2, 0.01, 0.17, 0.06, 0.28, -0.22, 0.12, -0.18))
    assert picture_of(Car()).sure_m == 10.0


def test_the_car_file_may_state_a_mask_which_hides_and_is_not_blind():
    lidar = Lidar(mask_deg=((-4, 4), (170, 200)))
    picture = take(picture_of(Car(lidar=lidar)), scan(5.0, 3.0))
    assert sectors_deg(picture.masked) == [(-4, 4), (170, 200)]
    assert (len(picture.points), sees(picture, 2.0), picture.blind[352:368].any()) == (
        0,
        False,
        False,
    )


@pytest.mark.parametrize(("first_deg", "blind"), [(57.1, (57, 60)), (-62.9, (-60, -57))])
def test_what_looks_like_the_car_is_masked_and_ahead_it_counts_as_blind(first_deg, blind):
    sweep = sweep_of([0.05] * 12, first_deg, 0.5, 5.0)
    picture = take(picture_of(), sweep)
    assert (sectors_deg(picture.blind), picture.masked.sum()) == ([blind], 12 + 2 * 3)


def test_ranges_in_another_unit_are_named():
    sweep = scan(5.0, first_deg=20.0)
    assert (
        picture_of().wrong_unit(sweep._replace(ranges=sweep.ranges * 100), standing_at())
        == "centimetres"
    )


def test_a_car_that_drives_away_is_a_mover_until_it_has_stood_for_three_seconds():
    picture = picture_of()
    for n in range(5):
        take(picture, scan(n / 8, 2.0 + n / 4))
        assert len(picture.suspects) == (0 < n < 4)
    expected = [23.25, 2.0, 0.5]
    assert picture.movers[0, [tracking.STATION, tracking.SPEED, tracking.MOVED_S]] == pytest.approx(
        expected
    )
    assert set(picture.points[:, standing.OWNER]) == {picture.movers[0, tracking.NAME]}
    take(picture, scan(3.4, 3.0))
    assert len(picture.movers) == 1
    picture._targets[:, tracking.MOVED_S], picture._targets[:, tracking.SPEED] = 0.5, 0.0
    assert len(take(picture, scan(3.5, 3.0)).movers) == 0


def test_no_two_targets_get_one_name():
    picture = picture_of()
    owners = [take(picture, scan(n / 100, n)).points[0, standing.OWNER] for n in (1.0, 3.0, 5.0)]
    assert len(set(owners)) == 3
    assert min(owners) >= 0


@pytest.mark.parametrize(("speed_m_s", "stays"), [(0.04, False), (0.05, True)])
def test_a_box_that_vanishes_into_empty_beams_stays_while_we_drive(speed_m_s, stays):
    picture = picture_of()
    for n in range(6):
        take(picture, scan(n / 10, 3.0 if n < 3 else None), speed_m_s)
    assert bool(len(picture.points)) == stays


def test_a_view_is_kept_every_90_ms_and_counts_for_two_seconds():
    picture = picture_of()
    for time_s, box_m in (0.0, 6.0), (0.05, 5.0), (0.1, 4.0), (0.2, 3.0), (2.0, 2.0):
        take(picture, scan(time_s, box_m))
    ahead_m = picture.views[:, 2 + BINS // 2 + 68]
    assert ahead_m == pytest.approx([2, 3, 4, 6] + [0] * 20, abs=0.01)
    take(picture, scan(2.01, 1.0))
    assert (picture.views[:, 2 + BINS // 2 + 68] > 0).tolist() == [True] * 4 + [False] * 20
    assert not picture.views[4:, 2:].any()


def test_time_goes_on_though_a_new_offset_steps_back():
    picture = take(take(picture_of(), scan(5.0, 3.0)), scan(4.9, 3.0))
    assert picture.points[0, standing.SEEN_S] == pytest.approx(5.002)


def test_the_mask_learns_by_the_time_between_scans_up_to_a_fifth_of_a_second():
    """Until 30 s of scans are in, each counts alike."""
    picture = picture_of()
    with patch.object(mask, "mask_own_car") as masking:
        for time_s in [5.0, 5.1, 5.0, 6.0, 7.0, 7.1, 7.0]:
            picture._scans += 995 * (picture._scans == 4)
            take(picture, scan(time_s, count=2), 3.0)
    weights = [1, 1 / 2, 1 / 3, 1 / 4, 0.2 / 30, 0.1 / 30, 1 / 1002]
    assert np.allclose([call.args[3:5] for call in masking.mock_calls], [(1, w) for w in weights])


def test_the_tracker_gets_an_earlier_view_and_half_the_errors_with_the_stamps_doubt():
    picture, optics = picture_of(Car()), optics_of(Car())
    with patch.object(tracking, "follow_clusters", wraps=tracking.follow_clusters) as following:
        for n in range(5):
            take(picture, scan(n / 10, 2.0 + n), 3.0, doubt_m=3 * 0.14)
    seen = [call.args[2] for call in following.mock_calls]
    earlier_m = [each.earlier.free_m[BINS // 2 + 68] for each in seen]
    assert earlier_m == pytest.approx([0, 0, 0, 2, 3], abs=0.01)
    # Or the tracker would be compiled twice.
    assert [part.dtype for part in seen[0].earlier[2:]] == [float, float, bool]
    assert seen[4][3:5] == pytest.approx(((optics.wall_m + 3 * 0.14) / 2, optics.wall_share / 2))
    assert (seen[4].yaw, seen[4].rear_m) == pytest.approx((HEADING, -0.06 + 0.36 / 3))


def test_a_measured_match_takes_the_place_of_the_localisers_errors():
    """0.2 m from a wall is within a rough localiser's error, but not within the match's."""
    rough, sweep = Marker(wander_m=0.1), scan(5.0, first_deg=20.1, count=9)
    sweep.ranges[:] *= 0.8
    assert not len(take(picture_of(Car(marker=rough, lidar=Lidar())), sweep).points)
    match = Match(noise_m=0.005, noise_rad=0.003, wander_m=0.01, wander_rad=0.0, period_s=0.025)
    assert len(take(picture_of(Car(marker=rough, lidar=Lidar(), match=match)), sweep).points)


def test_an_old_view_ends_at_every_bearing():
    picture = picture_of()
    picture.views[:] = 9.0
    assert not take(picture, scan(5.0)).views[1:, 2:].any()


@pytest.mark.parametrize(("speed_m_s", "carried"), [(0.5, False), (0.51, True)])
def test_what_keeps_its_place_before_the_nose_is_the_car_only_if_that_moves(speed_m_s, carried):
    picture = take(picture_of(), sweep_of([0.4] * 3, 0.1, 1.0, 5.0), speed_m_s)
    assert picture.masked.any() == carried

"""Scans of straight walls, worked out by geometry. Places are given along and across the lane."""

import cmath
import math
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from dualguard.perception.matching import _errors, _facing_normal, _returns, _step, fit_to_walls
from tests.dualguard.car.lanes import ALONG, CORRIDOR, HEADING, MIDDLE, at, walled, xy
from tests.dualguard.perception.scans import bearings_of, standing_at, sweep_of, to_the_walls

REACH_M, AHEAD_M = 10.0, 0.3  # The lidar is so far ahead of the rear axle.
WALLS = [(-30 + 1j, 30 + 1j), (-30 - 1j, 30 - 1j)]
END_WALL = (2 - 1j, 2 + 1j)
DEAD_END = walled(lambda place: np.minimum(1 - abs(place.imag), 2 - place.real))
PRIOR = np.array([0.3, 0.3, 0.1])


def outline(*corners):
    return list(pairwise(corners))


def ranges_to(walls, starts, rays):
    firsts, lasts = np.array(walls).T[:, :, None]
    near, far = (firsts - starts) / rays, (lasts - starts) / rays  # With each beam along x.
    share = near.imag / (near.imag - far.imag)
    ranges = (near + share * (far - near)).real
    return np.where((share >= 0) & (share <= 1) & (ranges > 0), ranges, np.inf).min(axis=0)


def scanned(walls, shift=0j, turn=0.0, speed_m_s=0.0, yaw_rate=0.0, start=0.2j):
    """A sweep, with the trail and the axle of a pose that lacks `shift` and `turn` of the truth."""
    sweep = sweep_of(np.zeros(40), -136.0, 7.0, 5.0, 0.1)
    times_s = np.linspace(-0.05, 0.05, 40)
    lidars, yaws = start + speed_m_s * times_s, 0.1 + yaw_rate * times_s
    sweep.ranges[:] = ranges_to(walls, lidars, np.exp(1j * (yaws + bearings_of(sweep))))
    axle = start - cmath.rect(AHEAD_M, 0.1)
    believed = axle - shift + (lidars - axle) * cmath.rect(1, -turn)
    trail = np.column_stack([5 + times_s, xy(at(believed)), HEADING + yaws - turn])
    return sweep, trail, at(axle - shift)


def fitted(lane, scan, smear=0j):
    sweep, trail, axle = scan
    fit = fit_to_walls(lane, sweep, trail, REACH_M, axle, smear * ALONG)
    return fit._replace(shift=fit.shift / ALONG, axis=fit.axis / ALONG)


def from_the_middle(rooms_m):
    """Beams 20 degrees apart that end so far before the walls, alike to the left and the right."""
    sweep = sweep_of(np.zeros(18), -170.0, 20.0)
    sweep.ranges[:] = to_the_walls(bearings_of(sweep)) * (1 - np.r_[rooms_m[::-1], rooms_m])
    return sweep, standing_at(), MIDDLE


def least_squares(pose, arms, normals, rooms, lengths, scale_m):
    """One reweighted step by the textbook: the new pose, and its covariance."""
    slopes = np.column_stack([normals.real, normals.imag, (1j * arms * normals.conj()).real])
    weights = lengths * scale_m**4 / (scale_m**2 + rooms**2) ** 2
    near = (normals != 0) & (abs(rooms) < 2 * scale_m)
    variance = max(np.average(rooms[near] ** 2, weights=lengths[near]), 0.01**2)
    covariance = np.linalg.inv(slopes.T * weights @ slopes / variance + np.diag(PRIOR**-2))
    gradient = slopes.T @ (weights * rooms) / variance + pose / PRIOR**2
    return pose - covariance @ gradient, covariance


@pytest.mark.parametrize(("across_m", "turn"), [(0.15, 0.0), (0.0, -0.06), (-0.1, 0.04)])
def test_an_error_across_a_corridor_and_in_yaw_is_found(across_m, turn):
    fit = fitted(CORRIDOR, scanned(WALLS, across_m * 1j, turn))
    assert (fit.shift, fit.turn) == approx((across_m * 1j, turn), abs=1e-3)
    assert (fit.on_walls, fit.beyond) == approx((1, 0))


def test_the_place_along_a_corridor_is_left_alone_and_said_to_be_unknown():
    fit = fitted(CORRIDOR, scanned(WALLS, 0.2 + 0.1j))
    assert fit.shift == approx(0.1j, abs=1e-3)
    assert (abs(fit.axis.real), fit.along_m) == approx((1, 0.3))
    assert fit.across_m < 0.005


def test_where_walls_meet_at_an_angle_the_whole_place_is_found():
    fit = fitted(DEAD_END, scanned([*WALLS, END_WALL], 0.12 - 0.08j, 0.03))
    assert (fit.shift, fit.turn) == approx((0.12 - 0.08j, 0.03), abs=2e-3)
    assert fit.across_m < fit.along_m < 0.01


@pytest.mark.parametrize(
    "walls",
    [
        WALLS + outline(0.9 + 0.5j, 0.6 + 0.5j, 0.6 + 0.8j),
        WALLS + outline(-0.1 - 0.7j, -0.1 - 0.4j, 0.5 - 0.4j, 0.5 - 0.7j),
        WALLS + outline(0.85j, 1.0 + 0.85j),
        [*outline(-30 + 1j, 1j, 1.15j, 1 + 1.15j, 1 + 1j, 30 + 1j), WALLS[1]],
    ],
    ids=["a box", "a car", "a wall pushed in", "a wall pushed out"],
)
def test_what_is_not_on_the_map_does_not_move_the_fit(walls):
    fit = fitted(CORRIDOR, scanned(walls, 0.05j, 0.02))
    assert (fit.shift, fit.turn) == approx((0.05j, 0.02), abs=2e-3)
    assert 0.7 < fit.on_walls < 0.97


def test_a_long_barrier_is_not_taken_for_the_wall_that_it_hides_though_it_has_more_returns():
    fit = fitted(CORRIDOR, scanned(WALLS + outline(-30 + 0.4j, 30 + 0.4j), start=-0.6j))
    assert (fit.shift, fit.turn) == approx((0, 0), abs=1e-3)
    assert fit.on_walls < 0.5


def test_a_wall_that_is_seen_from_behind_says_nothing():
    fit = fitted(CORRIDOR, scanned(WALLS, 0.04j, start=1.5j))
    assert (fit.shift, fit.turn, *fit[3:6]) == approx((0, 0, *PRIOR))


def test_a_sweep_with_no_return_says_nothing():
    fit = fitted(CORRIDOR, (sweep_of([math.inf, math.nan], 0, 1), standing_at(), MIDDLE))
    assert (fit.shift, fit.turn, *fit[3:]) == approx((0, 0, *PRIOR, 0, 0))


def test_each_beam_of_a_moving_sweep_starts_where_the_lidar_then_was():
    sweep, *rest = scanned([*WALLS, END_WALL], 0.05 + 0.05j, 0.02, speed_m_s=5.0, yaw_rate=3.0)
    fit = fitted(DEAD_END, (sweep, *rest))
    assert (fit.shift, fit.turn, fit.on_walls) == approx((0.05 + 0.05j, 0.02, 1), abs=2e-3)
    assert fitted(DEAD_END, (sweep._replace(span_s=0.0), *rest)).turn != approx(0.02, abs=0.02)


def test_the_errors_are_those_of_a_mean_of_one_sample_for_each_metre_of_wall():
    """A perfect scan is still taken to be 1 cm off. No beam counts for over a metre."""
    scan = from_the_middle(np.zeros(9))
    lengths_m = np.minimum(scan[0].ranges * math.radians(20), 1)
    levers_m = scan[0].ranges * np.cos(bearings_of(scan[0]))
    fit = fitted(CORRIDOR, scan)
    assert fit.across_m == approx(0.01 / math.sqrt(lengths_m.sum()), rel=1e-3)
    assert fit.error_rad == approx(0.01 / math.sqrt(lengths_m @ levers_m**2), rel=1e-3)


def test_the_smear_adds_to_the_error_along_the_path_only():
    scan = scanned([*WALLS, END_WALL])
    sharp, smeared = fitted(DEAD_END, scan), fitted(DEAD_END, scan, smear=0.04)
    assert smeared.along_m == approx(math.hypot(sharp.along_m, 0.04), rel=0.01)
    assert smeared.across_m == approx(sharp.across_m, rel=0.05)
    assert (smeared.shift, abs(smeared.axis.real)) == approx((sharp.shift, 1), abs=1e-3)


def test_the_shares_are_of_the_length_within_10_cm_of_the_walls_and_of_that_up_to_30_cm_behind():
    scan = from_the_middle(np.array([0, -0.301, 0.099, 0.101, 0.5, -0.099, -0.101, -0.299, 0]))
    lengths_m = np.minimum(scan[0].ranges[9:] * math.radians(20), 1)
    shares = lengths_m / lengths_m.sum()
    fit = fitted(CORRIDOR, scan)
    assert (fit.on_walls, fit.beyond) == approx((shares[[0, 2, 5, 8]].sum(), shares[6:8].sum()))


def test_the_fit_is_five_steps_of_least_squares_whose_scale_shrinks_from_25_cm_to_5():
    """The walls' normals are found for the first and the fourth. At first, the furthest return
    lies nearer to the wrong wall."""
    sweep, trail, axle = scan = scanned(WALLS, -0.1j, -0.12, start=0.8j)
    sweep.ranges[17] += 0.1
    seen = sweep.ranges < REACH_M
    rays = np.exp(1j * (trail[0, 3] + bearings_of(sweep)[seen]))
    arms = trail[0, 1:3] @ (1, 1j) + sweep.ranges[seen] * rays - axle
    pose, lengths_m = np.zeros(3), np.minimum(sweep.ranges[seen] * math.radians(7), 1)
    for step, scale_m in enumerate([0.25, 0.15, 0.08, 0.05, 0.05]):
        turned = arms * cmath.rect(1, pose[2])
        left_m = ((axle - MIDDLE + complex(*pose[:2]) + turned) / ALONG).imag
        if step in (0, 3):
            normals = -1j * np.sign(left_m) * ALONG
            normals[(normals / rays).real > 0] = 0
        pose, _ = least_squares(pose, turned, normals, 1 - abs(left_m), lengths_m, scale_m)
    fit = fitted(CORRIDOR, scan)
    assert (fit.shift.imag, fit.turn) == approx(
        ((complex(*pose[:2]) / ALONG).imag, pose[2]), abs=1e-6
    )


@pytest.mark.parametrize("misfit_m", [0.003, 0.03])
def test_a_step_is_one_of_reweighted_least_squares_with_a_weak_prior(misfit_m):
    random = np.random.default_rng(0)
    arms, normals = random.normal(size=(8, 2)) @ (1, 1j), np.exp(1j * random.uniform(-3, 3, 8))
    rooms, lengths = random.normal(0, misfit_m, 8), random.uniform(0.1, 1, 8)
    normals[0], rooms[:3] = 0, (0.09, 0.1, -0.14)
    pose, given = np.array([0.1, -0.2, 0.05]), (arms, normals, rooms, lengths, 0.05)
    expected_pose, expected_covariance = least_squares(pose, *given)
    assert _step(pose, *given) == approx(expected_covariance)
    assert pose == approx(expected_pose)


@pytest.mark.parametrize(("count", "every"), [(100, 1), (404, 1), (405, 2), (1081, 4)])
def test_about_270_beams_are_sampled_and_each_counts_for_those_that_it_stands_for(count, every):
    sweep = sweep_of(np.linspace(1.0, 3.0, count), 135.0, -0.25)
    sample = _returns(sweep, standing_at(), REACH_M, MIDDLE - 0.3)
    ranges, rays = sweep.ranges[::every], np.exp(1j * (HEADING + bearings_of(sweep)[::every]))
    assert np.allclose(sample, (0.3 + ranges * rays, rays, ranges * math.radians(every / 4)))


def test_only_returns_within_the_reach_count():
    sweep = sweep_of([math.nan, 10.0, 9.9, math.inf], 0.0, 1.0)
    assert abs(_returns(sweep, standing_at(), REACH_M, MIDDLE).arms) == approx([9.9])


@pytest.mark.parametrize("left_m", [0.97, -1.03])
def test_a_walls_normal_points_into_the_lane_and_counts_only_for_a_beam_from_there(left_m):
    inward = -1j * math.copysign(1, left_m) * ALONG
    for angle in np.radians([0, 60, -60, 88, -88, 92, -92, 120, -120, 180]):
        normal = _facing_normal(CORRIDOR, at(0.0, left_m), -inward * cmath.rect(1, angle))
        assert normal == approx(inward if abs(angle) < math.pi / 2 else 0, abs=1e-5)


@pytest.mark.parametrize(("slope", "counts"), [(0.24, 0), (0.26, 1), (1.09, 1), (1.11, 0)])
def test_there_is_no_normal_between_two_walls_or_at_the_edge_of_the_table(slope, counts):
    """The distance to one wall has a slope of 1. It is flatter at the first, and steeper at the
    second."""
    lane = CORRIDOR._replace(room=CORRIDOR.room * np.float32(slope))
    assert _facing_normal(lane, at(0.0, -1.0), -1j * ALONG) == approx(counts * 1j * ALONG, abs=1e-5)


@pytest.mark.parametrize("smear", [0j, 0.02 - 0.03j])
@pytest.mark.parametrize(
    ("along_m", "doubted_m"),
    [(0.02, 0.02 / math.sqrt(0.96)), (0.08, 0.08 / 0.6), (0.099, 0.3), (0.2, 0.3)],
)
def test_what_a_rough_wall_seems_to_say_of_the_place_along_it_is_taken_off(
    along_m, doubted_m, smear
):
    """A wall that is uneven by 0.1 rad gives a hundredth of its information across, along it."""
    turn = np.column_stack([xy(ALONG), xy(1j * ALONG)])
    covariance = np.eye(3)
    covariance[:2, :2] = turn @ np.diag([along_m, 0.01]) ** 2 @ turn.T
    expected = turn @ np.diag([doubted_m, 0.01]) ** 2 @ turn.T + np.outer(xy(smear), xy(smear))
    variances, axes = np.linalg.eigh(expected)
    axis, *errors_m = _errors(covariance, smear)
    assert errors_m == approx(np.sqrt(variances[::-1]))
    assert axis**2 == approx(complex(*axes[:, 1]) ** 2)

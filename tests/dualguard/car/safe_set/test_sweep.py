"""The safe speeds, against what is known of them from elsewhere."""

import math
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import shapely
from msgspec.structs import replace
from numba import njit
from scipy.ndimage import map_coordinates

from calibration.car_file import load_car
from dualguard.car.models import model_of
from dualguard.car.safe_set.blocks import NODES, lower_to_shifted, pair_east, share_east, wide_tiles
from dualguard.car.safe_set.table import TILE
from dualguard.obstacle import Obstacle
from tests.scenes import stadium
from tracks.brt.grid import lay_tiles
from tracks.brt.solve import compute_brt, solve_brt
from tracks.track import Track

CAR = load_car(Path("f1tenth"))
HANDLING = model_of(CAR).limits


def solved(track, cell_m=0.08):
    return solve_brt(track, CAR, lay_tiles(track, cell_m, 64), model_of(CAR).margin(cell_m, 64))


@njit
def lowered(least, wide, lower, upper, i, j, across, up, less):
    lower_to_shifted(least, wide, lower, upper, i, j, across, up, less)


def test_a_shifted_tile_is_bilinear_interpolation():
    rng = np.random.default_rng(0)
    plane = rng.normal(size=(2 * TILE, 2 * TILE)).astype(np.float32)
    plane[:TILE, :TILE] = -0.5  # The south-west place has no tile, so tile 0 stands for it.
    quarters = plane.reshape(2, TILE, 2, TILE).transpose(0, 2, 1, 3).reshape(1, 4, NODES)
    wide_at, pairs = pair_east(np.array([[0, 0, 1, 0], [0, 2, 3, 0]]))
    wide = wide_tiles(1, len(pairs))
    share_east(quarters, pairs, np.ones((1, 4), bool), wide)
    for i, j in np.ndindex(TILE, TILE):
        across, up, less = rng.random(3, np.float32)
        least = rng.normal(size=NODES).astype(np.float32)
        at = np.indices((TILE, TILE)).reshape(2, -1) + np.array([[j + up], [i + across]])
        expected = np.minimum(least, map_coordinates(plane, at, order=1) - less)
        lowered(least, wide, *wide_at[:, 1], i, j, across, up, less)
        np.testing.assert_allclose(least, expected, atol=1e-5)


@cache
def hall():
    """So wide that only the east wall, at x = 0, matters to a car that heads for it on y = 0."""
    lane = shapely.box(-13, -10, 0, 10)
    line = shapely.get_coordinates(shapely.Point(-6, 0).buffer(3).exterior)[:-1]
    return solved(Track("hall", lane, line, (-6.0, -3.0, 0.0)))


def run_to_wall_m(speed):
    """How much nearer the rear axle gets to a wall ahead, at the least, if it may also stop.

    The acceleration toward the wall is the most that the ellipse has in that direction. Its
    larger half-axis gives a bound that no car can beat, and braking alone one that all can reach.
    """
    hardest = max(HANDLING.cornering_m_s2, HANDLING.braking_m_s2)
    return speed**2 / (2 * hardest), speed**2 / (2 * HANDLING.braking_m_s2)


def test_the_safe_speed_toward_a_wall_lies_between_the_closed_forms():
    gaps_m = np.linspace(2.5, 8, 40)
    speeds = hall().safe_speeds(np.column_stack([-gaps_m, 0 * gaps_m, 0 * gaps_m]))
    least_m, braking_m = run_to_wall_m(speeds)
    assert (least_m + CAR.body.width_m / 2 < gaps_m).all()
    # Braking straight to the crawl leaves a quarter turn to be made.
    turning_m = math.hypot(CAR.turning_radius_m + CAR.body.width_m / 2, CAR.body.front_m)
    slow = speeds < CAR.limits.speed_max_m_s
    assert slow.sum() > 20
    assert (braking_m + turning_m + 0.2 > gaps_m)[slow].all()


@pytest.mark.parametrize("radius_m", [2.0, 4.0])
def test_the_safe_speed_round_a_ring_lies_between_the_closed_forms(radius_m):
    """The car can hold the circle that it is on, and must stay inside the outer wall."""
    outer_m = radius_m + 0.5
    brt = solved(stadium(0, radius_m, 1.0))
    angles = np.linspace(0, math.tau, 97)

    def speeds(at_m):
        poses = [at_m * np.cos(angles), at_m * np.sin(angles), angles + math.pi / 2]
        return brt.safe_speeds(np.column_stack(poses))

    for at_m in np.linspace(radius_m - 0.2, outer_m - 0.15, 12):
        assert speeds(at_m).max() <= fastest_on_ring(at_m, outer_m - CAR.body.width_m / 2)
    assert speeds(radius_m).min() > 0.95 * math.sqrt(HANDLING.cornering_m_s2 * radius_m)
    assert np.ptp(speeds(radius_m)) < 0.1  # No side of the ring is worse than another.


def fastest_on_ring(at_m, outer_m):
    """Of a point that starts along a circle and may accelerate by the larger half-axis, in any
    direction. It does best along a parabola, which is found here by trying them all.
    """
    pull = max(HANDLING.cornering_m_s2, HANDLING.braking_m_s2)
    speeds, turns = np.linspace(0.1, 10, 400)[:, None, None], np.linspace(0.01, 1.5, 60)[:, None]
    times = np.linspace(0, 1, 60) * speeds * np.sin(turns) / pull  # Until it stops along the pull.
    reach = np.abs(at_m + 1j * speeds * times - pull * np.exp(1j * turns) * times**2 / 2)
    return speeds[reach.max(axis=2).min(axis=1) <= outer_m].max()


def test_a_state_that_is_safe_is_safe_at_every_lower_speed():
    poses = np.random.default_rng(0).uniform([-13, -10, -4], [0, 10, 4], (20_000, 3))
    values = np.array([hall().table.values(poses, speed) for speed in np.linspace(0, 8, 17)])
    safe = (values > hall().margin.total_m).mean(axis=1)
    assert (np.diff(values, axis=0) <= 0).all()
    assert safe[0] > 0.8 > 0.6 > safe[-1] > 0.05


@pytest.mark.parametrize("yaw", [0.0, 0.3, math.pi / 4])
def test_a_thin_post_is_never_jumped_over(yaw):
    """A post dead ahead is passed only by moving aside half the body's width before it."""
    brt = with_post()
    gaps_m = np.arange(0.0, 3.0, 0.01)
    back_m = gaps_m + CAR.body.front_m
    poses = np.column_stack(
        [-6 - back_m * math.cos(yaw), -back_m * math.sin(yaw), yaw + 0 * back_m]
    )
    speeds = brt.safe_speeds(poses)
    # The nose swings out ahead of the axle, and the car brakes meanwhile: allow in full for both.
    time_s = (
        speeds / HANDLING.braking_m_s2
        - np.sqrt(np.maximum(speeds**2 - 2 * HANDLING.braking_m_s2 * back_m, 0))
        / HANDLING.braking_m_s2
    )
    aside_m = HANDLING.cornering_m_s2 * time_s**2 / 2
    assert (speeds[:20] == 0).all()
    assert speeds[-1] > 6
    assert (aside_m > CAR.body.width_m / 2)[speeds > 3].all()


@cache
def with_post():
    lane = shapely.box(-11, -4, 4, 9)
    post = Obstacle("post", -6.0, 0.0, 0.005)
    return solved(Track("post", lane, hall().track.centreline, (-6.0, -3.0, 0.0), (post,)))


@pytest.mark.long
def test_no_state_that_we_call_safe_is_unsafe_for_hj_reachability():
    pytest.importorskip("hj_reachability", reason="needs the hj extra")
    from benchmarks import speed_reference as hj

    track, car = hj.small_track(), hj.CAR
    reference = hj.solve_reference(track, car)
    slowest, fastest = (reference.states[:, 3] == speed for speed in (1.0, 3.0))
    assert (reference.values[fastest] > 0).sum() < (reference.values[slowest] > 0).sum() / 2

    found = hj.compare(compute_brt(track, car), reference)
    assert found.safe > 100_000
    assert found.wrong == 0
    assert found.kept_with_margin > 0.9

    boastful = replace(car, grip=replace(car.grip, cornering_m_s2=1.2 * car.grip.cornering_m_s2))
    assert hj.compare(compute_brt(track, boastful), reference).wrong > 0

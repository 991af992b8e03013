import math
from pathlib import Path

import numpy as np
import pytest

from calibration.car_file import load_car
from dualguard.car.limits import arc
from dualguard.car.margin import TICK_S
from dualguard.car.planner.problem import Plan
from dualguard.car.safe_set.filter import Reserve
from dualguard.engine.methods import Method
from dualguard.wire.messages import Settings
from onboard.loop.assembly import build_controller
from onboard.loop.tuning import settings_for
from tests.scenes import POST, lab, post_in_the_way, stadium
from tracks.brt.solve import compute_brt
from tracks.clearance import Walls

STEPS = 100


def controller(brt, **settings):
    return build_controller(brt, Settings(brt.car, **settings))


def along_the_lap(track, count):
    for n in np.linspace(0, len(track.centreline) - 2, count).astype(int):
        (x, y), (next_x, next_y) = track.centreline[n : n + 2]
        yield np.array([x, y, math.atan2(next_y - y, next_x - x) + 0.2, 1.2])


@pytest.mark.parametrize("method", list(Method))
def test_the_back_ends_agree_on_the_same_noise(method):
    cpu, jax = (controller(lab(), backend=b, method=method, samples=300) for b in ("cpu", "jax"))
    for tick, ahead in enumerate(along_the_lap(lab().track, 5)):
        ours, theirs = cpu.plan(ahead, tick), jax.plan(ahead, tick)
        assert np.ptp(ours.controls[:, 1]) > 0.05
        np.testing.assert_allclose(ours.controls, theirs.controls, atol=0.02)
        np.testing.assert_allclose(ours.rollouts[:20], theirs.rollouts[:20], atol=1e-3)


@pytest.mark.parametrize("top_m_s", [math.inf, 3.0])
def test_the_back_ends_agree_on_a_race_with_grip_and_a_speed_cap(racers, top_m_s):
    brt, cpu, jax = racers
    for tick, ahead in enumerate(along_the_lap(brt.track, 5)):
        ahead[3] = min(0.9 * brt.safe_speeds(ahead[None, :3])[0], top_m_s)
        ours, theirs = cpu.plan(ahead, tick, top_m_s), jax.plan(ahead, tick, top_m_s)
        assert np.ptp(ours.controls[:, 1]) > 0.02
        np.testing.assert_allclose(ours.controls, theirs.controls, atol=0.02)
        np.testing.assert_allclose(ours.rollouts[:20], theirs.rollouts[:20], atol=1e-3)
        fastest_m_s = np.linalg.norm(np.diff(ours.rollouts, axis=0), axis=1).max() / TICK_S
        # The look-ahead state gains a little on a car that accelerates.
        assert (fastest_m_s < 3.3) == (top_m_s == 3.0)


@pytest.fixture(scope="module")
def racers():
    brt = compute_brt(stadium(6, 2.5, 2.0), load_car(Path("f1tenth")), 0.08)
    settings = (settings_for(brt.car, "race", backend=b, samples=300) for b in ("cpu", "jax"))
    return brt, *(build_controller(brt, one) for one in settings)


def test_rollouts_are_kept_on_the_track_by_their_own_filter():
    brt, ahead = lab(), np.array([*lab().track.start, 1.4])

    def share_on_lane(method):
        points = controller(brt, method=method).plan(ahead, 0).rollouts.transpose(0, 2, 1)
        return (np.abs(brt.track.locate(points.reshape(-1, 2)).offset_m) < 0.7).mean()

    assert share_on_lane(Method.DUALGUARD) == 1
    assert share_on_lane(Method.BRT) < 1


@pytest.mark.parametrize(("method", "hits"), [(Method.DUALGUARD, False), (Method.BRT, True)])
def test_the_output_filter_picks_a_side_when_two_swerves_average_into_the_post(method, hits):
    brt = post_in_the_way()
    walls, lock = Walls(brt.track), brt.car.limits.steer_max_rad

    def least_clearance(steer_at):
        poses = [(POST.x - 1.5, POST.y, 0.0)]
        for step in range(70):
            poses.append(arc(*poses[-1], math.tan(steer_at(step, poses[-1])) / 0.235, 1.4 * 0.02))
        return walls.clearance(brt.car.body, np.array(poses)).min()

    swerve = np.zeros(STEPS)
    swerve[:12], swerve[34:46] = lock, -lock
    assert least_clearance(lambda step, pose: swerve[step]) > 0
    assert least_clearance(lambda step, pose: -swerve[step]) > 0

    mean = Plan(np.column_stack([np.full(STEPS, 1.4), (swerve - swerve) / 2]), np.empty(0))
    act = controller(brt, method=method, samples=2).act
    driven = least_clearance(
        lambda step, pose: act(np.array([*pose, 1.4]), mean, Reserve(brt.margin.total_m)).steer_rad
    )
    assert (driven <= 0) == hits


@pytest.mark.parametrize("backend", ["cpu", "jax"])
@pytest.mark.parametrize("weight", [math.nan, math.inf, 3e38])
def test_costs_that_are_not_finite_leave_the_plan_as_it_was(backend, weight):
    planner = controller(lab(), backend=backend, samples=300, centre_weight=weight)
    controls = planner.plan(np.array([1e3, 1e3, 0.0, 1.0]), 0).controls
    np.testing.assert_array_equal(controls, np.tile(np.float32([1.4, 0]), (STEPS, 1)))


@pytest.mark.parametrize("ahead", [[math.nan] * 4, [1e30, -1e30, 1e30, 1e30], [math.inf, 0, 0, 1]])
def test_a_senseless_state_still_gives_a_command_within_the_limits(ahead):
    brt, ahead = lab(), np.array(ahead, float)
    planner = controller(brt, samples=130)
    speed, steer, *_ = planner.act(ahead, planner.plan(ahead, 0), Reserve(brt.margin.total_m))
    assert 0.7 <= speed <= 1.4
    assert abs(steer) <= brt.car.limits.steer_max_rad

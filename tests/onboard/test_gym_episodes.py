"""How the Gymnasium environment's episodes begin, where they are driven, and their laps."""

import math
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers.vector import DictInfoToList, RecordEpisodeStatistics

import onboard.gym  # noqa: F401
from benchmarks.episodes import STEPS, Drivers
from dualguard import InputError
from tests.scenes import circuit, lab, speedway
from tracks.clearance import Walls

ID = "DualGuard/Race-v0"
STRAIGHT = (-8.0, -2.5, 0.0)  # Of the speedway, whose walls are at y = -1.5 and -3.5.


def pursue(seen):
    return np.stack([0 * seen[..., 0], 4 * np.arctan2(seen[..., 8], seen[..., 7])], axis=-1)


def test_an_episode_begins_at_the_pose_and_the_speed_that_are_given():
    env = gymnasium.make(ID, brt=speedway())
    seen, info = env.reset(seed=0, options={"pose": (-8, -2.3, 0), "speed": 4})
    assert (*info["pose"], info["speed_m_s"]) == (-8, -2.3, 0, 4)
    assert seen[:3] == pytest.approx((0.5, 0.8, 1.2), abs=0.04)
    assert env.step([0, 0])[1] == pytest.approx(4 * 0.02, abs=0.002)
    assert env.reset(options={"pose": STRAIGHT})[1]["speed_m_s"] == 0


def test_a_batch_takes_one_start_for_all_or_one_for_each_and_then_draws_its_own():
    env = gymnasium.make_vec(ID, 3, brt=speedway(), max_episode_steps=1)
    info = env.reset(seed=0, options={"pose": STRAIGHT, "speed": [0, 1, 2]})[1]
    assert (info["pose"] == STRAIGHT).all() and info["speed_m_s"].tolist() == [0, 1, 2]
    poses = [[x, -2.5, 0] for x in (-8, -4, 0)]
    info = env.reset(options={"pose": poses, "speed": 3})[1]
    assert info["pose"].tolist() == poses and (info["speed_m_s"] == 3).all()
    env.step(np.zeros((3, 2)))
    assert (abs(env.step(np.zeros((3, 2)))[-1]["pose"] - poses).max(axis=1) > 0.2).all()


def test_a_speed_alone_is_given_places_where_it_is_safe():
    info = gymnasium.make_vec(ID, 200, brt=circuit()).reset(seed=0, options={"speed": 7})[1]
    assert (info["speed_m_s"] == 7).all() and np.ptp(info["pose"][:, 0]) > 5
    assert circuit().safe_speeds(info["pose"]).min() >= 7


@pytest.mark.parametrize("scene", [circuit, lab])
def test_no_start_that_is_accepted_lets_a_hostile_driver_touch_a_wall(scene):
    """At any heading and speed, and moved toward an unsafe start until it is all but refused."""
    brt, rng, count = scene(), np.random.default_rng(0), 600
    env = gymnasium.make_vec(ID, count, brt=brt, disturbance="worst")
    are_safe, top_m_s = env._race.tracks[0].starts.are_safe, brt.car.limits.speed_max_m_s
    line = brt.track.centreline
    places = line[rng.integers(len(line), size=40_000)] + rng.normal(0, 0.3, (40_000, 2))
    speeds = rng.uniform(-0.2 * top_m_s, top_m_s, len(places)).clip(0)
    starts = np.column_stack([places, rng.uniform(-np.pi, np.pi, len(places)), speeds])
    inside = starts[are_safe(starts)][:count]
    step = rng.normal(0, (1, 1, 1, 0), inside.shape)
    for _ in range(12):
        inside += step * are_safe(inside + step)[:, None]
        step /= 2
    seen, info = env.reset(seed=0, options={"pose": inside[:, :3], "speed": inside[:, 3]})
    drivers = Drivers(count, rng)
    for tick in range(STEPS):
        seen, _, touched, _, _ = env.step(drivers.act(tick, seen))
        assert not touched.any()


def test_a_start_outside_the_safe_set_is_refused_unless_the_guard_is_off():
    start = {"pose": (8, -2.5, 0), "speed": 8}  # Two metres before a bend of radius 2.5 m.
    env = gymnasium.make(ID, brt=speedway())
    with pytest.raises(InputError, match="outside the safe set. It would be safe there") as error:
        env.reset(options=start)
    advised_m_s = float(str(error.value).partition("there at ")[2].split()[0])
    assert 3 < advised_m_s < 7
    env.reset(options=start | {"speed": advised_m_s})
    with pytest.raises(InputError, match="outside the safe set"):
        env.reset(options=start | {"speed": advised_m_s + 0.1})
    unguarded = gymnasium.make(ID, brt=speedway(), guard=False)
    assert unguarded.reset(options=start)[1]["speed_m_s"] == 8
    with pytest.raises(InputError, match="off the lane"):
        unguarded.reset(options={"pose": (0, -1.55, 0)})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"position": STRAIGHT}, "pose, speed, track, not 'position'"),
        ([STRAIGHT], "a dict"),
        ({"pose": (1, 2)}, "x, y and yaw"),
        ({"pose": (1, 2, math.nan)}, "x, y and yaw"),
        ({"pose": "123"}, "x, y and yaw"),
        ({"pose": [STRAIGHT] * 3}, "for all 2 cars or for each"),
        ({"pose": [STRAIGHT, (1, 2)]}, "x, y and yaw"),
        ({"pose": [STRAIGHT, (900, 0, 0)]}, r"Car 1's start at \(900, 0, 0\).* off the lane"),
        ({"pose": (0, -2.0, 1.57)}, "aimed at one"),
        ({"speed": -1}, "from 0 to 8 m/s"),
        ({"speed": 8.1}, "from 0 to 8 m/s"),
        ({"speed": True}, "from 0 to 8 m/s"),
        ({"track": 1}, "from 0 to 0"),
        ({"track": 0.0}, "its index"),
    ],
)
def test_a_reset_that_is_refused_says_why_and_changes_nothing(options, cause):
    env = gymnasium.make_vec(ID, 2, brt=speedway())
    env.reset(seed=0)
    twin = pickle.loads(pickle.dumps(env))
    with pytest.raises(InputError, match=cause):
        env.reset(seed=1, options=options)
    assert np.array_equal(env.step(np.ones((2, 2)))[0], twin.step(np.ones((2, 2)))[0])


def test_a_car_with_a_slowest_speed_may_not_start_under_it():
    env, speed = gymnasium.make(ID, brt=lab()), lab().car.limits.speed_min_m_s / 2
    with pytest.raises(InputError, match="either stands, or drives at"):
        env.reset(options={"pose": lab().track.start, "speed": speed})
    with pytest.raises(InputError, match="Almost no place"):
        env.reset(options={"speed": speed})


def test_laps_are_counted_and_timed_from_the_start_of_the_episode():
    env = gymnasium.make(ID, brt=speedway(), max_episode_steps=-1)
    seen, info = env.reset(seed=0, options={"pose": STRAIGHT})
    crossings_s, reported, ticks = [0.0], [], 0
    while len(crossings_s) < 3:
        assert info["laps"] == len(reported)
        assert info["lap_s"] == (reported[-1] if reported else math.inf)
        before_x, ticks = info["pose"][0], ticks + 1
        seen, *_, info = env.step(pursue(seen))
        if ticks > 100 and before_x < STRAIGHT[0] <= info["pose"][0]:
            crossings_s.append(ticks * 0.02)
            reported.append(info["lap_s"])
    assert info["laps"] == 2 and reported == pytest.approx(np.diff(crossings_s))
    info = env.reset()[1]
    assert (info["laps"], info["lap_s"]) == (0, math.inf)


def test_a_car_that_begins_again_has_no_laps():
    env = DictInfoToList(RecordEpisodeStatistics(gymnasium.make_vec(ID, 2, brt=speedway())))
    seen, _ = env.reset(seed=0)
    for _ in range(1000):
        seen, *_, infos = env.step(pursue(seen))
    assert [info["laps"] for info in infos] == [1, 1]
    assert all(55.7 < info["episode"]["r"] < 2 * 55.7 for info in infos)  # A lap is 40 + 5 pi.
    infos = env.step(pursue(seen))[-1]
    assert [(info["laps"], info["lap_s"]) for info in infos] == [(0, math.inf)] * 2


def test_a_batch_with_a_limit_of_minus_one_is_never_truncated():
    env = gymnasium.make_vec(ID, 2, brt=lab(), max_episode_steps=-1)
    env.reset(seed=0)
    assert not any(env.step(np.zeros((2, 2)))[3].any() for _ in range(1001))
    for limit in (-2, "10", math.nan):
        with pytest.raises(InputError, match="-1 for no limit"):
            gymnasium.make_vec(ID, 2, brt=lab(), max_episode_steps=limit)


@pytest.mark.parametrize("observation", ["state", "lidar"])
def test_with_a_list_of_seeds_each_car_drives_as_it_would_alone(observation):
    """Gymnasium's own batch holds a single environment for each car."""
    keywords = {"brt": [circuit(), speedway()], "disturbance": "random", "observation": observation}
    ours, theirs = (
        gymnasium.make_vec(ID, 5, vectorization_mode=mode, **keywords)
        for mode in ("vector_entry_point", "sync")
    )
    actions = np.random.default_rng(0).uniform(-1, 1, (60, 5, 2))
    for seeds in ([7, 3, 7, 1, 2], [None, 4, None, None, None], None):
        (seen, info), (expected, _) = ours.reset(seed=seeds), theirs.reset(seed=seeds)
        assert np.array_equal(seen, expected) and set(info["track"]) == {0, 1}
        for action in actions:
            assert np.array_equal(ours.step(action)[0], theirs.step(action)[0])


def test_one_seed_after_a_list_is_as_good_as_ever():
    env = gymnasium.make_vec(ID, 3, brt=lab())
    first = env.reset(seed=5)[0]
    env.reset(seed=np.arange(3))
    assert np.array_equal(env.reset(seed=5)[0], first)


@pytest.mark.parametrize(("seeds", "cause"), [([1], "a list of 2"), ([1, -1], "whole number")])
def test_wrong_seeds_are_refused(seeds, cause):
    with pytest.raises(InputError, match=cause):
        gymnasium.make_vec(ID, 2, brt=lab()).reset(seed=seeds)


def test_each_episode_draws_a_track_and_is_guarded_and_judged_on_that_one():
    brts, count = (circuit(), speedway()), 120
    env = gymnasium.make_vec(ID, count, brt=brts, disturbance="worst", max_episode_steps=100)
    (seen, first), drivers = env.reset(seed=0), Drivers(count, np.random.default_rng(0))
    for tick in range(200):
        seen, reward, touched, _, info = env.step(drivers.act(tick, seen))
        assert not touched.any() and abs(reward).max() < 0.5
    assert 40 < (info["track"] != first["track"]).sum() < 80
    for number, brt in enumerate(env.brt):
        here = info["track"] == number
        true_m = Walls(brt.track).clearance(brts[number].car.body, info["pose"][here])
        assert here.sum() > 40 and info["clearance_m"][here] == pytest.approx(true_m)


def test_one_of_several_tracks_can_be_chosen_and_is_the_one_drawn():
    env = gymnasium.make(ID, brt=[circuit(), speedway()], render_mode="rgb_array")
    with pytest.raises(InputError, match="which track"):
        env.reset(options={"pose": STRAIGHT})
    assert env.reset(options={"pose": STRAIGHT, "track": 1})[1]["track"] == 1
    alone = gymnasium.make(ID, brt=speedway(), render_mode="rgb_array")
    alone.reset(options={"pose": STRAIGHT})
    assert np.array_equal(env.render(), alone.render())
    with pytest.raises(InputError, match="on one track"):
        env.unwrapped.observe((*STRAIGHT, 0))


def test_gymnasiums_checker_has_no_complaint_of_several_tracks():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        check_env(gymnasium.make(ID, brt=[circuit(), speedway()]).unwrapped, skip_render_check=True)


def test_tracks_that_were_solved_for_different_cars_are_refused():
    with pytest.raises(InputError, match="different cars"):
        gymnasium.make(ID, brt=[circuit(), lab()])

import math
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
import shapely
from gymnasium.utils.env_checker import check_env
from msgspec.structs import astuple, replace

import onboard.gym  # noqa: F401
from benchmarks.episodes import run_episodes
from dualguard import InputError
from dualguard.sim.physics import Physics
from dualguard.wire.messages import Arm, Arrival, Demand
from dualguard.wire.pose import Pose, encode_pose
from onboard.api import Guard, Simulator
from onboard.hil.hostile import Hostile
from onboard.loop.assembly import build_loop
from onboard.loop.tuning import settings_for
from tests.scenes import calm_rig, circuit, lab
from tracks.brt.file import save_brt
from tracks.clearance import Walls

ID = "DualGuard/Race-v0"


def pursue(seen):
    return np.stack([0 * seen[..., 0], 4 * np.arctan2(seen[..., 8], seen[..., 7])], axis=-1)


@pytest.mark.parametrize("observation", ["state", "lidar"])
def test_gymnasiums_checker_has_no_complaint(observation):
    env = gymnasium.make(ID, brt=circuit(), observation=observation, disturbance="random")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        check_env(env.unwrapped)


@pytest.mark.parametrize("scene", [circuit, lab])
def test_hostile_episodes_touch_a_wall_only_without_the_guard(scene):
    assert run_episodes(scene(), 1000, guard=True)["contacts"] == 0
    assert run_episodes(scene(), 100, guard=False)["contacts"] > 50


def test_episodes_begin_all_round_the_lap_with_cars_all_over_the_tolerance():
    env = gymnasium.make_vec(ID, 2000, brt=circuit())
    _, info = env.reset(seed=0)
    track = circuit().track
    stations_m, offsets_m, _ = track.locate(info["pose"][:, :2])
    assert np.histogram(stations_m, 20, (0, track.length_m))[0].min() > 10
    assert offsets_m.min() < -0.4 and offsets_m.max() > 0.4 and info["clearance_m"].min() > 0.1
    assert (info["speed_m_s"] == 0).any() and info["speed_m_s"].max() > 7
    plants = Physics(True, *env.unwrapped._race.fleet.physics.T)
    assert (plants.peak_m_s2.min(), plants.peak_m_s2.max()) == pytest.approx((9, 11))
    assert (plants.braking_m_s2.min(), plants.braking_m_s2.max()) == pytest.approx(
        (5 / 1.1, 5 / 0.9)
    )


def test_the_rewards_of_a_lap_add_up_to_its_length():
    env, track = gymnasium.make(ID, brt=circuit(), max_episode_steps=1200), circuit().track
    (seen, info), earned_m, places, late = env.reset(seed=1), 0.0, [], False
    while not late:
        places.append(info["pose"][:2])
        seen, reward, touched, late, info = env.step(pursue(seen))
        earned_m += reward
        assert not touched
    stations_m = np.unwrap(track.locate(np.array(places)).station_m, period=track.length_m)
    assert len(places) == 1200 and earned_m > track.length_m
    assert earned_m == pytest.approx(stations_m[-1] - stations_m[0], abs=0.2)
    true_m = Walls(track).clearance(circuit().car.body, info["pose"][None])[0]
    assert info["clearance_m"] == pytest.approx(true_m)


def test_the_info_has_what_the_one_guard_passes_on():
    env, guard, acted = gymnasium.make(ID, brt=circuit()).unwrapped, Guard(circuit()), []
    env.reset(seed=2)
    for action in [[1.0, 0.7]] * 150:
        ahead = env._race.fleet.look_ahead()[0].copy()
        wanted = env.demand(ahead, action)
        expected, info = guard.filter(ahead, *wanted), env.step(action)[-1]
        full_rad = env.demand(ahead, [0, 1]).steer
        passed = 4 * (info["safe_action"][0] + 1), info["safe_action"][1] * full_rad
        assert passed == pytest.approx(expected, abs=1e-6)
        assert info["guarded"] == (expected != pytest.approx(wanted, abs=1e-6))
        acted.append(info["guarded"])
    assert 0 < sum(acted) < len(acted)


def test_a_car_of_the_batch_drives_as_the_whole_simulator_does():
    """`Simulator` has the scalar plant, estimator and inner loops, and the firmware."""
    brt, env = circuit(), gymnasium.make(ID, brt=circuit(), guard=False).unwrapped
    env.reset(seed=0)
    fleet, simulator = env._race.fleet, Simulator(brt.track, brt.car)
    fleet.restart(np.zeros(1, int), np.array([[*brt.track.start, 0.0]]))
    fleet.physics[0] = Physics.of(brt.car)[1:]
    for step in range(120):
        action = [0.0 if step < 90 else -1.0, 0.5 * np.cos(step / 10)]
        simulator.step(*env.demand(simulator.state, action))
        env.step(action)
    assert np.hypot(*np.subtract(simulator.state[:2], brt.track.start[:2])) > 4
    assert fleet.look_ahead()[0] == pytest.approx(simulator.state, abs=0.2)


@pytest.mark.parametrize("scene", [lab, circuit])
def test_a_guarded_car_of_the_batch_is_driven_as_the_loop_would_drive_it(scene):
    """The loop gets the batch's poses and a hostile driver's demands, and drives a car of its own.

    With separate poses the two would soon part: at the edge of the safe set, a millimetre decides
    in which tick the guard brakes.
    """
    brt, env = scene(), gymnasium.make(ID, brt=scene()).unwrapped
    env.reset(seed=0)
    fleet, poses = env._race.fleet, []
    fleet.restart(np.zeros(1, int), np.array([[*brt.track.start, 0.0]]))
    fleet.physics[0] = Physics.of(brt.car)[1:]
    fleet._noise[:], fleet._speed_gains[:] = 0, 1  # The batch misjudges its speed on purpose.
    loop, rig = build_loop(brt, settings_for(brt.car, follow=True, samples=2)), calm_rig(brt)

    def capture_and_advance(push, advance=fleet.advance):
        t = fleet.now_s + env.period_s  # The rig's first tick comes one period after its time 0.
        pose = Pose(round(1000 * t), t, *fleet.states[0, :3].tolist())
        poses.append(Arrival(t, encode_pose(pose)))
        advance(push)

    def step_both(action, *orders):
        commands = Demand(*env.demand(fleet.look_ahead()[0], action)), *orders
        loop.sense(replace(rig.collect(), poses=tuple(poses), commands=commands))
        poses.clear()
        sent, now, _ = loop.act(None)
        rig.write(sent)
        return now, env.step(action)[-1]

    fleet.advance = capture_and_advance
    for _ in range(30):
        now, _ = step_both([-1, 0], Arm())
    driver, overruled, driven_m = Hostile(brt.track, brt.car.body, 2, math.inf), 0, 0.0
    for tick in range(600):
        ahead, [wanted] = fleet.look_ahead()[0].copy(), driver(now)
        full = np.array(env.demand(ahead, [1, 1]))
        shares = np.clip([wanted.speed, wanted.steer] / full, -1, 1) * (tick < 500)
        now, info = step_both(shares * (2, 1) - (1, 0))
        passed = (info["safe_action"] + (1, 0)) / (2, 1) * full
        assert ahead == pytest.approx(astuple(now.look_ahead), abs=1e-3)
        assert passed == pytest.approx((now.speed_m_s, now.steer_rad), abs=1e-3)
        overruled += info["guarded"] and now.filtered
        driven_m += info["speed_m_s"] * env.period_s
    assert overruled > 120 and driven_m > 5 * brt.car.limits.speed_max_m_s
    # The loop's own car was never seen, and its firmware rounds each command to a microsecond.
    theirs = rig.world.outcome.final
    assert max(theirs.speed, info["speed_m_s"]) < 0.01
    assert math.dist(theirs[:2], info["pose"][:2]) < 0.003 * driven_m


def test_the_lidar_measures_to_the_walls():
    env, track = gymnasium.make(ID, brt=circuit(), observation="lidar"), circuit().track
    seen, info = env.reset(seed=3)
    x, y, yaw = info["pose"]
    bearings = yaw + np.radians(np.linspace(-135, 135, 109))
    for share, bearing in zip(seen[1:], bearings, strict=True):
        beam = shapely.LineString([(x, y), (x + 10 * np.cos(bearing), y + 10 * np.sin(bearing))])
        hits = beam.intersection(track.lane.boundary)
        range_m = 10 if hits.is_empty else hits.distance(shapely.Point(x, y))
        assert 10 * share == pytest.approx(range_m, abs=0.05)


def test_a_frame_shows_the_car_where_it_is():
    env = gymnasium.make(ID, brt=lab(), render_mode="rgb_array")
    (x, y, _), frame = env.reset(seed=0)[1]["pose"], env.render()
    rows, columns = np.nonzero(frame[..., 2] > frame[..., 0].astype(int) + 100)
    west, south, east, north = lab().track.lane.buffer(0.3).bounds
    shares = columns.mean() / frame.shape[1], rows.mean() / frame.shape[0]
    assert shares == pytest.approx(
        ((x - west) / (east - west), (north - y) / (north - south)), abs=0.05
    )


def test_a_car_that_ended_begins_again_in_the_next_step():
    env = gymnasium.make_vec(ID, 40, brt=circuit(), guard=False, max_episode_steps=30)
    env.reset(seed=0)
    ended, age, endings = np.zeros(40, bool), np.zeros(40), np.zeros(2)
    for _ in range(100):
        seen, reward, touched, late, info = env.step(np.ones((40, 2)))
        age = np.where(ended, 0, age + 1)
        assert seen in env.observation_space and (late == (age == 30)).all()
        assert (touched == (info["clearance_m"] <= 0)).all()
        assert not (reward[ended].any() or touched[ended].any())
        ended, endings = touched | late, endings + (touched.sum(), late.sum())
    assert endings.all()


@pytest.mark.parametrize(("scene", "seed"), [(lab, 5), (circuit, [5, 6, 7])])
def test_a_pickled_environment_goes_on_as_the_original_does(scene, seed):
    env = gymnasium.make_vec(ID, 3, brt=scene(), disturbance="random", max_episode_steps=20)
    env.reset(seed=seed)
    env.step(np.ones((3, 2)))
    twin = pickle.loads(pickle.dumps(env))
    for _ in range(50):
        assert np.array_equal(env.step(np.ones((3, 2)))[0], twin.step(np.ones((3, 2)))[0])


def test_a_track_and_a_car_or_a_brt_may_be_named(tmp_path):
    save_brt(tmp_path / "lab.brt", lab())
    by_names = gymnasium.make(ID, track="lab", car="paper").reset(seed=0)[0]
    assert np.array_equal(by_names, gymnasium.make(ID, brt=tmp_path / "lab.brt").reset(seed=0)[0])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"observation": "camera"}, "state, lidar"),
        ({"guard": "no"}, "True or False"),
        ({"track": "lab", "brt": "lab.brt"}, "its own track"),
        ({"track": "nowhere"}, "nowhere"),
        ({"track": ["lab", "nowhere"]}, "nowhere"),
        ({"track": []}, "empty"),
    ],
)
def test_a_wrong_option_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        gymnasium.make(ID, **options)


@pytest.mark.parametrize("action", [[np.nan, 0], [1], "up", None, [[1, 0], 1]])
def test_an_action_that_is_not_two_numbers_is_refused(action):
    env = gymnasium.make(ID, brt=lab())
    env.reset(seed=0)
    with pytest.raises(InputError, match="finite numbers"):
        env.step(action)

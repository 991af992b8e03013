import json
import runpy
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from dualguard import InputError
from dualguard.wire.messages import Demand, Mode, Quit
from dualguard.wire.run_log import RunLog
from examples import barrier_function, learn_to_race
from offboard.studies import lapping
from onboard.api import Simulator
from onboard.loop.assembly import build_controller
from onboard.loop.own_cost import load_cost
from onboard.loop.tuning import settings_for, split_cost
from onboard.testing import assert_replays
from tests.scenes import circuit, drive_laps, lab
from tracks.brt.file import save_brt
from tracks.clearance import Walls

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_pure_pursuit_laps_the_circuit(capsys):
    runpy.run_path(EXAMPLES / "pure_pursuit.py", run_name="__main__")
    words = capsys.readouterr().out.split()
    assert 12 < float(words[3]) < 17 and float(words[-2]) > 0


def test_a_cost_of_ones_own_drives_the_real_loop(cli_here, lab_brt, tmp_path):
    cost = EXAMPLES / "own_cost.py"
    flags = "--brt", lab_brt, "--laps", 1, "--samples", 128, "--log", "run.mcap", "--cost", cost
    flags += "--backend", "cpu"
    done = cli_here(
        "onboard", "start", "--sim", "--lockstep", *flags, "--set", "horizon=50", "--json"
    )
    assert "The cpu back end cannot run a cost of your own" in done.stderr
    assert (json.loads(done.stdout)["backend"], done.returncode) == ("jax", 0)
    ticks = RunLog(tmp_path / "run.mcap").ticks()
    states = [tick.telemetry.state for tick in ticks if tick.telemetry.mode is Mode.DRIVING]
    offsets_m = lab().track.locate([(state.x, state.y) for state in states]).offset_m
    assert np.median(offsets_m) == pytest.approx(0.15, abs=0.03)
    assert np.median([state.speed for state in states]) == pytest.approx(1.0, abs=0.08)
    with pytest.raises(InputError, match="--set own_cost=FILE"):
        assert_replays(tmp_path / "run.mcap")


def own_cost(tmp_path, expression):
    (tmp_path / "cost.py").write_text(f"import jax.numpy as jnp\ncost = lambda step: {expression}")
    return {"own_cost": str(tmp_path / "cost.py"), "backend": "jax", "samples": 16, "horizon": 10}


def test_a_cost_sees_the_safe_speed_the_clearance_the_time_and_the_progress(tmp_path):
    """This cost is NaN unless the first step of a plan has the figures that are expected."""
    brt, (x, y, yaw) = circuit(), circuit().track.start
    pose = np.array([x + 1, y + 0.2, yaw + 0.6])
    station_m = brt.track.locate(pose[:2]).station_m[0]
    clearance_m = Walls(brt.track).clearance(brt.car.body, pose[None])[0]
    errors = (
        f"abs(step.clearance - {clearance_m}) + abs(step.safe_speed - {brt.safe_speeds(pose)})"
        f" + abs(step.t - 7) + abs(step.station - {station_m}) / 2"
        " + (abs(step.progress - 0.02) > 0.015)"  # A step at 1 m/s, and the look-ahead's gain.
    )
    cost = own_cost(tmp_path, f"jnp.where((step.ahead_s > 0.01) | ({errors} < 0.03), 0, jnp.nan)")
    controller = build_controller(brt, settings_for(brt.car, **cost))
    assert not controller.plan(np.append(pose, 1.0), 0, now_s=7.0).undefined
    assert controller.plan(np.append(pose, 1.0), 0, now_s=8.0).undefined


def test_a_cost_that_adds_nothing_to_race_plans_as_race_does(tmp_path):
    (tmp_path / "cost.py").write_text("extends = 'race'\ncost = lambda step: 0 * step.progress")
    brt, (preset, own) = circuit(), split_cost(str(tmp_path / "cost.py"))
    extended, race = (
        build_controller(brt, settings)
        .plan(np.append(brt.track.start, 3.0) + [0, 0, 0.4, 0], 0)
        .controls
        for settings in (
            settings_for(brt.car, preset, samples=64, **own),
            settings_for(brt.car, "race", samples=64),
        )
    )
    assert np.ptp(race[:, 1]) > 0.05
    np.testing.assert_allclose(extended, race, atol=0.02)


def test_a_cost_that_returns_nan_is_reported_once(tmp_path):
    cost = own_cost(tmp_path, "jnp.sqrt(0.5 - step.speed)")
    _, seen = drive_laps(lab(), operator=lambda now: [Quit()] * bool(now and now.t > 2), **cost)
    assert sum("NaN" in event for now in seen for event in now.events) == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x = 1", "must define cost"),
        ("def cost(step): return 1 if step.speed > 1 else 0", "jax.numpy"),
        ("def cost(step): return step.sped", "sped"),
        ("def cost(step:", "SyntaxError"),
        ("def cost(step): return step.x, step.y", "must return one number"),
        ("def cost(step): pass", "must return one number"),
        ("extends = 'racing'\ndef cost(step): return 0.0", "none of progress, race, paper"),
    ],
)
def test_a_broken_cost_gets_one_message(tmp_path, text, cause):
    (tmp_path / "cost.py").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_cost(tmp_path / "cost.py")


@pytest.mark.long
def test_a_driver_in_another_process_hears_the_state_and_is_followed(spawn, lab_brt, tmp_path):
    demands, states = f"ipc://{tmp_path}/demands", f"ipc://{tmp_path}/states"
    flags = "--brt", lab_brt, "--follow", demands, "--state", states, "--laps", 1, "--json"
    car = spawn("onboard", "start", "--sim", "--lockstep", *flags)
    words = [sys.executable, EXAMPLES / "own_driver.py", demands, states]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as driver:
        try:
            result = json.loads(car.communicate(timeout=300)[0])
        finally:
            driver.kill()
    assert result["stop_reason"] == "laps"
    assert result["violations"] == 0 and result["mean_speed_m_s"] > 0


@pytest.mark.long
def test_the_barrier_function_laps_and_does_just_the_same_in_a_study(
    cli_here, tmp_path, monkeypatch
):
    example, wires = EXAMPLES / "barrier_function.py", [f"ipc://{tmp_path}/{end}" for end in "ab"]
    assert len(example.read_text().splitlines()) < 60
    save_brt(brt_path := tmp_path / "circuit.brt", circuit())
    monkeypatch.setenv("DUALGUARD_BRT", str(brt_path))
    monkeypatch.setattr(lapping, "compute_brt", lambda track, car, progress: circuit())
    flags = "--laps", 1, "--disturbance", "random", "--json"
    with subprocess.Popen([sys.executable, example, *wires]) as driver:
        try:
            wiring = "--brt", brt_path, "--follow", wires[0], "--state", wires[1]
            done = cli_here("onboard", "start", "--sim", "--lockstep", *wiring, *flags)
        finally:
            driver.kill()
    alone = json.loads(done.stdout)
    assert (alone["stop_reason"], alone["violations"]) == ("laps", 0)

    rows = "--method", "dualguard", "--samples", 15, "--driver", example, "--seeds", 1
    ours, theirs = json.loads(cli_here("offboard", "study", "race", *rows, *flags).stdout)["rows"]
    assert (ours["method"], theirs["method"]) == ("dualguard", "driver barrier_function.py")
    assert theirs["safe"] and theirs["first_lap_s"] < 1.2 * ours["first_lap_s"]
    assert theirs["filter_share"] == alone["filter_share"]


def test_the_barrier_function_needs_no_filter_to_stay_on_the_track():
    control = barrier_function.controller(brt := circuit())
    simulator = Simulator(brt.track, brt.car, disturbance="random")
    while simulator.laps < 1 and simulator.time_s < 15:
        simulator.step(*control(*simulator.state))
    assert simulator.laps == 1 and simulator.clearance_m > 0


@pytest.mark.long
def test_a_policy_learnt_behind_the_guard_laps_in_the_real_loop():
    policy, history = learn_to_race.learn(guard=True, generations=4)
    assert history[-1, 0] < 0.8 * history[0, 0] and not history[:, 1].any()
    env = gymnasium.make("DualGuard/Race-v0", brt=circuit()).unwrapped

    def driver(now):
        if not (now and now.look_ahead):
            return []
        ahead = {name: getattr(now.look_ahead, name) for name in ("x", "y", "yaw", "speed")}
        demand = Demand(*env.demand(ahead, learn_to_race.act(policy, env.observe(ahead))))
        return [demand] if now.t < 20 else [Quit()]

    result, _ = drive_laps(circuit(), operator=driver, follow=True, samples=2)
    assert (result.summary.stop_reason, result.outcome.violations) == ("laps", 0)

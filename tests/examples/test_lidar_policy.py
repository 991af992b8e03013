import json
import subprocess
import sys

import gymnasium
import numpy as np
import pytest

from dualguard.wire.run_log import RunLog
from examples import learn_to_race
from tests.scenes import circuit
from tracks.brt.file import save_brt


def lap_in_training_s(weights):
    env = gymnasium.make("DualGuard/Race-v0", brt=circuit(), observation="lidar").unwrapped
    seen, info = env.reset(seed=0, options={"pose": circuit().track.start})
    for _ in range(1500):
        seen, *_, info = env.step(learn_to_race.act_by_lidar(weights, seen))
        if info["laps"]:
            break
    return info["lap_s"]


@pytest.mark.long
def test_a_policy_learnt_from_ranges_laps_the_real_loop_with_a_slow_and_patchy_lidar(
    cli_here, tmp_path, monkeypatch
):
    """The guard alone gets any driver round, so the lap must also be the policy's own work.

    With ranges that are all zero, or mirrored, the guard acts in over 65% of the ticks.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(learn_to_race, "CARS", 128)
    learn_to_race.main_by_lidar(generations=3)
    save_brt(tmp_path / "circuit.brt", circuit())
    demands, states = f"ipc://{tmp_path}/demands", f"ipc://{tmp_path}/states"
    wiring = "--follow", demands, "--state", states, "--log", "run.mcap", "--json"
    world = "--sim", "--lockstep", "--brt", "circuit.brt", "--lidar", "rplidar", "--laps", 1
    words = [sys.executable, learn_to_race.__file__, "drive-lidar", demands, states]
    with subprocess.Popen(words) as driver:
        try:
            result = json.loads(cli_here("onboard", "start", *world, *wiring).stdout)
        finally:
            driver.kill()
    assert (result["stop_reason"], result["violations"]) == ("laps", 0)
    assert result["filter_share"] < 0.35
    *_, last = RunLog(tmp_path / "run.mcap").ticks()
    expected_s = lap_in_training_s(np.load("lidar_policy.npy"))
    assert last.telemetry.last_lap_s == pytest.approx(expected_s, rel=0.05)

"""`onboard start` as a user runs it: its own process, the rig's, and real wires between them."""

import csv
import dataclasses
import json
import shutil
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from dualguard.car.record import Car
from dualguard.errors import InputError
from dualguard.wire.messages import Mode
from dualguard.wire.run_log import RunLog
from onboard.loop.tuning import changed, settings_for
from onboard.testing import assert_replays
from tests.live_car import wait_until
from tests.scenes import lab
from tracks.brt.file import save_brt
from tracks.clearance import Walls
from tracks.track import Track

CONTRACT = {"laps", "mean_speed_m_s", "step_ms", "deadline_misses", "filter_share", "backend"}
CONTRACT |= {"stop_reason", "violations", "min_clearance_m"}


@pytest.fixture
def start(lab_brt):
    return "onboard", "start", "--sim", "--brt", lab_brt, "--samples", 256, "--json"


def read_trace(path):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}


def wait_for_line(process, words):
    assert any(words in line for line in process.stderr), f"it ended without saying {words!r}"


def rig_of(process):
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text()
    return Path("/proc", children.split()[0])


def is_gone(child):
    try:
        return (child / "stat").read_text().rpartition(") ")[2].startswith("Z")
    except OSError:
        return True


@pytest.mark.long
def test_a_labs_own_scripts_in_the_working_folder_are_not_taken_for_ours(start, tmp_path):
    for name in ("tracks", "calibration", "serial"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong one')")
    installed = Path(sys.executable).with_name("onboard")
    words = [installed, *map(str, start[1:]), "--lockstep", "--laps", "1"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.long
def test_lockstep_repeats_exactly_and_its_trace_bears_out_its_summary(start, cli, tmp_path):
    flags = "--lockstep", "--laps", 1, "--disturbance", "worst", "--fault", "occlusion@3"
    first, _ = (cli(*start, *flags, "--trace", name) for name in ("a.csv", "b.csv"))
    summary, trace = json.loads(first.stdout), read_trace(tmp_path / "a.csv")
    assert (first.returncode, summary["laps"], summary["violations"]) == (0, 1, 0)
    assert summary.keys() >= CONTRACT
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()

    assert list(trace) == ["t", "x", "y", "yaw", "speed", "steer"]
    poses = np.column_stack([trace["x"], trace["y"], trace["yaw"]])
    least_m = Walls(lab().track).clearance(lab().car.body, poses).min()
    assert least_m == pytest.approx(summary["min_clearance_m"], abs=0.003)
    assert np.abs(trace["steer"]).max() <= np.radians(25) + 1e-4
    assert trace["speed"].max() < 1.4 * 1.02 and trace["speed"][-1] < 0.05
    assert len(list(tmp_path.glob("runs/*.mcap"))) == 2


def test_a_fault_ends_the_run_with_status_1_and_its_log_replays(start, cli, tmp_path):
    faults = "--fault", "serial-noise@1", "--fault", "publisher-restart@3"
    done = cli(*start, "--lockstep", *faults, "--log", "run.mcap")
    assert (done.returncode, json.loads(done.stdout)["stop_reason"]) == (1, "stale_pose")
    assert_replays(tmp_path / "run.mcap")


@pytest.mark.long
def test_a_run_in_real_time_replays_however_the_machine_treated_it(start, cli, tmp_path):
    wires = "--telemetry", "ipc://telemetry", "--commands", "ipc://commands"
    cli(*start, *wires, "--fault", "occlusion@1", "--fault", "pose-loss@2", "--log", "run.mcap")
    counts = json.loads(cli("onboard", "replay", "run.mcap", "--json").stdout)
    assert counts["mismatches"] == 0 < counts["ticks"]


def test_ctrl_c_brakes_the_car_closes_the_files_and_leaves_no_child(start, spawn, tmp_path):
    process = spawn(*start, "--lockstep", "--laps", 0, "--log", "run.mcap", "--trace", "true.csv")
    wait_for_line(process, "Lap 1")
    rig = rig_of(process)
    process.send_signal(signal.SIGINT)
    summary = json.loads(process.communicate()[0])
    assert (process.returncode, summary["stop_reason"], summary["violations"]) == (
        0,
        "interrupted",
        0,
    )
    assert is_gone(rig)
    log = RunLog(tmp_path / "run.mcap")
    assert list(log.ticks())[-1].telemetry.mode is Mode.DISARMED
    assert not log.cut_short
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.mcap", "true.csv"]


@pytest.mark.long
def test_after_sigkill_the_firmware_stops_the_car_and_the_run_replays_and_reports(
    start, spawn, cli, tmp_path
):
    flags = "--lockstep", "--laps", 0, "--plant", "ideal"  # So speed follows the throttle at once.
    process = spawn(*start, *flags, "--log", "run.mcap", "--trace", "true.csv")
    wait_for_line(process, "Lap 1")
    rig = rig_of(process)
    process.kill()
    wait_until(lambda: is_gone(rig))
    assert read_trace(tmp_path / "true.csv")["speed"][-1] < 0.05
    assert_replays(tmp_path / "run.mcap")
    reported = cli("offboard", "report", "run.mcap")
    assert (reported.returncode, "cut short" in reported.stderr) == (0, True)


@pytest.mark.long
@pytest.mark.parametrize("rig", ["avr", "full"])
def test_a_lap_runs_through_the_compiled_firmware_and_the_vicon_sdk(rig, start, cli):
    if not (shutil.which("avr-gcc") and Path("/usr/include/simavr").is_dir()):
        pytest.skip("needs Debian's gcc-avr, avr-libc and libsimavr-dev")
    if rig == "full" and not find_spec("pyvicon_datastream"):
        pytest.skip("needs pyvicon-datastream: run .ci/install-mocap")
    done = cli(*start, "--rig", rig, "--lockstep", "--laps", 1, "--disturbance", "worst")
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert (summary["laps"], summary["violations"]) == (1, 0)
    assert summary["mean_speed_m_s"] > 1.25


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "needs --brt, --pose, --serial"),
        (["--sim", "--serial", "auto"], "drop --pose and --serial"),
        (["--sim", "--fault", "gremlins@1"], "pose-loss"),
        (["--sim", "--brt", "missing.brt"], "compute-brt"),
        (["--sim", "--log", "a", "--trace", "a"], "a file of their own"),
        (["--sim", "--log", "nowhere/run.mcap"], "does not exist"),
        (["--brt", "b", "--pose", "p", "--serial", "s", "--method", "shield"], "--no-guarantee"),
        (["--brt", "b", "--pose", "p", "--serial", "s", "--lockstep"], "for the simulator"),
    ],
)
def test_bad_usage_gets_one_message_and_leaves_nothing(words, message, cli_here, tmp_path):
    done = cli_here("onboard", "start", *words)
    assert (done.returncode, done.stderr.count("\n"), message in done.stderr) == (2, 1, True)
    assert list(tmp_path.iterdir()) == []


def test_recover_is_refused_for_a_car_that_has_not_been_seen_to_reverse(cli_here, tmp_path):
    save_brt(tmp_path / "b.brt", dataclasses.replace(lab(), car=replace(Car(), reverse=None)))
    for words in ("start", "--sim", "--brt"), ("campaign",):
        done = cli_here("onboard", *words, "b.brt", "--recover")
        assert (done.returncode, done.stderr.count("\n")) == (2, 1)
        assert "no [reverse] table. Calibrate" in done.stderr


def test_a_car_that_the_brt_does_not_cover_is_refused(start, cli_here, tmp_path):
    (tmp_path / "wide.toml").write_text("format_version = 1\n[body]\nwidth_m = 0.3\n")
    done = cli_here(*start, "--car", "wide.toml")
    assert (done.returncode, "does not cover" in done.stderr) == (2, True)


def test_a_simulation_takes_a_track_and_warns_of_a_cap_under_the_slowest_speed(cli_here, tmp_path):
    words = "start --sim --lockstep --track oval --laps 1 --samples 64 --speed-cap 0.3 --json"
    done = cli_here("onboard", *words.split())
    assert json.loads(done.stdout)["laps"] == 1 and "it may drive at 0.7 m/s" in done.stderr
    recipe = RunLog(next(tmp_path.glob("runs/*.mcap"))).description.recipe
    assert Track.from_bytes(recipe.track).name == "oval"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"samples": "many"}, "samples: expected a whole number."),
        ({"rival_braking_m_s2": "0"}, "rival_braking_m_s2: expected a number of 1 or more."),
    ],
)
def test_a_wrong_setting_is_refused_in_plain_words(change, words):
    with pytest.raises(InputError, match=words):
        changed(settings_for(Car()), change)

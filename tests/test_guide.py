"""The commands of docs/guides/first-lap.md, on a simulated car about which nothing is known.

Its steering is reversed, off centre and unequal, its marker is offset and turned, its throttle
has another dead band, and it answers 140 ms late.
"""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from calibration.car_file import load_car, save_car
from dualguard.car.record import Marker
from tests.calibration.fit.test_calibrate import assert_recovered
from tests.calibration.floor import HIDDEN
from tests.offboard.survey.pushing import RADIUS_M, lap, radius_of, survey_live

PAGE = (Path(__file__).parents[1] / "docs/guides/first-lap.md").read_text(encoding="utf-8")
GUIDE, _, REHEARSAL = PAGE.partition("## With the simulator alone")
COMMANDS = {
    " ".join(words[:2]): words
    for words in map(shlex.split, re.findall(r"^(?:on|off)board .*", GUIDE, re.MULTILINE))
}
# A marker turned much further would keep the uncalibrated car from being armed at all.
CAR = replace(HIDDEN["reversed"], marker=Marker(0.12, 0.03, 0.2))
SIMULATED = ["--sim", "--lockstep", "--sim-car", "hidden.toml"]


def without(words, *flags):
    dropped = {words.index(flag) + step for flag in flags for step in (0, 1)}
    return [word for index, word in enumerate(words) if index not in dropped]


def value(words, flag):
    return words[words.index(flag) + 1]


def on_the_simulator(name):
    return without(COMMANDS[name], "--pose", "--serial") + SIMULATED


def run(folder, words, status=0):
    command = [sys.executable, "-m", *words]
    done = subprocess.run(command, cwd=folder, input="", capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A folder in which the car has been calibrated and the track surveyed."""
    folder = tmp_path_factory.mktemp("lab")
    save_car(folder / "hidden.toml", CAR)
    run(folder, on_the_simulator("onboard calibrate"))
    run(folder, COMMANDS["offboard calibrate"])
    assert "Passed" in run(folder, on_the_simulator("onboard shakedown"))
    marker = CAR.marker.forward_m, CAR.marker.left_m, CAR.marker.yaw_offset_rad
    done = survey_live(folder, without(COMMANDS["offboard survey"], "--pose"), lap(marker=marker))
    assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.long
def test_the_guide_takes_an_unknown_car_to_three_clean_laps_and_the_bundled_file_does_not(lab):
    assert_recovered(load_car(lab / value(COMMANDS["offboard calibrate"], "-o")), CAR)
    shaken = load_car(lab / value(COMMANDS["onboard shakedown"], "-o"))
    assert shaken.shakedown.cornering_m_s2 == shaken.grip.cornering_m_s2  # Too slow to show more.
    run(lab, COMMANDS["offboard compute-brt"])
    run(lab, [*COMMANDS["offboard verify-brt"], "--trials", "200"])
    check = [*without(COMMANDS["onboard check"], "--pose", "--serial"), "--sim", "--json"]
    done = subprocess.run([sys.executable, "-m", *check], cwd=lab, capture_output=True, text=True)
    failed = {row["check"] for row in json.loads(done.stdout)["checks"] if not row["ok"]}
    assert failed <= {"back end"}  # Its step time depends on how busy this machine is.

    start = [*on_the_simulator("onboard start"), "--json", "--trace", "trace.csv"]
    result = json.loads(run(lab, start))
    assert (result["laps"], result["violations"], result["stop_reason"]) == (3, 0, "laps")
    assert result["mean_speed_m_s"] > 1.0
    # The simulator judges by the surveyed track. The marks on the floor are the true one.
    _, x, y, yaw, *_ = np.loadtxt(lab / "trace.csv", delimiter=",", skiprows=1).T
    half_width_m = float(value(COMMANDS["offboard survey"], "--width")) / 2
    for ahead_m in (-CAR.body.rear_overhang_m, 0.0, CAR.body.front_m):
        for left_m in (-CAR.body.width_m / 2, CAR.body.width_m / 2):
            point = x + 1j * y + complex(ahead_m, left_m) * np.exp(1j * yaw)
            assert abs(radius_of(np.c_[point.real, point.imag]) - RADIUS_M).max() < half_width_m

    run(lab, without(COMMANDS["offboard compute-brt"], "--car"))
    result = json.loads(run(lab, start, status=1))
    assert (result["laps"], result["violations"]) == (0, 0)
    assert result["stop_reason"] == "model_mismatch"


@pytest.mark.parametrize("name", ["onboard flash", "offboard mocap", "offboard pit"])
def test_the_commands_that_need_hardware_or_a_browser_exist_as_printed(tmp_path, name):
    run(tmp_path, [*COMMANDS[name], "--help"])


@pytest.mark.long
def test_the_route_through_the_simulator_alone_runs_as_printed(tmp_path):
    script = REHEARSAL.partition("```sh")[2].partition("```")[0]
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"Laps +1\n.*Violations +0\n", done.stdout, re.DOTALL)
    assert (tmp_path / "run.html").exists()

"""A small version of each study, as a user runs it."""

import json
import signal
import subprocess
import sys

import pytest
from PIL import Image

PLANAR = "offboard study planar --obstacles pillars.csv --nodes 41 --samples 60 --count 8 --json"
PAIR = ("--method", "obstacle", "--method", "dualguard")


def rows(result):
    assert result.returncode == 0, result.stderr
    return {row["method"]: row for row in json.loads(result.stdout)["rows"]}


@pytest.mark.long
def test_the_planar_study_goes_on_after_ctrl_c_and_dualguard_never_fails(cli, tmp_path):
    (tmp_path / "pillars.csv").write_text("x,y,radius\n0,0,1.5\n-3,2,0.6\n2,-3,0.6\n")
    words = [sys.executable, "-m", *PLANAR.split(), *PAIR]
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as first:
        next(line for line in first.stderr if line.startswith("obstacle, K = 60: 100%"))
        first.send_signal(signal.SIGINT)
        assert "Traceback" not in first.communicate()[1]
    assert first.returncode != 0
    assert not (tmp_path / "study-planar.png").exists()

    result = cli(*PLANAR.split(), *PAIR)

    assert "Earlier results reused" in result.stderr
    assert "Value function" not in result.stderr
    ours, baseline = rows(result)["dualguard"], rows(result)["obstacle"]
    assert (ours["samples"], ours["failure"], ours["rel_cost"]) == (60, 0, 1)
    assert ours["success"] >= 75
    assert ours["max_control_share"] <= 1
    assert ours["speed_m_s"] == pytest.approx(2, abs=0.01)
    assert baseline["common_safe"] == 8 * (1 - baseline["failure"] / 100)
    Image.open(tmp_path / "study-planar.png").verify()

    # A start that faces a wall from 0.1 m is doomed: it counts, and the study says why.
    (tmp_path / "doomed.csv").write_text("4.9,0,0,-4,0\n")
    doomed = cli(*PLANAR.split()[:-1], "--method", "dualguard", "--episodes", "doomed.csv")
    assert doomed.returncode == 1
    assert "outside the safe set" in doomed.stderr
    assert "| 0 (96)    | 0 (4)     | 100 (0) " in doomed.stdout


@pytest.mark.long
def test_the_quadrotor_reaches_its_goal_within_its_limits(cli):
    result = cli("offboard", "study", "quadrotor", "--method=dualguard", "--count=3", "--json")
    row = rows(result)["dualguard"]
    assert (row["samples"], row["success"], row["failure"]) == (500, 100, 0)
    assert row["max_control_share"] <= 1


@pytest.mark.long
def test_the_car_laps_without_a_violation_and_leaves_only_its_picture(cli, tmp_path):
    words = "offboard study car --method brt-lrf --method dualguard --laps 1 --samples 200 --json"
    found = rows(cli(*words.split()))
    for row in found.values():
        assert (row["safe"], row["laps"], row["violations"]) == (True, 1, 0)
        assert row["min_clearance_m"] > 0
        assert 0.7 < row["speed_m_s"] <= 1.4
    assert found["dualguard"]["rel_cost"] == 1 != found["brt-lrf"]["rel_cost"]
    assert [path.name for path in tmp_path.iterdir()] == ["study-car.png"]


@pytest.mark.long
def test_dualguard_races_between_cones_without_a_contact(cli, tmp_path):
    words = "offboard study race --track slalom --method dualguard --samples 60 --seeds 2 --json"
    row = rows(cli(*words.split()))["dualguard"]
    assert (row["safe"], row["laps"], row["violations"]) == (True, 2, 0)
    assert 73.5 / 10 < row["flying_lap_s"] < row["first_lap_s"] < 73.5 / 4  # A lap is 73.5 m.
    assert [run["seed"] for run in row["runs"]] == [0, 1] and row["flying_interval_s"] < 10
    Image.open(tmp_path / "study-race.png").verify()


@pytest.mark.parametrize(
    ("words", "named"),
    [("planar --obstacles missing.csv", "missing.csv"), ("car --picture no/car.png", "folder")],
)
def test_bad_input_is_one_message_before_any_work(cli_here, words, named):
    result = cli_here("offboard", "study", *words.split())
    assert result.returncode == 2
    [message] = result.stderr.splitlines()
    assert named in message

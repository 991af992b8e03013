"""The gym's car through real ROS, in lockstep: each command moves the car on by one tick."""

import json
import math
import select
from contextlib import ExitStack, nullcontext
from functools import partial

import numpy as np
import pytest
from typer.testing import CliRunner

import offboard.cli
import onboard.cli
from calibration.car_file import load_car
from dualguard.wire.messages import Arm, Arrival, Inputs, Mode, Quit
from dualguard.wire.sockets import Subscriber
from judge.cars import Gym
from judge.referee import on_centreline
from onboard.ros.settings import RelaySettings
from tests.onboard.ros.lab import PATIENCE_S

pytestmark = pytest.mark.long

SPEED_M_S = 3.0
START = 0.0, -4.0, 0.0
VESC_YAML = """\
speed_to_erpm_gain: 4614
steering_angle_to_servo_gain: -0.8
steering_angle_to_servo_offset: 0.5
servo_min: 0.17
servo_max: 0.83
"""


class Lockstep:
    """In place of the loop's real-time edges: a tick begins when ROS has answered the last."""

    late_s, plan_budget_s = 0.0, math.inf

    def __init__(self, stack, poses, port, scans=None):
        self._poses, self._port, self._scans = poses, port, scans
        self._demands = stack.enter_context(Subscriber(poses.endpoint[: -len("pose")] + "follow"))
        self._now_s, self._written = 0.0, b""
        self._has_poses = self._has_demands = self._has_scans = self._answered = False

    def write(self, data):
        self._written, self._answered = data, False
        self._port.write(data)

    def collect(self):
        if not self._written or self._answered:
            return Inputs(self._now_s)
        # Until every node has found the others, a message may be lost.
        while not (frames := self._poses.receive(PATIENCE_S if self._has_poses else 1)):
            assert not self._has_poses
            self._port.write(self._written)
        self._has_poses = self._answered = True
        self._has_demands |= bool(self._demands.receive(PATIENCE_S if self._has_demands else 0))
        scans = self._scans.receive(PATIENCE_S if self._has_scans else 0.1) if self._scans else []
        self._has_scans |= bool(scans)
        select.select([self._port.fileno()], [], [], PATIENCE_S)
        self._now_s += 0.02
        arrivals = tuple(Arrival(self._now_s, frame) for frame in frames)
        return Inputs(self._now_s, arrivals, self._port.read(), scans=tuple(scans))


def run(app, *words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def through_ros(lab, *words, for_s=math.inf):
    """Runs `onboard ros ...`, with an operator who arms once and quits after `for_s`."""
    armed_s = []

    def operator(now):
        if now and not armed_s:
            assert now.t < 60, now.refusal
            armed_s.extend([now.t] * (now.mode is Mode.DRIVING))
            return [Arm()]
        return [Quit()] if now and (now.mode is Mode.DISARMED or now.t > armed_s[0] + for_s) else []

    with pytest.MonkeyPatch.context() as patch, ExitStack() as stack:
        patient = partial(RelaySettings, timeout_s=PATIENCE_S)
        patch.setattr("onboard.ros.settings.RelaySettings", patient)
        patch.setattr("onboard.loop.edges.RealTimeEdges", partial(Lockstep, stack))
        patch.setattr("onboard.loop.operator.keyboard", lambda *_: nullcontext(operator))
        return run(onboard.cli.app, "ros", *words, "--ros-python", lab.python)


@pytest.fixture(scope="module")
def calibrated(open_lab, ring):
    """The folder in which the guide has been followed as far as the BRT."""
    gym = Gym
    with open_lab() as lab, pytest.MonkeyPatch.context() as patch:
        patch.chdir(lab.folder)
        (lab.folder / "vesc.yaml").write_text(VESC_YAML)
        sizes = f"--length {gym.length} --width {gym.width} --rear-overhang {gym.overhang}"
        wheelbase = f"--wheelbase {gym.wheelbase}"
        convert = f"car vesc.yaml -o base.toml --speed {SPEED_M_S} {wheelbase} {sizes}"
        record = "calibrate --car base.toml --area=-6,-6,6,6 -o drive.csv --yes"
        fit = f"calibrate drive.csv --car base.toml -o fitted.toml {wheelbase}"
        shake = "shakedown --car fitted.toml --area=-6,-6,6,6 -o car.toml --yes"
        run(offboard.cli.app, *convert.split())
        car = lab.start_car("/pf/pose/odom", "lockstep", (0, 0, 0))
        through_ros(lab, *record.split())
        run(offboard.cli.app, *fit.split())
        lab.tell(car, place=(0, 0, 0))
        through_ros(lab, *shake.split())
        run(offboard.cli.app, "compute-brt", ring, "--car", "car.toml", "-o", "ring.brt")
    return lab.folder


@pytest.fixture
def drive(lab, calibrated, ring):
    """Gives the run's result, and the referee's least clearance and laps."""

    def start(*flags, for_s=math.inf, topic="/ego_racecar/odom"):
        folder, gym = lab.folder, Gym
        files = ["--brt", calibrated / "ring.brt", "--log", folder / "run.mcap", "--backend", "cpu"]
        sockets = ["--telemetry", f"ipc://{folder}/t", "--commands", f"ipc://{folder}/c"]
        sockets += ["--state", f"ipc://{folder}/s"]
        lab.start_car(topic, "lockstep", START)
        printed = through_ros(lab, "start", *files, *sockets, "--json", *flags, for_s=for_s)
        body = gym.length, gym.width, gym.overhang
        return json.loads(printed), *on_centreline(ring, lab.trace(), body)

    return start


def test_the_gyms_car_is_calibrated_and_laps_through_the_bridge(calibrated, drive, lab):
    assert load_car(calibrated / "car.toml").marker.forward_m == pytest.approx(0.27, abs=0.03)
    assert load_car(calibrated / "car.toml").shakedown.speed_m_s > 0.9 * SPEED_M_S
    assert load_car(calibrated / "car.toml").reverse.speed_m_s == pytest.approx(0.35, abs=0.03)
    result, clearance_m, laps = drive("--laps", 2)
    assert result["stop_reason"] == "laps"
    assert clearance_m > 0 and laps > 1.95
    assert lab.trace()["speed"].max() > 0.85 * SPEED_M_S and lab.trace()["speed"][-1] < 0.05


def test_the_car_laps_on_poses_from_tf_alone(drive, lab):
    lab.start("slam")
    result, clearance_m, laps = drive("--laps", 2, "--pose-topic", "/tf:laser", topic="/truth")
    assert result["stop_reason"] == "laps" and clearance_m > 0 and laps > 1.95


def test_a_node_that_steers_at_the_wall_is_kept_on_the_track(drive, lab):
    """Unguarded, it would circle with a radius of over 2 m in a lane 2 m wide."""
    lab.start("driver", "/ego_racecar/odom", SPEED_M_S, 0.15)
    result, clearance_m, laps = drive("--follow-topic", "/my_drive", for_s=30)
    assert result["stop_reason"] == "interrupted"
    assert 0 < clearance_m < 0.5 and laps > 0.5


def test_a_bin_on_the_racing_line_is_seen_on_the_scan_topic_and_passed(drive, lab):
    place, radius_m = 5.6 + 0j, 0.25
    lab.start("lidar", "/ego_racecar/odom", place.real, place.imag, radius_m)
    result, clearance_m, laps = drive("--laps", 1, "--scan-topic", "/scan", for_s=60)
    assert result["stop_reason"] == "laps" and clearance_m > 0 and laps > 0.95
    trace, gym = lab.trace(), Gym
    seen = (place - trace["x"] - 1j * trace["y"]) * np.exp(-1j * trace["yaw"])
    along_m = np.maximum(abs(seen.real + gym.overhang - gym.length / 2) - gym.length / 2, 0)
    gaps_m = np.hypot(along_m, np.maximum(abs(seen.imag) - gym.width / 2, 0)) - radius_m
    assert 0 < gaps_m.min() < 0.5

"""`onboard ros start` in real time, with a car that keeps its last command for ever.

A busy machine may stop the car first, so each test arms it until it drives, and times nothing.
"""

import json
import os
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from calibration.car_file import car_from
from dualguard.children import python_command
from dualguard.wire.messages import Mode
from dualguard.wire.sockets import Security
from judge.cars import Gym
from offboard.live.remote_car import RemoteCar
from onboard.ros.mux import BLOCKED
from tests.onboard.ros.lab import until
from tracks.brt.file import save_brt
from tracks.brt.solve import compute_brt
from tracks.load import load_track

pytestmark = pytest.mark.long

START = 0.0, -4.0, 0.0
BUSY = {"loop_stall", "stale_pose", "link", "operator_lost", "driver_lost"}


@pytest.fixture(scope="module")
def brt(ring, tmp_path_factory):
    gym = Gym
    keys = {
        "wheelbase_m": gym.wheelbase,
        "body": {"length_m": gym.length, "width_m": gym.width, "rear_overhang_m": gym.overhang},
        "response": {"speed_lag_s": 0.2, "braking_m_s2": 5.0},
        "marker": {"forward_m": 0.27, "period_s": 0.02},
        "link": {"kind": "ros"},
    }
    path = tmp_path_factory.mktemp("brt") / "ring.brt"
    save_brt(path, compute_brt(load_track(str(ring)), car_from(keys, path)))
    return path


class Run:
    def __init__(self, lab, brt, kind, *flags, mux=None):
        self.lab = lab
        self.car = lab.start_car("/truth", "real", START, "/ackermann_drive" if mux else "/drive")
        if mux:
            lab.start("mux", mux)
        self.localiser, self.desk = lab.start("localiser", kind), lab.start("desk")
        sockets = f"ipc://{lab.folder}/t", f"ipc://{lab.folder}/c"
        words = ["ros", "start", "--brt", brt, "--ros-python", lab.python, "--backend", "cpu"]
        words += ["--samples", 200, "--telemetry", sockets[0], "--commands", sockets[1], *flags]
        words += ["--state", f"ipc://{lab.folder}/s"]
        self.loop = subprocess.Popen(
            python_command("onboard.__main__", *words),
            cwd=lab.folder,
            stdin=subprocess.DEVNULL,
            env=os.environ | {"TMPDIR": str(lab.folder)},  # A killed relay leaves its sockets.
        )
        self._remote = RemoteCar(*sockets, Security())

    def __enter__(self):
        self._remote.__enter__()
        return self

    def __exit__(self, *exception):
        self._remote.__exit__()
        self.loop.kill()
        self.loop.wait()

    @property
    def now(self):
        return until(lambda: self._remote.latest, "the loop ran").telemetry

    def launch(self):
        """Puts the car at the start, and presses the deadman, until the car is under way."""

        def attempt():
            self.lab.tell(self.desk, rb=0)
            self.stop_reason()
            self.lab.tell(self.car, place=START)
            time.sleep(0.3)
            # The stock mux blocks us until the deadman is pressed.
            until(lambda: self.now.refusal in ("", BLOCKED), "the car could be armed")
            self.lab.tell(self.desk, rb=1)
            with suppress(AssertionError):
                return until(lambda: self._last()["speed"] > 0.7 < self._last()["asked"], "", 2)

        until(attempt, "the car drove")

    def wait_for_rest(self):
        until(lambda: self._last()["speed"] < 1e-3 and self._last()["asked"] == 0, "it rested")

    def stop_reason(self):
        until(lambda: self.now.mode is Mode.DISARMED, "the loop disarmed")
        self.wait_for_rest()
        return self.now.stop_reason

    def bridge(self):
        """The process ids of the bridge's parts, by name."""
        relay = next(pid for pid in _children(self.loop.pid) if "ros.relay" in _words(pid))
        nodes = {"spare" if "_spare" in _words(pid) else "main": pid for pid in _children(relay)}
        return {"relay": relay, **nodes}

    def _last(self):
        return until(lambda: list(self.lab.trace(last=1)), "the car's node ran")[0]


def _children(pid):
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def _words(pid):
    """Empty once the process has ended."""
    with suppress(OSError):
        return Path(f"/proc/{pid}/cmdline").read_text()
    return ""


@pytest.mark.parametrize("victim", ["relay", "main", "spare", "loop"])
def test_killing_any_part_of_the_bridge_or_the_loop_ends_at_rest(lab, brt, victim):
    with Run(lab, brt, "plain") as run:
        run.launch()
        parts = run.bridge()
        os.kill((parts | {"loop": run.loop.pid})[victim], signal.SIGKILL)
        run.wait_for_rest()
        if victim != "loop":
            until(lambda: "has ended: start the command again" in run.now.refusal, "it was told")
    until(lambda: not any(map(_words, parts.values())), "no part of the bridge was left")


@pytest.mark.parametrize("mux", ["stock", "shipped"])
def test_check_finds_a_mux_that_would_straighten_the_wheels(lab, brt, cli, mux):
    lab.start_car("/pf/pose/odom", "real", START, "/ackermann_drive")
    lab.start("desk"), lab.start("mux", mux)

    def verdict():
        done = cli("onboard", "ros", "check", "--brt", brt, "--ros-python", lab.python, "--json")
        found = {row["check"]: row for row in json.loads(done.stdout)["checks"]}["firmware"]
        return found["found"] != "not ready" and found

    found = until(verdict, "the bridge was ready")
    assert ("deploy/f1tenth" in (found["remedy"] or "")) is (mux == "stock")


@pytest.mark.parametrize(
    ("kind", "words"), [("wheels", "which is wheel odometry"), ("plain", "but no poses come")]
)
def test_wheel_odometry_and_a_silent_topic_are_named(lab, brt, kind, words):
    with Run(lab, brt, kind) as run:
        if kind == "plain":  # The localiser lives on, with nothing to pass on.
            until(lambda: not run.now.refusal, "the car could be armed")
            run.car.send_signal(signal.SIGSTOP)
        assert until(lambda: words in run.now.refusal, "the cause was named")


@pytest.mark.parametrize("mux", ["stock", "shipped"])
def test_the_deadman_arms_and_stops_and_rviz_gets_the_scene(lab, brt, mux):
    with Run(lab, brt, "covariance", mux=mux) as run:

        def stops_for_the_operator():
            run.launch()
            lab.tell(run.desk, rb=0)
            assert run.stop_reason() in {"operator", *BUSY}
            return run.stop_reason() == "operator"

        until(stops_for_the_operator, "letting go stopped the car")

        def drawn():
            markers = [json.loads(line) for line in lab.lines("desk")]
            newest = {name: rest for name, *rest in markers if rest[1] or rest[2]}
            return newest.keys() == {"track", "plan", "car", "state"} and newest

        scene = until(drawn, "all was drawn")
        assert {frame for frame, _, _ in scene.values()} == {"map"}
        half_axes_m = np.abs(scene["track"][1]).max(axis=0).round(1).tolist()
        assert half_axes_m in ([7, 5], [5, 3]) and "m/s" in scene["state"][2]
        run.loop.send_signal(signal.SIGINT)
        assert run.loop.wait() in (0, 1)


def test_killing_the_driver_node_or_the_pose_node_ends_at_rest(lab, brt):
    with Run(lab, brt, "plain", "--follow-topic", "/my_drive") as run:
        for victim, refusal in (("driver", "driver"), ("localiser", "No fresh poses")):
            driver = lab.start("driver", "/truth", 1.2, 0.0)
            run.launch()
            {"driver": driver, "localiser": run.localiser}[victim].kill()
            assert run.stop_reason() in BUSY
            until(lambda: refusal in run.now.refusal, "it was told")  # noqa: B023

import json
import math
import select
from contextlib import closing

import pytest
from msgspec.structs import replace

from dualguard.car.actuation import Drive, VescSettings
from dualguard.car.record import Gyro, WheelSpeed
from dualguard.wire.messages import Quit
from firmware_bridge.emulator import open_emulator
from onboard.hil import playback
from onboard.hil.faults import OF_ODOMETRY, Fault, Injection
from onboard.hil.replay import replay
from onboard.hil.wiring import PATIENCE_S, Cable
from onboard.loop.operator import SelfArming, together
from onboard.testing import assert_replays
from tests.scenes import calm_rig, lab, record


def quit_at(seconds):
    return lambda now: [Quit()] if now and now.t > seconds else []


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "run.mcap"
    record(path, lab(), operator=together(SelfArming(), quit_at(4)))
    return path


@pytest.mark.long
@pytest.mark.parametrize("fault", list(Fault))
def test_a_run_with_a_fault_replays_to_the_byte(fault, tmp_path, lab_brt):
    operator = together(SelfArming(quits=False), quit_at(3.0))
    faults, car, rig = (Injection(fault, 1.0),), lab().car, None
    if fault in OF_ODOMETRY:
        sensors = {"gyro": Gyro((0, 0, math.radians(1))), "wheel_speed": WheelSpeed(1 / 4614)}
        car = replace(car, link=VescSettings(), **sensors)
        rig = calm_rig(lab(), car, faults=faults)
    record(tmp_path / "run.mcap", lab(), faults, operator, rig, car=car, samples=32)
    assert_replays(tmp_path / "run.mcap", brt=lab_brt)


def test_the_command_passes_a_run_and_fails_it_with_one_cost_weight_changed(run, cli_here):
    same = cli_here("onboard", "replay", run, "--json")
    counts = json.loads(same.stdout)
    assert (same.returncode, counts["mismatches"]) == (0, 0)
    assert counts["ticks"] > counts["driving_ticks"] > 150
    changed = cli_here("onboard", "replay", run, "--set", "centre_weight=1.1")
    assert changed.returncode == 1
    assert "First at tick 13, 0.26 s:\n  The steering is" in changed.stdout


def test_the_other_back_end_agrees_within_the_documented_tolerance(run):
    assert_replays(run, backend="jax", tolerance=0.02)


def test_another_method_is_asked_about_the_whole_run_without_being_led_astray(run):
    ours, theirs = (
        replay(run, {}),
        replay(run, {"method": "obstacle", "centre_weight": 0}),
    )
    assert theirs.largest_steering_difference_rad > 0.05
    assert theirs.driving_ticks == ours.driving_ticks


def test_a_run_in_which_the_car_never_drove_fails(tmp_path):
    record(tmp_path / "parked.mcap", lab(), operator=quit_at(1))
    with pytest.raises(AssertionError, match="never drove"):
        assert_replays(tmp_path / "parked.mcap")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "sample=3"], "no setting 'sample'"),
        (["--set", "samples=many"], "samples: expected a whole number"),
        (["--set", "samples"], "NAME=VALUE"),
    ],
)
def test_a_wrong_setting_is_named(words, message, run, cli_here):
    done = cli_here("onboard", "replay", run, *words)
    assert (done.returncode, message in done.stderr) == (2, True)


def test_a_real_board_is_not_touched_without_consent(run, cli_here):
    done = cli_here("onboard", "replay", run, "--serial", "no-such-port", stdin="no\n")
    assert (done.returncode, "wheels" in done.stderr, "no port" in done.stderr) == (1, True, False)


def test_a_board_that_answers_for_itself_is_armed_and_driven_at_the_recorded_pace(
    run, tmp_path, monkeypatch
):
    """The board is the emulator behind a pseudo-terminal, and the clock is simulated."""
    board, now_s, drives = open_emulator(lab().car), [0.0], []
    real_write = playback._RealBoard.write

    def write(self, data):
        real_write(self, data)
        heard = cable.read(len(data))
        reply = board.exchange(now_s[0], heard if now_s[0] > 1.5 else b"")  # It boots slowly.
        drives.append(board.actuation.drive)
        cable.write(reply)
        select.select([self._port.fileno()], [], [], PATIENCE_S if reply else 0)

    class Clock:
        monotonic = staticmethod(lambda: now_s[0])
        sleep = staticmethod(lambda span_s: now_s.__setitem__(0, now_s[0] + span_s))

    monkeypatch.setattr(playback, "time", Clock)
    monkeypatch.setattr(playback._RealBoard, "write", write)
    with closing(Cable(tmp_path / "board")) as cable:
        comparison = replay(run, {}, serial_port=str(cable.path))
    assert comparison.failure == ""
    assert drives.count(Drive.FORWARD) == pytest.approx(comparison.driving_ticks, abs=2)
    assert now_s[0] == pytest.approx(playback.LEAD_IN_S + comparison.ticks * 0.02)

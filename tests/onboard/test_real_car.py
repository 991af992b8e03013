"""The commands for a real car, with an emulated board at the far end of their wires."""

import json
import os
import signal
import sys
import termios
import threading
import time
from contextlib import closing, suppress

import pytest

from dualguard.car.actuation import Drive
from dualguard.errors import InputError
from dualguard.wire.keys import create_keys
from dualguard.wire.messages import Arm, Mode, Quit, SpeedCap, Stop
from dualguard.wire.sockets import Publisher, Security
from firmware_bridge.emulator import open_emulator
from offboard.live import remote_car
from offboard.live.remote_car import RemoteCar
from onboard.hil.wiring import Cable
from onboard.loop import operator
from tests.live_car import PATIENCE_S, wait_until
from tests.scenes import lab


class Garage:
    """A car on a stand: its poses never move, and its board's clock starts at `on_driving`."""

    def __init__(self, folder, security):
        self.cable, self.board = Cable(folder / "car"), open_emulator(lab().car)
        self.poses = Publisher("tcp://127.0.0.1:*", security)
        self.flags = "--pose", self.poses.endpoint, "--serial", self.cable.path
        self.clock_s = self.drove_until_s = 0.0
        self.closing = self.struck = False
        self.on_driving = lambda: None
        self.thread = threading.Thread(target=self._serve)
        self.thread.start()

    def close(self):
        self.closing = True
        self.thread.join()
        self.poses.close()
        self.cable.close()

    def _serve(self):
        x, y, yaw = lab().track.start
        for seq in range(10**9):
            pose = {"seq": seq, "t": time.time(), "x": x, "y": y, "yaw": yaw, "lab": "ignored"}
            self.poses.send(json.dumps(pose).encode())
            heard = self.cable.read()
            self.clock_s += 0.005 * self.struck
            self.cable.write(self.board.exchange(self.clock_s, heard))
            if self.board.actuation.drive is Drive.FORWARD:
                self.drove_until_s = self.clock_s + 0.005
                if not self.struck:
                    self.on_driving()
                    self.struck = True
            time.sleep(0.005)
            if self.closing:
                return


@pytest.fixture
def keys(tmp_path):
    create_keys(tmp_path / "lab.keys")
    return Security(tmp_path / "lab.keys")


@pytest.fixture
def garage(tmp_path, keys):
    with closing(Garage(tmp_path, keys)) as opened:
        yield opened


@pytest.fixture
def started(garage, keys, spawn, lab_brt, tmp_path):
    wires = f"ipc://{tmp_path}/t", f"ipc://{tmp_path}/c"
    flags = "--telemetry", wires[0], "--commands", wires[1], "--keys", keys.keys
    process = spawn("onboard", "start", "--brt", lab_brt, *garage.flags, *flags)
    with RemoteCar(*wires, keys) as car:
        assert car.wait_for(lambda now: not now.refusal, PATIENCE_S)
        yield process, car, wires


def test_it_starts_disarmed_and_a_peer_without_the_key_cannot_arm_it(
    started, monkeypatch, tmp_path
):
    _, car, wires = started
    create_keys(tmp_path / "other.keys")
    monkeypatch.setattr(remote_car, "TIMEOUT_S", 0.5)
    for security in (Security(), Security(tmp_path / "other.keys")):
        with RemoteCar(*wires, security) as stranger:
            with pytest.raises(InputError, match="No car answers"):
                stranger.send(Arm())
            assert stranger.latest is None
    assert car.wait_for(lambda now: True, PATIENCE_S).mode is Mode.DISARMED
    assert list(car.events) == []


def test_check_names_what_is_missing_and_its_remedy(cli, lab_brt):
    done = cli(
        "onboard", "check", "--brt", lab_brt, "--pose", "ipc://none", "--serial", "none", "--json"
    )
    found = {check["check"]: check for check in json.loads(done.stdout)["checks"]}
    assert (done.returncode, found["BRT"]["ok"]) == (1, True)
    assert "offboard mocap" in found["pose rate"]["remedy"]
    assert "Plug the cable in" in found["firmware"]["remedy"]


def test_check_passes_a_simulated_car(cli, lab_brt):
    done = cli("onboard", "check", "--sim", "--brt", lab_brt, "--json")
    found = {check["check"]: check["ok"] for check in json.loads(done.stdout)["checks"]}
    del found["back end"], found["scheduling"]  # Matters of the machine.
    assert found == dict.fromkeys(["BRT", "pose rate", "pose age", "firmware", "car's place"], True)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_the_throttle_is_cut_within_100_ms_of_the_hosts_death(number, started, garage):
    process, car, _ = started
    garage.on_driving = lambda: process.send_signal(number)

    def arm_until_struck():
        with suppress(InputError):  # The signal can come before the reply.
            if car.latest.telemetry.mode is Mode.DISARMED and not garage.struck:
                car.send(Arm())
        return garage.struck

    wait_until(arm_until_struck)
    wait_until(lambda: garage.clock_s > 0.3)
    assert 0.02 < garage.drove_until_s <= 0.1
    assert garage.board.actuation.drive is not Drive.FORWARD


def test_keys_arm_stop_and_quit_and_the_terminal_is_put_back(monkeypatch):
    ours, theirs = os.openpty()
    with os.fdopen(theirs) as terminal, os.fdopen(ours, "wb", 0) as typist:
        monkeypatch.setattr(sys, "stdin", terminal)
        monkeypatch.setattr(operator, "has_keyboard", lambda: True)
        before = termios.tcgetattr(theirs)
        with operator.keyboard(1.4) as ask:
            assert ask(None) == []
            for typed, command in (
                (b"A", Arm()),
                (b" ", Stop()),
                (b"\x1b[A", Stop()),
                (b"-", SpeedCap(1.4 - 1.4 / 10)),
                (b"+", SpeedCap(None)),
                (b"q", Quit()),
            ):
                typist.write(typed)
                assert wait_until(lambda: ask(None)) == [command]
        assert termios.tcgetattr(theirs) == before

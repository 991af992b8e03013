"""A link wired to an emulator on simulated time, and the skips for missing tools."""

import shutil
import subprocess

import pytest

from dualguard.car.actuation import Actuation, Drive
from firmware_bridge.link import LINK_VERSION, open_link

OFF = Actuation()
GO = Actuation(Drive.FORWARD, 0.5, 0.4)
STOP = Actuation(Drive.BRAKE, -0.5)
BACK = Actuation(Drive.REVERSE, -0.25, 0.3)


def _has_simavr():
    probe = ["gcc", "-E", "-include", "simavr/sim_avr.h", "-x", "c", "/dev/null"]
    return shutil.which("gcc") and subprocess.run(probe, capture_output=True).returncode == 0


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"not installed: {', '.join(missing)}")


needs_simavr = pytest.mark.skipif(
    not (shutil.which("avr-gcc") and _has_simavr()),
    reason="needs the packages gcc-avr, avr-libc, gcc, libsimavr-dev and libelf-dev",
)


class Bench:
    """`to_car` and `to_host` are the cable: replace them to lose or damage bytes."""

    def __init__(self, car, emulator, version=LINK_VERSION):
        self.link = open_link(car, version)
        self.emulator = emulator
        self.to_car = self.to_host = lambda data: data
        self.now_ms = 0
        self.status = None
        self.replies = b""
        self.drives = []  # What the motor got in each millisecond.

    @property
    def actuation(self):
        return self.emulator.actuation

    def wait(self, duration_ms, data=b""):
        """The car runs on without the host, after `data` has been put on the wire."""
        for _ in range(duration_ms):
            self.replies += self.emulator.exchange(self.now_ms / 1000, data)
            self.drives.append(self.actuation.drive)
            self.now_ms, data = self.now_ms + 1, b""

    def run(self, actuation, ticks=5):
        for _ in range(ticks):
            replies, self.replies = self.replies, b""
            self.status = self.link.receive(self.now_ms / 1000, self.to_host(replies))
            self.wait(20, self.to_car(self.link.send(self.now_ms / 1000, actuation)))

    def launch(self):
        self.run(OFF)
        self.run(GO, 10)
        assert self.actuation.drive is Drive.FORWARD
        self.drives.clear()
        return self

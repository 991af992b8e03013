"""A user's driver for one run of a study: a program that answers `onboard start --follow`."""

import math
import os
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import msgspec

from dualguard.errors import InputError
from dualguard.wire.messages import Snapshot
from dualguard.wire.sockets import Subscriber
from dualguard.wire.summary import NEVER_ARMED

# A driver may leave when the car begins to stop. The simulator then needs well under a second.
LEAVING_S = 10.0
EXITING_S = 2.0  # After the run, for a driver to write files of its own.

_snapshots = msgspec.msgpack.Decoder(Snapshot)


class DriverProcess:
    """Runs `python FILE DEMANDS STATES`, with the BRT's path and the seed in its environment."""

    def __init__(self, path: str, folder: Path, brt_path: Path, seed: int, limit_s: float) -> None:
        self._path, self._said, self._limit_s = path, folder / "driver.txt", limit_s
        self.flags = {name: f"ipc://{folder / name}" for name in ("follow", "state", "telemetry")}
        self.timed_out, self._left_s = False, math.inf
        with ExitStack() as stack, self._said.open("wb") as said:
            self._telemetry = stack.enter_context(Subscriber(self.flags["telemetry"]))
            self._process = subprocess.Popen(
                [sys.executable, path, self.flags["follow"], self.flags["state"]],
                env=os.environ | {"DUALGUARD_BRT": str(brt_path), "DUALGUARD_SEED": str(seed)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=said,
            )
            stack.pop_all()

    def __enter__(self) -> "DriverProcess":
        return self

    def __exit__(self, *exception: object) -> None:
        self._telemetry.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(0 if any(exception) else EXITING_S)
        self._process.kill()
        self._process.wait()

    def is_overdue(self) -> bool:
        """Ask while the run lasts. Nothing else ends that of a driver that stands, or circles."""
        for frame in self._telemetry.receive()[-1:]:
            self.timed_out |= _snapshots.decode(frame).telemetry.t > self._limit_s
        if (status := self._process.poll()) is not None:
            self._left_s = min(self._left_s, time.monotonic())
            if status or time.monotonic() > self._left_s + LEAVING_S:
                raise self.failure()
        return self.timed_out

    def check(self, stop_reason: str) -> None:
        """A driver that is broken is bad input, and not a result to keep."""
        if stop_reason == "driver_lost":  # Its sockets may close before it exits.
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(EXITING_S)
        if self._process.poll() or stop_reason == "driver_lost":
            raise self.failure()
        if stop_reason == NEVER_ARMED:
            raise InputError(
                f"The car never started under the driver {self._path}. To see why, run it with "
                "onboard start --sim --follow, as examples/own_driver.py says."
            )

    def failure(self) -> InputError:
        status = self._process.poll()
        what = "stopped answering" if status is None else f"ended with status {status}"
        return InputError(
            f"The driver {self._path} {what} ({last_line(self._said.read_bytes())}). It must "
            "answer each state with a demand until the car stops, as examples/own_driver.py does."
        )


def last_line(said: bytes) -> str:
    return "".join(said.decode(errors="replace").strip().splitlines()[-1:]) or "no message"

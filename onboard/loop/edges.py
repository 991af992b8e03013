"""The loop's edges: the clock, the pose socket and the serial port."""

import math
import select
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Protocol

from dualguard.car.margin import TICK_S
from dualguard.real_time import LOOP_PRIORITY, real_time
from dualguard.wire.messages import Arrival, Inputs
from dualguard.wire.scan import LARGEST_SCAN_BYTES, TOO_LARGE
from dualguard.wire.sockets import Security, Subscriber
from firmware_bridge.port import SerialPort

PLAN_BUDGET_S = 0.014  # From the deadline. What is left of the tick is for sending a command.
EARLY_S = 0.005  # A pose that arrives this near the deadline starts the tick at once.
POSE_LEAD_S = EARLY_S / 2  # Deadlines settle this long after a pose arrives,
SLEW_S = 1e-4  # by moving at most this much in a tick.
MOST_POSES = 128  # For one tick. A flood must not cost the loop its deadline.
MOST_SCANS = 2  # A 40 Hz lidar gives at most two in a tick that is late.


class EndOfInput(Exception):
    """From `collect`: there are no more ticks, as at the end of a recording."""


class Edges(Protocol):
    @property
    def late_s(self) -> float:
        """How long after its deadline the last `collect` returned. It may be a little early."""

    @property
    def plan_budget_s(self) -> float:
        """How long this tick may wait for its plan: 0 for not at all, inf for as long as needed."""

    def collect(self) -> Inputs:
        """Wait for the next tick, and return what has arrived since the last."""

    def write(self, data: bytes) -> None:
        """Send serial bytes, without waiting."""


def newest_scans(frames: Sequence[bytes]) -> tuple[bytes, ...]:
    return tuple(
        TOO_LARGE if len(frame) > LARGEST_SCAN_BYTES else frame for frame in frames[-MOST_SCANS:]
    )


def punctual(edges: Edges) -> AbstractContextManager[object]:
    """Real-time priority, if it is allowed and a real clock limits the ticks."""
    return real_time(LOOP_PRIORITY) if 0 < edges.plan_budget_s < math.inf else nullcontext()


class RealTimeEdges:
    """Deadlines are absolute, so a late tick does not delay the next. Missed ones are skipped."""

    def __init__(
        self, poses: Subscriber, port: SerialPort | None, scans: Subscriber | None = None
    ) -> None:
        self._poses, self._port, self._scans = poses, port, scans
        self._began = math.nan
        self._deadline_s = 0.0
        self.late_s = 0.0

    @property
    def plan_budget_s(self) -> float:
        return max(0.0, PLAN_BUDGET_S - self.late_s)

    def collect(self) -> Inputs:
        if math.isnan(self._began):
            while len(self._poses.receive()) > 1:  # These waited for an unknown time.
                pass
            self._began = time.monotonic()
        arrivals: list[Arrival] = []
        while True:
            frames = self._poses.receive()
            now_s = time.monotonic() - self._began
            arrivals += [Arrival(now_s, frame) for frame in frames]
            if now_s >= self._deadline_s - (EARLY_S if frames else 0.0):
                break
            if not frames:  # ZeroMQ's own poll counts in whole milliseconds.
                select.select([self._poses.socket.fileno()], [], [], self._deadline_s - now_s)
        self.late_s = now_s - self._deadline_s
        self._deadline_s += TICK_S * (1 + max(0.0, self.late_s) // TICK_S) + self._slew_s(arrivals)
        serial = self._port.read() if self._port else None
        scans = newest_scans(self._scans.receive()) if self._scans else ()
        return Inputs(now_s, tuple(arrivals[-MOST_POSES:]), serial, scans=scans)

    def write(self, data: bytes) -> None:
        if self._port:
            self._port.write(data)

    def _slew_s(self, arrivals: list[Arrival]) -> float:
        """At 50 or 100 poses a second, an unlucky phase would make every pose a period old."""
        errors = (a.arrival_s + POSE_LEAD_S - self._deadline_s for a in arrivals)
        nearest_s = min((math.remainder(error, TICK_S) for error in errors), key=abs, default=0.0)
        return min(max(nearest_s / 5, -SLEW_S), SLEW_S)


@contextmanager
def open_edges(
    pose_endpoint: str, serial_port: str, security: Security, scan_endpoint: str | None = None
) -> Iterator[Edges]:
    with (
        Subscriber(pose_endpoint, security) as poses,
        SerialPort(serial_port) as port,
        open_scans(scan_endpoint, security) as scans,
    ):
        yield RealTimeEdges(poses, port, scans)


def open_scans(
    endpoint: str | None, security: Security
) -> AbstractContextManager[Subscriber | None]:
    return Subscriber(endpoint, security) if endpoint else nullcontext()

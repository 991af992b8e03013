"""Edges that play recorded ticks through a real ZeroMQ socket and a real serial port."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from dualguard.car.margin import TICK_S
from dualguard.wire.messages import Command, Inputs, Telemetry, Tick
from dualguard.wire.sockets import Publisher, Subscriber
from firmware_bridge.port import SerialPort
from onboard.hil.wiring import PATIENCE_S, Cable, await_poses, await_serial
from onboard.loop.edges import EndOfInput

LEAD_IN_S = 6.0  # Opening its port resets an Arduino, and an ESC then wants seconds of neutral.


class _RecordedBoard:
    """A pseudo-terminal that answers as the recorded board did."""

    lead_in_s = 0.0

    def __init__(self, port: SerialPort, cable: Cable) -> None:
        self._port, self._cable = port, cable

    def read(self, inputs: Inputs) -> bytes | None:
        if inputs.serial is None:
            return None
        self._cable.write(inputs.serial)
        return await_serial(self._port, len(inputs.serial))

    def write(self, data: bytes) -> bytes | None:
        self._port.write(data)
        return self._cable.read(len(data))


class _RealBoard:
    """It answers for itself, so the run keeps its recorded pace, and its bytes are its own."""

    lead_in_s = LEAD_IN_S

    def __init__(self, port: SerialPort) -> None:
        self._port, self._began_s = port, math.nan

    def read(self, inputs: Inputs) -> bytes | None:
        if math.isnan(self._began_s):
            self._began_s = time.monotonic() - inputs.now_s
        time.sleep(max(0.0, self._began_s + inputs.now_s - time.monotonic()))
        return self._port.read()

    def write(self, data: bytes) -> bytes | None:
        self._port.write(data)
        return None


class Playback:
    late_s = 0.0

    def __init__(
        self,
        ticks: Iterator[Tick],
        publisher: Publisher,
        poses: Subscriber,
        board: _RecordedBoard | _RealBoard,
    ) -> None:
        self._ticks, self._publisher, self._poses, self._board = ticks, publisher, poses, board
        self._lead_in_ticks = round(board.lead_in_s / TICK_S)
        self._followed = True
        self.recorded: Tick | None = None  # None before the recording begins.
        self.delivered: bytes | None = None  # What reached the port's far end, if that is known.

    @property
    def plan_budget_s(self) -> float:
        return 0.0 if self.recorded and self.recorded.telemetry.overran else math.inf

    def operator(self, telemetry: Telemetry | None) -> tuple[Command, ...]:
        self._followed = True
        return self.recorded.inputs.commands if self.recorded else ()

    def collect(self) -> Inputs:
        # A loop that no longer asks our operator is stopping after an error, or Ctrl-C.
        if not self._followed:
            raise EndOfInput
        self._followed = False
        inputs = self._next_inputs()
        for arrival in inputs.poses:
            self._publisher.send(arrival.frame)
        poses = await_poses(self._poses, [arrival.arrival_s for arrival in inputs.poses])
        return Inputs(inputs.now_s, poses, self._board.read(inputs), scans=inputs.scans)

    def write(self, data: bytes) -> None:
        self.delivered = self._board.write(data)

    def _next_inputs(self) -> Inputs:
        if self._lead_in_ticks:
            self._lead_in_ticks -= 1
            return Inputs(-TICK_S * (self._lead_in_ticks + 1))
        self.recorded = next(self._ticks, None)
        if self.recorded is None:
            raise EndOfInput
        return self.recorded.inputs


@contextmanager
def open_playback(ticks: Iterator[Tick], serial_port: str | None) -> Iterator[Playback]:
    with ExitStack() as stack:
        publisher = stack.enter_context(Publisher("tcp://127.0.0.1:*"))
        poses = stack.enter_context(Subscriber(publisher.endpoint))
        publisher.wait_for_subscriber(PATIENCE_S)
        board: _RecordedBoard | _RealBoard
        if serial_port:
            board = _RealBoard(stack.enter_context(SerialPort(serial_port)))
        else:
            folder = Path(stack.enter_context(TemporaryDirectory()))
            cable = stack.enter_context(closing(Cable(folder / "car")))
            board = _RecordedBoard(stack.enter_context(SerialPort(str(cable.path))), cable)
        yield Playback(ticks, publisher, poses, board)

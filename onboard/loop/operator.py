"""Where the operator's commands come from: keys, signals, the command socket, or a script."""

import os
import select
import signal
import sys
import termios
import tty
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import msgspec

from dualguard.car.handling import LEAST_PACE
from dualguard.terminal.interrupts import handling
from dualguard.wire.messages import (
    Activity,
    Arm,
    Command,
    Demand,
    Describe,
    Description,
    InvalidMessage,
    Mode,
    Pace,
    Quit,
    SpeedCap,
    Stop,
    Telemetry,
)
from dualguard.wire.sockets import CommandServer, Subscriber
from onboard.loop.drive import Operator

KEYS_HELP = (
    "Press A to arm, the space bar (or any other key) to stop, and Q to stop and quit. "
    "The keys + and - change the speed cap, and < and > the pace."
)
REMOTE_HELP = "To drive, press Arm on the pit page, or run offboard arm."
ARMING_PATIENCE_S = 5.0
WAITING_PATIENCE_S = 15.0
PACE_STEP = 0.05
CAP_STEPS = 10  # Presses of + or - from rest to the speed limit.
HUGE = 1e6

_requests = msgspec.msgpack.Decoder(Command | Describe)


def together(*operators: Operator) -> Operator:
    return lambda telemetry: [command for ask in operators for command in ask(telemetry)]


class SelfArming:
    """For the simulator: arms once, and quits when the car has stopped, cannot be armed, or has
    waited long before a blocked lane, which nobody will clear."""

    def __init__(self, quits: bool = True, patience_s: float = ARMING_PATIENCE_S) -> None:
        self._quits, self._patience_s, self._has_driven = quits, patience_s, False
        self._moved_s = 0.0

    def __call__(self, telemetry: Telemetry | None) -> list[Command]:
        if telemetry is None:
            return []
        self._has_driven |= telemetry.mode is not Mode.DISARMED
        if not self._has_driven and not telemetry.refusal:
            return [Arm()]
        if telemetry.speed_m_s or telemetry.following or not self._has_driven:
            self._moved_s = telemetry.t
        stopped = telemetry.mode is not Mode.DRIVING and telemetry.activity is not Activity.WAITING
        over = (
            stopped or telemetry.t - self._moved_s > WAITING_PATIENCE_S
            if self._has_driven
            else telemetry.t > self._patience_s
        )
        return [Quit()] if over and self._quits else []


def quit_after_laps(telemetry: Telemetry | None) -> list[Command]:
    return [Quit()] if telemetry and telemetry.stop_reason == "laps" else []


@contextmanager
def signals() -> Iterator[Operator]:
    """Ctrl-C asks for a stop, and does not interrupt the loop that has to steer it."""
    caught: list[int] = []
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGTSTP
    with handling(numbers, caught.append):
        yield lambda telemetry: [Quit()] if caught else []


def has_keyboard() -> bool:
    """A terminal that this process may read: a background job would be frozen by trying."""
    try:
        return sys.stdin.isatty() and os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except OSError:
        return False


@contextmanager
def keyboard(top_m_s: float) -> Iterator[Operator]:
    """Single keys from the terminal. Anything typed before this is thrown away."""
    if not has_keyboard():
        yield lambda telemetry: []
        return
    terminal = sys.stdin.fileno()
    before = termios.tcgetattr(terminal)
    tty.setcbreak(terminal, termios.TCSAFLUSH)

    def read_keys(telemetry: Telemetry | None) -> list[Command]:
        if not select.select([terminal], [], [], 0)[0]:
            return []
        keys = os.read(terminal, 64).lower()
        if keys and set(keys) <= set(b"+=-"):
            steps = len(keys) - 2 * keys.count(b"-")
            cap_m_s = (
                (telemetry and telemetry.speed_cap_m_s) or top_m_s
            ) + steps * top_m_s / CAP_STEPS
            return [
                SpeedCap(max(cap_m_s, top_m_s / CAP_STEPS) if cap_m_s < 0.999 * top_m_s else None)
            ]
        if keys and set(keys) <= set(b"<>"):
            share = (telemetry and telemetry.pace) or 1.0
            share += PACE_STEP * (len(keys) - 2 * keys.count(b"<"))
            return [Pace(min(max(round(share, 2), LEAST_PACE), 1.0))]
        return [Quit() if not keys or b"q" in keys else Arm() if set(keys) == set(b"a") else Stop()]

    try:
        yield read_keys
    finally:
        termios.tcsetattr(terminal, termios.TCSAFLUSH, before)


class _DemandMessage(msgspec.Struct):
    speed: float
    steer: float


def read_demand(frame: bytes) -> Demand | InvalidMessage:
    """Unknown keys are ignored, and the loop clips what the car cannot do."""
    try:
        message = msgspec.json.decode(frame, type=_DemandMessage)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return InvalidMessage(ascii(frame[:60].decode(errors="replace")))
    return Demand(*(min(max(number, -HUGE), HUGE) for number in (message.speed, message.steer)))


def newest_demand(frames: Sequence[bytes]) -> list[Command]:
    """Only the newest demand counts, but any invalid message does."""
    heard = [read_demand(frame) for frame in frames]
    return [*([each for each in heard if isinstance(each, InvalidMessage)][:1] or heard[-1:])]


def following(demands: Subscriber) -> Operator:
    """A user's own driver, which a real clock does not wait for."""
    return lambda telemetry: newest_demand(demands.receive())


class Remote:
    """The command socket. Every request gets a reply; what came of a command is in telemetry."""

    def __init__(self, server: CommandServer, description: Description) -> None:
        self._server = server
        self._description = msgspec.msgpack.encode(description)

    def __call__(self, telemetry: Telemetry | None) -> list[Command]:
        commands = []
        for peer, frame in self._server.receive():
            try:
                request = _requests.decode(frame)
            except msgspec.DecodeError as error:
                self._server.reply(peer, f"not understood: {error}".encode())
                continue
            if isinstance(request, Describe):
                self._server.reply(peer, self._description)
            else:
                commands.append(request)
                self._server.reply(peer, b"ok")
        return commands

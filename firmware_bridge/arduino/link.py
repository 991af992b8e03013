"""The host's session with our firmware."""

import math

from msgspec.structs import replace

from dualguard.car.actuation import Actuation, BridgeSettings, Drive
from dualguard.car.record import Car
from dualguard.errors import InputError
from firmware_bridge.arduino import protocol
from firmware_bridge.arduino.protocol import Command, Frame, Hello, Mode, Report, State
from firmware_bridge.arduino.pulses import command_for, hello_for, pulses_for
from firmware_bridge.latch import UNPLUGGED, Latch, LinkStatus

FRESH_S = 0.2  # A report counts for this long after the frame that it answers was sent.
START_OVER_S = 1.0  # Five times that. The board may have been reset, so it is greeted again.
REMEMBERED_FRAMES = 256  # Five seconds of them, far more than can still count.
# With one frame in ten damaged, single copies would time out every few minutes. Two copies of a
# command with its stop plan keep the line busy for 7 ms of each tick.
COPIES = 2

NO_REPLY = (
    "The firmware does not reply: allow a board 2 s to start, "
    "then check the cable and the port, or run `onboard flash`."
)
KILL_SWITCH = "The kill switch is open: close it (pin D2 to ground), then arm again."
NOT_ARMED = "The firmware did not accept the request to arm: arm again."
OLD_FIRMWARE = (
    "The board has version 1 of the firmware: it can only brake fully, and if the computer or the "
    "cable dies it brakes with the steering held, which can leave the track. Run `onboard flash` "
    "to gain proportional braking and a stop that steers."
)
TOO_OLD_TO_REVERSE = "The board's firmware is too old to reverse: run `onboard flash`."
NO_REVERSE_PULSE = (
    "The car file allows no pulse under neutral, so the car cannot reverse: set the ESC to brake "
    "before it reverses, lower link.throttle_brake_us, and calibrate again."
)
# By the link's version. Any later one offers the newest protocol.
OLDER_PROTOCOLS = {1: 1, 2: 2, 3: 2}
STOP_REASONS: dict[int, str] = {
    State.WAITING: "The board was reset: check its power supply, then arm again.",
    State.TIMED_OUT: (
        f"The firmware had no command for {protocol.TIMEOUT_MS} ms and stopped the car: "
        "check the cable and the computer's load, then arm again."
    ),
    State.KILLED: "The kill switch stopped the car: close it, then arm again.",
}


class BridgeLink:
    def __init__(self, car: Car, settings: BridgeSettings, version: int) -> None:
        """The versions of `LINK_VERSION`. An older board is spoken to in its own protocol."""
        self._newest = OLDER_PROTOCOLS.get(version, protocol.VERSION)
        self._agreed_version: int | None = None  # In the last handshake. It outlasts an unplugging.
        self._hello = hello_for(car, settings)
        _check_slowest_pulse(car, self._hello)
        self._latch = Latch()
        self._sequence = 0
        self._bad_frames = 0
        self._ticket_ms = 0
        self._confirmed_arming_s: float | None = None
        self._start_over()

    def _start_over(self) -> None:
        self._reader = protocol.Reader(self._newest)
        self._sent_at_s: dict[int, float] = {}
        self._report: Report | None = None  # None until the handshake is done.
        self._answered_s = -math.inf
        self._round_trip_s: float | None = None
        self._version = self._firmware_version = self._newest

    def receive(self, now_s: float, data: bytes | None) -> LinkStatus:
        if data is None:
            self._start_over()
            return self._status(UNPLUGGED)
        for frame in self._reader.feed(data):
            self._take(now_s, frame)
        return self._status(self._problem(now_s))

    def send(self, now_s: float, actuation: Actuation) -> bytes:
        was_armed = self._latch.armed_at_s is not None
        allowed = self._latch.admit(now_s, actuation)
        # The first frame after a stall of our own must steer, so only unanswered frames count.
        if self._report and self._unanswered_s() > START_OVER_S:
            self._start_over()
        self._note_sending(now_s)
        if self._report is None:
            return protocol.encode(self._sequence, self._hello, self._version)
        if not was_armed:
            self._ticket_ms = self._report.clock_ms
        if allowed.drive is Drive.REVERSE and self._reverse_problem():
            allowed = Actuation(Drive.BRAKE, allowed.steering)
        mode = self._mode(allowed.drive)
        ticket_ms = self._ticket_ms if mode is Mode.ARM else 0
        if self._version == 1:
            command = Command(mode, *pulses_for(allowed, self._hello), ticket_ms)
        else:
            command = command_for(mode, allowed, self._hello, ticket_ms)
        return protocol.encode(self._sequence, command, self._version) * COPIES

    def _status(self, problem: str) -> LinkStatus:
        plays_stop = self._agreed_version not in (None, 1)
        return replace(
            self._latch.judge(problem, self._round_trip_s, self._bad_frames),
            warning=OLD_FIRMWARE if self._agreed_version == 1 < self._newest else "",
            graded_brake=plays_stop and self._hello.brake_us < self._hello.light_brake_us,
            plays_stop=plays_stop,
            reverse_problem=self._reverse_problem(),
        )

    def _reverse_problem(self) -> str:
        if self._agreed_version in (1, 2):
            return TOO_OLD_TO_REVERSE
        return NO_REVERSE_PULSE if self._hello.brake_us == self._hello.neutral_us else ""

    def _mode(self, drive: Drive) -> Mode:
        if drive is Drive.FORWARD:
            confirmed = self._confirmed_arming_s == self._latch.armed_at_s
            return Mode.FORWARD if confirmed else Mode.ARM
        return {Drive.OFF: Mode.OFF, Drive.BRAKE: Mode.BRAKE, Drive.REVERSE: Mode.REVERSE}[drive]

    def _note_sending(self, now_s: float) -> None:
        self._sequence = (self._sequence + 1) & protocol.SEQUENCE_MASK
        self._sent_at_s[self._sequence] = now_s
        if len(self._sent_at_s) > REMEMBERED_FRAMES:
            del self._sent_at_s[next(iter(self._sent_at_s))]

    def _unanswered_s(self) -> float:
        """From the oldest frame still without an answer to the newest."""
        times_s = self._sent_at_s.values()
        return max(times_s, default=0.0) - min(times_s, default=0.0)

    def _take(self, now_s: float, frame: Frame | None) -> None:
        if frame is None:
            self._bad_frames += 1
            return
        self._firmware_version = frame.version
        if not (isinstance(frame.message, Report) and frame.sequence in self._sent_at_s):
            return
        if frame.version < self._version and self._report is None:
            # An older board answers a newer hello without obeying it, so greet it again.
            self._version, self._sent_at_s = frame.version, {}
        elif frame.version == self._version:
            sent_s = self._answered_s = self._sent_at_s.pop(frame.sequence)
            self._sent_at_s = {n: at_s for n, at_s in self._sent_at_s.items() if at_s >= sent_s}
            self._round_trip_s = now_s - sent_s
            self._take_report(sent_s, frame.message)

    def _take_report(self, sent_s: float, report: Report) -> None:
        armed_at_s = self._latch.armed_at_s
        if armed_at_s is not None and sent_s >= armed_at_s:
            if report.state == State.ARMED:
                self._confirmed_arming_s = armed_at_s
            else:
                otherwise = KILL_SWITCH if report.kill_switch else NOT_ARMED
                self._latch.trip(STOP_REASONS.get(report.state, otherwise))
        if report.state == State.WAITING:
            self._latch.trip(STOP_REASONS[State.WAITING])
            self._report = None
            return
        if self._report:
            self._bad_frames += (report.bad_frames - self._report.bad_frames) & 0xFFFF
        self._report, self._agreed_version = report, self._version

    def _problem(self, now_s: float) -> str:
        if not 1 <= self._firmware_version <= self._newest:
            return (
                f"The firmware speaks protocol {self._firmware_version} and this program "
                f"speaks {self._newest}: run `onboard flash`."
            )
        if self._report is None:
            return NO_REPLY
        if now_s - self._answered_s > FRESH_S:
            return NO_REPLY if self._sent_at_s else STOP_REASONS[State.TIMED_OUT]
        return KILL_SWITCH if self._report.kill_switch else ""


def _check_slowest_pulse(car: Car, hello: Hello) -> None:
    """The firmware brakes only after a pulse that the ESC has certainly taken for driving."""
    slowest = Actuation(Drive.FORWARD, 0.0, car.throttle.command_for(car.limits.speed_min_m_s))
    _, pulse_us = pulses_for(slowest, hello)
    if pulse_us < hello.drive_us:
        raise InputError(
            f"At limits.speed_min_m_s the throttle pulse is {pulse_us} us, too near neutral to "
            f"brake from (it needs {hello.drive_us} us). Raise that speed in the car file, or "
            "lower the ESC's power and calibrate again."
        )

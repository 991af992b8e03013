"""The firmware's logic in Python. It must equal firmware/bridge.c, and a test holds it to that."""

from dualguard.car.actuation import PAST_NEUTRAL_US, STOP_AFTER_S, STOP_STEPS
from firmware_bridge.arduino import protocol
from firmware_bridge.arduino.protocol import Command, Frame, Hello, Mode, Report, State
from firmware_bridge.arduino.pulses import NO_PULSE

CLOCK_MASK = 0xFFFFFFFF
SHORTEST_PULSE_US = 800  # Beyond these two, a hobby servo can run into its end stop.
LONGEST_PULSE_US = 2200
TICKET_LIFE_MS = 200  # The host's FRESH_S: an older report cannot arm the car.
DRIVE_SEEN_MS = 50  # Two servo frames and a half, so that the ESC has had two pulses.
DRIVE_FORGOTTEN_MS = 500  # A choice: after so long at neutral, a brake pulse might reverse.
STOP_AFTER_MS = round(1000 * STOP_AFTER_S)


def _is_sound(hello: Hello) -> bool:
    return (
        SHORTEST_PULSE_US <= hello.steering_min_us < hello.steering_max_us <= LONGEST_PULSE_US
        and SHORTEST_PULSE_US <= hello.brake_us <= hello.light_brake_us <= hello.neutral_us
        and hello.neutral_us < hello.drive_us <= hello.max_us <= LONGEST_PULSE_US
    )


def _is_known(mode: int, version: int) -> bool:
    return mode <= (Mode.REVERSE if version > 2 else Mode.ARM)


def _share_of(span_us: int, step: int) -> int:
    return span_us * min(step, protocol.FULL_SCALE) // protocol.FULL_SCALE


class Bridge:
    def __init__(self, newest: int = protocol.VERSION) -> None:
        """With a lower `newest`, it is a board that still has the firmware of that protocol."""
        self._newest, self._version = newest, 0
        self._plan, self._planned_ms = Command(Mode.OFF, 0, 0, 0), 0
        self.state = State.WAITING
        self.steering_us = self.throttle_us = NO_PULSE
        self._reader = protocol.Reader(newest)
        self._settings = Hello(0, 0, 0, 0, 0, 0, 0)
        self._mode: int = Mode.OFF
        self._sequence = self._bad_frames = self._wanted_us = 0
        self._now_ms = self._commanded_ms = self._tripped_ms = self._barred_ms = 0
        self._drive_began_ms = self._driven_ms = self._reverse_began_ms = 0
        self._kill_switch = self._stopping = False
        self._driving = self._braking = self._may_brake = self._reversing = False

    def tick(self, now_ms: int, kill_switch: bool) -> None:
        self._now_ms, self._kill_switch = now_ms & CLOCK_MASK, kill_switch
        if kill_switch:
            self._trip(State.KILLED)
        if self._mode != Mode.OFF and self._since(self._commanded_ms) >= protocol.TIMEOUT_MS:
            self._trip(State.TIMED_OUT)
            self._mode = Mode.OFF
        stop_ms = self._settings.brake_ms + STOP_STEPS * self._plan.step_ms
        if self._stopping and self._since(self._tripped_ms) >= stop_ms:
            self._stopping = False
        self._set_pulses()

    def receive(self, data: bytes) -> bytes:
        return b"".join(self._answer(frame) for frame in self._reader.feed(data))

    def _since(self, then_ms: int) -> int:
        return (self._now_ms - then_ms) & CLOCK_MASK

    def _trip(self, cause: State) -> None:
        self._barred_ms = self._now_ms
        if self.state is State.ARMED:
            self.state, self._stopping, self._tripped_ms = cause, True, self._now_ms

    def _answer(self, frame: Frame | None) -> bytes:
        if frame and frame.version == 1 and isinstance(hello := frame.message, Hello):
            frame = frame._replace(message=hello._replace(light_brake_us=hello.brake_us))
        match frame:
            case Frame(message=None):
                pass  # The report tells a host of another version which one we speak.
            case Frame(version, sequence, Hello() as hello) if _is_sound(hello):
                self._greet(sequence, hello)
                self._version = version
            case Frame(version, _, Command(mode)) if not _is_known(mode, version):
                return self._refuse()
            case Frame(message=Command()) if self.state is State.WAITING:
                pass
            case Frame(self._version, sequence, Command() as command):
                if not self._obey(sequence, command):
                    return b""
            case _:
                return self._refuse()
        self._set_pulses()
        report = Report(self.state, self._kill_switch, self._now_ms, self._bad_frames)
        version = frame.version if frame.message else self._newest
        return protocol.encode(frame.sequence, report, version)

    def _refuse(self) -> bytes:
        self._bad_frames = (self._bad_frames + 1) & 0xFFFF
        return b""

    def _greet(self, sequence: int, hello: Hello) -> None:
        if self.state is State.ARMED:
            self._trip(State.INTERRUPTED)
        elif self.state is State.WAITING:
            self.state = State.DISARMED
            self._barred_ms = self._now_ms if self._kill_switch else self._now_ms - 1
        self._settings, self._sequence, self._mode = hello, sequence, Mode.OFF

    def _obey(self, sequence: int, command: Command) -> bool:
        if not 0 < (sequence - self._sequence) & protocol.SEQUENCE_MASK < 0x8000:
            return False
        limits = self._settings
        self._sequence, self._mode, self._commanded_ms = sequence, command.mode, self._now_ms
        self.steering_us = min(
            max(command.steering_us, limits.steering_min_us), limits.steering_max_us
        )
        if command.mode == Mode.BRAKE:
            self._wanted_us = min(max(command.throttle_us, limits.brake_us), limits.light_brake_us)
        elif command.mode == Mode.REVERSE:
            self._wanted_us = min(max(command.throttle_us, limits.brake_us), limits.neutral_us)
        else:
            self._wanted_us = min(max(command.throttle_us, limits.neutral_us), limits.max_us)
        if command.mode != Mode.OFF or not self._stopping:
            self._plan, self._planned_ms = command, self._now_ms
        if command.mode == Mode.OFF:
            self.state = State.DISARMED
        elif command.mode == Mode.ARM and self._is_valid(command.ticket_ms):
            self.state, self._stopping = State.ARMED, False
        return True

    def _is_valid(self, ticket_ms: int) -> bool:
        age_ms = self._since(ticket_ms)
        return age_ms <= TICKET_LIFE_MS and age_ms < self._since(self._barred_ms)

    def _set_pulses(self) -> None:
        limits, plan = self._settings, self._plan
        driven = self.state is State.ARMED and self._mode >= Mode.FORWARD
        active = self._stopping or self._mode != Mode.OFF
        brake_us = self._wanted_us if self._mode == Mode.BRAKE else limits.brake_us
        late_ms = max(self._since(self._planned_ms) - STOP_AFTER_MS, 0)
        if active and plan.step_ms and (late_ms or not (driven or self._mode == Mode.BRAKE)):
            step = min(late_ms // plan.step_ms, STOP_STEPS - 1)
            span_us = limits.steering_max_us - limits.steering_min_us
            self.steering_us = limits.steering_min_us + _share_of(span_us, plan.stop_steering[step])
            span_us = limits.light_brake_us - limits.brake_us
            brake_us = limits.light_brake_us - _share_of(span_us, plan.stop_brake[step])
            driven = False
        if driven and self._mode == Mode.REVERSE:
            self._set_reverse()
        else:
            self._reversing = False
            self._set_throttle(driven, active, brake_us)

    def _set_reverse(self) -> None:
        limits = self._settings
        if not self._reversing:
            self._reversing, self._reverse_began_ms = True, self._now_ms
        self._driving = self._braking = self._may_brake = False
        age_ms = self._since(self._reverse_began_ms)
        if age_ms < limits.reverse_brake_ms:
            self.throttle_us = min(self._wanted_us, limits.light_brake_us)
        elif age_ms < limits.reverse_brake_ms + limits.reverse_neutral_ms:
            self.throttle_us = limits.neutral_us
        else:
            self.throttle_us = self._wanted_us

    def _set_throttle(self, forward: bool, active: bool, brake_us: int) -> None:
        limits = self._settings
        wanted_us = self._wanted_us if forward else limits.neutral_us
        if self._version > 1 and active and self._must_drive_on(forward, wanted_us):
            certain_us = min(limits.neutral_us + PAST_NEUTRAL_US, limits.max_us)
            wanted_us, forward = max(wanted_us, limits.drive_us, certain_us), True
        self._watch_driving(forward and wanted_us >= limits.drive_us)
        self._braking = active and not forward and (self._braking or self._may_brake)
        if self._braking:
            self.throttle_us, self._may_brake = brake_us, False
        else:
            self.throttle_us = wanted_us

    def _must_drive_on(self, forward: bool, wanted_us: int) -> bool:
        if not self._driving:
            starting = wanted_us >= self._settings.drive_us and not self._may_brake
            return forward and (self._braking or starting)
        self._may_brake |= self._since(self._drive_began_ms) >= DRIVE_SEEN_MS
        return not self._may_brake

    def _watch_driving(self, driving: bool) -> None:
        if driving:
            if not self._driving:
                self._drive_began_ms = self._now_ms
            self._driven_ms = self._now_ms
            self._may_brake |= self._since(self._drive_began_ms) >= DRIVE_SEEN_MS
        elif self._may_brake and self._since(self._driven_ms) >= DRIVE_FORGOTTEN_MS:
            self._may_brake = False
        self._driving = driving

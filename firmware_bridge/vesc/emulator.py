"""A VESC, as far as the link uses one. As shipped, but for its servo output, which is on."""

import math

from msgspec.structs import replace

from dualguard.car.actuation import (
    FULL_REVERSE_M_S,
    STOP_AFTER_S,
    STOP_STEPS,
    Actuation,
    Drive,
    VescSettings,
)
from dualguard.car.record import Car
from firmware_bridge.vesc import protocol as vesc
from firmware_bridge.vesc import script
from firmware_bridge.vesc.protocol import App, Code, Outputs, Timeout

FACTORY_TIMEOUT = Timeout(1000, 0.0)
SERVO_ON = Outputs(True, App.UART)
FULL_BATTERY_V = 12.6  # A LiPo of three cells.
MOST_ERPM = 2**31 - 1  # What its field holds.
FAULT_STOP_S = 0.5
KILL_SWITCH_FROM = (5, 3)
RESTART_S = 0.5  # Of LispBM, if it erases a flash sector. The VESC answers nothing meanwhile.
SCRIPT_BUFFER_BYTES = 256  # Between the thread that takes commands and the script's reader.
CHECKS_READER_FROM = (6, 6)
NO_READER = -15
SETTINGS_BYTES = 400
SIGNATURE = slice(1, 5)  # Of the settings' layout. A write with another is ignored.


class VescEmulator:
    def __init__(
        self,
        car: Car,
        settings: VescSettings,
        firmware: tuple[int, int] = (6, 2),
        timeout: Timeout = FACTORY_TIMEOUT,
        outputs: Outputs = SERVO_ON,
    ) -> None:
        self.kill_switch = False
        self.actuation = Actuation()
        self.has_reversed = False
        self.motor_configuration_lost = False
        self.hung = False  # It takes no command until its power is cycled.
        self.battery_v, self.battery_current_a = FULL_BATTERY_V, 0.0
        self.gyro: tuple[float, float, float] | None = None  # In degrees a second, if it has one.
        self.wheel_speed = 0.0  # In ERPM.
        self.timeout = timeout
        self._car, self._settings, self._firmware = car, settings, firmware
        self.script = b"the owner's"  # Only ours does anything here.
        self._outputs, self._ours = outputs, script.script_for(settings)
        app = bytearray([Code.GET_SETTINGS, *firmware]).ljust(SETTINGS_BYTES, b"\x55")
        if at := vesc.servo_switch_at(firmware):
            app[at], app[at + 2] = outputs
        self._app_settings = bytes(app)
        self._frame, self._frame_s = script.NO_PLAN, -math.inf
        self._unread, self._restarted_s, self._late_answer = b"", -math.inf, b""
        self._last_offset, self._last_result = vesc.NO_OFFSET, -1
        self._reading_script, self._buffered_bytes = False, 0
        self._reader = vesc.Reader()
        self._commanded_s = self._fault_ends_s = -math.inf
        self._fault = 0

    def fail(self, now_s: float, fault: int) -> None:
        """A fault releases the motor, and for a while no command can drive or brake it."""
        self._fault, self._fault_ends_s = fault, now_s + FAULT_STOP_S

    def exchange(self, now_s: float, data: bytes) -> bytes:
        if now_s >= self._fault_ends_s:
            self._fault = 0
        self._unread += data
        answers = []
        if now_s >= self._restarted_s and (self._unread or self._late_answer):
            payloads, self._unread = self._reader.feed(self._unread), b""
            answers, self._late_answer = [self._late_answer], b""
            answers += [self._obey(now_s, payload) for payload in payloads if payload]
        if self.script == self._ours:
            self._play_stop(now_s)
        if self._outputs.defeats_timeout:
            self._commanded_s = now_s
        timed_out = 0 < self.timeout.after_ms / 1000 <= now_s - self._commanded_s
        if self._fault or self._killed or timed_out:
            if self._fault or not self.timeout.brake_current_a:
                self.actuation = Actuation(Drive.OFF, self.actuation.steering)
            else:
                self._brake(self.timeout.brake_current_a)
        return b"".join(vesc.wrap(answer) for answer in answers if answer)

    @property
    def _killed(self) -> bool:
        return self.kill_switch and self._firmware >= KILL_SWITCH_FROM

    def _obey(self, now_s: float, payload: bytes) -> bytes:
        if self.hung:
            return b""
        if payload[0] == Code.SET_SERVO and self._firmware < vesc.SERVO_FROM:
            self.motor_configuration_lost = True
            return b""
        if payload[0] == Code.SET_SETTINGS_UNTIL_BOOT:
            return self._configure(payload)
        if payload[0] == Code.STREAM_SCRIPT and self._firmware >= vesc.SCRIPTS_FROM:
            return self._load(now_s, payload)
        if payload[0] == Code.SCRIPT_DATA and self.script == self._ours:
            self._frame, self._frame_s = payload[1:], now_s
            return payload
        layout = vesc.REQUESTS.get(payload[0])
        if layout is None or len(payload) != layout.size:
            return b""
        code, *values = layout.unpack(payload)
        if not values:
            return self._answer(code)
        if code == Code.GET_IMU:  # The link asks for nothing but the gyro.
            return vesc.GYRO_ANSWER.pack(code, vesc.GYRO_MASK, *self.gyro or (0, 0, 0)) + b"\0"
        if code == Code.SET_SERVO:  # Which does not put off the time-out.
            self._steer(values[0] / 1000)
        else:
            self._commanded_s = now_s
            self._run_motor(code, values[0])
        return b""

    def _answer(self, code: int) -> bytes:
        if code == Code.GET_VERSION:
            return bytes([code, *self._firmware])
        if code == Code.GET_SETTINGS:
            return vesc.with_timeout(self._app_settings, self.timeout)
        fields = bytearray([code]).ljust(vesc.FAULT_AT, b"\0")
        battery = round(self.battery_current_a * 100), round(self.battery_v * 10)
        vesc.BATTERY.pack_into(fields, vesc.BATTERY_AT, *battery)
        erpm = min(max(self.wheel_speed, -MOST_ERPM), MOST_ERPM)
        vesc.ERPM.pack_into(fields, vesc.ERPM_AT, round(erpm))
        values = bytes([*fields, self._fault])
        if self._firmware < KILL_SWITCH_FROM:
            return values
        return values.ljust(vesc.STATUS_AT, b"\0") + bytes([vesc.STATUS_KILL_SWITCH * self._killed])

    def _configure(self, payload: bytes) -> bytes:
        known = self._firmware[0] >= min(vesc.WRITABLE_MAJORS)
        if not (known and payload[SIGNATURE] == self._app_settings[SIGNATURE]):
            return b""
        self.timeout = vesc.read_timeout(payload) or self.timeout
        return payload[:1]

    def _load(self, now_s: float, payload: bytes) -> bytes:
        code, offset, total, _ = vesc.STREAM_HEAD.unpack_from(payload)
        if offset == 0:  # LispBM restarts before it looks for a repeat.
            self.script, self._frame, self._reading_script = b"", script.NO_PLAN, False
            self._restarted_s = now_s + RESTART_S
        taken = offset != self._last_offset
        if taken:
            self._last_result = self._take_piece(offset, total, payload[vesc.STREAM_HEAD.size :])
        answer = vesc.STREAM_ANSWER.pack(code, offset, self._last_result)
        if not taken or self._last_result:
            answer = answer.ljust(vesc.DROPPED_ANSWER_BYTES, b"\0")
        if offset == 0:
            self._late_answer = answer
        return b"" if offset == 0 or self.hung else answer

    def _take_piece(self, offset: int, total: int, text: bytes) -> int:
        self._last_offset = offset
        if offset == 0:
            self._reading_script, self._buffered_bytes = True, 0
        if self._reading_script:
            self.script += text
        elif self._firmware >= CHECKS_READER_FROM:
            return NO_READER
        else:
            self._buffered_bytes += len(text)
            self.hung = self._buffered_bytes > SCRIPT_BUFFER_BYTES
        if offset + len(text) == total:
            self._last_offset, self._reading_script = vesc.NO_OFFSET, False
        return 0

    def _play_stop(self, now_s: float) -> None:
        """What stop.lisp does. A test runs that text, and compares."""
        settings, frame, late_s = self._settings, self._frame, now_s - self._frame_s - STOP_AFTER_S
        if (
            late_s > 0
            and frame[0]
            and (step := int(late_s / frame[0] / script.STEP_UNIT_S)) < STOP_STEPS
        ):
            servo, brake = (byte / script.FULL_SCALE for byte in frame[1 + step :: STOP_STEPS])
            self._steer(settings.servo_min + servo * (settings.servo_max - settings.servo_min))
            self._brake(brake * settings.brake_current_a)
            self._commanded_s = now_s

    def _steer(self, position: float) -> None:
        if not self._outputs.steers:
            return
        settings = self._settings
        travel = min(max(position, 0.0), 1.0) - settings.steering_angle_to_servo_offset
        steering = self._car.steering.command_for(travel / settings.steering_angle_to_servo_gain)
        self.actuation = replace(self.actuation, steering=steering)

    def _run_motor(self, code: int, value: int) -> None:
        settings, steering = self._settings, self.actuation.steering
        onwards = value * settings.speed_to_erpm_gain
        if code == Code.SET_RPM and onwards > 0:
            speed_m_s = (value - settings.speed_to_erpm_offset) / settings.speed_to_erpm_gain
            throttle = self._car.throttle.command_for(speed_m_s)
            self.actuation = Actuation(Drive.FORWARD, steering, throttle)
        elif code == Code.SET_RPM and onwards < 0:
            throttle = -value / settings.speed_to_erpm_gain / FULL_REVERSE_M_S
            self.actuation, self.has_reversed = Actuation(Drive.REVERSE, steering, throttle), True
        elif code == Code.SET_BRAKE_CURRENT:
            self._brake(value / 1000)
        else:
            self.actuation = Actuation(Drive.OFF, steering)

    def _brake(self, current_a: float) -> None:
        share = min(abs(current_a) / self._settings.brake_current_a, 1.0)
        self.actuation = Actuation(Drive.BRAKE, self.actuation.steering, brake=share)

"""The host's session with a VESC. A VESC has no notion of arming, so only the host latches."""

import math

from msgspec.structs import replace

from dualguard.car.actuation import FULL_REVERSE_M_S, Actuation, Drive, StopPlan, VescSettings
from dualguard.car.record import Car
from dualguard.errors import InputError
from firmware_bridge.latch import UNPLUGGED, Latch, LinkStatus
from firmware_bridge.vesc import protocol as vesc
from firmware_bridge.vesc import script
from firmware_bridge.vesc.battery import Battery
from firmware_bridge.vesc.handshake import Handshake
from firmware_bridge.vesc.protocol import Code
from firmware_bridge.vesc.readings import Readings

FRESH_S = 0.4  # One damaged length byte can hold up the VESC's parser for a quarter of a second.
STALL_S = 0.1  # The time-out that we give the VESC: after such a gap it has begun to brake.

NO_REPLY = "The VESC does not reply: check its battery, the cable and the port."
STARTING = "The VESC's settings are being read: wait a moment."
TOO_OLD = (
    "The VESC has firmware {}, on which a steering command would overwrite the motor "
    "configuration: install firmware 6 or later with VESC Tool."
)
KILL_SWITCH = "The VESC's kill switch is on: release it, then arm again."
STALLED = (
    f"No command went to the VESC for {STALL_S * 1000:.0f} ms: "
    "check the computer's load, then arm again."
)


class VescLink:
    def __init__(self, car: Car, settings: VescSettings, version: int) -> None:
        """The versions of `LINK_VERSION`. The older ones are for recordings."""
        _check_servo_range(car, settings)
        self._car, self._settings, self._version = car, settings, version
        self._latch = Latch()
        self._bad_frames, self._idle = 0, True
        self._script = script.ScriptSession(settings) if settings.stop_script else None
        self._start_over()

    def _start_over(self) -> None:
        self._reader = vesc.Reader(long_frames=self._version > 1)
        self._handshake = Handshake(self._settings.brake_current_a) if self._version > 1 else None
        self._may_have_rebooted = False
        self._values, self._battery = b"", Battery()
        self._gyro, self._wheel_speed = Readings(), Readings()
        self._sent_s = self._answered_s = -math.inf
        self._round_trip_s: float | None = None

    def receive(self, now_s: float, data: bytes | None) -> LinkStatus:
        if data is None:
            self._start_over()
            return self._status(UNPLUGGED)
        if now_s - self._sent_s > STALL_S:
            self._latch.trip(STALLED)
        for payload in self._reader.feed(data):
            self._take(now_s, payload)
        if self._script and self._script.loading:  # The VESC is asked nothing else meanwhile.
            self._answered_s = now_s
        if self._handshake and self._handshake.firmware and now_s - self._answered_s > FRESH_S:
            self._may_have_rebooted = True
        return self._status(self._problem(now_s))

    def send(self, now_s: float, actuation: Actuation) -> bytes:
        if now_s - self._sent_s > STALL_S:
            self._latch.trip(STALLED)
        allowed = self._latch.admit(now_s, actuation)
        self._idle = idle = allowed.drive is Drive.OFF
        if self._may_have_rebooted and idle:  # A boot forgets the time-out that we set.
            self._start_over()
        self._sent_s = now_s
        self._gyro.ask(now_s)
        self._wheel_speed.ask(now_s)
        commands = self._motor(allowed) + self._servo(allowed) + vesc.encode(Code.GET_VALUES)
        if self._version > 3:
            commands += vesc.encode(Code.GET_IMU, vesc.GYRO_MASK)
        if self._handshake is None:
            return commands
        instead = self._handshake.exclusive_request(now_s, idle)
        if instead is not None:
            return instead
        commands += self._handshake.added_request(now_s)
        if self._script is None:
            return commands
        if not self._handshake.done:
            self._script.reconnect(now_s)
        elif not self._wrong_setting(self._handshake):
            instead = self._script.exclusive_request(now_s, idle)
        frame = self._stop_frame(allowed.stop)
        return commands + self._script.added_request(frame) if instead is None else instead

    def _status(self, problem: str) -> LinkStatus:
        status = self._latch.judge(problem, self._round_trip_s, self._bad_frames)
        status = replace(status, gyro=self._gyro.collect(), wheel_speed=self._wheel_speed.collect())
        if self._handshake is None:
            return status
        return replace(
            status,
            warning=self._warning(self._handshake) if status.ready else "",
            stops_alone=self._handshake.is_safe,
            graded_brake=True,
            plays_stop=self._script is not None,
            battery_v=self._battery.voltage_v,
            battery_warning=self._battery.warning,
        )

    def _warning(self, handshake: Handshake) -> str:
        return handshake.finding() or (handshake.unread_setting() if self._version > 2 else "")

    def _wrong_setting(self, handshake: Handshake) -> str:
        if self._script and (handshake.firmware or (0, 0)) < vesc.SCRIPTS_FROM:
            return script.TOO_OLD.format(handshake.firmware_name)
        if self._version > 2 and (wrong := handshake.wrong_setting()):
            return wrong
        needs_timeout = self._car.grip or self._script
        return handshake.finding() if needs_timeout and not handshake.is_safe else ""

    def _motor(self, actuation: Actuation) -> bytes:
        settings = self._settings
        if actuation.drive is Drive.OFF:
            return vesc.encode(Code.SET_CURRENT, 0)
        if actuation.drive is Drive.BRAKE:
            current_a = settings.brake_current_a * (actuation.brake if self._version > 1 else 1.0)
            return vesc.encode(Code.SET_BRAKE_CURRENT, round(current_a * 1000))
        gain = settings.speed_to_erpm_gain
        if actuation.drive is Drive.REVERSE:  # The offset was fitted going forward.
            return vesc.encode(Code.SET_RPM, round(-gain * FULL_REVERSE_M_S * actuation.throttle))
        erpm = gain * self._car.throttle.speed_at(actuation.throttle)
        erpm += settings.speed_to_erpm_offset if erpm else 0.0  # Or a car that waits would creep.
        return vesc.encode(Code.SET_RPM, round(erpm) if erpm * gain > 0 else 0)  # Never reverse.

    def _servo(self, actuation: Actuation) -> bytes:
        return vesc.encode(Code.SET_SERVO, round(self._position(actuation.steering) * 1000))

    def _stop_frame(self, stop: StopPlan | None) -> bytes:
        if stop is None:
            return script.NO_PLAN
        positions = list(map(self._position, stop.steering))
        return script.frame_for(self._settings, stop.step_s, positions, stop.brake)

    def _position(self, steering: float) -> float:
        settings = self._settings
        position = settings.steering_angle_to_servo_gain * self._car.steering.angle_at(steering)
        position += settings.steering_angle_to_servo_offset
        return min(max(position, settings.servo_min), settings.servo_max)

    def _take(self, now_s: float, payload: bytes | None) -> None:
        if payload is None:
            self._bad_frames += 1
        elif payload[0] == Code.GET_VALUES and len(payload) > vesc.FAULT_AT:
            # Replies carry no sequence, so each is taken to answer the latest request.
            self._values, self._answered_s = payload, self._sent_s
            self._round_trip_s = now_s - self._sent_s if self._sent_s > -math.inf else None
            current, voltage = vesc.BATTERY.unpack_from(payload, vesc.BATTERY_AT)
            self._battery.take(voltage / 10, current / 100)
            self._wheel_speed.take((float(*vesc.ERPM.unpack_from(payload, vesc.ERPM_AT)),))
            if complaint := self._complaint():
                self._latch.trip(complaint)
        elif payload[0] == Code.GET_IMU:
            self._gyro.take(vesc.read_gyro(payload))
        elif self._handshake:
            self._handshake.take(payload)
            if self._script:
                self._script.take(now_s, payload)
            if payload[0] == Code.GET_VERSION:
                self._answered_s = self._sent_s

    def _problem(self, now_s: float) -> str:
        if now_s - self._answered_s > FRESH_S:
            return NO_REPLY
        if handshake := self._handshake:
            if handshake.firmware and not handshake.knows_servo:
                return TOO_OLD.format(handshake.firmware_name)
            if not (handshake.done and self._values):
                return STARTING
            if wrong := self._wrong_setting(handshake):
                return wrong
        return self._complaint() or (
            self._script.problem(now_s, self._idle) if self._script else ""
        )

    def _complaint(self) -> str:
        values = self._values
        if fault := values[vesc.FAULT_AT]:
            return f"The VESC reports fault {fault}: type `faults` in VESC Tool's terminal."
        if len(values) > vesc.STATUS_AT and values[vesc.STATUS_AT] & vesc.STATUS_KILL_SWITCH:
            return KILL_SWITCH
        return ""


def _check_servo_range(car: Car, settings: VescSettings) -> None:
    """A servo that clips would steer less than the safety filter counts on."""
    reach_rad = settings.reach_rad
    if car.limits.steer_max_rad > reach_rad + 1e-4:
        raise InputError(
            f"The car file's limits.steer_max_rad is {car.limits.steer_max_rad:.3f}, but between "
            f"link.servo_min and link.servo_max the wheels reach only {reach_rad:.4f} on their "
            "weaker side. Lower the limit and compute the BRT again, or widen the servo's range."
        )

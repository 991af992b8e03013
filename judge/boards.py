"""The far end of the serial line."""

import binascii
import math
import random
import struct
from typing import Any, Protocol

from cobs import cobs

from firmware_bridge.arduino.logic import Bridge
from judge.car import STEP_S, Car

ERPM_PER_M_S = 4614

# The VESC's command ids, as vedderb/bldc numbers them.
FW_VERSION, GET_VALUES, SET_CURRENT, SET_CURRENT_BRAKE, SET_RPM = 0, 4, 6, 7, 8
SET_SERVO_POS, GET_APPCONF, GET_IMU_DATA, SET_APPCONF_NO_STORE = 12, 17, 65, 149


class Board(Protocol):
    """A board with sensors also has `sense(car)`, which the rig calls after every step.

    If it has a `fault`, the rig keeps that set to the name of the one in force, or to "".
    """

    demand: Any  # For the car's `step`.

    def exchange(self, now_s: float, data: bytes) -> bytes:
        """Takes the host's bytes, and gives the reply."""


def board_for(car: Car) -> Board:
    return getattr(car, "board", Vesc if car.link == "vesc" else Arduino)()


class Firmware:
    """The project's own firmware logic. The servo and the ESC take its pulses every 20 ms."""

    def __init__(self) -> None:
        self.bridge, self.demand, self.frame = Bridge(), (0, 0), -1

    def exchange(self, now_s: float, data: bytes) -> bytes:
        self.bridge.tick(round(now_s * 1000), False)
        reply = self.bridge.receive(data) if data else b""
        if (frame := int(now_s * 50 + 0.35)) != self.frame:
            self.frame, self.demand = frame, (self.bridge.steering_us, self.bridge.throttle_us)
        return reply


class Arduino:
    """Version 1 of the protocol in docs/reference/firmware.md, as on an old board."""

    def __init__(self) -> None:
        self.unread, self.state, self.heard_s, self.demand = b"", 0, 0.0, (0.0, 0.0, 0.0)

    def exchange(self, now_s: float, data: bytes) -> bytes:
        *frames, self.unread = (self.unread + data).split(b"\0")
        reply = b""
        for frame in filter(None, frames):
            payload = cobs.decode(frame)[:-2]
            version, kind, sequence = struct.unpack_from("<BBH", payload)
            if (version, kind) == (1, 1):
                self.state = 1
            elif (version, kind) == (1, 2) and self.state:
                mode, steering_us, throttle_us = struct.unpack_from("<BHH", payload, 4)
                self.state = {0: 1, 3: 2}.get(mode, self.state)
                throttle = (throttle_us - 1500) / 500 if self.state == 2 and mode >= 2 else 0.0
                self.demand = (steering_us - 1500) / 500, max(throttle, 0.0), float(mode == 1)
                self.heard_s = now_s
            report = struct.pack("<BBHBBIH", 1, 3, sequence, self.state, 0, int(now_s * 1000), 0)
            report += struct.pack("<H", binascii.crc_hqx(report, 0xFFFF))
            reply += b"\0" + cobs.encode(report) + b"\0"
        if self.state == 2 and now_s - self.heard_s > 0.09:
            self.state, self.demand = 3, (self.demand[0], 0.0, 1.0)
        return reply


class Vesc:
    """A VESC whose servo stands at 0.5 - 0.8 times the wheel angle. `seen` holds every command id.

    It reports wheel speed and a gyro only if `sense` is called every STEP_S, and zeros otherwise.
    `up` is the board's axis that points up, from 1 to 3, negative if it points down, and 0 for a
    board with no IMU. The rig sets `fault`, and the board heeds those of its gyro.
    """

    def __init__(
        self,
        firmware: tuple[int, int] = (6, 2),
        timeout_ms: int = 100,
        timeout_brake_a: float = 20.0,
        servo_on: bool = True,
        up: int = -3,
    ) -> None:
        self.firmware, self.timeout_ms, self.timeout_brake_a = firmware, timeout_ms, timeout_brake_a
        self.servo_on, self.up, self.random = servo_on, up, random.Random(0)
        self.fault, self.rates_deg_s = "", [0.0] * 3
        self.yaw: float | None = None
        self.turn_rad_s = self.wheels_m_s = 0.0
        self.unread, self.heard_s = b"", 0.0
        self.demand: tuple[float, float | None, float] = 0.0, None, 0.0
        self.seen: set[int] = set()

    def sense(self, car: Car) -> None:
        _, _, yaw, speed = car.axle()
        if self.yaw is not None and abs(yaw - self.yaw) < 0.1:  # Any more, and it was carried.
            self.turn_rad_s += ((yaw - self.yaw) / STEP_S - self.turn_rad_s) * STEP_S / 0.005
        self.yaw, self.wheels_m_s = yaw, getattr(car, "wheels_m_s", speed)

    def _imu(self, mask: int) -> bytes:
        """Gravity alone, and a gyro that reads 2% high, with a bias and noise."""
        values = [0.0] * 16
        if self.up and self.yaw is not None:
            axis, sign = abs(self.up) - 1, math.copysign(1, self.up)
            noise_deg_s = 0.2 + 0.4 * abs(self.wheels_m_s)
            values[6:9] = (self.random.gauss(bias, noise_deg_s) for bias in (0.4, -0.9, 0.7))
            values[3 + axis] = sign
            values[6 + axis] += sign * 1.02 * math.degrees(self.turn_rad_s)
        if self.fault != "gyro-frozen":
            way = -1 if self.fault == "gyro-reversed" else 1
            self.rates_deg_s = [way * rate for rate in values[6:9]]
        values[6:9] = self.rates_deg_s
        if self.fault == "gyro-absent":
            values = [0.0] * 16
        asked = [value for n, value in enumerate(values) if mask >> n & 1]
        return struct.pack(f">H{len(asked)}fx", mask, *asked)

    def exchange(self, now_s: float, data: bytes) -> bytes:
        self.unread += data
        reply = b""
        while len(self.unread) > 3:
            start = 2 if self.unread[0] == 2 else 3
            end = start + int.from_bytes(self.unread[1:start], "big")
            if len(self.unread) < end + 3:
                break
            payload, self.unread = self.unread[start:end], self.unread[end + 3 :]
            if answer := self._obey(now_s, payload[0], payload[1:]):
                answer = payload[:1] + answer
                size = len(answer)
                head = struct.pack(">BB", 2, size) if size < 256 else struct.pack(">BH", 3, size)
                reply += head + answer + struct.pack(">HB", binascii.crc_hqx(answer, 0), 3)
        if self.timeout_ms and now_s - self.heard_s > self.timeout_ms / 1000:
            self.demand = (self.demand[0], None, self.timeout_brake_a)
        return reply

    def _obey(self, now_s: float, code: int, body: bytes) -> bytes:
        self.seen.add(code)
        number, angle = int.from_bytes(body[:4], "big", signed=True), self.demand[0]
        if code == FW_VERSION:
            return bytes(self.firmware) + b"60\0" + bytes(21)
        if code == GET_VALUES:
            erpm = ERPM_PER_M_S * self.wheels_m_s * self.random.gauss(1, 0.01)
            return bytes(22) + struct.pack(">ih", round(erpm), 120) + bytes(45)
        if code == GET_IMU_DATA:
            return self._imu(int.from_bytes(body[:2], "big"))
        if code == GET_APPCONF:
            head = struct.pack(">IBIf", 486554156, 0, self.timeout_ms, self.timeout_brake_a)
            head = head.ljust(31 if self.firmware >= (6, 0) else 27, b"\0")
            head += bytes([self.servo_on, 0, 3])  # No kill switch; the UART app.
            return head.ljust(400, b"\0")
        if code == SET_APPCONF_NO_STORE and self.firmware >= (6, 0):
            self.timeout_ms, self.timeout_brake_a = struct.unpack_from(">If", body, 5)
            return b"\0"
        if code == SET_SERVO_POS:
            self.demand = ((number / 1000 - 0.5) / -0.8, *self.demand[1:])
        elif code in (SET_CURRENT, SET_CURRENT_BRAKE, SET_RPM):
            self.heard_s = now_s
            speed = number / ERPM_PER_M_S if code == SET_RPM else None
            self.demand = (angle, speed, number / 1000 if code == SET_CURRENT_BRAKE else 0.0)
        return b""

"""The VESC's frames: `02 length payload crc16 03`, or `03` and a 16-bit length. Big-endian."""

import binascii
import math
import struct
from enum import IntEnum
from typing import NamedTuple

START = b"\x02"
LONG_START = END = b"\x03"
LONG_PAYLOADS = range(256, 513)

# Firmware versions. Before the first, the servo's code overwrites the motor configuration in flash.
SERVO_FROM = (3, 7)
READABLE_FROM = (4, 0)  # The layout of the settings changed during version 3.
SCRIPTS_FROM = (6, 0)
WRITABLE_MAJORS = (6, 7)  # These can take settings until the next boot, in a layout that we know.

# Places in the payload that answers GET_VALUES. Older firmware ends it before the status.
BATTERY_AT = 9
BATTERY = struct.Struct(">i14xh")  # Its current in 0.01 A, and its voltage in 0.1 V.
ERPM_AT = 23
ERPM = struct.Struct(">i")
FAULT_AT = 53
STATUS_AT = 73
STATUS_KILL_SWITCH = 0b10

GYRO_MASK = 0b111 << 6  # Of the IMU's sixteen values, the three rates of turn.
GYRO_ANSWER = struct.Struct(">BH3f")  # The code, that mask, and degrees a second.

# In the payload that answers GET_SETTINGS, after a signature and the controller's id.
TIMEOUT_AT = 6
TIMEOUT = struct.Struct(">If")
LONGEST_TIMEOUT_MS = 30_000_000
MOST_CURRENT_A = 1000.0
CURRENT_DECIMALS = 2
# The place of the servo output's switch, from one firmware to another. The app is two bytes later.
SERVO_SWITCH_AT = {((5, 3), (5, 3)): 28, ((6, 0), (7, 1)): 32}

STREAM_HEAD = struct.Struct(">Biib")  # The code, a piece's offset, the whole length, and "restart".
STREAM_ANSWER = struct.Struct(">Bih")  # The code, that offset, and 0 for success.
NO_OFFSET = -1
# A piece at the same offset as the last is dropped, but gets that one's result. By lispif.c, this
# answer is two bytes longer than that to a piece which was taken.
DROPPED_ANSWER_BYTES = STREAM_ANSWER.size + 2


class Code(IntEnum):
    GET_VERSION = 0
    GET_VALUES = 4
    SET_CURRENT = 6  # mA
    SET_BRAKE_CURRENT = 7  # mA
    SET_RPM = 8  # Electrical.
    SET_SERVO = 12  # Thousandths of its range.
    GET_SETTINGS = 17  # The app configuration.
    SCRIPT_DATA = 36  # To a LispBM script, or from one.
    GET_IMU = 65
    STREAM_SCRIPT = 139  # Into RAM.
    SET_SETTINGS_UNTIL_BOOT = 149


class App(IntEnum):
    """Those that matter here. Each of the last four keeps resetting the time-out."""

    UART = 3
    PPM = 1
    ADC = 2
    PPM_AND_UART = 4
    ADC_AND_UART = 5


class Outputs(NamedTuple):
    servo_on: bool
    app: int

    @property
    def defeats_timeout(self) -> bool:
        return self.app in (App.PPM, App.ADC, App.PPM_AND_UART, App.ADC_AND_UART)

    @property
    def steers(self) -> bool:
        """The PPM apps take the servo's pin."""
        return self.servo_on and self.app not in (App.PPM, App.PPM_AND_UART)


class Timeout(NamedTuple):
    after_ms: int  # 0 means never.
    brake_current_a: float  # The kill switch applies it too.


REQUESTS: dict[int, struct.Struct] = {
    Code.GET_VERSION: struct.Struct(">B"),
    Code.GET_VALUES: struct.Struct(">B"),
    Code.GET_SETTINGS: struct.Struct(">B"),
    Code.GET_IMU: struct.Struct(">BH"),
    Code.SET_CURRENT: struct.Struct(">Bi"),
    Code.SET_BRAKE_CURRENT: struct.Struct(">Bi"),
    Code.SET_RPM: struct.Struct(">Bi"),
    Code.SET_SERVO: struct.Struct(">Bh"),
}


def wrap(payload: bytes) -> bytes:
    crc = binascii.crc_hqx(payload, 0).to_bytes(2, "big")
    if len(payload) in LONG_PAYLOADS:
        return LONG_START + len(payload).to_bytes(2, "big") + payload + crc + END
    return START + bytes([len(payload)]) + payload + crc + END


def encode(code: Code, *values: int) -> bytes:
    return wrap(REQUESTS[code].pack(code, *values))


def read_gyro(payload: bytes) -> tuple[float, ...] | None:
    """None unless it holds a reading. A board with no IMU answers with zeros."""
    if len(payload) < GYRO_ANSWER.size:  # Newer firmware appends a byte.
        return None
    _, mask, *rates = GYRO_ANSWER.unpack_from(payload)
    return tuple(rates) if mask == GYRO_MASK and any(rates) and math.isfinite(sum(rates)) else None


def read_timeout(settings: bytes) -> Timeout | None:
    """None if what stands in its place cannot be a time-out, as in a layout that we do not know."""
    if len(settings) < TIMEOUT_AT + TIMEOUT.size:
        return None
    after_ms, current_a = TIMEOUT.unpack_from(settings, TIMEOUT_AT)
    if after_ms > LONGEST_TIMEOUT_MS or not 0 <= current_a <= MOST_CURRENT_A:
        return None
    return Timeout(after_ms, round(current_a, CURRENT_DECIMALS))


def servo_switch_at(firmware: tuple[int, int]) -> int | None:
    places = (at for (first, last), at in SERVO_SWITCH_AT.items() if first <= firmware <= last)
    return next(places, None)


def read_outputs(firmware: tuple[int, int], settings: bytes) -> Outputs | None:
    """None for a layout that we do not know."""
    at = servo_switch_at(firmware)
    if at is None or len(settings) <= at + 2:
        return None
    return Outputs(bool(settings[at]), settings[at + 2])


def with_timeout(settings: bytes, timeout: Timeout) -> bytes:
    return settings[:TIMEOUT_AT] + TIMEOUT.pack(*timeout) + settings[TIMEOUT_AT + TIMEOUT.size :]


class Reader:
    """Finds frames in a byte stream. A damaged length holds up those behind it, but loses none."""

    def __init__(self, long_frames: bool = True) -> None:
        self._long_frames = long_frames
        self._pending = b""
        self._lost = False

    def feed(self, data: bytes) -> list[bytes | None]:
        """The payloads that `data` completes, with None for each stretch of damage."""
        stream, at = self._pending + data, 0
        found: list[bytes | None] = []
        while at + 1 < len(stream):
            begin, length = self._payload_place(stream, at)
            end = begin + length + 3
            if begin and end > len(stream):
                break
            payload = stream[begin : begin + length]
            if payload and stream[at:end] == wrap(payload):
                found.append(payload)
                at, self._lost = end, False
            else:
                if not self._lost:
                    found.append(None)
                at, self._lost = at + 1, True
        self._pending = stream[at:]
        return found

    def _payload_place(self, stream: bytes, at: int) -> tuple[int, int]:
        """Its beginning and length, or zeros if no frame can start at `at`."""
        if stream.startswith(START, at):
            return at + 2, stream[at + 1]
        if self._long_frames and stream.startswith(LONG_START, at):
            length = int.from_bytes(stream[at + 1 : at + 3].ljust(2, b"\0"), "big")
            if length in LONG_PAYLOADS:
                return at + 3, length
        return 0, 0

"""The frames between the host and our firmware, as in docs/reference/firmware.md."""

import binascii
import struct
from enum import IntEnum
from typing import NamedTuple

from cobs import cobs

from dualguard.car.actuation import STOP_STEPS

VERSION = 3  # The newest. Both ends also speak the earlier ones.
TIMEOUT_MS = 90  # Leaves room under the promised 100 ms for the cable and the firmware's loop.
MAX_ENCODED_BYTES = {1: 32, 2: 38, 3: 38}  # By version.
FULL_SCALE = 250  # Of a step in a stop plan.
SEQUENCE_MASK = 0xFFFF

# The framing and this header must stay the same in every version, so that each end can fall back.
HEADER = struct.Struct("<BBH")  # Version, kind, sequence.


class Kind(IntEnum):
    HELLO = 1
    COMMAND = 2
    REPORT = 3


class Mode(IntEnum):
    OFF = 0
    BRAKE = 1
    FORWARD = 2
    ARM = 3  # FORWARD, with a request to arm.
    REVERSE = 4  # From version 3.


class State(IntEnum):
    WAITING = 0  # For a hello.
    DISARMED = 1
    ARMED = 2
    TIMED_OUT = 3
    KILLED = 4
    INTERRUPTED = 5  # By a hello, while armed.


class Hello(NamedTuple):
    """The car's pulse widths: the firmware keeps no settings of its own."""

    steering_min_us: int
    steering_max_us: int
    brake_us: int
    neutral_us: int
    drive_us: int  # From here up, the ESC is certainly out of its dead band.
    max_us: int
    brake_ms: int  # How long the firmware brakes when it stops the car by itself.
    light_brake_us: int = 0  # From version 2: the pulse nearest neutral that certainly brakes.
    reverse_brake_ms: int = 0  # From version 3: each stretch of reverse begins with a brake pulse
    reverse_neutral_ms: int = 0  # and then neutral, for so long.


class Command(NamedTuple):
    mode: int
    steering_us: int
    throttle_us: int  # With BRAKE or REVERSE, a pulse under neutral.
    ticket_ms: int  # With ARM, the clock in the last report before the operator armed.
    step_ms: int = 0  # From version 2: the stop plan, or 0 for none.
    stop_steering: bytes = bytes(STOP_STEPS)  # From steering_min_us to steering_max_us.
    stop_brake: bytes = bytes(STOP_STEPS)  # From light_brake_us to brake_us.


class Report(NamedTuple):
    state: int
    kill_switch: bool
    clock_ms: int
    bad_frames: int


_KINDS = {Hello: Kind.HELLO, Command: Kind.COMMAND, Report: Kind.REPORT}
_BODIES = {
    (1, Hello): struct.Struct("<7H"),
    (2, Hello): struct.Struct("<8H"),
    (3, Hello): struct.Struct("<10H"),
    (1, Command): struct.Struct("<BHHI"),
    (2, Command): struct.Struct(f"<BHHIH{STOP_STEPS}s{STOP_STEPS}s"),
    (1, Report): struct.Struct("<B?IH"),
    (2, Report): struct.Struct("<B?IH"),
}
_BODIES |= {(3, message): _BODIES[2, message] for message in (Command, Report)}
_FEWER_FIELDS = {(1, Hello): 7, (2, Hello): 8, (1, Command): 4}
_MESSAGES: dict[int, type[Hello | Command | Report]] = {
    kind: message for message, kind in _KINDS.items()
}


class Frame(NamedTuple):
    version: int
    sequence: int
    message: Hello | Command | Report | None  # None if the reader does not know the version.


def _crc(payload: bytes) -> bytes:
    return binascii.crc_hqx(payload, 0xFFFF).to_bytes(2, "little")


def wrap(payload: bytes) -> bytes:
    """Add the CRC, and a zero at both ends so that noise before a frame cannot spoil it."""
    return b"\0" + cobs.encode(payload + _crc(payload)) + b"\0"


def encode(sequence: int, message: Hello | Command | Report, version: int = VERSION) -> bytes:
    kind = type(message)
    fields = message[: _FEWER_FIELDS.get((version, kind))]
    return wrap(HEADER.pack(version, _KINDS[kind], sequence) + _BODIES[version, kind].pack(*fields))


def _decode(encoded: bytes, newest: int) -> Frame | None:
    if len(encoded) > MAX_ENCODED_BYTES[newest]:
        return None
    try:
        checked = cobs.decode(encoded)
    except cobs.DecodeError:
        return None
    payload = checked[:-2]
    if len(payload) < HEADER.size or checked[-2:] != _crc(payload):
        return None
    version, kind, sequence = HEADER.unpack_from(payload)
    if not 1 <= version <= newest:
        return Frame(version, sequence, None)
    message, body = _MESSAGES.get(kind), payload[HEADER.size :]
    if message is None or len(body) != _BODIES[version, message].size:
        return None
    return Frame(version, sequence, message(*_BODIES[version, message].unpack(body)))


class Reader:
    """Cuts a byte stream into frames, wherever its pieces begin and end."""

    def __init__(self, newest: int = VERSION) -> None:
        self._newest, self._pending = newest, b""

    def feed(self, data: bytes) -> list[Frame | None]:
        """The frames that `data` completes, with None for each damaged one."""
        *whole, rest = (self._pending + data).split(b"\0")
        self._pending = rest[: MAX_ENCODED_BYTES[self._newest] + 1]
        return [_decode(encoded, self._newest) for encoded in whole if encoded]

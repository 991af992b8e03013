"""The pose message: one frame of JSON, which any lab can publish in a few lines."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any

import msgspec

HUGE = 1e6  # No room is 1,000 km long.

Number = Annotated[float, msgspec.Meta(gt=-HUGE, lt=HUGE)]
Cars = Mapping[str, tuple[Number, Number, Number] | None]
Obstacles = Mapping[str, tuple[Number, Number] | None]


class Pose(msgspec.Struct, frozen=True, omit_defaults=True):
    """Where the car's markers were, in metres and radians with Z up.

    `t` is the capture time in seconds on the sender's clock, and `age` the time from capture to
    sending. `obstacles` holds the (x, y) of other bodies seen in the same frame, by name, and
    `cars` the (x, y, yaw) of the middle of each other car. A bad entry is None.
    """

    seq: int
    t: float
    x: float
    y: float
    yaw: float
    age: float | None = None
    obstacles: Obstacles = {}
    cars: Cars = {}

    @property
    def is_measurement(self) -> bool:
        """Some bridges send zeros, or huge numbers, while the car is occluded."""
        return 0 < max(abs(self.x), abs(self.y), abs(self.yaw)) < HUGE


_DECODER = msgspec.json.Decoder(Pose)
_FIELDS = msgspec.json.Decoder(dict[str, msgspec.Raw])
_ENTRIES: dict[str, msgspec.json.Decoder[Any]] = {
    "cars": msgspec.json.Decoder(tuple[Number, Number, Number]),
    "obstacles": msgspec.json.Decoder(tuple[Number, Number]),
}
_MALFORMED = msgspec.DecodeError, UnicodeDecodeError, RecursionError
# A string, or else a word that Python or C writes for a float and that JSON lacks.
_WORDS = re.compile(rb'("(?:[^"\\]+|\\.)*"?)|-?(?:nan|inf(?:inity)?)', re.IGNORECASE)


def encode_pose(pose: Pose) -> bytes:
    return msgspec.json.encode(pose)


def decode_pose(frame: bytes) -> Pose | None:
    """The pose in `frame`, or None if it is malformed.

    Every number is finite: the decoder refuses NaN, Infinity and whatever overflows a float.
    """
    with suppress(*_MALFORMED):
        return _DECODER.decode(frame)
    with suppress(*_MALFORMED):  # Another body's bad entry must not void our own pose.
        fields = _FIELDS.decode(_WORDS.sub(lambda found: found[1] or b"false", frame))
        bodies = {key: _bodies(key, fields.pop(key)) for key in _ENTRIES if key in fields}
        return msgspec.structs.replace(_DECODER.decode(msgspec.json.encode(fields)), **bodies)
    return None


def _bodies(key: str, listed: msgspec.Raw) -> dict[str, Any]:
    """What is no table of names at all counts as one bad entry, with the name of its key."""
    try:
        entries = _FIELDS.decode(listed)
    except _MALFORMED:
        return {} if bytes(listed) in (b"null", b"[]") else {key: None}
    bodies = dict.fromkeys(entries)
    for name, entry in entries.items():
        with suppress(*_MALFORMED):
            bodies[name] = _ENTRIES[key].decode(entry)
    return bodies

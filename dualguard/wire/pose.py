"""The pose message: one frame of JSON, which any lab can publish in a few lines."""

import msgspec

Cars = dict[str, tuple[float, float, float]]


class Pose(msgspec.Struct, frozen=True, omit_defaults=True):
    """Where the car's markers were, in metres and radians with Z up.

    `t` is the capture time in seconds on the sender's clock, and `age` the time from capture to
    sending. `obstacles` holds the (x, y) of other bodies seen in the same frame, by name, and
    `cars` the (x, y, yaw) of the middle of each other car.
    """

    seq: int
    t: float
    x: float
    y: float
    yaw: float
    age: float | None = None
    obstacles: dict[str, tuple[float, float]] = {}
    cars: Cars = {}

    @property
    def is_measurement(self) -> bool:
        """Some bridges send zeros, or huge numbers, while the car is occluded."""
        return 0 < max(abs(self.x), abs(self.y), abs(self.yaw)) < 1e6


_DECODER = msgspec.json.Decoder(Pose)


def encode_pose(pose: Pose) -> bytes:
    return msgspec.json.encode(pose)


def decode_pose(frame: bytes) -> Pose | None:
    """The pose in `frame`, or None if it is malformed.

    Every number is finite: the decoder refuses NaN, Infinity and whatever overflows a float.
    """
    try:
        return _DECODER.decode(frame)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None

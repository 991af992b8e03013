"""The scan message: one frame of JSON, with the fields of ROS's LaserScan."""

from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from dualguard.arrays import Floats

LARGEST_SCAN_BYTES = 2**17
MOST_BEAMS = 5000  # A whole turn at 0.08 degrees.
TOO_LARGE = b"too large"  # Stands for such a frame, which is neither read nor recorded.


class Scan(msgspec.Struct, frozen=True):
    """`t` is the first beam's time, on the poses' clock. Angles run anticlockwise from ahead."""

    seq: int
    t: float
    angle_min: Annotated[float, Meta(ge=-7, le=7)]
    angle_increment: Annotated[float, Meta(ge=-1, le=1)]
    time_increment: Annotated[float, Meta(ge=-0.1, le=0.1)]
    range_min: float
    range_max: float
    ranges: Annotated[list[float | None], Meta(min_length=2, max_length=MOST_BEAMS)]

    def returns_m(self) -> Floats:
        """The ranges. They are infinite for each driver's "no return", and NaN for an error code
        or "too close", which can never mean that the way is clear."""
        sent = np.array(self.ranges, float)
        ranges = np.where((sent < self.range_max) & (sent != 0), sent, np.inf)
        ranges[ranges < max(self.range_min, 0.0)] = np.nan
        return ranges


_DECODER = msgspec.json.Decoder(Scan)


def encode_scan(scan: Scan) -> bytes:
    return msgspec.json.encode(scan)


def decode_scan(frame: bytes) -> Scan | str:
    """The scan in `frame`, or why there is none."""
    if frame == TOO_LARGE or len(frame) > LARGEST_SCAN_BYTES:
        return f"the last was over {LARGEST_SCAN_BYTES // 1024} kB, or {MOST_BEAMS:,} beams"
    # Python's own json module writes a ROS driver's "no return" in these ways, which are not JSON.
    if b"N" in frame or b"I" in frame:
        for word, number in (b"NaN", b"null"), (b"-Infinity", b"-1"), (b"Infinity", b"null"):
            frame = frame.replace(word, number)
    try:
        scan = _DECODER.decode(frame)
    except msgspec.ValidationError as error:
        return f"the last was not a valid scan ({str(error).replace('$.', '')})"
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return "the last was not JSON"
    steps = len(scan.ranges) - 1
    if not 0 < abs(scan.angle_increment) * steps < 6.4:
        return "its angles must be in radians, and span at most one turn"
    return (
        scan if abs(scan.time_increment) * steps <= 0.5 else "its time_increment must be in seconds"
    )

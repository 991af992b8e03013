"""A caller's scans and other cars, in whichever usual form, as the loop's messages."""

import json
import math
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from dualguard.errors import InputError
from dualguard.wire.pose import Cars
from dualguard.wire.scan import decode_scan
from onboard.api.arguments import LARGEST, read_numbers

LATEST_S = 1e10  # Allows Unix time.
SCAN_FORM = "A scan is a LaserScan, or a dict with its angle_min, angle_increment and ranges"
CARS_FORM = "Other cars are a dict or a list of x, y and yaw"
# None must be given. Limits that are not stated, or are infinite, exclude no range.
SCAN_DEFAULTS = {
    "angle_min": None,
    "angle_increment": None,
    "time_increment": 0.0,
    "range_min": 0.0,
    "range_max": LARGEST,
}


def scan_frame(scan: Any, seq: int, t: float, began_s: float) -> bytes:
    """On a clock that starts at `began_s`. A scan with no stamp has ended at `t`."""
    given = [_field(scan, name, default) for name, default in SCAN_DEFAULTS.items()]
    *numbers, range_max = read_numbers(SCAN_FORM, given, [LARGEST] * 4 + [math.inf])
    fields = dict(zip(SCAN_DEFAULTS, [*numbers, min(range_max, LARGEST)], strict=True))
    try:
        ranges = np.array(_field(scan, "ranges"), float).tolist()
        span_s = max(0.0, fields["time_increment"] * (len(ranges) - 1))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{SCAN_FORM}, and its ranges are a list of numbers.") from None
    stamp_s = _stamp_s(scan)
    first_s = (t - span_s if stamp_s is None else stamp_s) - began_s
    frame = json.dumps({"seq": seq, "t": first_s, **fields, "ranges": ranges}).encode()
    if isinstance(objection := decode_scan(frame), str):
        raise InputError(f"Scans are refused: {objection}.")
    return frame


def read_cars(cars: Any) -> Cars:
    """As from motion capture, a car with a bad pose counts as hidden, and raises nothing."""
    if isinstance(cars, Mapping):
        return {str(name): _car_pose(pose) for name, pose in cars.items()}
    try:
        if not any(map(np.isscalar, poses := list(cars))):
            return {f"car {number}": _car_pose(pose) for number, pose in enumerate(poses)}
    except TypeError:
        pass
    raise InputError(f"{CARS_FORM}, and not {reprlib.repr(cars)}.")


def _car_pose(pose: Any) -> tuple[float, float, float] | None:
    if _field(pose, "x") is not None:
        pose = _field(pose, "x"), _field(pose, "y"), _field(pose, "yaw", _field(pose, "theta"))
    try:
        x, y, yaw = read_numbers(CARS_FORM, pose, [LARGEST] * 3)
    except InputError:
        return None
    return x or 1e-12, y, yaw  # The loop takes a pose of exactly zero for an occlusion.


def _stamp_s(scan: Any) -> float | None:
    """`t`, or the header's stamp as ROS 2 or ROS 1 has it, in which zero means that none is set."""
    form = "A scan's stamp is its first beam's time"
    if (t := _field(scan, "t")) is not None:
        return read_numbers(form, [t], [LATEST_S])[0]
    if (stamp := _field(_field(scan, "header"), "stamp")) is None:
        return None
    names = ("sec", "nanosec") if _field(stamp, "secs") is None else ("secs", "nsecs")
    seconds, nanoseconds = read_numbers(form, [_field(stamp, n) for n in names], [LATEST_S] * 2)
    return seconds + nanoseconds / 1e9 or None


def _field(given: Any, name: str, default: Any = None) -> Any:
    return given.get(name, default) if isinstance(given, Mapping) else getattr(given, name, default)

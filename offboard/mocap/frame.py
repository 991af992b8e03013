"""One frame from a motion-capture system, and its bodies as seen from above."""

import math

import msgspec

from offboard.mocap.source import UpAxis


class Body(msgspec.Struct, frozen=True):
    """A rigid body in the system's own axes. The quaternion is (w, x, y, z)."""

    position_m: tuple[float, ...]
    quaternion: tuple[float, ...]

    @property
    def is_tracked(self) -> bool:
        """Some servers mark an occluded body with zeros or NaN, and do not leave it out."""
        is_rotation = abs(math.hypot(*self.quaternion) - 1) < 0.01
        return is_rotation and 0 < math.hypot(*self.position_m) < math.inf

    def on_floor(self, up: UpAxis) -> tuple[float, float, float]:
        """(x, y, yaw) with Z up. Yaw is where the body's X axis points."""
        x, y, _ = _z_up(self.position_m, up)
        w, (i, j, k) = self.quaternion[0], _z_up(self.quaternion[1:], up)
        return x, y, math.atan2(2 * (i * j + w * k), w * w + i * i - j * j - k * k)

    def tilt_rad(self, up: UpAxis) -> float:
        w, (i, j, k) = self.quaternion[0], _z_up(self.quaternion[1:], up)
        return 2 * math.atan2(math.hypot(i, j), math.hypot(w, k))


class Frame(msgspec.Struct, frozen=True, tag=True):
    """`arrival_s` is on this machine's monotonic clock. Not every system gives the rest."""

    arrival_s: float
    bodies: dict[str, Body]
    subjects: tuple[str, ...] | None = None  # Every body that is defined, occluded or not.
    camera_s: float | None = None  # On the cameras' own clock.
    latency_s: float = 0.0
    warning: str = ""


def _z_up(vector: tuple[float, ...], up: UpAxis) -> tuple[float, float, float]:
    """A quarter turn about X, which keeps the axes right-handed."""
    x, y, z = vector
    return (x, y, z) if up is UpAxis.Z else (x, -z, y)

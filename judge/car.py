"""What the rig asks of a car. A car from any other file needs only this."""

from typing import Any, Protocol

STEP_S = 0.002

Axle = tuple[float, float, float, float]  # The rear axle's x, y, unwrapped yaw and signed speed.
Size = tuple[float, float, float]  # The body's length, width and rear overhang, in metres.


class Car(Protocol):
    """Lengths are in metres. A car may also have any of these:

    `board()`: makes its own end of the serial line, in place of the usual one for its link.
    `upright`: false once it has rolled over.
    `wheels_m_s`: what a wheel-speed sensor reads, if its wheels can spin or lock.
    `grip`, `battery`: the floor's grip and the voltage, as shares that may change as it drives.
    """

    link: str  # "bridge" or "vesc".
    wheelbase: float
    length: float
    width: float
    overhang: float  # Behind the rear axle.
    marker: tuple[float, float, float]  # From the rear axle: forward, left and yaw.

    def place(self, x: float, y: float, yaw: float) -> None:
        """Set the rear axle down there, at rest."""

    def step(self, demand: Any) -> None:
        """Move on by STEP_S, under its board's `demand`."""

    def axle(self) -> Axle: ...


def size_of(car: Car) -> Size:
    return car.length, car.width, car.overhang


def is_upright(car: Car) -> bool:
    return bool(getattr(car, "upright", True))


def within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)

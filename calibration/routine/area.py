"""The free floor on which the calibration routine may drive."""

import math
from typing import NamedTuple

from dualguard.car.record import Car
from dualguard.errors import InputError

WIDEST_M = 200.0


class Area(NamedTuple):
    """A rectangle in the motion capture frame. Points are complex numbers, x + iy."""

    x0: float
    y0: float
    x1: float
    y1: float

    @property
    def middle(self) -> complex:
        return complex(self.x0 + self.x1, self.y0 + self.y1) / 2

    def describe(self) -> str:
        return f"x from {self.x0:g} to {self.x1:g} m, y from {self.y0:g} to {self.y1:g} m"

    def room_m(self, point: complex) -> float:
        """The distance to the nearest edge; negative outside."""
        x, y = point.real, point.imag
        return min(x - self.x0, self.x1 - x, y - self.y0, self.y1 - y)


def body_radius_m(car: Car) -> float:
    """Holds the whole body, wherever on it the marker is."""
    return math.hypot(car.body.length_m, car.body.width_m)


def turning_room_m(car: Car) -> float:
    """The side of a square with a full-lock circle to each side of its middle, and the body."""
    return 2 * (2 * car.turning_radius_m + body_radius_m(car))


def area_between(
    x0: float, y0: float, x1: float, y1: float, car: Car, stopping_m: float = 0.5
) -> Area:
    """From two opposite corners. Refuses an area too small for this car."""
    width_m, depth_m = abs(x1 - x0), abs(y1 - y0)
    if max(width_m, depth_m) > WIDEST_M:
        raise InputError(f"--area is in metres, and at most {WIDEST_M:g} m a side.")
    needed_m = round(turning_room_m(car) + 2 * stopping_m, 1)
    if min(width_m, depth_m) < needed_m - 1e-6:
        raise InputError(
            f"The area is {width_m:g} x {depth_m:g} m, and this car needs at least "
            f"{needed_m:g} x {needed_m:g} m to turn both ways and stop. Clear more floor."
        )
    return Area(min(x0, x1), min(y0, y1), max(x0, x1), max(y0, y1))

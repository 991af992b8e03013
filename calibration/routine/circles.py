"""A car's two full-lock circles, and what they say of where its rear axle is and how it steers.

At constant steering a car turns about a pivot that is fixed both on the floor and in the marker's
frame. The rear axle lies on the line through the two pivots, whatever the steering's sign and
trim and wherever the marker is. Points and vectors are complex numbers.
"""

import cmath
from typing import NamedTuple

from calibration.routine.odometry import Motion

LEFT, RIGHT = 1, -1  # Sides, as the sign of the yaw rate.


class Circle(NamedTuple):
    command: float
    side: int
    pivot: complex  # In the marker's frame.

    def centre(self, motion: Motion) -> complex:
        """On the floor."""
        return motion.position + self.pivot * cmath.exp(1j * motion.yaw)


def circle_between(command: float, start: Motion, end: Motion) -> Circle:
    """From two moments of a steady turn."""
    turn = end.yaw - start.yaw
    return Circle(command, LEFT if turn > 0 else RIGHT, 1j * (end.swept - start.swept) / turn)


class Locks:
    """Vectors that it returns are in the car's frame: forward is real, and left is imaginary."""

    def __init__(self, *circles: Circle) -> None:
        self._circles = {circle.side: circle for circle in circles}
        left, right = self._circles[LEFT].pivot, self._circles[RIGHT].pivot
        self._forward = -1j * (left - right) / abs(left - right)
        self._axle = (left / self._forward).real * self._forward  # Its point nearest the marker.
        self._straight = self.command(LEFT) * (self.radius_m(LEFT) - self.radius_m(RIGHT))
        self._straight /= abs(left - right)
        self._trimmed_m = 0.0

    def command(self, side: int) -> float:
        return self._circles[side].command

    def radius_m(self, side: int) -> float:
        return abs(self._circles[side].pivot - self._axle)

    @property
    def tighter(self) -> int:
        return min((LEFT, RIGHT), key=self.radius_m)

    @property
    def widest_m(self) -> float:
        return self.radius_m(-self.tighter)

    def command_for(self, curvature: float) -> float:
        side = LEFT if curvature > 0 else RIGHT
        share = min(abs(curvature) * self.radius_m(side), 1.0)
        return self._straight + share * (self.command(side) - self._straight)

    def trim(self, missing_curvature: float, driven_m: float) -> None:
        """Move straight ahead by the mean of what the nearly straight driving so far has lacked."""
        self._trimmed_m += driven_m
        share = driven_m / (0.3 + min(self._trimmed_m, 5.0))
        self._straight += share * (self.command_for(missing_curvature) - self._straight)

    def speed_m_s(self, motion: Motion) -> float:
        return self.at_axle(motion.own_velocity, motion.yaw_rate).real

    def at_axle(self, at_marker: complex, turn: float) -> complex:
        """The axle's velocity from the marker's and the yaw rate; or the same for a small step."""
        return (at_marker + 1j * turn * self._axle) / self._forward

    def way_to(self, centre: complex, side: int, motion: Motion) -> complex:
        """How far the car must move for its circle to that side to have this centre."""
        return (centre - self._circles[side].centre(motion)) / self.heading(motion)

    def axle(self, motion: Motion) -> complex:
        """On the floor: the rear axle's point nearest the marker."""
        return motion.position + self._axle * cmath.exp(1j * motion.yaw)

    def heading(self, motion: Motion) -> complex:
        """A unit vector on the floor."""
        return self._forward * cmath.exp(1j * motion.yaw)

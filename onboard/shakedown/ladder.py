"""Which limits to try next: up from below, and one step back from the first sign of trouble."""

import math
from collections.abc import Collection
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from calibration.tyre_limits import CEILING_M_S2
from dualguard.car.record import LEAST_SHOWN, Car

STEPS = 6  # As many stages as fit into three minutes, with one to confirm the last.
FIRST_SHARE = 0.6  # Of the file's limits. No fit has been seen to overstate by more than a third.
FIRST_PEDAL = 0.75  # Calibration has already come at these from below.
MOST_CORNERING = 1.1  # Calibration states 0.88 of what the car held. More could roll it over.
# Of the highest cornering. Beyond these, the rigid-body cars gain little, and rear drive spins.
MOST_BRAKING, MOST_ACCELERATION = 0.55, 0.75
STEP_DOWN = 0.88  # About one step of the ladder.

Limits = tuple[float, float, float]  # In the order of `Axis`, in m/s^2.


class Axis(IntEnum):
    CORNERING = 0
    BRAKING = 1
    ACCELERATION = 2


class Side(IntEnum):
    """The sign of the cornering."""

    LEFT = 1
    RIGHT = -1


def at_least(limits: Limits, others: ArrayLike) -> bool:
    return bool(np.greater_equal(limits, others).all())


class Ladder:
    """Try `limits`, call `held` or `failed`, and repeat until `done`."""

    def __init__(self, car: Car) -> None:
        grip, fitted = car.stated_grip, np.array(car.fitted_ellipse)
        highest = min(MOST_CORNERING * grip.cornering_m_s2, max(grip.cornering_m_s2, CEILING_M_S2))
        sure = 1 - grip.tolerance  # A pedal's limit counts only by this share.
        braking = min(car.response.braking_m_s2 / sure, MOST_BRAKING * highest)
        driving = min(grip.acceleration_m_s2 / sure, MOST_ACCELERATION * highest)
        self._top, self._bottom = np.array([highest, braking, driving]), LEAST_SHOWN * fitted
        self._now = np.array([FIRST_SHARE, FIRST_PEDAL, FIRST_PEDAL]) * np.minimum(
            fitted, self._top
        )
        self._step = (self._top - self._now) / (STEPS - 1)
        self._held: list[tuple[Limits, Collection[Side]]] = []
        self._failed: list[tuple[Limits, Axis]] = []

    @property
    def limits(self) -> Limits:
        cornering, braking, driving = (np.floor(100 * self._now + 1e-6) / 100).tolist()
        return cornering, braking, driving

    @property
    def shown(self) -> Limits | None:
        """The latest limits that have held in left and in right turns, and that stand."""
        latest = {
            side: limits for limits, sides in self._held if self.stands(limits) for side in sides
        }
        if len(latest) < len(Side):
            return None
        cornering, braking, driving = map(min, *latest.values())
        return cornering, braking, driving

    @property
    def done(self) -> bool:
        """Once the same limits have held twice and none can rise, or they are absurdly low."""
        twice = [limits for limits, _ in self._held].count(self.limits) >= 2
        return (twice and self.shown == self.limits) or not at_least(self.limits, self._bottom)

    def stands(self, limits: Limits) -> bool:
        """Holding proves nothing if the car has failed at these limits, or at lower ones."""
        return not any(
            at_least(limits, failed) or limits[axis] > failed[axis] for failed, axis in self._failed
        )

    def held(self, sides: Collection[Side]) -> None:
        """`sides` are those to which the car turned hard."""
        self._held.append((self.limits, sides))
        self._now = np.minimum(self._now + self._step, self._top)

    def failed(self, axis: Axis) -> None:
        """Back to what has held. That limit rises no more, and after a second failure none does."""
        self._failed.append((self.limits, axis))
        if self._held and self.stands(last := self._held[-1][0]):
            self._now = np.array(last)
        else:  # Nothing is known to be lower. Less cornering leaves more for either pedal, too.
            self._now[axis] *= STEP_DOWN
            self._now[Axis.CORNERING] *= 1.0 if axis is Axis.CORNERING else math.sqrt(STEP_DOWN)
        self._top[axis] = self._now[axis]
        if len(self._failed) > 1 and self._held:
            self._top = self._now.copy()

"""Which limits to try next: up from below, and in halved steps after a sign of trouble."""

import math
from collections.abc import Collection
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from dualguard.arrays import Floats
from dualguard.car.record import LEAST_SHOWN, MOST_SHOWN, Car

STAGES = 9  # As many as fit into three minutes. The last tries nothing new.
FIRST_SHARE = 0.6  # Of the file's limits. No fit has been seen to overstate by more than a third.
FIRST_PEDAL = 0.75  # Calibration has already come at these from below.
SECOND_SHARE = 0.95  # The filter then asks for about what the file states. Calibration held more.
STEPS = 0.1, 0.12, 0.12  # From there on, as shares of the file's cornering.
# No limit rises over these, unless the file states more. A rollover gives no warning, and the
# tallest rigid-body car has rolled with a twentieth more cornering and a fifth more of each pedal.
UPRIGHT_M_S2 = 8.5, 4.8, 6.0
STEP_DOWN = 0.88  # While nothing has held.
FINEST = 0.015  # Of the file's cornering. A smaller step is not worth a stage.
# Near the limit, a stage holds or slides by chance. Within 2% of a slide, a rigid-body car has hit
# a wall in one hostile run of 400, on a floor that took up its whole tolerance.
NEAR, UNDER_TROUBLE = 1.05, 0.96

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


def _rounded(limits: Floats) -> Limits:
    cornering, braking, driving = (np.floor(100 * limits + 1e-6) / 100).tolist()
    return cornering, braking, driving


class Ladder:
    """Try `limits`, call `held` or `failed`, and repeat until `done`."""

    def __init__(self, car: Car) -> None:
        fitted, stated = np.array(car.fitted_ellipse), car.stated_grip.cornering_m_s2
        self._top = np.minimum(np.maximum(UPRIGHT_M_S2, fitted), MOST_SHOWN * stated)
        self._bottom = LEAST_SHOWN * fitted
        self._second = np.array([SECOND_SHARE, 1.0, 1.0]) * fitted
        self._now = np.array([FIRST_SHARE, FIRST_PEDAL, FIRST_PEDAL]) * fitted
        self._now = np.minimum(self._now, self._now[Axis.CORNERING])
        self._step, self._finest = stated * np.array(STEPS), stated * FINEST
        self._held: list[tuple[Limits, Collection[Side]]] = []
        self._failed: list[tuple[Limits, Axis]] = []

    @property
    def limits(self) -> Limits:
        return _rounded(self._now)

    @property
    def shown(self) -> Limits | None:
        """The latest limits that stand, and that have held twice and in turns to both sides."""
        for limits, _ in reversed(self._held):
            proof = [sides for higher, sides in self._held if at_least(higher, limits)]
            if self.stands(limits) and len(proof) >= 2 and set().union(*proof) == set(Side):
                return limits
        return None

    def clear_of_trouble(self, limits: Limits) -> Limits:
        """Lowered alike, until the cornering is well under that of any failure near them."""
        near = [failed for failed, _ in self._failed if at_least(limits, np.divide(failed, NEAR))]
        share = min([1.0, *(UNDER_TROUBLE * failed[0] / limits[0] for failed in near)])
        return _rounded(share * np.array(limits))

    @property
    def done(self) -> bool:
        """Once what is shown cannot rise, or the limits are absurdly low."""
        return self.shown == self.limits or not at_least(self.limits, self._bottom)

    def stands(self, limits: Limits) -> bool:
        """Holding proves nothing if the car has failed at these limits, or at lower ones.

        A pedal's trouble may be that of the cornering beside it, so the same pedal stands.
        """
        return not any(
            at_least(limits, failed)
            or limits[axis] > failed[axis]
            or (axis is Axis.CORNERING and limits[axis] == failed[axis])
            for failed, axis in self._failed
        )

    def held(self, sides: Collection[Side]) -> None:
        """`sides` are those to which the car turned hard."""
        self._held.append((self.limits, sides))
        higher = self._now + self._step
        if not self._failed and len(self._held) == 1:
            higher = self._second
        elif self._now[Axis.CORNERING] < self._second[Axis.CORNERING] - self._finest:
            # The fit has held this much cornering, so a pedal's trouble is no reason to creep.
            higher[Axis.CORNERING] = max(higher[0], (self._now[0] + self._second[0]) / 2)
        self._climb(self._now, higher)

    def failed(self, axis: Axis) -> None:
        """Halfway back to what has held, which is as high as the limit to blame will go."""
        self._failed.append((self.limits, axis))
        standing = [limits for limits, _ in self._held if self.stands(limits)]
        if standing:
            halfway = (self._now + standing[-1]) / 2
            self._top[axis] = halfway[axis]
            self._step /= (2, 1, 1) if axis is Axis.CORNERING else 2
            self._climb(np.array(standing[-1]), halfway)
        else:  # Nothing is known to be lower. Less cornering leaves more for either pedal, too.
            self._now[axis] *= STEP_DOWN
            self._now[Axis.CORNERING] *= 1.0 if axis is Axis.CORNERING else math.sqrt(STEP_DOWN)
            self._top[axis] = self._now[axis]

    def _climb(self, held: Floats, higher: Floats) -> None:
        """Tyres give no more along the car than across it."""
        higher = np.minimum(np.minimum(higher, self._top), min(higher[0], self._top[0]))
        may_rise = len(self._held) + len(self._failed) < STAGES - 1
        self._now = np.where(may_rise & (higher > held + self._finest), higher, held)

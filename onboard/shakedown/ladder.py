"""Which limits to try next: up from below, and one step back from the first sign of trouble."""

import math
from enum import IntEnum

import numpy as np

from calibration.tyre_limits import CEILING_M_S2
from dualguard.car.record import Car, Grip

STEPS = 6
FIRST_SHARE = 0.6  # Of the file's limits. No fit has been seen to overstate by more than a third.
FIRST_PEDAL = 0.75  # Calibration has already come at these from below.
MOST_CORNERING = 1.1  # Calibration states 0.88 of what the car held. More could roll it over.
# Of the highest cornering. Beyond these, the rigid-body cars gain little, and rear drive spins.
MOST_BRAKING, MOST_ACCELERATION = 0.55, 0.75
USUAL_PEDAL = 0.4  # Of the cornering, for a file that has shown no pedal in a bend.
STEP_DOWN = 0.88

Limits = tuple[float, float, float]  # In the order of `Axis`, in m/s^2.


class Axis(IntEnum):
    CORNERING = 0
    BRAKING = 1
    ACCELERATION = 2


class Ladder:
    def __init__(self, car: Car, grip: Grip) -> None:
        cornering = grip.cornering_m_s2
        highest = min(MOST_CORNERING * cornering, max(cornering, CEILING_M_S2))
        sure = 1 - grip.tolerance  # A pedal's limit counts only by this share.
        braking = min(car.response.braking_m_s2 / sure, MOST_BRAKING * highest)
        driving = min(grip.acceleration_m_s2 / sure, MOST_ACCELERATION * highest)
        pedals = grip.bend_braking_m_s2, grip.bend_acceleration_m_s2
        stated = [cornering, *(pedal or USUAL_PEDAL * cornering for pedal in pedals)]
        self._top = np.array([highest, braking, driving])
        self._now = np.array([FIRST_SHARE, FIRST_PEDAL, FIRST_PEDAL]) * np.minimum(
            stated, self._top
        )
        self._step = (self._top - self._now) / (STEPS - 1)
        self.shown: Limits | None = None  # These limits, or higher ones, have held.
        self._failures = 0
        self._clean = 0  # Stages in a row, at the limits that are shown.

    @property
    def limits(self) -> Limits:
        cornering, braking, driving = (np.floor(100 * self._now + 1e-6) / 100).tolist()
        return cornering, braking, driving

    @property
    def done(self) -> bool:
        """Once the same limits have held twice, and none can rise."""
        return self._clean >= 2

    def held(self) -> None:
        self._clean = self._clean + 1 if self.shown == self.limits else 1
        self.shown = self.limits
        self._now = np.minimum(self._now + self._step, self._top)
        self._clean *= self.shown == self.limits

    def failed(self, axis: Axis) -> None:
        """Back to what has held. That limit rises no more, and after a second failure none does."""
        self._failures, self._clean = self._failures + 1, 0
        if self.shown and self.shown != self.limits:
            self._now = np.array(self.shown)
        else:  # Nothing is known to be lower. Less cornering leaves more for either pedal, too.
            self._now[axis] *= STEP_DOWN
            self._now[Axis.CORNERING] *= 1.0 if axis is Axis.CORNERING else math.sqrt(STEP_DOWN)
            self.shown = self.shown and self.limits
        self._top[axis] = self._now[axis]
        if self._failures > 1 and self.shown:
            self._top = self._now.copy()

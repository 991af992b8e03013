"""What the guards count on in one tick, on a floor with less grip or at a lower pace.

A car with a share of the grip can drive any path of the safe set at the root of that share of its
speed. So one table serves every pace: only the speed that its entries stand for changes.
"""

from dataclasses import replace
from typing import NamedTuple

from dualguard.car.limits import DynamicLimits
from dualguard.car.motion import Motion
from dualguard.car.safe_set.table import ValueTable

LEAST_PACE = 0.3  # The crawl is not scaled, and its tightest turn takes about a fifth of the grip.


class Shares(NamedTuple):
    """Of the grip in the car file."""

    pace: float = 1.0  # The safe speeds are those for this share.
    ellipse: float = 1.0  # The car is asked for no more. It is less than the pace in a zone.
    floor: float = 1.0  # What the tyres give here, so that they slip as on such a floor.


class Handling(NamedTuple):
    table: ValueTable
    limits: DynamicLimits
    motion: Motion
    shares: Shares = Shares()

    def scaled(self, shares: Shares) -> "Handling":
        """From the full grip. The table's entries are shared, so updates reach both."""
        if shares == self.shares:
            return self
        table, car, motion, _ = self
        slope = table.slope._replace(m_per_square=table.slope.m_per_square / shares.pace)
        car = within_grip(car, shares.ellipse)._replace(
            understeer=car.understeer / shares.floor,
            lock_understeer=car.lock_understeer / shares.floor,
            rear_slip=car.rear_slip / shares.floor,
        )
        return Handling(replace(table, slope=slope), car, on_floor(motion, shares.floor), shares)


def within_grip(car: DynamicLimits, share: float) -> DynamicLimits:
    return car._replace(
        cornering_m_s2=share * car.cornering_m_s2,
        braking_m_s2=share * car.braking_m_s2,
        acceleration_m_s2=share * car.acceleration_m_s2,
    )


def on_floor(motion: Motion, grip: float) -> Motion:
    """At every slip angle, its tyres give this share of their force."""
    return motion._replace(
        front_slip=motion.front_slip / grip,
        rear_slip=motion.rear_slip / grip,
        peak_m_s2=motion.peak_m_s2 * grip,
    )

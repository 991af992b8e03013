"""A track's zones on the table's grid: how far each node is from less grip or a speed limit.

The sweep and the tick read the same distances. So wherever the tick weakens the grip ellipse, the
table has counted on no more than that.
"""

from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats, Ints
from dualguard.car.limits import DynamicLimits, path_lag_s
from dualguard.car.record import Body
from dualguard.car.safe_set.table import TILE

FAR_M = 100.0  # Distances are cut off here. Nodes off the lane have it too.


class ZoneMap(NamedTuple):
    """Distances (values, tiles, TILE, TILE) run along the lane, and never through a wall."""

    grips: tuple[float, ...] = ()  # Shares under 1, the greatest first.
    to_grips_m: Floats = np.empty((0, 0, TILE, TILE))  # To a floor with that grip or less.
    speeds_m_s: tuple[float, ...] = ()  # The limits, the greatest first.
    to_speeds_m: Floats = np.empty((0, 0, TILE, TILE))  # To a zone with that limit or a lower one.

    @property
    def least_grip(self) -> float:
        return min(self.grips, default=1.0)

    def on_tiles(self, tiles: Ints) -> "ZoneMap":
        return self._replace(
            to_grips_m=self.to_grips_m[:, tiles] if self.grips else self.to_grips_m,
            to_speeds_m=self.to_speeds_m[:, tiles] if self.speeds_m_s else self.to_speeds_m,
        )


NO_ZONES = ZoneMap()


def zone_reach_m(body: Body, car: DynamicLimits, speed: float) -> float:
    """A zone holds for a look-ahead state this near to it.

    Behind that state, the real car is still in the zone. Ahead of it, the real car needs about one
    lag to give up the harder turn that it was making.
    """
    return body.reach_m + speed * path_lag_s(car, speed)

"""What the track's zones ask of the car at a look-ahead state: less grip, or less speed."""

import math

import numpy as np
from scipy.ndimage import minimum_filter1d

from dualguard.arrays import Floats
from dualguard.car.handling import within_grip
from dualguard.car.lane import FULL_GRIP, least_grip
from dualguard.car.limits import DynamicLimits, straight_stop
from dualguard.car.models import model_of
from dualguard.car.safe_set.table import TILE
from dualguard.car.safe_set.zone_map import zone_reach_m
from onboard.tick.speed_limits import SpeedLimits
from tracks.brt.file import Brt
from tracks.brt.zone_map import sample_zones
from tracks.track import Track
from tracks.zones import zone_profile


def place_on(track: Track, ahead: Floats) -> tuple[float, int]:
    """The station of a pose, and 1 if it faces along the lap or else -1."""
    where = track.locate(ahead[None, :2])
    return float(where.station_m[0]), 1 if math.cos(ahead[2] - where.heading_rad[0]) > 0 else -1


class Zones:
    def __init__(self, brt: Brt) -> None:
        self._track, self._table, self._body = brt.track, brt.table, brt.car.body
        self._car, profile = model_of(brt.car).limits, zone_profile(brt.track)
        self._map = sample_zones(brt.track, brt.table.grid)
        self._grips = self._widened(profile.grip, self._car.speed_max_m_s)
        self._limits = None
        if self._map.speeds_m_s:
            speeds_m_s = profile.speed_max_m_s
            each = [
                self._widened(np.where(speeds_m_s == limit, limit, np.inf), limit)
                for limit in self._map.speeds_m_s
            ]
            self._limits = SpeedLimits(brt.track, brt.track.centreline, np.min(each, axis=0))

    def grip(self, ahead: Floats) -> float:
        """The share of the grip ellipse that a command from this state may use."""
        if not self._map.grips:
            return 1.0
        return self.grip_within(ahead, zone_reach_m(self._body, self._car, float(ahead[3])))

    def grips_ahead(self, ahead: Floats) -> Floats:
        """At each centreline point, the share of the ellipse now in force that a stop will have."""
        return np.minimum(self._grips / self.grip(ahead), 1.0) if self._map.grips else FULL_GRIP

    def stopping_limits(self, car: DynamicLimits, ahead: Floats) -> DynamicLimits:
        """The limits now in force, on the worst floor that a stop from here could reach."""
        if not self._map.grips:
            return car
        station_m, way = place_on(self._track, ahead)
        reach_m = straight_stop(car, float(ahead[3]))[1] / self._map.least_grip
        grips, lap_m = self.grips_ahead(ahead), self._track.length_m
        return within_grip(car, least_grip(grips, lap_m, station_m, way * reach_m))

    def cap_m_s(self, car: DynamicLimits, ahead: Floats) -> float:
        """The highest demand that keeps the speed limits. A kinematic car's table holds none."""
        if self._limits is None:
            return math.inf
        braking = self.stopping_limits(car, ahead)
        return self._limits.cap_m_s(braking, *place_on(self._track, ahead), float(ahead[3]))

    def grip_within(self, pose: Floats, reach_m: float) -> float:
        """The least of any floor that is this near to a pose, along the lane."""
        if not self._map.grips:
            return 1.0
        grid, (x, y, yaw) = self._table.grid, pose[:3]
        across = (x + self._table.ahead_m * math.cos(yaw) - grid.origin[0]) / grid.cell_m + 0.5
        up = (y + self._table.ahead_m * math.sin(yaw) - grid.origin[1]) / grid.cell_m + 0.5
        rows, columns = grid.tile_at.shape
        if not (0 <= across < columns * TILE and 0 <= up < rows * TILE):
            return 1.0
        (row, j), (column, i) = divmod(int(up), TILE), divmod(int(across), TILE)
        near = np.count_nonzero(self._map.to_grips_m[:, grid.tile_at[row, column], j, i] < reach_m)
        return (1.0, *self._map.grips)[near]

    def _widened(self, values: Floats, speed_m_s: float) -> Floats:
        """The least value among the centreline points within reach at that speed."""
        reach_m = zone_reach_m(self._body, self._car, min(speed_m_s, self._car.speed_max_m_s))
        points = math.ceil(reach_m * len(values) / self._track.length_m)
        return minimum_filter1d(values, 2 * points + 1, mode="wrap")

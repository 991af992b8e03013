"""The lidar's picture of the lane: what stands, what moves, and what was in view."""

import math

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.lane import Lane
from dualguard.car.record import Car, Lidar
from dualguard.perception import standing, tracking
from dualguard.perception.returns import Optics, Returns, classify, cluster
from dualguard.perception.views import BINS, view_of

# A map's walls are good to about a cell of 5 cm. Far returns scatter by about a hundredth of their
# range, on a real car's scans, beyond what the poses' own errors add.
WALL_M, WALL_SHARE = 0.07, 0.01
VIEWS, VIEW_EVERY_S = 16, 0.125  # Together, as long as a hidden car is remembered.


def optics_of(car: Car) -> Optics:
    lidar, marker = car.lidar or Lidar(), car.marker
    error_m = marker.error_m(car.limits.speed_max_m_s)
    error_rad = math.hypot(marker.noise_rad, marker.wander_rad)
    walls = WALL_M + 2 * error_m, WALL_SHARE + 2 * error_rad
    return Optics(*map(float, (lidar.reach_m, lidar.height_m, lidar.tilt_rad_per_m_s2, *walls)))


class LidarPicture:
    def __init__(self, lane: Lane, optics: Optics, rival_size_m: tuple[float, float]) -> None:
        self._lane, self._optics, self._size_m = lane, optics, rival_size_m
        self._targets, self._names = np.empty((0, tracking.COLUMNS)), 0
        self._kept_s = np.linspace(-1e9, -2e9, VIEWS)  # When each view was taken.
        self.points = np.empty((0, standing.COLUMNS))
        self.movers = self._targets
        # For each scan that is kept, newest first: its x and y, and how far it saw at each bearing.
        self.views = np.zeros((VIEWS, 2 + BINS))

    def take(
        self,
        now_s: float,
        ranges: Floats,
        first_rad: float,
        step_rad: float,
        poses: Floats,
        accelerations: Floats,
    ) -> Returns:
        """`now_s` is the middle of the sweep. `classify` says what the rest are."""
        lane = self._lane
        returns = classify(lane, self._optics, ranges, first_rad, step_rad, poses, accelerations)
        view = view_of(lane, returns, self._optics.reach_m)
        points, bounds = cluster(returns, step_rad)
        self._targets, owners = tracking.follow_clusters(
            lane, self._targets, view, now_s, points, bounds, self._size_m, self._names
        )
        self._names += len(bounds)
        self.movers = self._targets[now_s - self._targets[:, tracking.MOVED_S] < tracking.STANDS_S]
        names = self.movers[:, tracking.NAME].copy()
        self.points = standing.remember(self.points, view, now_s, points, owners, names)

        if self._kept_s[0] - self._kept_s[1] >= VIEW_EVERY_S:
            self.views[1:], self._kept_s[1:] = self.views[:-1].copy(), self._kept_s[:-1].copy()
        self.views[0, :2], self.views[0, 2:], self._kept_s[0] = view[:2], view.sight_m, now_s
        self.views[now_s - self._kept_s > VIEWS * VIEW_EVERY_S, 2:] = 0.0
        return returns

"""The lidar's picture of the lane: what stands, what moves, and what has been seen to be free."""

import math
from collections import deque

import numpy as np

from dualguard.arrays import Bools, Floats
from dualguard.car.lane import Lane
from dualguard.car.margin import AT_REST_M_S
from dualguard.car.record import Car, Lidar
from dualguard.perception import mask, standing, tracking
from dualguard.perception.blindness import judge_empty, new_sight, sure_m
from dualguard.perception.returns import Returns, classify, cluster
from dualguard.perception.sweep import BINS, Optics, Sweep, aim, pose_at
from dualguard.perception.units import wrong_unit
from dualguard.perception.views import VIEW_S, View, view_of

# A map's walls are good to about a cell of 5 cm. Far returns scatter by about a hundredth of their
# range, on a real car's scans, beyond what the poses' own errors add.
WALL_M, WALL_SHARE = 0.07, 0.01
VIEW_EVERY_S = 0.09  # So that every scan of a 10 Hz lidar is kept.
VIEWS = math.ceil(VIEW_S / VIEW_EVERY_S) + 1
BEARINGS_DEG = (np.arange(BINS) + 0.5) * 360 / BINS - 180
ASIDE = abs(BEARINGS_DEG) > 60
EARLIER_VIEWS = 3  # A thing has arrived if its place was free so many kept views ago.


def optics_of(car: Car) -> Optics:
    lidar, marker, body, mount = car.lidar or Lidar(), car.marker, car.body, car.lidar_mount
    error_m = marker.error_m(car.limits.speed_max_m_s)
    error_rad = math.hypot(marker.noise_rad, marker.wander_rad)
    walls = WALL_M + 2 * error_m, WALL_SHARE + 2 * error_rad
    ends = body.front_m - mount.forward_m, -body.rear_overhang_m - mount.forward_m
    sides = body.width_m / 2 - mount.left_m, -body.width_m / 2 - mount.left_m
    stated = lidar.reach_m, lidar.height_m, lidar.tilt_rad_per_m_s2
    return Optics(*map(float, (*stated, *walls, *ends, *sides)))


class LidarPicture:
    def __init__(self, lane: Lane, car: Car, rival_size_m: tuple[float, float]) -> None:
        self._lane, self._optics, self._size_m = lane, optics_of(car.as_matched), rival_size_m
        lidar = car.lidar or Lidar()
        self._stated_mask = np.zeros(BINS, bool)
        for low, high in lidar.mask_deg:
            self._stated_mask |= (BEARINGS_DEG - low) % 360 <= high - low
        self._mask, self._scans, self._last_s = mask.new_mask(), 0, math.inf
        self._sight = new_sight()
        self._targets, self._names = np.empty((0, tracking.COLUMNS)), 0
        self._kept_s = np.linspace(-1e9, -2e9, VIEWS)  # When each view was taken.
        self._earlier = deque(
            [View(0.0, 0.0, np.zeros(BINS), np.zeros(BINS), np.zeros(BINS, bool))], EARLIER_VIEWS
        )
        self.points = np.empty((0, standing.COLUMNS))
        self.movers = self.suspects = self._targets  # The second have begun to show that they move.
        # For each scan that is kept, newest first: its x and y, and how far it saw at each bearing.
        self.views = np.zeros((VIEWS, 2 + BINS))

    @property
    def masked(self) -> Bools:
        """By bearing from the car's nose."""
        return self._mask.masked | self._stated_mask

    @property
    def blind(self) -> Bools:
        """What looks like the car, ahead of it, is rather dirt on the window."""
        return self._sight.blind & ~(self._stated_mask | (self._mask.masked & ASIDE))

    @property
    def sure_m(self) -> float:
        return sure_m(self._optics, self._sight)

    def wrong_unit(self, sweep: Sweep, trail: Floats) -> str:
        return wrong_unit(self._lane, self._optics, sweep, trail)

    def discard(self, sweep: Sweep) -> None:
        """In place, the beams that are no measurements."""
        mask.discard(sweep, self._stated_mask, self._optics.reach_m)

    def take(
        self, sweep: Sweep, trail: Floats, speed_m_s: float, doubt_m: float, accelerations: Floats
    ) -> Returns:
        """The sweep has been through `discard`, and may be `doubt_m` out against recent ones.

        `pose_at` says what the trail is, and `classify` the accelerations.
        """
        lane, optics = self._lane, self._optics
        gap_s, self._last_s = min(max(sweep.middle_s - self._last_s, 0.0), 0.2), sweep.middle_s
        self._scans += 1
        returns = classify(lane, optics, sweep, aim(sweep, trail), accelerations)
        weight = max(1 / self._scans, gap_s / mask.MEMORY_S)
        moving = speed_m_s > tracking.MOVING_M_S
        mask.mask_own_car(optics, sweep, returns.kinds, moving, weight, self._mask)
        judge_empty(lane, optics, sweep, returns.beams, returns.kinds, returns.ends, self._sight)
        view = view_of(returns)
        now_s = max(sweep.middle_s, float(self._kept_s[0]) + 0.002)  # A new offset may step back.

        points, bounds = cluster(returns)
        # Two scans a moment apart share most of their poses' error, so half of it tells them apart.
        error = (optics.wall_m + doubt_m) / 2, optics.wall_share / 2
        rear = pose_at(trail, sweep.middle_s)[1], (optics.nose_m + 2 * optics.tail_m) / 3
        seen = tracking.Seen(now_s, view, self._earlier[0], *error, *rear)
        self._targets, owners = tracking.follow_clusters(
            lane, self._targets, seen, points, bounds, self._size_m, self._names
        )
        self._names += len(bounds)
        moves = now_s - self._targets[:, tracking.MOVED_S] < tracking.STANDS_S
        self.movers = self._targets[moves]
        self.suspects = self._targets[~moves & (self._targets[:, tracking.MOVES] > 0)]
        names = self.movers[:, tracking.NAME].copy()
        self.points = standing.remember(
            self.points, view, now_s, points, owners, names, speed_m_s < AT_REST_M_S
        )
        self._keep(now_s, view)
        return returns

    def _keep(self, now_s: float, view: View) -> None:
        if self._kept_s[0] - self._kept_s[1] >= VIEW_EVERY_S:
            self.views[1:], self._kept_s[1:] = self.views[:-1].copy(), self._kept_s[:-1].copy()
            self._earlier.append(view)
        self.views[0, :2], self.views[0, 2:], self._kept_s[0] = view[:2], view.sight_m, now_s
        self.views[now_s - self._kept_s > VIEW_S, 2:] = 0.0

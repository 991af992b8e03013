"""Other cars, as motion capture reports them. A hidden one stays where it may have stopped."""

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.lane import Lane
from dualguard.perception import tracking

MOST_CARS = 64  # Sixteen times a race's field.


class Bodies:
    def __init__(self, lane: Lane, size_m: tuple[float, float]) -> None:
        self._lane, self._size_m = lane, size_m
        self.names: dict[str, int] = {}
        self._targets = np.zeros((MOST_CARS, tracking.COLUMNS))
        self._poses = np.zeros((MOST_CARS, 3))

    @property
    def targets(self) -> Floats:
        """Of those on the lane."""
        return self._targets[self._targets[:, tracking.HITS] > 0]

    def take(self, time_s: float, cars: dict[str, tuple[float, float, float]]) -> None:
        """Zeros are what some bridges send for a hidden body."""
        seen = {name: pose for name, pose in cars.items() if any(pose) and self._has_row(name)}
        if seen:
            rows = np.array([self.names[name] for name in seen])
            self._poses[rows] = list(seen.values())
            tracking.follow_bodies(self._lane, self._targets, rows, time_s, self._poses[rows])

    def standing_discs(self) -> Floats:
        """A car that stands may have spun, and lie across the lane. Three discs cover each."""
        targets, (length_m, width_m) = self._targets, self._size_m
        standing = (targets[:, tracking.HITS] > 0) & (
            abs(targets[:, tracking.SPEED]) < tracking.MOVING_M_S
        )
        if not standing.any():
            return np.empty((0, 3))
        x, y, yaw = self._poses[standing].T[:, :, None]
        along_m = np.array([-1, 0, 1]) * length_m / 3
        radii_m = np.full((len(x), 3), np.hypot(length_m / 6, width_m / 2))
        return np.stack(
            [x + along_m * np.cos(yaw), y + along_m * np.sin(yaw), radii_m], -1
        ).reshape(-1, 3)

    def _has_row(self, name: str) -> bool:
        if len(self.names) < MOST_CARS:
            self.names.setdefault(name, len(self.names))
        return name in self.names

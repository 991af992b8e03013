"""Other cars, as motion capture reports them. A hidden one stays where it may have stopped.

Only a body on or beside the lane has a row, so names that come and go elsewhere cost nothing.
"""

import reprlib

import numpy as np

from dualguard.arrays import Floats
from dualguard.car import lane as lanes
from dualguard.car.lane import Lane
from dualguard.perception import tracking
from dualguard.wire.pose import Cars

MOST_CARS = 256  # Nose to tail, they would fill a lap of 150 m. It bounds the time of a tick.
MOST_NAMED = 16  # Bad poses, in warnings. More would only bury the operator's other news.
CROWDED = (
    f"Motion capture has left over {MOST_CARS} cars on the lane. Those hidden longest are "
    "forgotten, and if none is hidden, new ones are ignored. Give each car one name."
)
_BESIDE = -1e18  # The claim of a body that is wholly behind a wall: before any time.

Poses = dict[str, tuple[float, float, float]]


class Bodies:
    def __init__(self, lane: Lane, size_m: tuple[float, float]) -> None:
        self._lane, self._size_m = lane, size_m
        self.names: dict[str, int] = {}  # The row of each.
        self.warnings: list[str] = []  # All so far, each once.
        self._targets = np.zeros((MOST_CARS, tracking.COLUMNS))
        self._poses = np.zeros((MOST_CARS, 3))

    @property
    def targets(self) -> Floats:
        """Of those on the lane."""
        return self._targets[self._targets[:, tracking.HITS] > 0]

    def take(self, time_s: float, cars: Cars) -> None:
        """A bad pose is None, and zeros are what some bridges send for a hidden body."""
        known: Poses = {}
        new: Poses = {}
        for name, pose in cars.items():
            if pose is None and len(self.warnings) < MOST_NAMED:
                self._warn(f"{reprlib.repr(name)} has a bad pose, and counts as hidden meanwhile.")
            elif pose and any(pose):
                (known if name in self.names else new)[name] = pose
        self._follow(time_s, known)
        if new:
            self._follow(time_s, self._admit(time_s, new))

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

    def _follow(self, time_s: float, seen: Poses) -> None:
        if seen:
            rows = np.array([self.names[name] for name in seen])
            self._poses[rows] = list(seen.values())
            tracking.follow_bodies(self._lane, self._targets, rows, time_s, self._poses[rows])
            for name, hits in zip(seen, self._targets[rows, tracking.HITS].tolist(), strict=True):
                if not hits:
                    del self.names[name]

    def _admit(self, time_s: float, new: Poses) -> Poses:
        """Those that get a row: a free one, or else that of a body which matters less."""
        names, placed = list(new), np.zeros((len(new), tracking.COLUMNS))
        poses = np.array(list(new.values()), float)
        tracking.follow_bodies(self._lane, placed, np.arange(len(new)), time_s, poses)
        admitted: Poses = {}
        if not placed[:, tracking.HITS].any():
            return admitted
        claims, held = self._claims(placed), self._claims(self._targets)
        owners = {row: name for name, row in self.names.items()}
        strongest, weakest = np.argsort(-claims, kind="stable"), np.argsort(held, kind="stable")
        for n, row in zip(strongest.tolist(), weakest.tolist(), strict=False):
            if claims[n] > held[row]:
                if row in owners:
                    del self.names[owners[row]]
                self.names[names[n]], admitted[names[n]] = row, new[names[n]]
                self._targets[row] = 0
        if (claims > _BESIDE).sum() + (held > _BESIDE).sum() > MOST_CARS:
            self._warn(CROWDED)
        return admitted

    def _claims(self, targets: Floats) -> Floats:
        """To a row. On the lane, it is the time at which the body was last seen."""
        line, offsets_m = self._lane.line, targets[:, tracking.OFFSET]
        points = (targets[:, tracking.STATION] / self._lane.lap_m * len(line)).round().astype(int)
        left_m, right_m = line[points % len(line)][:, [lanes.LEFT, lanes.RIGHT]].T
        beside = np.maximum(offsets_m - left_m, -offsets_m - right_m) > np.hypot(*self._size_m) / 2
        claims = np.where(beside, _BESIDE, targets[:, tracking.SEEN_S])
        return np.where(targets[:, tracking.HITS] > 0, claims, -np.inf)

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

"""What is on the lane in each tick, by the lidar, motion capture and the notices of cones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Bools, Floats
from dualguard.car.lane import Lane
from dualguard.car.objects import gaps, scene
from dualguard.car.objects.outlines import outlines
from dualguard.car.objects.scene import Scene
from dualguard.obstacle import Obstacle
from dualguard.perception import tracking
from dualguard.perception.bodies import Bodies
from dualguard.perception.standing import as_discs
from dualguard.perception.sweep import sectors_deg
from dualguard.wire.messages import Object, ObjectKind, Settings
from onboard.tick.estimator import Estimator
from onboard.tick.scans import Scans

MOST_SHOWN = 48
BESIDE_M = 1.5  # About a lane's width.
LEAST_BLIND_DEG = 5  # Narrower gaps are usual in real scans. They limit the sight all the same.


class Surroundings(NamedTuple):
    scene: Scene = Scene()
    standing: Floats = np.empty((0, gaps.COLUMNS))  # The scene's discs, gathered into blocks.
    objects: tuple[Object, ...] = ()
    scan_age_s: float | None = None
    blind_deg: tuple[tuple[int, int], ...] = ()
    doubt_m: float = 0.0  # By which the scans may be misplaced along our path.
    moving: tuple[int, ...] = ()  # The rows of the scene's cars that are known to drive.


def rival_size_m(settings: Settings) -> tuple[float, float]:
    body = settings.car.body
    return float(settings.rival_length_m or body.length_m), float(
        settings.rival_width_m or body.width_m
    )


def _stands(now_s: float, targets: Floats) -> Bools:
    return now_s - targets[:, tracking.MOVED_S] >= tracking.STANDS_S


class Perception:
    def __init__(self, lane: Lane, settings: Settings, estimator: Estimator) -> None:
        self._lane, self._settings, self._estimator = lane, settings, estimator
        self._size_m = rival_size_m(settings)
        self._bodies = Bodies(lane, self._size_m)
        self.body_warnings = self._bodies.warnings
        self.scans = Scans(lane, settings.car, self._size_m, estimator) if settings.scans else None

    def hear(self, now_s: float, frames: Sequence[bytes]) -> str:
        """Call it once the tick's poses are in. Returns what is wrong with the scans, or ""."""
        while self._estimator.cars:
            self._bodies.take(*self._estimator.cars.popleft())
        if self.scans is None:
            return ""
        self.scans.follow(now_s)
        for frame in frames:
            self.scans.take(now_s, frame)
        return self.scans.problem(now_s)

    def look(self, now_s: float, cones: Sequence[Obstacle]) -> Surroundings:
        if not (cones or self.scans or self._bodies.names):
            return Surroundings()
        placed = np.array([(o.x, o.y, o.radius_m) for o in cones], float).reshape(-1, 3)
        discs = still = np.concatenate([placed, self._bodies.standing_discs()])
        targets, views, doubt_m, age_s, blind = self._bodies.targets, Scene().views, 0.0, None, []
        if self.scans:
            picture, age_s = self.scans.picture, min(now_s - self.scans.scan_s, 1e6)
            returns, standing_count = as_discs(
                picture.points, picture.movers[:, tracking.NAME].copy()
            )
            discs = np.concatenate([still, returns])
            still = discs[: len(still) + standing_count]
            targets, views = np.concatenate([targets, picture.movers]), picture.views
            doubt_m, blind = self.scans.doubt_m, sectors_deg(picture.blind, LEAST_BLIND_DEG)
        found = Scene(discs, self._cars(now_s, targets), views)
        moving = tuple(np.flatnonzero(~_stands(now_s, targets)).tolist())
        standing = gaps.standing_blocks(self._lane, still)
        rows = (
            outlines(self._lane, standing, found.cars, self._size_m)[:MOST_SHOWN].round(2).tolist()
        )
        kinds = list(ObjectKind)
        objects = tuple(Object(kinds[int(row[0])], *row[1:]) for row in rows)
        if self.scans and len(self.scans.picture.suspects):
            found = found._replace(
                cars=np.concatenate([found.cars, self._beside(now_s, self.scans.picture.suspects)])
            )
        return Surroundings(found, standing, objects, age_s, tuple(blind), doubt_m, moving)

    def _beside(self, now_s: float, suspects: Floats) -> Floats:
        """Those that may be driving along with us. They are not shown, but nor are they cut off."""
        x, y = self._estimator.at(now_s)[:2]
        near = (
            np.hypot(suspects[:, tracking.ANCHOR_X] - x, suspects[:, tracking.ANCHOR_Y] - y)
            < BESIDE_M
        )
        return self._cars(
            now_s, suspects[near & (suspects[:, tracking.SPEED] > tracking.MOVING_M_S)]
        )

    def _cars(self, now_s: float, targets: Floats) -> Floats:
        cars = targets[:, : scene.COLUMNS].copy()  # The two begin with the same columns.
        cars[:, scene.AGE_S] = (
            now_s + self._settings.car.response.delay_s - targets[:, tracking.SEEN_S]
        )
        stands = _stands(now_s, targets)
        cars[stands & (cars[:, scene.SPEED] < 0), scene.SPEED] = 0.0  # Hidden, it has not come on.
        cars[:, scene.PASSABLE] = stands | self._settings.overtake
        return cars

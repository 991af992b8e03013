"""What a manoeuvre must keep clear of, and the floor that the car remembers to be free."""

import math
from collections import deque

import numpy as np
import shapely

from dualguard.arrays import Floats
from dualguard.car.lane import Lane, ahead_of, place
from dualguard.car.objects import scene as scenes
from dualguard.car.objects.scene import Rules, Scene
from dualguard.car.recovery.ground import Ground, within
from dualguard.obstacle import Obstacle
from dualguard.perception.standing import CELL_M
from dualguard.perception.tracking import MOVING_M_S
from tracks.track import Track

WALL_STEP_M = 0.02  # A corner that is 2 cm from the wall then seems 2 mm further.
RETURN_M = CELL_M / math.sqrt(2)  # One return is kept in each cell, and stands for all of it.
NOTED_M, NOTED_RAD, MOST_NOTED = 0.15, 0.15, 24  # So it knows the last 3.6 m of its way.
MEMORY_S = 30.0  # A choice: longer than any manoeuvre, and too short for a walk across the hall.
# A car that moves is waited for if it is this near along the lap, or will be within this time.
# That is more than it takes to stop from any pose of a manoeuvre.
NEAR_M, COMING_S = 1.5, 3.0


class KnownGround:
    def __init__(self, track: Track, lane: Lane, rules: Rules) -> None:
        edges = shapely.get_coordinates(shapely.segmentize(track.lane.boundary, WALL_STEP_M))
        self._walls, self._lane, self._rules = np.pad(edges, ((0, 0), (0, 1))), lane, rules
        self._noted: deque[tuple[float, Floats, Floats]] = deque(maxlen=MOST_NOTED)
        self.has_seen_cars = False

    def note(self, now_s: float, pose: Floats, scene: Scene) -> None:
        """Call it in each tick in which the car's place is known."""
        self.has_seen_cars |= bool(len(scene.cars))
        noted = self._noted
        while noted and now_s - noted[-1][0] > MEMORY_S:
            noted.pop()
        if len(scene.views) and (not noted or _has_moved(noted[0][1], pose)):
            noted.appendleft((now_s, pose, scene.views[0].copy()))

    def objects(self, scene: Scene) -> Floats:
        """The scene as discs. A car in it may lie at any angle, unless its own discs say how."""
        discs, rules, lane = scene.discs.copy(), self._rules, self._lane
        discs[discs[:, 2] == 0, 2] = RETURN_M
        radius_m = math.hypot(rules.rival_length_m, rules.rival_width_m) / 2
        for station_m, offset_m in scene.cars[:, [scenes.STATION, scenes.OFFSET]].tolist():
            x, y, _ = place(lane.line, lane.lap_m, station_m, offset_m)
            if not len(within(scene.discs, x, y, radius_m)):
                discs = np.vstack([discs, (x, y, radius_m)])
        return discs

    def around(
        self, pose: Floats, reach_m: float, scene: Scene, cones: tuple[Obstacle, ...]
    ) -> Ground:
        placed = np.array([(cone.x, cone.y, cone.radius_m) for cone in cones]).reshape(-1, 3)
        parts = self._walls, self.objects(scene), placed
        discs = np.concatenate([within(part, pose[0], pose[1], reach_m) for part in parts])
        if not len(scene.views):
            return Ground(discs)
        views = np.vstack([scene.views[0], *(view for _, _, view in self._noted)])
        return Ground(discs, views, np.array([pose, *(past for _, past, _ in self._noted)]))

    def car_to_wait_for(self, station_m: float, scene: Scene) -> str:
        """A sentence about one that is coming, or has only just stopped ahead. Otherwise ""."""
        for car in scene.cars:
            lead_m = ahead_of(car[scenes.STATION], station_m, self._lane.lap_m)
            speed = car[scenes.SPEED]
            moves = abs(speed) > MOVING_M_S
            closing_m = COMING_S * abs(speed) * (lead_m * speed < 0)
            if moves and abs(lead_m) < NEAR_M + closing_m:
                return "It yields to a car that is coming." if closing_m else "A car is passing."
            if not car[scenes.PASSABLE] and 0 < lead_m < 2 * NEAR_M:
                return "The car ahead may go on."
        return ""


def _has_moved(before: Floats, now: Floats) -> bool:
    turned_rad = math.remainder(now[2] - before[2], math.tau)
    return math.dist(before[:2], now[:2]) > NOTED_M or abs(turned_rad) > NOTED_RAD

"""Zones that ban overtaking: which rivals the car must follow, though it may pass elsewhere."""

import math

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.lane import Lane, ahead_of
from dualguard.car.objects.gaps import HORIZON_M
from dualguard.car.objects.guard import has_clear_stop
from dualguard.car.objects.scene import AGE_S, PASSABLE, SPEED, STATION, Rules, Scene
from onboard.tick.estimation import Estimate
from onboard.tick.zones import place_on
from tracks.track import Track
from tracks.zones import zone_profile

GAINING_M_S = 1.0  # From now on, a pass is taken to gain on the rival at this rate,
CLEAR_M = 1.0  # until our tail is this far ahead of its nose.
SAME_RIVAL_M = 0.5  # More than one moves in a tick, and no more than two can be apart in a row.


class OvertakingBan:
    """A rival becomes one to follow only while the car can still stop behind it.

    Otherwise the pass is under way, and to take away its gap would leave the guard no way out.
    """

    def __init__(self, track: Track, lane: Lane) -> None:
        self._track, self._lane, self._banned = track, lane, ~zone_profile(track).overtake
        self.applies = bool(self._banned.any())
        self.reset()

    def reset(self) -> None:
        self._followed_m: list[float] = []  # The stations of those followed in the last tick.

    def scene(self, estimate: Estimate, rules: Rules, target_m: float) -> Scene:
        """The estimate's, with no rival passable that the ban covers.

        `target_m` is the offset of the guard's last stop.
        """
        scene, moving = estimate.surroundings.scene, estimate.surroundings.moving
        if not moving:
            self.reset()
            return scene
        (table, car, *_), ahead, lap_m = estimate.handling, estimate.ahead, self._lane.lap_m
        before, self._followed_m = self._followed_m, []
        station_m, way = place_on(self._track, ahead)
        for row in moving:
            rival = scene.cars[row]
            if not (rival[PASSABLE] and self._pass_meets_ban(rules, rival, station_m, way)):
                continue
            following = scene._replace(cars=scene.cars.copy())
            following.cars[row, PASSABLE] = 0.0
            known = any(abs(ahead_of(rival[STATION], at, lap_m)) < SAME_RIVAL_M for at in before)
            if known or has_clear_stop(
                table.compiled, car, self._lane, rules, following, target_m, ahead, estimate.reserve
            ):
                scene = following
                self._followed_m.append(float(rival[STATION]))
        return scene

    def _pass_meets_ban(self, rules: Rules, rival: Floats, station_m: float, way: int) -> bool:
        lap_m, speed = self._lane.lap_m, max(way * rival[SPEED], 0.0)
        lead_m = way * ahead_of(rival[STATION], station_m, lap_m)
        if not 0 < lead_m < HORIZON_M:
            return False
        lengths_m = rules.front_m + rules.rear_m + rules.rival_length_m
        ends_m = speed * (rival[AGE_S] + (lead_m + lengths_m / 2 + CLEAR_M) / GAINING_M_S)
        points_per_m = len(self._banned) / lap_m
        steps = np.arange(-lengths_m * points_per_m, (ends_m + lengths_m + CLEAR_M) * points_per_m)
        points = math.floor(rival[STATION] * points_per_m) + way * steps.astype(int)
        return bool(self._banned.take(points, mode="wrap").any())

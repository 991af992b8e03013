"""Where to steer while braking. The output filter still has the last word."""

import math
from collections.abc import Sequence

import numpy as np

from dualguard.arrays import Floats
from dualguard.car import pursuit
from dualguard.car.limits import arc, curvature_of, steer_limit
from dualguard.car.models.base import CarModel
from dualguard.obstacle import Obstacle
from tracks.track import Track

ENOUGH_ROOM_M = 0.1


def stopping_steer(
    track: Track, model: CarModel, ahead: Floats, unmapped: Sequence[Obstacle]
) -> float:
    """Toward the centreline, unless that passes near an obstacle that the table lacks."""
    limit = steer_limit(model.limits, ahead[3], pursuit.TURNING_SHARE)
    station_m = track.locate(ahead[None, :2]).station_m[0]
    wanted = pursuit.stopping_steer(
        model.limits, track.centreline, track.length_m, station_m, ahead
    )
    if not unmapped:
        return wanted
    choices = sorted([wanted, *np.linspace(-limit, limit, 9)], key=lambda s: abs(s - wanted))
    return float(max(choices, key=lambda steer: _room_m(model, ahead, steer, unmapped)))


def _room_m(model: CarModel, ahead: Floats, steer: float, obstacles: Sequence[Obstacle]) -> float:
    """The body's least distance from the obstacles, over a stop on one arc."""
    body, curvature, least_m = (
        model.car.body,
        curvature_of(model.limits, ahead[3], steer),
        ENOUGH_ROOM_M,
    )
    for distance_m in np.linspace(0, model.braking_distance_m(ahead[3]), 6):
        x, y, yaw = arc(ahead[0], ahead[1], ahead[2], curvature, distance_m)
        for obstacle in obstacles:
            east, north = obstacle.x - x, obstacle.y - y
            ahead_m = east * math.cos(yaw) + north * math.sin(yaw)
            along_m = max(ahead_m - body.front_m, -ahead_m - body.rear_overhang_m, 0.0)
            aside_m = abs(north * math.cos(yaw) - east * math.sin(yaw)) - body.width_m / 2
            gap_m = math.hypot(along_m, aside_m) if along_m and aside_m > 0 else along_m or aside_m
            least_m = min(least_m, gap_m - obstacle.radius_m)
    return least_m

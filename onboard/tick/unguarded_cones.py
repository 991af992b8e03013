"""For replay only. Runs without the object guard stop for a cone that the table lacks."""

import math
from collections.abc import Sequence

import numpy as np

from dualguard.arrays import Floats
from dualguard.car import pursuit
from dualguard.car.limits import arc, curvature_of, steer_limit
from dualguard.car.margin import TICK_S, drift_m_s
from dualguard.car.models import model_of
from dualguard.car.models.base import CarModel
from dualguard.obstacle import Obstacle
from tracks.brt.file import Brt

ENOUGH_ROOM_M = 0.1
PATIENCE_S = 2.0  # For an update, after its cone was announced.


def close_ahead(brt: Brt, ahead: Floats, unmapped: Sequence[Obstacle]) -> str:
    """Why these cones forbid driving on, or ""."""
    car, (x, y, yaw, speed) = brt.car, ahead
    room_m = car.body.reach_m + brt.margin.total_m + brt.table.slope.at_square(speed**2)
    sweep_m = model_of(car).braking_distance_m(speed) + speed * TICK_S
    sweep_m += drift_m_s(car, speed) * speed / car.response.braking_m_s2
    for obstacle in unmapped:
        east, north = obstacle.x - x, obstacle.y - y
        behind = east * math.cos(yaw) + north * math.sin(yaw) < -room_m - obstacle.radius_m
        if not behind and math.hypot(east, north) < room_m + sweep_m + obstacle.radius_m:
            return f"{obstacle.name} is close ahead, and not in the BRT yet."
    return ""


def steer_away(
    model: CarModel, ahead: Floats, wanted: float, unmapped: Sequence[Obstacle]
) -> float:
    limit = steer_limit(model.limits, ahead[3], pursuit.TURNING_SHARE)
    choices = sorted([wanted, *np.linspace(-limit, limit, 9)], key=lambda s: abs(s - wanted))
    return float(max(choices, key=lambda steer: _room_m(model, ahead, steer, unmapped)))


def _room_m(model: CarModel, ahead: Floats, steer: float, obstacles: Sequence[Obstacle]) -> float:
    """The body's least distance from the obstacles, over a stop on one arc."""
    body = model.car.body
    curvature = curvature_of(model.limits, ahead[3], steer)
    least_m = ENOUGH_ROOM_M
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

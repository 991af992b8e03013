"""The ways to change the obstacles, which the pit page and the command line share."""

import itertools
import math
from collections.abc import Mapping

import msgspec
import shapely

from dualguard.errors import InputError
from dualguard.obstacle import Obstacle
from offboard.live.updater import Obstacles, touches

SLACK_M = 0.02  # A tracked body may move this far unannounced, so it is made this much larger.
LONGEST_NAME = 60


def add(obstacles: Obstacles, name: str | None, x: float, y: float, radius_m: float) -> None:
    if name is None:
        name = next(f"cone {n}" for n in itertools.count(1) if f"cone {n}" not in obstacles)
    if name in obstacles:
        raise InputError(
            f"There is an obstacle named {name!r} already. Move it, or use another name."
        )
    obstacles[name] = checked(name, x, y, radius_m)


def move(obstacles: Obstacles, name: str, x: float, y: float) -> None:
    obstacles[name] = checked(name, x, y, _find(obstacles, name).radius_m)


def remove(obstacles: Obstacles, name: str) -> None:
    del obstacles[_find(obstacles, name).name]


def follow(
    obstacles: Obstacles,
    seen: Mapping[str, tuple[float, float]],
    radius_m: float,
    lane: shapely.Polygon,
) -> None:
    """A body that is hidden stays where it was last seen. One carried off the lane is removed."""
    for name, place in seen.items():
        known = obstacles.get(name)
        if place == (0, 0) or (known and math.dist(place, (known.x, known.y)) < SLACK_M):
            continue  # Some bridges send zeros under occlusion.
        obstacle = Obstacle(name, *place, radius_m + SLACK_M)
        if touches(lane, obstacle):
            obstacles[name] = obstacle
        elif known:
            del obstacles[name]


def checked(name: str, x: float, y: float, radius_m: float) -> Obstacle:
    if not (name.strip() and name.isprintable() and len(name) <= LONGEST_NAME):
        raise InputError(f"An obstacle's name is 1 to {LONGEST_NAME} printable characters.")
    try:
        return msgspec.convert({"name": name, "x": x, "y": y, "radius_m": radius_m}, Obstacle)
    except msgspec.ValidationError as error:
        raise InputError(f"The obstacle is not valid: {str(error).replace('$.', '')}.") from error


def _find(obstacles: Obstacles, name: str) -> Obstacle:
    if name not in obstacles:
        known = ", ".join(map(repr, obstacles)) or "none"
        raise InputError(f"There is no obstacle {name!r}. The car knows of {known}.")
    return obstacles[name]

"""Which obstacle, if any, keeps a parked car out of the safe set. The table does not say."""

import math

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.record import Car
from dualguard.obstacle import Obstacle
from tracks.clearance import Walls

# Shares of the tightest turn, and of the distance in which that makes a quarter of a circle.
_BENDS, _STEPS = np.linspace(-1, 1, 9)[:, None], np.linspace(0, 1, 12)


def in_words(obstacle: Obstacle) -> str:
    return f"'{obstacle.name}' at ({obstacle.x:.2f}, {obstacle.y:.2f})"


def obstruction(
    car: Car, walls: Walls, obstacles: tuple[Obstacle, ...], pose: Floats, needed_m: float
) -> Obstacle | None:
    """The one that spoils the best arc from `pose`, if the bare `walls` would leave `needed_m`."""
    if not obstacles:
        return None
    turns = _BENDS * _STEPS * math.pi / 2
    chords = _STEPS * math.pi / 2 * car.turning_radius_m * np.sinc(turns / math.tau)
    places = complex(*pose[:2]) + chords * np.exp(1j * (pose[2] + turns / 2))
    yaws, body = pose[2] + turns, car.body
    poses = np.stack([places.real, places.imag, yaws], axis=-1)
    to_walls_m = walls.clearance(body, poses).reshape(yaws.shape).min(axis=1)

    centres = np.array([complex(each.x, each.y) for each in obstacles])[:, None, None]
    seen = (centres - places) * np.exp(-1j * yaws)
    along_m = np.maximum(seen.real - body.front_m, -body.rear_overhang_m - seen.real)
    apart_m = np.hypot(along_m.clip(0), (abs(seen.imag) - body.width_m / 2).clip(0)).min(axis=2)
    apart_m -= np.array([each.radius_m for each in obstacles])[:, None]

    best = to_walls_m.argmax()
    spoiled = np.minimum(to_walls_m, apart_m.min(axis=0)).max() < to_walls_m[best]
    return obstacles[apart_m[:, best].argmin()] if spoiled and to_walls_m[best] > needed_m else None

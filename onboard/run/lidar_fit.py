"""How well a standing car's scan lies on the map's walls, and where the lidar would fit better."""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Bools, Floats
from dualguard.cache.kernels import njit
from dualguard.car.lane import Lane, room_at
from dualguard.car.record import Car
from dualguard.perception.lidar import optics_of
from dualguard.wire.messages import State
from dualguard.wire.scan import Scan

MOST_RETURNS = 200
TURNS_RAD = np.radians(np.arange(-180, 180, 2.0))
SHIFTS_M = np.arange(-8, 9) * 0.05
MOVE_COST = 0.02  # For a metre or a radian, so that of equal fits the nearest is named.


class Fit(NamedTuple):
    """A place of the lidar, as the car file has it, and what becomes of the returns there."""

    forward_m: float
    left_m: float
    yaw_rad: float
    upside_down: bool
    on_walls: float  # Shares of the returns.
    in_lane: float


def fit_lidar(lane: Lane, car: Car, state: State, scan: Scan, masked: Bools) -> tuple[Fit, Fit]:
    """As the car file places it, and at its best. Beams that are `masked` do not count."""
    optics, mount, ranges = optics_of(car), car.lidar_mount, scan.returns_m()
    beams = np.flatnonzero((ranges < optics.reach_m) & ~masked)
    beams = beams[:: len(beams) // MOST_RETURNS + 1]
    points = ranges[beams] * np.exp(1j * (scan.angle_min + scan.angle_increment * beams))
    tolerances_m = optics.wall_m + optics.wall_share * ranges[beams]

    def tried(
        forward_m: float, left_m: float, yaw_rad: float, upside_down: bool
    ) -> tuple[float, Fit]:
        seen = complex(forward_m, left_m) + np.exp(1j * yaw_rad) * (
            points.conj() if upside_down else points
        )
        errors = (
            _rooms(lane, complex(state.x, state.y) + np.exp(1j * state.yaw) * seen) / tolerances_m
        )
        count, yaw_rad = max(len(errors), 1), math.remainder(yaw_rad, math.tau)
        shares = float((abs(errors) <= 1).sum() / count), float((errors > 1).sum() / count)
        moved = math.dist((forward_m, left_m), (mount.forward_m, mount.left_m))
        moved += abs(math.remainder(yaw_rad + mount.yaw_offset_rad, math.tau)) + (
            upside_down != flipped
        )
        misfit = np.minimum(abs(errors) / 3, 1).sum() / count + MOVE_COST * moved
        return misfit, Fit(forward_m, left_m, yaw_rad, upside_down, *shares)

    flipped = bool(car.lidar and car.lidar.upside_down)
    stated = tried(mount.forward_m, mount.left_m, -mount.yaw_offset_rad, flipped)[1]
    found = []
    for upside_down in (False, True):
        best = min(
            tried(*stated[:2], stated.yaw_rad + turn, upside_down) for turn in TURNS_RAD.tolist()
        )
        for _ in range(2):
            forward_m, left_m, yaw_rad = best[1][:3]
            shifts = SHIFTS_M.tolist()
            best = min(
                tried(forward_m + a, left_m + b, yaw_rad, upside_down)
                for a in shifts
                for b in shifts
            )
            best = min(tried(*best[1][:2], yaw_rad + turn / 4, upside_down) for turn in shifts)
        found.append(best)
    return stated, min(found)[1]


def ranges_to_walls_m(lane: Lane, origin: complex, rays: Floats, within_m: float) -> Floats:
    """By the map. They are infinite where no wall is that near."""
    steps_m = np.arange(0, within_m, lane.cell_m)
    places = origin + np.outer(rays, steps_m)
    walled = _rooms(lane, places.ravel()).reshape(places.shape) <= 0
    return np.where(walled.any(axis=1), steps_m[walled.argmax(axis=1)], np.inf)


@njit(cache=True, nogil=True)
def _rooms(lane: Lane, places: Floats) -> Floats:
    return np.array([room_at(lane, place.real, place.imag) for place in places], np.float64)

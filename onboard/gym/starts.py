"""Where episodes begin: anywhere on the lap and across the lane, inside the safe set."""

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.lane import COS, LEFT, RIGHT, SIN, Lane, X, Y
from dualguard.car.limits import path_lag_s
from dualguard.car.margin import TICK_S
from dualguard.car.models import model_of
from dualguard.errors import InputError
from tracks.brt.file import Brt

ASKEW_RAD = 0.3  # The most by which a car points away from the lane's direction.
STANDING_SHARE = 0.2
DRAWN = 512  # At a time. About half of them are safe.
MOST_DRAWS = 200


class Starts:
    """Rows of x, y, yaw and speed. A car is safe on its way to its look-ahead state, and there."""

    def __init__(self, brt: Brt, lane: Lane, rng: np.random.Generator) -> None:
        self._brt, self._lane, self._rng, self._ready = brt, lane, rng, np.zeros((0, 4))
        model = model_of(brt.car)
        self._least_m = brt.margin.total_m + 2 * model.launch_allowance_m
        self._speeds = np.linspace(0, brt.car.limits.speed_max_m_s, 20)
        lags_s = np.array([path_lag_s(model.limits, speed) for speed in self._speeds])
        self._unsteered_m = self._speeds * (brt.car.response.delay_s + TICK_S + lags_s)

    def take(self, count: int) -> Floats:
        for _ in range(MOST_DRAWS + count):
            if len(self._ready) >= count:
                taken, self._ready = self._ready[:count], self._ready[count:]
                return taken
            self._ready = np.concatenate([self._ready, self._draw()])
        raise InputError("Almost no place on this track is safe for this car.")

    def _draw(self) -> Floats:
        rng, table, limits = self._rng, self._brt.table, self._brt.car.limits
        line = self._lane.line[rng.integers(len(self._lane.line), size=DRAWN)]
        along = line[:, COS] + 1j * line[:, SIN]
        place = (
            line[:, X] + 1j * line[:, Y] + 1j * along * rng.uniform(-line[:, RIGHT], line[:, LEFT])
        )
        yaw = np.angle(along * np.exp(1j * rng.uniform(-ASKEW_RAD, ASKEW_RAD, DRAWN)))
        poses = np.column_stack([place.real, place.imag, yaw])
        top_m_s = np.maximum(self._brt.safe_speeds(poses), limits.speed_min_m_s)
        speeds = rng.uniform(limits.speed_min_m_s, top_m_s) * (rng.random(DRAWN) > STANDING_SHARE)
        onward_m = (
            np.linspace(0, 1, 6) * np.interp(speeds, self._speeds, self._unsteered_m)[:, None]
        )
        way = place[:, None] + onward_m * np.exp(1j * yaw[:, None])
        passed = np.stack(np.broadcast_arrays(way.real, way.imag, yaw[:, None]), axis=-1)
        safe = table.values(passed, speeds[:, None]).min(axis=1) > self._least_m
        return np.column_stack([poses, speeds])[safe]

"""Where episodes begin: anywhere on the lap and across the lane, inside the safe set."""

import numpy as np
from numpy.random import Generator

from dualguard.arrays import Bools, Floats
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

    def __init__(self, brt: Brt, lane: Lane) -> None:
        self._brt, self._lane = brt, lane
        self._ready: dict[Generator, Floats] = {}
        model = model_of(brt.car)
        self._least_m = brt.margin.total_m + 2 * model.launch_allowance_m
        self._slowest_m_s = model.limits.least_speed_m_s
        self._speeds = np.linspace(0, brt.car.limits.speed_max_m_s, 20)
        lags_s = np.array([path_lag_s(model.limits, speed) for speed in self._speeds])
        self._unsteered_m = self._speeds * (brt.car.response.delay_s + TICK_S + lags_s)

    def forget(self) -> None:
        """The starts that were drawn ahead, so that a seed alone decides the next ones."""
        self._ready.clear()

    def take(self, count: int, rng: Generator) -> Floats:
        ready = self._drawn(self._ready.get(rng, np.zeros((0, 4))), count, rng, None)
        self._ready[rng] = ready[count:]
        return ready[:count]

    def take_at(self, speeds: Floats, rng: Generator) -> Floats:
        starts = np.empty((len(speeds), 4))
        for speed in np.unique(speeds).tolist():
            count = int(np.sum(speeds == speed))
            starts[speeds == speed] = self._drawn(np.zeros((0, 4)), count, rng, speed)[:count]
        return starts

    def are_safe(self, starts: Floats) -> Bools:
        x, y, yaw, speeds = starts.T[..., None]
        onward_m = np.linspace(0, 1, 6) * np.interp(speeds, self._speeds, self._unsteered_m)
        way = x + 1j * y + onward_m * np.exp(1j * yaw)
        passed = np.stack(np.broadcast_arrays(way.real, way.imag, yaw), axis=-1)
        creeps = (starts[:, 3] > 0) & (starts[:, 3] < self._slowest_m_s)
        return (self._brt.table.values(passed, speeds).min(axis=1) > self._least_m) & ~creeps

    def advice(self, start: Floats) -> str:
        """What would make an unsafe start safe."""
        if 0 < start[3] < self._slowest_m_s:
            return f"This car either stands, or drives at {self._slowest_m_s:g} m/s or more"
        slower = np.arange(np.ceil(10 * start[3])) / 10
        safe = self.are_safe(np.column_stack([np.tile(start[:3], (len(slower), 1)), slower]))
        if safe.any():
            return f"It would be safe there at {slower[safe].max():g} m/s"
        return "It is too near a wall, or aimed at one"

    def _drawn(self, ready: Floats, count: int, rng: Generator, speed: float | None) -> Floats:
        for _ in range(MOST_DRAWS + count):
            if len(ready) >= count:
                return ready
            ready = np.concatenate([ready, self._draw(rng, speed)])
        at = "" if speed is None else f" at {speed:g} m/s"
        raise InputError(f"Almost no place on this track is safe for this car{at}.")

    def _draw(self, rng: Generator, speed: float | None) -> Floats:
        limits = self._brt.car.limits
        line = self._lane.line[rng.integers(len(self._lane.line), size=DRAWN)]
        along = line[:, COS] + 1j * line[:, SIN]
        place = (
            line[:, X] + 1j * line[:, Y] + 1j * along * rng.uniform(-line[:, RIGHT], line[:, LEFT])
        )
        yaw = np.angle(along * np.exp(1j * rng.uniform(-ASKEW_RAD, ASKEW_RAD, DRAWN)))
        poses = np.column_stack([place.real, place.imag, yaw])
        top_m_s = np.maximum(self._brt.safe_speeds(poses), limits.speed_min_m_s)
        speeds = rng.uniform(limits.speed_min_m_s, top_m_s) * (rng.random(DRAWN) > STANDING_SHARE)
        starts = np.column_stack([poses, speeds if speed is None else np.full(DRAWN, speed)])
        return starts[self.are_safe(starts)]

"""Each car's laps, counted from where its episode began, as `tick/laps.py` counts one car's."""

import numpy as np

from dualguard.arrays import Floats, Ints
from dualguard.car.margin import TICK_S


class Laps:
    def __init__(self, cars: int) -> None:
        self.count, self._ticks = np.zeros(cars, np.int64), np.zeros(cars, np.int64)
        self._progress_m = np.zeros(cars)
        # Before the first lap, 0 would pass for the best time. NaN fails Gymnasium's own checks.
        self.last_s = np.full(cars, np.inf)

    def restart(self, which: Ints) -> None:
        self.count[which] = self._ticks[which] = self._progress_m[which] = 0
        self.last_s[which] = np.inf

    def update(self, progress_m: Floats, lap_m: Floats) -> None:
        """Call it once in each tick, with that tick's progress."""
        self._progress_m += progress_m
        self._ticks += 1
        if (done := self._progress_m >= lap_m).any():
            self.count += done
            self.last_s[done], self._ticks[done] = self._ticks[done] * TICK_S, 0
            self._progress_m[done] -= lap_m[done]

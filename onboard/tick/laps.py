"""Counting laps by progress along the centreline, from where the car was armed."""

import math


class LapCounter:
    def __init__(self, lap_m: float) -> None:
        self._lap_m = lap_m
        self.laps = 0
        self.last_lap_s: float | None = None
        self.restart(0.0, 0.0)

    def restart(self, now_s: float, station_m: float) -> None:
        """Begin a lap here. Whole laps already driven still count."""
        self._station_m, self._began_s = station_m, now_s
        self._progress_m = self._farthest_m = 0.0

    def forgive(self) -> None:
        """The ground that has been lost so far."""
        self._farthest_m = self._progress_m

    @property
    def lost_ground_m(self) -> float:
        return self._farthest_m - self._progress_m

    def update(self, now_s: float, station_m: float) -> bool:
        """Whether a lap has just ended."""
        self._progress_m += math.remainder(station_m - self._station_m, self._lap_m)
        self._farthest_m = max(self._farthest_m, self._progress_m)
        self._station_m = station_m
        if self._progress_m < self._lap_m:
            return False
        self._farthest_m = self._progress_m = self._progress_m - self._lap_m
        self.laps += 1
        self.last_lap_s, self._began_s = now_s - self._began_s, now_s
        return True

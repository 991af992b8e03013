"""Speed limits along a loop, such as a racing line's, and the speed that meets them in time."""

import math

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.limits import DynamicLimits, straight_stop
from dualguard.car.margin import TICK_S
from tracks import loops
from tracks.track import Track

BRAKING_SHARE = 0.8  # The rest is for a turn: the ellipse leaves it 0.6 of the cornering.
SETTLING_LAGS = 3  # A kinematic car has no speed loop to brake it. So many leave 5% of an excess.


class SpeedLimits:
    def __init__(self, track: Track, points: Floats, speeds_m_s: Floats) -> None:
        """`points` (n, 2) go once round the track, in driving order, and are evenly spaced."""
        self._lap_m, self._speeds_m_s = track.length_m, speeds_m_s
        self._step_m = float(loops.steps_m(points).mean())
        stations_m = np.unwrap(track.locate(points).station_m, period=track.length_m)
        self._first_m = float(stations_m[0])
        self._stations_m = np.maximum.accumulate(stations_m - self._first_m)

    def cap_m_s(self, car: DynamicLimits, station_m: float, way: int, speed: float) -> float:
        """The highest demand from which this car's braking keeps every limit ahead.

        `way` is 1 along the lap, or -1 against it. The speed follows a demand with a lag, so each
        limit counts as that much nearer.
        """
        speed = max(speed, car.speed_min_m_s)
        braking = BRAKING_SHARE * speed**2 / (2 * straight_stop(car, speed)[1])
        lag_m = speed * (car.speed_lag_s * (1 if car.slides else SETTLING_LAGS) + TICK_S)
        count = math.ceil((lag_m + car.speed_max_m_s**2 / (2 * braking)) / self._step_m)
        steps = np.arange(min(count + 1, len(self._speeds_m_s)))
        here = np.searchsorted(self._stations_m, (station_m - self._first_m) % self._lap_m)
        limits_m_s = self._speeds_m_s.take(here + way * steps, mode="wrap")
        room_m = np.maximum(steps * self._step_m - lag_m, 0.0)
        return max(math.sqrt((limits_m_s**2 + 2 * braking * room_m).min()), car.speed_min_m_s)

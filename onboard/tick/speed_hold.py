"""Trims the throttle slowly, as the battery sags. Tuned on the bundled `paper` car."""

from dualguard.car.margin import TICK_S, drift_m_s
from dualguard.car.models import model_of
from dualguard.car.record import Car

SMOOTHING_S = 0.25  # A dozen ticks, over which the poses' noise averages out.
SLOW_S = 10.0  # For an error that a disturbance could explain: chasing that would overspeed.
FAST_S = 1.0  # For the part beyond.


class SpeedHold:
    def __init__(self, car: Car) -> None:
        self._car, self._model = car, model_of(car)
        self._unexplained_m, self._error_m_s, self._trim = 0.0, 0.0, 1.0

    def throttle(self, demand_m_s: float) -> float:
        return self._car.throttle.command_for(demand_m_s * self._trim)

    def update(self, unexplained_m: float, under_way: bool) -> None:
        """Call every tick, with the estimator's sum of forward motion that it did not predict."""
        car, moved_m = self._car, unexplained_m - self._unexplained_m
        self._unexplained_m = unexplained_m
        if not under_way:
            self._error_m_s = 0.0
            return
        # The estimator absorbs part of a lasting error into its speed, so scale that back up.
        error_m_s = moved_m / TICK_S * (1 + car.response.speed_lag_s * self._model.gains.speed_hz)
        self._error_m_s += (error_m_s - self._error_m_s) * TICK_S / SMOOTHING_S
        drift = drift_m_s(car, car.limits.speed_max_m_s)
        explicable = min(max(self._error_m_s, -drift), drift)
        fast_s = max(FAST_S, 2 * car.response.speed_lag_s)
        rate = explicable / SLOW_S + (self._error_m_s - explicable) / fast_s
        trim = self._trim - rate * TICK_S / car.limits.speed_max_m_s
        self._trim = min(max(trim, self._model.throttle_trim[0]), self._model.throttle_trim[1])

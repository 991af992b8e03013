"""The kinematic model: the paper's bicycle, which never slides and is safe at all of its speeds.

Its constants were tuned on the bundled `paper` car, with 60 and 140 ms of delay, in simulation.
"""

import math
from collections.abc import Iterable

from msgspec.structs import replace

from dualguard.arrays import Floats
from dualguard.car.limits import DynamicLimits
from dualguard.car.margin import TICK_S, Margin, MarginSlope, drift_m_s
from dualguard.car.models.base import CarModel
from dualguard.car.monitor import Monitor
from dualguard.car.motion import Motion
from dualguard.car.observer import Gains
from dualguard.car.record import Car

FADE_SPEED_M_S = 0.3  # An assumption: below this, the disturbance falls in proportion to speed.
STEER_SMOOTHING = 0.5  # Of a planned change, what passes in a tick: plans are jagged.
STEER_RATE_RAD_S = 5.0  # What a hobby servo can follow. Only the output filter may be quicker.
LATE_ERROR = 2.0  # Times what a late turn needs beyond the other terms. Tuned by `verify-brt`.
# A disturbance that turns round within the delay costs its drift twice. The other terms absorb this
# much of the second, which is what `paper` has.
REVERSAL_ABSORBED_M = 0.022
STEPS = 50  # Of the midpoint rule, over a launch or a stop.


class KinematicMonitor(Monitor):
    window_s = 0.5

    def _allowed_m_s(self, state: Floats) -> float:
        marker, limits = self._car.marker, self._car.limits
        noise_m_s = 3 * (marker.noise_m / self.window_s + marker.noise_rad * limits.speed_max_m_s)
        # The window starts from an estimate, whose speed the disturbance has biased.
        return 1.25 * limits.disturbance_m_s + noise_m_s


class KinematicModel(CarModel):
    name, slope, gains = "kinematic", MarginSlope(), Gains()
    speed_error, pose_grace_s, parked_states, throttle_trim = 0.04, 0.0, [], (0.7, 1.5)
    planning_room_m, circuit_cell_m, bytes_per_cell, tolerance = 0.02, 0.0, 16, 0.0

    def __init__(self, car: Car) -> None:
        self.car, self.motion = car, Motion.of(car, math.inf)
        self.pedal_range = low, high = car.limits.speed_min_m_s, car.limits.speed_max_m_s
        self.shown_braking_m_s2 = float(car.response.braking_m_s2)
        self.hardest_speed_m_s = low  # There the disturbance does most for each metre.
        # Speed only ever approaches its demand, so count the launch as over a little earlier.
        short = 1 - min(low / high, 0.95)
        speeds = ((1 - short ** ((n + 0.5) / STEPS)) * high for n in range(STEPS))
        step_s = -car.response.speed_lag_s * math.log(short) / STEPS
        self.launch_allowance_m = self._excess_drift_m_s(speeds) * step_s
        self.limits = DynamicLimits.rolling(car, self.launch_allowance_m)

    def margin(self, cell_m: float, headings: int) -> Margin:
        car, (low, high) = self.car, self.pedal_range
        margin = self._margin_for(high, cell_m, headings)
        stop_m_s = self._excess_drift_m_s(low * (n + 0.5) / STEPS for n in range(STEPS))
        stop_m = stop_m_s * (low / car.response.braking_m_s2 / STEPS)
        turns_m = (
            self._margin_for(speed, cell_m, headings).total_m + self._late_turn_m(speed)
            for speed in (low, high)
        )
        late_m = LATE_ERROR * max(0.0, max(turns_m) - margin.total_m - stop_m)
        reversal_m = max(0.0, margin.delay - REVERSAL_ABSORBED_M)
        return replace(margin, speed=margin.speed + stop_m + late_m + reversal_m)

    def monitor(self) -> Monitor:
        return KinematicMonitor(self.car)

    def read_plan(
        self, car: DynamicLimits, speed: float, control: list[float], last_steer: float
    ) -> tuple[float, float]:
        most, lock = STEER_RATE_RAD_S * TICK_S, self.limits.steer_max_rad
        change = min(max(STEER_SMOOTHING * (control[1] - last_steer), -most), most)
        return control[0], min(max(last_steer + change, -lock), lock)

    def _margin_for(self, speed: float, cell_m: float, headings: int) -> Margin:
        lag_error_m = (speed * self.car.response.steer_lag_s) ** 2 / (2 * self.car.turning_radius_m)
        return self._margin_at(float(speed), lag_error_m, cell_m, headings)

    def _late_turn_m(self, speed: float) -> float:
        """One tick too long on the wrong lock moves the turning circle by twice that tick's way.
        Above the slowest speed, the car drifts less over the turn than the game allowed for."""
        drift, low = drift_m_s(self.car, 0.0), self.car.limits.speed_min_m_s
        return 2 * speed * TICK_S - (drift / low - drift / speed) * self.car.turning_radius_m

    def _excess_drift_m_s(self, speeds: Iterable[float]) -> float:
        """Under its slowest speed, the car drifts more for each metre than the game allowed for."""
        drift, low = drift_m_s(self.car, 0.0), self.car.limits.speed_min_m_s
        return sum(drift * max(0.0, min(1.0, v / FADE_SPEED_M_S) - v / low) for v in speeds)

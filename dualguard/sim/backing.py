"""One step of a simulated car that rolls backward, as its file's [reverse] describes it.

At a crawl no tyre slides, so every car is a kinematic bicycle here. Batches of cars never back.
"""

import math

from dualguard.car.actuation import BridgeSettings
from dualguard.car.record import Car, Reverse
from dualguard.sim.physics import FADE_SPEED_M_S, ROLLING_DRAG_M_S2, STEP_S, Physics, State, move

SHORTEST_LAG_S = 0.02


class Backing:
    def __init__(self, car: Car, reverse: Reverse) -> None:
        self._reverse, self._lag_s, self._dead_band = reverse, reverse.speed_lag_s, 0.0
        self._only_coasts = isinstance(car.link, BridgeSettings)
        if isinstance(link := car.link, BridgeSettings):
            # The file's lag includes this wait, which the firmware makes by itself.
            self._lag_s -= (link.reverse_brake_ms + link.reverse_neutral_ms) / 1000
            self._dead_band = min(car.throttle.command[0], reverse.command / 2)

    def speed_at(self, throttle: float) -> float:
        """The steady speed backward, which is 0 or more."""
        share = (throttle - self._dead_band) / (self._reverse.command - self._dead_band)
        return max(share, 0.0) * self._reverse.speed_m_s

    def move(
        self,
        car: Physics,
        state: State,
        demand: float,
        back_m_s: float,
        steer: float,
        disturbance: tuple[float, float],
    ) -> State:
        """As `physics.move`. `demand` counts only while no speed backward is asked for."""
        x, y, yaw, before, angle, *_, slack = state
        standing = x, y, yaw, 0.0, angle, 0.0, 0.0, 0.0, slack
        _, _, _, _, angle, _, _, _, slack = move(car, standing, -1.0, steer, (0.0, 0.0))
        if back_m_s:
            lag_s = max(self._lag_s, SHORTEST_LAG_S)
            speed = before + (back_m_s * car.battery + before) * math.expm1(-STEP_S / lag_s)
        else:
            speed = min(before + self._slowing_m_s2(car, before, demand) * STEP_S, 0.0)

        mean = (before + speed) / 2
        turn = mean * math.tan(angle) / car.wheelbase_m * STEP_S
        felt = min(abs(mean) / (car.slowest_m_s if car.slides else FADE_SPEED_M_S), 1.0)
        x += (mean * math.cos(yaw + turn / 2) + felt * disturbance[0]) * STEP_S
        y += (mean * math.sin(yaw + turn / 2) + felt * disturbance[1]) * STEP_S
        yaw = math.remainder(yaw + turn, math.tau)
        return x, y, yaw, speed, angle, 0.0, turn / STEP_S if speed else 0.0, 0.0, slack

    def _slowing_m_s2(self, car: Physics, speed: float, demand: float) -> float:
        braking_m_s2 = self._reverse.braking_m_s2
        coasting_m_s2 = min(max(car.coasting_m_s2, ROLLING_DRAG_M_S2), braking_m_s2)
        if self._only_coasts:
            coasting_m_s2 = braking_m_s2
        if demand > 0:
            driving_m_s2 = (demand - speed) / max(car.speed_lag_s, SHORTEST_LAG_S)
            return max(coasting_m_s2, min(driving_m_s2, car.motor_m_s2))
        return max(coasting_m_s2, -demand * braking_m_s2)

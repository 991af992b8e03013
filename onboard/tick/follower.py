"""What a user's own driver asks for, as far as the car can do it at all."""

import math
from collections.abc import Iterable

from dualguard.car.margin import launch_allowance_m
from dualguard.car.record import Car
from dualguard.wire.messages import DEMAND_LIFE_S, Command, Demand, InvalidMessage

STANDING_M_S = 0.01


class Follower:
    def __init__(self, car: Car) -> None:
        self._car, self._allowance_m = car, launch_allowance_m(car)
        self._demand, self._heard_s = Demand(0.0, 0.0), -math.inf
        self._rolling = False
        self.invalid = ""  # Until a tick brings demands and nothing else.
        # The paper's car drifts most as it starts and stops, so it keeps room for doing that often.
        self.room_m = 0.0 if car.grip else 2 * self._allowance_m

    def hear(self, now_s: float, commands: Iterable[Command]) -> None:
        heard = [command for command in commands if isinstance(command, Demand | InvalidMessage)]
        if heard:
            self.invalid = next((c.text for c in heard if isinstance(c, InvalidMessage)), "")
            self._heard_s = -math.inf if self.invalid else now_s
            self._demand = heard[-1] if isinstance(heard[-1], Demand) else self._demand

    def is_silent(self, now_s: float) -> bool:
        return not now_s - self._heard_s <= DEMAND_LIFE_S

    def reset(self) -> None:
        self._rolling = False

    def wanted(self, speed_m_s: float, spare_m: float, top_m_s: float) -> tuple[float, float]:
        """Speed and steering within the limits. `spare_m` is the value above the margin."""
        limits = self._car.limits
        steer = min(max(self._demand.steer, -limits.steer_max_rad), limits.steer_max_rad)
        speed = min(max(self._demand.speed, 0.0), limits.speed_max_m_s, top_m_s)
        if self._car.grip:
            return speed, steer
        # The paper's car is safe only at its racing speeds. A launch or a stop, once begun, is seen
        # through, and it stops only with room for the next launch. Otherwise it could creep.
        asked = self._demand.speed >= limits.speed_min_m_s / 2
        if speed_m_s < STANDING_M_S:
            self._rolling |= asked
        elif speed_m_s >= 0.95 * limits.speed_min_m_s:
            self._rolling = asked or (self._rolling and spare_m < self._allowance_m)
        return (max(speed, limits.speed_min_m_s) if self._rolling else 0.0), steer

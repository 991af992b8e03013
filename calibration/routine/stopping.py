"""Whether the car can still stop inside the area, going by the stops that it has made."""

import cmath
import math

import numpy as np

from calibration.routine.area import Area
from calibration.routine.odometry import Motion

UNSEEN_S = 0.2  # How long the car may drive on before it is told to stop: stale poses, a lost link.
CRAWL_M_S = 0.05
COASTING = 0.8, 0.55  # Until a stop has been measured: from this speed, it takes this distance.
# Locked rear wheels spin a fast car, so above this speed a planned stop uses this much brake.
GENTLE_BRAKE, GENTLE_ABOVE_M_S = 0.35, 3.3


class StoppingRoom:
    def __init__(self, area: Area, body_radius_m: float) -> None:
        self._area, self._body_m = area, body_radius_m
        self._stops: list[tuple[float, float]] = []  # From which speed, and over what distance.
        self._gentle_m_s2 = 0.0  # Until a gentle stop has been measured.

    def learn(self, start: Motion, end: Motion, gentle: bool = False) -> None:
        """From when the brake was asked for until the car stood."""
        took_m = abs(end.swept - start.swept)
        gentle &= start.speed > GENTLE_ABOVE_M_S
        if not gentle or took_m < self.braking_m(start.speed):  # The full brake would do no worse.
            self._stops.append((max(start.speed, CRAWL_M_S), took_m))
            self._stops.sort()
        if gentle and (gentle_m := took_m - self.braking_m(GENTLE_ABOVE_M_S)) > 0.5:
            self._gentle_m_s2 = (start.speed**2 - GENTLE_ABOVE_M_S**2) / (2 * gentle_m)

    def gentle_braking_m(self, speed_m_s: float) -> float:
        full_m, slow_m = self.braking_m(speed_m_s), self.braking_m(GENTLE_ABOVE_M_S)
        braking_m_s2 = self._gentle_m_s2 or GENTLE_BRAKE * GENTLE_ABOVE_M_S**2 / (2 * slow_m)
        return max(
            full_m, min(full_m, slow_m) + (speed_m_s**2 - GENTLE_ABOVE_M_S**2) / (2 * braking_m_s2)
        )

    def braking_m(self, speed_m_s: float) -> float:
        """Linear between the stops that were made, and quadratic past them. Both err long."""
        from_m_s = took_m = 0.0
        for next_m_s, next_m in self._stops or [COASTING]:
            next_m = max(next_m, took_m)
            if speed_m_s < next_m_s:
                return took_m + (next_m - took_m) * (speed_m_s - from_m_s) / (next_m_s - from_m_s)
            from_m_s, took_m = next_m_s, next_m
        return took_m * (speed_m_s / from_m_s) ** 2

    def distance_m(self, speed_m_s: float) -> float:
        return UNSEEN_S * speed_m_s + self.braking_m(speed_m_s)

    def duration_s(self, speed_m_s: float) -> float:
        return 2 * self.distance_m(speed_m_s) / max(speed_m_s, CRAWL_M_S)

    def spare_m(self, motion: Motion) -> float:
        """What is left after a stop that runs straight or follows the present turn."""
        scale_s = self.distance_m(motion.speed) / max(motion.speed, CRAWL_M_S)
        straight, half_turn = motion.velocity * scale_s, motion.yaw_rate * scale_s / 2
        curved = straight * np.sinc(half_turn / math.pi) * cmath.exp(1j * half_turn)
        ends = (motion.position + path for path in (0, straight, curved))
        return min(map(self._area.room_m, ends)) - self._body_m

    def spare_ahead_m(self, motion: Motion, distance_m: float) -> float:
        """What is left after going straight on for so far."""
        way = motion.velocity * distance_m / max(motion.speed, CRAWL_M_S)
        return self._area.room_m(motion.position + way) - self._body_m

    def circle_m(self, speed_m_s: float, radius_m: float) -> float:
        """The room that a circle needs round its centre, for a straight stop from any point."""
        return math.hypot(radius_m, self.distance_m(speed_m_s)) + self._body_m

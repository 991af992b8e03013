"""Checks, while driving, the disturbance bound that the guarantee rests on."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable

from dualguard.arrays import Floats
from dualguard.car.motion import STEER_BIAS, STEER_GAIN
from dualguard.car.record import Car

EXCESS_M = 0.04  # Summed motion beyond the bound that breaks it: half the margin of `paper`.


class Monitor(ABC):
    """Predicts the last moments open-loop, and sums by how much the car strays beyond the bound.

    One bump drains away again. A gross mismatch trips in a few ticks, a slight one in seconds.
    """

    window_s: float

    def __init__(self, car: Car) -> None:
        self._car, self._excess_m, self.error_m_s = car, 0.0, 0.0
        self._past: deque[tuple[float, Floats]] = deque()
        self.trusted_m_s = math.inf  # The speed up to which the model is trusted.

    @property
    def broken(self) -> bool:
        return self._excess_m > EXCESS_M

    def update(
        self, now_s: float, state: Floats, carry: Callable[[Floats, float, float], Floats]
    ) -> None:
        """`state` is as of the newest pose. `carry` takes one through the commands sent."""
        if self._past and now_s <= self._past[-1][0]:
            return
        if self._past:
            while len(self._past) > 1 and now_s - self._past[1][0] >= self.window_s:
                self._past.popleft()
            (then_s, then), step_s = self._past[0], now_s - self._past[-1][0]
            self._judge(then, carry(then, then_s, now_s), state, now_s - then_s, step_s)
        # Steering that the loop makes up for is still missing at full lock.
        self._past.append((now_s, state := state.copy()))
        state[[STEER_BIAS, STEER_GAIN]] = 0.0

    def _judge(
        self, then: Floats, predicted: Floats, state: Floats, span_s: float, step_s: float
    ) -> None:
        stray_m = max(abs(state[0] - predicted[0]), abs(state[1] - predicted[1]))
        self.error_m_s = float(stray_m) / max(span_s, self.window_s)
        self._over_m_s = self.error_m_s - max(map(self._allowed_m_s, (then, state)))
        self._excess_m = max(0.0, self._excess_m + self._over_m_s * step_s)

    @abstractmethod
    def _allowed_m_s(self, state: Floats) -> float: ...

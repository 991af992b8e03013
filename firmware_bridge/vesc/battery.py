"""Whether the battery is low, from the voltage and the current that a VESC reports."""

import math
from collections import deque

FULL_CELL_V = 4.4  # Above any charged LiPo cell: 4.2 V, or 4.35 V for the high-voltage kind.
LOW_CELL_V = 3.6  # At rest, a LiPo cell then has under a tenth of its charge.
LIGHT_LOAD_A = 3.0  # A worn cell of 15 milliohms sags by under 0.05 V.
READINGS = 100  # Two seconds' worth. A cell takes about that long to recover from a burst.


class Battery:
    """It is judged only under a light load, as at rest or between throttle and brake."""

    def __init__(self) -> None:
        self.voltage_v: float | None = None
        self._unloaded_v: deque[float] = deque(maxlen=READINGS)
        self._cells = 0

    def take(self, voltage_v: float, current_a: float) -> None:
        if voltage_v <= 0:  # Earlier releases' simulated runs hold no voltage.
            return
        self.voltage_v = voltage_v
        if abs(current_a) <= LIGHT_LOAD_A:
            self._unloaded_v.append(voltage_v)
            self._cells = self._cells or math.ceil(voltage_v / FULL_CELL_V)

    @property
    def warning(self) -> str:
        low_v = round(self._cells * LOW_CELL_V, 1)
        if max(self._unloaded_v, default=math.inf) >= low_v:
            return ""
        return (
            f"The battery is under {low_v:g} V without load, which is nearly empty for a LiPo of "
            f"{self._cells} cells. Charge it."
        )

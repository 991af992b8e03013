"""The times of a VESC's readings, which have neither a stamp nor a sequence number."""

from collections import deque
from typing import Any

REMEMBERED_REQUESTS = 8  # A reading from more ticks ago is too old to steer by.


class Readings:
    """One sensor's. The VESC measures when it is asked, so a reading has its request's time."""

    def __init__(self) -> None:
        self._asked_s: deque[float] = deque(maxlen=REMEMBERED_REQUESTS)
        self._answers: list[tuple[float, ...] | None] = []

    def ask(self, now_s: float) -> None:
        self._asked_s.append(now_s)

    def take(self, reading: tuple[float, ...] | None) -> None:
        """None for an answer that holds no reading."""
        self._answers.append(reading)

    def collect(self) -> tuple[Any, ...]:
        """Those since the last call, each after its time. The newest answers the newest request.

        Earlier requests are then taken to be lost, so that one loss does not age all later ones.
        """
        pairs = list(zip(reversed(self._asked_s), reversed(self._answers), strict=False))
        if self._answers:
            self._asked_s.clear()
            self._answers.clear()
        return tuple((time_s, *reading) for time_s, reading in reversed(pairs) if reading)

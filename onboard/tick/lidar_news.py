"""What the operator is told of the lidar while the loop runs."""

import math
from collections.abc import Iterable, Iterator

from dualguard.car.record import Lidar
from dualguard.perception.timing import NOTABLE_S, Timing

BLIND_S, SEEING_S = 0.3, 2.0  # Blindness is told once it has lasted, and its end likewise.
AHEAD_DEG = 90  # Sectors behind do not slow the car.


def in_words(sectors_deg: Iterable[tuple[int, int]]) -> str:
    return " and ".join(f"from {low}° to {high}°" for low, high in sectors_deg)


def ahead(sectors_deg: Iterable[tuple[int, int]], within_deg: int) -> list[tuple[int, int]]:
    return [
        (low, high)
        for low, high in sectors_deg
        if (low < within_deg and high > -within_deg) or high > 360 - within_deg
    ]


class LidarNews:
    def __init__(self, stated: Lidar) -> None:
        self._stated = stated
        self._blind_s, self._seeing_s = -math.inf, 0.0  # When it last was.
        self._told_blind = self._told_timing = False

    def of(
        self, now_s: float, blind_deg: Iterable[tuple[int, int]], timing: Timing
    ) -> Iterator[str]:
        if sectors := ahead(blind_deg, AHEAD_DEG):
            self._blind_s = now_s
            if now_s - self._seeing_s > BLIND_S and not self._told_blind:
                self._told_blind = True
                yield (
                    f"Warning: the lidar is blind {in_words(sectors)}, counted to the left of the "
                    "nose: the map's walls are missing there. The car keeps to what it has seen."
                )
        else:
            self._seeing_s = now_s
            if now_s - self._blind_s > SEEING_S and self._told_blind:
                self._told_blind = False
                yield "The lidar sees the walls again."
        if not self._told_timing and (found := self._surprise(timing)):
            self._told_timing = True
            yield (
                f"Warning: by the map's walls, {found}. The car corrects for that. "
                "`offboard calibrate` puts it in the car file, if this run is added to its logs."
            )

    def _surprise(self, timing: Timing) -> str:
        if timing.doubt_s > 2 * NOTABLE_S:
            return ""
        if timing.direction_known and timing.reversed_sweep != bool(self._stated.reversed_sweep):
            return "the lidar sweeps the other way than its car file and its scans say"
        if abs(timing.late_s - (self._stated.stamps_late_s or 0.0)) > NOTABLE_S + timing.doubt_s:
            return f"the scans are stamped {timing.late_s:+.3f} s after their first beam"
        return ""

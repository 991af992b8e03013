"""The lidar's keys of a car file, from what the tick found along recorded runs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from calibration.fit.match import KEYS, with_match
from dualguard.car.record import Car, Lidar, Match
from dualguard.perception.timing import NOTABLE_S, STEP_S, WIDEST_S

AGREED = 0.9  # Of the readings. The tick follows the last few bends, so one of them can mislead it.
STAMPS, SWEEP = "lidar.stamps_late_s", "lidar.reversed_sweep"
FEW_BENDS = (
    "The runs have too few bends, or their scans do not show the map's walls. Drive a few laps, "
    "faster if that is safe, after onboard check has passed the lidar."
)


class Reading(NamedTuple):
    """The tick's `Timing`, after one scan."""

    late_s: float
    doubt_s: float
    reversed_sweep: bool | None  # None while either direction fits.
    out_of_range: bool


class LidarTiming(NamedTuple):
    """What was not measured is None, and `lacking` says why."""

    stamps_late_s: float | None
    doubt_s: float | None
    reversed_sweep: bool | None
    lacking: dict[str, str]

    def written_into(self, car: Car) -> Car:
        keys = {"stamps_late_s": self.stamps_late_s, "reversed_sweep": self.reversed_sweep}
        found = {key: value for key, value in keys.items() if value is not None}
        return replace(car, lidar=replace(car.lidar or Lidar(), **found)) if found else car


class LidarFit(NamedTuple):
    timing: LidarTiming
    match: Match | str  # Or why it was not measured.

    def written_into(self, car: Car) -> Car:
        car = self.timing.written_into(car)
        return with_match(car, self.match) if isinstance(self.match, Match) else car

    def lacking_for(self, car: Car) -> dict[str, str]:
        """Poses that do not wander need no match."""
        wanted = isinstance(self.match, str) and car.marker.wander_m
        return self.timing.lacking | ({KEYS: str(self.match)} if wanted else {})


def lidar_timing(readings: Sequence[Reading]) -> LidarTiming:
    sure = [reading for reading in readings if reading.doubt_s <= NOTABLE_S]
    if not sure:
        return _unmeasured(FEW_BENDS)
    if np.mean([reading.out_of_range for reading in sure]) > 1 - AGREED:
        return _unmeasured(f"The stamps are {WIDEST_S} s off or more. Mend the driver's clock.")
    lates_s = np.array([reading.late_s for reading in sure])
    late_s = float(np.median(lates_s))
    spread_s = float(np.quantile(abs(lates_s - late_s), AGREED))
    if spread_s > NOTABLE_S + STEP_S:
        return _unmeasured(
            f"The stamps' offset varies by {spread_s:.3f} s. Give runs of one lidar and one "
            "source of poses, and check that their clocks do not drift apart."
        )
    # A step more, since a bias of the estimated poses misleads all the readings alike.
    doubt_s = max(spread_s, float(np.median([reading.doubt_s for reading in sure]))) + STEP_S
    stamps = round(late_s, 3) + 0.0, round(doubt_s, 3)
    ways = [reading.reversed_sweep for reading in sure if reading.reversed_sweep is not None]
    if ways and not 1 - AGREED < np.mean(ways) < AGREED:
        return LidarTiming(*stamps, bool(np.mean(ways) > 0.5), {})
    either = "Either direction fits, as it does for a quick sweep or in slow bends."
    return LidarTiming(*stamps, None, {SWEEP: either})


def _unmeasured(reason: str) -> LidarTiming:
    return LidarTiming(None, None, None, {f"{STAMPS}, {SWEEP}": reason})

"""The car file's [match], from what the tick found of the scans' fits along recorded runs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from dualguard.car.margin import TICK_S
from dualguard.car.models import model_of
from dualguard.car.record import Car, Match

LEAST_S = 10.0  # Of driving: about a lap of a small track.
# Of the ticks, so many must have a match that is no worse than the file says. In the others, the
# tick keeps more room.
COVERED = 0.9
KEYS = "match"


class MatchReading(NamedTuple):
    """In one tick. Places are across the lane, and errors are standard deviations."""

    age_s: float
    error_m: float  # By the returns' misfit, and by how the walls in view lie.
    error_rad: float
    noise_m: float  # By how much the match differed from the estimate.
    noise_rad: float


def measured_match(readings: Sequence[MatchReading | None]) -> Match | str:
    """None stands for a tick with no sound match. Returns the match, or why it is not known."""
    matched = np.array([reading for reading in readings if reading])
    if len(readings) * TICK_S < LEAST_S:
        return f"The runs with scans have under {LEAST_S:g} s of driving. Drive a few laps."
    if (share := len(matched) / len(readings)) < COVERED:
        return (
            f"The scans fit the map's walls in only {share:.0%} of the runs. Check the map, the "
            "lidar's place with onboard check, and that the track's edges are walls."
        )
    age_s, wander_m, wander_rad = np.quantile(matched[:, :3], COVERED, axis=0).tolist()
    noise_m, noise_rad = np.sqrt(np.mean(matched[:, 3:] ** 2, axis=0)).tolist()
    return Match(
        _up(noise_m),
        _up(noise_rad),
        _up(wander_m),
        _up(wander_rad),
        min(round(max(age_s, TICK_S), 3), 0.5),
    )


def with_match(car: Car, match: Match) -> Car:
    """Only if the margin gains by it, since the car then cannot drive without its scans."""
    if not car.marker.wander_m:  # The scans then get no share of the pose.
        return car.without_match
    cars = car.without_match, replace(car, match=match)
    return min(cars, key=lambda each: model_of(each).tracking_error_m(car.limits.speed_max_m_s))


def _up(number: float) -> float:
    return math.ceil(1e4 * number) / 1e4

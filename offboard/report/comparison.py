"""The best laps of several runs, on one axis of distance along their track."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats
from offboard.report.history import History, Lap
from tracks import loops
from tracks.track import Track

STEPS = 500  # Equal lengths of the centreline, from the start line.
SECTORS = 3
SAME_LANE_SHARE = 0.95  # Lanes that overlap this much are one track, surveyed or read twice.
_SIGNALS = ("speed_m_s", "clearance_m", "steer_rad")


class Trace(NamedTuple):
    """One lap. The arrays are (STEPS,), and NaN where a part of a lap did not reach."""

    run: int  # Its place among the report's runs.
    lap: Lap
    points: Floats  # (n, 2): the path as it was driven.
    step_s: Floats  # The time that each step took.
    signals: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Comparison:
    track: Track
    traces: list[Trace]  # The first is the reference.

    @property
    def stations_m(self) -> Floats:
        """The middle of each step."""
        return (np.arange(STEPS) + 0.5) * self.track.length_m / STEPS

    def places(self, stations_m: Floats) -> Floats:
        """The centreline's points (n, 2) at these distances from the start line."""
        line = self.track.centreline
        along_m = loops.stations_m(line)
        return np.column_stack([np.interp(stations_m, along_m, z) for z in loops.closed(line).T])

    def gains_s(self, trace: Trace) -> Floats:
        """The time that `trace` gained on the reference in each step that both drove."""
        return self.traces[0].step_s - trace.step_s


def compare(runs: Sequence[History]) -> list[Comparison]:
    """One comparison for each track on which a car drove."""
    found: list[Comparison] = []
    for number, run in enumerate(runs):
        if lap := run.best_lap:
            same = next((each for each in found if _same_track(each.track, run.track)), None)
            if same is None:
                found.append(same := Comparison(run.track, []))
            same.traces.append(_trace(number, run, lap, same))
    return found


def sector_times_s(run: History, lap: Lap, track: Track) -> Floats:
    """In each of SECTORS equal lengths of the track's centreline, from its start line."""
    step_s = np.nan_to_num(_trace(0, run, lap, Comparison(track, [])).step_s)
    ends = np.linspace(0, STEPS, SECTORS + 1)
    return np.diff(np.interp(ends, np.arange(STEPS + 1), np.cumsum([0, *step_s])))


def _same_track(one: Track, other: Track) -> bool:
    overlap = one.lane.intersection(other.lane).area / max(one.lane.area, other.lane.area)
    return one.direction == other.direction and overlap > SAME_LANE_SHARE


def _trace(number: int, run: History, lap: Lap, comparison: Comparison) -> Trace:
    """A lap begins wherever the car was armed, so it may cross the start line part-way."""
    length_m, points = comparison.track.length_m, run.points[lap.rows]
    stations_m = comparison.track.locate(points).station_m
    progress_m = np.maximum.accumulate(np.unwrap(stations_m, period=length_m))
    first_m, last_m = progress_m[0], min(progress_m[-1], progress_m[0] + length_m)
    times_s = run.columns["t"][lap.rows]

    edges_m = np.linspace(0, 2 * length_m, 2 * STEPS + 1).clip(first_m, last_m)
    edges_s = np.where(edges_m > first_m, np.interp(edges_m, progress_m, times_s), times_s[0])
    step_m, step_s = (np.diff(edges).reshape(2, STEPS).sum(axis=0) for edges in (edges_m, edges_s))
    driven = step_m > 0.99 * length_m / STEPS

    middles_m = first_m + (comparison.stations_m - first_m) % length_m
    signals = {
        name: np.where(
            driven, np.interp(middles_m, progress_m, run.columns[name][lap.rows]), np.nan
        )
        for name in _SIGNALS
    }
    return Trace(number, lap, points, np.where(driven, step_s, np.nan), signals)

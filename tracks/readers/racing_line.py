"""Racing lines: one lap of a track, from an optimiser or a waypoint logger."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from dualguard.arrays import Floats
from dualguard.errors import InputError
from tracks import loops
from tracks.readers.line_columns import read_line_columns
from tracks.track import Track

_CLOSING_GAP_M = 0.5  # Always joined. A longer gap must be like the line's own steps.
_TIDY_GAP_M = 0.1  # Of several laps, the last that closes this well is taken.


class RacingLine(NamedTuple):
    points: Floats  # (n, 2): a loop in driving order, evenly spaced, with no repeated end.
    speed_m_s: Floats | None  # (n,), if the file gives speeds.
    notes: tuple[str, ...] = ()  # How the file was read, where that is not plain.


def read_racing_line(path: Path, track: Track) -> RacingLine:
    """One lap of `track`. Parts of it may leave the lane: the safety filter deals with those."""
    points, speed_m_s, lines, reading = read_line_columns(path)
    _check_on_lane(path, points, track)
    lap, laps = _last_lap(points, track)
    _check_one_lap(path, points := points[lap], track)
    cut = f"it runs for {laps:.1f} laps, of which one is used" if laps else ""
    notes = tuple(f"{path}: {note}." for note in (reading, cut) if note)
    if speed_m_s is None:
        return RacingLine(loops.resample(points), None, notes)
    if (speed_m_s := speed_m_s[lap]).min() < 0 or speed_m_s.max() == 0:
        place = "" if lines is None else f", line {lines[lap][speed_m_s.argmin()]}"
        raise InputError(
            f"{path}{place}: the speed is {speed_m_s.min():g}. "
            "Give forward speeds in m/s, or only x and y."
        )
    rows = loops.resample(np.column_stack([points, speed_m_s]))
    return RacingLine(rows[:, :2].copy(), rows[:, 2].copy(), notes)


def _last_lap(points: Floats, track: Track) -> tuple[slice, float]:
    """Of a line that overlaps itself, and its length in laps. A first lap starts from rest."""
    along_m = np.unwrap(track.locate(points).station_m, period=track.length_m)
    along_m = np.maximum.accumulate((along_m - along_m[0]) * np.sign(along_m[-1] - along_m[0]))
    if along_m[-1] < track.length_m + _TIDY_GAP_M:
        return slice(None), 0.0
    ends = np.flatnonzero(along_m >= track.length_m)
    before_m = along_m[ends] - track.length_m
    gaps = np.column_stack([np.interp(before_m, along_m, axis) for axis in points.T]) - points[ends]
    best = np.lexsort([-ends, np.maximum(np.hypot(*gaps.T), _TIDY_GAP_M)])[0]
    first = np.searchsorted(along_m, before_m[best], side="right")
    return slice(first, ends[best] + 1), float(along_m[-1] / track.length_m)


def _check_on_lane(path: Path, points: Floats, track: Track) -> None:
    off = ~shapely.contains_xy(track.lane, points)
    if off.mean() > 0.5:
        raise InputError(
            f"{path}: {off.mean():.0%} of the racing line is off the lane of {track.name}, first "
            f"at {loops.place_name(points[off][0])}. Give the line for this track, in metres and "
            "in the track's own frame."
        )
    if (steps_m := loops.steps_m(points)).max() > track.length_m:
        raise InputError(
            f"{path}: the racing line jumps by {steps_m.max():.3g} m after "
            f"{loops.place_name(points[steps_m.argmax()])}. Look for a mistyped number."
        )
    if steps_m.sum() > 1000 * track.length_m:
        raise InputError(f"{path}: the racing line is far too long. Give it in driving order.")


def _check_one_lap(path: Path, points: Floats, track: Track) -> None:
    *steps_m, gap_m = loops.steps_m(points)
    if gap_m > max(1.5 * max(steps_m, default=0), _CLOSING_GAP_M):
        raise InputError(
            f"{path}: the racing line is open. It ends at {loops.place_name(points[-1])}, "
            f"{gap_m:.2f} m from where it began. Give one whole lap."
        )
    stations_m = track.locate(loops.closed(loops.resample(points))).station_m
    unwrapped_m = np.unwrap(stations_m, period=track.length_m)
    laps = round((unwrapped_m[-1] - unwrapped_m[0]) / track.length_m)
    if laps == -1:
        other = "cw" if track.direction == "ccw" else "ccw"
        raise InputError(
            f"{path}: the racing line runs {other}, and {track.name} is driven {track.direction}. "
            f"Compute the BRT with --direction {other}, or reverse the line."
        )
    if laps != 1:
        raise InputError(
            f"{path}: the racing line goes {abs(laps)} times round {track.name}. Give one lap."
        )

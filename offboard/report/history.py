"""A run as columns of numbers, one row for each tick."""

import itertools
import math
from array import array
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Bools, Floats
from dualguard.car.limits import DynamicLimits
from dualguard.car.models import model_of
from dualguard.errors import InputError
from dualguard.obstacle import Obstacle
from dualguard.wire.messages import Description, Mode, Tick
from dualguard.wire.object_log import ObjectLog
from dualguard.wire.run_log import RunLog, Verdict
from dualguard.wire.summary import Summary
from offboard.report.hindrance import Limit, hindrance
from tracks.clearance import Walls
from tracks.track import Track

MODES = list(Mode)
_RECORDED = (
    *("t", "mode", "laps", "x", "y", "yaw", "speed_m_s", "value_m", "threshold_m", "pose_age_s"),
    *("speed_demand_m_s", "steer_rad", "wanted_steer_rad", "throttle", "filtered"),
    *("step_ms", "latency_ms", "late_ms", "clearance_m"),
    *("wanted_speed_m_s", "brake", "cornering_m_s2", "acceleration_m_s2", "speed_cap_m_s"),
    *("following", "safe_speed_m_s", "moved_by_scans_m"),
    *("pace", "floor_grip", "ellipse_share"),
)


class Lap(NamedTuple):
    number: int  # From 1. It is 0 for a drive that is less than a lap.
    rows: slice
    time_s: float
    from_rest: bool


@dataclass(frozen=True, eq=False)
class History:
    path: Path
    description: Description
    track: Track  # With the obstacles that it had at the end.
    columns: dict[str, Floats]  # NaN where a tick has no such number. `mode` indexes MODES.
    events: list[tuple[int, str]]  # The row, and the sentence.
    laps: list[Lap]
    summary: Summary
    cut_short: bool
    verdict: Verdict | None
    met: ObjectLog
    limits: DynamicLimits  # What the safe set counts on, at the full pace.
    hindrances: list[Limit | None]  # What may have held the car back, in each row.

    def in_mode(self, mode: Mode) -> Bools:
        return self.columns["mode"] == MODES.index(mode)

    @property
    def points(self) -> Floats:
        return np.column_stack([self.columns["x"], self.columns["y"]])

    @property
    def drives(self) -> list[slice]:
        """The rows of each stretch from an arming to the next stop."""
        changes = np.diff(self.in_mode(Mode.DRIVING), prepend=False, append=False)
        return [slice(*ends) for ends in np.flatnonzero(changes).reshape(-1, 2)]

    @property
    def best_lap(self) -> Lap | None:
        """The fastest lap, or else the longest drive. None if the car never drove."""
        if self.laps:
            return min(self.laps, key=lambda lap: lap.time_s)
        t = self.columns["t"]
        parts = [Lap(0, rows, float(np.ptp(t[rows])), True) for rows in self.drives]
        return max(parts, key=lambda part: part.time_s, default=None)


def read_history(path: Path) -> History:
    log, summary, met = RunLog(path), Summary(), ObjectLog()
    track = Track.from_bytes(log.description.recipe.track)
    numbers, events, laps = array("d"), [], []
    settings, hindrances = log.description.settings, []
    limits = model_of(settings.car).limits._replace(**settings.controller.limits)
    first_row, from_rest = 0, True  # Of the lap that is being driven.
    layouts: list[tuple[int, tuple[Obstacle, ...]]] = []
    for row, tick in enumerate(log.ticks()):
        now = tick.telemetry
        if now.laps > summary.laps and now.last_lap_s:
            laps.append(Lap(now.laps, slice(first_row, row + 1), now.last_lap_s, from_rest))
            first_row, from_rest = row - 1, False  # The line was crossed between two ticks.
        if now.mode is not Mode.DRIVING:
            first_row, from_rest = row + 1, True
        if not layouts or now.obstacles != layouts[-1][1]:
            layouts.append((row, now.obstacles))
        summary(tick)
        met(now)
        hindrances.append(hindrance(now, limits))
        numbers.extend(math.nan if number is None else number for number in _numbers(tick))
        events += [(row, event) for event in now.events]
    if not layouts:
        raise InputError(f"{path} ends before its first tick, so there is nothing to report.")

    columns = dict(zip(_RECORDED, np.reshape(numbers, (summary.ticks, -1)).T, strict=True))
    poses = np.column_stack([columns["x"], columns["y"], columns["yaw"]])
    body, clearance_m = log.description.settings.car.body, np.empty(len(poses))
    for (first, obstacles), (end, _) in itertools.pairwise([*layouts, (len(poses), ())]):
        track = track.with_obstacles(obstacles)
        clearance_m[first:end] = Walls(track).clearance(body, poses[first:end])
    columns["clearance_m"] = np.where(np.isfinite(clearance_m), clearance_m, math.nan)
    return History(
        path,
        log.description,
        track,
        columns,
        events,
        laps,
        summary,
        log.cut_short,
        log.verdict,
        met,
        limits,
        hindrances,
    )


def _numbers(tick: Tick) -> tuple[float | None, ...]:
    now, state, timing = tick.telemetry, tick.telemetry.state, tick.timing
    return (
        *(now.t, MODES.index(now.mode), now.laps),
        *((state.x, state.y, state.yaw, state.speed) if state else (None,) * 4),
        *(now.value_m, now.threshold_m, now.pose_age_s),
        *(now.speed_m_s, now.steer_rad, now.wanted_steer_rad, now.throttle, now.filtered),
        *(timing.step_ms, timing.latency_ms, timing.late_ms),
        None,  # The clearance is worked out afterwards, for all ticks at once.
        *(now.wanted_speed_m_s, now.brake, now.cornering_m_s2, now.acceleration_m_s2),
        *(now.speed_cap_m_s, now.following, now.safe_speed_m_s, now.moved_by_scans_m),
        *(now.pace, now.floor_grip, now.ellipse_share),
    )

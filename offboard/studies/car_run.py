"""Laps of the simulated car, driven by `onboard start` and judged from the true state."""

import subprocess
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import msgspec
import numpy as np

from dualguard.arrays import Floats
from dualguard.car.record import Car
from dualguard.children import python_command
from dualguard.engine.methods import Method
from dualguard.errors import InputError
from dualguard.files.tables import read_table
from dualguard.terminal.console import say
from dualguard.wire.messages import Settings
from offboard.studies.driver_process import DriverProcess, last_line
from offboard.studies.own_file import OwnFile
from tracks.clearance import Walls
from tracks.track import Track

DRAWN_EVERY = 5  # Rows of the trace between the points that are kept for the picture.
SLOWEST_SHARE = 0.5  # Of the car's slowest speed. A user's driver that averages less has timed out.
WATCH_S = 0.1
ABOUT_OWN_FILES = "Warning: Your "  # Of all that a run says, a study passes on only this.


class Trial(NamedTuple):
    method: Method
    samples: int  # 0 for a driver.
    laps: int
    disturbance: str
    seed: int
    cost: str
    own: OwnFile | None = None  # It takes the place of the cost, or of the whole planner.

    @property
    def name(self) -> str:
        return self.own.name if self.own else self.method.value

    @property
    def title(self) -> str:
        return f"{self.name}, K = {self.samples}" if self.samples else self.name


class Summary(msgspec.Struct, frozen=True):
    """The part of `onboard start --json` that a trace cannot tell."""

    stop_reason: str
    violations: int
    step_ms: dict[str, float]
    filter_share: float


@dataclass(frozen=True)
class Laps:
    costs: list[float]  # Of each finished lap: the paper's running cost, integrated over time.
    times_s: list[float]  # Of each finished lap. The first counts from when the car moves.
    speed_m_s: float  # From the end of the launch to the end of the last lap, or to the stop.
    speed_sd_m_s: float
    min_clearance_m: float  # The final stop included.
    path_m: list[list[float]]


@dataclass(frozen=True)
class Run:
    summary: Summary
    laps: Laps

    @property
    def safe(self) -> bool:
        """It finished its laps, and never touched an edge."""
        return self.summary.stop_reason == "laps" and not self.summary.violations

    @property
    def ending(self) -> str:
        return "left the track" if self.summary.violations else self.summary.stop_reason


def drive(brt_path: Path, track: Track, car: Car, trial: Trial) -> Run:
    with TemporaryDirectory() as folder:
        trace_path = Path(folder) / "trace.csv"
        flags = _flags(trial, car) | {"brt": brt_path, "trace": trace_path}
        flags["log"] = Path(folder) / "run.mcap"
        if trial.own and trial.own.role == "driver":
            limit_s = trial.laps * track.length_m / (SLOWEST_SHARE * car.limits.speed_min_m_s)
            with DriverProcess(trial.own.path, Path(folder), brt_path, trial.seed, limit_s) as own:
                summary = _follow(own, flags)
        else:
            summary = _start(flags)
        if summary.stop_reason == "interrupted":  # Half a run must not be kept as a result.
            raise KeyboardInterrupt
        if trial.own:
            trial.own.check_unchanged()
        table = read_table(trace_path)
    trace = np.column_stack([table.numbers(name) for name in ("t", "x", "y", "yaw", "speed")])
    return Run(summary, judge(track, car, trace, trial.laps))


def judge(track: Track, car: Car, trace: Floats, laps: int) -> Laps:
    """`trace` has rows of time, x, y, yaw and speed. Offsets are those of the body's centre.

    The launch, up to the model's least speed, is the supervisor's work and has no cost.
    """
    clearance_m = float(Walls(track).clearance(car.body, trace[:, 1:4]).min())
    times_s, x, y, yaw, speeds = trace.T
    launched = int(np.argmax(speeds >= car.limits.speed_min_m_s))
    ahead_m = car.body.length_m / 2 - car.body.rear_overhang_m
    centres = np.column_stack([x + ahead_m * np.cos(yaw), y + ahead_m * np.sin(yaw)])
    offsets_m = np.abs(track.locate(centres).offset_m)
    rates = (car.limits.speed_max_m_s - speeds) ** 2 + Settings(car).centre_weight * offsets_m
    accrued = np.cumsum(rates * np.diff(times_s, prepend=times_s[0]))

    stations_m = np.unwrap(track.locate(np.column_stack([x, y])).station_m, period=track.length_m)
    farthest = np.maximum.accumulate(stations_m - stations_m[0]) / track.length_m
    ends = np.searchsorted(farthest, np.arange(min(laps, int(farthest[-1])) + 1))
    lap_times_s = np.diff(times_s[[np.argmax(speeds > 0), *ends[1:]]])
    ends[0] = launched
    driven = speeds[launched : ends[-1] if len(ends) > laps else None]
    return Laps(
        costs=np.diff(accrued[ends]).tolist(),
        times_s=lap_times_s.round(2).tolist(),
        speed_m_s=float(driven.mean()),
        speed_sd_m_s=float(driven.std()),
        min_clearance_m=clearance_m,
        path_m=centres[::DRAWN_EVERY].round(3).tolist(),
    )


def _flags(trial: Trial, car: Car) -> dict[str, object]:
    flags: dict[str, object] = {"method": trial.method.value, "backend": "cpu", "seed": trial.seed}
    flags |= {"laps": trial.laps, "disturbance": trial.disturbance}
    if car.match:  # Its margin counts on scans.
        flags["sight"] = "lidar"
    if trial.own is None:
        return flags | {"samples": trial.samples, "cost": trial.cost}
    if trial.own.role == "cost":
        return flags | {"samples": trial.samples, "cost": trial.own.path, "backend": "jax"}
    return flags


def _follow(driver: DriverProcess, flags: Mapping[str, object]) -> Summary:
    summary = _start({**flags, **driver.flags}, driver.is_overdue)
    if driver.timed_out and summary.stop_reason == "interrupted":
        return msgspec.structs.replace(summary, stop_reason="timeout")
    driver.check(summary.stop_reason)
    return summary


def _start(flags: Mapping[str, object], is_overdue: Callable[[], bool] = lambda: False) -> Summary:
    """In a process of its own, as a user runs it: `offboard` does not import `onboard`."""
    given = [f"--{name}={value}" for name, value in flags.items()]
    words = python_command("onboard.__main__", "start", "--sim", "--lockstep", "--json", *given)
    pipe = subprocess.PIPE
    with subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe) as child:
        try:
            while child.poll() is None and not is_overdue():
                with suppress(subprocess.TimeoutExpired):
                    child.communicate(timeout=WATCH_S)
        finally:
            child.terminate()  # Not kill: it has a rig of its own to put away.
            printed, said = child.communicate()
    return _read_summary(printed, said, child.returncode)


def _read_summary(printed: bytes, said: bytes, status: int) -> Summary:
    last = last_line(said)
    try:
        summary = msgspec.json.decode(last_line(printed), type=Summary)  # A cost may print too.
    except msgspec.DecodeError:
        if last.startswith("Error: "):
            raise InputError(last.removeprefix("Error: ")) from None
        raise InputError(
            f"The simulation ended with status {status} ({last}). "
            "Check that `onboard start --sim` runs."
        ) from None
    for line in said.decode(errors="replace").splitlines():
        if ABOUT_OWN_FILES in line:
            say(line[line.index(ABOUT_OWN_FILES) :])
    return summary

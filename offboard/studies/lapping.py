"""What the car and race studies share: a simulated run for each trial, and their picture."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dualguard.car.record import Car
from dualguard.engine.methods import Method
from dualguard.errors import InputError
from offboard.studies.car_run import Run, Trial, drive
from offboard.studies.journal import Journal
from offboard.studies.progress import progress
from offboard.studies.report import COLOURS, panels
from tracks.brt.file import load_brt, save_brt
from tracks.brt.solve import compute_brt
from tracks.picture import draw_track
from tracks.track import Track

LABELS_HEIGHT = 0.15  # As a share of a panel's width.

Runs = Mapping[Trial, Run]
Columns = dict[str, object]


def run_trials(track: Track, car: Car, trials: Sequence[Trial], journal: Journal) -> Runs:
    brt_path = _cached_brt(track, car, journal.folder / "track.brt")
    runs = {}
    # A user's files go first, so that a mistake in one shows at once.
    for trial in sorted(trials, key=lambda trial: (0, trial.seed) if trial.own else (1, 0)):
        with progress(f"{trial.title}, seed {trial.seed}") as tell:
            runs[trial] = journal.recall(trial, Run, partial(drive, brt_path, track, car, trial))
            tell(1.0)
    return {trial: runs[trial] for trial in trials}


def dualguard_failed(runs: Runs) -> bool:
    return any(trial.name == Method.DUALGUARD.value and not run.safe for trial, run in runs.items())


def _cached_brt(track: Track, car: Car, path: Path) -> Path:
    try:
        load_brt(path)
    except InputError:
        with progress("Value function") as tell:
            save_brt(path, compute_brt(track, car, progress=lambda _, settled: tell(settled)))
    return path


def run_fields(trial: Trial, run: Run) -> Columns:
    return {
        "method": trial.name,
        "samples": trial.samples or None,
        "safe": run.safe,
        "laps": len(run.laps.costs),
        "violations": run.summary.violations,
        "stop_reason": run.summary.stop_reason,
        "lap_times_s": run.laps.times_s,
        "step_ms": run.summary.step_ms["p50"],
        "speed_m_s": run.laps.speed_m_s,
        "speed_sd_m_s": run.laps.speed_sd_m_s,
        "min_clearance_m": run.laps.min_clearance_m,
        "filter_share": run.summary.filter_share,
    }


def draw_runs(track: Track, runs: Runs) -> Figure:
    west, south, east, north = track.lane.bounds
    height = (north - south) / (east - west) + LABELS_HEIGHT
    figure, axes = panels(len(runs), columns=3, height=height)
    for panel, (trial, run) in zip(axes, runs.items(), strict=True):
        draw_track(panel, track)
        panel.plot(*track.centreline.T, "--", color="0.6", linewidth=0.6)
        path = np.array(run.laps.path_m)
        panel.plot(*path.T, color=COLOURS["success" if run.safe else "failure"], linewidth=0.8)
        title = trial.title
        if not run.safe:
            panel.plot(*path[-1], "x", color=COLOURS["failure"])
            title += f": {run.ending}"
        panel.set_title(title, fontsize=10, parse_math=False)  # A file's name may hold a $.
    return figure

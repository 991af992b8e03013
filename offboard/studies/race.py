"""The six methods at racing speed, where safety limits the lap time. A cell is several seeds."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import fmean

import numpy as np
from scipy import stats

from dualguard.engine.methods import Method
from offboard.studies.car_run import Run, Trial
from offboard.studies.comparison import SIGNIFICANCE, relative_cost
from offboard.studies.lapping import Columns, Runs, draw_runs, dualguard_failed, run_fields
from offboard.studies.report import Report, format_table
from tracks.track import Track

LEGEND = (
    "First is the lap from a standing start, and Flying the mean of the rest, over the runs that\n"
    "finished, with its 95% interval. * is p < 0.05 against DualGuard, in a paired t-test.\n"
    "Filter is the share of ticks in which the output filter, or Shield's repair, changed the\n"
    "command. Under every method, the supervisor stops a car that enters the BRT (unsafe_state)."
)
OWN_LEGEND = {
    "cost": "\nA cost of yours is planned by DualGuard, on the jax back end.",
    "driver": "\nA driver of yours passes the output filter, and is tested against the greatest K.",
}
MEANS = "step_ms", "speed_m_s", "speed_sd_m_s", "filter_share", "first_lap_s", "flying_lap_s"


def race_report(track: Track, runs: Runs) -> Report:
    cells: dict[tuple[str, int], dict[Trial, Run]] = defaultdict(dict)
    for trial, run in runs.items():
        cells[trial.name, trial.samples][trial] = run
    most = max(trial.samples for trial in runs)
    rows = [
        _row(cell, cells.get((Method.DUALGUARD.value, samples or most), {}))
        for (_, samples), cell in cells.items()
    ]
    roles = sorted({trial.own.role for trial in runs if trial.own})
    table = [_table_row(row, cell) for row, cell in zip(rows, cells.values(), strict=True)]
    worst = dict(min(cell.items(), key=lambda item: item[1].safe) for cell in cells.values())
    return Report(
        {"rows": rows},
        f"{format_table(table)}\n\n{LEGEND}" + "".join(OWN_LEGEND[role] for role in roles),
        draw_runs(track, worst),
        dualguard_failed(runs),
    )


def _flying_s(run: Run) -> float | None:
    return fmean(run.laps.times_s[1:]) if run.laps.times_s[1:] else None


def _finished_s(cell: Runs) -> list[float | None]:
    return [_flying_s(run) if run.safe else None for run in cell.values()]


def _run_row(trial: Trial, run: Run) -> Columns:
    first_s = run.laps.times_s[0] if run.laps.times_s else None
    times = {"first_lap_s": first_s, "flying_lap_s": _flying_s(run), "seed": trial.seed}
    return run_fields(trial, run) | times


def _row(cell: Runs, reference: Runs) -> Columns:
    """The first run that failed, or else the first, with the figures of all that finished."""
    each = [_run_row(trial, run) for trial, run in cell.items()]
    shown = min(each, key=lambda row: bool(row["safe"]))
    counted = [row for row in each if row["safe"]] or [shown]
    flying_s = [time_s for time_s in _finished_s(cell) if time_s is not None]
    against = relative_cost(_finished_s(cell), _finished_s(reference) or [None] * len(cell))
    return shown | {
        **{name: _mean([row[name] for row in counted]) for name in MEANS},
        "violations": sum(run.summary.violations for run in cell.values()),
        "min_clearance_m": min(run.laps.min_clearance_m for run in cell.values()),
        "finished": sum(run.safe for run in cell.values()),
        "flying_interval_s": _half_interval(flying_s),
        "p_value": against.p_value,
        "runs": each,
    }


def _mean(figures: Sequence[object]) -> float | None:
    known = [figure for figure in figures if isinstance(figure, int | float)]
    return fmean(known) if known else None


def _half_interval(times_s: list[float]) -> float | None:
    if len(times_s) < 2:
        return None
    quantile = stats.t.ppf(1 - SIGNIFICANCE / 2, len(times_s) - 1)
    return float(quantile * np.std(times_s, ddof=1) / np.sqrt(len(times_s)))


def _table_row(row: Columns, cell: Runs) -> Columns:
    def shown(name: str, form: str, otherwise: str) -> str:
        return otherwise if row[name] is None else form.format(row[name])

    differs = isinstance(row["p_value"], float) and row["p_value"] < SIGNIFICANCE
    interval = shown("flying_interval_s", " ± {:.2f}", "") + "*" * differs
    failures = Counter(run.ending for run in cell.values() if not run.safe)
    return {
        "K": row["samples"] or "-",
        "Method": row["method"],
        "Finished": f"{row['finished']} of {len(cell)}",
        "First s": shown("first_lap_s", "{:.2f}", "-"),
        "Flying s": shown("flying_lap_s", "{:.2f}", "-") + interval,
        "Filter": shown("filter_share", "{:.1%}", "-"),
        "Failures": ", ".join(f"{count} {ending}" for ending, count in failures.items()) or "none",
    }

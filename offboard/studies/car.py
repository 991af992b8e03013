"""The paper's hardware table, on the simulated car and the bundled track."""

from dualguard.engine.methods import Method
from offboard.studies import paper
from offboard.studies.car_run import Trial
from offboard.studies.comparison import RelativeCost, relative_cost
from offboard.studies.lapping import Columns, Runs, draw_runs, dualguard_failed, run_fields
from offboard.studies.report import Report, beside, format_table
from tracks.track import Track

LEGEND = (
    "In brackets: the paper's values, from a real car on another track and a GPU. RelCost is\n"
    "against DualGuard, with its standard error over the laps; * is p < 0.05 in a paired t-test."
)


def car_report(track: Track, runs: Runs) -> Report:
    rows, table = [], []
    for trial, run in runs.items():
        fields, cells = _row(runs, trial)
        rows.append(run_fields(trial, run) | fields)
        table.append(
            {"K": trial.samples, "Method": trial.method.value, "Laps": len(run.laps.costs), **cells}
        )
    text = f"{format_table(table)}\n\n{LEGEND}"
    return Report({"rows": rows}, text, draw_runs(track, runs), dualguard_failed(runs))


def _relative_cost(trial: Trial, runs: Runs) -> RelativeCost:
    own, reference = runs[trial], runs.get(trial._replace(method=Method.DUALGUARD))
    if not (reference and reference.safe and own.safe):
        return RelativeCost()
    common = min(len(own.laps.costs), len(reference.laps.costs))
    return relative_cost(own.laps.costs[:common], reference.laps.costs[:common])


def _row(runs: Runs, trial: Trial) -> tuple[Columns, Columns]:
    run, laps, cost = runs[trial], runs[trial].laps, _relative_cost(trial, runs)
    step_ms, rel_cost, speed = paper.CAR.get((trial.method, trial.samples), (None,) * 3)
    return {**cost.fields(), "lap_costs": laps.costs}, {
        "Violations": run.summary.violations,
        "Clearance m": f"{laps.min_clearance_m:.3f}",
        "RelCost": beside(cost if run.safe else f"fail: {run.ending}", rel_cost),
        "Step ms": beside(f"{run.summary.step_ms['p50']:.1f}", step_ms),
        "Speed m/s": beside(f"{laps.speed_m_s:.2f} ± {laps.speed_sd_m_s:.2f}", speed),
    }

"""The report as one HTML file that needs nothing else."""

import base64
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dualguard.files.writing import atomic_write
from offboard.report import advice, charts, facts, lap_charts, limit_chart
from offboard.report.comparison import SECTORS, Comparison, Trace, compare, sector_times_s
from offboard.report.history import History
from offboard.report.lap_limits import LapLimits, lap_limits

MOST_EVENTS, MOST_LAPS = 500, 20
_STYLE = Path(__file__).with_name("report.css")
_PHONE = "(max-width: 700px)"  # As in the style sheet.


def write_page(path: Path, runs: Sequence[History]) -> None:
    page = f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>DualGuard report: {escape(", ".join(run.path.name for run in runs))}</title>
<link rel="icon" href="data:,">
<style>{_STYLE.read_text("utf-8")}</style>
<h1>DualGuard report</h1>
<p class="note">Positions, speeds and clearances are the car's own estimates, except where a
simulator gives the true figure. Clearance is the distance from the car's body to the nearest edge
or cone. A true one counts boxes and other cars too.</p>
{"".join(_sections(runs))}</html>
"""
    with atomic_write(path) as file:
        file.write(page.encode(errors="replace"))


def _sections(runs: Sequence[History]) -> Iterator[str]:
    names = [f"{_badge(number)} {escape(str(run.path))}" for number, run in enumerate(runs)]
    yield _section("Results", _table(names, facts.results(runs)))
    for comparison in compare(runs):
        laps = "laps" if len(comparison.traces) > 1 else "lap"
        yield _section(f"Best {laps} on {escape(comparison.track.name)}", _compared(comparison))
    yield _section("Conditions", _table(names, facts.conditions(runs)))
    if len(runs) > 1:
        differences = facts.differences(runs)
        same = "<p>Every recorded setting is the same.</p>"
        yield _section("Settings that differ", _table(names, differences) if differences else same)
    for name, run in zip(names, runs, strict=True):
        yield _section(name, _limits(run) + _grid(_run_figures(run)) + _events(run))


def _compared(comparison: Comparison) -> str:
    note = "The rear axle's path, with distances from the start line."
    figures = [_figure("Paths", note, lap_charts.paths_chart(comparison))]
    reference, *others = comparison.traces
    for trace in others:
        if np.isfinite(comparison.gains_s(trace)).any():
            own, other = lap_charts.letter(trace.run), lap_charts.letter(reference.run)
            note = f"Green is where {own} was quicker, and pink is where {other} was."
            chart = lap_charts.gain_chart(comparison, trace)
            figures.append(_figure(f"Where {own} gained on {other}", note, chart))
    figures.append(
        _wide_figure("Along the lap", "", partial(lap_charts.distance_chart, comparison))
    )
    laps = (_about_lap(trace, reference) for trace in comparison.traces)
    return _list(laps) + _grid(figures)


def _limits(run: History) -> str:
    if not (run.laps and (lap := run.best_lap)):
        return ""
    limits = lap_limits(run, lap)
    note = f"Lap {lap.number}, the best. S1 to S{SECTORS} are where the sectors begin."
    chart = _figure("What limits the lap", note, limit_chart.limits_chart(run.track, limits))
    said = escape(advice.for_the_largest(limits, run.description.settings))
    return _grid([chart, f'<div>{_costs(limits)}<p class="advice">{said}</p></div>'])


def _costs(limits: LapLimits) -> str:
    rows = [
        [
            f'<span class="key" style="background: {limit_chart.COLOURS[limit]}"></span>'
            + limit.value,
            f"{length_m:.1f} m" if length_m else facts.ABSENT,
            f"{time_s:.2f} s",
            advice.how_eased(limit),
        ]
        for limit, length_m, time_s in limits.costs
    ]
    note = "Estimates for the same path, with one limit eased at a time. They do not add up."
    return _small_table("What each costs", note, ["Limit", "Over", "To gain", ""], rows)


def _sectors(run: History) -> str:
    fastest = sorted(run.laps, key=lambda lap: lap.time_s)[:MOST_LAPS]
    laps = sorted(fastest, key=lambda lap: lap.number)
    times_s = np.array([[*sector_times_s(run, lap, run.track), lap.time_s] for lap in laps])
    best_s = times_s.min(axis=0)
    rows = [
        [f"{lap.number}{', from rest' * lap.from_rest}"]
        + [
            f"<strong>{time_s:.2f}</strong>" if time_s == least_s else f"{time_s:.2f}"
            for time_s, least_s in zip(own_s, best_s, strict=True)
        ]
        for lap, own_s in zip(laps, times_s, strict=True)
    ]
    if len(laps) > 1:
        ideal_s = *best_s[:SECTORS], best_s[:SECTORS].sum()
        rows.append(["Best sectors", *(f"{time_s:.2f}" for time_s in ideal_s)])
    note = f"In seconds. Each sector is {run.track.length_m / SECTORS:.1f} m of the centreline."
    note += f" These are the {MOST_LAPS} fastest laps." * (len(run.laps) > MOST_LAPS)
    head = ["Lap", *(f"S{number + 1}" for number in range(SECTORS)), "Time"]
    return _small_table("Sector times", note, head, rows)


def _about_lap(trace: Trace, reference: Trace) -> str:
    lap = trace.lap
    if not lap.number:
        return f"{_badge(trace.run)} No whole lap. Its longest drive, {lap.time_s:.2f} s, is shown."
    text = f"Lap {lap.number}{', from rest' if lap.from_rest else ''}: {lap.time_s:.2f} s"
    if trace is not reference and reference.lap.number:
        gain_s, other = reference.lap.time_s - lap.time_s, lap_charts.letter(reference.run)
        text += (
            f", which is {abs(gain_s):.2f} s {'quicker' if gain_s > 0 else 'slower'} than {other}"
        )
    return f"{_badge(trace.run)} {text}."


def _run_figures(run: History) -> Iterator[str]:
    yield _figure("Every lap", "The rear axle's path, coloured by speed.", charts.laps_chart(run))
    if run.met.standing or run.met.backups:
        note = "What the track file lacks, and was still there as the car drove past."
        yield _figure("Objects and moved walls", note, charts.objects_chart(run))
    if run.met.overtake:
        yield _figure(
            "The fastest overtake",
            "Equal numbers are at the same time.",
            charts.overtake_chart(run),
        )
    if run.drives and np.isfinite(run.columns["cornering_m_s2"]).any():
        yield _figure(
            "Grip used",
            "Dots are ticks. The output filter may go a little beyond the ellipse.",
            charts.grip_chart(run),
        )
    note = "The output filter keeps the car under the safe speed, or its value above the margin."
    yield _wide_figure("Over time", note, partial(charts.signals_chart, run))
    if run.laps:
        yield _figure("Lap times", "", charts.lap_times_chart(run))
        yield _sectors(run)
    yield _figure("Timing", "", charts.timing_chart(run))


def _events(run: History) -> str:
    lines = [f"{run.columns['t'][row]:.2f} s: {event}" for row, event in run.events]
    if len(lines) > MOST_EVENTS:
        lines = [f"{len(lines) - MOST_EVENTS} earlier ones are in --csv.", *lines[-MOST_EVENTS:]]
    return f"<h3>Events</h3>{_list(map(escape, lines or ['None.']))}"


def _section(title: str, body: str) -> str:
    return f"<section><h2>{title}</h2>\n{body}</section>\n"


def _badge(run: int) -> str:
    colour, letter = lap_charts.colour(run), lap_charts.letter(run)
    return f'<span class="run" style="background: {colour}">{letter}</span>'


def _list(items: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{item}</li>' for item in items)}</ul>"


def _table(names: Sequence[str], table: facts.Table) -> str:
    head = "".join(f"<th>{name}</th>" for name in ["", *names])
    rows = "".join(
        f"<tr><th scope=row>{escape(name)}</th>"
        f"{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>\n"
        for name, cells in table.items()
    )
    return (
        f'<div class="scroll"><table style="--runs: {len(names)}">'
        f"<thead><tr>{head}</tr></thead><tbody>\n{rows}</tbody></table></div>"
    )


def _small_table(title: str, note: str, head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The cells are HTML."""
    top = "".join(f"<th>{name}</th>" for name in head)
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>\n" for row in rows)
    return (
        f'<figure><figcaption><h3>{title}</h3><p class="note">{note}</p></figcaption>'
        f'<table class="small"><thead><tr>{top}</tr></thead><tbody>\n{body}</tbody></table>'
        "</figure>"
    )


def _grid(figures: Iterable[str]) -> str:
    return f'<div class="charts">{"".join(figures)}</div>'


def _figure(title: str, note: str, chart: Figure, on_a_phone: Figure | None = None) -> str:
    source = f'<source media="{_PHONE}" srcset="{_png(on_a_phone)}">' if on_a_phone else ""
    return (
        f'<figure class="{"wide" if on_a_phone else "narrow"}">'
        f'<figcaption><h3>{title}</h3><p class="note">{note}</p></figcaption>'
        f'<picture>{source}<img alt="{title}" src="{_png(chart)}"></picture></figure>\n'
    )


def _wide_figure(title: str, note: str, draw: Callable[[float], Figure]) -> str:
    return _figure(title, note, draw(charts.WIDE_IN), draw(charts.NARROW_IN))


def _png(chart: Figure) -> str:
    file = io.BytesIO()
    chart.savefig(file, format="png", dpi=150)
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"

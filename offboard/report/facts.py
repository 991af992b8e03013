"""What the report's tables say. A table is its rows by name, each with a cell for every run."""

import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime

import msgspec
import numpy as np

from dualguard.arrays import Floats
from dualguard.wire.messages import Mode
from dualguard.wire.summary import Summary
from offboard.report.history import History

Table = dict[str, list[str]]
ABSENT = "–"
LONGEST_LIST = 12


def results(runs: Sequence[History]) -> Table:
    return _table([_results(run) for run in runs])


def conditions(runs: Sequence[History]) -> Table:
    return _table([_conditions(run) for run in runs])


def differences(runs: Sequence[History]) -> Table:
    """Every recorded setting that is not the same in all the runs, under its name in the file."""
    table = _table([dict(_settings(run)) for run in runs])
    return {name: cells for name, cells in table.items() if len(set(cells)) > 1}


def _table(columns: Sequence[dict[str, str]]) -> Table:
    """A row that is empty for every run is left out."""
    names = dict.fromkeys(name for column in columns for name in column)
    rows = {name: [column.get(name, "") for column in columns] for name in names}
    return {name: [cell or ABSENT for cell in row] for name, row in rows.items() if any(row)}


def _results(run: History) -> dict[str, str]:
    summary, verdict, moving = run.summary, run.verdict, ~run.in_mode(Mode.DISARMED)
    best = f", best {min(lap.time_s for lap in run.laps):.2f} s" if run.laps else ""
    lines = summary.lines()
    top, least = "", "never drove"
    if moving.any():
        top = f"{np.nanmax(run.columns['speed_m_s'][moving]):.2f} m/s"
        least = f"{np.nanmin(run.columns['clearance_m'][moving]):.3f} m"
    return {
        "Laps": f"{summary.laps}{best}",
        "Mean speed": lines.pop("Mean speed"),
        "Top speed": top,
        "Least clearance, estimated": least,
        "Least clearance, true": f"{verdict.min_clearance_m:.3f} m" if verdict else "",
        "Contacts with an edge or obstacle": str(verdict.violations) if verdict else "",
        "The scans moved the pose by": _moved(run.columns["moved_by_scans_m"][moving]),
        "Stop reason": _ending(summary),
        **lines,
    }


def _ending(summary: Summary) -> str:
    last = summary.last
    return (
        f"still {last.shown_activity.value}"
        if last and last.moves_by_itself
        else summary.stop_reason
    )


def _moved(moved_m: Floats) -> str:
    if not (matched := np.isfinite(moved_m)).any():
        return ""
    usual_m, most_m = np.quantile(moved_m[matched], (0.5, 1.0))
    return f"{usual_m:.3f} m median, {most_m:.3f} m at most; matched in {matched.mean():.0%}"


def _conditions(run: History) -> dict[str, str]:
    description, settings = run.description, run.description.settings
    simulation = description.simulation
    began = datetime.fromtimestamp(description.began_ns / 1e9).astimezone()
    ending = ", cut short" if run.cut_short else ""
    planner = f"{settings.method.value}, {settings.samples} rollouts on {settings.backend}"
    followed = run.columns["following"][run.in_mode(Mode.DRIVING)] > 0
    drivers = [planner] * bool(not followed.any() or not followed.all())
    drivers += ["the user's own demands"] * bool(followed.any())
    caps_m_s = run.columns["speed_cap_m_s"]
    return {
        "Recorded": f"{began:%Y-%m-%d %H:%M %Z}, {run.columns['t'][-1]:.1f} s{ending}",
        "Track": f"{run.track.name}, {run.track.length_m:.1f} m",
        "Car": f"{settings.car.name}, {'simulated' if description.simulated else 'real'}",
        "Driver": "; ".join(drivers),
        "Lowest speed cap": "" if np.isnan(caps_m_s).all() else f"{np.nanmin(caps_m_s):.2f} m/s",
        "Pace": _range(run.columns["pace"]),
        "Floor's grip, estimated": _range(run.columns["floor_grip"]),
        "Zones": "; ".join(zone.in_words for zone in run.track.zones),
        "Disturbance": simulation.disturbance if simulation else "",
        "Traffic": simulation.traffic if simulation else "",
        "Faults": (", ".join(simulation.faults) or "none") if simulation else "",
    }


def _range(shares: Floats) -> str:
    known = shares[np.isfinite(shares)]
    ends = (known.min(), known.max()) if len(known) else ()
    return " to ".join(dict.fromkeys(f"{share:.0%}" for share in ends))


def _settings(run: History) -> Iterator[tuple[str, str]]:
    description, recipe = run.description, run.description.recipe
    yield from _leaves("", msgspec.to_builtins(description.settings))
    yield "brt", description.brt
    grid = {"cell_m": recipe.cell_m, "headings": recipe.headings, "solver": recipe.solver}
    yield from _leaves("brt", {**grid, "margin_m": round(recipe.margin.total_m, 4)})
    if simulation := description.simulation:
        believed = set(_leaves("car", msgspec.to_builtins(description.settings.car)))
        for name, text in _leaves("", msgspec.to_builtins(simulation, builtin_types=[bytes])):
            if (name, text) not in believed:  # The true car is news only where it is another.
                yield f"simulation.{name}", text


def _leaves(name: str, value: object) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(f"{name}.{key}".lstrip("."), inner)
    elif isinstance(value, list | tuple) and value and isinstance(value[0], dict):
        for number, inner in enumerate(value):
            yield from _leaves(f"{name}[{number}]", inner)
    elif value is not None:
        yield name, _text(value)


def _text(value: object) -> str:
    if isinstance(value, bytes):  # A simulation's true track.
        return f"checksum {zlib.crc32(value):08x}"
    if isinstance(value, list | tuple):
        if len(value) > LONGEST_LIST:  # Such as a racing line.
            return f"{len(value)} items, checksum {zlib.crc32(msgspec.json.encode(value)):08x}"
        return ", ".join(map(_text, value)) or "none"
    return f"{value:.6g}" if isinstance(value, float) else str(value)

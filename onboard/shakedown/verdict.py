"""What a shakedown showed, in words, as JSON and as a picture."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib.figure import Figure
from msgspec.structs import replace

from calibration.routine.area import Area
from dualguard.car.models import model_of
from dualguard.car.record import Car
from dualguard.files.writing import save_figure
from dualguard.terminal.console import columns
from onboard.shakedown.ladder import Axis, Side
from onboard.shakedown.stages import TURN_TICKS, Outcome, Stage

KEYS = [f"{axis.name.lower()}_m_s2" for axis in Axis]


def stage_text(number: int, stage: Stage) -> str:
    tried = ", ".join(f"{axis.name.lower()} {stage.limits[axis]:.1f}" for axis in Axis)
    turns = (f"{stage.cornering_m_s2(side, TURN_TICKS):.1f} {side.name.lower()}" for side in Side)
    result = f"held, in turns of {' and '.join(turns)}"
    if stage.trouble:
        result = f"{stage.trouble.sign}, so the {stage.trouble.axis.name.lower()} stays under this"
    return f"Stage {number}: {tried} m/s^2, up to {stage.top_m_s:.1f} m/s: {result}."


def result_fields(outcome: Outcome) -> dict[str, Any]:
    shown = outcome.shown
    stages = [
        dict(zip(KEYS, stage.limits, strict=True))
        | {"speed_m_s": round(stage.top_m_s, 2), "clearance_m": round(stage.clearance_m, 3)}
        | {
            f"{side.name.lower()}_m_s2": round(stage.cornering_m_s2(side, TURN_TICKS), 2)
            for side in Side
        }
        | {"trouble": stage.trouble and stage.trouble.sign}
        for stage in outcome.stages
    ]
    return {
        "passed": shown is not None,
        "failure": outcome.failure or None,
        **{key: shown and getattr(shown, key) for key in ("speed_m_s", *KEYS)},
        "duration_s": round(outcome.duration_s, 1),
        "stages": stages,
    }


def result_text(outcome: Outcome, car: Car) -> str:
    if (shown := outcome.shown) is None:
        return "The shakedown was cut short." if outcome.cut_short else "The shakedown failed."
    before, after = (model_of(each).limits for each in (car, replace(car, shakedown=shown)))
    rows = [("The safe set counts on", "before", "now", "")]
    for key in KEYS:
        old, new = getattr(before, key), getattr(after, key)
        change = "lowered" if new < 0.98 * old else "raised" if new > 1.02 * old else "kept"
        rows.append((f"{key.partition('_')[0]} (m/s^2)", f"{old:.2f}", f"{new:.2f}", change))
    verdict = f"Passed: the car kept within the virtual walls at up to {shown.speed_m_s:.1f} m/s."
    if shown.speed_m_s < 0.9 * car.limits.speed_max_m_s:
        verdict += " Above that speed, no limit is raised."
    return f"{verdict}\n{columns(rows)}"


def save_picture(path: Path, outcome: Outcome, floor: Area) -> None:
    figure = Figure((11, 5.2), layout="constrained")
    paths, grip = figure.subplots(1, 2)
    paths.plot(*shapely.box(*floor).exterior.xy, "k", label="free floor")
    paths.plot(*outcome.lane.lane.exterior.xy, "k--", label="virtual walls")
    for stage in outcome.stages:
        colour = "C3" if stage.trouble else "C0"
        label = "a stage with trouble" if stage.trouble else "a stage that held"
        x, y, _, cornering, acceleration = np.reshape(stage.trail, (-1, 5)).T
        paths.plot(x, y, colour, linewidth=0.8, label=label)
        grip.plot(-cornering, acceleration, ".", color=colour, ms=2, alpha=0.4)
        if stage.trouble:
            paths.plot(*stage.trouble.place, "kx", label="first sign of trouble")
    if shown := outcome.shown:
        angles = np.linspace(0, 2 * np.pi, 181)
        along = np.where(angles < np.pi, shown.acceleration_m_s2, shown.braking_m_s2)
        outline = shown.cornering_m_s2 * np.cos(angles), along * np.sin(angles)
        grip.plot(*outline, "C2", label="limits written to the car file")
    paths.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    grip.set(xlabel="cornering (m/s², right is positive)", ylabel="acceleration (m/s²)")
    grip.set_aspect("equal", "datalim")
    grip.grid(alpha=0.3)
    lines = {line.get_label(): line for axes in (paths, grip) for line in axes.lines}
    named = {label: line for label, line in lines.items() if not str(label).startswith("_")}
    figure.legend(named.values(), named, loc="outside lower center", ncols=3, frameon=False)
    ending = "cut short" if outcome.cut_short else "passed" if shown else "failed"
    figure.suptitle(f"Shakedown: {ending}")
    save_figure(path, figure)

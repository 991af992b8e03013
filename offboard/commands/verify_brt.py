"""`offboard verify-brt`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from dualguard.files.writing import check_picture
from dualguard.terminal import console

LISTED = 10


def command(
    brt: Annotated[Path, typer.Argument(metavar="BRT", help="From offboard compute-brt.")],
    trials: Annotated[
        int, typer.Option(min=1, max=10**7, metavar="N", help="Each lasts 3 s.")
    ] = 10_000,
    seed: console.SeedOption = 0,
    margin: Annotated[
        float | None,
        typer.Option(min=0, max=1, metavar="M", help="Try this margin, in metres, not the BRT's."),
    ] = None,
    picture: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the closest approaches, as PNG, SVG or PDF."),
    ] = None,
    sim_car: Annotated[
        Path | None,
        typer.Option(metavar="CAR", help="The true car, if it differs from the BRT's car file."),
    ] = None,
    as_json: console.JsonFlag = False,
) -> None:
    """Test a BRT in closed loop, at its worst. Exit 1 if the guard lets the car leave the track.

    Trials start at the edge of the safe set and steer for the wall, with the worst disturbance
    and the car's delay, lags and pose noise. A car with grip slides, with its mass and grip as
    far off as its file allows. Exact geometry judges them. Some trials then lose their poses:
    those stops are counted apart, and a warning names the speed from which they fail.

    \b
    Example:
      offboard verify-brt lab.brt --trials 10000
    """
    from calibration.car_file import load_car
    from dualguard.terminal.progress import progress_bar
    from offboard.verify.attack import verify
    from tracks.brt.file import load_brt, margin_warning

    if picture:
        check_picture(picture, inputs=[brt, sim_car])
    loaded = load_brt(brt)
    true_car = load_car(sim_car) if sim_car else None
    warnings = console.warn(margin_warning(loaded), loaded.car.grip_warning)
    margin_m = loaded.margin.total_m if margin is None else margin
    with progress_bar("Trials") as show:
        verdict = verify(
            loaded, trials, seed, margin_m, lambda done: show(done / trials, ""), true_car
        )
    if picture:
        from offboard.brt_pictures import save_verdict_picture

        save_verdict_picture(picture, loaded, verdict)

    violations, least_m = int(verdict.violated.sum()), float(verdict.clearances_m.min())
    worst = [
        dict(zip(("x", "y", "yaw", "clearance_m"), (round(float(v), 4) for v in row), strict=True))
        for n in verdict.clearances_m.argsort()[: min(violations, LISTED)]
        for row in [(*verdict.poses[n], verdict.clearances_m[n])]
    ]
    lines = [
        f"{violations} violation{'s' * (violations != 1)} in {trials:,} trials, with a margin of "
        f"{margin_m:.3f} m. The least clearance was {least_m:.3f} m."
    ]
    lines += [
        "  {clearance_m:.3f} m at x = {x:.2f}, y = {y:.2f}, yaw = {yaw:.2f}".format(**w)
        for w in worst
    ]
    stops, failed_m_s = len(verdict.blind_speeds_m_s), verdict.failed_blind_m_s
    lines += [f"{len(failed_m_s)} of {stops:,} stops with the poses lost left the track."]
    limit_m_s = math.floor(10 * failed_m_s.min()) / 10 if len(failed_m_s) else None
    if limit_m_s is not None:
        warnings += console.warn(
            f"With the poses lost at the edge of the safe set, stops from {limit_m_s:g} m/s or "
            "more left the track. If your poses can fail, keep --speed-cap under that."
            if limit_m_s > loaded.car.limits.speed_min_m_s
            else "With the poses lost at the edge of the safe set, stops left the track even from "
            "the car's slowest speed, so no --speed-cap prevents that."
        )
    fields = {
        "trials": trials,
        "violations": violations,
        "min_clearance_m": round(least_m, 4),
        "margin_m": round(margin_m, 4),
        "worst": worst,
        "blind_stops": stops,
        "blind_violations": len(failed_m_s),
        "blind_limit_m_s": limit_m_s,
        "warnings": warnings,
    }
    console.print_result(fields, "\n".join(lines), as_json)
    raise typer.Exit(1 if violations else 0)

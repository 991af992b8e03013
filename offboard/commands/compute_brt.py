"""`offboard compute-brt`."""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from dualguard.errors import InputError
from dualguard.files.kinds import Kind
from dualguard.files.writing import check_writable
from dualguard.terminal import console
from dualguard.terminal.interrupts import uninterrupted
from offboard.track_options import DirectionOption, RegionOption, TrackArgument, load_chosen_track


class Solver(str, Enum):
    FAST = "fast"
    HJ = "hj"


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Searching the libraries' objects for garbage, as they load and at exit, finds almost none."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@_without_collecting()
def command(
    track: TrackArgument,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="BRT",
            help="The file to write. [default: the track's name, with .brt]",
        ),
    ] = None,
    car: console.CarOption = None,
    region: RegionOption = None,
    direction: DirectionOption = None,
    cell: Annotated[
        float | None,
        typer.Option(metavar="M", help="Cell size in metres. [default: 0.04; more on circuits]"),
    ] = None,
    headings: Annotated[
        int, typer.Option(min=16, max=512, metavar="N", help="Cells in a full turn.")
    ] = 64,
    solver: Annotated[
        Solver, typer.Option(help="hj is the slow reference, and needs the hj extra.")
    ] = Solver.FAST,
    as_json: console.JsonFlag = False,
) -> None:
    """Solve a track's safety value function for a car, and draw its safe set beside the file.

    \b
    Example:
      offboard compute-brt lab -o lab.brt
      offboard compute-brt circuit --car f1tenth
      offboard compute-brt hall.yaml -o hall.brt --car mycar.toml --direction cw
    """
    from calibration.car_file import load_car
    from dualguard.terminal.progress import progress_bar
    from offboard.safe_set_picture import save_safe_set_picture
    from offboard.verify.acceptance import TRIALS, check_by_trials, needs_trials
    from tracks.brt.file import save_brt
    from tracks.brt.solve import TooTight, compute_brt, count_cells
    from tracks.load import files_of

    if cell is not None and not 1e-4 <= cell < 10:
        raise InputError(f"--cell {cell:g} is not a cell size. It is in metres; try 0.04.")
    output = output or Path(f"{Path(track).stem}.brt")
    inputs = [*files_of(track), car]
    check_writable(output, Kind.BRT, inputs)
    picture = output.with_name(f"{output.name}.png")
    check_writable(picture, Kind.PICTURE, inputs)
    loaded_car = load_car(car)
    loaded = load_chosen_track(track, region, direction)

    warnings = console.warn(loaded_car.grip_warning)
    began = time.perf_counter()
    try:
        with progress_bar("Solving") as show:
            brt = compute_brt(
                loaded, loaded_car, cell, headings, solver.value,
                lambda horizon_m, settled: show(settled, f"horizon {horizon_m:.1f} m"),
            )  # fmt: skip
    except TooTight as refusal:
        from offboard.brt_pictures import save_tight_place_picture

        drawn = output.with_name(f"{output.stem}.tight.png")  # An older BRT keeps its picture.
        check_writable(drawn, Kind.PICTURE, inputs)
        save_tight_place_picture(drawn, refusal.near, refusal.place)
        raise InputError(f"{refusal} The place is drawn in {drawn}.") from None
    solve_s = time.perf_counter() - began
    if brt.converged and needs_trials(loaded_car):
        with progress_bar("Trying it") as show:
            check_by_trials(brt, lambda done: show(done / TRIALS, ""))
    with uninterrupted():
        save_brt(output, brt)
        save_safe_set_picture(picture, brt)

    cells, safe = count_cells(brt)
    cell_m, margin_m = brt.table.grid.cell_m, brt.margin.total_m
    top_m_s = loaded_car.limits.speed_max_m_s
    top_margin_m = brt.margin_at_m(top_m_s)
    rising = (
        f", rising to {top_margin_m:.3f} m at {top_m_s:g} m/s" if top_margin_m > margin_m else ""
    )
    fields = {
        "solve_s": round(solve_s, 3),
        "cells": cells,
        "safe_fraction": round(safe / cells, 4),
        "converged": brt.converged,
        "cell_m": cell_m,
        "margin_m": round(margin_m, 4),
        "brt": str(output),
        "picture": str(picture),
        "top_margin_m": round(top_margin_m, 4),
        "zones": [zone.in_words for zone in loaded.zones],
        "warnings": warnings,
    }
    text = (
        f"{loaded.name}: {loaded.length_m:.1f} m a lap. Solved {cells:,} cells of {cell_m:g} m in "
        f"{solve_s:.1f} s; {safe / cells:.0%} are safe, with a margin of {margin_m:.3f} m"
        f"{rising}.\n"
    )
    text += "".join(f"Zone {zone.in_words}.\n" for zone in loaded.zones)
    text += f"Wrote {output} and {picture}."
    console.print_result(fields, text, as_json)
    if not brt.converged:
        console.say(
            "The safe set had not settled, so this BRT will not drive. The tightest corner is "
            "probably just at the car's limit: widen it, or try a smaller --cell."
        )
        raise typer.Exit(1)

"""`onboard replay`."""

from pathlib import Path
from typing import Annotated

import typer

from dualguard.terminal import console
from onboard.commands import options


def command(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run that onboard start recorded.")],
    changes: options.SetOption = None,
    brt: Annotated[
        Path | None,
        typer.Option(
            "--brt",
            metavar="BRT",
            help="Replay with this one. [default: the run's, solved again if it is gone]",
        ),
    ] = None,
    tolerance: Annotated[
        float,
        typer.Option(
            min=0,
            max=1,
            metavar="RAD",
            help="In radians of steering, and of full throttle. At 0, the bytes must be the same.",
        ),
    ] = 0.0,
    serial: Annotated[
        str | None,
        typer.Option(metavar="PORT", help="Drive a real board, at the recorded pace. Wheels turn."),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="With --serial: do not ask first.")] = False,
    as_json: console.JsonFlag = False,
) -> None:
    """Feed a run's inputs through the loop again, and compare its commands tick by tick.

    Exits 1 at any difference, or if the car never drove.

    \b
    Example:
      onboard replay runs/2026-03-02_141500.mcap
      onboard replay run.mcap --set method=brt-lrf --tolerance 0.05
    """
    from dualguard.wire.run_log import RunLog
    from onboard.hil.replay import replay
    from onboard.loop.tuning import parse_change

    settings = dict(map(parse_change, changes or ()))
    if serial and not yes:
        RunLog(run)  # A wrong name is refused before the question.
        console.ask_consent(
            f"The wheels will steer and spin as they did in {run}, with nothing watching the car.\n"
            "Is it on a stand, with its wheels off the ground?"
        )
    comparison = replay(run, settings, tolerance, brt, serial)
    for note in comparison.notes:
        console.say(note)
    ticks, driving_ticks, mismatches, first, largest_rad, _ = comparison
    fields = {
        "ticks": ticks,
        "driving_ticks": driving_ticks,
        "mismatches": mismatches,
        "largest_steering_difference_rad": largest_rad,
        "first_difference": first or None,
    }
    text = comparison.failure or f"All {ticks} ticks match. The car drove in {driving_ticks}."
    if largest_rad:
        text += f"\nSteering differs by {largest_rad:.2g} rad at most."
    if as_json and comparison.failure:
        console.say(comparison.failure)
    console.print_result(fields, text, as_json)
    raise typer.Exit(1 if comparison.failure else 0)

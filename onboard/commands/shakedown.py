"""`onboard shakedown`: the car tests its own file."""

from itertools import takewhile
from pathlib import Path
from typing import Annotated

import typer

from dualguard.errors import InputError
from dualguard.files.kinds import Kind
from dualguard.files.writing import check_room, check_writable
from dualguard.terminal import console
from dualguard.terminal.interrupts import uninterrupted
from dualguard.wire.options import InsecureFlag, KeysOption
from onboard.commands import options

HEADING = "Tested by `onboard shakedown`, which wrote the table [shakedown]."


def command(
    car: Annotated[
        Path, typer.Option("--car", metavar="CAR", help="The car file from offboard calibrate.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="CAR", help="The car file to write.")
    ],
    area: options.AreaOption,
    pose: options.PoseOption = None,
    serial: options.SerialOption = None,
    yes: options.YesFlag = False,
    resume: options.ResumeFlag = False,
    keys: KeysOption = None,
    insecure: InsecureFlag = False,
    sim: options.SimFlag = False,
    sim_car: options.SimCarOption = None,
    lockstep: options.LockstepFlag = False,
    seed: console.SeedOption = 0,
    as_json: console.JsonFlag = False,
) -> None:
    """Test a car file on the car itself, and write the limits that held into a new one.

    A hostile driver attacks virtual walls on the free floor, behind the real safety filter, for
    up to three minutes. The limits start low, and rise until the first sign of trouble. Put the
    car near the middle of the area. Ctrl-C stops it. If it fails, the exit status is 1. If it was
    cut short, --resume goes on from the last whole stage.

    \b
    Examples:
      onboard shakedown --car fitted.toml -o car.toml --area=-2,-2,2,2 \\
        --pose tcp://127.0.0.1:5556 --serial auto
      onboard shakedown --sim --lockstep --car f1tenth -o car.toml --area=-10,-10,10,10
    """
    options.check_floor_drive(sim, pose, serial, bool(sim_car or lockstep))
    x0, y0, x1, y1 = console.parse_numbers("--area", area, "X0,Y0,X1,Y1")
    check_writable(output, Kind.CAR, inputs=[car, sim_car])
    check_writable(picture := output.with_suffix(".shakedown.png"), Kind.PICTURE)
    check_writable(unfinished := output.with_suffix(".unfinished.toml"), Kind.CAR, [car, sim_car])
    for path in (picture, unfinished):
        check_room(path, 1)

    from msgspec.structs import replace

    from calibration.car_file import load_car, save_car
    from calibration.routine.area import area_between
    from dualguard.files.text import read_text
    from dualguard.wire.sockets import Security
    from onboard.hil.sim_car import load_sim_car
    from onboard.loop.operator import signals
    from onboard.run.floor import open_floor
    from onboard.run.logbook import Logbook
    from onboard.shakedown import verdict, walls
    from onboard.shakedown.stages import ShakedownDrive, Stage

    given = load_car(car)
    if given.grip is None:
        raise InputError(f"{car} states no grip to test. Give the file from offboard calibrate.")
    floor = area_between(x0, y0, x1, y1, given, walls.LEAST_RUN_OFF_M)
    lines = read_text(car, 2**25).splitlines() if car.is_file() else []
    notes = [line.lstrip("# ") for line in takewhile(lambda line: line.startswith("#"), lines)]
    logbook = Logbook(output, "shakedown", given, sim, lockstep)
    earlier = logbook.kept(list[Stage]) if resume else []
    if not (sim or yes):
        console.ask_consent(
            f"The car will drive by itself for up to three minutes, at up to "
            f"{given.limits.speed_max_m_s:g} m/s, and may spin,\nanywhere in {floor.describe()}. "
            "Ctrl-C stops it.\nIs that floor clear of people and things?"
        )
    true_car = load_sim_car(sim_car, given)
    wires = pose, serial, Security(keys, insecure)
    with open_floor(floor, *wires, true_car, seed, lockstep) as edges, signals() as interrupted:
        drive = ShakedownDrive(edges, floor, given.without_match, interrupted, logbook, earlier)
        if earlier:
            console.say(f"Going on after stage {len(earlier)}.")
        console.say(f"Recording to {logbook.folder}.")
        console.say("Solving the first safe set. The car then sets off by itself.")
        outcome = drive.run(lambda number, stage: console.say(verdict.stage_text(number, stage)))

    written = outcome.so_far and (unfinished if outcome.cut_short else output)
    with uninterrupted():
        if written:
            comment = "\n".join(dict.fromkeys([*notes, HEADING]))
            save_car(written, replace(given, shakedown=outcome.so_far), comment)
        if outcome.stages:
            verdict.save_picture(picture, outcome, floor)
            if written != unfinished:  # Its limits may have failed since.
                unfinished.unlink(missing_ok=True)
        if not outcome.cut_short:
            logbook.finish()
    files = {
        "car": outcome.shown and output,
        "unfinished": written == unfinished and unfinished,
        "picture": outcome.stages and picture,
        "runs": logbook.folder.is_dir() and logbook.folder,
    }
    fields = verdict.result_fields(outcome)
    fields |= {key: str(path) if path else None for key, path in files.items()}
    console.print_result(fields, verdict.result_text(outcome, given), as_json)
    if not outcome.shown:
        kept = f"What has held so far is in {written}." if written else "No car file was written."
        if outcome.cut_short and outcome.stages:
            kept += f" To go on after stage {len(outcome.stages)}, add --resume."
        console.say(f"{outcome.failure} {kept}")
        raise typer.Exit(1)
    console.say(f"Wrote {output} and {picture}. Next: offboard compute-brt TRACK --car {output}")

"""`onboard calibrate`: drive the calibration routine and record it."""

from pathlib import Path
from typing import Annotated

import typer

from dualguard.files.kinds import Kind
from dualguard.files.writing import check_writable, unused_name
from dualguard.terminal.console import CarOption, SeedOption, ask_consent, parse_numbers, say
from dualguard.wire.options import InsecureFlag, KeysOption
from onboard.commands import options


def command(
    area: options.AreaOption,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="LOG.csv", help="The log to write.")
    ],
    pose: options.PoseOption = None,
    serial: options.SerialOption = None,
    car: CarOption = None,
    yes: options.YesFlag = False,
    resume: options.ResumeFlag = False,
    keys: KeysOption = None,
    insecure: InsecureFlag = False,
    sim: options.SimFlag = False,
    sim_car: options.SimCarOption = None,
    lockstep: options.LockstepFlag = False,
    seed: SeedOption = 0,
) -> None:
    """Drive a routine on free floor, and record it for `offboard calibrate`.

    It takes up to three minutes. Put the car in the middle of an area of 4 x 4 m, or more if it
    turns widely. Of the car file, only the link, the sizes and the speed limit need be
    right. Ctrl-C stops the car. If it was cut short, --resume skips the trials that are done.

    \b
    Examples:
      onboard calibrate --pose tcp://127.0.0.1:5556 --serial auto --area=-2,-2,2,2 -o drive.csv
      onboard calibrate --sim --lockstep --area=-2,-2,2,2 -o drive.csv
    """
    options.check_floor_drive(sim, pose, serial, bool(sim_car or lockstep))
    x0, y0, x1, y1 = parse_numbers("--area", area, "X0,Y0,X1,Y1")
    check_writable(output, Kind.DRIVE_LOG, inputs=[car, sim_car])

    from calibration.car_file import load_car
    from calibration.logs.recording import write_recording
    from calibration.routine.area import area_between
    from dualguard.wire.sockets import Security
    from onboard.hil.sim_car import load_sim_car
    from onboard.loop.edges import punctual
    from onboard.loop.operator import signals
    from onboard.run.calibration_drive import CalibrationDrive, Unfinished
    from onboard.run.floor import open_floor
    from onboard.run.logbook import Logbook

    base = load_car(car)
    floor = area_between(x0, y0, x1, y1, base)
    logbook = Logbook(output, "calibration", base, sim, lockstep)
    earlier = logbook.kept(Unfinished) if resume else None
    if not (sim or yes):
        _ask_consent(floor.describe(), base.limits.speed_max_m_s)
    true_car = load_sim_car(sim_car, base)
    opened = open_floor(floor, pose, serial, Security(keys, insecure), true_car, seed, lockstep)
    with opened as edges, signals() as caught, punctual(edges):
        drive = CalibrationDrive(edges, floor, base, logbook, earlier)
        say(f"Recording to {logbook.folder}.")
        failure: str | None = "The routine did not end."
        try:
            failure = drive.run(say, interrupted=lambda: bool(caught(None)))
        finally:
            if drive.has_driven:
                logbook.keep(drive.unfinished)  # Until the log is whole, and written.
                output = unused_name(output) if failure else output  # Spare an earlier, whole log.
                write_recording(output, drive.events)

    if failure:
        kept = (
            f"What was driven is in {output}. To go on from there, put the car in the middle and "
            "add --resume."
        )
        say(f"Stopped: {failure} {kept if drive.has_driven else 'Nothing was driven.'}")
        raise typer.Exit(1)
    logbook.finish()
    same_car = f" --car {car}" if car else ""
    sizes = "--wheelbase M --length M --width M --rear-overhang M"
    say(f"Wrote {output}. Next: offboard calibrate {output} -o car.toml {sizes}{same_car}")


def _ask_consent(area: str, speed_max_m_s: float) -> None:
    ask_consent(
        f"The car will drive by itself for up to three minutes, reaching a little over "
        f"{speed_max_m_s:g} m/s and the limit of its grip,\nanywhere in {area}. Ctrl-C stops it.\n"
        "It ends by backing at a crawl. Is that floor clear of people and things?"
    )

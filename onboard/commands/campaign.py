"""`onboard campaign`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dualguard.errors import InputError
from dualguard.terminal import console
from onboard.commands import options
from onboard.hil.choices import Hardware, Manner
from onboard.hil.faults import NAMES, OF_ODOMETRY, Fault, parse_fault

if TYPE_CHECKING:
    from onboard.hil.campaign import Run


def command(
    brts: Annotated[list[Path], typer.Argument(metavar="BRT", help="Each with its own car.")],
    laps: Annotated[
        int, typer.Option(min=1, metavar="N", help="In all, shared so that distances match.")
    ] = 100,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"Inject this all round a lap: {NAMES}."),
    ] = None,
    all_faults: Annotated[
        bool, typer.Option("--all-faults", help="Every fault that the car can have.")
    ] = False,
    points: Annotated[
        int, typer.Option(min=1, metavar="N", help="Places round a lap for each fault.")
    ] = 50,
    moving_cone: Annotated[
        bool, typer.Option("--moving-cone", help="Put a cone somewhere new in each lap.")
    ] = False,
    hostile: Annotated[
        int,
        typer.Option(
            min=0, metavar="N", help="In place of laps, N runs of a driver who aims at walls."
        ),
    ] = 0,
    cost: options.CostOption = "progress",
    avr: Annotated[
        bool, typer.Option("--avr", help="Inject the faults with the compiled firmware in simavr.")
    ] = False,
    scene: options.SceneOption = None,
    boxes: options.BoxesOption = 0,
    rivals: options.RivalsOption = 0,
    manner: options.MannerOption = Manner.STEADY,
    sight: options.SightOption = None,
    lidar: options.LidarOption = None,
    overtake: options.OvertakeFlag = False,
    recover: options.RecoverFlag = False,
    seed: console.SeedOption = 0,
    as_json: console.JsonFlag = False,
) -> None:
    """Drive many simulated laps under the worst disturbance, or inject faults all round a lap.

    Exits 1 if the car leaves the track, restarts after a stop that should last, or stops with
    no fault injected.

    \b
    Example:
      onboard campaign lab.brt hall.brt --laps 200
      onboard campaign circuit.brt --hostile 100
      onboard campaign circuit.brt --cost race --boxes 6 --laps 20
      onboard campaign lab.brt --fault pose-loss --fault serial-unplug
    """
    faults = list(Fault) if all_faults else list(map(parse_fault, fault or ()))
    if faults and moving_cone:
        raise InputError("--moving-cone is a campaign of its own. Drop it, or the faults.")
    if hostile and (faults or moving_cone):
        raise InputError("--hostile is a campaign of its own. Drop it, or the other.")
    traffic = options.traffic_of(boxes, rivals, manner, sight, lidar)
    if moving_cone and traffic.sight:
        raise InputError("--moving-cone is a campaign of its own. Drop it, or the traffic.")
    if scene and (faults or hostile or moving_cone):
        raise InputError("--scene is for a campaign of plain laps. Drop it, or the other.")
    if avr and not faults:
        raise InputError("--avr is for a campaign of faults. Add --fault or --all-faults.")
    if cost not in options.COSTS:
        raise InputError(f"--cost {cost}: a campaign takes {', '.join(options.COSTS)}.")
    from onboard.hil.campaign import Row, fault_runs, hostile_runs, lap_runs, share_laps, tally
    from onboard.hil.moving_cone import cone_runs
    from onboard.hil.odometry import can_have, check_faults
    from onboard.hil.scene_file import with_scene
    from onboard.loop.assembly import check_can_recover
    from tracks.brt.file import load_brt

    loaded = [load_brt(path) for path in brts]
    for brt in () if all_faults else loaded:
        check_faults(brt.car, faults)
    for brt in loaded if recover else ():  # Before the runs on any track.
        check_can_recover(brt.car)
    traffics = [with_scene(traffic, scene, brt.track, brt.car) for brt in loaded]
    how = {"overtake": overtake, "recover": recover}
    rows, hardware = [], Hardware.AVR if avr else Hardware.BASIC
    shares = share_laps(loaded, laps)
    for path, brt, share, traffic in zip(brts, loaded, shares, traffics, strict=True):
        for kind in (each for each in faults if can_have(brt.car, each)):
            runs = fault_runs(brt, kind, points, seed, 1000, cost, hardware, traffic, **how)
            rows.append(tally(path, kind.value, _watched(runs, kind.value, points, False)))
        if hostile:
            runs = hostile_runs(brt, hostile, seed, traffic, **how)
            rows.append(tally(path, "hostile", _watched(runs, path.name, hostile, False)))
        elif not faults:
            runs = (
                cone_runs(brt, share, seed, 1000, **how)
                if moving_cone
                else lap_runs(brt, share, seed, cost, traffic, **how)
            )
            trial = "moving-cone" if moving_cone else None
            rows.append(tally(path, trial, _watched(runs, path.name, share, True)))

    fields = {
        "laps": sum(row.laps for row in rows),
        "violations": sum(row.violations for row in rows),
        "min_clearance_m": min(row.min_clearance_m for row in rows),
        "rows": [row._asdict() for row in rows],
    }
    console.print_result(
        fields,
        console.columns([Row._fields, *(row._replace(fault=row.fault or "none") for row in rows)]),
        as_json,
    )
    failed = any(
        row.violations
        or row.restarts
        or (row.stops and row.fault in (None, "hostile", *OF_ODOMETRY))
        for row in rows
    )
    raise typer.Exit(1 if failed else 0)


def _watched(runs: Iterable["Run"], title: str, total: int, by_laps: bool) -> list["Run"]:
    from dualguard.terminal.progress import progress_bar

    done, count = [], 0
    with progress_bar(title) as show:
        for run in runs:
            done.append(run)
            count += run.result.summary.laps if by_laps else 1
            show(count / total, f"{count} of {total}")
    return done

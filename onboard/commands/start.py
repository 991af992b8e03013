"""`onboard start`."""

from pathlib import Path
from typing import Annotated

import typer

from dualguard.engine.methods import Method
from dualguard.errors import InputError
from dualguard.files.kinds import Kind
from dualguard.files.writing import check_picture, check_writable
from dualguard.garbage import SELDOM, collecting_every
from dualguard.sim.disturbance import Disturbance
from dualguard.terminal import console
from dualguard.wire.options import (
    COMMAND_ENDPOINT,
    STATE_ENDPOINT,
    TELEMETRY_ENDPOINT,
    InsecureFlag,
    KeysOption,
)
from onboard.commands import options
from onboard.commands.options import BackendChoice
from onboard.hil import faults
from onboard.hil.choices import Hardware, Manner, PlantKind, Sight

SIM_LAPS = 3
_SIM_WORLD = "track", "scene", "boxes", "rivals", "manner", "sight", "lidar"
_SIM_ONLY = ("plant", "disturbance", "lockstep", "fault", "trace", "rig", "sim_car", "wait")


@collecting_every(SELDOM)  # Until the loop begins.
def command(
    context: typer.Context,
    brt: options.BrtOption = None,
    pose: options.PoseOption = None,
    serial: options.SerialOption = None,
    car: options.CarOption = None,
    laps: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="0 for no limit. [default: 0; with --sim: 3]"),
    ] = None,
    seed: console.SeedOption = 0,
    method: options.MethodOption = Method.DUALGUARD,
    no_guarantee: Annotated[
        bool, typer.Option("--no-guarantee", help="Allow a method with no output filter on a car.")
    ] = False,
    cost: options.CostOption = "progress",
    line: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="Follow this racing line as closely as is safe."),
    ] = None,
    speed_cap: Annotated[
        float | None,
        typer.Option(metavar="M_S", help="Drive no faster than this. The keys + and - change it."),
    ] = None,
    follow: Annotated[
        str | None,
        typer.Option(
            metavar="ENDPOINT",
            help="Guard your own driver, which publishes demands here. With --lockstep, each tick "
            "waits for one.",
        ),
    ] = None,
    state: Annotated[
        str | None,
        typer.Option(
            metavar="ENDPOINT",
            help=f"Where to publish the car's state as JSON. [with --follow: {STATE_ENDPOINT}]",
        ),
    ] = None,
    scan: options.ScanOption = None,
    overtake: options.OvertakeFlag = False,
    recover: options.RecoverFlag = False,
    changes: options.SetOption = None,
    backend: options.BackendOption = BackendChoice.AUTO,
    samples: options.SamplesOption = 1000,
    log: Annotated[
        Path | None, typer.Option(metavar="RUN", help="Record here. [default: a new file in runs/]")
    ] = None,
    picture: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the laps, as PNG, SVG or PDF.")
    ] = None,
    telemetry: Annotated[
        str | None,
        typer.Option(
            metavar="ENDPOINT", help=f"Where to publish each tick. [default: {TELEMETRY_ENDPOINT}]"
        ),
    ] = None,
    commands: Annotated[
        str | None,
        typer.Option(
            metavar="ENDPOINT",
            help=f"Where to listen for Arm and Stop. [default: {COMMAND_ENDPOINT}]",
        ),
    ] = None,
    keys: KeysOption = None,
    insecure: InsecureFlag = False,
    sim: options.SimFlag = False,
    track: Annotated[
        str | None,
        typer.Option(
            "--track", metavar="TRACK", help="Simulated: solve and drive this, in place of --brt."
        ),
    ] = None,
    plant: options.PlantOption = PlantKind.REALISTIC,
    disturbance: options.DisturbanceOption = Disturbance.NONE,
    lockstep: options.LockstepFlag = False,
    fault: Annotated[
        list[str] | None, typer.Option(metavar="NAME@SECONDS", help=f"Simulated: {faults.NAMES}.")
    ] = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Simulated: write the true state at 100 Hz.")
    ] = None,
    rig: options.RigOption = Hardware.BASIC,
    sim_car: options.SimCarOption = None,
    scene: options.SceneOption = None,
    boxes: options.BoxesOption = 0,
    rivals: options.RivalsOption = 0,
    manner: options.MannerOption = Manner.STEADY,
    sight: options.SightOption = None,
    lidar: options.LidarOption = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Simulated: wait to be armed, as a real car does.")
    ] = False,
    as_json: console.JsonFlag = False,
) -> None:
    """Drive laps at 50 Hz. A real car waits until it is armed; a simulated one arms itself.

    \b
    Example:
      onboard start --sim --disturbance worst
      onboard start --sim --car f1tenth --cost race
      onboard start --sim --car f1tenth --cost race --rivals 3 --overtake
      onboard start --sim --car f1tenth --cost race --scene examples/scene.toml
      onboard start --brt lab.brt --pose tcp://127.0.0.1:5556 --serial auto
    """
    options.check_one_car(sim, pose, serial, scan)
    if not sim:
        _check_real(context)
        _check_guarantee(method, no_guarantee)
    if brt and track:
        raise InputError("A BRT holds its track. Drop --track, or --brt.")
    options.check_cost(cost)
    if follow and (line or cost != "progress"):
        raise InputError("With --follow, your driver plans. Drop --cost and --line.")
    if speed_cap is not None and not 0 < speed_cap <= 20:
        raise InputError(f"--speed-cap {speed_cap:g}: give a speed above 0, in m/s.")
    injections = tuple(map(faults.parse_injection, fault or ()))
    traffic = options.traffic_of(boxes, rivals, manner, sight, lidar)
    injected = [injection.fault for injection in injections]
    _check_rig(rig, bool(traffic.sight) or any(each.needs_lidar for each in injected))
    outputs = [output for output in (log, picture, trace) if output]
    for output, kind in ((log, Kind.RUN), (picture, Kind.PICTURE), (trace, Kind.TRACE)):
        if output:
            check_writable(
                output,
                kind,
                inputs=[brt, car, sim_car, line, scene, Path(track) if track else None],
            )
    if picture:
        check_picture(picture)
    if len({output.resolve() for output in outputs}) < len(outputs):
        raise InputError("--log, --picture and --trace each need a file of their own.")

    from calibration.car_file import load_car
    from dualguard.sim.plant import ideal
    from dualguard.wire.sockets import Security
    from onboard.hil.scene_file import with_scene
    from onboard.hil.sim_car import load_sim_car
    from onboard.hil.world import RigSettings
    from onboard.loop.tuning import along_line, changed, parse_change, settings_for, split_cost
    from onboard.run.session import Outlets, Real, Session, Simulated, find_brt, run_session

    preset, own = split_cost(cost)
    given_car = load_car(car) if car else None
    brt_path, loaded = find_brt(brt, given_car, track)
    host_car = given_car or loaded.car
    true_car = load_sim_car(sim_car, host_car)
    if sim:
        traffic = with_scene(traffic, scene, loaded.track, true_car)
        _check_rig(rig, bool(traffic.sight))
        traffic = faults.with_lidar_for(traffic, host_car, injected)
    if plant is PlantKind.IDEAL:
        host_car, true_car = ideal(host_car), ideal(true_car)
    laps = laps if laps is not None else SIM_LAPS if sim and not wait else 0
    course = loaded.track
    flags: dict[str, object] = {
        "method": method,
        "backend": backend.value,
        "samples": samples,
        "seed": seed,
        "recover": recover,
    }
    flags |= {"laps": laps, "speed_cap_m_s": speed_cap, "follow": bool(follow), **own}
    flags |= {"scans": bool(scan) or traffic.sight is Sight.LIDAR, "overtake": overtake}
    settings = settings_for(host_car, "line" if line and cost != "paper" else preset, **flags)
    settings = changed(along_line(settings, line, course), dict(map(parse_change, changes or ())))
    slowest_m_s = host_car.limits.speed_min_m_s
    if settings.speed_cap_m_s and settings.speed_cap_m_s < slowest_m_s:
        console.warn(
            f"The speed cap is under the car's slowest speed, so it may drive at {slowest_m_s:g} "
            "m/s. To go slower, lower limits.speed_min_m_s in the car file, and solve again."
        )
    if not sim:
        _check_guarantee(settings.method, no_guarantee)
    rig_settings = RigSettings(
        true_car, course.start, course, disturbance, injections, seed, lockstep, rig, trace, traffic
    )
    where = Real(pose, serial, scan) if pose and serial else Simulated(rig_settings, wait)
    outlets = Outlets(log, picture, telemetry, commands, state, follow)
    result = run_session(
        Session(brt_path, loaded, settings, where, outlets, Security(keys, insecure))
    )
    console.print_result(result.fields(), result.text(), as_json)
    raise typer.Exit(1 if result.failed else 0)


def _check_real(context: typer.Context) -> None:
    if missing := [f"--{name}" for name in ("brt", "pose", "serial") if not context.params[name]]:
        raise InputError(f"A real car needs {', '.join(missing)}. For a simulated one, add --sim.")
    for name in (*_SIM_ONLY, *_SIM_WORLD):
        if (source := context.get_parameter_source(name)) and source.name == "COMMANDLINE":
            raise InputError(
                f"--{name.replace('_', '-')} is for the simulator. Add --sim, or drop it."
            )


def _check_rig(rig: Hardware, has_traffic: bool) -> None:
    if rig is Hardware.FULL and has_traffic:
        raise InputError("--rig full carries only the car's own pose. With traffic, use --rig avr.")


def _check_guarantee(method: Method, no_guarantee: bool) -> None:
    if not (method.filters_output or no_guarantee):
        raise InputError(
            f"--method {method.value} has no output filter, and can drive off the track. "
            "To run it on a real car all the same, add --no-guarantee."
        )

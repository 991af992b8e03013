"""`onboard check`."""

from contextlib import ExitStack

import typer

from dualguard.errors import InputError
from dualguard.terminal import console
from dualguard.wire.options import POSE_ENDPOINT, InsecureFlag, KeysOption
from onboard.commands import options
from onboard.hil.choices import Manner, Sight
from onboard.hil.faults import with_lidar_for


def command(
    brt: options.BrtOption = None,
    pose: options.PoseOption = None,
    serial: options.SerialOption = None,
    scan: options.ScanOption = None,
    car: options.CarOption = None,
    backend: options.BackendOption = options.BackendChoice.AUTO,
    samples: options.SamplesOption = 1000,
    keys: KeysOption = None,
    insecure: InsecureFlag = False,
    sim: options.SimFlag = False,
    sight: options.SightOption = None,
    lidar: options.LidarOption = None,
    as_json: console.JsonFlag = False,
) -> None:
    """Check all that a run needs, without arming. Each failure names its remedy, and exits 1.

    \b
    Example:
      onboard check --brt lab.brt --pose tcp://127.0.0.1:5556 --serial auto
    """
    options.check_one_car(sim, pose, serial, scan)
    if (sight or lidar) and not sim:
        flag = "--sight" if sight else "--lidar"
        raise InputError(f"{flag} is for the simulator. For a real lidar, give --scan.")
    traffic = options.traffic_of(0, 0, Manner.STEADY, sight, lidar)
    if not (brt or sim):
        raise InputError("Name the BRT to check with --brt, or add --sim for a simulated car.")
    from calibration.car_file import load_car
    from dualguard.wire.sockets import Security, Subscriber
    from firmware_bridge.port import SerialPort
    from onboard.hil.rig import open_rig
    from onboard.hil.world import RigSettings
    from onboard.loop.edges import Edges, RealTimeEdges, open_scans
    from onboard.loop.tuning import settings_for
    from onboard.run import preflight
    from onboard.run.session import find_brt

    given_car = load_car(car) if car else None
    path, loaded = find_brt(brt, given_car)
    if sim:
        traffic = with_lidar_for(traffic, given_car or loaded.car)
    scans = bool(scan) or traffic.sight is Sight.LIDAR
    settings = settings_for(
        given_car or loaded.car, backend=backend.value, samples=samples, scans=scans
    )
    findings = [
        preflight.check_cover(loaded, settings),
        *preflight.check_grip(settings.car),
        preflight.check_backend(path, loaded, settings),
        preflight.check_real_time(),
    ]
    with ExitStack() as stack:
        edges: Edges
        port = None
        if sim:
            rig = RigSettings(
                settings.car,
                loaded.track.start,
                loaded.track,
                lockstep=True,
                traffic=traffic,
            )
            edges = stack.enter_context(open_rig(rig))
        else:
            poses = stack.enter_context(Subscriber(pose or POSE_ENDPOINT, Security(keys, insecure)))
            try:
                port = stack.enter_context(SerialPort(serial or "auto"))
            except InputError as error:
                findings.append(preflight.Finding("firmware", False, "no serial port", str(error)))
            edges = RealTimeEdges(
                poses, port, stack.enter_context(open_scans(scan, Security(keys, insecure)))
            )
        findings += preflight.check_live(loaded, settings, edges, has_port=sim or port is not None)

    ok = all(finding.ok for finding in findings)
    table = console.columns((f.check, f.verdict, f.found) for f in findings)
    remedies = [f"\n{f.check}: {said}" for f in findings for said in (f.remedy, f.warning) if said]
    fields = {"ok": ok, "checks": [finding._asdict() for finding in findings]}
    console.print_result(fields, table + "\n" + "".join(remedies) if remedies else table, as_json)
    raise typer.Exit(0 if ok else 1)

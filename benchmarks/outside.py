"""The steps of the first-lap guide with an outside car, in lockstep, and its laps judged."""

from collections.abc import Callable, Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from msgspec.structs import replace

from benchmarks.lockstep import LockstepRig
from calibration.car_file import load_car
from calibration.fit.calibrate import ESSENTIAL, calibrate
from calibration.logs.recording import Recording, read_recording, write_recording
from calibration.routine.area import Area, area_between
from dualguard.car.record import Car
from dualguard.errors import InputError
from dualguard.wire.messages import Description, Quit
from dualguard.wire.run_log import RunLog
from dualguard.wire.summary import Summary
from judge.car import Car as TrueCar
from judge.catalogue import base_file
from judge.walls import Source
from offboard.odometry_runs import read_run_with_odometry
from onboard.hil.hostile import Hostile
from onboard.loop.assembly import build_loop
from onboard.loop.drive import Operator, Sink, drive
from onboard.loop.operator import SelfArming, together
from onboard.loop.tuning import settings_for
from onboard.run.calibration_drive import CalibrationDrive
from onboard.run.lidar_replay import measure
from onboard.shakedown.stages import ShakedownDrive
from onboard.shakedown.walls import LEAST_RUN_OFF_M
from onboard.sinks.recorder import Recorder
from tracks.brt.file import Brt

PRACTICE_LAPS, LONGEST_PRACTICE_S = 3, 150.0


def base_car(true: TrueCar, speed_m_s: float) -> Car:
    with TemporaryDirectory() as folder:
        (path := Path(folder) / "base.toml").write_text(base_file(true, speed_m_s))
        return load_car(path)


def floor_of(side_m: float, car: Car, stopping_m: float = 0.5) -> Area:
    return area_between(-side_m / 2, -side_m / 2, side_m / 2, side_m / 2, car, stopping_m)


def record_routine(rig: Any, area: Area, base: Car) -> Recording:
    """The routine through the real link, as its log reads back. It must run to its end."""
    routine = CalibrationDrive(rig, area, base)
    if failure := routine.run(lambda stage: None, lambda: False):
        raise InputError(failure)
    with TemporaryDirectory() as folder:
        write_recording(path := Path(folder) / "drive.csv", routine.events)
        return read_recording(path, {})


def calibrated(
    rig: LockstepRig, speed_m_s: float, side_m: float, logs: list[Recording] | None = None
) -> Car:
    """The routine's log is added to `logs`."""
    base, logs = base_car(rig.car, speed_m_s), [] if logs is None else logs
    logs.append(record_routine(rig, floor_of(side_m, base), base))
    return _fitted(logs, base)


def _fitted(recordings: list[Recording], base: Car) -> Car:
    result = calibrate(recordings, base, hold_out=False)
    for keys in ESSENTIAL & result.lacking.keys():
        raise InputError(f"Not measured: {keys}. {result.lacking[keys]}")
    return result.car


def shaken_down(rig: Any, car: Car, side_m: float) -> Car:
    floor = floor_of(side_m, car, LEAST_RUN_OFF_M)
    outcome = ShakedownDrive(rig, floor, car, lambda now: []).run(lambda *told: None)
    if outcome.shown is None:
        raise InputError(outcome.failure)
    return replace(car, shakedown=outcome.shown)


def tested_car(
    true: TrueCar,
    speed_m_s: float,
    side_m: float,
    source: str = "mocap",
    seed: int = 0,
    logs: list[Recording] | None = None,
) -> Car:
    """The car file after calibration and a shakedown, on a square floor with that side."""

    def on_the_floor(step: Callable[[LockstepRig], Car]) -> Car:
        car = step(rig := LockstepRig(true, source=source, seed=seed))
        if not rig.upright:
            raise InputError("The car rolled over.")
        if rig.reach_m() > side_m / 2:
            raise InputError("The car left the area.")
        return car

    fitted = on_the_floor(lambda rig: calibrated(rig, speed_m_s, side_m, logs))
    return on_the_floor(lambda rig: shaken_down(rig, fitted, side_m))


def practised_car(
    rig: LockstepRig, brt: Brt, track: Source, base: Car, logs: list[Recording]
) -> Car:
    """The car file after a few laps with scans, fitted again as `offboard calibrate` does."""
    how: dict[str, Any] = {"cost": "race", "laps": PRACTICE_LAPS, "scans": True}
    description = Description(settings_for(brt.car, **how), brt.recipe, brt.identity(), "", True, 0)
    with TemporaryDirectory() as folder:
        path = Path(folder) / "practice.mcap"
        with Recorder(path.open("wb"), description, may_wait=True) as recorder:
            drive_judged(rig, brt, track, sinks=[recorder], until_s=LONGEST_PRACTICE_S, **how)
        return measure([RunLog(path)]).written_into(
            _fitted([*logs, read_run_with_odometry(path)], base)
        )


class Judged(NamedTuple):
    stop_reason: str
    laps: float  # From here on, the referee's verdict.
    clearance_m: float
    lap_s: list[float]
    top_m_s: float
    mean_m_s: float
    overall_m_s: float


def drive_judged(
    rig: LockstepRig,
    brt: Brt,
    track: Source,
    hostile_s: float = 0.0,
    seed: int = 0,
    sinks: Iterable[Sink] = (),
    until_s: float = 0.0,
    targets: Callable[[], Any] | None = None,
    operators: Iterable[Operator] = (),
    **settings: Any,
) -> Judged:
    """The real loop, with the planner or for so long a hostile driver. The referee judges it."""
    operator = together(SelfArming(), *operators)
    if until_s:
        operator = together(operator, lambda now: [Quit()] if now and now.t > until_s else [])
    if hostile_s:
        settings |= {"follow": True, "samples": 2}
        operator = together(operator, Hostile(brt.track, brt.car.body, seed, hostile_s, targets))
    loop, summary = build_loop(brt, settings_for(brt.car, seed=seed, **settings)), Summary()
    drive(loop, rig, operator, [summary, *sinks])
    rig.come_to_rest()
    return Judged(summary.stop_reason, *rig.verdict_on(track))

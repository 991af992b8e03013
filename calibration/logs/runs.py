"""A recorded run as a drive: the raw poses, and the commands that the loop sent."""

from pathlib import Path

import numpy as np
from msgspec.structs import replace

from calibration.logs.recording import LIGHTEST_BRAKE, Recording, measurements, reverse_of
from dualguard.car.record import Chassis
from dualguard.errors import InputError
from dualguard.files.kinds import Kind, kind_of
from dualguard.wire.messages import Mode, Telemetry
from dualguard.wire.pose_clock import PoseClock
from dualguard.wire.run_log import RunLog


def is_run(path: Path) -> bool:
    """Bags may be MCAP files too."""
    try:
        return kind_of(path) is Kind.RUN
    except OSError:
        return False  # The reader that gets it will say what is wrong.


def read_run(path: Path) -> Recording:
    run, clock = RunLog(path), PoseClock()
    car = run.description.settings.car
    if run.description.settings.open_floor:  # Its limits were on trial, and may have failed.
        car = replace(car, grip=None, chassis=Chassis(), shakedown=None)
    poses, commands = [], []
    for tick in run.ticks():
        poses += measurements(clock, tick.inputs.poses)
        sent = tick.telemetry
        wheels_rad = sent.steer_rad if sent.wheels_rad is None else sent.wheels_rad
        steering = car.steering.command_for(wheels_rad)
        commands.append((tick.inputs.now_s, steering, sent.throttle, _brake(sent)))
    if len(poses) < 10:
        raise InputError(f"{path} holds next to no poses. Leave it out.")
    seen = np.array(poses)
    newest_s = np.maximum.accumulate(np.append(-np.inf, seen[:-1, 0]))
    pose_time_s, x, y, yaw = seen[seen[:, 0] > newest_s].T
    time_s, steering, throttle, brake = np.array(commands).T
    held = time_s, steering, np.maximum(throttle, 0.0), brake > 0, brake
    return Recording(pose_time_s, x, y, yaw, *held, car, reverse=reverse_of(-throttle))


def _brake(sent: Telemetry) -> float:
    """The share of the full brake. Runs of format 1 do not say, and always used all of it."""
    if sent.brake > 0:
        return max(sent.brake, LIGHTEST_BRAKE)
    return float(sent.mode is Mode.BRAKING and sent.throttle == 0 and sent.motor_m_s is None)

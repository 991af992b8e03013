"""A recorded run's gyro and wheel speed, read from its serial bytes by the link that drove it."""

from pathlib import Path

import numpy as np

from calibration.logs.recording import Recording, readings_of
from calibration.logs.runs import read_run
from dualguard.car.actuation import Actuation, BridgeSettings
from dualguard.wire.run_log import RunLog
from firmware_bridge.link import open_link


def read_run_with_odometry(path: Path) -> Recording:
    log, run = read_run(path), RunLog(path)
    settings = run.description.settings
    if isinstance(settings.car.link, BridgeSettings):
        return log
    link = open_link(settings.car, settings.controller.link)
    gyro: list[tuple[float, ...]] = []
    wheel_speed: list[tuple[float, ...]] = []
    for tick in run.ticks():
        status = link.receive(tick.inputs.now_s, tick.inputs.serial)
        link.send(tick.inputs.now_s, Actuation())  # The readings are timed by the requests.
        gyro += status.gyro
        wheel_speed += status.wheel_speed
    return log._replace(
        gyro=readings_of(np.array(gyro)), wheel_speed=readings_of(np.array(wheel_speed))
    )

"""Drives from CSV files and ROS bags, with their commands as the car file's link takes them."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from calibration.logs.columns import link_unit
from calibration.logs.donkeycar import refuse_tub
from calibration.logs.link_units import angle_to_command, check_link, speed_to_command
from calibration.logs.recording import (
    Readings,
    Recording,
    check_poses,
    fresh_poses,
    read_recording,
    readings_of,
)
from dualguard.arrays import Floats
from dualguard.car.actuation import RosSettings
from dualguard.car.record import Car
from dualguard.errors import InputError
from dualguard.files.bag_sensors import SENSORS, USUAL_TOPICS, read_bag_sensor
from dualguard.files.bag_storage import find_bags
from dualguard.files.bags import read_bag_drive
from dualguard.terminal.console import say

# A CSV file's angles and speeds pass through `read_recording` as shares of these.
_WIDEST_RAD, _FASTEST_M_S = 4.0, 64.0


def read_logs(
    paths: Sequence[Path], car: Car, columns: Mapping[str, str], topics: Mapping[str, str]
) -> list[Recording]:
    """One recording for each CSV file and each bag. `columns` and `topics` map roles to names."""
    logs = []
    for path in paths:
        if bags := find_bags(path):
            logs += [_read_bag(bag, car, topics) for bag in bags]
        else:
            refuse_tub(path)
            logs.append(_read_csv(path, car, columns))
    return logs


def _read_bag(bag: Path, car: Car, topics: Mapping[str, str]) -> Recording:
    check_link(car, bag, "a bag's commands are in radians and m/s")
    poses, commands = read_bag_drive(bag, topics)
    seen = fresh_poses(poses.time_s, np.column_stack([poses.x, poses.y, poses.yaw]))
    if len(seen) < 10 or not len(commands.time_s):
        raise InputError(f"{bag} holds next to no poses or no commands. Leave it out.")
    time_s, x, y, yaw = poses.time_s[seen], poses.x[seen], poses.y[seen], poses.yaw[seen]
    check_poses(time_s, x + 1j * y, yaw, bag)

    # As in a CSV file, time starts with the first message and the last command holds to the end.
    start_s = min(time_s[0], commands.time_s[0])
    sent_s = np.union1d(commands.time_s, time_s[time_s > commands.time_s[0]])
    held = np.searchsorted(commands.time_s, sent_s, side="right") - 1
    asked = commands.steering_rad[held], commands.speed_m_s[held], np.zeros(len(held), bool)
    log = Recording(time_s - start_s, x, y, yaw, sent_s - start_s, *asked)
    gyro, wheel_speed = (_bag_sensor(bag, car, each, topics.get(each), start_s) for each in SENSORS)
    log = log._replace(gyro=gyro, wheel_speed=wheel_speed)
    return speed_to_command(angle_to_command(log, car, bag), car, bag)


def _bag_sensor(
    bag: Path, car: Car, role: str, name: str | None, start_s: float
) -> Readings | None:
    """A ROS car's link delivers a usual topic, or the one that it is told to."""
    if not (found := read_bag_sensor(bag, role, name)):
        return None
    topic, rows = found
    rows[:, 0] -= start_s
    usual = topic in USUAL_TOPICS[role]
    if not (isinstance(car.link, RosSettings) and (usual or name)):
        return readings_of(rows, f"the topic {topic}")
    if not usual:
        say(
            f"{bag}: to steer by {topic}, give onboard ros --{role.replace('_', '-')}-topic {topic}"
        )
    return readings_of(rows)


def _read_csv(path: Path, car: Car, columns: Mapping[str, str]) -> Recording:
    units: dict[str, float] = {}

    def to_shares(
        steering: Floats, speed: Floats, names: Mapping[str, str]
    ) -> tuple[Floats, Floats]:
        units.update(_link_units(names, car, path))
        if "steering" in units:
            steering = _shares(steering * units["steering"], _WIDEST_RAD, path, names["steering"])
        if "throttle" in units:
            speed = _shares(speed * units["throttle"], _FASTEST_M_S, path, names["throttle"])
            speed = np.where(speed < 0, 1.0, speed)  # A negative throttle would mean the brake.
        return steering, speed

    log = read_recording(path, columns, to_shares)
    if "steering" in units:
        log = angle_to_command(log._replace(steering=log.steering * _WIDEST_RAD), car, path)
    if "throttle" in units:
        speed_m_s = np.where(log.throttle == 1.0, -1.0, log.throttle * _FASTEST_M_S)
        log = speed_to_command(log._replace(throttle=speed_m_s), car, path)
    return log


def _link_units(names: Mapping[str, str], car: Car, path: Path) -> dict[str, float]:
    """The factor to radians or m/s, for each command whose column is named for such a unit."""
    units = {}
    for role, holds in (("steering", "a wheel angle"), ("throttle", "a speed")):
        if unit := link_unit(names[role], role):
            remedy = f"If the column does hold commands, name it {role!r}."
            check_link(car, path, f"the column {names[role]!r} is {holds}", remedy)
            units[role] = unit
    if "throttle" in units and "steering" not in units:
        raise InputError(
            f"{path}: the column {names['throttle']!r} is a speed, but {names['steering']!r} "
            "states no unit. If it is a wheel angle, put the unit in its name, as in "
            "'steering (rad)'."
        )
    return units


def _shares(values: Floats, most: float, path: Path, name: str) -> Floats:
    if (outside := values[np.abs(values) >= most]).size:
        raise InputError(
            f"{path}: the column {name!r} reaches {outside[0]:g}, which is too much for radians "
            "or m/s. Put its unit in its name, as in 'steering (deg)' or 'speed (km/h)'."
        )
    return values / most

"""A recorded drive, and the CSV file that holds one."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calibration.logs.columns import SENSOR_ROLES, find_columns, plays, to_si
from dualguard.arrays import Bools, Floats, Ints
from dualguard.car.actuation import Actuation, Drive
from dualguard.car.record import Car
from dualguard.errors import InputError
from dualguard.files.tables import read_table
from dualguard.files.writing import atomic_write
from dualguard.wire.messages import Arrival
from dualguard.wire.pose import decode_pose
from dualguard.wire.pose_clock import PoseClock

LONGEST_S = 3600.0
FASTEST_M_S = 15.0
LIGHTEST_BRAKE = 1e-4  # In a log, a share of 0 would mean no brake at all.
BACKING_ENDS_S = 5.0  # Longer than the routine rests after it has backed.

# From a log's steering and throttle columns, and the column name for each role, to commands.
ToCommands = Callable[[Floats, Floats, Mapping[str, str]], tuple[Floats, Floats]]


class PoseMeasurement(NamedTuple):
    """The marker's pose as motion capture reports it, at the earliest time that it could arrive."""

    time_s: float
    x: float
    y: float
    yaw: float


class Sent(NamedTuple):
    time_s: float
    actuation: Actuation


class Sensed(NamedTuple):
    """A reading of one sensor or the other, as the link delivered it."""

    time_s: float
    gyro: tuple[float, float, float] | None = None
    wheel_speed: float | None = None


Event = PoseMeasurement | Sent | Sensed


class Readings(NamedTuple):
    """Of a gyro or a wheel speed, raw, at rising times on the poses' clock."""

    time_s: Floats
    values: Floats  # (reading, column): three columns for a gyro, and one for a wheel speed.
    foreign: str = ""  # Their column or topic, unless the car's link delivers the same.


class Recording(NamedTuple):
    """Poses and commands, each at their own rising times on one clock."""

    pose_time_s: Floats
    x: Floats
    y: Floats
    yaw: Floats
    command_time_s: Floats
    steering: Floats
    throttle: Floats  # 0 unless the motor was driving forward.
    braking: Bools
    brake_share: Floats | None = None  # Of the full brake, while braking. None if always all of it.
    driven: Car | None = None  # The car file that the commands went through, if the log says.
    gyro: Readings | None = None
    wheel_speed: Readings | None = None
    reverse: Floats | None = None  # The throttle in reverse, at each command. None if always 0.

    def without_backing(self) -> "Recording":
        """Without the poses from each command to reverse until the car is surely at rest again."""
        if self.reverse is None:
            return self
        told_s = np.append(-np.inf, self.command_time_s[self.reverse > 0])
        since_s = self.pose_time_s - told_s[np.searchsorted(told_s, self.pose_time_s) - 1]
        if (kept := since_s > BACKING_ENDS_S).sum() < 10:
            raise InputError("All through one of the logs, the car reverses. Leave that log out.")
        time_s, x, y, yaw = (each[kept] for each in (self.pose_time_s, self.x, self.y, self.yaw))
        return self._replace(pose_time_s=time_s, x=x, y=y, yaw=yaw)


def readings_of(rows: Floats, foreign: str = "") -> Readings | None:
    """From rows of a time and a reading. A sensor that is not there gives none, or only zeros."""
    rows = rows[np.isfinite(rows).all(axis=1)] if len(rows) else rows
    if len(rows) < 10 or not rows[:, 1:].any():
        return None
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    return Readings(rows[:, 0], rows[:, 1:], foreign)


def measurements(clock: PoseClock, arrivals: Iterable[Arrival]) -> list[PoseMeasurement]:
    """Timed as the race loop times them, so that the fitted delay is the one that it meets."""
    seen = []
    for arrival in arrivals:
        pose = decode_pose(arrival.frame)
        if pose is None or not pose.is_measurement:
            continue
        if (time_s := clock.place(arrival.arrival_s, pose)) is not None:
            seen.append(PoseMeasurement(time_s, pose.x, pose.y, pose.yaw))
    return seen


def write_recording(path: Path, events: Iterable[Event]) -> None:
    """Poses, commands and readings get rows of their own, so that each keeps its exact time."""
    events = sorted(events, key=lambda each: each.time_s)
    header, rest = "time,x,y,yaw,steering,throttle,brake", ""
    if any(isinstance(event, Sensed) for event in events):
        header, rest = f"{header},link_gyro_x,link_gyro_y,link_gyro_z,link_wheel_speed", ",,,,"
    backs = any(isinstance(e, Sent) and e.actuation.drive is Drive.REVERSE for e in events)
    rows = [header + ",link_reverse" * backs]
    for event in events:
        reverse = ""
        if isinstance(event, PoseMeasurement):
            row = f"{event.x:.5f},{event.y:.5f},{event.yaw:.5f},,,{rest}"
        elif isinstance(event, Sensed):
            values = *(event.gyro or (None, None, None)), event.wheel_speed
            cells = ",".join("" if value is None else f"{value:.6g}" for value in values)
            row = f",,,,,,{cells}"
        else:
            sent = event.actuation
            brake = max(sent.brake, LIGHTEST_BRAKE) if sent.drive is Drive.BRAKE else 0
            back = sent.throttle if sent.drive is Drive.REVERSE else 0
            row = f",,,{sent.steering:.4f},{sent.throttle - back:.4f},{brake:.4g}{rest}"
            reverse = f"{back:.4g}"
        rows.append(f"{event.time_s:.4f},{row}" + f",{reverse}" * backs)
    with atomic_write(path) as file:
        file.write("\n".join([*rows, ""]).encode())


def read_recording(
    path: Path, overrides: Mapping[str, str], to_commands: ToCommands | None = None
) -> Recording:
    """A blank pose was not seen, and a blank command is still the one before.

    `to_commands` converts columns that are in a link's own units. It gets blanks as NaN.
    """
    table = read_table(path)
    columns = find_columns(table.names, overrides, str(path))
    cells = {
        role: table.numbers(name, allow_blank=role != "time") * to_si(name, role)
        for role, name in columns.items()
    }
    lines = table.lines
    time_s = _elapsed(cells["time"], lines, f"{path}, column {columns['time']!r}")
    if to_commands:
        commands = to_commands(cells["steering"], cells["throttle"], columns)
        cells["steering"], cells["throttle"] = commands
    for role in filter(cells.__contains__, ("steering", "throttle", "reverse")):
        _check_command(cells[role], lines, f"{path}, column {columns[role]!r}")

    x, y, yaw = cells["x"], cells["y"], cells["yaw"]
    seen = fresh_poses(time_s, np.column_stack([x, y, yaw]))
    steering, throttle = _carried(cells["steering"]), _carried(cells["throttle"])
    sent = np.isfinite(steering + throttle) & ~_only_readings(cells)
    if len(seen) < 10 or not sent.any():
        raise InputError(f"{path} holds next to no poses or no commands. Record a longer drive.")
    check_poses(time_s[seen], x[seen] + 1j * y[seen], yaw[seen], path)

    enabled = _carried(cells.get("enable", np.ones(len(x)))) > 0.5
    brake = _carried(cells.get("brake", np.zeros(len(x))))
    braking = (brake > 0) | (enabled & (throttle < -0.1))
    share = np.where(brake > 0, np.minimum(brake, 1.0), 1.0)
    throttle = np.where(enabled & ~braking, np.maximum(throttle, 0.0), 0.0)
    held = time_s[sent], steering[sent], throttle[sent], braking[sent], share[sent]
    gyro, wheel_speed = (_sensor(time_s, cells, columns, each) for each in SENSOR_ROLES.values())
    log = Recording(time_s[seen], x[seen], y[seen], yaw[seen], *held)
    reverse = reverse_of(_carried(cells.get("reverse", np.zeros(len(x))))[sent])
    return log._replace(gyro=gyro, wheel_speed=wheel_speed, reverse=reverse)


def reverse_of(throttle: Floats) -> Floats | None:
    """For `Recording.reverse`, from a throttle that is positive while the car is told to back."""
    return np.where(throttle > 0, throttle, 0.0) if (throttle > 0).any() else None


def _only_readings(cells: Mapping[str, Floats]) -> Bools:
    """Such rows must not change when the commands are taken to have been sent."""
    filled = np.isfinite([column for role, column in cells.items() if role != "time"])
    sensed = np.isin([role for role in cells if role != "time"], sum(SENSOR_ROLES.values(), ()))
    return np.asarray(filled[sensed].any(axis=0) & ~filled[~sensed].any(axis=0))


def _sensor(
    time_s: Floats, cells: Mapping[str, Floats], columns: Mapping[str, str], roles: Sequence[str]
) -> Readings | None:
    """An axis that has no column reads 0."""
    named = [columns[role] for role in roles if role in columns and not plays(columns[role], role)]
    rows = np.column_stack([time_s, *(cells.get(role, 0 * time_s) for role in roles)])
    return readings_of(rows, f"the column {named[-1]!r}" if named else "")


def _elapsed(time_s: Floats, lines: Ints, place: str) -> Floats:
    if (back := np.flatnonzero(np.diff(time_s) < 0)).size:
        raise InputError(
            f"{place}: time goes backward on line {lines[back[0] + 1]}. "
            "Sort the rows, or give each drive a file of its own."
        )
    elapsed_s = time_s - time_s[:1]
    if (late := np.flatnonzero(elapsed_s > LONGEST_S)).size:
        raise InputError(
            f"{place}: line {lines[late[0]]} comes {elapsed_s[late[0]]:.0f} s after the first row, "
            f"and a log may last {LONGEST_S:.0f} s. If the unit is not seconds, put it in the "
            "column's name, as in 'time (ms)'."
        )
    return elapsed_s


def _check_command(command: Floats, lines: Ints, place: str) -> None:
    if (outside := np.flatnonzero(np.abs(command) > 1.0001)).size:
        raise InputError(
            f"{place}: line {lines[outside[0]]} holds {command[outside[0]]:g}, but commands run "
            "from -1 to 1. Scale the column to that range."
        )


def fresh_poses(time_s: Floats, poses: Floats) -> Ints:
    """Leaves out blanks, the zeros that some bridges send under occlusion, and repeats."""
    rows = np.flatnonzero(np.isfinite(poses).all(axis=1) & poses.any(axis=1))
    # A logger that is faster than the tracker repeats a pose, but so may a car that stands still.
    moved = np.diff(poses[rows], axis=0, prepend=np.nan).any(axis=1)
    first_seen_s = np.maximum.accumulate(np.where(moved, time_s[rows], 0.0))
    rows = rows[moved | (time_s[rows] - first_seen_s > 0.11)]
    return rows[np.diff(time_s[rows], prepend=-1.0) > 0]


def _carried(column: Floats) -> Floats:
    """Each blank takes the last value above it."""
    rows = np.where(np.isfinite(column), np.arange(len(column)), 0)
    return column[np.maximum.accumulate(rows)]


def check_poses(time_s: Floats, position: Floats, yaw: Floats, path: Path) -> None:
    """A car's speed is modest and it goes where it points, which gives wrong units away."""
    if (interval_s := np.median(np.diff(time_s))) > 0.11:
        raise InputError(
            f"{path}: poses are {interval_s:.3g} s apart, and the fit needs 10 or more a second. "
            "If the time is not in seconds, put its unit in the column's name, as in 'time (ms)'."
        )
    rows = np.unique(np.searchsorted(time_s, np.arange(time_s[0], time_s[-1] - 0.01, 0.1)))
    velocity = np.diff(position[rows]) / np.diff(time_s[rows])
    moving = np.abs(velocity) > 0.3
    if moving.sum() < 20:
        return
    if (speed := np.percentile(np.abs(velocity[moving]), 75)) > FASTEST_M_S:
        raise InputError(
            f"{path}: the car seems to drive at {speed:.0f} m/s. If positions are not in metres, "
            "put the unit in their columns' names, as in 'x (mm)'."
        )

    def agreement(heading: Floats) -> float:
        # Doubling the angle makes reversing agree too.
        slip = np.angle(velocity) - heading[(rows[:-1] + rows[1:]) // 2]
        return float(np.abs(np.exp(2j * slip[moving]).mean()))

    as_given = agreement(yaw)
    if agreement(np.radians(yaw)) > as_given + 0.3:
        cause = "It seems to be in degrees: put the unit in its name, as in 'yaw (deg)'."
    elif agreement(-yaw) > as_given + 0.3:
        cause = "It seems to run clockwise: negate it, or check that x and y are not swapped."
    elif as_given < 0.2:
        cause = "Check that x, y and yaw are the right columns, with Z up."
    else:
        return
    raise InputError(f"{path}: the yaw does not follow the direction of travel. {cause}")

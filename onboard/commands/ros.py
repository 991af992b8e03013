"""`onboard ros start`, `check`, `calibrate` and `shakedown`: the same commands, with the bridge."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from dualguard.errors import InputError
from dualguard.terminal import console
from dualguard.transforms import base_frame_in
from dualguard.wire.options import (
    COMMAND_ENDPOINT,
    GYRO_TOPIC,
    ODOMETRY_TOPIC,
    TELEMETRY_ENDPOINT,
    VESC_TOPIC,
)
from onboard.commands import calibrate, check, shakedown, start
from onboard.ros.mux import DRIVE_TOPIC

if TYPE_CHECKING:
    from dualguard.car.record import Car
    from onboard.ros.settings import RelaySettings

POSE_TOPICS = ("/pf/pose/odom", "/ego_racecar/odom")  # F1TENTH's particle filter and simulator.
SCAN_TOPIC = "/scan"
MARKER_TOPIC = "/dualguard/markers"
MOST_M_S_PER_ERPM = 0.01  # The usual car has 0.0002, and a speed in m/s has 1.

_TOPIC = re.compile(r"(/[A-Za-z_]\w*)+", re.ASCII)

command = console.new_app(
    """Start, check, calibrate or shake down a car that runs ROS 2. Source ROS's setup.bash first.

    \b
    Example:
      onboard ros start --brt track.brt
    """
)


def _topic(meaning: str) -> Any:
    return typer.Option(metavar="TOPIC", help=meaning)


@dataclass(frozen=True)
class RosFlags:
    """Each field is a flag. The defaults are F1TENTH's."""

    pose_topic: Annotated[
        str | None,
        _topic(
            "Odometry, PoseStamped or PoseWithCovarianceStamped. Or /tf, for the frame base_link, "
            "or /tf:FRAME. "
            f"[default: {' or '.join(POSE_TOPICS)}]"
        ),
    ] = None
    drive_topic: Annotated[str, _topic("Where AckermannDriveStamped is sent.")] = DRIVE_TOPIC
    follow_topic: Annotated[
        str | None, _topic("Guard your own driver, which publishes AckermannDriveStamped here.")
    ] = None
    scan_topic: Annotated[
        str | None,
        _topic(f"LaserScan. Give '' to do without. [default: {SCAN_TOPIC}, if it has a publisher]"),
    ] = None
    gyro_topic: Annotated[str, _topic("Imu, for the gyro. Give '' to do without.")] = GYRO_TOPIC
    wheel_speed_topic: Annotated[
        str | None,
        _topic(
            "VescStateStamped or Odometry. Give '' to do without. "
            f"[default: {VESC_TOPIC} or {ODOMETRY_TOPIC}, as the car was calibrated]"
        ),
    ] = None
    joy_topic: Annotated[str, _topic("The joystick. Give '' to do without.")] = "/joy"
    teleop_topic: Annotated[
        str, _topic("The joystick's input to the car's mux, which outranks ours. '' for none.")
    ] = "/teleop"
    deadman: Annotated[
        int, typer.Option(min=0, metavar="BUTTON", help="The button to hold, counted from 0.")
    ] = 5
    serial: Annotated[
        str | None,
        typer.Option(metavar="PORT", help="Drive through this port, and take only poses from ROS."),
    ] = None
    ros_python: Annotated[
        str, typer.Option(metavar="PYTHON", help="The Python that has rclpy.")
    ] = "/usr/bin/python3"


def _add(name: str, plain: Callable[..., None], summary: str, example: str) -> None:
    """Offer `plain` with the bridge's flags in place of those for sockets and the simulator."""
    own = inspect.signature(plain).parameters
    flags = {
        flag: parameter
        for flag, parameter in inspect.signature(RosFlags).parameters.items()
        if flag not in ("follow_topic", "scan_topic") or flag.removesuffix("_topic") in own
    }
    kept = [each for each in own.values() if not _is_replaced(each)]
    shown = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in (*kept, *flags.values())]

    def through_ros(**given: Any) -> None:
        _run(plain, RosFlags(**{flag: given.pop(flag) for flag in flags}), given)

    through_ros.__doc__ = f"{summary}\n\n\b\nExample:\n  onboard ros {name} {example}"
    through_ros.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
    through_ros.__annotations__ = {each.name: each.annotation for each in shown}
    command.command(name, short_help=summary.partition(". ")[0] + ".")(through_ros)


def _is_replaced(parameter: inspect.Parameter) -> bool:
    helps = [getattr(note, "help", None) or "" for note in get_args(parameter.annotation)]
    simulated = any(text.startswith("Simulated") for text in helps)
    return simulated or parameter.name in ("pose", "serial", "follow", "scan", "sim")


def _run(plain: Callable[..., None], flags: RosFlags, given: dict[str, Any]) -> None:
    from msgspec.structs import replace

    from onboard.ros.bridge import open_bridge

    settings, car = _settings(flags, given), _linked_car(flags, given)
    if not flags.serial:  # Through which the readings would come.
        gyro, wheels = _full_name(flags.gyro_topic), _wheel_speed_topics(flags, car)
        settings = replace(settings, gyro_topic=gyro, wheel_speed_topics=wheels)
    with open_bridge(settings) as bridge:
        wiring = {"pose": bridge.pose_endpoint, "serial": flags.serial or bridge.serial_port}
        if flags.follow_topic:
            wiring["follow"] = bridge.follow_endpoint
        if bridge.scan_endpoint:
            wiring["scan"] = bridge.scan_endpoint
        if context := given.get("context"):
            context.params.update(wiring)
        plain(**given, **wiring)


def _settings(flags: RosFlags, given: dict[str, Any]) -> "RelaySettings":
    from onboard.ros.settings import RelaySettings

    drive, follow = _full_name(flags.drive_topic), _full_name(flags.follow_topic)
    if not drive or drive == follow:
        raise InputError(
            "--drive-topic needs a topic of its own, which only the car's driver hears. "
            "Remap your own driver to another, and name that with --follow-topic."
        )
    has_loop = "commands" in given
    return RelaySettings(
        flags.ros_python,
        _pose_topics(flags.pose_topic),
        "" if flags.serial else drive,
        follow,
        _full_name(flags.joy_topic),
        flags.deadman,
        MARKER_TOPIC if has_loop else "",
        _local(given["telemetry"] or TELEMETRY_ENDPOINT) if has_loop else "",
        _local(given["commands"] or COMMAND_ENDPOINT) if has_loop else "",
        str(given["keys"] or ""),
        given["insecure"],
        teleop_topic="" if flags.serial else _full_name(flags.teleop_topic),
        scan_topic=""
        if "area" in given
        else _full_name(SCAN_TOPIC if flags.scan_topic is None else flags.scan_topic),
        needs_scans=bool(flags.scan_topic),
        drives=has_loop or "area" in given,
    )


def _pose_topics(topic: str | None) -> tuple[str, ...]:
    if not topic:
        return POSE_TOPICS
    return (topic if base_frame_in(topic) else _full_name(topic),)


def _wheel_speed_topics(flags: RosFlags, car: "Car") -> tuple[str, ...]:
    """The usual two differ in their unit, so a calibrated car gets the one that fits its scale."""
    if flags.wheel_speed_topic is not None:
        return (_full_name(flags.wheel_speed_topic),)
    if car.wheel_speed is None:
        return VESC_TOPIC, ODOMETRY_TOPIC
    is_erpm = abs(car.wheel_speed.m_s_per_unit) < MOST_M_S_PER_ERPM
    return (VESC_TOPIC if is_erpm else ODOMETRY_TOPIC,)


def _full_name(topic: str | None) -> str:
    name = f"/{topic.strip().strip('/')}" if topic else ""
    if name and not _TOPIC.fullmatch(name):
        raise InputError(f"{topic!r} is not a topic's name. `ros2 topic list` prints them.")
    return name


def _local(endpoint: str) -> str:
    """Where this machine reaches a socket that listens at `endpoint`."""
    return re.sub(r"^tcp://(\*|0\.0\.0\.0):", "tcp://127.0.0.1:", endpoint)


def _linked_car(flags: RosFlags, given: dict[str, Any]) -> "Car":
    from calibration.car_file import load_car
    from dualguard.car.actuation import RosSettings
    from tracks.brt.file import load_brt

    if "brt" in given and not given["brt"]:
        raise InputError("Name the track's BRT with --brt. offboard compute-brt makes it.")
    from_brt = "brt" in given and not given["car"]
    car = load_brt(given["brt"]).car if from_brt else load_car(given["car"])
    if isinstance(car.link, RosSettings) and flags.serial:
        raise InputError(f"The car '{car.name}' is driven through a ROS topic. Drop --serial.")
    if not isinstance(car.link, RosSettings) and not flags.serial:
        raise InputError(
            f"The car '{car.name}' is driven through a serial port. Name that with --serial, or "
            'give --car a car file with link.kind = "ros", as offboard car makes from vesc.yaml.'
        )
    return car


_add(
    "start",
    start.command,
    "Drive laps. Pressing the joystick's deadman button arms the car, and letting go stops it. "
    f"RViz finds the track, the plan and the car on {MARKER_TOPIC}.",
    "--brt track.brt --follow-topic /my_drive",
)
_add(
    "check",
    check.command,
    "Check all that a run needs. It never arms.",
    "--brt track.brt",
)
_add(
    "calibrate",
    calibrate.command,
    "Drive and record the calibration routine. With a joystick, hold the deadman button all along.",
    "--car base.toml --area=-4,-4,4,4 -o drive.csv",
)
_add(
    "shakedown",
    shakedown.command,
    "Test a car file on the car itself. With a joystick, hold the deadman button all along.",
    "--car fitted.toml -o car.toml --area=-4,-4,4,4",
)

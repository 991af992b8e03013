"""`offboard car`: make a car file from a vesc.yaml."""

from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from dualguard.errors import InputError
from dualguard.files.kinds import Kind
from dualguard.files.writing import check_writable
from dualguard.terminal.console import JsonFlag, columns, print_result, say, warn

FIRST_SPEED_M_S = 2.0


class LinkChoice(str, Enum):
    ROS = "ros"
    VESC = "vesc"


def _size(meaning: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="M", help=f"{meaning}, in metres. [default: the usual chassis's]")


def command(
    source: Annotated[Path, typer.Argument(metavar="VESC_YAML", help="From ROS 1 or ROS 2.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="CAR", help="The car file to write.")
    ],
    link: Annotated[
        LinkChoice,
        typer.Option(help="ros drives through ROS's driver; vesc opens the VESC's port itself."),
    ] = LinkChoice.ROS,
    speed: Annotated[
        float | None,
        typer.Option(metavar="M/S", help=f"The speed limit. [default: {FIRST_SPEED_M_S:g}]"),
    ] = None,
    wheelbase: Annotated[float | None, _size("From axle to axle")] = None,
    length: Annotated[float | None, _size("Of the car's body")] = None,
    width: Annotated[float | None, _size("Of the car's body")] = None,
    rear_overhang: Annotated[float | None, _size("From the rear axle to the tail")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Make a car file from an F1TENTH car's vesc.yaml, as the start for calibration.

    \b
    Example:
      offboard car vesc.yaml -o base.toml --wheelbase 0.33 --length 0.58 --width 0.31
    """
    import msgspec

    from calibration.car_file import car_from, load_car, save_car
    from calibration.vesc_yaml import STOCK_WHEELBASE_M, read_vesc_yaml

    check_writable(output, Kind.CAR, inputs=[source])
    found, usual = read_vesc_yaml(source), load_car("f1tenth")
    speed = min(FIRST_SPEED_M_S, found.top_speed_m_s) if speed is None else speed
    if not 0 < speed <= found.top_speed_m_s:
        raise InputError(
            f"--speed {speed:g}: give more than 0, and at most the {found.top_speed_m_s:g} m/s "
            f"that {source} allows."
        )
    sizes = {"length_m": length, "width_m": width, "rear_overhang_m": rear_overhang}
    given = {key: size for key, size in sizes.items() if size is not None}
    wheelbase = found.wheelbase_m if wheelbase is None else wheelbase
    keys = found.car_keys(through_ros=link is LinkChoice.ROS) | {
        "name": output.stem,
        "wheelbase_m": usual.wheelbase_m if wheelbase is None else wheelbase,
        "body": msgspec.to_builtins(usual.body) | given,
        "limits": {"speed_min_m_s": min(speed, usual.limits.speed_min_m_s), "speed_max_m_s": speed},
    }
    car = car_from(keys, output)
    save_car(output, car, f"From {source.name}. Not calibrated: its response is the paper car's.")

    warnings = []
    if wheelbase is None:
        warnings.append(
            f"{source} has no wheelbase, or the stock {STOCK_WHEELBASE_M:g} m that few cars have, "
            f"so it is taken to be {car.wheelbase_m:g} m. Measure yours, and give --wheelbase."
        )
    if None in (length, width):
        warnings.append(
            f"The body is taken to be {car.body.length_m:g} x {car.body.width_m:g} m. "
            "Give yours with --length, --width and --rear-overhang."
        )
    results = {
        "link": link.value,
        "wheelbase_m": car.wheelbase_m,
        "steer_max_rad": car.limits.steer_max_rad,
        "speed_max_m_s": speed,
    }
    fields = {**results, "car": str(output), "warnings": warnings}
    print_result(fields, columns(results.items()), as_json)
    warn(*warnings)
    routine = "onboard ros calibrate" if link is LinkChoice.ROS else "onboard calibrate"
    say(f"Wrote {output}. Next, calibrate the car: {routine} --car {output} ...")

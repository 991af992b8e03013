"""`offboard calibrate`: fit a car file from recorded drives."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dualguard.errors import InputError
from dualguard.files.kinds import Kind
from dualguard.files.writing import check_writable
from dualguard.terminal.console import JsonFlag, print_result, say, warn
from dualguard.terminal.interrupts import uninterrupted

if TYPE_CHECKING:
    from dualguard.car.record import Car


def command(
    logs: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG", help="CSV files of poses and commands, ROS bags, or recorded runs."
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="CAR", help="The car file to write.")
    ],
    wheelbase: Annotated[
        float | None,
        typer.Option(metavar="M", help="From axle to axle, in metres. [default: that of --car]"),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=NAME",
            help="The column for time, x, y, yaw, steering, throttle, enable, brake, reverse, "
            "gyro_x, gyro_y, gyro_z or wheel_speed.",
        ),
    ] = None,
    topic: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=NAME", help="The topic of a bag for pose, drive, gyro or wheel_speed."
        ),
    ] = None,
    car: Annotated[
        Path | None,
        typer.Option(
            metavar="BASE",
            help="A car file for what a drive cannot show: body, link, speed limits. "
            "[default: the bundled car]",
        ),
    ] = None,
    length: Annotated[
        float | None, typer.Option(metavar="M", help="Of the car's body, in metres.")
    ] = None,
    width: Annotated[
        float | None, typer.Option(metavar="M", help="Of the car's body, in metres.")
    ] = None,
    rear_overhang: Annotated[
        float | None, typer.Option(metavar="M", help="From the rear axle to the tail, in metres.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a car file from recorded drives, and plot the fit beside it.

    What the logs cannot show is named. If the car could not be driven without it, no car file is
    written and the exit status is 1. A gyro and a wheel speed are fitted if the logs hold their
    readings, and runs with scans give the lidar's timing and the errors of the matched poses.

    \b
    Examples:
      offboard calibrate drive.csv -o car.toml --wheelbase 0.235 --length 0.36 --width 0.19
      offboard calibrate drive.csv runs/*.mcap --car base.toml -o car.toml
    """
    from calibration.car_file import load_car, save_car
    from calibration.fit.calibrate import ESSENTIAL, calibrate
    from calibration.fit.measure import THROTTLE
    from calibration.fit.plot import save_plot
    from calibration.fit.summary import file_comment, result_fields, result_text
    from calibration.logs.columns import parse_overrides
    from calibration.logs.read import read_logs
    from calibration.logs.runs import is_run
    from dualguard.files.bags import parse_topics
    from offboard.lidar_runs import measure_lidar
    from offboard.odometry_runs import read_run_with_odometry

    check_writable(output, Kind.CAR, inputs=logs)
    plot = output.with_suffix(".fit.png")
    check_writable(plot, Kind.PICTURE)
    if output.suffix.lower() == ".csv":
        raise InputError(f"-o {output} names a log. Name the car file to write, such as car.toml.")
    sizes = {"length_m": length, "width_m": width, "rear_overhang_m": rear_overhang}
    if wheelbase is None and car is None:
        raise InputError("Give the distance between the axles with --wheelbase, or a --car file.")
    base = load_car(car)
    base = _resized(base, output.stem, base.wheelbase_m if wheelbase is None else wheelbase, sizes)
    columns, topics = parse_overrides(column or []), parse_topics(topic or [])
    recordings = read_logs([log for log in logs if not is_run(log)], base, columns, topics)
    runs = [log for log in logs if is_run(log)]
    result = calibrate(recordings + [read_run_with_odometry(run) for run in runs], base)
    if lidar := measure_lidar(runs):
        result = result.with_lidar(lidar)
    if car is None and None in (length, width):
        result.warnings.append(
            f"The body is taken to be {base.body.length_m:g} x {base.body.width_m:g} m. "
            "Give yours with --length, --width and --rear-overhang."
        )

    # Another car's throttle curve could send this one off at any speed.
    needed = ESSENTIAL if car else ESSENTIAL | {THROTTLE}
    complete = not needed & result.lacking.keys()
    with uninterrupted():
        if complete:
            save_car(output, result.car, file_comment(result))
        save_plot(plot, result)

    fields = result_fields(result) | {
        "car": str(output) if complete else None,
        "picture": str(plot),
    }
    print_result(fields, result_text(fields), as_json)
    warn(*result.warnings)
    for keys, reason in result.lacking.items():
        kept = f" Copied from {car or 'the bundled car'}." if complete else ""
        say(f"Not measured: {keys}. {reason}{kept}")
    if complete and result.reverse.reason:
        say(result.reverse.reason)
    if not complete:
        say(f"No car file written. Add a log with what is lacking. The data is plotted in {plot}.")
        raise typer.Exit(1)
    say(f"Wrote {output} and {plot}.")


def _resized(car: "Car", name: str, wheelbase_m: float, sizes: dict[str, float | None]) -> "Car":
    import msgspec

    if not 0.02 <= wheelbase_m <= 2:
        raise InputError(f"--wheelbase {wheelbase_m:g}: give metres, from 0.02 to 2.")
    fields = msgspec.to_builtins(car) | {"name": name, "wheelbase_m": wheelbase_m}
    fields["body"] |= {key: size for key, size in sizes.items() if size is not None}
    try:
        return msgspec.convert(fields, type(car))
    except msgspec.ValidationError as error:
        raise InputError(f"The body's size is impossible: {error}. Give metres.") from None

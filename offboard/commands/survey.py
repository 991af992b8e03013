"""`offboard survey`: make a track by pushing the car round it."""

from pathlib import Path
from typing import Annotated

import typer

from dualguard.errors import InputError
from dualguard.files.kinds import Kind
from dualguard.files.writing import check_writable, unused_name
from dualguard.terminal.console import JsonFlag, print_result, say, warn
from dualguard.terminal.interrupts import uninterrupted
from dualguard.wire.options import POSE_ENDPOINT, InsecureFlag, KeysOption
from offboard.mocap.source import UpAxis


def command(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="TRACK.toml", help="The track file to write.")
    ],
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE",
            help="Mocap exports, tables of poses or ROS bags. Without one, poses come live.",
        ),
    ] = None,
    width: Annotated[
        float | None,
        typer.Option(metavar="M", help="One lap along the middle of a lane this wide, in metres."),
    ] = None,
    edges: Annotated[bool, typer.Option("--edges", help="One lap along each edge.")] = False,
    inset: Annotated[
        float,
        typer.Option(
            metavar="M", help="With --edges: from the car's middle to the edge, in metres."
        ),
    ] = 0.0,
    car: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Car file, for the marker's offset. [default: none]"),
    ] = None,
    pose: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help=f"Of live poses. [default: {POSE_ENDPOINT}]"),
    ] = None,
    subject: Annotated[
        str | None, typer.Option(metavar="NAME", help="The car, in a file of several bodies.")
    ] = None,
    topic: Annotated[
        str | None, typer.Option(metavar="pose=NAME", help="The poses, in a bag with several.")
    ] = None,
    up: Annotated[
        UpAxis | None,
        typer.Option(help="The file's vertical axis. [default: y for Motive, otherwise z]"),
    ] = None,
    keys: KeysOption = None,
    insecure: InsecureFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Make a track file by pushing the car round, in the direction that it is to race.

    A live survey ends when its laps close, or on Enter or Ctrl-C.

    \b
    Examples:
      offboard survey --width 1.0 --car car.toml -o track.toml
      offboard survey take.csv --edges --inset 0.095 --car car.toml -o track.toml
    """
    _check_lane(width, edges, inset)
    if files and pose:
        raise InputError("Give either files or --pose, and not both.")
    if not files and (subject or up or topic):
        raise InputError(
            "--subject, --up and --topic are for files. For live poses, choose the body and the "
            "axis in `offboard mocap`."
        )
    if output.suffix.lower() != ".toml":
        raise InputError(f"-o {output}: a track file's name ends in .toml, such as track.toml.")
    check_writable(output, Kind.TRACK, inputs=[*(files or ()), car])
    picture = output.with_suffix(".survey.png")
    check_writable(picture, Kind.PICTURE)
    recording = unused_name(output.with_suffix(".poses.csv"))

    from calibration.car_file import load_car
    from dualguard.files.bags import parse_topics
    from dualguard.wire.sockets import Security, Subscriber
    from offboard.survey.lane import take_laps, track_along, track_between
    from offboard.survey.live import record_drive
    from offboard.survey.picture import save_survey_picture
    from offboard.survey.pose_file import read_poses, write_poses
    from offboard.survey.trail import axle_trail, check_poses
    from tracks.readers.track_file import save_track

    topics = parse_topics([topic] if topic else [])
    if topics.keys() - {"pose"}:
        raise InputError(f"--topic {topic}: a survey reads only poses. Write pose=NAME.")
    marker, lap_count = load_car(car).marker, 2 if edges else 1
    if not files:
        check_writable(recording, Kind.TABLE)
        with Subscriber(pose or POSE_ENDPOINT, Security(keys, insecure)) as subscriber:
            say(f"Push the car once {'along each edge' if edges else 'round the centreline'}.")
            write_poses(recording, record_drive(subscriber, marker, lap_count, say))
        say(f"The poses are in {recording}. Survey that file to try other flags.")
    trails = []
    for file in files or [recording]:
        poses = read_poses(file, subject, up, topics.get("pose"))
        check_poses(poses, marker, str(file))
        trails.append(axle_trail(poses, marker))
    laps, warnings = take_laps(trails, lap_count)
    if width is None:
        track = track_between(output.stem, laps[0], laps[1], inset)
    else:
        track = track_along(output.stem, laps[0], width)
    warnings += track.warnings
    with uninterrupted():
        save_track(output, track)
        save_survey_picture(picture, track, trails)

    outer_m, inner_m = track.edge_distances_m()
    narrowest_m, (x, y, yaw) = float((outer_m + inner_m).min()), track.start
    fields = {
        "length_m": round(track.length_m, 2),
        "min_width_m": round(narrowest_m, 2),
        "direction": track.direction,
        "warnings": warnings,
        "track": str(output),
        "picture": str(picture),
    }
    text = (
        f"{track.length_m:.1f} m a lap, {track.direction}, {narrowest_m:.2f} m wide at its "
        f"narrowest. The start is at x = {x:.2f}, y = {y:.2f}, yaw = {yaw:.2f}."
    )
    print_result(fields, text, as_json)
    warn(*warnings)
    say(f"Wrote {output} and {picture}.")


def _check_lane(width_m: float | None, edges: bool, inset_m: float) -> None:
    if edges == (width_m is not None):
        raise InputError("Give either --width M, for a lap along the centreline, or --edges.")
    if width_m is not None and not 0.1 <= width_m <= 10:
        raise InputError(f"--width {width_m:g}: give metres, from 0.1 to 10.")
    if inset_m and not edges:
        raise InputError("--inset goes with --edges. Leave it out.")
    if not 0 <= inset_m <= 1:
        raise InputError(f"--inset {inset_m:g}: give metres, from 0 to 1.")

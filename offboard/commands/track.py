"""`offboard track`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from msgspec.structs import asdict

from dualguard.errors import InputError
from dualguard.files.kinds import Kind
from dualguard.files.writing import check_picture, check_writable
from dualguard.terminal import console
from dualguard.terminal.interrupts import uninterrupted
from offboard.track_options import DirectionOption, RegionOption, TrackArgument, load_chosen_track

if TYPE_CHECKING:
    from tracks.track import Track


def command(
    track: TrackArgument,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.toml", help="Save a self-contained track."),
    ] = None,
    scale: Annotated[float, typer.Option(metavar="S", help="First scale about the origin,")] = 1,
    rotate: Annotated[
        float, typer.Option(metavar="DEG", help="then rotate about it, counter-clockwise,")
    ] = 0,
    move: Annotated[str, typer.Option(metavar="X,Y", help="then move, in metres.")] = "0,0",
    start: Annotated[
        str | None,
        typer.Option(metavar="X,Y,YAW", help="The rear axle on the placed track, in m and rad."),
    ] = None,
    wall: Annotated[
        list[str] | None,
        typer.Option(
            metavar="X1,Y1,X2,Y2", help="Close a gap in a map, in its own frame. May be repeated."
        ),
    ] = None,
    region: RegionOption = None,
    direction: DirectionOption = None,
    picture: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the track, as PNG, SVG or PDF.")
    ] = None,
    as_json: console.JsonFlag = False,
) -> None:
    """Describe or draw a track, and scale, rotate and move it into the room.

    \b
    Example:
      offboard track hall.yaml --picture lane.png
      offboard track lab --rotate 90 --move 3,2.5 -o room.toml
    """
    from dualguard.obstacle import MAX_COORDINATE_M
    from tracks.arrange import Placement, placed, with_start
    from tracks.load import files_of
    from tracks.readers.track_file import save_track

    east_m, north_m = console.parse_numbers("--move", move, "X,Y")
    pose = None if start is None else console.parse_numbers("--start", start, "X,Y,YAW")
    if not 0 < scale < math.inf:
        raise InputError(f"--scale is a factor above 0, such as 0.5, not {scale:g}.")
    if not abs(rotate) <= 360:
        raise InputError(f"--rotate is in degrees, from -360 to 360, not {rotate:g}.")
    if max(abs(east_m), abs(north_m)) > MAX_COORDINATE_M:
        raise InputError(f"--move is in metres, up to {MAX_COORDINATE_M:g}, not {move}.")
    if pose and abs(pose[2]) > math.tau:
        raise InputError(f"The yaw in --start is in radians, so it cannot be {pose[2]:g}.")
    _check_outputs(files_of(track), output, picture)

    with _drawing_gaps(picture):
        loaded = load_chosen_track(track, region, direction, wall or ())
    result = placed(loaded, Placement((east_m, north_m), rotate, scale))
    if pose:
        result = with_start(result, (pose[0], pose[1], pose[2]))
    with uninterrupted():
        if output:
            save_track(output, result)
        if picture:
            from tracks.picture import save_picture

            save_picture(picture, result)

    fields = _describe(result)
    text = _in_words(fields, result)
    if written := [str(path) for path in (output, picture) if path]:
        text += f"\nWrote {' and '.join(written)}."
    console.print_result(fields, text, as_json)
    if not output and (pose or wall or result is not loaded):
        console.say("The change was not saved. Add -o FILE.toml to keep it.")


def _check_outputs(inputs: list[Path], output: Path | None, picture: Path | None) -> None:
    if output:
        if output.suffix.lower() != ".toml":
            raise InputError(f"A track file's name ends in .toml, and {output} does not.")
        check_writable(output, Kind.TRACK, inputs)
    if picture:
        check_picture(picture, inputs)


@contextmanager
def _drawing_gaps(picture: Path | None) -> Iterator[None]:
    """A map that is refused for its gaps still gets its picture, which shows them."""
    from tracks.readers.map_lane import BrokenWallsError

    try:
        yield
    except BrokenWallsError as error:
        if picture is None:
            raise InputError(f"{error} To see the gaps, add --picture FILE.png.") from error
        from tracks.picture import save_picture

        with uninterrupted():
            save_picture(picture, error.sketch)
        raise InputError(f"{error} The gaps are marked in {picture}.") from error


def _describe(track: "Track") -> dict[str, Any]:
    outer_m, inner_m = track.edge_distances_m()
    width_m = outer_m + inner_m
    return {
        "name": track.name,
        "length_m": round(track.length_m, 2),
        "direction": track.direction,
        "min_width_m": round(float(width_m.min()), 2),
        "max_width_m": round(float(width_m.max()), 2),
        "bounds_m": [round(bound, 3) for bound in track.lane.bounds],
        "start": {key: round(n, 3) for key, n in zip(("x", "y", "yaw"), track.start, strict=True)},
        "obstacles": [asdict(obstacle) for obstacle in track.obstacles],
        "zones": [asdict(zone) for zone in track.zones],
        "warnings": track.warnings,
    }


def _in_words(fields: dict[str, Any], track: "Track") -> str:
    west, south, east, north = fields["bounds_m"]
    spans = f"x from {west:.2f} to {east:.2f}, y from {south:.2f} to {north:.2f}"
    return console.columns(
        [
            ("Track", fields["name"]),
            ("Lap", f"{fields['length_m']:.1f} m, {fields['direction']}"),
            ("Width", "{min_width_m:.2f} to {max_width_m:.2f} m".format(**fields)),
            ("Floor", f"{east - west:.2f} x {north - south:.2f} m: {spans}"),
            ("Start", "x = {x:.2f}, y = {y:.2f}, yaw = {yaw:.2f} rad".format(**fields["start"])),
            ("Obstacles", ", ".join(each["name"] for each in fields["obstacles"]) or "none"),
            *(("Zone", zone.in_words) for zone in track.zones),
        ]
    )

"""The arguments of every command that takes a track."""

from collections.abc import Sequence
from enum import Enum
from typing import TYPE_CHECKING, Annotated

import typer

from dualguard.terminal.console import parse_numbers, warn

if TYPE_CHECKING:
    from tracks.track import Track


class Way(str, Enum):
    CW = "cw"
    CCW = "ccw"


TrackArgument = Annotated[
    str,
    typer.Argument(
        metavar="TRACK", help="A bundled name, centreline CSV, ROS map YAML or track file."
    ),
]
RegionOption = Annotated[
    str | None,
    typer.Option(metavar="X,Y", help="A point in the lane, in metres, if a map has several."),
]
DirectionOption = Annotated[
    Way | None, typer.Option(help="Which way round. [default: as written; ccw on a map]")
]


def load_chosen_track(
    source: str, region: str | None, way: Way | None, walls: Sequence[str] = ()
) -> "Track":
    """Load it as the flags say, and print its warnings."""
    from tracks.load import load_track

    point = None
    if region is not None:
        x, y = parse_numbers("--region", region, "X,Y")
        point = (x, y)
    ends = (parse_numbers("--wall", wall, "X1,Y1,X2,Y2") for wall in walls)
    track = load_track(
        source,
        region=point,
        direction=None if way is None else "cw" if way is Way.CW else "ccw",
        walls=[(x1, y1, x2, y2) for x1, y1, x2, y2 in ends],
    )
    warn(*track.warnings)
    return track

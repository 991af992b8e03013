"""`offboard obstacle`: add, move and remove obstacles while the car drives."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from dualguard.obstacle import CONE_RADIUS_M
from dualguard.terminal import console
from dualguard.wire.options import POSE_ENDPOINT
from offboard.car_options import Connection, with_connection_flags

if TYPE_CHECKING:
    from offboard.live.remote_car import RemoteCar
    from offboard.live.updater import Obstacles

command = console.new_app(
    """Add, move or remove an obstacle while the car drives. It lasts until the run ends.

    \b
    Example:
      offboard obstacle add cone --at 0.5,-1.2
      offboard obstacle follow --pose tcp://127.0.0.1:5556
    """
)

Name = Annotated[str, typer.Argument(metavar="NAME", help="The obstacle's, such as cone.")]
Place = Annotated[str, typer.Option("--at", metavar="X,Y", help="Its centre, in metres.")]
Radius = Annotated[float, typer.Option(min=0.005, max=5, metavar="M", help="In metres.")]


@command.command()
@with_connection_flags
def add(
    name: Name,
    at: Place,
    radius: Radius = CONE_RADIUS_M,
    *,
    connection: Connection,
    as_json: console.JsonFlag = False,
) -> None:
    """Put a round obstacle on the lane. Exits 1 if it blocks the lap.

    \b
    Example:
      offboard obstacle add cone --at 0.5,-1.2 --radius 0.1
    """
    from offboard.live import edits

    x, y = console.parse_numbers("--at", at, "X,Y")
    _edit(connection, partial(edits.add, name=name, x=x, y=y, radius_m=radius), as_json)


@command.command()
@with_connection_flags
def move(
    name: Name,
    at: Place,
    *,
    connection: Connection,
    as_json: console.JsonFlag = False,
) -> None:
    """Move an obstacle. Exits 1 if it then blocks the lap.

    \b
    Example:
      offboard obstacle move cone --at=-0.3,-1.5
    """
    from offboard.live import edits

    x, y = console.parse_numbers("--at", at, "X,Y")
    _edit(connection, partial(edits.move, name=name, x=x, y=y), as_json)


@command.command()
@with_connection_flags
def remove(
    name: Name,
    *,
    connection: Connection,
    as_json: console.JsonFlag = False,
) -> None:
    """Remove an obstacle, and give the car its space back.

    \b
    Example:
      offboard obstacle remove cone
    """
    from offboard.live import edits

    _edit(connection, partial(edits.remove, name=name), as_json)


@command.command("list")
@with_connection_flags
def list_obstacles(
    connection: Connection,
    as_json: console.JsonFlag = False,
) -> None:
    """List the obstacles that the car knows of, in metres.

    \b
    Example:
      offboard obstacle list --json
    """
    with connection.open() as car:
        _print_obstacles(car, as_json)


@command.command()
@with_connection_flags
def follow(
    pose: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Of offboard mocap --obstacle BODY.")
    ] = POSE_ENDPOINT,
    radius: Radius = CONE_RADIUS_M,
    *,
    connection: Connection,
) -> None:
    """Keep an obstacle on each tracked body, until Ctrl-C.

    \b
    Example:
      offboard mocap --vicon HOST --subject car --obstacle cone1 &
      offboard obstacle follow --radius 0.1
    """
    from dualguard.wire.sockets import Subscriber
    from offboard.live.follower import follow_bodies
    from offboard.live.updater import TableUpdater

    with (
        Subscriber(pose, connection.security) as poses,
        connection.open() as car,
        TableUpdater(car) as updater,
        suppress(KeyboardInterrupt),
    ):
        for news in follow_bodies(poses, car, updater, radius):
            console.say(news)


def _edit(connection: Connection, change: Callable[["Obstacles"], object], as_json: bool) -> None:
    from offboard.live.updater import TableUpdater

    with connection.open() as car:
        with TableUpdater(car) as updater:
            updater.edit(change)
            failure = updater.outcome()
        _print_obstacles(car, as_json)
    if failure:
        console.say(f"{failure} The car will not drive until the obstacle is moved or removed.")
        raise typer.Exit(1)


def _print_obstacles(car: "RemoteCar", as_json: bool) -> None:
    now = car.telemetry()
    names = "name", "x", "y", "radius_m", "in_force"
    rows = [(o.name, o.x, o.y, o.radius_m, o in now.mapped_obstacles) for o in now.obstacles]
    shown = [
        (n, f"{x:.2f}", f"{y:.2f}", f"{r:.2f}", "yes" if on else "no") for n, x, y, r, on in rows
    ]
    fields = {"obstacles": [dict(zip(names, row, strict=True)) for row in rows]}
    console.print_result(
        fields, console.columns([names, *shown]) if rows else "No obstacles.", as_json
    )

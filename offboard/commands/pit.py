"""`offboard pit`."""

import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from dualguard.errors import InputError
from dualguard.terminal import console
from offboard.car_options import Connection, with_connection_flags


@with_connection_flags
def command(
    sim: Annotated[bool, typer.Option("--sim", help="Start a simulated car as well.")] = False,
    brt: Annotated[
        Path | None,
        typer.Option(
            "--brt", metavar="BRT", help="With --sim. [default: one solved for the track lab]"
        ),
    ] = None,
    track: Annotated[
        str | None,
        typer.Option("--track", metavar="TRACK", help="With --sim: solve this, in place of --brt."),
    ] = None,
    car: Annotated[
        str | None,
        typer.Option(
            metavar="CAR", help="With --sim: a car file or bundled car. [default: the BRT's]"
        ),
    ] = None,
    cost: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="With --sim: as for onboard start, such as race."),
    ] = None,
    scene: Annotated[
        Path | None, typer.Option(metavar="TOML", help="With --sim: a scene file to rehearse.")
    ] = None,
    boxes: Annotated[
        int, typer.Option(min=0, max=100, metavar="N", help="With --sim: boxes, seen by lidar.")
    ] = 0,
    rivals: Annotated[
        int,
        typer.Option(min=0, max=30, metavar="N", help="With --sim: slower cars, seen by lidar."),
    ] = 0,
    overtake: Annotated[
        bool, typer.Option("--overtake", help="With --sim: pass the rivals.")
    ] = False,
    recover: Annotated[
        bool, typer.Option("--recover", help="With --sim: back out of dead ends, and rejoin.")
    ] = False,
    port: Annotated[
        int,
        typer.Option(min=0, max=65535, metavar="N", help="Of the page, on 127.0.0.1; 0 for any."),
    ] = 8050,
    *,
    connection: Connection,
) -> None:
    """Serve a live page to watch, arm, drive and stop the car, and to move obstacles.

    \b
    Example:
      offboard pit --sim
      offboard pit --sim --brt circuit.brt --cost race
      offboard pit --telemetry tcp://car:5557 --commands tcp://car:5558 --keys lab.keys
    """
    offered: dict[str, object] = {"--brt": brt, "--track": track, "--car": car, "--cost": cost}
    offered |= {"--boxes": boxes, "--rivals": rivals, "--overtake": overtake, "--recover": recover}
    offered |= {"--scene": scene}
    flags = {flag: value for flag, value in offered.items() if value}
    if flags and not sim:
        flag = next(iter(flags))
        raise InputError(
            f"{flag} is for --sim. A running car tells the pit its own settings, so drop {flag}."
        )
    from offboard.live.updater import TableUpdater
    from offboard.pit.server import PitServer
    from offboard.pit.simulator import simulated_car

    with ExitStack() as stack, suppress(KeyboardInterrupt):
        remote = stack.enter_context(connection.open())
        server = stack.enter_context(
            PitServer(port, remote, stack.enter_context(TableUpdater(remote)))
        )
        child = sim and stack.enter_context(
            simulated_car(flags, connection.telemetry, connection.commands, connection.security)
        )
        threading.Thread(target=server.serve_forever, name="page", daemon=True).start()
        stack.callback(server.shutdown)
        console.say(f"The pit page is at {server.url}")
        if child:
            raise typer.Exit(child.wait())
        threading.Event().wait()

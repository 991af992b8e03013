"""The flags of every command that talks to a running car."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from offboard.live.remote_car import RemoteCar

TelemetryOption = Annotated[
    str, typer.Option("--telemetry", metavar="ENDPOINT", help="As given to onboard start.")
]
CommandsOption = Annotated[
    str, typer.Option("--commands", metavar="ENDPOINT", help="As given to onboard start.")
]


def connect(telemetry: str, commands: str, keys: Path | None, insecure: bool) -> "RemoteCar":
    from dualguard.wire.sockets import Security
    from offboard.live.remote_car import RemoteCar

    return RemoteCar(telemetry, commands, Security(keys, insecure))

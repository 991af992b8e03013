"""The flags of every command that talks to a running car."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dualguard.wire.endpoints import Security
from dualguard.wire.options import COMMAND_ENDPOINT, TELEMETRY_ENDPOINT, InsecureFlag, KeysOption

if TYPE_CHECKING:
    from offboard.live.remote_car import RemoteCar

_ENDPOINT = typer.Option(metavar="ENDPOINT", help="As given to onboard start.")


@dataclass(frozen=True)
class Connection:
    """Each field is a flag."""

    telemetry: Annotated[str, _ENDPOINT] = TELEMETRY_ENDPOINT
    commands: Annotated[str, _ENDPOINT] = COMMAND_ENDPOINT
    keys: KeysOption = None
    insecure: InsecureFlag = False

    @property
    def security(self) -> Security:
        return Security(self.keys, self.insecure)

    def open(self) -> "RemoteCar":
        from offboard.live.remote_car import RemoteCar

        return RemoteCar(self.telemetry, self.commands, self.security)


def with_connection_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the flags of a Connection in place of the command's `connection` parameter."""
    flags = inspect.signature(Connection).parameters
    parameters = [
        shown.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for own in inspect.signature(command).parameters.values()
        for shown in (flags.values() if own.name == "connection" else [own])
    ]

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        connection = Connection(**{name: given.pop(name) for name in flags})
        command(connection=connection, **given)

    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_flags

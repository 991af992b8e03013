"""`offboard mocap`."""

from contextlib import suppress
from typing import Annotated

import typer

from dualguard.errors import InputError
from dualguard.terminal.console import say
from dualguard.wire.options import POSE_ENDPOINT, InsecureFlag, KeysOption
from offboard.mocap.source import Library, System, UpAxis, choose_source

_ADDRESS = "HOST[:PORT]"


def command(
    subject: Annotated[str, typer.Option(metavar="NAME", help="The car's rigid body.")],
    vicon: Annotated[str | None, typer.Option(metavar=_ADDRESS, help="A Vicon server.")] = None,
    optitrack: Annotated[str | None, typer.Option(metavar=_ADDRESS, help="Motive.")] = None,
    qualisys: Annotated[str | None, typer.Option(metavar=_ADDRESS, help="QTM.")] = None,
    vrpn: Annotated[str | None, typer.Option(metavar=_ADDRESS, help="A VRPN server.")] = None,
    obstacle: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Another body to send, such as a cone. Repeatable."),
    ] = None,
    rival: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Another car's body, with its origin at that car's middle. Repeatable.",
        ),
    ] = None,
    up: Annotated[
        UpAxis | None,
        typer.Option(help="The server's vertical axis. [default: y for OptiTrack, otherwise z]"),
    ] = None,
    library: Annotated[
        Library | None, typer.Option(help="How to read Vicon. [default: the first installed]")
    ] = None,
    timeout: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="How long to try for a first frame; inf for ever."),
    ] = 5.0,
    bind: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where to publish.")
    ] = POSE_ENDPOINT,
    keys: KeysOption = None,
    insecure: InsecureFlag = False,
) -> None:
    """Publish the car's pose from motion capture, until Ctrl-C.

    Poses are in metres and radians, with Z up. Nothing is sent while the car is occluded, even
    if the server repeats its last pose.

    \b
    Examples:
      offboard mocap --vicon 192.168.10.1 --subject car
      offboard mocap --optitrack motive-pc --subject car --bind 'tcp://*:5556' --keys lab.keys
    """
    from dualguard.wire.sockets import Publisher, Security
    from offboard.mocap.bridge import run_bridge
    from offboard.mocap.tracker import Tracker

    addresses = zip(System, (vicon, optitrack, qualisys, vrpn), strict=True)
    given = [(system, address) for system, address in addresses if address is not None]
    if len(given) != 1:
        raise InputError("Give exactly one of --vicon, --optitrack, --qualisys and --vrpn.")
    for flag, names in (("an --obstacle", obstacle), ("a --rival", rival)):
        if subject in (names or ()):
            raise InputError(f"{subject!r} is the car, and cannot be {flag} as well.")
    if not timeout > 0:
        raise InputError("--timeout must be more than 0 seconds, or inf to wait for ever.")
    source = choose_source(*given[0], library, up)
    tracker = Tracker(subject, obstacle or (), source.up, say, rival or ())
    with suppress(KeyboardInterrupt), Publisher(bind, Security(keys, insecure)) as publisher:
        say(f"Reading {source.address} with {source.library.value}; poses on {publisher.endpoint}")
        run_bridge(source, tracker, publisher, timeout, say)

"""`offboard arm`, for a car that has no terminal."""

import typer

from dualguard.terminal import console
from offboard.car_options import Connection, with_connection_flags


@with_connection_flags
def command(connection: Connection) -> None:
    """Arm a running car. It drives until it is stopped. Exits 1, saying why, if it is not ready.

    \b
    Example:
      offboard arm
    """
    from dualguard.wire.messages import Arm, Mode

    with connection.open() as car:
        car.telemetry()
        car.send(Arm())
        asked_s = car.telemetry().t
        now = car.wait_for(lambda now: now.mode is Mode.DRIVING or now.t > asked_s + 0.2, 10)
        now = now or car.telemetry()
    if not now.moves_by_itself:
        console.say(f"Not armed. {now.refusal}")
        raise typer.Exit(1)
    console.say(f"Armed, and {now.shown_activity.value}. {now.why}" if now.why else "Armed.")

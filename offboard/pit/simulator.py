"""`onboard start --sim` as the pit's child."""

import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from dualguard.children import python_command
from dualguard.wire.sockets import Publisher, Security


@contextmanager
def simulated_car(
    flags: Mapping[str, object], telemetry: str, commands: str, security: Security
) -> Iterator["subprocess.Popen[bytes]"]:
    """`flags` are further ones for `onboard start`, each with its value."""
    # If a real car had these endpoints, a page opened for a simulation would arm it.
    for endpoint in (telemetry, commands):
        Publisher(endpoint, security).close()
    words = ["start", "--sim", "--wait", "--disturbance", "random"]
    words += ["--telemetry", telemetry, "--commands", commands]
    words += [flag if value is True else f"{flag}={value}" for flag, value in flags.items()]
    words += ["--keys", str(security.keys)] if security.keys else []
    words += ["--insecure"] if security.insecure else []
    command = python_command("offboard.pit.tether", *python_command("onboard.__main__", *words))
    # When this pipe closes, however we end, the simulator stops its car and closes its log.
    # In a session of its own, it gets that one signal, and not the terminal's as well.
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as process:
        yield process

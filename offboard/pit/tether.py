"""Runs a command for as long as our standard input stays open.

A parent that is killed cannot end its children, but the system closes its end of the pipe.
"""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable


def main() -> None:
    with subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL) as child:
        signal.signal(signal.SIGTERM, lambda *_: child.terminate())
        threading.Thread(target=_at_end_of_input, args=[child.terminate], daemon=True).start()
    sys.exit(child.returncode if child.returncode >= 0 else 128 - child.returncode)


def _at_end_of_input(act: Callable[[], None]) -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    act()

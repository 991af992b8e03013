"""Saying on stderr that kernels are being compiled, which makes a first run slow."""

import math
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dualguard.cache.watch import watching
from dualguard.terminal.console import say

NOTICE = "Compiling for this computer. It can take a minute, and is kept for later runs."
QUIET_S = 1.0  # A shorter wait needs no explaining.
LOG_EVERY_S = 15.0
_REDRAW_S = 0.2
_ERASE_LINE = "\r\x1b[K"


@contextmanager
def showing_compiling() -> Iterator[None]:
    """A terminal gets a count that is redrawn in place, and a log a line now and then."""
    count = _Count()
    try:
        with watching(count.note):
            yield
    finally:
        count.pause()


class _Count:
    """A thread shows it, since one kernel can take ten seconds. None is left between kernels."""

    def __init__(self) -> None:
        self._depth = self._kernels = 0
        self._spent_s, self._said_s = 0.0, -math.inf
        self._paused = threading.Event()
        self._thread: threading.Thread | None = None

    def note(self, begins: bool) -> None:
        self._depth += 1 if begins else -1
        self._kernels += begins
        if not self._depth:
            self.pause()
        elif not self._thread:
            self._paused.clear()
            thread = threading.Thread(target=self._show, daemon=True)
            thread.start()
            self._thread = thread

    def pause(self) -> None:
        self._paused.set()
        if self._thread:
            self._thread.join()
            self._thread = None

    def _show(self) -> None:
        began_s = time.monotonic() - self._spent_s
        in_place = _can_redraw()
        with suppress(OSError):  # The terminal has gone.
            while True:
                if self._spent_s >= QUIET_S:
                    self._draw(in_place)
                paused = self._paused.wait(_REDRAW_S)
                self._spent_s = time.monotonic() - began_s
                if paused:
                    break
            if in_place and self._said_s >= 0:
                print(end=_ERASE_LINE, file=sys.stderr, flush=True)

    def _draw(self, in_place: bool) -> None:
        if self._said_s < 0:
            self._said_s = self._spent_s
            say(NOTICE)
        line = f"Compiling: {self._kernels} kernels, {self._spent_s:.0f} s"
        if in_place:
            print(end=_ERASE_LINE + line, file=sys.stderr, flush=True)
        elif self._spent_s - self._said_s >= LOG_EVERY_S:
            self._said_s = self._spent_s
            say(line)


def _can_redraw() -> bool:
    """A progress bar puts its own stream in stderr's place, and owns the last line."""
    return sys.stderr is sys.__stderr__ and os.isatty(2) and os.environ.get("TERM") != "dumb"

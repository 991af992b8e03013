"""Compiling on a second core. numba uses one in each process, but all processes share the cache."""

import multiprocessing
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from tempfile import TemporaryFile

from dualguard.cache.watch import watching
from dualguard.children import python_command
from dualguard.garbage import SELDOM, collecting_every


@contextmanager
def compiling_beside(job: Callable[[], None]) -> Iterator[None]:
    """Once a kernel is missing from the cache, run `job` in another process until the block ends.

    Nothing waits for it, so if it fails or is slow, the block compiles those kernels itself.
    """
    waiting = [job] if _has_spare_core() else []
    with ExitStack() as stack:

        def start(begins: bool) -> None:
            if waiting:
                with suppress(OSError):
                    process = stack.enter_context(_spawn(waiting.pop()))
                    stack.callback(process.kill)

        with watching(start):
            yield


def _has_spare_core() -> bool:
    """The workers of a pool fill the cores already."""
    return len(os.sched_getaffinity(0)) > 1 and multiprocessing.parent_process() is None


def _spawn(job: Callable[[], None]) -> "subprocess.Popen[bytes]":
    with TemporaryFile() as file:  # A pipe would hold us up until the other had started.
        pickle.dump(job, file)
        file.seek(0)
        quiet = subprocess.DEVNULL
        return subprocess.Popen(python_command(__name__), stdin=file, stdout=quiet, stderr=quiet)


@collecting_every(SELDOM)
def main() -> None:
    pickle.load(sys.stdin.buffer)()

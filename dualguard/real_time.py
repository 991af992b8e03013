"""Real-time priority and locked memory, where Linux allows them.

The ROS nodes run this file under their own Python, so it imports nothing of ours, and suits 3.8.
"""

from __future__ import annotations

import ctypes
import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

# All are under 50, which is that of the kernel's interrupt threads, such as USB's.
BRIDGE_PRIORITY = 45  # Brief work, for which the loop waits.
LOOP_PRIORITY = 40
SPARE_NODE_PRIORITY = 35  # It mostly draws.
SIMULATOR_PRIORITY = 30  # A real car takes no processor time, so this must not interrupt a tick.
MCL_CURRENT, MCL_FUTURE, MCL_ONFAULT = 1, 2, 4  # The same on x86 and ARM.

REMEDY = (
    "A busy computer can then stall the loop, which stops the car. To allow it, put the lines "
    f"`USER - rtprio {BRIDGE_PRIORITY}` and `USER - memlock unlimited`, with your user's name, in "
    "/etc/security/limits.d/dualguard.conf, and log in again. Give a container "
    f"`--ulimit rtprio={BRIDGE_PRIORITY} --ulimit memlock=-1`."
)


class Granted(NamedTuple):
    priority: bool
    locked_memory: bool


def claim(priority: int) -> Granted:
    """For all of this process's threads, and those that they start.

    One that was left out could be put aside while it holds Python's lock, or a pose.
    """
    return Granted(_schedule(os.SCHED_FIFO, priority), _lock_memory())


@contextmanager
def real_time(priority: int) -> Iterator[Granted]:
    before = os.sched_getscheduler(0), os.sched_getparam(0).sched_priority
    granted = claim(priority)
    try:
        yield granted
    finally:
        if granted.priority:
            _schedule(*before)
        if granted.locked_memory:
            ctypes.CDLL(None).munlockall()


def _schedule(policy: int, priority: int) -> bool:
    """The main thread comes before the others."""
    try:
        for task in Path("/proc/self/task").iterdir():
            thread = int(task.name)
            own = priority - 1 if priority > 1 and thread != os.getpid() else priority
            with suppress(ProcessLookupError):
                os.sched_setscheduler(thread, policy, os.sched_param(own))
    except OSError:
        return False
    return True


def _lock_memory() -> bool:
    """Only pages in use. Under a limit, locking future ones could make an allocation fail."""
    unlimited = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY
    return ctypes.CDLL(None).mlockall(MCL_CURRENT | MCL_ONFAULT | MCL_FUTURE * unlimited) == 0

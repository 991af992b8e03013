"""What every benchmark shares: its rows, fair timing, and running a command."""

import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

# A child's ru_maxrss starts from its parent's size, so the command reports its own peak.
_WEIGHED = """
import atexit, runpy, sys
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
runpy.run_module(sys.argv.pop(1), run_name="__main__")
"""


class Options(NamedTuple):
    data: Path  # The folder of outside data.
    minutes: float  # Of driving in real time.
    baseline: Path | None  # A checkout of another version, whose `compute-brt lab` is timed too.


class Row(NamedTuple):
    what: str
    measured: str
    ratio: str = ""


def hardware() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.partition(": ")[2] for line in lines if "model name" in line), "")
    memory_gb = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e9
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "jax"))
    return (
        f"{model or platform.machine()}, {os.cpu_count()} cores, {memory_gb:.0f} GB; "
        f"Python {platform.python_version()}, {packages}; load {os.getloadavg()[0]:.1f}"
    )


def interleaved_ms(
    jobs: Mapping[str, Callable[[int], object]], rounds: int = 20
) -> dict[str, list[float]]:
    """Each job's times. They take turns, so that a change in load strikes them all."""
    times_s: dict[str, list[float]] = {name: [] for name in jobs}
    for turn in range(rounds):
        for name, job in jobs.items():
            job(turn)  # Untimed: the other jobs have just had the caches.
            for repeat in range(4):
                began = time.perf_counter()
                job(4 * turn + repeat)
                times_s[name].append(time.perf_counter() - began)
    return {name: [1e3 * one for one in taken] for name, taken in times_s.items()}


class Finished(NamedTuple):
    result: Any
    wall_s: float
    peak_mb: float


def run_command(*words: object, checkout: Path | None = None) -> Finished:
    """Run `offboard ...` or `onboard ...` with --json, from this checkout or another."""
    began = time.perf_counter()
    command = [sys.executable, "-c", _WEIGHED, *map(str, words), "--json"]
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stdin=subprocess.DEVNULL, text=True, cwd=checkout
    )
    result, peak_kb = done.stdout.splitlines()
    return Finished(json.loads(result), time.perf_counter() - began, int(peak_kb) / 1000)

"""The whole of `onboard start --sim` in real time: how soon it is ready, and how punctual
it is on a busy computer."""

import math
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measure import Finished, Options, Row, run_command
from dualguard.car.margin import TICK_S
from dualguard.wire.sockets import Security
from offboard.live.remote_car import RemoteCar

LAPS_A_MINUTE = 4.9
BUSY_PROCESSES = 8


def run(options: Options) -> Iterator[Row]:
    with TemporaryDirectory() as name:
        folder = Path(name)
        run_command(
            "offboard", "compute-brt", "circuit", "--car", "f1tenth", "-o", folder / "track.brt"
        )
        ready_s = median(_ready_s(folder) for _ in range(5))
        yield Row("from typing `onboard start --sim` until it can be armed", f"{ready_s:.1f} s")
        stolen_before_s = _stolen_s()
        with _busy_processes(), ThreadPoolExecutor() as pool:
            racing = "--cost", "race", "--laps", math.ceil(options.minutes * LAPS_A_MINUTE)
            laps = pool.submit(run_command, "onboard", *_start(folder), *racing)
            late_ms = _empty_loop_late_ms(laps)
    result, _, peak_mb = laps.result()
    ticks, misses = result["ticks"], result["deadline_misses"]
    yield Row(f"racing beside {BUSY_PROCESSES} busy processes ended by", result["stop_reason"])
    yield Row(
        f"deadlines missed in {ticks / 3000:.1f} minutes",
        f"{misses} of {ticks:,}",
        f"{misses / ticks:.3%}",
    )
    for what, key in (("pose to serial port", "latency_ms"), ("step", "step_ms")):
        times = "{p50:.2f}, {p99:.2f}, {max:.2f} ms".format(**result[key])
        yield Row(f"{what}: median, 99th percentile, most", times)
    times = "{:.2f}, {:.2f}, {:.2f} ms".format(*np.percentile(late_ms, [50, 99, 100]))
    yield Row("lateness of an empty 50 Hz loop beside it: median, 99th percentile, most", times)
    yield Row(
        "processor time that the hypervisor withheld", f"{_stolen_s() - stolen_before_s:.1f} s"
    )
    yield Row("peak memory", f"{peak_mb:.0f} MB")


@contextmanager
def _busy_processes() -> Iterator[None]:
    words = [sys.executable, "-c", "while True: pass"]
    with ExitStack() as stack:
        for _ in range(BUSY_PROCESSES):
            stack.callback(stack.enter_context(subprocess.Popen(words)).kill)
        yield


def _empty_loop_late_ms(until: Future[Finished]) -> list[float]:
    """The baseline: a program that only sleeps, at the ordinary priority."""
    late_ms = []
    while not until.done():
        due_s = time.perf_counter() + TICK_S
        time.sleep(TICK_S)
        late_ms.append(1e3 * (time.perf_counter() - due_s))
    return late_ms


def _stolen_s() -> float:
    """Since boot, over all cores. It is 0 on a machine that is not virtual."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


@contextmanager
def waiting_car(folder: Path, *flags: str) -> Iterator[RemoteCar]:
    """A simulated car on the `track.brt` in `folder`, once it can be armed."""
    words = [sys.executable, "-m", "onboard", *map(str, _start(folder)), "--wait", *flags]
    quiet = subprocess.DEVNULL
    with (
        subprocess.Popen(words, stdin=quiet, stdout=quiet, stderr=quiet) as process,
        RemoteCar(*_endpoints(folder), Security()) as car,
    ):
        try:
            if not car.wait_for(lambda now: not now.refusal, 120):
                raise TimeoutError("the simulated car never became ready")
            yield car
        finally:
            process.terminate()


def _ready_s(folder: Path) -> float:
    began = time.perf_counter()
    with waiting_car(folder):
        return time.perf_counter() - began


def _start(folder: Path) -> list[object]:
    telemetry, commands = _endpoints(folder)
    files = ["--brt", folder / "track.brt", "--log", folder / "run.mcap"]
    return ["start", "--sim", *files, "--telemetry", telemetry, "--commands", commands]


def _endpoints(folder: Path) -> tuple[str, str]:
    return f"ipc://{folder}/telemetry", f"ipc://{folder}/commands"

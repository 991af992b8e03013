"""Choosing a back end. A GPU counts only once a child process has run real steps on it.

A Jetson's stock wheels can list the GPU and then abort the process on its first operation.
"""

import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import NamedTuple

import msgspec
import numpy as np

from dualguard.car.safe_set.filter import Reserve
from dualguard.children import python_command
from dualguard.wire.messages import Settings
from onboard.loop.assembly import build_controller
from tracks.brt.file import Brt, load_brt

PROBE_TIMEOUT_S = 180


class Choice(NamedTuple):
    backend: str
    note: str = ""  # For the operator, when the choice was not the obvious one.


def choose_backend(brt_path: Path, settings: Settings) -> Choice:
    """Settle `settings.backend`, which may be "auto"."""
    wanted = settings.backend
    if wanted == "cpu" or not _gpu_plugin_installed():
        return Choice("cpu" if wanted == "auto" else wanted)
    try:
        probe = subprocess.run(
            python_command(__name__, brt_path),
            input=msgspec.json.encode(msgspec.structs.replace(settings, backend="jax")),
            capture_output=True,
            timeout=PROBE_TIMEOUT_S,
        )
    except subprocess.TimeoutExpired:
        return Choice("cpu", "JAX hung on its first steps. Using the cpu back end.")
    if probe.returncode != 0:
        last_line = probe.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        cause = last_line or f"exit status {probe.returncode}"
        return Choice(
            "cpu", f"JAX lists a GPU, but a step fails ({cause}). Using the cpu back end."
        )
    cpu_ms, jax_ms = map(float, probe.stdout.split()[-2:])
    backend = "jax" if wanted == "jax" or jax_ms < cpu_ms else "cpu"
    return Choice(backend, f"A step takes {cpu_ms:.2f} ms on cpu and {jax_ms:.2f} ms on jax.")


def median_step_ms(brt: Brt, settings: Settings, steps: int = 30) -> float:
    controller = build_controller(brt, settings)
    ahead = np.array([*brt.track.start, settings.car.limits.speed_max_m_s])
    times_s = []
    for tick in range(steps):
        began = time.perf_counter()
        controller.act(ahead, controller.plan(ahead, tick), Reserve(brt.margin.total_m))
        times_s.append(time.perf_counter() - began)
    return 1e3 * median(times_s)


def _gpu_plugin_installed() -> bool:
    """Without importing JAX, which would take a good part of the start-up time."""
    return find_spec("jax_plugins") is not None


def main() -> None:
    """The child's part: each back end's step time, or the error as the last line of stderr."""
    try:
        brt = load_brt(Path(sys.argv[1]))
        settings = msgspec.json.decode(sys.stdin.read(), type=Settings)
        for backend in ("cpu", "jax"):
            print(median_step_ms(brt, msgspec.structs.replace(settings, backend=backend)))
    except Exception as error:  # A traceback would end in JAX's note about hidden frames.
        sys.exit(" ".join(f"{type(error).__name__}: {error}".split()))

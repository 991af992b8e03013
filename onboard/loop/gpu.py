"""Choosing a back end. A GPU counts only once a child process has run real steps on it.

A Jetson's stock wheels can list the GPU and then abort the process on its first operation.
"""

import math
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from dualguard.car.planner.controller import CarController
from dualguard.car.safe_set.filter import Reserve
from dualguard.children import python_command
from dualguard.errors import InputError
from dualguard.wire.messages import Settings
from onboard.loop.assembly import build_controller
from tracks.brt.file import Brt, load_brt

PROBE_TIMEOUT_S = 180
PLACES = 9  # Round the lap, at which the back ends' plans are compared.
AGREED = 0.02  # Of a control. On one processor, rounding makes the two differ by a tenth of this.


class Choice(NamedTuple):
    backend: str
    note: str = ""  # For the operator, when the choice was not the obvious one.


class Comparison(msgspec.Struct, frozen=True):
    """Both back ends, on the same problem and noise."""

    device: str  # JAX's.
    cpu_ms: float
    jax_ms: float
    difference: float  # The median over the places of the most by which any control differs.

    @property
    def agree(self) -> bool:
        return self.difference <= AGREED

    def __str__(self) -> str:
        return (
            f"A step takes {self.cpu_ms:.2f} ms on cpu and {self.jax_ms:.2f} ms on jax "
            f"({self.device}). Their plans {'agree' if self.agree else 'DISAGREE'}: "
            f"controls differ by {self.difference:.1g}."
        )


class JaxFailure(Exception):
    pass


def choose_backend(brt_path: Path, settings: Settings) -> Choice:
    """Settle `settings.backend`, which may be "auto"."""
    wanted = settings.backend
    if settings.own_cost:
        return _for_own_cost(brt_path, settings)
    if wanted == "cpu" or not _gpu_plugin_installed():
        return Choice("cpu" if wanted == "auto" else wanted)
    try:
        found = compare_backends(brt_path, settings)
    except JaxFailure as failure:
        return Choice("cpu", f"{failure} Using the cpu back end.")
    if not found.agree:
        return Choice("cpu", f"{found} Using the cpu back end.")
    return Choice("jax" if wanted == "jax" or found.jax_ms < found.cpu_ms else "cpu", str(found))


def _for_own_cost(brt_path: Path, settings: Settings) -> Choice:
    if _gpu_plugin_installed():
        try:
            compare_backends(brt_path, replace(settings, own_cost=""))
        except JaxFailure as failure:
            remedy = "A cost of your own needs JAX. Set JAX_PLATFORMS=cpu to do without the GPU."
            raise InputError(f"{failure} {remedy}") from None
    cannot = "The cpu back end cannot run a cost of your own. Using the jax back end."
    return Choice("jax", cannot if settings.backend == "cpu" else "")


def compare_backends(brt_path: Path, settings: Settings) -> Comparison:
    try:
        probe = subprocess.run(
            python_command(__name__, brt_path),
            input=msgspec.json.encode(replace(settings, backend="jax")),
            capture_output=True,
            timeout=PROBE_TIMEOUT_S,
        )
    except subprocess.TimeoutExpired:
        raise JaxFailure("JAX hung on its first steps.") from None
    if probe.returncode != 0:
        last_line = probe.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise JaxFailure(f"A step fails in JAX ({last_line or f'exit status {probe.returncode}'}).")
    return msgspec.json.decode(probe.stdout.splitlines()[-1], type=Comparison)


def median_step_ms(brt: Brt, controller: CarController, steps: int = 30) -> float:
    ahead = np.array([*brt.track.start, controller.limits.speed_max_m_s])
    times_s = []
    for tick in range(steps):
        began = time.perf_counter()
        controller.act(ahead, controller.plan(ahead, tick), Reserve(brt.margin.total_m))
        times_s.append(time.perf_counter() - began)
    return 1e3 * median(times_s)


def _plan_difference(brt: Brt, one: CarController, other: CarController) -> float:
    """At any one place, rounding may put a rollout on the other side of the safe set's edge."""
    line, differences = brt.track.centreline, []
    for tick, n in enumerate(np.linspace(0, len(line) - 2, PLACES).astype(int)):
        east, north = line[n + 1] - line[n]
        pose = np.array([*line[n], math.atan2(north, east)])
        ahead = np.append(pose, 0.9 * brt.safe_speeds(pose[None])[0])
        plans = one.plan(ahead, tick), other.plan(ahead, tick)
        difference = np.abs(plans[0].controls - plans[1].controls).max()
        differences.append(1.0 if any(plan.undefined for plan in plans) else float(difference))
    return median(differences)


def _gpu_plugin_installed() -> bool:
    """Without importing JAX, which would take a good part of the start-up time."""
    return find_spec("jax_plugins") is not None


def main() -> None:
    """The child's part: a `Comparison`, or the error as the last line of stderr."""
    try:
        brt = load_brt(Path(sys.argv[1]))
        settings = msgspec.json.decode(sys.stdin.read(), type=Settings)
        both = [build_controller(brt, replace(settings, backend=name)) for name in ("jax", "cpu")]
        import jax

        device, difference = jax.devices()[0], _plan_difference(brt, *both)
        name = f"JAX {jax.__version__}, {device.platform}: {device.device_kind}"
        jax_ms, cpu_ms = (median_step_ms(brt, each) for each in both)
        print(msgspec.json.encode(Comparison(name, cpu_ms, jax_ms, difference)).decode())
    except Exception as error:  # A traceback would end in JAX's note about hidden frames.
        sys.exit(" ".join(f"{type(error).__name__}: {error}".split()))

"""The controller step, against plain JAX and pytorch-mppi, and the filter against the step."""

import re
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from statistics import fmean, median

import jax
import jax.numpy as jnp
import numba
import numpy as np
from msgspec.structs import replace

from benchmarks.measure import Options, Row, interleaved_ms
from benchmarks.plain_jax import STEPS, DenseCar, DenseRacer, plain_step
from calibration.car_file import load_car
from dualguard.arrays import Floats
from dualguard.car.margin import TICK_S
from dualguard.car.planner import cpu as car_cpu
from dualguard.car.record import Car
from dualguard.car.safe_set import clearance, sweep
from dualguard.car.safe_set import solver as lane_solver
from dualguard.car.safe_set.filter import Reserve
from dualguard.wire.messages import Settings
from onboard.api import Guard, Simulator
from onboard.loop.assembly import build_controller
from onboard.loop.tuning import settings_for
from tracks.brt.file import Brt
from tracks.brt.lap import centreline_poses
from tracks.brt.solve import compute_brt
from tracks.load import load_track

SAMPLES = 1000


def run(options: Options) -> Iterator[Row]:
    bench = compute_brt(load_track("bench"), Car())
    spielberg = compute_brt(load_track(options.data / "tracks/Spielberg_centerline.csv"), Car())
    circuit = compute_brt(load_track("circuit"), load_car(Path("f1tenth")))
    paper = settings_for(bench.car, "paper", samples=SAMPLES)
    race = settings_for(circuit.car, "race", samples=SAMPLES)
    jobs = {
        "plain": _plain(DenseCar(bench), STEPS),
        "cpu": our_step(bench, paper),
        "jax": our_step(bench, replace(paper, backend="jax")),
        "on Spielberg": our_step(spielberg, paper),
        "at K = 3,000": our_step(bench, replace(paper, samples=3000)),
        "at K = 10,000": our_step(bench, replace(paper, samples=10_000)),
        "racing plain": _plain(DenseRacer(circuit, race), race.horizon),
        "racing cpu": our_step(circuit, race),
        "racing jax": our_step(circuit, replace(race, backend="jax")),
    }
    if find_spec("pytorch_mppi"):
        from benchmarks.torch_mppi import torch_step

        jobs["torch"] = torch_step(bench, SAMPLES)
    ms = {name: median(taken) for name, taken in interleaved_ms(jobs, rounds=60).items()}

    for kind, horizon in (("", STEPS), ("racing ", race.horizon)):
        plain_ms = ms[f"{kind}plain"]
        yield Row(f"plain JAX {kind}step, K = {SAMPLES}, H = {horizon}", f"{plain_ms:.2f} ms")
        for backend in ("cpu", "jax"):
            our_ms = ms[kind + backend]
            ratio = f"{plain_ms / our_ms:.1f}x faster"
            yield Row(f"`{backend}` {kind}step", f"{our_ms:.2f} ms", ratio)
    others = {"`cpu` racing step, against the paper's car": "racing cpu"}
    others |= {f"`cpu` step {name}": name for name in jobs if name[:3] in ("on ", "at ")}
    for what, name in (others | {"pytorch-mppi step": "torch"}).items():
        if name in ms:
            yield Row(what, f"{ms[name]:.2f} ms", f"{ms[name] / ms['cpu']:.2f}x `cpu`")
        else:
            yield Row(what, "not installed")
    for brt, name in ((bench, "cpu"), (circuit, "racing cpu")):
        calls_ms = _filter_ms(brt)
        for what, taken_ms in (("median", median(calls_ms)), ("mean", fmean(calls_ms))):
            yield Row(
                f"`Guard.filter` from Python, {brt.car.name}: {what}",
                f"{1e3 * taken_ms:.1f} us",
                f"{taken_ms / ms[name]:.3f} of its step",
            )
    for kernel in (car_cpu._update, lane_solver._drive, sweep._brake, clearance._tile_clearance):
        yield Row(
            f"vector arithmetic in {kernel.__module__.split('.')[-1]}.{kernel.__name__}",
            _vectorised(kernel),
        )


def _aheads(brt: Brt) -> Floats:
    """Along the centreline, a tick apart, at nearly the highest safe speed."""
    poses = centreline_poses(brt.track)
    speeds = np.maximum(0.95 * brt.safe_speeds(poses), brt.car.limits.speed_min_m_s)
    stride = max(1, round(speeds.mean() * TICK_S * len(poses) / brt.track.length_m))
    return np.column_stack([poses, speeds])[::stride].copy()


def our_step(brt: Brt, settings: Settings) -> Callable[[int], object]:
    """Each call is further along the lap, so the table is read as it is on a run."""
    controller, aheads = build_controller(brt, settings), _aheads(brt)

    def step(tick: int) -> object:
        ahead = aheads[tick % len(aheads)]
        return controller.act(ahead, controller.plan(ahead, tick), Reserve(brt.margin.total_m))

    return step


def _plain(car: DenseCar, horizon: int) -> Callable[[int], object]:
    step, aheads = plain_step(car, SAMPLES), _aheads(car.brt)
    stations = car.brt.track.locate(aheads[:, :2]).station_m
    states = np.column_stack([aheads, stations]) if car.brt.car.grip else aheads[:, :3]
    states, keys = states.astype(np.float32), list(jax.random.split(jax.random.key(0), 100))
    nominal = jnp.tile(jnp.array([car.high[0], 0.0]), (horizon, 1))
    return lambda tick: jax.block_until_ready(
        step(keys[tick % 100], states[tick % len(states)], nominal)
    )


def _filter_ms(brt: Brt) -> list[float]:
    """Each call of a simulated minute, for a driver who goes flat out and steers at random."""
    guard, simulator, limits = Guard(brt), Simulator(brt.track, brt.car), brt.car.limits
    steers = limits.steer_max_rad * np.random.default_rng(0).uniform(-1, 1, 120).repeat(25)
    state, taken_ms = simulator.state, []
    guard.filter(state, 0.0, 0.0)
    for steer in steers.tolist():
        began = time.perf_counter()
        command = guard.filter(state, limits.speed_max_m_s, steer)
        taken_ms.append(1e3 * (time.perf_counter() - began))
        state = simulator.step(*command)
    return taken_ms


def _vectorised(kernel: numba.core.dispatcher.Dispatcher) -> str:
    """Counted in the optimised LLVM. A kernel from the cache has none, so compile it afresh."""
    fresh = numba.jit(**kernel.targetoptions)(kernel.py_func)
    fresh.compile(kernel.signatures[0])
    code = fresh.inspect_llvm(kernel.signatures[0])
    lanes = [int(n) for n in re.findall(r"= f(?:add|sub|mul) [a-z ]*<(\d+) x float>", code)]
    return f"{len(lanes)} operations, {max(lanes, default=1)} wide"

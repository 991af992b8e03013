"""The Gymnasium environment's steps a second, against `Simulator`'s."""

from collections.abc import Callable, Iterator
from statistics import mean

import gymnasium
import numpy as np

import onboard.gym  # noqa: F401
from benchmarks.measure import Options, Row, interleaved_ms
from onboard.api import Simulator, compute_brt, load_car, load_track
from tracks.brt.file import Brt

STEPS = 10  # Of each timed job.


def _random_steps(brt: Brt, count: int, **options: object) -> Callable[[int], None]:
    env = gymnasium.make_vec("DualGuard/Race-v0", count, brt=brt, **options)
    env.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (200, count, 2)).astype(np.float32)

    def job(turn: int) -> None:
        for step in range(turn * STEPS, (turn + 1) * STEPS):
            env.step(actions[step % len(actions)])

    job(0)
    return job


def run(options: Options) -> Iterator[Row]:
    brt = compute_brt(load_track("circuit"), load_car("f1tenth"))
    simulator = Simulator(brt.track, brt.car)
    cases = {
        "`Simulator`, with no guard": (1, lambda _: [simulator.step(1, 0.1) for _ in range(STEPS)]),
        **{f"{n} cars, guarded": (n, _random_steps(brt, n)) for n in (1, 64, 256, 1024, 4096)},
        "1024 cars, unguarded": (1024, _random_steps(brt, 1024, guard=False)),
        "256 cars, guarded, by lidar": (256, _random_steps(brt, 256, observation="lidar")),
    }
    times_ms = interleaved_ms({name: job for name, (_, job) in cases.items()})
    rates = {name: 1e3 * STEPS * cases[name][0] / mean(times_ms[name]) for name in cases}
    baseline = next(iter(rates.values()))
    for name, rate in rates.items():
        yield Row(name, f"{rate:,.0f} steps a second", f"{rate / baseline:.1f} times")

"""What the recorder and a viewer cost the loop, in time and in memory."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from statistics import fmean, median
from tempfile import TemporaryDirectory

from benchmarks.measure import Options, Row
from dualguard.car.margin import TICK_S
from dualguard.car.record import Car
from dualguard.wire.messages import Description, Mode, Quit, Settings, Tick
from dualguard.wire.sockets import Publisher, Subscriber
from onboard.hil.campaign import simulate, worst_case_rig
from onboard.loop.drive import Sink
from onboard.loop.operator import SelfArming, together
from onboard.sinks.broadcast import Broadcast
from onboard.sinks.recorder import Recorder
from tracks.brt.file import Brt
from tracks.brt.solve import compute_brt
from tracks.load import load_track

CASES = (
    "neither recorder nor telemetry",
    "recorder, no viewer",
    "recorder, a viewer that never reads",
)
TURN_TICKS = 100
TURNS = 10


def run(options: Options) -> Iterator[Row]:
    brt = compute_brt(load_track("lab"), Car())
    with TemporaryDirectory() as name:
        yield from _tick_times(brt, Path(name))
        yield from _memory(brt, Path(name))


def _tick_times(brt: Brt, folder: Path) -> Iterator[Row]:
    """At the real pace. The cases take turns within one run, so a change in load strikes all."""
    times_ms: list[list[float]] = [[] for _ in CASES]
    with ExitStack() as stack:
        cases = [[], *(_sinks(stack, brt, folder / str(on), on) for on in (False, True))]

        def take_turns(tick: Tick) -> None:
            began = time.perf_counter()
            case = int(tick.telemetry.t / TICK_S) // TURN_TICKS % len(cases)
            if tick.telemetry.mode is Mode.DRIVING:
                times_ms[case].append(tick.timing.tick_ms)
            for sink in cases[case]:
                sink(tick)
            time.sleep(max(0.0, began + TICK_S - tick.timing.tick_ms / 1e3 - time.perf_counter()))

        _drive(brt, TURNS * len(cases) * TURN_TICKS * TICK_S, 1000, [take_turns])
    for case, taken in zip(CASES, times_ms, strict=True):
        measured = f"{median(taken):.2f}, {fmean(taken):.2f} ms"
        yield Row(
            f"tick, {case}: median, mean", measured, f"{fmean(taken) / fmean(times_ms[0]):.2f}x"
        )


def _memory(brt: Brt, folder: Path) -> Iterator[Row]:
    resident_mb: dict[int, float] = {}

    def weigh(tick: Tick) -> None:
        if (minute := int(tick.telemetry.t / 60)) not in resident_mb:
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            resident_mb[minute] = pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    with ExitStack() as stack:
        _drive(brt, 3601, 128, [*_sinks(stack, brt, folder / "hour", True), weigh])
    yield Row(
        "memory after 5 and 60 simulated minutes, at K = 128",
        f"{resident_mb[5]:.0f}, {resident_mb[60]:.0f} MB",
        f"{resident_mb[60] / resident_mb[5]:.3f}x",
    )
    yield Row("an hour's run file", f"{(folder / 'hour').stat().st_size / 1e6:.0f} MB")


def _sinks(stack: ExitStack, brt: Brt, log: Path, watched: bool) -> list[Sink]:
    description = Description(Settings(brt.car), brt.recipe, brt.identity(), "", True, 0)
    publisher = stack.enter_context(Publisher("tcp://127.0.0.1:*"))
    if watched:
        stack.enter_context(Subscriber(publisher.endpoint))
        publisher.wait_for_subscriber(10)
    recorder = stack.enter_context(Recorder(log.open("wb"), description, may_wait=True))
    return [Broadcast(publisher, description), recorder]


def _drive(brt: Brt, span_s: float, samples: int, sinks: list[Sink]) -> None:
    operator = together(SelfArming(), lambda now: [Quit()] if now and now.t > span_s else [])
    result = simulate(
        brt, Settings(brt.car, samples=samples), worst_case_rig(brt, 0), operator, sinks
    )
    if result.failed:
        raise RuntimeError(result.text())

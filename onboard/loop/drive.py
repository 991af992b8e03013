"""The 50 Hz loop. It is the same on the car, in simulation and in replay."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from time import perf_counter

from msgspec.structs import replace

from dualguard.garbage import USUAL, collecting_every
from dualguard.wire.messages import Command, Mode, Quit, Telemetry, Tick, Timing
from onboard.loop.edges import Edges, EndOfInput, punctual
from onboard.loop.planner import Planner
from onboard.tick.control_loop import ControlLoop

# Asked before every tick for the operator's commands, given the telemetry of the last one.
Operator = Callable[[Telemetry | None], Sequence[Command]]
Sink = Callable[[Tick], None]  # Given every tick once its command has left. It must not wait.


def drive(loop: ControlLoop, edges: Edges, operator: Operator, sinks: Sequence[Sink]) -> None:
    """Run until the operator has quit and the car is at rest. An exception stops the car first."""
    with _heap_frozen(), punctual(edges), Planner(loop.planning_may_hang) as planner:
        try:
            with suppress(EndOfInput):
                _run(loop, edges, planner, operator, sinks)
        except BaseException:
            try:
                with suppress(EndOfInput):
                    _run(loop, edges, planner, lambda telemetry: [Quit()], sinks=())
            finally:
                edges.write(loop.last_resort())
            raise


def _run(
    loop: ControlLoop, edges: Edges, planner: Planner, operator: Operator, sinks: Sequence[Sink]
) -> None:
    telemetry = None
    while not (loop.status.quitting and loop.status.mode is Mode.DISARMED):
        inputs = edges.collect()
        began = perf_counter()
        inputs = replace(inputs, commands=tuple(operator(telemetry)))
        job = loop.sense(inputs)
        sensed = perf_counter()
        plan = planner.run(job, edges.plan_budget_s) if job else None
        serial, telemetry, nominal = loop.act(plan)
        acted = perf_counter()
        edges.write(serial)
        tick_s = perf_counter() - began

        waited_s = inputs.now_s - inputs.poses[-1].arrival_s if inputs.poses else None
        timing = Timing(
            late_ms=1e3 * edges.late_s,
            step_ms=1e3 * (acted - sensed) if job else None,
            tick_ms=1e3 * tick_s,
            latency_ms=None if waited_s is None else 1e3 * (waited_s + tick_s),
        )
        loop.settle(inputs)
        tick = Tick(inputs, serial, telemetry, timing, nominal, plan.rollouts if plan else None)
        for sink in sinks:
            sink(tick)


@contextmanager
def _heap_frozen() -> Iterator[None]:
    """A full collection takes several ticks. Freezing what exists leaves it nothing long to do."""
    gc.freeze()
    try:
        with collecting_every(USUAL):  # Each search is then brief.
            yield
    finally:
        gc.unfreeze()

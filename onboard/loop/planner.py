"""Planning within a tick's budget, so that a tick can give up on a late plan and still steer."""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from time import perf_counter

from dualguard.car.planner.problem import Plan

BRIEF_SHARE = 0.25  # Of the budget.


class Planner:
    """A plan runs on a second thread, unless it cannot hang and the last one was brief.

    Waking a thread and being woken by it can take as long as a brief plan does.
    """

    def __init__(self, may_hang: bool, clock: Callable[[], float] = perf_counter) -> None:
        self._may_hang, self._clock = may_hang, clock
        self._thread = ThreadPoolExecutor(1, "planner")
        self._pending: Future[Plan] | None = None
        self._last_s = math.inf

    def __enter__(self) -> "Planner":
        return self

    def __exit__(self, *exception: object) -> None:
        self._thread.shutdown()

    def run(self, job: Callable[[], Plan], budget_s: float) -> Plan | None:
        if self._pending and self._pending.done():
            finished, self._pending = self._pending, None
            finished.result()  # An abandoned plan's exception must not be lost.
        if self._pending or budget_s == 0:
            return None
        if budget_s == math.inf or (not self._may_hang and self._last_s < BRIEF_SHARE * budget_s):
            return self._timed(job)
        self._pending = self._thread.submit(self._timed, job)
        return self._pending.result() if wait([self._pending], budget_s).done else None

    def _timed(self, job: Callable[[], Plan]) -> Plan:
        began = self._clock()
        plan = job()
        self._last_s = self._clock() - began
        return plan

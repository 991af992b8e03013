"""A run's figures, gathered tick by tick in constant memory."""

import math
from collections import Counter

from dualguard.car.margin import TICK_S
from dualguard.wire.messages import NOT_ASKED, Activity, Mode, Telemetry, Tick
from dualguard.wire.passes import Passes

NEVER_ARMED = "never_armed"
SETTLING_S = 0.5  # No car is ready to arm sooner, so an earlier refusal is not reported.
_BINS_PER_E = 200  # So percentiles are good to 0.5%.


class Durations:
    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()
        self._most_ms = 0.0

    def add(self, ms: float | None) -> None:
        if ms is not None:
            self._bins[math.ceil(_BINS_PER_E * math.log(max(ms, 1e-3)))] += 1
            self._most_ms = max(self._most_ms, ms)

    def percentile(self, percent: float) -> float:
        remaining = self._bins.total() * percent / 100
        for number in sorted(self._bins):
            remaining -= self._bins[number]
            if remaining <= 0:
                return min(math.exp(number / _BINS_PER_E), self._most_ms)
        return 0.0

    def fields(self) -> dict[str, float]:
        percents = {"p50": 50, "p99": 99, "max": 100}
        return {name: round(self.percentile(percent), 3) for name, percent in percents.items()}


class Summary:
    def __init__(self) -> None:
        self.last: Telemetry | None = None
        self.step, self.latency = Durations(), Durations()
        self.ticks = self.driving_ticks = self.filtered_ticks = self.deadline_misses = 0
        self._driven_m = self._driven_s = self._due_s = 0.0
        self.passes = Passes()
        self._episodes: Counter[Activity] = Counter()
        self._since_driving: set[Activity] = set()

    def __call__(self, tick: Tick) -> None:
        now, before, timing = tick.telemetry, self.last, tick.timing
        self.last = now
        self.ticks += 1
        in_lockstep = timing.late_ms == 0  # Simulated time waits for a slow tick.
        ran_into_next = timing.late_ms < 1e3 * TICK_S < timing.late_ms + timing.tick_ms
        self.deadline_misses += now.overran or (ran_into_next and not in_lockstep)
        due_s = now.t - timing.late_ms / 1e3
        if before:  # Deadlines that were skipped altogether.
            self.deadline_misses += max(0, round((due_s - self._due_s) / TICK_S) - 1)
        self._due_s = due_s
        self.passes(now)
        self._count_episodes(now)
        if now.mode is not Mode.DRIVING:
            return
        self.driving_ticks += 1
        self.filtered_ticks += now.filtered
        self.step.add(timing.step_ms)
        self.latency.add(timing.latency_ms)
        if before and before.state and now.state:
            self._driven_m += math.hypot(now.state.x - before.state.x, now.state.y - before.state.y)
            self._driven_s += now.t - before.t

    def _count_episodes(self, now: Telemetry) -> None:
        """Until the car drives on, its pauses are one wait and its manoeuvres one recovery."""
        if now.activity not in (Activity.WAITING, Activity.RECOVERING):
            self._since_driving.clear()
        elif now.activity not in self._since_driving and now.why != NOT_ASKED:
            self._since_driving.add(now.activity)
            self._episodes[now.activity] += 1

    @property
    def waits(self) -> int:
        return self._episodes[Activity.WAITING]

    @property
    def recoveries(self) -> int:
        return self._episodes[Activity.RECOVERING]

    @property
    def laps(self) -> int:
        return self.last.laps if self.last else 0

    @property
    def mean_speed_m_s(self) -> float:
        """Over the ground while driving, launches included."""
        return self._driven_m / self._driven_s if self._driven_s else 0.0

    @property
    def stop_reason(self) -> str:
        return (self.last and self.last.stop_reason) or NEVER_ARMED

    @property
    def was_refused(self) -> bool:
        return bool(self.last and self.last.refusal and self.last.t > SETTLING_S)

    @property
    def filter_share(self) -> float:
        return self.filtered_ticks / max(1, self.driving_ticks)

    def lines(self) -> dict[str, str]:
        step = "{p50:.2f} ms median, {p99:.2f} ms at the 99th percentile, {max:.2f} ms at most"
        share = "under 0.1%" if 0 < self.filter_share < 0.001 else f"{self.filter_share:.1%}"
        cars = self.passes.of_cars
        counts = {"Passes": f"{self.passes.count}" + f", {cars} of them of cars" * bool(cars)}
        if self.last and self.last.activity:  # Older runs do not say.
            counts |= {"Waits": str(self.waits), "Recoveries": str(self.recoveries)}
        return {
            "Mean speed": f"{self.mean_speed_m_s:.2f} m/s",
            **counts,
            "Step": step.format(**self.step.fields()),
            "Deadlines missed": f"{self.deadline_misses} of {self.ticks}",
            "Output filter": f"acted in {share} of ticks",
        }

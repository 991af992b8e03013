"""How a run ended, as text and as JSON."""

from typing import NamedTuple

from dualguard.wire.summary import NEVER_ARMED, Summary
from onboard.hil.world import Outcome
from onboard.tick.supervisor import StopReason


class Result(NamedTuple):
    summary: Summary
    backend: str
    outcome: Outcome | None  # Only a simulated car has a true state to judge.
    log: str | None = None

    @property
    def failed(self) -> bool:
        return self.ended_in_fault or bool(self.outcome and self.outcome.violations)

    @property
    def ended_in_fault(self) -> bool:
        reason = self.summary.stop_reason
        return self.summary.was_refused if reason == NEVER_ARMED else StopReason(reason).is_fault

    def fields(self) -> dict[str, object]:
        summary = self.summary
        fields: dict[str, object] = {
            "laps": summary.laps,
            "mean_speed_m_s": round(summary.mean_speed_m_s, 4),
            "step_ms": summary.step.fields(),
            "latency_ms": summary.latency.fields(),
            "ticks": summary.ticks,
            "deadline_misses": summary.deadline_misses,
            "filter_share": round(summary.filter_share, 4),
            "backend": self.backend,
            "stop_reason": summary.stop_reason,
            "log": self.log,
            "passes": summary.passes.count,
            "passes_of_cars": summary.passes.of_cars,
            "waits": summary.waits,
            "recoveries": summary.recoveries,
        }
        if self.outcome:
            fields["violations"] = self.outcome.violations
            fields["min_clearance_m"] = round(self.outcome.min_clearance_m, 4)
        return fields

    def text(self) -> str:
        summary = self.summary
        rows = {
            "Laps": str(summary.laps),
            **summary.lines(),
            "Back end": self.backend,
            "Stop reason": summary.stop_reason,
        }
        if summary.stop_reason == NEVER_ARMED and summary.was_refused and summary.last:
            rows["Not ready"] = summary.last.refusal
        if self.outcome:
            rows["Violations"] = str(self.outcome.violations)
            rows["Least clearance"] = f"{self.outcome.min_clearance_m:.3f} m"
        return "\n".join(f"{name:18}{value}" for name, value in rows.items())

"""The shakedown: short runs of the real loop, each with a safe set for its own limits."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from calibration.routine.area import Area
from dualguard.arrays import Floats
from dualguard.car.margin import TICK_S
from dualguard.car.record import Car, Shakedown
from dualguard.wire.messages import Command, Mode, Quit, Telemetry, Tick
from onboard.loop.assembly import build_loop
from onboard.loop.drive import Operator, drive
from onboard.loop.edges import Edges
from onboard.loop.operator import SelfArming, together
from onboard.loop.tuning import settings_for
from onboard.shakedown import walls
from onboard.shakedown.ladder import Axis, Ladder, Limits
from onboard.shakedown.provocation import Provocation, Rescue
from onboard.shakedown.signs import LEAST_CORNERING, STRAYED, Signs, Trouble
from onboard.tick.supervisor import StopReason, placement_problem, refusal
from tracks.brt.file import Brt
from tracks.track import Track

LONGEST_S = 178.0
STAGE_S = 24.0  # The longest that one takes, with its solve.
# The wait for arming. Opening the port resets an Arduino, and a car that spun may roll on.
ARMING_S, PATIENT_S = 1.5, 8.0
OF_THE_CAR = StopReason.MODEL_MISMATCH, StopReason.UNSAFE_STATE  # Other stops end the shakedown.
INTERRUPTED = "Interrupted."


class Stage(NamedTuple):
    limits: Limits
    trouble: Trouble | None
    trail: Floats  # (ticks, 5) x, y, speed, cornering and acceleration.
    clearance_m: float

    @property
    def top_m_s(self) -> float:
        return float(self.trail[:, 2].max(initial=0.0))


class Outcome(NamedTuple):
    shown: Shakedown | None  # None if it failed,
    failure: str  # and why.
    stages: list[Stage]
    lane: Track
    duration_s: float


class _Failure(Exception):
    """Ends the shakedown early. The message is for the operator."""


class _NotArmed(_Failure):
    pass


class ShakedownDrive:
    def __init__(self, edges: Edges, floor: Area, car: Car, interrupted: Operator) -> None:
        """The car must state its grip."""
        self._edges, self._floor, self._interrupted = edges, floor, interrupted
        self._car, self._grip = replace(car, shakedown=None), car.stated_grip
        self._lane, self._now_s = walls.inner_lane(floor, car), 0.0
        self.stages: list[Stage] = []

    def run(self, tell: Callable[[int, Stage], None]) -> Outcome:
        """`tell` hears of each stage as it ends."""
        ladder, failure, began_s = Ladder(self._car, self._grip), "", None
        try:
            while not ladder.done and self._now_s - (began_s or 0.0) < LONGEST_S - STAGE_S:
                self.stages.append(stage := self._try(ladder.limits))
                began_s = began_s or self._now_s - len(stage.trail) * TICK_S
                tell(len(self.stages), stage)
                if stage.trouble:
                    ladder.failed(stage.trouble.axis)
                else:
                    ladder.held()
            if ladder.shown is None:
                raise _Failure(
                    "No limits held, however low. Calibrate the car again on this floor, and look "
                    "for loose markers or steering."
                )
        except _Failure as reason:
            failure = str(reason)
        shown = self._shown(ladder.shown) if ladder.shown and not failure else None
        return Outcome(shown, failure, self.stages, self._lane, self._now_s - (began_s or 0.0))

    def _shown(self, limits: Limits) -> Shakedown:
        clean = [stage for stage in self.stages if not stage.trouble]
        trail = np.vstack([s.trail for s in clean if min(np.subtract(s.limits, limits)) >= 0])
        # A slow car reaches its lock before its grip, and has then shown no more than its file.
        reached = round(float(np.abs(trail[:, 3]).max()) / LEAST_CORNERING, 2)
        cornering = min(limits[0], max(self._grip.cornering_m_s2, reached))
        return Shakedown(max(round(float(trail[:, 2].max()), 2), 0.01), cornering, *limits[1:])

    def _try(self, limits: Limits) -> Stage:
        # A file's limits count only by what its tolerance leaves. Here they count in full.
        tried = (min(limit / (1 - self._grip.tolerance), 30.0) for limit in limits)
        car = replace(self._car, shakedown=Shakedown(20.0, *tried))
        brt, number = walls.safe_set(self._lane, car), len(self.stages)
        try:
            return self._drive(brt, limits, Provocation(brt, number))
        except _NotArmed:
            slow = replace(
                car.limits,
                speed_max_m_s=min(car.limits.speed_max_m_s, 2 * car.limits.speed_min_m_s),
            )
            floor = walls.safe_set(walls.whole_floor(self._floor), replace(car, limits=slow))
            self._drive(floor, limits, Rescue(brt, number))
            return self._drive(brt, limits, Provocation(brt, number))

    def _drive(self, brt: Brt, limits: Limits, driver: Operator) -> Stage:
        """Until the driver quits or there is trouble, and then until the car stands."""
        loop = build_loop(brt, settings_for(brt.car, samples=2, follow=True, open_floor=True))
        signs, troubles, said, trail = Signs(brt), list[Trouble](), list[str](), []
        for _ in range(2):  # What came during the solve is old.
            self._now_s = self._edges.collect().now_s

        def watch(tick: Tick) -> None:
            now, state = tick.telemetry, loop.estimate.state
            self._now_s = now.t
            said.extend(event for event in now.events if event.startswith("Stopping"))
            if now.mode is not Mode.DISARMED and state is not None:
                trail.append((*state[[0, 1, 3]], now.cornering_m_s2, now.acceleration_m_s2))
                troubles.extend(filter(None, [signs.read(now, state)]))

        def give_up(telemetry: Telemetry | None) -> Sequence[Command]:
            return [Quit()] if troubles else []

        patient = isinstance(driver, Rescue) or not self.stages
        arming = SelfArming(patience_s=self._now_s + (PATIENT_S if patient else ARMING_S))
        drive(loop, self._edges, together(arming, driver, give_up, self._interrupted), [watch])
        reason = loop.status.reason
        if self._interrupted(None):
            raise _Failure(INTERRUPTED)
        if reason is None:
            misplaced = refusal(loop.checks) == placement_problem(loop.checks)
            raise (_NotArmed if misplaced else _Failure)(refusal(loop.checks))
        if reason in OF_THE_CAR:
            troubles.append(Trouble(Axis.CORNERING, STRAYED, trail[-1][:2]))
        elif reason.is_fault and not troubles:
            raise _Failure(said[0])
        return Stage(limits, troubles[0] if troubles else None, np.array(trail), signs.clearance_m)

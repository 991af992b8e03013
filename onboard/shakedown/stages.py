"""The shakedown: short runs of the real loop, each with a safe set for its own limits."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from calibration.routine.area import Area
from dualguard.car.record import Car, Shakedown
from dualguard.errors import InputError
from dualguard.wire.messages import Command, Mode, Quit, Telemetry, Tick
from onboard.loop.assembly import build_loop
from onboard.loop.drive import Operator, Sink, drive
from onboard.loop.edges import Edges
from onboard.loop.operator import SelfArming, together
from onboard.loop.tuning import settings_for
from onboard.run.logbook import Logbook
from onboard.shakedown import walls
from onboard.shakedown.ladder import Axis, Ladder, Limits, Side, at_least
from onboard.shakedown.provocation import Provocation, Rescue
from onboard.shakedown.signs import LEAST_CORNERING, STRAYED, Signs, Trouble
from onboard.tick.supervisor import StopReason, placement_problem, refusal
from tracks.brt.file import Brt
from tracks.track import Track

LONGEST_S = 178.0  # The operator is promised under three minutes.
STAGE_S = 26.0  # The longest that one takes, with its solve.
# The wait for arming. Opening the port resets an Arduino, and a car that spun may roll on.
ARMING_S, PATIENT_S = 1.5, 8.0
OF_THE_CAR = StopReason.MODEL_MISMATCH, StopReason.UNSAFE_STATE  # Other stops end the shakedown.
TURN_TICKS = 40  # A turn counts by its mean over this long, twice that of a flick.
HARD_TURN = 0.7  # Of the stage's hardest turn, or of its limit if that is less.
INTERRUPTED = "Interrupted."
NONE_HELD = (
    "No limits held in both left and right turns. Calibrate the car again on this floor, and look "
    "for loose markers or steering."
)


class Stage(NamedTuple):
    limits: Limits
    trouble: Trouble | None
    trail: list[tuple[float, float, float, float, float]]  # x, y, speed, cornering, acceleration.
    clearance_m: float

    @property
    def top_m_s(self) -> float:
        return max((row[2] for row in self.trail), default=0.0)

    def cornering_m_s2(self, side: Side, ticks: int = 1) -> float:
        """The hardest turn that way, as a mean over so many ticks."""
        turns = [side * row[3] for row in self.trail]
        return float(np.convolve([0.0, *turns], np.ones(ticks) / ticks).max())

    @property
    def sides(self) -> list[Side]:
        """Those to which the car turned hard."""
        turns = {side: self.cornering_m_s2(side, TURN_TICKS) for side in Side}
        hard_m_s2 = HARD_TURN * min(max(turns.values()), self.limits[Axis.CORNERING])
        return [side for side in Side if turns[side] > hard_m_s2]


class Outcome(NamedTuple):
    shown: Shakedown | None  # None if it failed,
    failure: str  # and why.
    stages: list[Stage]
    lane: Track
    duration_s: float
    so_far: Shakedown | None  # What had held, even if it was cut short.

    @property
    def cut_short(self) -> bool:
        return self.failure not in ("", NONE_HELD)


class _Failure(Exception):
    """Ends the shakedown early. The message is for the operator."""


class _NotArmed(_Failure):
    pass


class ShakedownDrive:
    def __init__(
        self,
        edges: Edges,
        floor: Area,
        car: Car,
        interrupted: Operator,
        logbook: Logbook | None = None,
        earlier: Sequence[Stage] = (),
    ) -> None:
        """The car must state its grip. It goes on from the `earlier` stages."""
        self._edges, self._floor, self._interrupted = edges, floor, interrupted
        self._car, self._grip = replace(car, shakedown=None), car.stated_grip
        self._lane, self._now_s = walls.inner_lane(floor, car), 0.0
        self._logbook, self._ladder = logbook, Ladder(car)
        self._began_s: float | None = None  # When the car was first armed.
        self.stages: list[Stage] = []
        for stage in earlier:
            if stage.limits != self._ladder.limits:
                raise InputError("The earlier stages tried other limits. Leave out --resume.")
            self._note(stage)

    def run(self, tell: Callable[[int, Stage], None]) -> Outcome:
        """`tell` hears of each stage as it ends."""
        failure = ""
        try:
            while not self._ladder.done and self._duration_s < LONGEST_S - STAGE_S:
                self._note(stage := self._try(self._ladder.limits))
                if self._logbook:
                    self._logbook.keep(self.stages)
                tell(len(self.stages), stage)
        except _Failure as reason:
            failure = str(reason)
        so_far = self._shown()
        failure = failure or ("" if so_far else NONE_HELD)
        shown = None if failure else so_far
        return Outcome(shown, failure, self.stages, self._lane, self._duration_s, so_far)

    @property
    def _duration_s(self) -> float:
        return 0.0 if self._began_s is None else self._now_s - self._began_s

    def _note(self, stage: Stage) -> None:
        self.stages.append(stage)
        if stage.trouble:
            self._ladder.failed(stage.trouble.axis)
        else:
            self._ladder.held(stage.sides)

    def _shown(self) -> Shakedown | None:
        if (limits := self._ladder.shown) is None:
            return None
        proof = [
            stage
            for stage in self.stages
            if at_least(stage.limits, limits) and self._ladder.stands(stage.limits)
        ]
        # A slow car reaches its lock before its grip, and has then shown no more than its file.
        reached = min(max(stage.cornering_m_s2(side) for stage in proof) for side in Side)
        most_m_s2 = max(self._grip.cornering_m_s2, round(reached / LEAST_CORNERING, 2))
        speed_m_s = max(round(max(stage.top_m_s for stage in proof), 2), 0.01)
        limits = self._ladder.clear_of_trouble(limits)
        shown = Shakedown(speed_m_s, min(limits[0], most_m_s2), *limits[1:], at_the_limit=True)
        return None if replace(self._car, shakedown=shown).shakedown_problem else shown

    def _try(self, limits: Limits) -> Stage:
        self._heed_interruption()
        # A file's limits count only by what its tolerance leaves. Here they count in full.
        turn, brake, motor = (min(limit / (1 - self._grip.tolerance), 30.0) for limit in limits)
        car = replace(self._car, shakedown=Shakedown(20.0, turn, brake, motor, at_the_limit=True))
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

    def _heed_interruption(self) -> None:
        if self._interrupted(None):
            raise _Failure(INTERRUPTED)

    def _drive(self, brt: Brt, limits: Limits, driver: Operator) -> Stage:
        """Until the driver quits or there is trouble, and then until the car stands.

        A stage that is cut short has not held, but trouble that came first still counts.
        """
        settings = settings_for(brt.car, samples=2, follow=True, open_floor=True, provokes=True)
        loop, signs = build_loop(brt, settings), Signs(brt)
        troubles, said, trail = list[Trouble](), list[str](), []

        def watch(tick: Tick) -> None:
            now, state, reason = tick.telemetry, loop.estimate.state, loop.status.reason
            self._now_s = now.t
            said.extend(event for event in now.events if event.startswith("Stopping"))
            if now.mode is Mode.DISARMED or state is None:
                return
            self._began_s = self._began_s or now.t
            x, y, _, speed = state[:4].tolist()
            trail.append((x, y, speed, now.cornering_m_s2 or 0.0, now.acceleration_m_s2 or 0.0))
            # A stop without poses or commands says nothing of the limits.
            if not (reason and reason.is_fault and reason not in OF_THE_CAR):
                troubles.extend(filter(None, [signs.read(now, state)]))

        def give_up(telemetry: Telemetry | None) -> Sequence[Command]:
            return [Quit()] if troubles else []

        with ExitStack() as stack:
            sinks: list[Sink] = [watch]
            if self._logbook:
                recording = self._logbook.recording(settings, brt.recipe, brt.identity())
                sinks.append(stack.enter_context(recording))
            for _ in range(2):  # What came during the solve is old.
                self._now_s = self._edges.collect().now_s
            patient = isinstance(driver, Rescue) or self._began_s is None
            arming = SelfArming(patience_s=self._now_s + (PATIENT_S if patient else ARMING_S))
            drive(loop, self._edges, together(arming, driver, give_up, self._interrupted), sinks)
        reason = loop.status.reason
        if reason in OF_THE_CAR:
            troubles.append(Trouble(Axis.CORNERING, STRAYED, trail[-1][:2]))
        if troubles:
            return Stage(limits, troubles[0], trail, signs.clearance_m)
        self._heed_interruption()
        if reason is None:
            misplaced = refusal(loop.checks) == placement_problem(loop.checks)
            raise (_NotArmed if misplaced else _Failure)(refusal(loop.checks))
        if reason.is_fault:
            raise _Failure(said[0])
        return Stage(limits, None, trail, signs.clearance_m)

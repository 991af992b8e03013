"""The calibration drive, as a state machine: time and poses in, actuation out.

The car creeps round both full-lock circles, which shows how it steers, and then moves between
circles and straights. It measures its stopping distance before each rise in speed, and its grip
before it steers at speed. Last, it backs at a crawl. Apart from all that, a guard stops it whenever
it could not otherwise stop inside the area.
"""

import math
from collections.abc import Generator, Iterable
from typing import NamedTuple

from calibration.logs.recording import PoseMeasurement
from calibration.routine.area import Area
from calibration.routine.backing import Backing
from calibration.routine.circles import Circle, Locks, circle_between
from calibration.routine.limits import Shown
from calibration.routine.manoeuvres import STALLED, Abort, Manoeuvres, Script
from calibration.routine.odometry import Motion
from calibration.routine.route import Route
from calibration.routine.trials import Trials
from dualguard.car.actuation import Actuation, Drive
from dualguard.car.record import Car

CREEP_M_S = 0.6
SETTLE_S = 0.7  # For the steering to arrive at its lock.
ARMING_S = 3.0  # A hobby ESC wants some seconds of neutral before it will drive.
START_WITHIN_M = 0.4  # Of the middle.
MOST_THROTTLE_AT_REST = 0.45
PROBE_M_S = 0.3  # The rise in speed that first shows the motor's gain.


class Progress(NamedTuple):
    """What a routine needs to go on from one that ended early."""

    trials: int = 0  # How many are done.
    shown: Shown = Shown()
    top_m_s: float = math.inf  # Lowered by a slide on a straight.


class Routine:
    """Call `step` at each tick until `done`. `failure` then says why, if it ended early."""

    def __init__(
        self,
        area: Area,
        car: Car,
        first: PoseMeasurement,
        graded_brake: bool = False,
        earlier: Progress | None = None,
        reverses: bool = False,
    ) -> None:
        """Of `car`, only the sizes, the kind of link and the speed limit are used.

        After an `earlier` routine, it skips the trials that are done. It still measures the
        circles, the motor and the brakes, since its guard rests on those.
        """
        self.stage = "Checking the start"
        self.failure: str | None = None
        self.done = False
        self._area, self._car, self._graded_brake = area, car, graded_brake
        self._reverses = reverses  # Whether the link can.
        self._moves = Manoeuvres(area, car, first)
        self._script = self._whole_routine()
        self._progress = earlier or Progress()
        self._trials: Trials | None = None
        self._creeps: list[list[Motion]] = []

    @property
    def motion(self) -> Motion:
        return self._moves.motion

    @property
    def progress(self) -> Progress:
        if (trials := self._trials) is None:
            return self._progress
        return self._progress._replace(shown=trials.grip.shown, top_m_s=trials.top_m_s)

    def step(self, now_s: float, measurements: Iterable[PoseMeasurement]) -> Actuation:
        self._moves.observe(now_s, measurements)
        try:
            if self.failure is None and not self.done:
                self._moves.guard_poses()
            actuation = next(self._script, None)
        except Abort as reason:
            self.abort(str(reason))
            actuation = next(self._script)
        self.done = actuation is None
        return actuation or Actuation(Drive.OFF, self._moves.steering)

    def abort(self, reason: str) -> None:
        if self.failure is None:
            self.failure = reason
            self._script = self._moves.emergency_stop()

    def _whole_routine(self) -> Script:
        moves = self._moves
        yield from self._check_start()
        self.stage = "Creeping round a circle each way"
        yield from self._pull_away(1.0)
        first = yield from self._learn_circle(1.0)
        yield from self._make_room_to_turn_back(first)
        second = yield from self._learn_circle(-1.0)
        if first.side == second.side:
            raise Abort("The car turns the same way at both locks. Check the servo and its trim.")
        moves.odometry.learn_wander(*self._creeps)
        moves.locks = locks = Locks(first, second)
        route = Route(moves, locks, self._area, second.side)
        trials = Trials(moves, locks, route, self._area, self._car, self._graded_brake)
        trials.grip.shown = self._progress.shown
        trials.top_m_s = min(trials.top_m_s, self._progress.top_m_s)
        self._trials = trials

        self.stage = "Measuring the motor and the brakes"
        yield from self._probe_motor()
        yield from route.set_off(1.0)
        yield from route.arrive()
        yield from trials.sprints(trials.circling_limit_m_s)
        yield from self._remaining_trials(trials, route)
        if moves.under_way:
            yield from moves.stop()
        if self._reverses:
            self.stage = "Backing at a crawl"
            yield from Backing(moves, locks, self._area, self._car).trial()

    def _remaining_trials(self, trials: Trials, route: Route) -> Script:
        first, grip = route.side, trials.grip

        def straights() -> Script:
            yield from route.set_off(trials.top_m_s / 2 + 1.0)
            yield from route.arrive()
            yield from trials.sprints(trials.top_m_s)
            yield from trials.mixed_sprint(-first)

        def cornering() -> Script:
            return grip.cornering(trials.top_m_s)

        # With the side to which the car is circling as each begins.
        remaining = [
            ("Steering in steps", first, trials.slow_weaves),
            ("Cornering harder, step by step", first, cornering),
            ("Braking and accelerating in a bend", first, lambda: grip.pedals(trials.bend_brakes)),
            ("Driving the straights faster", first, straights),
            ("Cornering the other way", -first, cornering),
        ][self._progress.trials :]
        if remaining and self._progress.trials:
            yield from grip.circle_the_middle(remaining[0][1])
        for stage, _, trial in remaining:
            self.stage = stage
            yield from trial()
            self._progress = self._progress._replace(trials=self._progress.trials + 1)

    def _check_start(self) -> Script:
        moves, middle = self._moves, self._area.middle
        position = moves.motion.position
        if abs(position - middle) > START_WITHIN_M:
            raise Abort(
                f"The car stands at {position.real:.2f}, {position.imag:.2f}. Put it within "
                f"{START_WITHIN_M:g} m of the area's middle, {middle.real:g}, {middle.imag:g}."
            )
        armed, seen = moves.after(ARMING_S), {}
        while not armed():
            seen[moves.motion.time_s] = moves.motion.position
            yield Actuation(Drive.OFF)
        positions = list(seen.values())
        moves.odometry.learn_noise(positions)
        mean = sum(positions) / len(positions)
        strayed_m = sorted(abs(position - mean) for position in positions)[-3]
        # A pushed car's steps look like noise, but they add up.
        if strayed_m > 0.02 + 4 * moves.odometry.noise_m:
            raise Abort("The car is moving. Put it down and stand clear.")

    def _pull_away(self, lock: float) -> Script:
        moves = self._moves
        moves.governor.aim(CREEP_M_S)
        for actuation in moves.drive(lambda: moves.under_way, lambda: lock):
            if actuation.throttle > MOST_THROTTLE_AT_REST and not moves.is_moving:
                raise Abort(
                    f"The car does not move at a throttle of {MOST_THROTTLE_AT_REST:g}. Check that "
                    "the ESC is on, and that the poses are this car's."
                )
            yield actuation

    def _learn_circle(self, lock: float) -> Generator[Actuation, None, Circle]:
        moves = self._moves
        moves.governor.aim(CREEP_M_S)
        yield from moves.drive(moves.after(SETTLE_S), lambda: lock)
        self._creeps.append(seen := [start := moves.motion])
        for actuation in moves.drive(lambda: abs(moves.motion.yaw - start.yaw) > 2.0):
            seen.append(moves.motion)
            yield actuation
        return circle_between(lock, start, moves.motion)

    def _make_room_to_turn_back(self, circle: Circle) -> Script:
        """Circle on until the opposite circle would fit easily, or lies nearest the middle."""
        moves, middle = self._moves, self._area.middle
        needed_m = moves.room.circle_m(2 * CREEP_M_S, 2 * abs(circle.pivot))

        def ready() -> bool:
            centre = circle.centre(moves.motion)
            ahead = moves.motion.position + 0.3 * moves.motion.velocity
            outward = (ahead - centre) / abs(ahead - centre)
            inward = (middle - centre) / max(abs(middle - centre), 1e-9)
            return self._area.room_m(2 * ahead - centre) > needed_m or abs(outward - inward) < 0.2

        yield from moves.drive(ready)

    def _probe_motor(self) -> Script:
        """A stop, and a throttle that rises until the speed answers: the governor's first data."""
        moves, governor = self._moves, self._moves.governor
        creeping = governor.throttle
        yield from moves.measured_stop()
        governor.held, waited = creeping, moves.after(1.5)
        yield from moves.drive(lambda: moves.speed_m_s > 0.8 * CREEP_M_S or waited())
        yield from moves.drive(moves.after(0.4))
        start_s = moves.now_s
        for actuation in moves.drive(
            lambda: moves.speed_m_s > CREEP_M_S + PROBE_M_S or moves.is_near_edge
        ):
            governor.held = creeping + 0.015 * math.exp((moves.now_s - start_s) / 0.6)
            if governor.held > min(creeping + 0.3, 1.0):
                break
            yield actuation
        if not moves.under_way and not moves.is_near_edge:
            raise Abort(STALLED)
        governor.held = creeping
        shown = moves.after(0.8)
        yield from moves.drive(lambda: shown() or moves.is_near_edge)
        governor.held = None
        governor.trust()

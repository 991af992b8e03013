"""With --recover: when a manoeuvre takes the controls, and its steps from one tick to the next.

    racing --held, or armed out of place--> search --> stroke --> rest --> ... --> racing
                                              ^-------- the guard objects ---'

The steps are one generator, which yields each tick's command and keeps its place in between.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.guard import Control
from dualguard.car.lane import Lane
from dualguard.car.limits import DynamicLimits
from dualguard.car.margin import AT_REST_M_S, STALE_S, TICK_S
from dualguard.car.motion import SPEED, STEER
from dualguard.car.objects.scene import COLUMNS, Scene
from dualguard.car.record import Reverse
from dualguard.car.recovery import search as searches
from dualguard.car.recovery.ground import ROOMY_M, Ground, clearance_m
from dualguard.car.recovery.search import SWING_M, Task
from dualguard.car.recovery.strokes import CLEAR, UNKNOWN, Crawler, Progress, Stroke, strokes_of
from dualguard.wire.messages import NOT_ASKED, Activity, Mode, Settings
from onboard.tick.activity import Doing
from onboard.tick.avoidance import NO_PATH, rules_for
from onboard.tick.estimation import Estimate
from onboard.tick.known_ground import KnownGround
from onboard.tick.supervisor import Status, is_in_place
from tracks.brt.file import Brt

HELD_S = 0.5  # A choice. The guard for objects often finds a way by itself within that.
RETRY_S = 1.0
VISITS = 300  # Poses in one tick: a few milliseconds, in which the planner has no work.
STEPS_M = 0.12, 0.05  # The second is for a place in which no longer step fits.
TRACKING_M = 0.03  # A path keeps this much more room than the guard needs.
PROGRESS_M = 0.3  # Past where it was held, or it might drive into the same dead end again.
FOLLOWER_SPARE_M = 0.15  # Of the car's length that an unseen follower is taken to leave.
TURNED_RAD = 0.05  # A stroke begins once the wheels are this near to its angle.
END_M = 0.08  # A stroke that the guard ends this near to its end is complete.

SEARCHING = "It looks for a way on."
NO_WAY = "There is no way on that the car can turn into."
NOT_BEHIND = "There is no way on, over floor that the lidar has seen to be free."
TOO_NEAR = "The car is too near to something to move safely."
OUT_OF_VIEW = "The way on is out of the lidar's view."


class Step(NamedTuple):
    speed_m_s: float  # Negative for reverse.
    steer_rad: float
    doing: Doing


Steps = Generator[Step, None, str]  # It ends with what keeps the car from going on, or "".


class Recovery:
    def __init__(
        self,
        brt: Brt,
        lane: Lane,
        settings: Settings,
        reverse: Reverse,
        limits: DynamicLimits,
    ) -> None:
        self._brt, self._lane, self._limits = brt, lane, limits
        self._rules = rules = rules_for(brt, settings)
        self._crawler = Crawler(settings.car, reverse, rules)
        self._known = KnownGround(brt.track, lane, rules)
        self._reach_m = settings.car.body.reach_m + ROOMY_M
        self._steps: Steps | None = None
        self._held_s = self._backed_m = self._steer_rad = self._least_m = 0.0
        self._wanted = True
        self.doing: Doing | None = None  # None while there is nothing to say.
        self.path: Floats = NO_PATH
        self.failed = False  # The car did not move as it was asked to.

    @property
    def active(self) -> bool:
        return self._steps is not None

    def look(self, status: Status, estimate: Estimate, wanted: bool) -> None:
        """Call it once in each tick. `wanted` is false while a user's driver asks for no speed."""
        self._estimate, self._wanted, checks = estimate, wanted, estimate.checks
        if estimate.state is not None and (checks.pose_age_s < STALE_S or checks.matched):
            self._known.note(checks.now_s, estimate.state[:3], estimate.surroundings.scene)
            if not self._is_at_rest():
                self._backed_m = max(0.0, self._backed_m - estimate.state[SPEED] * TICK_S)
        if status.mode is Mode.DISARMED:
            self._end("")
            self.failed = False
        elif status.mode is Mode.DRIVING and not self.active:
            misplaced = not is_in_place(checks) and self._is_at_rest()
            if misplaced or self._held_s >= HELD_S:
                station_m = math.nan if misplaced else estimate.station_m + PROGRESS_M
                self._steps = self._recover(station_m)

    def note_held(self, status: Status, control: Control) -> None:
        """Call it with each command that is not a manoeuvre's."""
        if status.mode is Mode.DRIVING and self._wanted and not control.speed_m_s:
            self._held_s += TICK_S * self._is_at_rest()
        else:
            self._held_s, self.doing = 0.0, None

    def control(self, status: Status) -> Control:
        """A stop in mid-manoeuvre holds the wheels, as the guard has checked it."""
        assert self._steps
        speed_m_s = 0.0
        if status.mode is Mode.DRIVING:
            try:
                speed_m_s, self._steer_rad, self.doing = next(self._steps)
            except StopIteration as end:
                self._end(end.value)
        else:
            self.doing = None
        return Control(speed_m_s, self._steer_rad, speed_m_s, self._steer_rad)

    def rehearse(self, estimate: Estimate) -> None:
        """Compile all that a manoeuvre can use."""
        self._estimate, ground, state = estimate, Ground(np.empty((0, 3))), estimate.predicted
        task, scene = (
            Task(1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
            Scene(cars=np.zeros((1, COLUMNS))),
        )
        search = searches.begin(self._rules, ground, task, state, 0.0)
        fixed = self._brt.table.compiled, self._limits, self._lane, self._rules
        searches.go_on(*fixed, ground, ground.discs, task, search, 1)
        self._crawler.check(
            ground, state, 1.0, 0.0, clearance_m(self._rules, ground.discs, *state[:3])
        )
        self._crawler.follow(Stroke(1.0, np.zeros((2, 3)), np.zeros(1), 1.0), state)
        self._known.objects(scene)
        self._known.car_to_wait_for(0.0, scene)

    def _end(self, problem: str) -> None:
        self._steps, self.path, self._held_s = None, NO_PATH, 0.0
        self.doing = Doing(Activity.WAITING, problem) if problem else None

    def _recover(self, station_m: float) -> Steps:
        """`station_m` is how far round the lap it must get, or NaN if the safe set will do."""
        self._least_m = 0.0
        yield self._hold(SEARCHING)  # Reverse cannot arm the link.
        while True:
            strokes, problem = yield from self._search(station_m)
            if not (strokes or problem):
                return ""
            for stroke in strokes:
                complete, problem = yield from self._drive(stroke, math.isnan(station_m))
                if not complete:
                    break
            else:
                if strokes and is_in_place(self._estimate.checks):
                    return ""
            if problem and is_in_place(self._estimate.checks):
                return problem  # The lane may clear, and the car then needs no manoeuvre.
            for _ in range(round(RETRY_S / TICK_S) if problem else 1):
                yield self._hold(problem or SEARCHING)

    def _search(self, station_m: float) -> Generator[Step, None, tuple[list[Stroke], str]]:
        while why := self._reason_to_wait():
            if not math.isnan(station_m) and is_in_place(self._estimate.checks):
                return [], why
            yield self._hold(why)
        estimate, rules, crawler = self._estimate, self._rules, self._crawler
        scene, ground = estimate.surroundings.scene, self._ground(searches.REACH_M + max(STEPS_M))
        room_m = clearance_m(rules, ground.discs, *estimate.predicted[:3])
        if room_m < crawler.error_m / 2:
            return [], TOO_NEAR
        # It never falls in one recovery, or each new search would come a little nearer.
        self._least_m = min(crawler.floor_m, max(room_m - 2 * SWING_M, SWING_M, self._least_m))
        most_m = rules.rival_length_m - FOLLOWER_SPARE_M if self._known.has_seen_cars else math.inf
        margin_m, value_m = crawler.floor_m + TRACKING_M, estimate.checks.launch_value_m
        slower = max(1.0, crawler.speed_m_s(1.0) / -crawler.speed_m_s(-1.0))
        fixed = self._brt.table.compiled, self._limits, self._lane, rules, ground, scene.discs
        for step_m in STEPS_M:
            task = Task(
                step_m,
                margin_m,
                self._least_m + SWING_M,
                value_m,
                TRACKING_M,
                station_m,
                most_m,
                slower,
            )
            search = searches.begin(rules, ground, task, estimate.predicted, self._backed_m)
            while (found := searches.go_on(*fixed, task, search, VISITS)) == searches.SEARCHING:
                yield self._hold(SEARCHING)
            if found >= 0:
                path = searches.path_to(search, found)
                self.path = path[:, :2]
                return strokes_of(path, step_m), ""
            if found == searches.GIVEN_UP:
                break
        return [], NOT_BEHIND if len(ground.views) else NO_WAY

    def _drive(self, stroke: Stroke, rejoins: bool) -> Generator[Step, None, tuple[bool, str]]:
        """Ends at rest, with whether it reached the end, and any problem that would recur."""
        crawler, way, length_m = self._crawler, stroke.way, len(stroke.curvatures) * stroke.step_m
        aim = "to rejoin the lap" if rejoins else "round what is in its way"
        doing = Doing(Activity.RECOVERING, f"It {'crawls' if way > 0 else 'backs'} {aim}.")
        verdict, driving = CLEAR, False
        while True:
            state = self._estimate.predicted
            steer, come_m = crawler.follow(stroke, state)
            if come_m + crawler.stopping_m(state[SPEED]) + abs(state[SPEED]) * TICK_S > length_m:
                break
            if why := self._reason_to_wait():
                driving = False
                yield self._hold(why)
                continue
            if not (driving or (abs(state[STEER] - steer) < TURNED_RAD and self._is_at_rest())):
                yield Step(0.0, steer, doing) if self._is_at_rest() else self._hold(doing)
                continue
            least_m = self._least_m + self._estimate.room_m
            if verdict := crawler.check(self._ground(1.0), state, way, steer, least_m):
                break
            if not driving:
                progress = Progress(crawler, way, come_m)
            self.failed |= progress.lags(come_m)
            driving = True
            yield Step(crawler.speed_m_s(way), steer, doing)
        while not self._is_at_rest():
            yield self._hold(doing)
        left_m = length_m - crawler.follow(stroke, self._estimate.predicted)[1]
        if not verdict or (driving and left_m < END_M):
            return True, ""
        return False, "" if driving else OUT_OF_VIEW if verdict == UNKNOWN else TOO_NEAR

    def _hold(self, why: str | Doing) -> Step:
        if why == SEARCHING:  # A search that is tried again keeps the last one's answer on show.
            why = self.doing or Doing(Activity.RECOVERING, SEARCHING)
        doing = Doing(Activity.WAITING, why) if isinstance(why, str) else why
        return Step(0.0, self._steer_rad, doing)

    def _reason_to_wait(self) -> str:
        if not self._wanted:
            return NOT_ASKED
        return self._known.car_to_wait_for(
            self._estimate.station_m, self._estimate.surroundings.scene
        )

    def _is_at_rest(self) -> bool:
        checks = self._estimate.checks
        still = (checks.ground_speed_m_s or 0.0) < 2 * AT_REST_M_S
        return still and checks.model_speed_m_s < AT_REST_M_S

    def _ground(self, reach_m: float) -> Ground:
        estimate = self._estimate
        assert estimate.state is not None
        scene = estimate.surroundings.scene
        return self._known.around(
            estimate.state[:3], reach_m + self._reach_m, scene, estimate.mapped
        )

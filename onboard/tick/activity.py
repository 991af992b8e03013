"""Which of driving, waiting, recovering and stopped holds, and why."""

import cmath
import math
from typing import NamedTuple

from dualguard.arrays import Floats
from dualguard.car.guard import Control
from dualguard.car.margin import AT_REST_M_S
from dualguard.car.objects.scene import SPEED_ERROR_M_S
from dualguard.wire.messages import NOT_ASKED, Activity, Mode, Object, ObjectKind
from onboard.tick import obstruction
from onboard.tick.estimation import Estimate
from onboard.tick.lidar_news import AHEAD_DEG, ahead, in_words
from onboard.tick.supervisor import Status, refusal

# These only choose words. A car waits once it has gained less than this much ground in this time,
STRIDE_M, STEADY_S = 0.1, 0.5  # and a new cause is told once it has lasted as long.
NEAR_M = 2.5  # The car waits nearer than this to what holds it.
_OBJECTS = {
    ObjectKind.CAR: "A car",
    ObjectKind.STANDING: "An object",
    ObjectKind.WALL: "An object by the wall",
}


class Doing(NamedTuple):
    activity: Activity
    why: str


DRIVING = Doing(Activity.DRIVING, "")


class _Cause(NamedTuple):
    kind: str  # The same for as long as the cause is, whereas a place in the sentence may jitter.
    sentence: str


_NOT_ASKED = _Cause("driver", NOT_ASKED)


class Activities:
    """Give it every tick. What it returns changes slowly enough to be read."""

    def __init__(self) -> None:
        self._place, self._reached_s = 0j, -math.inf  # The end of the last stride.
        self._cause: _Cause | None = None  # Of the present wait,
        self._confirmed_s = 0.0  # and when it was last found again.
        self._driving = False  # In the last tick.
        self.stop_sentence = ""  # Why the car last stopped.

    def of(
        self, estimate: Estimate, status: Status, control: Control, recovery: Doing | None
    ) -> Doing:
        checks, state, driving = estimate.checks, estimate.state, status.mode is Mode.DRIVING
        if state is not None and abs(complex(*state[:2]) - self._place) > STRIDE_M:
            self._place, self._reached_s = complex(*state[:2]), checks.now_s
            self._cause = None if driving and control.speed_m_s else self._cause
        if recovery or driving != self._driving:
            self._cause, self._driving = None, driving
        if recovery:
            self._reached_s = checks.now_s
            return recovery
        if not driving:
            refused = refusal(checks, status.following) if status.mode is Mode.DISARMED else ""
            if not status.resumes:
                why = self.stop_sentence or refused or "It has not been armed."
                return Doing(Activity.STOPPED, why)
            why = refused or self.stop_sentence
            self._consider(_Cause(why.partition(":")[0], why), checks.now_s)
        elif state is not None and self._stands(estimate, control):
            unasked = status.following and control.wanted_speed_m_s <= 0
            self._consider(_NOT_ASKED if unasked else _what_holds(estimate, state), checks.now_s)
        return Doing(Activity.WAITING, self._cause.sentence) if self._cause else DRIVING

    def _stands(self, estimate: Estimate, control: Control) -> bool:
        lasted = estimate.checks.now_s - self._reached_s >= STEADY_S or self._cause is not None
        return bool(lasted and control.speed_m_s == 0 and abs(estimate.ahead[3]) < AT_REST_M_S)

    def _consider(self, found: _Cause, now_s: float) -> None:
        if self._cause and found.kind == self._cause.kind:
            self._confirmed_s = now_s
        elif not self._cause or now_s - self._confirmed_s >= STEADY_S:
            self._cause, self._confirmed_s = found, now_s


def _what_holds(estimate: Estimate, state: Floats) -> _Cause:
    around, found = estimate.surroundings, _in_the_way(estimate, state)
    if blind := ahead(around.blind_deg, AHEAD_DEG):
        sentence = f"The lidar is blind {in_words(blind)}. {found.sentence if found else ''}"
        return _Cause("blind", sentence.strip())
    if found:
        return found
    if around.scan_age_s is None:
        return _Cause("no way", "The car finds no safe way on.")
    return _Cause("no way", "The car finds no safe way on, over ground that the lidar has seen.")


def _in_the_way(estimate: Estimate, state: Floats) -> _Cause | None:
    here, heading = complex(*state[:2]), cmath.rect(1, state[2])

    def seen(each: Object) -> complex:
        return (complex(each.x, each.y) - here) / heading

    def away_m(each: Object) -> float:
        """What is straight ahead counts as nearer than what is to one side."""
        return abs(seen(each)) + abs(seen(each).imag) - max(each.length_m, each.width_m) / 2

    in_front = [each for each in estimate.surroundings.objects if seen(each).real > 0]
    if any(each.speed_m_s < -SPEED_ERROR_M_S for each in in_front):
        return _Cause("oncoming", "A car is coming the other way.")
    nearest = min(in_front, key=away_m, default=None)
    if nearest is None or away_m(nearest) > NEAR_M:
        return None
    place, reach_m = (nearest.x, nearest.y), math.hypot(nearest.length_m, nearest.width_m) / 2
    cones = [cone for cone in estimate.unmapped if math.dist((cone.x, cone.y), place) <= reach_m]
    if cones and nearest.kind is not ObjectKind.CAR:
        cone = min(cones, key=lambda cone: abs(complex(cone.x, cone.y) - here))
        return _Cause("cone", f"The obstacle {obstruction.in_words(cone)} is in the way.")
    what = _OBJECTS[nearest.kind]
    kind = "car" if nearest.kind is ObjectKind.CAR else "object"
    return _Cause(kind, f"{what} at ({nearest.x:.1f}, {nearest.y:.1f}) is in the way.")

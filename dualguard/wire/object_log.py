"""What a run has met, gathered tick by tick for its pictures."""

import cmath
import math
from collections import deque
from typing import NamedTuple

from dualguard.car.margin import TICK_S
from dualguard.wire.messages import Mode, Object, ObjectKind, State, Telemetry
from dualguard.wire.standing_log import StandingLog

MOMENT_TICKS, MOMENTS = 20, 7
MOMENT_S = MOMENT_TICKS * TICK_S
NEAR_M = 6.0
DROVE_M = 0.4  # In two moments. What moved less may be a box that was taken for a car.
MOST_BACKUPS = 200


class Moment(NamedTuple):
    state: State
    rival: Object | None  # The nearest.
    backup: tuple[tuple[float, float], ...]

    @property
    def relative(self) -> complex:
        """The rival's place, seen from our rear axle."""
        if self.rival is None:
            return complex(-NEAR_M)
        return complex(self.rival.x - self.state.x, self.rival.y - self.state.y) * cmath.rect(
            1, -self.state.yaw
        )


class ObjectLog:
    def __init__(self) -> None:
        self._standing = StandingLog()
        self._moments: deque[Moment] = deque(maxlen=MOMENTS)
        self._ticks = 0
        # Now and then, while the guard acts.
        self.backups: deque[tuple[tuple[float, float], ...]] = deque(maxlen=MOST_BACKUPS)
        self.overtake: list[Moment] = []  # The fastest, from behind until ahead.

    @property
    def standing(self) -> list[Object]:
        return self._standing.objects

    def __call__(self, now: Telemetry) -> None:
        if now.state is None or now.mode is Mode.DISARMED:
            return
        self._standing(now.state, now.objects)
        self._ticks += 1
        if self._ticks % MOMENT_TICKS == 0:
            self._note_moment(now, now.state)

    def _note_moment(self, now: Telemetry, state: State) -> None:
        if now.filtered and now.backup:
            self.backups.append(now.backup)
        cars = (
            Moment(state, each, now.backup) for each in now.objects if each.kind is ObjectKind.CAR
        )
        near = [moment for moment in cars if abs(moment.relative) < NEAR_M]
        self._moments.append(
            min(
                near,
                key=lambda moment: abs(moment.relative),
                default=Moment(state, None, now.backup),
            )
        )
        leads_m = [moment.relative.real for moment in self._moments]
        passed = (
            len(leads_m) == MOMENTS
            and min(leads_m[:-2]) > 0 > max(leads_m[-2:])
            and abs(self._moments[-3].relative) < 2
            and _drove(self._moments[-5].rival, self._moments[-3].rival)
        )
        if passed and (not self.overtake or state.speed > self.overtake[-1].state.speed):
            self.overtake = list(self._moments)


def _drove(before: Object | None, after: Object | None) -> bool:
    return bool(before and after and math.dist((before.x, before.y), (after.x, after.y)) > DROVE_M)

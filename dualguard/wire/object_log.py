"""What a run has met, gathered tick by tick for its pictures."""

import cmath
import math
from collections import Counter, deque
from typing import NamedTuple

from dualguard.car.margin import TICK_S
from dualguard.wire.messages import Mode, Object, ObjectKind, State, Telemetry

CELL_M = 0.25
LEAST_TICKS = 15  # What was there more briefly is left out.
SET_OFF_M = 0.7  # What vanishes this near a car was that car, before it moved.
MOMENT_TICKS, MOMENTS = 20, 7
MOMENT_S = MOMENT_TICKS * TICK_S
NEAR_M = 6.0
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
        self._newest: dict[tuple[int, int], Object] = {}
        self._seen: Counter[tuple[int, int]] = Counter()
        self._cells: set[tuple[int, int]] = set()  # Those of the last tick.
        self._moments: deque[Moment] = deque(maxlen=MOMENTS)
        self._ticks = 0
        # Now and then, while the guard acts.
        self.backups: deque[tuple[tuple[float, float], ...]] = deque(maxlen=MOST_BACKUPS)
        self.overtake: list[Moment] = []  # The fastest, from behind until ahead.

    @property
    def standing(self) -> list[Object]:
        return [each for cell, each in self._newest.items() if self._seen[cell] >= LEAST_TICKS]

    def __call__(self, now: Telemetry) -> None:
        if now.state is None or now.mode is Mode.DISARMED:
            return
        before, self._cells = self._cells, set()
        for each in now.objects:
            if each.kind is not ObjectKind.CAR:
                self._cells.add(cell := (round(each.x / CELL_M), round(each.y / CELL_M)))
                self._newest[cell] = each
                self._seen[cell] += 1
        cars = [(each.x, each.y) for each in now.objects if each.kind is ObjectKind.CAR]
        for gone in (self._newest[cell] for cell in before - self._cells):
            if any(math.dist(car, (gone.x, gone.y)) < SET_OFF_M for car in cars):
                self._forget_near(gone)
        self._ticks += 1
        if self._ticks % MOMENT_TICKS == 0:
            self._note_moment(now, now.state)

    def _forget_near(self, gone: Object) -> None:
        for cell, each in self._newest.items():
            if math.dist((each.x, each.y), (gone.x, gone.y)) < SET_OFF_M:
                self._seen[cell] = 0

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
        )
        if passed and (not self.overtake or state.speed > self.overtake[-1].state.speed):
            self.overtake = list(self._moments)

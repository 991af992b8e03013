"""Counting the cars and objects that a run has passed, from its telemetry."""

import cmath
import math
from dataclasses import dataclass

from dualguard.wire.messages import Mode, Object, ObjectKind, Telemetry

NEAR_M = 4.0  # Only what is this near is followed.
SAME_M = 0.6  # An object this near to one of an earlier tick is that one.
FORGOTTEN_S = 1.0
LEAST_TICKS = 5  # What was ahead more briefly may be a stray return.
AHEAD_M, BEHIND_M = 0.5, -0.1  # Of the rear axle. Between them, a car is only alongside.


@dataclass
class _Followed:
    place: complex
    seen_s: float
    ticks_ahead: int = 0


class Passes:
    """An object is passed when it has been ahead, and is then behind. Objects have no names."""

    def __init__(self) -> None:
        self.count = self.of_cars = 0
        self._followed: list[_Followed] = []

    def __call__(self, now: Telemetry) -> None:
        if now.state is None or now.mode is not Mode.DRIVING:
            return
        self._followed = [each for each in self._followed if now.t - each.seen_s < FORGOTTEN_S]
        here, heading = complex(now.state.x, now.state.y), cmath.rect(1, now.state.yaw)
        for each in now.objects:
            seen = (complex(each.x, each.y) - here) / heading
            # An object's yaw is the lane's. Beyond a wall, the lane mostly runs the other way.
            if abs(seen) < NEAR_M and math.cos(each.yaw - now.state.yaw) > 0:
                self._note(each, now.t, seen.real)

    def _note(self, found: Object, now_s: float, lead_m: float) -> None:
        place = complex(found.x, found.y)
        same = min(self._followed, key=lambda each: abs(each.place - place), default=None)
        if same is None or abs(same.place - place) > SAME_M:
            self._followed.append(same := _Followed(place, now_s))
        same.place, same.seen_s = place, now_s
        same.ticks_ahead += lead_m > AHEAD_M
        if lead_m < BEHIND_M:
            passed, same.ticks_ahead = same.ticks_ahead >= LEAST_TICKS, 0
            self.count += passed
            self.of_cars += passed and found.kind is ObjectKind.CAR

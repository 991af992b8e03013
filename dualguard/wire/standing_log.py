"""What really stood on the lane during a run, gathered tick by tick for its pictures.

The telemetry has all that the guard minds. That includes a rival before it is known to move, and
the returns that it leaves behind out of view, which last for as long as our car stands. So time
proves nothing. A thing counts once our car has driven past it, and found it still there.
"""

import cmath
from dataclasses import dataclass

from msgspec.structs import replace

from dualguard.wire.messages import Object, ObjectKind, State

# These only choose what is drawn. They were tuned among simulated boxes and rivals.
SAME_M = 0.15  # An outline shifts by this much as other faces of a box come into view.
LEAST_TICKS, LOST_TICKS = 25, 10  # A thing must have lasted so long, with no longer gap.
NEAR_M = 8.0  # A second's driving. To follow only this much bounds the time of a tick.
HIDING_M = 1.0  # A rival this near to a box may hide it, or be taken for one with it.
BESIDE_M = 3.0  # Of a wide lane. Further off, the car is on another part of the lap.
SPECK_M = 0.1  # What is smaller may be noise, until it is found again on another lap.
STILL_M_S = 0.3  # A box is taken for a car at rest when a rival has brushed past it.
WALL_M, JOINED_M = 1.0, 0.4  # A moved wall is longer than a box, in pieces at most this far apart.


@dataclass
class _Place:
    at: complex
    outline: Object  # As last seen,
    first_tick: int
    last_tick: int
    passed: Object | None = None  # and as it was when the car last found it there.
    is_ahead: bool = False
    just_passed: bool = False  # The car must go away before it can pass again.
    times_found: int = 0
    found_last_time: bool = False


class StandingLog:
    def __init__(self) -> None:
        self._places: list[_Place] = []
        self._tick, self._car = 0, State(0.0, 0.0, 0.0, 0.0)

    @property
    def objects(self) -> list[Object]:
        """Those that were found twice or when last passed, and any that the car ended before."""
        found = [outline for place in self._places if (outline := self._proven(place))]
        kept: list[Object] = []
        for each in sorted(found, key=_size_m, reverse=True):
            if not any(_covers(larger, complex(each.x, each.y)) for larger in kept):
                kept.append(each)
        walls = _in_long_rows([each for each in kept if each.kind is ObjectKind.WALL])
        return [each if each in walls else replace(each, kind=ObjectKind.STANDING) for each in kept]

    def __call__(self, car: State, objects: tuple[Object, ...]) -> None:
        self._tick, self._car = self._tick + 1, car
        self._places = [place for place in self._places if place.passed or self._is_there(place)]
        here = complex(car.x, car.y)
        near = [place for place in self._places if abs(place.at - here) < NEAR_M + 1]
        for each in objects:
            if abs(each.speed_m_s) < STILL_M_S and abs(complex(each.x, each.y) - here) < NEAR_M:
                self._see(each, near)
        cars = [complex(each.x, each.y) for each in objects if each.kind is ObjectKind.CAR]
        for place in near:
            place.just_passed &= abs(place.at - here) < BESIDE_M
            if (lead_m := self._lead_m(place.outline, place.at)) is None:
                continue
            if place.is_ahead and lead_m <= 0:
                self._pass(place, hidden=any(abs(car - place.at) < HIDING_M for car in cars))
            place.is_ahead = lead_m > 0 and not place.just_passed

    def _pass(self, place: _Place, hidden: bool) -> None:
        place.just_passed = True
        if self._has_lasted(place):
            place.passed, place.found_last_time = place.outline, True
            place.times_found += 1
        elif not (hidden or self._is_there(place)):
            place.found_last_time = False

    def _see(self, seen: Object, near: list[_Place]) -> None:
        stands, at = seen.kind is not ObjectKind.CAR, complex(seen.x, seen.y)
        reach_m = _size_m(seen) / 2 + 2 * SAME_M
        covered = [one for one in near if abs(one.at - at) < reach_m and _covers(seen, one.at)]
        for place in covered:
            if not self._is_there(place):
                place.first_tick = self._tick
            is_news = place.last_tick < self._tick or _size_m(seen) > _size_m(place.outline)
            place.outline, place.last_tick = (
                seen if stands and is_news else place.outline,
                self._tick,
            )
        if stands and not covered:
            self._places.append(_Place(at, seen, self._tick, self._tick))

    def _is_there(self, place: _Place) -> bool:
        return self._tick - place.last_tick <= LOST_TICKS

    def _has_lasted(self, place: _Place) -> bool:
        return self._is_there(place) and place.last_tick - place.first_tick >= LEAST_TICKS

    def _lead_m(self, outline: Object, at: complex) -> float | None:
        """How far ahead of the car a place is, along the lane, if it is near."""
        lane = cmath.rect(1, outline.yaw)
        apart = (at - complex(self._car.x, self._car.y)) / lane
        same_way = (cmath.rect(1, self._car.yaw) / lane).real > 0
        return apart.real if same_way and abs(apart) < BESIDE_M else None

    def _proven(self, place: _Place) -> Object | None:
        if place.times_found > 1:
            return place.passed
        in_the_way = self._has_lasted(place) and (self._lead_m(place.outline, place.at) or 0.0) > 0
        once = place.outline if in_the_way else place.passed if place.found_last_time else None
        return once if once and _size_m(once) >= SPECK_M else None


def _size_m(each: Object) -> float:
    return each.length_m + each.width_m


def _covers(each: Object, place: complex) -> bool:
    apart = (place - complex(each.x, each.y)) * cmath.rect(1, -each.yaw)
    along_m, across_m = abs(apart.real) - each.length_m / 2, abs(apart.imag) - each.width_m / 2
    return max(along_m, across_m) < SAME_M


def _in_long_rows(pieces: list[Object]) -> list[Object]:
    """Those that join up, end to end, to more than a box's length."""

    def span_m(one: Object, other: Object, sign: int) -> float:
        """Between their far ends, or with a sign of -1 their near ones."""
        apart_m = abs(complex(one.x - other.x, one.y - other.y))
        return apart_m + sign * (one.length_m + other.length_m) / 2

    rows: list[list[Object]] = []
    for piece in pieces:
        joined = [row for row in rows if any(span_m(piece, each, -1) < JOINED_M for each in row)]
        rows = [row for row in rows if row not in joined]
        rows.append([piece, *(each for row in joined for each in row)])
    long = (row for row in rows if max(span_m(a, b, 1) for a in row for b in row) > WALL_M)
    return [each for row in long for each in row]

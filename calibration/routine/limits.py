"""The routine's trials of the grip. Each limit is approached from below, on a full-lock circle."""

import math
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

from calibration.routine.area import Area
from calibration.routine.circles import Locks
from calibration.routine.cornering import (
    Turn,
    has_grip_left,
    is_held_back,
    next_speed_m_s,
    rear_slip_rad,
    turn_between,
)
from calibration.routine.manoeuvres import EASE_OFF_M, Manoeuvres, Script
from calibration.routine.route import Route
from calibration.tyre_limits import BELOW_A_SLIDE, SLIDE_RAD
from dualguard.car.actuation import Actuation

SETTLE_S, MEASURE_S = 0.4, 0.5  # For each step of the cornering.
MEASURE_S_PER_M = 25.0  # Of the poses' wander, which then changes a speed of 2 m/s by 3%.
STEP_SLIP_RAD = 0.05  # More rear slip than this, from one step, is oversteer.
BELOW_TROUBLE = 0.92  # Of the cornering that ended one circle: the most that the next one tries.
BEND_SHARE = 0.65  # Of the cornering that was held, for the trials of the pedals.
BRAKES = (0.0, 0.12, 0.25, 0.4, 0.6, 1.0)  # Shares of the full brake,
ACCELERATIONS = (0.2, 0.27, 0.35, 0.45, 0.55, 0.7)  # and of the cornering that was held.
JAB_S = 0.3
SLOW_SHARE = 0.55  # Of the speed in that bend, from which the throttle is tried.


class Shown(NamedTuple):
    cornering_m_s2: float = 0.0  # The most that was held,
    troubled_m_s2: float = math.inf  # and the last that was held before any trouble.
    acceleration_m_s2: float = math.inf  # Under the least that has made the car slide.


class GripTrials:
    def __init__(
        self, moves: Manoeuvres, locks: Locks, route: Route, area: Area, wheelbase_m: float
    ) -> None:
        self._moves, self._locks, self._route, self._area = moves, locks, route, area
        self._wheelbase_m = wheelbase_m
        self._troubled_m_s2, self._slid_rad = math.inf, 0.0
        self.cornering_m_s2 = 0.0
        self.acceleration_m_s2 = math.inf

    @property
    def shown(self) -> Shown:
        return Shown(self.cornering_m_s2, self._troubled_m_s2, self.acceleration_m_s2)

    @shown.setter
    def shown(self, shown: Shown) -> None:
        self.cornering_m_s2, self._troubled_m_s2, self.acceleration_m_s2 = shown

    def circle_the_middle(self, side: int | None = None) -> Script:
        yield from self._route.set_off(0.0, side)
        yield from self._route.arrive()
        yield from self._moves.drive(self._moves.after(SETTLE_S))

    def cornering(self, top_m_s: float) -> Script:
        """Round the middle, faster step by step until the tyres, the wheels or the area end it."""
        moves, route = self._moves, self._route
        yield from self.circle_the_middle()
        turns: list[Turn] = []
        speed_m_s, repeated = route.turn_m_s, False
        measure_s = min(max(MEASURE_S, MEASURE_S_PER_M * moves.odometry.wander_m), 3 * MEASURE_S)
        for _ in range(20):
            slid = self._slide_watch(abs(rear_slip_rad(moves.motion, self._locks)) + STEP_SLIP_RAD)
            moves.governor.aim(speed_m_s)
            yield from self._hold(SETTLE_S, slid)
            start = moves.motion
            yield from self._hold(measure_s, slid)
            if turns and (slid() or moves.is_sliding):
                self._troubled_m_s2 = turns[-1].cornering_m_s2
            if slid() or self._in_trouble():
                break
            turns.append(
                turn_between(start, moves.motion, self._locks, route.side, self._wheelbase_m)
            )
            if not has_grip_left(turns, moves.doubt) or is_held_back(turns, speed_m_s, moves.doubt):
                if measure_s > MEASURE_S and not repeated:  # The wander alone may have done that.
                    repeated = bool(turns.pop())
                    continue
                self._troubled_m_s2 = turns[-1].cornering_m_s2
                break
            repeated, speed_m_s = False, self._next_m_s(turns[-1], top_m_s)
            if speed_m_s < turns[-1].speed_m_s + 0.03:
                yield from self._hold(0.3)
                break
        self.cornering_m_s2 = max([self.cornering_m_s2, *(t.cornering_m_s2 for t in turns)])
        yield from self._leave_the_limit()

    def pedals(self, brakes: Sequence[float | None]) -> Script:
        """On that circle, jab the brake and then the throttle, each harder until it oversteers."""
        moves, radius_m = self._moves, self._locks.radius_m(self._route.side)
        bend_m_s = self._circling_m_s(math.sqrt(BEND_SHARE * self.cornering_m_s2 * radius_m))
        brake_holds, settled = True, moves.after(2.0)
        yield from moves.drive(lambda: settled() or not moves.is_sliding)
        for brake, share in zip(brakes, ACCELERATIONS, strict=False):
            moves.governor.aim(bend_m_s)
            yield from self._hold(1.5, lambda: abs(moves.speed_m_s - bend_m_s) < 0.05 * bend_m_s)
            yield from self._hold(SETTLE_S)
            throttle_holds = self.acceleration_m_s2 == math.inf
            if self._in_trouble() or not (brake_holds or throttle_holds):
                break
            self._slid_rad = abs(rear_slip_rad(moves.motion, self._locks)) + SLIDE_RAD
            if brake_holds:
                brake_holds = yield from self._jab_brake(brake, bend_m_s)
            if throttle_holds:
                yield from self._jab_throttle(share * self.cornering_m_s2, bend_m_s)
        yield from self._leave_the_limit()

    def _jab_brake(self, share: float | None, bend_m_s: float) -> Generator[Actuation, None, bool]:
        """Returns whether it did not oversteer."""
        moves, slid, over = self._moves, self._slide_watch(self._slid_rad), self._moves.after(JAB_S)
        yield from moves.slow(
            share,
            lambda: slid() or over() or moves.speed_m_s < 0.75 * bend_m_s or moves.is_near_edge,
            None,
        )
        moves.governor.aim(SLOW_SHARE * bend_m_s)
        yield from self._hold(JAB_S, slid)
        return not slid()

    def _jab_throttle(self, acceleration_m_s2: float, bend_m_s: float) -> Script:
        moves = self._moves
        moves.governor.aim(SLOW_SHARE * bend_m_s)
        yield from self._hold(1.0, lambda: moves.speed_m_s < (SLOW_SHARE + 0.05) * bend_m_s)
        slid = self._slide_watch(self._slid_rad)
        moves.governor.aim(1.5 * bend_m_s, acceleration_m_s2)  # It would ease off near its aim.
        yield from self._hold(2.0, lambda: slid() or moves.governor.planned_m_s > bend_m_s)
        moves.governor.aim(bend_m_s)
        yield from self._hold(JAB_S, slid)
        if slid():
            self.acceleration_m_s2 = BELOW_A_SLIDE * acceleration_m_s2

    def _slide_watch(self, slip_rad: float) -> Callable[[], bool]:
        """Whether the rear axle has slipped by more than this, at any time from now on."""
        moves, slid = self._moves, False
        most_rad = slip_rad + 2 * moves.doubt + moves.slip_doubt + moves.odometry.wandered_rad

        def has_slid() -> bool:
            nonlocal slid
            slid |= abs(rear_slip_rad(moves.motion, self._locks)) > most_rad
            return slid

        return has_slid

    def _in_trouble(self) -> bool:
        return self._moves.is_near_edge or self._moves.is_sliding

    def _hold(self, duration_s: float, until: Callable[[], bool] = lambda: False) -> Script:
        over = self._moves.after(duration_s)
        return self._moves.drive(lambda: until() or over() or self._in_trouble())

    def _next_m_s(self, last: Turn, top_m_s: float) -> float:
        most_m_s = math.sqrt(BELOW_TROUBLE * self._troubled_m_s2 * last.radius_m)
        return self._circling_m_s(min(next_speed_m_s(last, self.cornering_m_s2), most_m_s, top_m_s))

    def _leave_the_limit(self) -> Script:
        """By the throttle, since the tyres have no grip left for the brake."""
        moves, turn_m_s = self._moves, self._route.turn_m_s
        moves.governor.aim(max(0.9 * moves.speed_m_s, turn_m_s))  # Lifting sharply would spin it.
        yield from self._hold(SETTLE_S)
        moves.governor.aim(turn_m_s)
        patience = moves.after(2.0)

        def no_room() -> bool:
            return moves.room.spare_m(moves.motion) < EASE_OFF_M / 2

        yield from moves.drive(lambda: moves.speed_m_s < turn_m_s + 0.1 or patience() or no_room())
        if moves.speed_m_s > turn_m_s + 0.3 or no_room():
            yield from moves.stop()

    def _circling_m_s(self, speed_m_s: float) -> float:
        """As much of this speed as the present circle has room for."""
        motion, side = self._moves.motion, self._route.side
        inward = 1j * side * motion.velocity / max(side * motion.yaw_rate, 0.1)
        room_m = self._area.room_m(motion.position + inward) - EASE_OFF_M
        while speed_m_s > 0.5 and self._moves.room.circle_m(speed_m_s, abs(inward)) > room_m:
            speed_m_s -= 0.02
        return speed_m_s

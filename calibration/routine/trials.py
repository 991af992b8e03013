"""The routine's experiments, once the car can find its way about the area."""

import math
from collections.abc import Callable

from calibration.routine.area import Area
from calibration.routine.circles import Locks
from calibration.routine.cornering import (
    Turn,
    has_grip_left,
    is_spinning,
    next_speed_m_s,
    turn_between,
)
from calibration.routine.governor import GENTLE_M_S2
from calibration.routine.manoeuvres import EASE_OFF_M, Manoeuvres, Script
from calibration.routine.route import Route
from calibration.tyre_limits import CEILING_M_S2
from dualguard.car.actuation import BridgeSettings
from dualguard.car.record import Car

TOP_SPEED_FACTOR = 1.1  # The fit needs some driving past the speed limit.
SPRINT_STEP = 1.6  # Each sprint's speed and acceleration, against those of the one before.
SHORTEST_HOLD_S, LONGEST_HOLD_S = 0.55, 1.8  # At a sprint's speed.
WEAVE_S = 0.55  # From one steering step to the next.
SLOW_WEAVES = (0.33, 0.67, 1.0, 0.67)  # Shares of full lock,
SLOW_WEAVING_S = 8.0  # for this long in all.
WEAVING_GRIP = 0.45  # The share of the cornering that has been held.
DOUBT_PER_M = 10.0  # Of a slip angle, in radians, for each metre of the poses' noise.
SETTLE_S, MEASURE_S = 0.4, 0.5  # For each step of the cornering.


class Trials:
    def __init__(
        self,
        moves: Manoeuvres,
        locks: Locks,
        route: Route,
        area: Area,
        car: Car,
        graded_brake: bool,
    ) -> None:
        self.top_m_s = TOP_SPEED_FACTOR * car.limits.speed_max_m_s
        self._moves, self._locks, self._route, self._area = moves, locks, route, area
        self._wheelbase_m = car.wheelbase_m
        # To a speed controller, no throttle is a demand to stand still, and not coasting.
        coasting: list[float | None] = [None] if isinstance(car.link, BridgeSettings) else []
        self._light_brakes = [0.0, 0.5] if graded_brake else coasting
        self._sprinted_m_s = 0.0
        self._acceleration_m_s2 = GENTLE_M_S2
        self._cornering_m_s2 = 0.0

    def sprints(self, up_to_m_s: float) -> Script:
        """Straights that end in a stop, each faster than the last, while the area allows."""
        up_to_m_s = min(up_to_m_s, self.top_m_s)
        while self._sprinted_m_s < 0.97 * up_to_m_s:
            from_m_s = max(self._sprinted_m_s, self._route.turn_m_s)
            steps = max(1, math.ceil(math.log(up_to_m_s / from_m_s, SPRINT_STEP)))
            wanted_m_s = from_m_s * (up_to_m_s / from_m_s) ** (1 / steps)
            before_m_s, first = self._sprinted_m_s, not self._sprinted_m_s
            yield from self._sprint(wanted_m_s, min(SPRINT_STEP * wanted_m_s, self.top_m_s))
            if not first and self._sprinted_m_s < before_m_s + 0.4 * (wanted_m_s - before_m_s):
                return

    def slow_weaves(self) -> Script:
        """Steering steps of every size, at a speed at which the tyres hardly slip."""
        moves, route = self._moves, self._route
        woven_s, speed_m_s = 0.0, route.turn_m_s

        def steer() -> float:
            nonlocal woven_s
            woven_s += moves.tick_s
            share = SLOW_WEAVES[int(woven_s / (2 * WEAVE_S)) % len(SLOW_WEAVES)]
            return route.steer(share * _square_wave(woven_s) / self._locks.widest_m)

        def near_the_end() -> bool:
            return route.left_m < 0.7 * speed_m_s or woven_s > SLOW_WEAVING_S or moves.is_near_edge

        for _ in range(4):
            if woven_s < SLOW_WEAVING_S - 1:
                yield from route.set_off(speed_m_s * SLOW_WEAVING_S / 2)
                yield from moves.drive(near_the_end, steer)
                yield from route.arrive()

    def mixed_sprint(self, side: int) -> Script:
        """Speeding up, coasting and braking while weaving. It ends circling to `side`."""
        moves, route = self._moves, self._route
        wanted_m_s = max(0.6 * self._sprinted_m_s, min(self._sprinted_m_s, 3.0))
        self._acceleration_m_s2 /= SPRINT_STEP
        yield from route.set_off(self._length_m(wanted_m_s, 2.0) / 2, side)
        speed_m_s = self._affordable_m_s(wanted_m_s)
        steer = self._weaving(WEAVING_GRIP * 0.7, speed_m_s)
        moves.governor.aim(speed_m_s, self._acceleration_m_s2)
        light_m = 0.4 * speed_m_s * len(self._light_brakes)
        up_to_speed = moves.after(speed_m_s / self._acceleration_m_s2)
        yield from moves.drive(lambda: self._must_brake(light_m * up_to_speed()), steer)
        for share in self._light_brakes:
            yield from self._brake_lightly(share, self._must_brake, steer)
        yield from moves.stop(steer)
        yield from route.arrive()

    def cornering(self) -> Script:
        """Round the middle at full lock, faster step by step until the tyres or the area end it."""
        moves, route, locks = self._moves, self._route, self._locks
        yield from route.set_off(0.0)
        yield from route.arrive()
        yield from moves.drive(moves.after(SETTLE_S))
        doubt = DOUBT_PER_M * moves.odometry.noise_m
        turns: list[Turn] = []
        speed_m_s = route.turn_m_s

        def in_trouble() -> bool:
            return moves.is_near_edge or is_spinning(moves.motion, locks, doubt)

        def hold(duration_s: float) -> Script:
            over = moves.after(duration_s)
            return moves.drive(lambda: over() or in_trouble())

        for _ in range(20):
            moves.governor.aim(speed_m_s)
            yield from hold(SETTLE_S)
            start = moves.motion
            yield from hold(MEASURE_S)
            if in_trouble():
                break
            turns.append(turn_between(start, moves.motion, locks, route.side, self._wheelbase_m))
            faster_m_s = self._circling_m_s(next_speed_m_s(turns[-1], self._cornering_m_s2))
            if not has_grip_left(turns, doubt) or faster_m_s < turns[-1].speed_m_s + 0.03:
                yield from hold(0.3)
                break
            speed_m_s = faster_m_s
        self._cornering_m_s2 = max([self._cornering_m_s2, *(t.cornering_m_s2 for t in turns)])
        yield from self._leave_the_limit()

    @property
    def circling_limit_m_s(self) -> float:
        """No full-lock circle will be driven faster."""
        return 1.1 * math.sqrt(CEILING_M_S2 * self._locks.widest_m)

    def _leave_the_limit(self) -> Script:
        """By the throttle at first, since the tyres have no grip left for the brake."""
        moves, turn_m_s = self._moves, self._route.turn_m_s
        gentle_m_s = max(0.7 * moves.speed_m_s, turn_m_s)
        moves.governor.aim(turn_m_s)
        patience = moves.after(2.0)

        def no_room() -> bool:
            return moves.room.spare_m(moves.motion) < EASE_OFF_M / 2

        yield from moves.drive(
            lambda: moves.speed_m_s < gentle_m_s + 0.1 or patience() or no_room()
        )
        for share in self._light_brakes:
            yield from self._brake_lightly(share, no_room, None)
        if moves.speed_m_s > turn_m_s + 0.3 or no_room():
            yield from moves.stop()
        moves.governor.aim(turn_m_s)

    def _brake_lightly(
        self, share: float | None, cut: Callable[[], bool], steer: Callable[[], float] | None
    ) -> Script:
        moves, over = self._moves, self._moves.after(0.4)
        yield from moves.slow(share, lambda: over() or cut() or moves.speed_m_s < 0.9, steer)

    def _sprint(self, wanted_m_s: float, next_m_s: float) -> Script:
        moves, route = self._moves, self._route
        # The speed must not run far ahead of what the poses can show.
        seen_m_s2 = 0.6 * self.top_m_s / (moves.odometry.span_s + 0.1)
        most_m_s2 = min(seen_m_s2, CEILING_M_S2)
        self._acceleration_m_s2 = min(SPRINT_STEP * self._acceleration_m_s2, most_m_s2)
        yield from route.set_off(self._length_m(next_m_s, LONGEST_HOLD_S) / 2)
        speed_m_s = self._affordable_m_s(wanted_m_s)
        # The turn must be over before the motor takes the grip.
        turn_over = moves.after(0.15)
        yield from moves.drive(lambda: turn_over() or self._must_brake(), route.steer)
        moves.governor.aim(speed_m_s, self._acceleration_m_s2)
        yield from moves.drive(
            lambda: moves.speed_m_s > 0.9 * speed_m_s or self._must_brake(), route.steer
        )
        if self._cornering_m_s2 and not self._must_brake(0.9 * speed_m_s):
            weaving = self._weaving(WEAVING_GRIP, speed_m_s)
            yield from moves.drive(lambda: self._must_brake(0.45 * speed_m_s), weaving)
        yield from moves.drive(self._must_brake, route.steer)
        reached_m_s = speed_m_s if moves.speed_m_s > 0.93 * speed_m_s else moves.speed_m_s
        self._sprinted_m_s = max(self._sprinted_m_s, reached_m_s)
        yield from moves.measured_stop(route.steer)
        yield from route.arrive()

    def _weaving(self, grip_share: float, speed_m_s: float) -> Callable[[], float]:
        moves, start_s = self._moves, self._moves.now_s
        curvature = grip_share * self._cornering_m_s2 / speed_m_s**2
        return lambda: self._route.steer(curvature * _square_wave(moves.now_s - start_s))

    def _must_brake(self, early_m: float = 0.0) -> bool:
        """To stop by the end of the straight, or that much before it."""
        moves = self._moves
        speed_m_s = max(moves.speed_m_s, min(moves.governor.planned_m_s, moves.speed_m_s + 1.5))
        needed_m = moves.room.braking_m(speed_m_s) + early_m
        return self._route.left_m < needed_m or moves.is_near_edge

    def _length_m(self, speed_m_s: float, hold_s: float) -> float:
        run_up_m = max(speed_m_s**2 - self._route.turn_m_s**2, 0) / (2 * self._acceleration_m_s2)
        return run_up_m + hold_s * speed_m_s + self._moves.room.braking_m(speed_m_s)

    def _affordable_m_s(self, speed_m_s: float) -> float:
        """As much of this speed as the present straight has room for."""
        slowest_m_s, left_m = self._route.turn_m_s, self._route.left_m
        while speed_m_s > slowest_m_s and self._length_m(speed_m_s, SHORTEST_HOLD_S) > left_m:
            speed_m_s *= 0.98
        return speed_m_s

    def _circling_m_s(self, speed_m_s: float) -> float:
        """As much of this speed as the present circle has room for."""
        motion, side = self._moves.motion, self._route.side
        inward = 1j * side * motion.velocity / max(side * motion.yaw_rate, 0.1)
        room_m = self._area.room_m(motion.position + inward) - EASE_OFF_M
        speed_m_s = min(speed_m_s, self.top_m_s)
        while speed_m_s > 0.5 and self._moves.room.circle_m(speed_m_s, abs(inward)) > room_m:
            speed_m_s -= 0.02
        return speed_m_s


def _square_wave(time_s: float) -> float:
    """It begins with half a step, so that the heading swings evenly about the straight."""
    return math.copysign(1.0, math.cos(math.pi * time_s / WEAVE_S))

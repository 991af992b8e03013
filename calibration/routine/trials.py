"""The routine's experiments, once the car can find its way about the area."""

import math
from collections.abc import Callable

from calibration.routine.area import Area
from calibration.routine.circles import Locks
from calibration.routine.governor import GENTLE_M_S2
from calibration.routine.limits import BRAKES, GripTrials
from calibration.routine.manoeuvres import Manoeuvres, Script
from calibration.routine.route import REACTION_S, Route
from calibration.routine.stopping import GENTLE_ABOVE_M_S, UNSEEN_S
from calibration.tyre_limits import CEILING_M_S2
from dualguard.car.actuation import BridgeSettings
from dualguard.car.record import Car

TOP_SPEED_FACTOR = 1.1  # The fit needs some driving past the speed limit.
SPRINT_STEP = 1.6  # Each sprint's speed, against that of the one before.
SPRINTING_GRIP = 0.4  # Of the cornering. Rear wheels alone drive at about half of it.
SHORTEST_HOLD_S, LONGEST_HOLD_S = 0.55, 1.8  # At a sprint's speed.
HARD_LAUNCH = 1.6
WEAVE_S = 0.55  # From one steering step to the next.
SLOW_WEAVES = (0.33, 0.67, 1.0, 0.67)  # Shares of full lock,
SLOW_WEAVING_S = 8.0  # for this long in all.
WEAVING_GRIP = 0.45  # The share of the cornering that has been held.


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
        self._graded = graded_brake
        self._braking_m = moves.room.gentle_braking_m if graded_brake else moves.room.braking_m
        self.grip = GripTrials(moves, locks, route, area, car.wheelbase_m)
        # To a speed controller, no throttle is a demand to stand still, and not coasting.
        coasting: list[float | None] = [None] if isinstance(car.link, BridgeSettings) else []
        self._light_brakes = [0.0, 0.5] if graded_brake else coasting
        self._sprinted_m_s = 0.0
        self._acceleration_m_s2 = GENTLE_M_S2
        self.bend_brakes = BRAKES if graded_brake else [*coasting * 3, 1.0, 1.0]

    def sprints(self, up_to_m_s: float) -> Script:
        """Straights that end in a stop, each faster than the last, while the area allows.

        After a slide, no sprint is faster or harder.
        """
        up_to_m_s = min(up_to_m_s, self.top_m_s)
        while self._sprinted_m_s < 0.97 * up_to_m_s:
            from_m_s = max(self._sprinted_m_s, self._route.turn_m_s)
            steps = max(1, math.ceil(math.log(up_to_m_s / from_m_s, SPRINT_STEP)))
            wanted_m_s = from_m_s * (up_to_m_s / from_m_s) ** (1 / steps)
            slides = self._moves.slides
            before_m_s, first = self._sprinted_m_s, not self._sprinted_m_s
            yield from self._sprint(wanted_m_s, min(SPRINT_STEP * wanted_m_s, self.top_m_s))
            if self._moves.slides > slides:
                self.top_m_s = self._sprinted_m_s
                self.grip.acceleration_m_s2 = self._acceleration_m_s2 / SPRINT_STEP
                return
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
        wanted_m_s = max(0.5 * self._sprinted_m_s, min(self._sprinted_m_s, 3.0))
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

    @property
    def circling_limit_m_s(self) -> float:
        """No full-lock circle will be driven faster."""
        return 1.1 * math.sqrt(CEILING_M_S2 * self._locks.widest_m)

    def _brake_lightly(
        self, share: float | None, cut: Callable[[], bool], steer: Callable[[], float] | None
    ) -> Script:
        moves, over = self._moves, self._moves.after(0.4)
        yield from moves.slow(share, lambda: over() or cut() or moves.speed_m_s < 0.9, steer)

    def _sprint(self, wanted_m_s: float, next_m_s: float) -> Script:
        moves, route = self._moves, self._route
        # The speed must not run far ahead of what the poses can show.
        seen_m_s2 = 0.6 * self.top_m_s / (moves.odometry.span_s + 0.1)
        most_m_s2 = min(seen_m_s2, CEILING_M_S2, self.grip.acceleration_m_s2)
        if (
            self.grip.cornering_m_s2
        ):  # Wheelspin is harmless at first, but now it would spin the car.
            most_m_s2 = min(most_m_s2, max(SPRINTING_GRIP * self.grip.cornering_m_s2, GENTLE_M_S2))
        self._acceleration_m_s2 = min(2 * self._acceleration_m_s2, most_m_s2)
        yield from route.set_off(self._length_m(next_m_s, LONGEST_HOLD_S) / 2)
        speed_m_s = self._affordable_m_s(wanted_m_s)
        # The turn must be over before the motor takes the grip.
        turn_over = moves.after(0.15)
        yield from moves.drive(lambda: turn_over() or self._must_brake(), route.steer)
        if HARD_LAUNCH * speed_m_s < self.top_m_s:  # The governor would ease off near its aim.
            moves.governor.aim(HARD_LAUNCH * speed_m_s, self._acceleration_m_s2)
            yield from moves.drive(
                lambda: moves.governor.planned_m_s > 0.9 * speed_m_s or self._must_brake(),
                route.steer,
            )
        moves.governor.aim(speed_m_s, self._acceleration_m_s2)
        yield from moves.drive(
            lambda: moves.speed_m_s > 0.9 * speed_m_s or self._must_brake(), route.steer
        )
        if self.grip.cornering_m_s2 and not self._must_brake(0.9 * speed_m_s):
            weaving = self._weaving(WEAVING_GRIP, speed_m_s)
            yield from moves.drive(lambda: self._must_brake(0.45 * speed_m_s), weaving)
        yield from moves.drive(self._must_brake, route.steer)
        reached_m_s = speed_m_s if moves.speed_m_s > 0.93 * speed_m_s else moves.speed_m_s
        self._sprinted_m_s = max(self._sprinted_m_s, reached_m_s)
        yield from moves.measured_stop(route.steer, self._graded)
        yield from route.arrive()

    def _weaving(self, grip_share: float, speed_m_s: float) -> Callable[[], float]:
        moves, start_s = self._moves, self._moves.now_s
        curvature = grip_share * self.grip.cornering_m_s2 / speed_m_s**2
        return lambda: self._route.steer(curvature * _square_wave(moves.now_s - start_s))

    def _must_brake(self, early_m: float = 0.0) -> bool:
        """To stop by the end of the straight, or that much before it."""
        moves = self._moves
        speed_m_s = max(moves.speed_m_s, min(moves.governor.planned_m_s, moves.speed_m_s + 1.5))
        needed_m = self._braking_m(speed_m_s) + early_m
        # Early enough that the guard, which uses the full brake, has no cause to act.
        gentle_m = needed_m + (UNSEEN_S + REACTION_S) * speed_m_s
        if speed_m_s > GENTLE_ABOVE_M_S and moves.room.spare_ahead_m(moves.motion, gentle_m) < 0:
            return True
        return self._route.left_m < needed_m or moves.is_near_edge

    def _length_m(self, speed_m_s: float, hold_s: float) -> float:
        run_up_m = max(speed_m_s**2 - self._route.turn_m_s**2, 0) / (2 * self._acceleration_m_s2)
        return run_up_m + hold_s * speed_m_s + self._braking_m(speed_m_s)

    def _affordable_m_s(self, speed_m_s: float) -> float:
        """As much of this speed as the present straight has room for."""
        slowest_m_s, left_m = self._route.turn_m_s, self._route.left_m
        while speed_m_s > slowest_m_s and self._length_m(speed_m_s, SHORTEST_HOLD_S) > left_m:
            speed_m_s *= 0.98
        return speed_m_s


def _square_wave(time_s: float) -> float:
    """It begins with half a step, so that the heading swings evenly about the straight."""
    return math.copysign(1.0, math.cos(math.pi * time_s / WEAVE_S))

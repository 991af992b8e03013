"""The routine's hands and eyes: driving, braking, and the guard that watches both.

A manoeuvre is a generator that yields one actuation a tick.
"""

import cmath
import math
from collections.abc import Callable, Iterable, Iterator

from calibration.logs.recording import PoseMeasurement
from calibration.routine.area import Area, body_radius_m
from calibration.routine.circles import LEFT, RIGHT, Locks
from calibration.routine.cornering import rear_slip_rad
from calibration.routine.governor import Governor
from calibration.routine.odometry import Motion, Odometry
from calibration.routine.stopping import GENTLE_ABOVE_M_S, GENTLE_BRAKE, StoppingRoom
from calibration.tyre_limits import SPIN_RAD
from dualguard.car.actuation import Actuation, Drive
from dualguard.car.record import Car

CRAWL_M_S = 0.4
LOST_S = 0.15  # With a tick and the link, this is within the `UNSEEN_S` that a stop allows for.
EASE_OFF_M = 0.1  # With less room to spare than this, the car slows before the guard must act.
EASE_OFF_S = 0.5
RESTART_S = 1.0  # A car that stands this soon after easing off has not stalled.
PATIENCE_S = 45.0  # For any one manoeuvre.
DOUBT_PER_M = 10.0  # Of a slip angle, in radians, for each metre of the poses' noise.
WANDER_DOUBT = 3.0  # Standard deviations. With fewer, rough poses end a circle by a false slide.
ESCAPE_ROOM_M = 0.15  # From the body to the edge, on a way out at a crawl.
STALLED = "The car stalled, or its pose froze. Check the floor and the battery."

Script = Iterator[Actuation]


class Abort(Exception):
    """Ends the routine early. The message is for the operator."""


class Manoeuvres:
    def __init__(self, area: Area, car: Car, first: PoseMeasurement) -> None:
        self.odometry = Odometry(first)
        self.governor = Governor()
        self.room = StoppingRoom(area, body_radius_m(car))
        self.locks: Locks | None = None  # Once both circles have been driven.
        self.now_s, self.tick_s = first.time_s, 0.0
        self.steering = 0.0
        self.under_way = False
        self._moved_s = first.time_s
        self._eased_s = -math.inf
        self.needs_brake = False  # While it stops or backs, however slow it seems.
        self._area, self._body = area, car.body
        self.slides = 0  # Ticks so far in which the car was sliding.

    @property
    def motion(self) -> Motion:
        return self.odometry.motion

    @property
    def speed_m_s(self) -> float:
        """The rear axle's, or the marker's until the axle has been found."""
        return self.locks.speed_m_s(self.motion) if self.locks else self.motion.speed

    @property
    def is_moving(self) -> bool:
        return self.motion.speed > self.odometry.standing_m_s

    @property
    def doubt(self) -> float:
        return DOUBT_PER_M * self.odometry.noise_m

    @property
    def slip_doubt(self) -> float:
        """Of the slip angle at one moment."""
        return max(self.doubt, WANDER_DOUBT * self.odometry.wandered_rad)

    @property
    def is_sliding(self) -> bool:
        return bool(
            self.locks and abs(rear_slip_rad(self.motion, self.locks)) > SPIN_RAD + self.slip_doubt
        )

    @property
    def is_near_edge(self) -> bool:
        return self.room.spare_m(self.motion) < EASE_OFF_M + 0.04 * self.motion.speed

    def observe(self, now_s: float, measurements: Iterable[PoseMeasurement]) -> None:
        self.now_s, self.tick_s = now_s, min(now_s - self.now_s, 0.1)
        for measurement in measurements:
            self.odometry.see(measurement)
        self.slides += self.is_sliding
        if self.is_moving:
            self._moved_s = max(self._moved_s, now_s)

    def guard_poses(self) -> None:
        if self.now_s - self.motion.time_s > LOST_S:
            raise Abort("The poses stopped or jumped. Check that the cameras see the whole area.")
        if self.under_way and self.now_s - min(self._moved_s, self.odometry.changed_s) > LOST_S:
            raise Abort(STALLED)

    def _guard_edge(self) -> Script:
        """Before any tick without the full brake. After a stop, the car may go on at a crawl."""
        if self.room.spare_m(self.motion) >= 0:
            return
        if self.motion.speed >= 1.5 * CRAWL_M_S:
            yield from self.stop()
            self._eased_s = self.now_s + 1.0
        if self.room.spare_m(self.motion) < 0 or self.motion.speed > self.odometry.standing_m_s:
            yield from self._escape()

    def _escape(self) -> Script:
        """Crawl away from the edge, on the lock that keeps the body itself inside the area."""
        locks, before, middle = self.locks, self.steering, self._area.middle
        room_m, side = (
            max((self._turning_room_m(locks, s), s) for s in (LEFT, RIGHT)) if locks else (0, 0)
        )
        if not locks or room_m < ESCAPE_ROOM_M:
            raise Abort(
                "The car came too near the edge of the area. Start it in the middle, "
                "and clear more floor if it turns widely."
            )
        clear_m = min(
            self.room.circle_m(CRAWL_M_S, 2 * locks.widest_m), self._area.room_m(middle) - 0.4
        )
        turning, too_long = True, self.after(PATIENCE_S)
        while self._area.room_m(self.motion.position) < clear_m:
            if too_long() or self._body_room_m(locks, 0, 0.0) < ESCAPE_ROOM_M / 2:
                raise Abort("The car cannot get away from the edge of the area. Clear more floor.")
            bearing = cmath.phase((middle - self.motion.position) / locks.heading(self.motion))
            turning &= abs(bearing) > 0.3
            self.steering = locks.command(side) if turning else locks.command_for(2 * bearing)
            self.governor.cap_m_s = CRAWL_M_S if turning else 2 * CRAWL_M_S
            yield self._throttle()
        self.steering = before

    def _turning_room_m(self, locks: Locks, side: int) -> float:
        """The body's least room on this lock, until the car faces the middle."""
        inward = (self._area.middle - self.motion.position) / locks.heading(self.motion)
        turn_rad = min((side * cmath.phase(inward)) % math.tau + 0.5, math.tau)
        return min(self._body_room_m(locks, side, turn_rad * n / 20) for n in range(21))

    def _body_room_m(self, locks: Locks, side: int, turn_rad: float) -> float:
        body, heading = self._body, locks.heading(self.motion)
        pivot = 1j * side * locks.radius_m(side or LEFT)
        corners = (
            complex(along, across * body.width_m / 2)
            for along in (body.front_m, -body.rear_overhang_m)
            for across in (-1, 1)
        )
        turned = (pivot + (corner - pivot) * cmath.exp(1j * side * turn_rad) for corner in corners)
        return min(self._area.room_m(locks.axle(self.motion) + heading * each) for each in turned)

    def _throttle(self) -> Actuation:
        self.under_way |= self.motion.speed > 0.2 + self.odometry.standing_m_s
        if self.speed_m_s > 2 * self.governor.cap_m_s:  # A motor that brakes may overdo this cut.
            self._moved_s = self.now_s + RESTART_S
        age_s = self.odometry.span_s / 2
        throttle = self.governor.drive(self.speed_m_s, age_s, self.steering, self.tick_s)
        return Actuation(Drive.FORWARD, self.steering, throttle)

    def after(self, duration_s: float) -> Callable[[], bool]:
        end_s = self.now_s + duration_s
        return lambda: self.now_s >= end_s

    def drive(self, until: Callable[[], bool], steer: Callable[[], float] | None = None) -> Script:
        """At the governor's speed. Without `steer`, the steering stays where it is."""
        too_long = self.after(PATIENCE_S)
        while not until():
            if too_long():
                raise Abort("The car does not get round its circle. Check the steering.")
            yield from self._guard_edge()
            self.steering = steer() if steer else self.steering
            if self.is_near_edge:
                self._eased_s = self.now_s
            easing = self.now_s < self._eased_s + EASE_OFF_S
            self.governor.cap_m_s = CRAWL_M_S if easing else math.inf
            yield self._throttle()

    def slow(
        self, share: float | None, until: Callable[[], bool], steer: Callable[[], float] | None
    ) -> Script:
        """With this share of the brake, or for None with neither brake nor throttle."""
        while not until():
            if share != 1:
                yield from self._guard_edge()
            self.steering = steer() if steer else self.steering
            self.governor.rest(self.speed_m_s, self.tick_s)
            if share is None:
                yield Actuation(Drive.FORWARD, self.steering)
            else:
                yield Actuation(Drive.BRAKE, self.steering, brake=share)

    def stop(self, steer: Callable[[], float] | None = None) -> Script:
        self.under_way, self.needs_brake = False, True
        too_long = self.after(10.0)
        yield from self.slow(1.0, lambda: not self.is_moving or too_long(), steer)
        if too_long():
            raise Abort("The car does not stop. Check that the ESC brakes and not reverses.")
        yield from self.slow(1.0, self.after(0.2), None)
        self.needs_brake = False

    def measured_stop(
        self, steer: Callable[[], float] | None = None, gentle: bool = False
    ) -> Script:
        start = self.motion
        if gentle:
            yield from self.slow(GENTLE_BRAKE, lambda: self.speed_m_s < GENTLE_ABOVE_M_S, steer)
        yield from self.stop(steer)
        self.room.learn(start, self.motion, gentle)

    def emergency_stop(self) -> Script:
        """With the wheels where they are, for long enough to stop even without poses."""
        # Many ESCs take the brake for reverse unless the car has been driven just before.
        if self.under_way or self.needs_brake or self.motion.speed > 2 * self.odometry.standing_m_s:
            speed_m_s = max(self.motion.speed, self.governor.planned_m_s)
            yield from self.slow(1.0, self.after(0.5 + self.room.duration_s(speed_m_s)), None)
        yield Actuation(Drive.OFF, self.steering)

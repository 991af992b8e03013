"""The routine's hands and eyes: driving, braking, and the guard that watches both.

A manoeuvre is a generator that yields one actuation a tick.
"""

import math
from collections.abc import Callable, Iterable, Iterator

from calibration.logs.recording import PoseMeasurement
from calibration.routine.area import Area, body_radius_m
from calibration.routine.circles import Locks
from calibration.routine.governor import Governor
from calibration.routine.odometry import Motion, Odometry
from calibration.routine.stopping import StoppingRoom
from dualguard.car.actuation import Actuation, Drive
from dualguard.car.record import Car

CRAWL_M_S = 0.4
STALE_S = 0.15
EASE_OFF_M = 0.1  # With less room to spare than this, the car slows before the guard must act.
EASE_OFF_S = 0.5
PATIENCE_S = 45.0  # For any one manoeuvre.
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
        self._stopping = False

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
    def is_near_edge(self) -> bool:
        return self.room.spare_m(self.motion) < EASE_OFF_M + 0.04 * self.motion.speed

    def observe(self, now_s: float, measurements: Iterable[PoseMeasurement]) -> None:
        self.now_s, self.tick_s = now_s, min(now_s - self.now_s, 0.1)
        for measurement in measurements:
            self.odometry.see(measurement)
        if self.is_moving:
            self._moved_s = now_s

    def guard_poses(self) -> None:
        if self.now_s - self.motion.time_s > STALE_S:
            raise Abort("The poses stopped or jumped. Check that the cameras see the whole area.")
        if self.under_way and self.now_s - min(self._moved_s, self.odometry.changed_s) > STALE_S:
            raise Abort(STALLED)

    def _guard_edge(self) -> Script:
        """Before any tick without the full brake. After a stop, the car may go on at a crawl."""
        if self.room.spare_m(self.motion) >= 0:
            return
        if self.motion.speed < 1.5 * CRAWL_M_S:
            raise Abort(
                "The car came too near the edge of the area. Start it in the middle, "
                "and clear more floor if it turns widely."
            )
        yield from self.stop()
        self._eased_s = self.now_s + 1.0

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
            self.under_way |= self.motion.speed > 0.2 + self.odometry.standing_m_s
            if self.is_near_edge:
                self._eased_s = self.now_s
            easing = self.now_s < self._eased_s + EASE_OFF_S
            self.governor.cap_m_s = CRAWL_M_S if easing else math.inf
            age_s = self.odometry.span_s / 2
            throttle = self.governor.drive(self.speed_m_s, age_s, self.steering, self.tick_s)
            yield Actuation(Drive.FORWARD, self.steering, throttle)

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
        self.under_way, self._stopping = False, True
        too_long = self.after(10.0)
        yield from self.slow(1.0, lambda: not self.is_moving or too_long(), steer)
        if too_long():
            raise Abort("The car does not stop. Check that the ESC brakes and not reverses.")
        yield from self.slow(1.0, self.after(0.2), None)
        self._stopping = False

    def measured_stop(self, steer: Callable[[], float] | None = None) -> Script:
        start = self.motion
        yield from self.stop(steer)
        self.room.learn(start, self.motion)

    def emergency_stop(self) -> Script:
        """With the wheels where they are, for long enough to stop even without poses."""
        # Many ESCs take the brake for reverse unless the car has been driven just before.
        if self.under_way or self._stopping or self.motion.speed > 2 * self.odometry.standing_m_s:
            speed_m_s = max(self.motion.speed, self.governor.planned_m_s)
            yield from self.slow(1.0, self.after(0.5 + self.room.duration_s(speed_m_s)), None)
        yield Actuation(Drive.OFF, self.steering)

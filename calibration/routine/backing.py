"""The routine's last trial: finding the throttle at which the car backs at a crawl.

The search backs round the circle that the car has just driven, which is known to fit the area and
shows that the throttle moves it at full lock. The last stretch is straight, where a car is fastest
and coasts farthest.
"""

from collections.abc import Callable, Generator

from calibration.routine.area import Area, body_radius_m
from calibration.routine.circles import Locks
from calibration.routine.manoeuvres import LOST_S, STALLED, Abort, Manoeuvres, Script
from calibration.routine.odometry import Motion
from calibration.routine.stopping import StoppingRoom
from dualguard.car.actuation import FULL_REVERSE_M_S, Actuation, BridgeSettings, Drive, VescSettings
from dualguard.car.record import Car

# At full lock. A speed controller holds its speed. A hobby car gains up to half on a straight.
GOVERNED_M_S, HOBBY_M_S, NEAR_M_S = 0.35, 0.28, 0.04
TOO_FAST_M_S = 0.7
LEAST_ERPM = 1100  # As shipped, a VESC brakes under 900.
FIRST_THROTTLE = 0.04  # For a hobby ESC: within any dead band.
RAMP_PER_S, RAMP_S = 0.05, 8.0  # So a hobby ESC gets no more than it may at rest going forward.
STARTED_M, STARTING_S = 0.05, 0.5  # So far shows that it moves, and takes at least so long.
HOLD_S, STEADY_S = 3.0, 1.5  # A stretch's length, and the part at its end that gives its speed.
MOST_STRETCHES = 5
REST_S = 1.2  # After the car seems to stand. A coasting car has centimetres still to go.
SPARE_M = 0.15  # Beyond the room to coast.


class Backing:
    def __init__(self, moves: Manoeuvres, locks: Locks, area: Area, car: Car) -> None:
        self._moves, self._locks = moves, locks
        self._room = StoppingRoom(area, body_radius_m(car))  # The brake may not work backward.
        if isinstance(link := car.link, BridgeSettings):
            self._first = self._least = FIRST_THROTTLE
            self._target_m_s, self._gain_m_s = HOBBY_M_S, moves.governor.gain_m_s
        else:
            least_m_s = (
                LEAST_ERPM / link.speed_to_erpm_gain if isinstance(link, VescSettings) else 0
            )
            self._least = min(abs(least_m_s) / FULL_REVERSE_M_S, 1.0)
            self._first = max(GOVERNED_M_S / FULL_REVERSE_M_S, self._least)
            self._target_m_s, self._gain_m_s = self._first * FULL_REVERSE_M_S, FULL_REVERSE_M_S

    def trial(self) -> Script:
        """From rest, with the steering at a lock. A car that does not reverse ends it early."""
        moves = self._moves
        start, start_s = moves.motion, moves.now_s
        started_m = STARTED_M + 4 * moves.odometry.noise_m

        def ramp() -> float:
            return min(self._first + RAMP_PER_S * (moves.now_s - start_s), 1.0)

        too_long = moves.after(RAMP_S)
        yield from self._back(ramp, lambda: too_long() or self._backed_m(start) > started_m)
        throttle = max(ramp() - RAMP_PER_S * STARTING_S, self._first)
        has_backed = self._backed_m(start) > started_m
        yield from self._stop()
        if has_backed:
            throttle = yield from self._search(throttle)
            moves.steering = self._locks.command_for(0.0)
            yield from moves.slow(1.0, moves.after(0.5), None)
            yield from self._stretch(throttle)

    def _search(self, throttle: float) -> Generator[Actuation, None, float]:
        """The secant method, from the gain that the motor has going forward."""
        gain_m_s, last = self._gain_m_s, None
        for _ in range(MOST_STRETCHES):
            speed_m_s = yield from self._stretch(throttle)
            if speed_m_s is None or abs(speed_m_s - self._target_m_s) < NEAR_M_S:
                break
            if last and throttle != last[0]:
                secant_m_s = (speed_m_s - last[1]) / (throttle - last[0])
                gain_m_s = min(max(secant_m_s, gain_m_s / 3), 2 * gain_m_s)
            last = throttle, speed_m_s
            throttle += (self._target_m_s - speed_m_s) / gain_m_s
            throttle = min(max(throttle, self._least), 1.0)
        return throttle

    def _stretch(self, throttle: float) -> Generator[Actuation, None, float | None]:
        """From rest to rest. Returns the speed that it reached, or None if it lacked the room."""
        moves = self._moves
        yield from self._back(lambda: throttle, moves.after(HOLD_S - STEADY_S))
        start, held = moves.motion, moves.after(STEADY_S)
        yield from self._back(lambda: throttle, held)
        speed_m_s = -moves.speed_m_s if self._is_too_fast else None
        if held():
            speed_m_s = self._backed_m(start) / (moves.motion.time_s - start.time_s)
        yield from self._stop()
        return speed_m_s

    def _back(self, throttle: Callable[[], float], until: Callable[[], bool]) -> Script:
        moves, odometry = self._moves, self._moves.odometry
        moves.needs_brake = True
        while not (until() or self._is_too_fast or self._room.spare_m(moves.motion) < SPARE_M):
            # Poses that had noise at rest and now repeat would hide a car that gathers speed.
            if odometry.noise_m and moves.now_s - odometry.changed_s > LOST_S:
                raise Abort(STALLED)
            yield Actuation(Drive.REVERSE, moves.steering, round(throttle(), 4))

    def _stop(self) -> Script:
        yield from self._moves.stop()
        yield from self._moves.slow(1.0, self._moves.after(REST_S), None)

    @property
    def _is_too_fast(self) -> bool:
        return -self._moves.speed_m_s > TOO_FAST_M_S

    def _backed_m(self, since: Motion) -> float:
        now = self._moves.motion
        return -self._locks.at_axle(now.swept - since.swept, now.yaw - since.yaw).real

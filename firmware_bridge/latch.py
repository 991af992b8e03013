"""What both links share: their status, and the rule that only a new edge arms the car."""

import math

from msgspec import Struct

from dualguard.car.actuation import STOP_AFTER_S, STOP_STEPS, Actuation, Drive, StopPlan

UNPLUGGED = "The serial port is gone: plug the cable back in."
HELD_STOP_STEP_S = 0.1  # Ten such steps outlast a stop from a crawl.


class LinkStatus(Struct, frozen=True):
    ready: bool = False  # Handshake done, replies fresh, kill switch released.
    problem: str = ""  # Cause and remedy; empty exactly when ready and not tripped.
    tripped: bool = False  # The car stopped without being told to. Lasts until Drive.OFF is sent.
    round_trip_s: float | None = None  # No finer than the interval between calls to `receive`.
    bad_frames: int = 0
    warning: str = ""  # What the operator should know, though the car may drive.
    stops_alone: bool = True  # The far end is known to brake promptly when commands cease.
    steers_stop: bool = True  # Nothing takes the steering from us when the operator stops the car.
    graded_brake: bool = False  # Actuation.brake is obeyed. Otherwise any brake is the full one.
    plays_stop: bool = False  # Actuation.stop is played when commands cease,
    stop_after_s: float = STOP_AFTER_S  # so long after the last.
    reverse_problem: str = ""  # Why the far end cannot reverse, with the remedy.
    battery_v: float | None = None  # Only a VESC measures it.
    battery_warning: str = ""  # Empty unless it is low.
    # What has come since the last call, oldest first. The time is that of the measurement on the
    # host's clock, as well as the link knows it. The rest is finite, and in the link's own units.
    gyro: tuple[tuple[float, float, float, float], ...] = ()  # The time, and three axes.
    wheel_speed: tuple[tuple[float, float], ...] = ()  # The time, and the reading.


class Latch:
    """Lets the car drive, either way, from an OFF-to-FORWARD edge until the next OFF or trip."""

    def __init__(self) -> None:
        self.armed_at_s: float | None = None
        self._trip_reason = ""
        self._previous = Drive.OFF
        self._problem = "The link has not started: receive before sending."

    def trip(self, reason: str) -> None:
        if self.armed_at_s is not None:
            self.armed_at_s, self._trip_reason = None, reason

    def judge(self, problem: str, round_trip_s: float | None, bad_frames: int) -> LinkStatus:
        """Take note of what, if anything, is wrong with the link now."""
        self._problem = problem
        if problem:
            self.trip(problem)
        return LinkStatus(
            ready=not problem,
            problem=self._trip_reason or problem,
            tripped=bool(self._trip_reason),
            round_trip_s=round_trip_s,
            bad_frames=bad_frames,
        )

    def admit(self, now_s: float, wish: Actuation) -> Actuation:
        """What may be sent for `wish`: finite, in range, and driving only while armed."""
        self._follow(now_s, wish.drive)
        steering = _clip(wish.steering, -1.0) if math.isfinite(wish.steering) else 0.0
        if _is_sound(wish):
            brake, stop = _clip(wish.brake, 0.0), wish.stop and _clip_plan(wish.stop)
        else:
            self.trip("A command was not a finite number: report this bug with the run log.")
            brake, stop = 1.0, None
        if wish.drive is Drive.OFF:
            return Actuation(Drive.OFF, steering)
        if wish.drive is Drive.FORWARD:
            if self.armed_at_s is not None:
                return Actuation(Drive.FORWARD, steering, _clip(wish.throttle, 0.0), stop=stop)
            brake = stop.brake[0] if stop else 1.0
        if wish.drive is Drive.REVERSE:
            if self.armed_at_s is None:
                return Actuation(Drive.BRAKE, steering)
            # With a plan it expires as soon as FORWARD does. This one keeps the car on its arc.
            held = StopPlan(HELD_STOP_STEP_S, (steering,) * STOP_STEPS, (1.0,) * STOP_STEPS)
            return Actuation(Drive.REVERSE, steering, _clip(wish.throttle, 0.0), stop=held)
        return Actuation(Drive.BRAKE, steering, brake=brake, stop=stop)

    def _follow(self, now_s: float, drive: Drive) -> None:
        previous, self._previous = self._previous, drive
        if drive is Drive.OFF:
            self.armed_at_s, self._trip_reason = None, ""
        elif drive is not Drive.BRAKE and self.armed_at_s is None and not self._trip_reason:
            if (previous, drive) == (Drive.OFF, Drive.FORWARD) and not self._problem:
                self.armed_at_s = now_s
            else:
                self._trip_reason = self._problem or "The car is not armed: stop, then arm again."


def _is_sound(wish: Actuation) -> bool:
    numbers = [wish.steering, wish.throttle, wish.brake]
    if stop := wish.stop:
        if not len(stop.steering) == len(stop.brake) == STOP_STEPS:
            return False
        numbers += [stop.step_s, *stop.steering, *stop.brake]
    return all(map(math.isfinite, numbers))


def _clip(value: float, low: float) -> float:
    return min(max(value, low), 1.0)


def _clip_plan(stop: StopPlan) -> StopPlan:
    steering = tuple(_clip(command, -1.0) for command in stop.steering)
    return StopPlan(stop.step_s, steering, tuple(_clip(share, 0.0) for share in stop.brake))

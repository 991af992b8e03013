"""The calibration routine on the loop's edges: poses and the link in, commands and a record out."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from time import perf_counter
from typing import NamedTuple

from msgspec.structs import replace

from calibration.logs.recording import (
    LIGHTEST_BRAKE,
    Event,
    PoseMeasurement,
    Sensed,
    Sent,
    measurements,
)
from calibration.routine.area import Area
from calibration.routine.script import Progress, Routine
from dualguard.car.actuation import Actuation, Drive, VescSettings
from dualguard.car.margin import Margin
from dualguard.car.record import Car, SteeringCurve
from dualguard.errors import InputError
from dualguard.wire.messages import Inputs, Mode, Recipe, Settings, State, Telemetry, Tick, Timing
from dualguard.wire.pose_clock import PoseClock
from firmware_bridge.latch import LinkStatus
from firmware_bridge.link import open_link
from onboard.loop.drive import Sink
from onboard.loop.edges import Edges
from onboard.run.floor import floor_track
from onboard.run.logbook import Logbook

CONNECT_S = 6.0  # Opening the port resets an Arduino.
STEADY_POSES = 20  # Before the start, for the sender's clock to be placed.
INTERRUPTED = "Interrupted."
NO_POSES = "No poses arrive. Check --pose, the keys, and that the cameras see the car."
PAUSE_S = 1.0  # In the log, after an earlier drive. The fit takes so long a gap for a break.


class Unfinished(NamedTuple):
    """A drive that ended early."""

    progress: Progress
    poses: list[PoseMeasurement]
    sent: list[Sent]
    sensed: Sequence[Sensed] = ()


class CalibrationDrive:
    """`events` holds all that was seen and sent, however the drive ends."""

    def __init__(
        self,
        edges: Edges,
        area: Area,
        car: Car,
        logbook: Logbook | None = None,
        earlier: Unfinished | None = None,
    ) -> None:
        """It goes on from an `earlier` drive, whose events come first."""
        self._earlier = earlier = earlier or Unfinished(Progress(), [], [])
        self.events: list[Event] = [*earlier.poses, *earlier.sent, *earlier.sensed]
        self._offset_s = max((event.time_s + PAUSE_S for event in self.events), default=0.0)
        self.has_driven = False
        self._edges, self._area, self._car, self._logbook = edges, area, car, logbook
        self._link, self._clock = open_link(car), PoseClock()
        self._routine: Routine | None = None
        self._record: Sink | None = None
        self._told = ""
        # A run holds wheel angles, and these must give the commands back, from lock to lock.
        # A VESC's link goes by the file's own curve, and the others send the command as it is.
        lock_rad = car.limits.steer_max_rad
        if not isinstance(car.link, VescSettings):
            car = replace(car, steering=SteeringCurve(angle_rad=(-lock_rad, lock_rad)))
        self._recorded_car = car

    @property
    def unfinished(self) -> Unfinished:
        return Unfinished(
            self._routine.progress if self._routine else self._earlier.progress,
            [event for event in self.events if isinstance(event, PoseMeasurement)],
            [event for event in self.events if isinstance(event, Sent)],
            [event for event in self.events if isinstance(event, Sensed)],
        )

    def run(self, tell: Callable[[str], None], interrupted: Callable[[], bool]) -> str | None:
        """Returns why the routine ended early, if it did. An exception stops the car first."""
        with ExitStack() as stack:
            if self._logbook:
                car, floor = self._recorded_car, floor_track("free floor", self._area).to_bytes()
                settings = Settings(car, follow=True, open_floor=True)
                recipe = Recipe(floor, car, 0.0, 0, "none", Margin())
                self._record = stack.enter_context(self._logbook.recording(settings, recipe))
            self._routine = routine = self._connect(tell, interrupted)
            return self._drive(routine, tell, interrupted) if routine else INTERRUPTED

    def _drive(
        self, routine: Routine, tell: Callable[[str], None], interrupted: Callable[[], bool]
    ) -> str | None:
        stage = ""
        try:
            while not routine.done:
                if interrupted():
                    routine.abort(INTERRUPTED)
                self._tick(routine)
                if routine.stage != stage:
                    tell(stage := routine.stage)
        except BaseException:
            routine.abort(INTERRUPTED)
            # Should this fail too, the car's own timeout stops it once our commands cease.
            with suppress(Exception):
                while not routine.done:
                    self._tick(routine)
            raise
        return routine.failure

    def _connect(
        self, tell: Callable[[str], None], interrupted: Callable[[], bool]
    ) -> Routine | None:
        """Wait, disarmed, until the link is ready and poses are coming."""
        seen = 0
        while not interrupted():
            inputs, began = self._edges.collect(), perf_counter()
            status = self._link.receive(inputs.now_s, inputs.serial)
            self._send(inputs, status, Actuation(), began)
            poses = measurements(self._clock, inputs.poses)
            seen += len(poses)
            if status.ready and poses and seen >= STEADY_POSES:
                if status.warning:
                    tell(f"Warning: {status.warning}")
                if status.reverse_problem:
                    tell(f"{status.reverse_problem} Only --recover needs reverse.")
                how = status.graded_brake, self._earlier.progress, not status.reverse_problem
                return Routine(self._area, self._car, poses[-1], *how)
            if inputs.now_s > CONNECT_S:
                raise InputError(status.problem or NO_POSES)
        return None

    def _tick(self, routine: Routine) -> None:
        inputs, began = self._edges.collect(), perf_counter()
        status = self._link.receive(inputs.now_s, inputs.serial)
        if status.problem:  # The routine arms itself.
            routine.abort(status.problem.replace("arm again", "start again"))
        poses = measurements(self._clock, inputs.poses)
        actuation = routine.step(inputs.now_s, poses)
        self._send(inputs, status, actuation, began)
        events: list[Event] = [*poses, Sent(inputs.now_s, actuation)]
        events += [Sensed(time_s, gyro=(x, y, z)) for time_s, x, y, z in status.gyro]
        events += [Sensed(time_s, wheel_speed=reading) for time_s, reading in status.wheel_speed]
        self.events += [event._replace(time_s=event.time_s + self._offset_s) for event in events]
        self.has_driven |= actuation.drive is Drive.FORWARD

    def _send(self, inputs: Inputs, link: LinkStatus, actuation: Actuation, began: float) -> None:
        self._edges.write(serial := self._link.send(inputs.now_s, actuation))
        if self._record:
            timing = Timing(1e3 * self._edges.late_s, None, 1e3 * (perf_counter() - began), None)
            telemetry = self._telemetry(inputs.now_s, link, actuation)
            self._record(Tick(inputs, serial, telemetry, timing, b"", None))

    def _telemetry(self, now_s: float, link: LinkStatus, sent: Actuation) -> Telemetry:
        """The routine has no safe set and no estimator. Its state is the marker's."""
        routine, car = self._routine, self._recorded_car
        failure = routine and routine.failure
        news = (failure or routine.stage) if routine else ""
        events, self._told = (news,) * (news != self._told), news
        state = age_s = None
        if routine:
            motion, age_s = routine.motion, now_s - routine.motion.time_s
            place, yaw = motion.position, math.remainder(motion.yaw, math.tau)
            state = State(place.real, place.imag, yaw, motion.speed)
        steer_rad = car.steering.angle_at(sent.steering)
        armed = Mode.BRAKING if failure else Mode.DRIVING
        ended = "routine_done" if routine and routine.done else ""
        return Telemetry(
            t=now_s,
            mode=Mode.DISARMED if sent.drive is Drive.OFF else armed,
            stop_reason="routine_cut_short" if failure else ended,
            refusal="",
            state=state,
            pose_age_s=age_s,
            value_m=None,
            threshold_m=0.0,
            model_error_m_s=0.0,
            speed_m_s=0.0,
            steer_rad=steer_rad,
            wanted_steer_rad=steer_rad,
            throttle=-sent.throttle if sent.drive is Drive.REVERSE else sent.throttle,
            overran=False,
            laps=0,
            last_lap_s=None,
            link_ready=link.ready,
            round_trip_s=link.round_trip_s,
            table="",
            obstacles=(),
            mapped_obstacles=(),
            events=events,
            brake=max(sent.brake, LIGHTEST_BRAKE) if sent.drive is Drive.BRAKE else 0.0,
            motor_m_s=0.0,
            wheels_rad=steer_rad,
            following=True,
        )

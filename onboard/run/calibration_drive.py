"""The calibration routine on the loop's edges: poses and the link in, commands and a record out."""

from collections.abc import Callable
from contextlib import suppress

from calibration.logs.recording import PoseMeasurement, Sent, measurements
from calibration.routine.area import Area
from calibration.routine.script import Routine
from dualguard.car.actuation import Actuation, Drive
from dualguard.car.record import Car
from dualguard.errors import InputError
from dualguard.wire.pose_clock import PoseClock
from firmware_bridge.link import open_link
from onboard.loop.edges import Edges

CONNECT_S = 6.0  # Opening the port resets an Arduino.
STEADY_POSES = 20  # Before the start, for the sender's clock to be placed.
INTERRUPTED = "Interrupted."
NO_POSES = "No poses arrive. Check --pose, the keys, and that the cameras see the car."


class CalibrationDrive:
    """`events` holds all that was seen and sent, however the drive ends."""

    def __init__(self, edges: Edges, area: Area, car: Car) -> None:
        self.events: list[PoseMeasurement | Sent] = []
        self.has_driven = False
        self._edges, self._area, self._car = edges, area, car
        self._link = open_link(car)
        self._clock = PoseClock()

    def run(self, tell: Callable[[str], None], interrupted: Callable[[], bool]) -> str | None:
        """Returns why the routine ended early, if it did. An exception stops the car first."""
        if (routine := self._connect(tell, interrupted)) is None:
            return INTERRUPTED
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
            inputs = self._edges.collect()
            status = self._link.receive(inputs.now_s, inputs.serial)
            self._edges.write(self._link.send(inputs.now_s, Actuation()))
            poses = measurements(self._clock, inputs.poses)
            seen += len(poses)
            if status.ready and poses and seen >= STEADY_POSES:
                if status.warning:
                    tell(f"Warning: {status.warning}")
                return Routine(self._area, self._car, poses[-1], status.graded_brake)
            if inputs.now_s > CONNECT_S:
                raise InputError(status.problem or NO_POSES)
        return None

    def _tick(self, routine: Routine) -> None:
        inputs = self._edges.collect()
        if problem := self._link.receive(inputs.now_s, inputs.serial).problem:
            routine.abort(problem.replace("arm again", "start again"))  # The routine arms itself.
        poses = measurements(self._clock, inputs.poses)
        actuation = routine.step(inputs.now_s, poses)
        self._edges.write(self._link.send(inputs.now_s, actuation))
        self.events += [*poses, Sent(inputs.now_s, actuation)]
        self.has_driven |= actuation.drive is Drive.FORWARD

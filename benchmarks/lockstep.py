"""The judge's rig as edges for the loop or the calibration routine, with no clock."""

import math

from dualguard.car.margin import TICK_S
from dualguard.wire.messages import Arrival, Inputs
from judge.car import STEP_S, Car
from judge.rig import Rig
from onboard.hil.world import LONGEST_COAST_S
from tracks.track import Pose

ORIGIN = 0.0, 0.0, 0.0


class LockstepRig(Rig):
    late_s = 0.0
    plan_budget_s = math.inf

    def __init__(
        self, car: Car, start: Pose = ORIGIN, source: str = "mocap", seed: int = 0
    ) -> None:
        car.place(*start)
        super().__init__(car, source, seed)
        self._written = b""

    def write(self, data: bytes) -> None:
        self._written += data

    def collect(self) -> Inputs:
        poses, scans, serial = [], [], b""
        for _ in range(round(TICK_S / STEP_S)):
            reply, pose, scan = self.step(self._written)
            self._written, serial = b"", serial + reply
            if pose:
                poses.append(Arrival(self.now_s, pose))
            if scan:
                scans.append(scan)
        return Inputs(self.now_s, tuple(poses), serial, scans=tuple(scans))

    def come_to_rest(self) -> None:
        """A car that still rolls when the loop has ended is judged to the end of that."""
        until_s = self.now_s + LONGEST_COAST_S
        while abs(self.car.axle()[3]) > 0.02 and self.now_s < until_s:
            self.collect()

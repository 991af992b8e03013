"""From scan messages to the lidar's picture: placing each in time, and noticing when they fail."""

import math

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.lane import Lane
from dualguard.car.models import model_of
from dualguard.car.motion import FORCE, FORCE_BIAS, SPEED, YAW_RATE, drag_m_s2
from dualguard.car.record import Car
from dualguard.perception.lidar import LidarPicture, optics_of
from dualguard.wire.scan import Scan, decode_scan
from onboard.tick.estimator import Estimator

LATE_S = 0.15  # A choice, for a driver's latency: a scan may be this old, and two periods more.
LONGEST_PERIOD_S = 0.25  # The slowest lidars turn at 5 Hz, so a longer gap is a loss.
EARLY_S, OLDEST_S = 0.1, 0.7  # A scan that arrives outside these ages is on another clock.
SKEW_STEP_S = 0.02  # Through a sweep, the lidar's pose is interpolated over no more than this.
LEAN_AGES_S = (0.0, 0.06, 0.12)  # The body leans with the accelerations of so long ago.
CHANGING_M_S = 0.2  # A car this fast moves 5 mm between scans, so their ranges must differ.
FROZEN = "the same ranges keep coming while the car moves, so the lidar or its driver has frozen"


class Scans:
    def __init__(
        self, lane: Lane, car: Car, rival_size_m: tuple[float, float], estimator: Estimator
    ) -> None:
        self._estimator = estimator
        self._mount = car.lidar_mount
        self._motion = model_of(car).motion
        self._mirror = -1.0 if car.lidar and car.lidar.upside_down else 1.0
        self.picture = LidarPicture(lane, optics_of(car), rival_size_m)
        self.scan_s, self._period_s = -math.inf, 0.0  # When the newest good one ended.
        self._ranges: list[float | None] = []
        self._objection = "none has arrived"

    def take(self, now_s: float, frame: bytes) -> None:
        scan = decode_scan(frame)
        self._objection = scan if isinstance(scan, str) else self._read(now_s, scan)

    def problem(self, now_s: float) -> str:
        fresh = now_s - self.scan_s < LATE_S + 2 * self._period_s
        return "" if fresh else self._objection or "they have stopped coming, or come late"

    def _sweep(self, scan: Scan) -> tuple[float, Floats, float, float, Floats, Floats]:
        """The arguments of `LidarPicture.take`."""
        first_s = self._estimator.clock.ours(scan.t)
        span_s = scan.time_increment * (len(scan.ranges) - 1)
        steps = max(1, math.ceil(abs(span_s) / SKEW_STEP_S))
        states = (self._estimator.as_of(first_s + span_s * n / steps) for n in range(steps + 1))
        poses = [self._mount.from_axle(*state[:3].tolist()) for state in states]
        poses = [
            (x, y, poses[0][2] + math.remainder(yaw - poses[0][2], math.tau)) for x, y, yaw in poses
        ]
        accelerations = [self._acceleration(first_s + span_s - age_s) for age_s in LEAN_AGES_S]
        angles = self._mirror * scan.angle_min, self._mirror * scan.angle_increment
        return (
            first_s + span_s / 2,
            scan.returns_m(),
            *angles,
            np.array(poses),
            np.array(accelerations),
        )

    def _read(self, now_s: float, scan: Scan) -> str:
        """Returns why the scan does not count, or ""."""
        if not self._estimator.has_state:
            return "they cannot be placed without poses"
        end_s = self._estimator.clock.ours(
            scan.t + max(0.0, scan.time_increment * len(scan.ranges))
        )
        if not -EARLY_S < now_s - end_s < OLDEST_S:
            return f"their `t` is {end_s - now_s:+.1f} s from the poses', and must be on that clock"
        if end_s <= self.scan_s:
            return "their `t` must rise"
        repeated, self._ranges = scan.ranges == self._ranges, scan.ranges
        if repeated and (
            self._objection == FROZEN or self._estimator.at(now_s)[SPEED] > CHANGING_M_S
        ):
            return FROZEN
        sweep = self._sweep(scan)
        if np.isnan(sweep[1]).all():
            return "no beam has a return, so the lidar may be covered"
        self.picture.take(*sweep)
        if (gap_s := end_s - self.scan_s) < LONGEST_PERIOD_S:
            self._period_s = gap_s
        self.scan_s = end_s
        return ""

    def _acceleration(self, time_s: float) -> tuple[float, float]:
        """The acceleration then, in the lidar's frame."""
        state, turn = self._estimator.as_of(time_s), self._mount.yaw_offset_rad
        forward = (
            state[FORCE] + state[FORCE_BIAS] - drag_m_s2(self._motion, state)
            if state[SPEED]
            else 0.0
        )
        left, cos, sin = state[SPEED] * state[YAW_RATE], math.cos(turn), math.sin(turn)
        return forward * cos - left * sin, forward * sin + left * cos

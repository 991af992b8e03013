"""From scan messages to the lidar's picture: placing each in time, and noticing when they fail."""

import math
from collections import deque

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.lane import Lane
from dualguard.car.models import model_of
from dualguard.car.motion import FORCE, FORCE_BIAS, SPEED, YAW_RATE, drag_m_s2
from dualguard.car.record import Car, Lidar
from dualguard.perception.lidar import LidarPicture
from dualguard.perception.sweep import Sweep
from dualguard.perception.timing import WIDEST_S
from dualguard.wire.scan import Scan, decode_scan
from onboard.tick.estimator import Estimator
from onboard.tick.lidar_news import LidarNews

LATE_S = 0.15  # A choice, for a driver's latency: a scan may be this old, and two periods more.
LONGEST_PERIOD_S = 0.25  # The slowest lidars turn at 5 Hz, so a longer gap is a loss.
# A scan that arrives outside these ages is on another clock. Poses may be 0.06 s slower than scans.
EARLY_S, OLDEST_S = WIDEST_S + 0.06, 0.7
TRAIL_TICKS = 64  # Back to the first beam of the oldest scan.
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
        self.picture = LidarPicture(lane, car, rival_size_m)
        self.news = LidarNews(car.lidar or Lidar())
        self.scan_s = self._stamp_s = -math.inf  # When the newest good one ended, and by its stamp.
        self._period_s = LONGEST_PERIOD_S
        self._trail = np.empty((0, 4))
        self._speeds_m_s = deque([0.0], TRAIL_TICKS)
        self._ranges: list[float | None] = []
        self._objection = "none has arrived"

    @property
    def doubt_m(self) -> float:
        """How far the car has lately driven in the time by which the stamps may be off."""
        return max(self._speeds_m_s) * self.picture.timing.doubt_s

    def follow(self, now_s: float) -> None:
        """Note where the lidar is. Call it in each tick, before `take`."""
        if not self._estimator.has_state:
            return
        x, y, yaw, speed_m_s = self._estimator.at(now_s)[:4].tolist()
        self._speeds_m_s.append(speed_m_s)
        x, y, _ = self._mount.from_axle(x, y, yaw)
        if not len(self._trail):
            self._trail = np.array([(now_s - n, x, y, yaw) for n in range(TRAIL_TICKS, 0, -1)])
        trail = self._trail
        if now_s > trail[-1, 0]:
            trail[:-1] = trail[1:]
        trail[-1] = now_s, x, y, trail[-2, 3] + math.remainder(yaw - trail[-2, 3], math.tau)

    def take(self, now_s: float, frame: bytes) -> None:
        scan = decode_scan(frame)
        self._objection = scan if isinstance(scan, str) else self._read(now_s, scan)

    def problem(self, now_s: float) -> str:
        if self.picture.timing.out_of_range:
            late_s = self.picture.timing.late_s
            return (
                f"by the map's walls, their `t` is {late_s:+.2f} s off or more: mend the driver's"
            )
        fresh = now_s - self.scan_s < LATE_S + 2 * self._period_s
        return "" if fresh else self._objection or "they have stopped coming, or come late"

    def _read(self, now_s: float, scan: Scan) -> str:
        """Returns why the scan does not count, or ""."""
        if not self._estimator.has_state:
            return "they cannot be placed without poses"
        sweep, picture = self._sweep(scan), self.picture
        stamp_s = sweep.middle_s + abs(sweep.span_s) / 2
        if not -EARLY_S < now_s - stamp_s + picture.timing.late_s < OLDEST_S:
            return (
                f"their `t` is {stamp_s - now_s:+.1f} s from the poses', and must be on that clock"
            )
        if stamp_s <= self._stamp_s:
            return "their `t` must rise"
        moves = self._speeds_m_s[-1] > CHANGING_M_S
        repeated, self._ranges = scan.ranges == self._ranges, scan.ranges
        if repeated and (self._objection == FROZEN or moves):
            return FROZEN
        if not moves:
            as_sent = sweep._replace(ranges=np.array(scan.ranges, float))
            if unit := picture.wrong_unit(as_sent, self._trail):
                return f"their ranges are in {unit}, and must be in metres"
        if not np.isfinite(sweep.ranges).any():
            return "no beam has a return, so the lidar may be covered"
        end_s = min(stamp_s - picture.timing.late_s, now_s)
        accelerations = np.array([self._acceleration(end_s - age_s) for age_s in LEAN_AGES_S])
        yaw_rate = float(self._estimator.as_of(end_s - abs(sweep.span_s) / 2)[YAW_RATE])
        picture.take(sweep, self._trail, self._speeds_m_s[-1], yaw_rate, accelerations)
        if (gap_s := stamp_s - self._stamp_s) < LONGEST_PERIOD_S:
            self._period_s = gap_s
        self.scan_s, self._stamp_s = end_s, stamp_s
        return ""

    def _sweep(self, scan: Scan) -> Sweep:
        span_s = scan.time_increment * (len(scan.ranges) - 1)
        first_rad = self._mirror * scan.angle_min - self._mount.yaw_offset_rad
        middle_s = self._estimator.clock.ours(scan.t) + span_s / 2
        step_rad = self._mirror * scan.angle_increment
        return Sweep(scan.returns_m(), first_rad, step_rad, middle_s, span_s)

    def _acceleration(self, time_s: float) -> tuple[float, float]:
        """Forward, and to the left."""
        state: Floats = self._estimator.as_of(time_s)
        forward = state[FORCE] + state[FORCE_BIAS] - drag_m_s2(self._motion, state)
        return forward if state[SPEED] else 0.0, state[SPEED] * state[YAW_RATE]

"""From scan messages to the lidar's picture: placing each in time, and noticing when they fail."""

import cmath
import math
from collections import deque

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.lane import Lane
from dualguard.car.margin import STALE_S
from dualguard.car.models import model_of
from dualguard.car.motion import FORCE, FORCE_BIAS, SPEED, YAW, YAW_RATE, drag_m_s2
from dualguard.car.record import Car, Lidar
from dualguard.perception.fan import Fan
from dualguard.perception.lidar import LidarPicture, optics_of
from dualguard.perception.sweep import Sweep
from dualguard.perception.timing import WIDEST_S, Timing
from dualguard.wire.scan import Scan, decode_scan
from onboard.tick.estimator import Estimator
from onboard.tick.lidar_news import LidarNews
from onboard.tick.scan_match import ScanMatch

LATE_S = 0.15  # A choice, for a driver's latency: a scan may be this old, and two periods more.
LONGEST_PERIOD_S = 0.25  # The slowest lidars turn at 5 Hz, so a longer gap is a loss.
# A scan that arrives outside these ages is on another clock. Poses may be 0.06 s slower than scans.
EARLY_S, OLDEST_S = WIDEST_S + 0.06, 0.7
TRAIL_TICKS = 64  # Back to the first beam of the oldest scan.
LEAN_AGES_S = (0.0, 0.06, 0.12)  # The body leans with the accelerations of so long ago.
COMPARED_S = 0.3  # The tracker compares a scan with one that is about this much older.
CHANGING_M_S = 0.2  # A car this fast moves 5 mm between scans, so their ranges must differ.
FROZEN = "the same ranges keep coming while the car moves, so the lidar or its driver has frozen"


class Scans:
    def __init__(
        self, lane: Lane, car: Car, rival_size_m: tuple[float, float], estimator: Estimator
    ) -> None:
        self._lane, self._optics, self._estimator = lane, optics_of(car), estimator
        lidar = car.lidar or Lidar()
        self._mount = car.lidar_mount
        self._motion = model_of(car).motion
        self._mirror = -1.0 if lidar.upside_down else 1.0
        self.picture = LidarPicture(lane, car, rival_size_m)
        self._fan = Fan(self._optics.reach_m)
        self.timing = Timing(lidar.stamps_late_s, lidar.reversed_sweep)
        self.match = ScanMatch(lane, car, estimator, self.timing)
        self.news = LidarNews(lidar)
        self.scan_s = self._stamp_s = -math.inf  # When the newest good one ended, and by its stamp.
        self._period_s = LONGEST_PERIOD_S
        # The lidar's trail by the estimate, and by the localiser alone. The timing is measured on
        # the second, since a pose that was matched with a wrong offset would confirm it.
        self._trails = np.empty((2, 0, 4))
        self._speeds_m_s = deque([0.0], TRAIL_TICKS)
        self._ranges: list[float | None] = []
        self._objection = "none has arrived"

    @property
    def doubt_m(self) -> float:
        """How far the car has lately driven in the time by which the stamps may be off."""
        return max(self._speeds_m_s) * self.timing.doubt_s

    def follow(self, now_s: float) -> None:
        """Note where the lidar is. Call it in each tick, before `take`."""
        if not self._estimator.has_state:
            return
        x, y, yaw, speed_m_s = self._estimator.at(now_s)[:4].tolist()
        self._speeds_m_s.append(abs(speed_m_s))
        offset, turn = self._estimator.offset, self._estimator.offset_rad
        poses = (x, y, yaw), (x + offset.real, y + offset.imag, yaw + turn)
        rows = [(now_s, *self._mount.from_axle(*pose)[:2], pose[2]) for pose in poses]
        if not self._trails.size:
            self._trails = np.array(rows)[:, None] - np.outer(
                range(TRAIL_TICKS, 0, -1), (1, 0, 0, 0)
            )
        trails = self._trails
        if now_s > trails[0, -1, 0]:
            trails[:, :-1] = trails[:, 1:]
        trails[:, -1] = rows
        trails[:, -1, 3] -= math.tau * round((yaw - trails[0, -2, 3]) / math.tau)

    def take(self, now_s: float, frame: bytes) -> None:
        scan = decode_scan(frame)
        self._objection = scan if isinstance(scan, str) else self._read(now_s, scan)

    def problem(self, now_s: float) -> str:
        if self.timing.out_of_range:
            late_s = self.timing.late_s
            return (
                f"by the map's walls, their `t` is {late_s:+.2f} s off or more: mend the driver's"
            )
        fresh = now_s - self.scan_s < LATE_S + 2 * self._period_s
        return "" if fresh else self._objection or "they have stopped coming, or come late"

    def ranges_m(self) -> Floats:
        """The fan that a policy sees in this tick. Nothing that the loop decides depends on it."""
        now_s, x, y, yaw = self._trails[0, -1].tolist() if self._trails.size else [0.0] * 4
        return self._fan.ranges_m(now_s, complex(x, y), yaw)

    def _read(self, now_s: float, scan: Scan) -> str:
        """Returns why the scan does not count, or ""."""
        if not self._estimator.has_state:
            return "they cannot be placed without poses"
        sweep, picture, timing = self._sweep(scan), self.picture, self.timing
        stamp_s = sweep.middle_s + abs(sweep.span_s) / 2
        if not -EARLY_S < now_s - stamp_s + timing.late_s < OLDEST_S:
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
            if unit := picture.wrong_unit(as_sent, self._trails[0]):
                return f"their ranges are in {unit}, and must be in metres"
        if not np.isfinite(sweep.ranges).any():
            return "no beam has a return, so the lidar may be covered"
        if (gap_s := stamp_s - self._stamp_s) < LONGEST_PERIOD_S:
            self._period_s = gap_s
        self.scan_s, self._stamp_s = min(stamp_s - timing.late_s, now_s), stamp_s
        picture.discard(sweep)
        sweep = self._timed(now_s, sweep, min(gap_s, LONGEST_PERIOD_S))
        self._match(now_s, sweep)
        accelerations = np.array([self._acceleration(self.scan_s - age_s) for age_s in LEAN_AGES_S])
        # A wrong stamp moves all scans alike, but for the change of velocity between them.
        change_m_s = abs(self._velocity(self.scan_s) - self._velocity(self.scan_s - COMPARED_S))
        doubt_m = timing.doubt_s * change_m_s
        returns = picture.take(sweep, self._trails[0], self._speeds_m_s[-1], doubt_m, accelerations)
        self._fan.take(self.scan_s, returns)
        return ""

    def _timed(self, now_s: float, sweep: Sweep, gap_s: float) -> Sweep:
        estimator, timing = self._estimator, self.timing
        driven_m = self._speeds_m_s[-1] * gap_s if now_s - estimator.pose_s < STALE_S else 0.0
        yaw_rate = float(estimator.at(sweep.middle_s - timing.late_s)[YAW_RATE])
        return timing.corrected(
            self._lane, self._optics, sweep, self._trails[1], driven_m, yaw_rate
        )

    def _match(self, now_s: float, sweep: Sweep) -> None:
        """The trail moves with the correction, so this scan's returns are already placed by it."""
        if moved := self.match.take(now_s, sweep, self._trails[0], self._period_s):
            self._trails[0, :, 1:] += moved

    def _sweep(self, scan: Scan) -> Sweep:
        span_s = scan.time_increment * (len(scan.ranges) - 1)
        first_rad = self._mirror * scan.angle_min - self._mount.yaw_offset_rad
        middle_s = self._estimator.clock.ours(scan.t) + span_s / 2
        step_rad = self._mirror * scan.angle_increment
        return Sweep(scan.returns_m(), first_rad, step_rad, middle_s, span_s)

    def _velocity(self, time_s: float) -> complex:
        state = self._estimator.at(time_s)
        return cmath.rect(state[SPEED], state[YAW])

    def _acceleration(self, time_s: float) -> tuple[float, float]:
        """Forward, and to the left."""
        state: Floats = self._estimator.at(time_s)
        forward = state[FORCE] + state[FORCE_BIAS] - drag_m_s2(self._motion, state)
        return forward if state[SPEED] else 0.0, state[SPEED] * state[YAW_RATE]

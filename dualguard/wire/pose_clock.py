"""Mapping a sender's capture times onto our clock.

A pose's time here is when it would have arrived by the quickest delivery seen. What it took
beyond that is its lateness; the quickest delivery itself is part of the car's `delay_s`.
"""

import math
from collections import deque

import numpy as np

from dualguard.wire.pose import Pose

DRIFT = 1e-3  # How fast two clocks may part: ten times a poor crystal.
JITTER_S = 0.02  # A delivery may differ from the quickest by this, and be on the same clock.
AGREEING_POSES = 5  # This many in a row on another clock mean that the sender has changed clock.
SLIPPED_S = 0.08  # Two thirds of the age at which poses are stale.
STEPPED_S = 1.0  # Poses that keep coming this late, for this long, come from a stepped clock.


class PoseClock:
    def __init__(self) -> None:
        self._offset_s = math.nan  # Our time less the sender's, for the quickest delivery.
        self._newest: Pose | None = None
        self._rivals: list[tuple[float, Pose]] = []
        self._flow: deque[tuple[float, float]] = deque(maxlen=256)  # Arrivals, and their lateness.
        self._recent: deque[tuple[int, float]] = deque(maxlen=256)

    def place(self, arrival_s: float, pose: Pose) -> float | None:
        """When `pose` was captured, on our clock. None if it is repeated, reordered or untimely."""
        self._flow.append((arrival_s, arrival_s - pose.t))
        newest = self._newest
        if newest is None:
            return self._adopt([(arrival_s, pose)])
        late_s = arrival_s - pose.t - self._offset_s
        if pose.t > newest.t and pose.seq >= newest.seq and -JITTER_S < late_s < STEPPED_S:
            if late_s < JITTER_S:
                self._offset_s += min(late_s, DRIFT * (pose.t - newest.t))
            self._newest, self._rivals = pose, []
            self._recent.append((pose.seq, pose.t))
            return pose.t + self._offset_s
        if (pose.seq, pose.t) in self._recent:
            return None
        return self._consider_other_clock(arrival_s, pose, newest)

    def slow_pace(self) -> float | None:
        """The stamps' share of real time, if poses flow steadily, but ever further behind."""
        if len(self._flow) < AGREEING_POSES or self._flow[-1][1] - self._flow[0][1] < SLIPPED_S:
            return None
        gaps_s, slips_s = np.diff(self._flow, axis=0).T
        slipped_s, span_s = float(slips_s.sum()), float(gaps_s.sum())
        steady = max(gaps_s.max(), slips_s.max()) < 2 * gaps_s.mean() + JITTER_S
        return 1 - slipped_s / span_s if steady and slipped_s < 0.99 * span_s else None

    def ours(self, sender_s: float) -> float:
        """Another time of the same sender's. NaN before the first pose."""
        return sender_s + self._offset_s

    def _consider_other_clock(self, arrival_s: float, pose: Pose, newest: Pose) -> float | None:
        if self._rivals:
            (first_arrival_s, first), (_, last) = self._rivals[0], self._rivals[-1]
            if pose.t == last.t:
                return None
            parted_s = (arrival_s - first_arrival_s) - (pose.t - first.t)
            if pose.t < last.t or not abs(parted_s) < JITTER_S:
                self._rivals = []
        self._rivals.append((arrival_s, pose))
        # A backlog from a stalled link also looks late, but it drains faster than real time.
        only_late = pose.t > newest.t and pose.seq >= newest.seq
        only_late &= arrival_s - pose.t > self._offset_s
        lasted_s = arrival_s - self._rivals[0][0]
        if len(self._rivals) < AGREEING_POSES or (only_late and lasted_s < STEPPED_S):
            return None
        return self._adopt(self._rivals)

    def _adopt(self, arrivals: list[tuple[float, Pose]]) -> float:
        self._offset_s = min(arrival_s - pose.t for arrival_s, pose in arrivals)
        self._newest, self._rivals = arrivals[-1][1], []
        self._recent.clear()
        return self._newest.t + self._offset_s

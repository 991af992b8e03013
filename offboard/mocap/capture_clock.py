"""When a frame was captured, on this machine's clock.

Frame numbers are evenly spaced and arrivals are not. So a capture time is the cameras' own time,
moved onto our clock by the quickest of the recent deliveries.
"""

import math
from collections import deque

from offboard.mocap.frame import Frame

BACKLOG_S = 0.1  # A frame this late would be stale by the time that the car had it.
"""A frame that took this much longer than the quickest to get here is not worth sending."""
MEMORY_S = 0.5
_LONGEST_GAP_S = 0.1  # A stall counts for no more, or its backlog would pass for fresh frames.


class CaptureClock:
    """The clock of one connection."""

    def __init__(self) -> None:
        self._camera_s = self._arrival_s = -math.inf
        self._flow_s = 0.0  # Time for which frames have been coming.
        self._fresh_s = 0.0  # The last moment of it with a fresh frame.
        self._offsets: deque[tuple[float, float]] = deque()  # (flow, our time less the cameras')

    def capture_time(self, frame: Frame) -> float | None:
        """None if the frame repeats the one before."""
        latest_s = frame.arrival_s - frame.latency_s
        if frame.camera_s is None:
            return latest_s
        if frame.camera_s == self._camera_s:
            return None
        self._flow_s += min(frame.arrival_s - self._arrival_s, _LONGEST_GAP_S)
        # Lateness that lasts is no backlog, which drains at once: the frame counter has paused.
        if frame.camera_s < self._camera_s or self._flow_s - self._fresh_s > MEMORY_S:
            self._offsets.clear()
        self._camera_s, self._arrival_s = frame.camera_s, frame.arrival_s
        capture_s = frame.camera_s + self._least_offset(latest_s - frame.camera_s)
        if latest_s - capture_s <= BACKLOG_S:
            self._fresh_s = self._flow_s
        return capture_s

    def _least_offset(self, offset_s: float) -> float:
        while self._offsets and self._offsets[-1][1] >= offset_s:
            self._offsets.pop()
        self._offsets.append((self._flow_s, offset_s))
        while self._flow_s - self._offsets[0][0] > MEMORY_S:
            self._offsets.popleft()
        return self._offsets[0][1]

"""The bridge's end of the link, which decides what goes to ROS. The emulator runs it too."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

from firmware_bridge.ros.protocol import TIMEOUT_S, Reader, Reply, Request, encode

MOST_READINGS = 8  # Of one sensor, in one reply: all that a tick brings at 400 Hz.

DEADMAN = "The joystick's deadman button is not held: hold it, then arm again."
TIMED_OUT = (
    f"The ROS bridge had no command for {TIMEOUT_S * 1000:.0f} ms and stopped the car: "
    "check the computer's load, then arm again."
)


class Gate:
    """After a time-out or a problem, the speed stays 0 until 0 has been requested.

    After a time-out, it steers the stop that came with the last request.
    """

    def __init__(self, timeout_s: float = TIMEOUT_S, plays_stop: bool = True) -> None:
        self.steer_rad = self.speed_m_s = 0.0
        self._timeout_s, self._plays_stop = timeout_s, plays_stop
        self._request = Request(0, 0.0, 0.0)
        self._reader = Reader(Request)
        self._requested_s = -math.inf
        self._stopped_by = ""
        self._readings: dict[str, deque[tuple[float, Sequence[float]]]] = {
            sensor: deque(maxlen=MOST_READINGS) for sensor in ("gyro", "wheel_speed")
        }

    def hear(self, sensor: str, time_s: float, reading: Sequence[float]) -> None:
        """It goes with the next answer. JSON has no NaN, and the whole answer would be lost."""
        if math.isfinite(sum(reading)):
            self._readings[sensor].append((time_s, reading))

    def stop_is_over(self, now_s: float) -> bool:
        return not self._request.stop_rad or self._stop_step(now_s) >= len(self._request.stop_rad)

    def exchange(
        self,
        now_s: float,
        data: bytes,
        problem: str = "",
        warning: str = "",
        steers_stop: bool = True,
    ) -> bytes:
        """Advance to `now_s`, take the loop's bytes, and return the answer to its last request."""
        if self.speed_m_s and (problem or now_s - self._requested_s > self._timeout_s):
            self.speed_m_s, self._stopped_by = 0.0, problem or TIMED_OUT
        if not (requests := self._reader.feed(data)):
            if (angles := self._request.stop_rad) and (step := self._stop_step(now_s)) > 0:
                self.steer_rad = angles[int(min(step, len(angles) - 1))]
            return b""
        self._request = request = requests[-1]
        self._requested_s = now_s
        problem = problem or self._stopped_by
        self._stopped_by = problem if request.speed_m_s else ""
        self.steer_rad, self.speed_m_s = request.steer_rad, 0.0 if problem else request.speed_m_s
        after_s = self._timeout_s if self._plays_stop else 0.0
        readings = {sensor: self._aged(sensor, now_s) for sensor in self._readings}
        return encode(Reply(request.seq, problem, warning, steers_stop, after_s, **readings))

    def _aged(self, sensor: str, now_s: float) -> Any:
        heard = self._readings[sensor]
        aged = tuple((round(now_s - time_s, 4), *reading) for time_s, reading in heard)
        heard.clear()
        return aged

    def _stop_step(self, now_s: float) -> float:
        return (now_s - self._requested_s - self._timeout_s) / self._request.stop_step_s

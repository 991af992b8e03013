"""The bridge's end of the link, which decides what goes to ROS. The emulator runs it too."""

import math

from firmware_bridge.ros.protocol import TIMEOUT_S, Reader, Reply, Request, encode

DEADMAN = "The joystick's deadman button is not held: hold it, then arm again."
TIMED_OUT = (
    f"The ROS bridge had no command for {TIMEOUT_S * 1000:.0f} ms and stopped the car: "
    "check the computer's load, then arm again."
)


class Gate:
    """After a time-out or a problem, the speed stays 0 until 0 has been requested."""

    def __init__(self, timeout_s: float = TIMEOUT_S) -> None:
        self.steer_rad = self.speed_m_s = 0.0
        self._timeout_s = timeout_s
        self._reader = Reader(Request)
        self._requested_s = -math.inf
        self._stopped_by = ""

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
            return b""
        request, self._requested_s = requests[-1], now_s
        problem = problem or self._stopped_by
        self._stopped_by = problem if request.speed_m_s else ""
        self.steer_rad, self.speed_m_s = request.steer_rad, 0.0 if problem else request.speed_m_s
        return encode(Reply(request.seq, problem, warning, steers_stop))

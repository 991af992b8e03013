"""The host's session with the ROS bridge. A drive topic has no brake but a speed of 0."""

import math
from typing import Any

from msgspec.structs import replace

from dualguard.car.actuation import FULL_REVERSE_M_S, Actuation, Drive, RosSettings
from firmware_bridge.latch import Latch, LinkStatus
from firmware_bridge.ros.protocol import Reader, Reply, Request, encode

FRESH_S = 0.2  # A reply counts for this long after the request that it answers was sent.
REMEMBERED_REQUESTS = 64  # Over a second of them, far more than can still count.

NO_REPLY = (
    "The ROS bridge does not reply: check the computer's load, "
    "and that the command begins with `onboard ros`."
)
GONE = "The ROS bridge has ended: start the command again."


class RosLink:
    def __init__(self, settings: RosSettings) -> None:
        self._settings = settings
        self._latch = Latch()
        self._reader = Reader(Reply)
        self._sequence = 0
        self._sent_at_s: dict[int, float] = {}
        self._reply = Reply(0)
        self._answered_s = -math.inf
        self._round_trip_s: float | None = None
        self._newest_s = {"gyro": -math.inf, "wheel_speed": -math.inf}

    def receive(self, now_s: float, data: bytes | None) -> LinkStatus:
        if data is None:
            return self._status(GONE, None)
        readings: dict[str, tuple[Any, ...]] = dict.fromkeys(self._newest_s, ())
        for reply in self._reader.feed(data):
            if (sent_s := self._sent_at_s.get(reply.answers)) is not None:
                self._reply, self._answered_s, self._round_trip_s = reply, sent_s, now_s - sent_s
                for sensor in readings:
                    readings[sensor] += self._timed(sensor, reply, sent_s)
                if reply.problem:
                    self._latch.trip(reply.problem)
        problem = NO_REPLY if now_s - self._answered_s > FRESH_S else self._reply.problem
        status = replace(self._status(problem, self._round_trip_s), **readings)
        return replace(status, warning=self._reply.warning, steers_stop=self._reply.steers_stop)

    def send(self, now_s: float, actuation: Actuation) -> bytes:
        allowed = self._latch.admit(now_s, actuation)
        self._sequence += 1
        self._sent_at_s[self._sequence] = now_s
        self._sent_at_s.pop(self._sequence - REMEMBERED_REQUESTS, None)
        backs = allowed.drive is Drive.REVERSE
        full_m_s = -FULL_REVERSE_M_S if backs else self._settings.speed_full_m_s
        speed_m_s = round(float(allowed.throttle * full_m_s), 3)
        request = Request(self._sequence, self._angle_rad(allowed.steering), speed_m_s)
        if stop := allowed.stop:
            angles = tuple(map(self._angle_rad, stop.steering))
            request = replace(request, stop_rad=angles, stop_step_s=round(stop.step_s, 3))
        return encode(request)

    def _timed(self, sensor: str, reply: Reply, sent_s: float) -> tuple[Any, ...]:
        """The bridge answers at once. If it was held up, a reading may seem older than the last."""
        timed = []
        for age_s, *reading in getattr(reply, sensor):
            if (time_s := sent_s - age_s) > self._newest_s[sensor]:
                self._newest_s[sensor] = time_s
                timed.append((time_s, *reading))
        return tuple(timed)

    def _status(self, problem: str, round_trip_s: float | None) -> LinkStatus:
        status = self._latch.judge(problem, round_trip_s, self._reader.bad_lines)
        after_s = self._reply.stop_after_s
        return replace(status, plays_stop=after_s > 0, stop_after_s=after_s)

    def _angle_rad(self, steering: float) -> float:
        return round(float(steering * self._settings.steering_full_rad), 4)

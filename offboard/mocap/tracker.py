"""Turning frames into pose messages, and telling the operator when there are none."""

import math
from collections.abc import Callable, Iterable, Sequence

from dualguard.errors import InputError
from dualguard.wire.frozen import RepeatFilter
from dualguard.wire.pose import Pose
from offboard.mocap.capture_clock import BACKLOG_S, CaptureClock
from offboard.mocap.frame import Body, Frame
from offboard.mocap.source import UpAxis

PATIENCE_S = 1.0
"""How long something must be amiss before the operator hears of it."""
_TILT_RAD = math.radians(45)


class Tracker:
    def __init__(
        self,
        subject: str,
        obstacles: Sequence[str],
        up: UpAxis,
        say: Callable[[str], None],
        rivals: Sequence[str] = (),
    ) -> None:
        self._subject, self._obstacles, self._up, self._say = subject, obstacles, up, say
        self._rivals, self._seq = rivals, 0
        self._capture_s = -math.inf
        self._unconfirmed = {subject, *obstacles, *rivals}
        self._warned_of_tilt, self._warnings = False, {""}
        self._repeats = RepeatFilter()  # Connecting again does not thaw a frozen pose.
        self.start_connection()

    def start_connection(self) -> None:
        self._clock = CaptureClock()
        self._first_frame_s = self._last_pose_s = math.nan
        self._news = ""

    def pose(self, frame: Frame, now_s: float) -> Pose | None:
        """The message for `frame`, or None if the subject is hidden or the frame is stale."""
        if math.isnan(self._first_frame_s):
            self._first_frame_s = self._last_pose_s = now_s
        bodies = {name: body for name, body in frame.bodies.items() if body.is_tracked}
        self._check_names(frame, bodies, now_s)
        if frame.warning not in self._warnings:
            self._warnings.add(frame.warning)
            self._say(f"Warning: {frame.warning}")
        capture_s = self._clock.capture_time(frame)
        if self._subject not in bodies:
            self._explain_gap(f"{self._subject!r} is not in view. In view: {_list(bodies)}.", now_s)
        elif capture_s is None or now_s - capture_s - frame.latency_s > BACKLOG_S:
            self._explain_gap("Frames are late or repeated. Check the network and server.", now_s)
        elif self._repeats.is_frozen(
            capture_s if frame.camera_s is None else frame.camera_s,
            *bodies[self._subject].on_floor(self._up),
        ):
            self._explain_gap(
                f"{self._subject!r} froze while moving, so it is probably hidden and the server "
                "repeats its last pose. Move it into view.",
                now_s,
            )
        elif capture_s > self._capture_s:
            return self._next_pose(bodies, capture_s, now_s)
        return None

    def _next_pose(self, bodies: dict[str, Body], capture_s: float, now_s: float) -> Pose:
        self._seq, self._capture_s, self._last_pose_s = self._seq + 1, capture_s, now_s
        self._tell(f"Publishing {self._subject!r}.")
        self._check_tilt(bodies[self._subject])
        x, y, yaw = bodies[self._subject].on_floor(self._up)
        obstacles = {
            name: bodies[name].on_floor(self._up)[:2] for name in self._obstacles if name in bodies
        }
        cars = {name: bodies[name].on_floor(self._up) for name in self._rivals if name in bodies}
        return Pose(self._seq, capture_s, x, y, yaw, max(0.0, now_s - capture_s), obstacles, cars)

    def _check_names(self, frame: Frame, bodies: dict[str, Body], now_s: float) -> None:
        """Each name is checked once, so that a later change on the server does not end the run."""
        self._unconfirmed -= {*bodies, *(frame.subjects or ())}
        if not self._unconfirmed or now_s - self._first_frame_s < PATIENCE_S:
            return
        unknown, self._unconfirmed = self._unconfirmed, set()
        if frame.subjects is not None:
            raise InputError(
                f"The server has no subject {_list(unknown)}. It has: {_list(frame.subjects)}. "
                "Name one of those, or enable the object in the mocap software."
            )
        self._say(f"{_list(unknown)} not seen yet: hidden, or misspelt?")

    def _check_tilt(self, body: Body) -> None:
        if not self._warned_of_tilt and body.tilt_rad(self._up) > _TILT_RAD:
            self._warned_of_tilt = True
            self._say(
                f"{self._subject!r} is tilted by {math.degrees(body.tilt_rad(self._up)):.0f}°. "
                f"If it stands on the floor, {self._up.name} is not up (see --up), "
                "or its object was defined askew."
            )

    def _explain_gap(self, reason: str, now_s: float) -> None:
        if now_s - self._last_pose_s >= PATIENCE_S:
            self._tell(f"No poses: {reason}")

    def _tell(self, news: str) -> None:
        if news != self._news:
            self._news = news
            self._say(news)


def _list(names: Iterable[str]) -> str:
    return ", ".join(map(repr, sorted(names))) or "nothing"

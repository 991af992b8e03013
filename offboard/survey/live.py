"""Recording a drive from the pose endpoint, until its laps close or the operator ends it."""

import math
import os
import select
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.record import Marker
from dualguard.errors import InputError
from dualguard.wire.pose import decode_pose
from dualguard.wire.sockets import Subscriber
from offboard.survey.loops import distances_along, find_loops
from offboard.survey.trail import axle_trail

FIRST_POSE_TIMEOUT_S = 10.0
_LOOK_S = 1.0
_MOVED_M = 0.01  # A car that stands still adds nothing to the recording.


def record_drive(
    subscriber: Subscriber, marker: Marker, lap_count: int, say: Callable[[str], None]
) -> Floats:
    """Poses (N, 3) as the cameras gave them. Enter and Ctrl-C end the drive and keep it."""
    poses: list[tuple[float, float, float]] = []
    began_s, news, closed = time.monotonic(), "", False
    with suppress(KeyboardInterrupt):
        while not _enter_pressed():
            in_view = _listen(subscriber, poses)
            if closed:  # One look later, so that an overlap gives the seam some choice.
                break
            if not poses:
                _check_patience(subscriber.endpoint, time.monotonic() - began_s)
                continue
            trail = axle_trail(np.array(poses), marker)
            laps = len(list(find_loops(trail, ended=False)))
            closed = laps >= lap_count
            if news != (news := _progress(trail, laps, lap_count, in_view)):
                say(news)
    if not poses:
        raise InputError(f"Nothing was recorded: no pose had come from {subscriber.endpoint}.")
    return np.array(poses)


def _listen(subscriber: Subscriber, poses: list[tuple[float, float, float]]) -> bool:
    """Add to `poses` until it is time to look at them. False if the car was not seen."""
    until_s, in_view = time.monotonic() + _LOOK_S, False
    while (left_s := until_s - time.monotonic()) > 0:
        for pose in filter(None, map(decode_pose, subscriber.receive(left_s))):
            if not pose.is_measurement:
                continue
            in_view = True
            if not poses or math.dist((pose.x, pose.y), poses[-1][:2]) >= _MOVED_M:
                poses.append((pose.x, pose.y, pose.yaw))
    return in_view


def _check_patience(endpoint: str, waited_s: float) -> None:
    if waited_s > FIRST_POSE_TIMEOUT_S:
        raise InputError(
            f"No pose came from {endpoint} in {FIRST_POSE_TIMEOUT_S:g} s. Start `offboard mocap`, "
            "put the car in view, and give --keys to both commands or to neither."
        )


def _progress(trail: Floats, laps: int, lap_count: int, in_view: bool) -> str:
    if laps >= lap_count:
        return "The loop has closed."
    if not in_view:
        return "The car is not in view. Back it up to where it was last seen."
    pushed = f"{distances_along(trail)[-1]:.0f} m pushed"
    return f"{pushed}; one edge is done, now push along the other." if laps else f"{pushed}."


def _enter_pressed() -> bool:
    """False at the end of input too, so that a script needs no terminal."""
    if sys.stdin is None or not select.select([sys.stdin], [], [], 0)[0]:
        return False
    return b"\n" in os.read(sys.stdin.fileno(), 1024)

"""From a ROS pose, as the node passes it on, to our pose message."""

import math
from typing import Any

from dualguard.transforms import DRIFTS, TransformTree, is_odometry
from dualguard.wire.pose import Pose

REPEAT_S = 0.015  # The gym's simulator sends each of its 100 poses a second two or three times.


class Poses:
    def __init__(self, base_frame: str = "") -> None:
        """With a `base_frame`, they come from transforms."""
        self.frame, self.passed_s = "map", -math.inf
        self._tree = TransformTree(base_frame) if base_frame else None
        self._drifting_frame = ""
        self._last = Pose(0, -math.inf, math.nan, math.nan, math.nan)

    def problem(self, topic: str) -> str:
        """Why what has been heard gives no poses, or ""."""
        if self._drifting_frame:
            return f"{topic} is in the frame {self._drifting_frame}, {DRIFTS}."
        return f"No poses: {self._tree.problem}." if self._tree and self._tree.problem else ""

    def follow(self, now_s: float, heard: dict[str, Any]) -> Pose | None:
        """The pose that a transform completes, if any."""
        (parent, child), tree = heard["frames"], self._tree
        heard_s = math.inf if heard["static"] else now_s
        pose = tree and tree.hear(heard_s, heard["stamp_s"], parent, child, heard["transform"])
        if not (tree and pose):
            return None
        place = {"position": pose[:2], "quaternion": pose[3:], "frame": tree.root, "odometry": True}
        return self.convert(now_s, heard | place)

    def convert(self, now_s: float, heard: dict[str, Any]) -> Pose | None:
        """None for a pose that is not valid, or that says nothing new."""
        self._drifting_frame = heard["frame"] if is_odometry(heard["frame"]) else ""
        if self._drifting_frame:
            return None
        (x, y), (i, j, k, w) = heard["position"], heard["quaternion"]
        if not (math.isfinite(x + y) and 0.5 < math.hypot(i, j, k, w) < 2):
            return None
        yaw = math.atan2(2 * (w * k + i * j), w * w + i * i - j * j - k * k)
        if heard["odometry"] and x == y == yaw == 0:
            yaw = 1e-9  # A simulator starts there. From motion capture, it would mean occlusion.
        last, time_s = self._last, heard["stamp_s"] or now_s
        if (x, y, yaw) == (last.x, last.y, last.yaw) and abs(time_s - last.t) < REPEAT_S:
            return None
        self.frame, self.passed_s = heard["frame"] or self.frame, now_s
        self._last = Pose(last.seq + 1, time_s, x, y, yaw)
        return self._last

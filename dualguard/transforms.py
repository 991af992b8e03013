"""ROS's frames: the car's pose from the tree of transforms on /tf, and which frames drift."""

import math
from collections.abc import Sequence
from typing import NamedTuple

TOPIC, STATIC_TOPIC = "/tf", "/tf_static"
BASE_FRAME = "base_link"
CORRECTION_LIFE_S = 1.0  # Localisers stamp theirs anew with each scan, even at rest.
MOST_FRAMES = 1000

DRIFTS = (
    "which is wheel odometry. That follows the commands, and so looks right while the true car "
    "drifts into a wall. Use the localisation's poses, in the map's frame"
)


class _Edge(NamedTuple):
    parent: str
    transform: Sequence[float]  # x, y and z, and a quaternion's x, y, z and w.
    heard_s: float  # Infinite for a static one.
    stamp_s: float  # Localisers date theirs ahead, so it is compared only with the one before.
    advanced_s: float  # When the stamp was last heard to rise.


def is_odometry(frame: str) -> bool:
    return frame.rpartition("/")[2].lower().startswith("odom")


def base_frame_in(topic: str) -> str:
    """The frame that `/tf` or `/tf:FRAME` asks for, or "" for any other topic."""
    name, _, frame = topic.partition(":")
    return (frame.strip("/") or BASE_FRAME) if name.strip("/") == TOPIC.strip("/") else ""


class TransformTree:
    """A pose comes with each transform of the moving frame that is nearest to the car."""

    def __init__(self, base_frame: str) -> None:
        self._base, self.root = base_frame, ""
        self._edges: dict[str, _Edge] = {}
        self.problem = self._absence()  # Why the last such transform gave no pose.

    def hear(
        self, heard_s: float, stamp_s: float, parent: str, child: str, transform: Sequence[float]
    ) -> Sequence[float] | None:
        """The base frame in the tree's root, if this transform moves it and all are fresh."""
        parent, child = parent.strip("/"), child.strip("/")
        if not math.isfinite(sum(transform)) or not 0.5 < math.hypot(*transform[3:]) < 2:
            return None
        if last := self._edges.get(child):
            advanced_s = heard_s if stamp_s > last.stamp_s else last.advanced_s
            self._edges[child] = _Edge(parent, transform, heard_s, stamp_s, advanced_s)
        elif len(self._edges) < MOST_FRAMES:
            self._edges[child] = _Edge(parent, transform, heard_s, stamp_s, -math.inf)
        chain = self._chain()
        moving = [frame for frame, edge in chain.items() if edge.heard_s < math.inf]
        if not moving:
            self.problem = self._absence()
        if moving[:1] != [child]:
            return None
        self.root = list(chain.values())[-1].parent
        self.problem = self._fault(heard_s, chain, moving)
        pose: Sequence[float] = (0, 0, 0, 0, 0, 0, 1)
        for edge in chain.values():
            pose = _compose(edge.transform, pose)
        return None if self.problem else pose

    def _chain(self) -> dict[str, _Edge]:
        """From the base frame upward."""
        chain: dict[str, _Edge] = {}
        frame = self._base
        while frame in self._edges and frame not in chain:
            chain[frame] = self._edges[frame]
            frame = chain[frame].parent
        return chain

    def _absence(self) -> str:
        frames = ", ".join(sorted(self._edges)[:12]) or "none"
        return (
            f"nothing on {TOPIC} moves the frame {self._base}. Name the car's frame, as in "
            f"{TOPIC}:laser. Its frames are: {frames}"
        )

    def _fault(self, now_s: float, chain: dict[str, _Edge], moving: list[str]) -> str:
        highest = chain[moving[-1]].parent
        if is_odometry(highest):
            return f"{TOPIC} moves {self._base} only in the frame {highest}, {DRIFTS}"
        for frame in moving[1:]:  # The first has just come, and its stamp is the pose's own.
            edge = chain[frame]
            link = f"the transform from {edge.parent} to {frame}"
            if now_s - edge.heard_s > CORRECTION_LIFE_S:
                return f"{link} has stopped coming. Check the localisation"
            if now_s - edge.advanced_s > CORRECTION_LIFE_S:  # slam_toolbox repeats it when stalled.
                return f"the stamp of {link} stands still. Check the localisation and its scans"
        return ""


def _compose(outer: Sequence[float], inner: Sequence[float]) -> Sequence[float]:
    size = math.hypot(*outer[3:])
    i, j, k, w = turn = [each / size for each in outer[3:]]
    moved = _product(_product(turn, (*inner[:3], 0.0)), (-i, -j, -k, w))
    return [*(a + b for a, b in zip(outer[:3], moved[:3], strict=True)), *_product(turn, inner[3:])]


def _product(a: Sequence[float], b: Sequence[float]) -> Sequence[float]:
    return (
        a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1],
        a[3] * b[1] - a[0] * b[2] + a[1] * b[3] + a[2] * b[0],
        a[3] * b[2] + a[0] * b[1] - a[1] * b[0] + a[2] * b[3],
        a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2],
    )

"""The track, the car and the plan as Foxglove's well-known messages, which its 3D panel draws.

A viewer recognises a message by its schema's name, `foxglove.` and the name of the class. The
fields are those of the package @foxglove/schemas 2.1.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import Struct

from dualguard.arrays import Floats
from dualguard.obstacle import Obstacle
from dualguard.wire.messages import Description, State, Tick

MAP_FRAME, CAR_FRAME = "map", "base_link"
TRANSFORM_EVERY_TICKS = 2
PLAN_EVERY_TICKS = 5
PLAN_STRIDE = 5  # Every fifth step of the plan draws it well enough.
HEIGHT_M = 0.1  # Of the car and the obstacles, for the picture only.
_LINE_STRIP = 0
_INFO = 2


class Time(Struct, frozen=True):
    sec: int = 0
    nsec: int = 0


class Vector3(Struct, frozen=True):
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0


class Quaternion(Struct, frozen=True):
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    w: float = 1.0


class Pose(Struct, frozen=True):
    position: Vector3 = Vector3()
    orientation: Quaternion = Quaternion()


class Color(Struct, frozen=True):
    r: float
    g: float
    b: float
    a: float = 1.0


class CubePrimitive(Struct, frozen=True):
    pose: Pose
    size: Vector3
    color: Color


class CylinderPrimitive(CubePrimitive, frozen=True):
    bottom_scale: float = 1.0
    top_scale: float = 1.0


class LinePrimitive(Struct, frozen=True):
    points: tuple[Vector3, ...]
    color: Color
    type: int = _LINE_STRIP
    pose: Pose = Pose()
    thickness: float = 3.0
    scale_invariant: bool = True  # The thickness is in pixels, to suit a room and a circuit alike.
    colors: tuple[Color, ...] = ()
    indices: tuple[int, ...] = ()


class _Unused(Struct, frozen=True):
    """The item of a list that the schema requires, and that we leave empty."""


class SceneEntity(Struct, frozen=True):
    timestamp: Time
    frame_id: str
    id: str  # An entity replaces the one before it with the same id.
    lines: tuple[LinePrimitive, ...] = ()
    cubes: tuple[CubePrimitive, ...] = ()
    cylinders: tuple[CylinderPrimitive, ...] = ()
    lifetime: Time = Time()  # Zero means until it is replaced.
    frame_locked: bool = True
    metadata: tuple[_Unused, ...] = ()
    arrows: tuple[_Unused, ...] = ()
    spheres: tuple[_Unused, ...] = ()
    triangles: tuple[_Unused, ...] = ()
    texts: tuple[_Unused, ...] = ()
    models: tuple[_Unused, ...] = ()


class SceneUpdate(Struct, frozen=True):
    entities: tuple[SceneEntity, ...]
    deletions: tuple[_Unused, ...] = ()


class FrameTransform(Struct, frozen=True):
    timestamp: Time
    translation: Vector3
    rotation: Quaternion
    parent_frame_id: str = MAP_FRAME
    child_frame_id: str = CAR_FRAME


class Log(Struct, frozen=True):
    timestamp: Time
    message: str
    level: int = _INFO
    name: str = "dualguard"
    file: str = ""
    line: int = 0


TOPICS = {
    "/scene": SceneUpdate,
    "/plan": SceneUpdate,
    "/objects": SceneUpdate,
    "/tf": FrameTransform,
    "/log": Log,
}
_GREY, _BLUE = Color(0.55, 0.6, 0.65), Color(0.2, 0.5, 0.9)
_GREEN, _ORANGE = Color(0.1, 0.75, 0.45), Color(1.0, 0.55, 0.1)
_PLAN_LIFETIME = Time(0, 300_000_000)  # So that the plan vanishes when the car stops planning.


class Illustrator:
    """Turns each tick of one run into the messages that are due. `walls` are lines, (n, 2)."""

    def __init__(self, description: Description, walls: Sequence[Floats]) -> None:
        body = description.settings.car.body
        middle = Vector3(body.front_m - body.length_m / 2, 0.0, HEIGHT_M / 2)
        size = Vector3(body.length_m, body.width_m, HEIGHT_M)
        self._body = CubePrimitive(Pose(middle), size, _BLUE)
        self._walls = tuple(_line(wall, _GREY) for wall in walls)
        self._obstacles: tuple[Obstacle, ...] | None = None
        self._ticks = 0

    def messages(self, tick: Tick, time_ns: int) -> Iterator[tuple[str, Struct]]:
        now, time = tick.telemetry, Time(*divmod(time_ns, 10**9))
        if now.obstacles != self._obstacles:
            self._obstacles = now.obstacles
            yield "/scene", self._scene(time, now.obstacles)
        if now.state and self._ticks % TRANSFORM_EVERY_TICKS == 0:
            yield "/tf", _transform(time, now.state)
        if tick.rollouts is not None and self._ticks % PLAN_EVERY_TICKS == 0:
            line = _line(tick.rollouts[::PLAN_STRIDE, :, 0], _GREEN)
            plan = SceneEntity(time, MAP_FRAME, "plan", (line,), lifetime=_PLAN_LIFETIME)
            yield "/plan", SceneUpdate((plan,))
        if (now.objects or now.backup) and self._ticks % PLAN_EVERY_TICKS == 0:
            lines = [_line(np.array(each.outline), _ORANGE) for each in now.objects]
            lines += [_line(np.array(now.backup), _GREY)] if now.backup else []
            seen = SceneEntity(time, MAP_FRAME, "objects", tuple(lines), lifetime=_PLAN_LIFETIME)
            yield "/objects", SceneUpdate((seen,))
        for event in now.events:
            yield "/log", Log(time, event)
        self._ticks += 1

    def _scene(self, time: Time, obstacles: Sequence[Obstacle]) -> SceneUpdate:
        """All of it every time, because a viewer that seeks reads only a topic's last message."""
        track = SceneEntity(
            time, MAP_FRAME, "track", self._walls, cylinders=tuple(map(_cylinder, obstacles))
        )
        return SceneUpdate((track, SceneEntity(time, CAR_FRAME, "car", cubes=(self._body,))))


def _line(points: Floats, color: Color) -> LinePrimitive:
    rounded = points.astype(float).round(3).tolist()  # Further digits would not compress.
    return LinePrimitive(tuple(Vector3(x, y) for x, y in rounded), color)


def _cylinder(obstacle: Obstacle) -> CylinderPrimitive:
    middle, across_m = Vector3(obstacle.x, obstacle.y, HEIGHT_M / 2), 2 * obstacle.radius_m
    return CylinderPrimitive(Pose(middle), Vector3(across_m, across_m, HEIGHT_M), _ORANGE)


def _transform(time: Time, state: State) -> FrameTransform:
    turn = Quaternion(z=round(math.sin(state.yaw / 2), 5), w=round(math.cos(state.yaw / 2), 5))
    return FrameTransform(time, Vector3(round(state.x, 3), round(state.y, 3)), turn)

"""The track, the plan and the car's state, as lines and labels for RViz."""

import cmath
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dualguard.car.record import Body
from dualguard.wire.messages import Activity, Mode, ObjectKind, Snapshot, Telemetry
from tracks.track import Track

MOST_POINTS = 2000  # In one line, so that it fits one packet to the node.
WHITE, GREY, BLUE = (1.0, 1.0, 1.0), (0.6, 0.6, 0.6), (0.2, 0.6, 1.0)
GREEN, ORANGE, RED = (0.1, 0.8, 0.3), (1.0, 0.6, 0.0), (1.0, 0.2, 0.2)
PURPLE, YELLOW = (0.85, 0.55, 1.0), (1.0, 0.9, 0.2)
LABEL_COLUMNS = 40

Marker = dict[str, Any]


def track_markers(track: Track) -> list[Marker]:
    lane = track.lane.simplify(0.01)
    rings = [np.array(ring.coords) for ring in (lane.exterior, *lane.interiors)]
    thinned = [[*ring[:: len(ring) // MOST_POINTS + 1], ring[0]] for ring in rings]
    return [_marker("track", number, ring, WHITE) for number, ring in enumerate(thinned)]


def tick_markers(snapshot: Snapshot, body: Body, obstacles_drawn: int) -> list[Marker]:
    """Obstacles and objects beyond the present ones, up to `obstacles_drawn`, are deleted."""
    now = snapshot.telemetry
    plan = zip(*snapshot.paths[0], strict=True) if snapshot.paths else ()
    markers = [_marker("plan", 0, plan, BLUE), _marker("backup", 0, now.backup, WHITE)]
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 17))
    rims = [complex(each.x, each.y) + each.radius_m * circle for each in now.obstacles]
    shapes = [(_points(rim), RED) for rim in rims]
    shapes += [
        (np.array(each.outline), PURPLE if each.kind is ObjectKind.CAR else ORANGE)
        for each in now.objects
    ]
    markers += [_marker("obstacles", number, *shape) for number, shape in enumerate(shapes)]
    markers += [
        _marker("obstacles", number, (), RED) for number in range(len(shapes), obstacles_drawn)
    ]
    if (state := now.state) is None:
        return [*markers, _marker("car", 0, (), GREY), _marker("state", 0, (), GREY)]
    colour = {
        Activity.DRIVING: ORANGE if now.filtered else GREEN,
        Activity.WAITING: YELLOW,
        Activity.RECOVERING: BLUE,
        Activity.STOPPED: RED if now.mode is Mode.BRAKING else GREY,
    }[now.shown_activity]
    side, tail, nose = 0.5j * body.width_m, -body.rear_overhang_m, body.front_m
    corners = np.array([tail + side, nose + side, nose - side, tail - side, tail + side])
    outline = complex(state.x, state.y) + cmath.exp(1j * state.yaw) * corners
    return [
        *markers,
        _marker("car", 0, _points(outline), colour),
        _marker("state", 0, [(state.x, state.y)], colour, _label(now, state.speed)),
    ]


def _label(now: Telemetry, speed_m_s: float) -> str:
    refusal = now.refusal if now.mode is Mode.DISARMED and not now.moves_by_itself else ""
    sentences = dict.fromkeys((now.why, refusal))
    lines = [line for each in sentences for line in textwrap.wrap(each, LABEL_COLUMNS)]
    return "\n".join([f"{now.shown_activity.headline}, {speed_m_s:.1f} m/s", *lines])


def _points(places: np.ndarray) -> np.ndarray:
    return np.column_stack([places.real, places.imag])


def _marker(
    name: str, number: int, points: Iterable[Any], rgb: Sequence[float], text: str = ""
) -> Marker:
    rounded = [[round(float(x), 3), round(float(y), 3)] for x, y in points]
    return {"name": name, "number": number, "points": rounded, "rgb": rgb, "text": text}

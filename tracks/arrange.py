"""Setting a track up in a room: its place, its direction and its start."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
import shapely
from msgspec import Meta

from dualguard.arrays import Floats
from dualguard.errors import InputError
from dualguard.files.section import Section
from dualguard.obstacle import Coordinate, Obstacle
from tracks import loops
from tracks.track import MAX_LENGTH_M, Direction, Flaw, Pose, Track

_RUN_UP_M = np.linspace(-0.25, 1.5, 15)  # Along the heading: what a launch needs to be clear.
_START_CANDIDATES = 1000


class Placement(Section, frozen=True):
    """Scale and rotate about the origin, then move."""

    move_m: tuple[Coordinate, Coordinate] = (0.0, 0.0)
    rotate_deg: Annotated[float, Meta(ge=-360, le=360)] = 0.0  # Counter-clockwise.
    scale: Annotated[float, Meta(ge=1e-4, le=1000)] = 1.0

    def apply(self, points: Floats) -> Floats:
        cos, sin = math.cos(math.radians(self.rotate_deg)), math.sin(math.radians(self.rotate_deg))
        return self.scale * points @ np.array([[cos, sin], [-sin, cos]]) + self.move_m


def placed(track: Track, placement: Placement) -> Track:
    """The track with its start and obstacles, carried to another place."""
    if placement == Placement():
        return track
    length_m = track.length_m * placement.scale
    if not 1 <= length_m <= MAX_LENGTH_M:
        raise InputError(
            f"A scale of {placement.scale:g} makes the lap {length_m:.3g} m long. "
            f"Choose one that keeps it between 1 and {MAX_LENGTH_M:.0f} m."
        )
    centreline = placement.apply(track.centreline)
    x, y = placement.apply(np.array(track.start[:2])).tolist()
    yaw = math.remainder(track.start[2] + math.radians(placement.rotate_deg), math.tau)
    return Track(
        track.name,
        shapely.transform(track.lane, placement.apply),
        centreline if placement.scale == 1 else loops.resample(centreline),
        (x, y, yaw),
        tuple(_placed_obstacle(obstacle, placement) for obstacle in track.obstacles),
        tuple(
            flaw._replace(mark=shapely.transform(flaw.mark, placement.apply))
            for flaw in track.flaws
        ),
    )


def _placed_obstacle(obstacle: Obstacle, placement: Placement) -> Obstacle:
    x, y = placement.apply(np.array([obstacle.x, obstacle.y])).tolist()
    return Obstacle(obstacle.name, x, y, obstacle.radius_m * placement.scale)


def directed(track: Track, direction: Direction | None) -> Track:
    """The track driven this way round. Turning it round finds a new start."""
    if direction in (None, track.direction):
        return track
    return with_clear_start(replace(track, centreline=loops.reverse(track.centreline)))


def new_track(
    name: str, lane: shapely.Polygon, loop: Floats, flaws: tuple[Flaw, ...] = ()
) -> Track:
    """A track from its lane and any loop round it, with a start chosen for it."""
    return with_clear_start(Track(name, lane, loops.resample(loop), (0.0, 0.0, 0.0), flaws=flaws))


def with_clear_start(track: Track) -> Track:
    """Start at the first place whose straight run-up has nearly as much room as any."""
    line = track.centreline
    indices = np.arange(0, len(line), len(line) // _START_CANDIDATES + 1)
    poses = np.column_stack([line, loops.headings_rad(line)])[indices]
    room_m = _run_up_room_m(track, poses)
    # Beyond the usual half width, more room is no reason to move the start.
    usual_m = np.median(loops.distance_to(shapely.get_rings(track.lane), poses[:, :2]))
    enough_m = min(room_m.max(), usual_m)
    chosen = int(np.argmax(room_m >= enough_m - 0.1 * abs(enough_m)))
    x, y, yaw = poses[chosen].tolist()
    return replace(track, centreline=np.roll(line, -indices[chosen], axis=0), start=(x, y, yaw))


def with_start(track: Track, start: Pose) -> Track:
    """Start at a pose of the user's choice; the start line moves there too."""
    x, y, yaw = start
    place = f"The start {loops.place_name((x, y))}"
    if not shapely.contains_xy(track.lane, x, y):
        raise InputError(f"{place} is not in the lane. Move it, or leave it out.")
    for obstacle in track.obstacles:
        if math.hypot(x - obstacle.x, y - obstacle.y) <= obstacle.radius_m:
            raise InputError(f"{place} is inside obstacle {obstacle.name!r}. Move one of them.")
    station_m, _, heading_rad = (float(field[0]) for field in track.locate(np.array([[x, y]])))
    if math.cos(yaw - heading_rad) <= 0:
        raise InputError(
            f"{place} faces against the lap, which runs {track.direction}, at a yaw of "
            f"{heading_rad:.2f} rad there. Turn the start, or change the direction."
        )
    index = int(np.argmin(abs(loops.stations_m(track.centreline) - station_m)))
    return replace(track, centreline=np.roll(track.centreline, -index, axis=0), start=start)


def with_more_obstacles(track: Track, obstacles: tuple[Obstacle, ...]) -> Track:
    """Add obstacles, and move the start if they stand in its way."""
    names = {obstacle.name for obstacle in track.obstacles}
    for obstacle in obstacles:
        if obstacle.name in names:
            raise InputError(f"Two obstacles are named {obstacle.name!r}. Rename one.")
        names.add(obstacle.name)
        if track.lane.distance(shapely.Point(obstacle.x, obstacle.y)) >= obstacle.radius_m:
            raise InputError(
                f"Obstacle {obstacle.name!r} at {loops.place_name((obstacle.x, obstacle.y))} is "
                "not on the lane. Give its place in metres, in the frame of the placed track."
            )
    crowded = track.with_obstacles(track.obstacles + obstacles)
    start = np.array([track.start])
    if obstacles and _run_up_room_m(crowded, start)[0] < _run_up_room_m(track, start)[0]:
        return with_clear_start(crowded)
    return crowded


def _run_up_room_m(track: Track, poses: Floats) -> Floats:
    """The least distance to a wall or an obstacle on a short straight drive from each pose."""
    ahead = np.column_stack([np.cos(poses[:, 2]), np.sin(poses[:, 2])])
    points = (poses[:, None, :2] + _RUN_UP_M[:, None] * ahead[:, None]).reshape(-1, 2)
    room_m = loops.distance_to(shapely.get_rings(track.lane), points)
    room_m[~shapely.contains_xy(track.lane, points)] *= -1
    for obstacle in track.obstacles:
        gap_m = np.linalg.norm(points - (obstacle.x, obstacle.y), axis=1) - obstacle.radius_m
        room_m = np.minimum(room_m, gap_m)
    return room_m.reshape(len(poses), -1).min(axis=1)

"""Setting a track up in a room: its place, its direction and its start."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
import shapely
from msgspec import Meta, structs

from dualguard.arrays import Floats
from dualguard.errors import InputError
from dualguard.files.section import Section
from dualguard.obstacle import Coordinate, Obstacle
from tracks import loops
from tracks.track import MAX_LENGTH_M, Direction, Flaw, Pose, Track
from tracks.zones import MAX_ZONES, Zone, covered_points

_RUN_UP_M = np.linspace(-0.25, 1.5, 15)  # Along the heading: what a launch needs to be clear.
_START_CANDIDATES = 1000
_ROUNDING_M = 0.051  # A lap's length is printed to a tenth of a metre, and may be typed so.


class Placement(Section, frozen=True):
    """Scale and rotate about the origin, then move."""

    move_m: tuple[Coordinate, Coordinate] = (0.0, 0.0)
    rotate_deg: Annotated[float, Meta(ge=-360, le=360)] = 0.0  # Counter-clockwise.
    scale: Annotated[float, Meta(ge=1e-4, le=1000)] = 1.0

    def apply(self, points: Floats) -> Floats:
        cos, sin = math.cos(math.radians(self.rotate_deg)), math.sin(math.radians(self.rotate_deg))
        return self.scale * points @ np.array([[cos, sin], [-sin, cos]]) + self.move_m


def placed(track: Track, placement: Placement) -> Track:
    """The track with its start, obstacles and zones, carried to another place."""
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
    moved = Track(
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
    stretch = moved.length_m / track.length_m
    return replace(moved, zones=tuple(_placed_zone(z, placement, stretch) for z in track.zones))


def _placed_zone(zone: Zone, placement: Placement, stretch: float) -> Zone:
    if zone.disc:
        disc = _placed_obstacle(Obstacle("", *zone.disc), placement)
        return structs.replace(zone, x=disc.x, y=disc.y, radius_m=disc.radius_m)
    from_m, to_m = stretch * np.array(zone.stretch)
    return structs.replace(zone, from_m=float(from_m), to_m=float(to_m))


def _placed_obstacle(obstacle: Obstacle, placement: Placement) -> Obstacle:
    x, y = placement.apply(np.array([obstacle.x, obstacle.y])).tolist()
    return Obstacle(obstacle.name, x, y, obstacle.radius_m * placement.scale)


def directed(track: Track, direction: Direction | None) -> Track:
    """The track driven this way round. Turning it round finds a new start."""
    if direction in (None, track.direction):
        return track
    zones = tuple(_measured_from(zone, 0.0, -1, track.length_m) for zone in track.zones)
    return with_clear_start(replace(track, centreline=loops.reverse(track.centreline), zones=zones))


def _started_at(track: Track, index: int, start: Pose) -> Track:
    """With the start line at this point of the centreline."""
    line_m = float(loops.stations_m(track.centreline)[index])
    zones = tuple(_measured_from(zone, line_m, 1, track.length_m) for zone in track.zones)
    centreline = np.roll(track.centreline, -index, axis=0)
    return replace(track, centreline=centreline, start=start, zones=zones)


def _measured_from(zone: Zone, line_m: float, way: int, lap_m: float) -> Zone:
    """The same floor, on a lap that begins at this station, and runs on (1) or back (-1)."""
    if not zone.stretch or (line_m, way) == (0, 1) or zone.length_m(lap_m) > lap_m - 1e-6:
        return zone
    from_m, to_m = (way * (end_m - line_m) % lap_m for end_m in zone.stretch[::way])
    return structs.replace(zone, from_m=from_m, to_m=to_m)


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
    return _started_at(track, indices[chosen], (x, y, yaw))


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
    return _started_at(track, index, start)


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


def with_more_zones(track: Track, zones: tuple[Zone, ...]) -> Track:
    """Add zones, given in the frame of this track and along its lap."""
    if len(track.zones + zones) > MAX_ZONES:
        raise InputError(f"A track has at most {MAX_ZONES} zones, with those of its source.")
    return replace(track, zones=track.zones + tuple(_on_lap(track, zone) for zone in zones))


def _on_lap(track: Track, zone: Zone) -> Zone:
    lap_m = track.length_m
    if zone.stretch:
        if max(zone.stretch) > lap_m + _ROUNDING_M:
            raise InputError(
                f"{zone.title} reaches {max(zone.stretch):g} m, and the lap is {lap_m:.1f} m long. "
                "To pass the start line, give a to_m that is less than from_m."
            )
        from_m, to_m = (min(end_m, lap_m) for end_m in zone.stretch)
        if from_m == to_m or from_m - to_m == lap_m:
            raise InputError(
                f"{zone.title} begins and ends on the start line. For the whole lap, give "
                f"from_m = 0 and to_m = {lap_m:.1f}."
            )
        if to_m - from_m > lap_m - _ROUNDING_M:
            from_m, to_m = 0.0, lap_m
        return structs.replace(zone, from_m=from_m, to_m=to_m)
    if not covered_points(track, zone).any():
        raise InputError(
            f"{zone.title} is not on the lane. Give its place in metres, in the frame of the "
            "placed track."
        )
    return zone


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

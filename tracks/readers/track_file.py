"""Our own track file: a shape or a source, and how it is set up in the room."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import shapely
from msgspec import Meta

from dualguard.arrays import Floats
from dualguard.errors import InputError
from dualguard.files.section import Section
from dualguard.files.settings import read_settings, write_settings
from dualguard.obstacle import Coordinate, Obstacle
from tracks import arrange, loops
from tracks.centreline import track_from_centreline
from tracks.track import MAX_LENGTH_M, Direction, Point, Track, Wall
from tracks.zones import Zone

FORMAT_VERSION = 1
MAX_OBSTACLES = 1000

Loop = Annotated[tuple[tuple[Coordinate, Coordinate], ...], Meta(min_length=3)]
SourceLoader = Callable[[str, Point | None, Sequence[Wall]], Track]


class Start(Section, frozen=True):
    x: Coordinate
    y: Coordinate
    yaw_rad: Annotated[float, Meta(ge=-6.3, le=6.3)]


class Centreline(Section, frozen=True):
    points: tuple[tuple[Coordinate, Coordinate, Coordinate, Coordinate], ...]  # x, y, right, left.
    smooth: bool = False  # Join the points with a spline instead of straight lines.


class Outline(Section, frozen=True):
    """Any lane, exactly."""

    outer: Loop
    holes: Annotated[tuple[Loop, ...], Meta(min_length=1)]
    centreline: Loop


class TrackFile(Section, frozen=True, omit_defaults=True):
    name: str | None = None
    source: str | None = None
    region: tuple[Coordinate, Coordinate] | None = None
    walls: tuple[tuple[Coordinate, Coordinate, Coordinate, Coordinate], ...] = ()
    direction: Direction | None = None
    placement: arrange.Placement = arrange.Placement()
    start: Start | None = None
    obstacles: Annotated[tuple[Obstacle, ...], Meta(max_length=MAX_OBSTACLES)] = ()
    zones: tuple[Zone, ...] = ()
    centreline: Centreline | None = None
    outline: Outline | None = None

    def __post_init__(self) -> None:
        if [self.source, self.centreline, self.outline].count(None) != 2:
            raise ValueError("give exactly one of source, [centreline] and [outline]")
        if self.region and self.source is None:
            raise ValueError("region chooses a lane in a map, so it needs a source")
        if self.walls and self.source is None:
            raise ValueError("walls are drawn on a map, so they need a source")


def read_track_file(path: Path, load_source: SourceLoader) -> Track:
    """`load_source` is given the file's `source`, `region` and `walls`, if it has a source."""
    record = read_settings(path, TrackFile, FORMAT_VERSION)
    try:
        track = replace(_shape(record, load_source), name=record.name or path.stem)
        track = arrange.directed(arrange.placed(track, record.placement), record.direction)
        crowded = arrange.with_more_obstacles(track, record.obstacles)
        if start := record.start:
            # The start line of a saved track stays where it is, whatever the obstacles.
            crowded = track.with_obstacles(crowded.obstacles)
            crowded = arrange.with_start(crowded, (start.x, start.y, start.yaw_rad))
        return arrange.with_more_zones(crowded, record.zones)
    except InputError as error:
        error.args = (f"{path}: {error}",)  # The same error, since it may carry a sketch.
        raise


def source_of(path: Path) -> str | None:
    """The track that a track file builds on, if any."""
    return read_settings(path, TrackFile, FORMAT_VERSION).source


def save_track(path: Path, track: Track) -> None:
    """Write a track file that needs no other file, and loads back as the same track."""
    outer, *holes = (_loop(np.array(ring.coords)[:-1]) for ring in shapely.get_rings(track.lane))
    record = TrackFile(
        name=track.name,
        start=Start(*map(float, track.start)),
        obstacles=track.obstacles,
        zones=tuple(zone.in_floats() for zone in track.zones),
        outline=Outline(outer, tuple(holes), _loop(track.centreline)),
    )
    write_settings(path, record, FORMAT_VERSION, "A DualGuard track, in metres.")


def _loop(points: Floats) -> Loop:
    return tuple((x, y) for x, y in points.tolist())


def _shape(record: TrackFile, load_source: SourceLoader) -> Track:
    if record.outline:
        return _from_outline(record.outline)
    if record.centreline:
        return _from_centreline(record.centreline)
    return load_source(record.source or "", record.region, record.walls)


def _from_centreline(centreline: Centreline) -> Track:
    rows = np.array(centreline.points).reshape(-1, 4)
    track = track_from_centreline("", rows[:, :2], rows[:, 2], rows[:, 3])
    if not centreline.smooth:
        return track
    rows = rows[loops.steps_m(rows[:, :2]) > 0]
    along_m = loops.stations_m(rows[:, :2])
    even_m = np.linspace(0, along_m[-1], len(track.centreline), endpoint=False)
    from scipy.interpolate import CubicSpline  # It is slow to import, and a BRT needs none.

    points = CubicSpline(along_m, loops.closed(rows[:, :2]), bc_type="periodic")(even_m)
    right_m, left_m = (np.interp(even_m, along_m, side) for side in loops.closed(rows[:, 2:]).T)
    labels = [
        f"the curve from point {index}" for index in np.searchsorted(along_m, even_m, "right")
    ]
    return track_from_centreline("", points, right_m, left_m, labels)


def _from_outline(outline: Outline) -> Track:
    lane = shapely.Polygon(outline.outer, outline.holes)
    if not lane.is_valid:
        raise InputError(
            f"The outline is not a ring: {shapely.is_valid_reason(lane)}. The holes must lie "
            "inside `outer`, and no edge may cross another."
        )
    points = np.array(outline.centreline)
    ring = shapely.LinearRing(points)
    if max(ring.length, lane.length / 10) > MAX_LENGTH_M:
        raise InputError(f"The outline is over {MAX_LENGTH_M:.0f} m round. Give it in metres.")
    # A centreline may run along an edge of its lane, so it gets a little slack.
    if not lane.buffer(loops.SPACING_M).contains(ring):
        place = shapely.get_coordinates(ring.difference(lane))[0]
        raise InputError(f"outline.centreline leaves the lane at {loops.place_name(place)}.")
    if not (ring.is_simple and any(map(shapely.Polygon(ring).intersects, lane.interiors))):
        raise InputError("outline.centreline must go once round a hole, without crossing itself.")
    steps_m = loops.steps_m(points)
    if steps_m.max() < 1.2 * loops.SPACING_M and np.median(steps_m) > 0.8 * loops.SPACING_M:
        return arrange.with_clear_start(Track("", lane, points, start=(0.0, 0.0, 0.0)))
    return arrange.new_track("", lane, points)

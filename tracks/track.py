"""A track: where the car may be, which way round it goes, and where it starts."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import msgspec
import numpy as np
import shapely

from dualguard.arrays import Floats
from dualguard.errors import InputError
from dualguard.obstacle import Obstacle
from tracks import loops
from tracks.locate import locate_points
from tracks.zones import Zone

Direction = Literal["cw", "ccw"]
Point = tuple[float, float]
Pose = tuple[float, float, float]  # x, y and yaw of the rear axle.
Wall = tuple[float, float, float, float]  # x and y of one end, then of the other.

MAX_LENGTH_M = 10_000.0
MAX_WIDTH_M = 50.0

_PACKED_VERSION = 1
_ZONED_VERSION = 2  # Only for a track with zones, which an earlier release must refuse.
_UNPACKED_LIMIT_BYTES = 100_000_000


class Location(NamedTuple):
    """Points as seen from the centreline; each field is (n,)."""

    station_m: Floats  # From the start line, in [0, length_m).
    offset_m: Floats  # Left is positive.
    heading_rad: Floats  # The driving direction there.


class Flaw(NamedTuple):
    """Something doubtful in the file that a track was read from."""

    warning: str  # Its places are in that file's own frame.
    mark: shapely.Geometry  # Lines or a point to draw, in the track's frame.
    is_gap: bool = False  # Whether walls along the mark would mend it.


class _Packed(msgspec.Struct, frozen=True, omit_defaults=True):
    version: int
    name: str
    lane_wkb: bytes
    centreline: bytes  # Little-endian doubles: x, y, x, y...
    start: Pose
    obstacles: tuple[Obstacle, ...]
    zones: tuple[Zone, ...] = ()


@dataclass(frozen=True, eq=False)
class Track:
    name: str
    lane: shapely.Polygon  # The fixed drivable ring. Obstacles are not cut out of it.
    centreline: Floats  # (n, 2): a loop, evenly spaced, in driving order from the start line.
    start: Pose
    obstacles: tuple[Obstacle, ...] = ()
    flaws: tuple[Flaw, ...] = ()  # For whoever loads it. They are neither stored nor compared.
    zones: tuple[Zone, ...] = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Track) and self._pack() == other._pack()

    def __hash__(self) -> int:
        return hash(self._pack())

    @cached_property
    def length_m(self) -> float:
        return float(loops.stations_m(self.centreline)[-1])

    @property
    def direction(self) -> Direction:
        return "ccw" if shapely.LinearRing(self.centreline).is_ccw else "cw"

    @property
    def warnings(self) -> list[str]:
        return [flaw.warning for flaw in self.flaws]

    def with_obstacles(self, obstacles: Iterable[Obstacle]) -> "Track":
        """The same lane and start, with these obstacles in place of the present ones."""
        return replace(self, obstacles=tuple(obstacles))

    def locate(self, points: Floats) -> Location:
        """Where points (n, 2) lie along their own stretch of the lap; NaN for one not finite."""
        points = np.array(points, dtype=np.float64, order="C").reshape(-1, 2)
        return Location(*locate_points(*self._guide, points))

    def edge_distances_m(self) -> tuple[Floats, Floats]:
        """From each centreline point to the outer wall, and to the nearest inner one."""
        inside = shapely.Polygon(self.centreline)
        shapely.prepare(inside)
        infield = [ring for ring in self.lane.interiors if inside.intersects(ring)]
        outer_m = loops.distance_to([self.lane.exterior], self.centreline)
        return outer_m, loops.distance_to(infield, self.centreline) if infield else outer_m

    @cached_property
    def _guide(self) -> tuple[Floats, float]:
        line = self.centreline
        room_m = np.minimum(*self.edge_distances_m())
        columns = [line, room_m, loops.stations_m(line)[:-1], loops.headings_rad(line)]
        return np.ascontiguousarray(np.column_stack(columns)), float(loops.steps_m(line).max())

    def to_bytes(self) -> bytes:
        """The whole track, exactly, for embedding in other files."""
        return zlib.compress(self._pack())

    @staticmethod
    def from_bytes(content: bytes) -> "Track":
        try:
            stream = zlib.decompressobj()
            unpacked = stream.decompress(content, _UNPACKED_LIMIT_BYTES)
            if not stream.eof:
                raise ValueError("it is cut short")
            fields = msgspec.msgpack.decode(unpacked, type=dict)
            if fields.get("version") not in (_PACKED_VERSION, _ZONED_VERSION):
                raise InputError("The stored track is of a newer format. Upgrade DualGuard.")
            packed = msgspec.convert(fields, _Packed)
            lane = shapely.from_wkb(packed.lane_wkb)
            centreline = np.frombuffer(packed.centreline, "<f8").reshape(-1, 2).copy()
        except InputError:
            raise
        except (zlib.error, ValueError, msgspec.DecodeError, shapely.errors.ShapelyError) as error:
            raise InputError(f"The stored track is damaged ({error}). Make it again.") from error
        return Track(
            packed.name, lane, centreline, packed.start, packed.obstacles, (), packed.zones
        )

    def _pack(self) -> bytes:
        lane = shapely.to_wkb(self.lane, byte_order=1)
        centreline = self.centreline.astype("<f8").tobytes()
        x, y, yaw = map(float, self.start)
        obstacles = tuple(
            Obstacle(disc.name, float(disc.x), float(disc.y), float(disc.radius_m))
            for disc in self.obstacles
        )
        zones = tuple(zone.in_floats() for zone in self.zones)
        version = _ZONED_VERSION if zones else _PACKED_VERSION
        packed = _Packed(version, self.name, lane, centreline, (x, y, yaw), obstacles, zones)
        return msgspec.msgpack.encode(packed)

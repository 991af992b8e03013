"""Zones: parts of a lap with less grip, a speed limit or a ban on overtaking.

A zone holds across the whole lane. A disc stands for each stretch of the lap that it touches.
"""

import math
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np
import shapely
from msgspec import Meta, structs

from dualguard.arrays import Bools, Floats, Ints
from dualguard.files.section import Section
from dualguard.obstacle import MAX_RADIUS_M, Coordinate

if TYPE_CHECKING:
    from tracks.track import Track

LEAST_GRIP = 0.3  # The crawl is not scaled, and its tightest turn takes about a fifth of the grip.
MAX_ZONES = 100

_SAMPLES = 200_000  # At most so many points of the floor are located, to find one zone's extent.
_FINEST_M = 0.02


class Zone(Section, frozen=True, omit_defaults=True):
    """A disc, or a stretch that runs in the driving direction and may pass the start line."""

    name: str = ""
    x: Coordinate | None = None
    y: Coordinate | None = None
    radius_m: Annotated[float, Meta(gt=0, le=MAX_RADIUS_M)] | None = None
    from_m: Annotated[float, Meta(ge=0)] | None = None
    to_m: Annotated[float, Meta(ge=0)] | None = None
    grip: Annotated[float, Meta(ge=LEAST_GRIP, le=1)] = 1.0  # A share of that in the car file.
    speed_max_m_s: Annotated[float, Meta(gt=0)] | None = None
    overtake: bool = True

    def __post_init__(self) -> None:
        disc = {"x": self.x, "y": self.y, "radius_m": self.radius_m}
        stretch = {"from_m": self.from_m, "to_m": self.to_m}
        begun = [keys for keys in (disc, stretch) if set(keys.values()) != {None}]
        if len(begun) != 1:
            both = ", but not both" if begun else ""
            raise ValueError(f"give a zone x, y and radius_m, or else from_m and to_m{both}")
        if missing := [key for key, value in begun[0].items() if value is None]:
            raise ValueError(f"this zone also needs {' and '.join(missing)}")
        if self.stretch and self.from_m == self.to_m:
            raise ValueError("from_m and to_m are the same, so this zone has no length")
        if not self.label:
            raise ValueError(
                "this zone changes nothing: give it a grip under 1, a speed_max_m_s, "
                "or overtake = false"
            )

    @property
    def disc(self) -> tuple[float, float, float] | None:
        if self.x is None or self.y is None or self.radius_m is None:
            return None
        return self.x, self.y, self.radius_m

    @property
    def stretch(self) -> tuple[float, float] | None:
        return None if self.from_m is None or self.to_m is None else (self.from_m, self.to_m)

    @property
    def label(self) -> str:
        """What it changes, such as "grip 0.6, 2.5 m/s, no overtaking"."""
        rules = [
            f"grip {self.grip:g}" if self.grip < 1 else "",
            f"{self.speed_max_m_s:g} m/s" if self.speed_max_m_s else "",
            "" if self.overtake else "no overtaking",
        ]
        return ", ".join(filter(None, rules))

    @property
    def place(self) -> str:
        if self.stretch:
            return f"from {self.from_m:.1f} to {self.to_m:.1f} m"
        return f"within {self.radius_m:g} m of ({self.x:.2f}, {self.y:.2f})"

    @property
    def in_words(self) -> str:
        return f"{f'{self.name!r} ' if self.name else ''}{self.place}: {self.label}"

    @property
    def title(self) -> str:
        """As a message begins."""
        return f"Zone {self.name!r}" if self.name else f"The zone {self.place}"

    def length_m(self, lap_m: float) -> float:
        """Of a stretch."""
        from_m, to_m = self.stretch or (0.0, 0.0)
        return to_m - from_m + lap_m * (to_m < from_m)

    def in_floats(self) -> "Zone":
        """With 2.0 for 2 and no NumPy scalars, so that equal zones are stored alike."""
        fields = structs.asdict(self).items()
        numbers = {k: float(v) for k, v in fields if not isinstance(v, str | bool | None)}
        return structs.replace(self, **numbers)


class ZoneProfile(NamedTuple):
    """The strictest rule at each centreline point; each field is (n,)."""

    grip: Floats
    speed_max_m_s: Floats  # Infinite where there is no limit.
    overtake: Bools


def zone_profile(track: "Track") -> ZoneProfile:
    count = len(track.centreline)
    grip, speed_m_s, overtake = np.ones(count), np.full(count, np.inf), np.ones(count, np.bool_)
    for zone in track.zones:
        inside = covered_points(track, zone)
        grip[inside] = np.minimum(grip[inside], zone.grip)
        speed_m_s[inside] = np.minimum(speed_m_s[inside], zone.speed_max_m_s or math.inf)
        overtake[inside] &= zone.overtake
    return ZoneProfile(grip, speed_m_s, overtake)


def zone_areas(track: "Track") -> list[tuple[Zone, shapely.Geometry]]:
    """The floor on which each zone holds: a polygon, or several."""
    return [(zone, _floor(track, covered_points(track, zone))) for zone in track.zones]


def covered_points(track: "Track", zone: Zone) -> Bools:
    """The centreline points whose slice of the lane reaches into the zone."""
    count = len(track.centreline)
    inside = np.zeros(count, np.bool_)
    if zone.stretch:
        first, last = np.floor(np.array(zone.stretch) / track.length_m * count + 0.5).astype(int)
        wraps = zone.stretch[1] < zone.stretch[0]
        inside[np.arange(first, last + wraps * count + 1) % count] = True
    elif zone.disc:
        patch = shapely.Point(zone.disc[:2]).buffer(zone.disc[2], 32).intersection(track.lane)
        if patch.area > 0:
            # Only just inside, since a point on a thin wall belongs to both of its sides.
            core = patch.buffer(-1e-3) or patch
            rim = shapely.get_coordinates(shapely.segmentize(core, _FINEST_M / 4))
            inside[point_indices(track, rim)] = True
            inside |= shapely.contains_xy(patch, track.centreline)
            # On the inside of a bend, neighbouring places lie several points apart.
            inside |= _bridged(inside, count / track.length_m)
    return inside


def _bridged(inside: Bools, points_per_m: float) -> Bools:
    """The gaps of under a metre between covered points."""
    gaps, marked = np.zeros_like(inside), np.flatnonzero(inside)
    for index, apart in zip(marked, np.diff(marked, append=marked[0] + len(inside)), strict=True):
        if apart < points_per_m:
            gaps[np.arange(index, index + apart) % len(inside)] = True
    return gaps


def point_indices(track: "Track", points: Floats) -> Ints:
    """The centreline point in whose slice of the lane each of (n, 2) lies."""
    count = len(track.centreline)
    return np.rint(track.locate(points).station_m / track.length_m * count).astype(int) % count


def _floor(track: "Track", inside: Bools) -> shapely.Geometry:
    """The lane's slices at these centreline points, found on a raster."""
    if inside.all() or not inside.any():
        return track.lane if inside.any() else shapely.Polygon()
    points = track.centreline[inside]
    reach_m = 3 * np.maximum(*track.edge_distances_m())[inside].max()
    low, high = points.min(axis=0) - reach_m, points.max(axis=0) + reach_m
    cell_m = max(_FINEST_M, math.sqrt(np.prod(high - low) / _SAMPLES))
    x, y = np.meshgrid(*(np.arange(*span, cell_m) for span in zip(low, high, strict=True)))
    near = track.lane.buffer(cell_m)
    shapely.prepare(near)
    held = shapely.contains_xy(near, x, y)
    held[held] = inside[point_indices(track, np.column_stack([x[held], y[held]]))]
    rows, columns = np.nonzero(np.diff(held, axis=1, prepend=False, append=False))
    runs = shapely.box(columns[::2], rows[::2], columns[1::2], rows[::2] + 1)
    cells = shapely.union_all(runs).simplify(1.5)
    floor = shapely.transform(cells, lambda corners: low + (corners - 0.5) * cell_m)
    # Slivers beyond a thin wall hold no point of the centreline.
    parts, line = shapely.get_parts(floor.intersection(track.lane)), shapely.multipoints(points)
    return shapely.union_all([p for p in parts if p.area > 0 and p.dwithin(line, cell_m)])

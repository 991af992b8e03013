"""Where a picture writes what each zone changes: beside the lane, so as not to hide a lap."""

from typing import NamedTuple

import numpy as np
import shapely

from dualguard.arrays import Floats
from tracks.track import Track
from tracks.zones import Zone

ZONE_COLOUR = "#b0299b"  # Unlike any on the scale of speeds.
_CANDIDATES = 60


class Caption(NamedTuple):
    text: str
    place: Floats  # On a wall of the zone.
    side: Floats  # A unit vector from there, away from the lane.


def zone_captions(
    track: Track, areas: list[tuple[Zone, shapely.Geometry]], named: bool = True
) -> list[Caption]:
    """Each goes where there is most room, inside the track's bounds and clear of the others."""
    captions: list[Caption] = []
    frame = shapely.box(*track.lane.bounds)
    taken, step_m = [track.lane, frame.exterior], frame.length / 80
    for zone, area in areas:
        if area.is_empty:
            continue
        rim = shapely.line_interpolate_point(
            area.boundary, np.linspace(0, 1, _CANDIDATES), normalized=True
        )
        places = shapely.get_coordinates(rim)
        _, offset_m, heading_rad = track.locate(places)
        left = np.column_stack([-np.sin(heading_rad), np.cos(heading_rad)])
        sides = np.copysign(1, offset_m)[:, None] * left
        middles = shapely.points(places + step_m * sides)
        room_m = np.min([shapely.distance(each, middles) for each in taken], axis=0)
        best = int(np.argmax(room_m * shapely.contains(frame, middles)))
        taken.append(middles[best].buffer(step_m / 2))
        lines = [zone.name] * bool(named and zone.name) + zone.label.split(", ")
        captions.append(Caption("\n".join(lines), places[best], sides[best]))
    return captions

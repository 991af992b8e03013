"""Reading a scene file, and setting it out on a track."""

import cmath
import math
from pathlib import Path
from typing import TypeVar

import numpy as np
import shapely
from msgspec.structs import replace

from dualguard.car.record import Body, Car
from dualguard.errors import InputError
from dualguard.files.settings import read_settings
from dualguard.sim.plant import TrueState
from dualguard.terminal.console import warn
from dualguard.wire.layout import Layout, Place, Rival
from onboard.hil.choices import Sight, Traffic
from onboard.hil.traffic import Objects
from tracks.clearance import Walls
from tracks.load import load_track
from tracks.loops import place_name
from tracks.track import Track

FORMAT_VERSION = 1

_Placed = TypeVar("_Placed", bound=Place)


def with_scene(traffic: Traffic, path: Path | None, mapped: Track, car: Car) -> Traffic:
    """The traffic of the flags, and that of the file, with every place as x, y and yaw_rad."""
    if path is None:
        return traffic
    layout = read_settings(path, Layout, FORMAT_VERSION)
    try:
        return _set_out(traffic, layout, path.parent, mapped, car)
    except InputError as error:
        error.args = (f"{path}: {error}",)  # The same error, since it may carry a sketch.
        raise


def _set_out(traffic: Traffic, layout: Layout, folder: Path, mapped: Track, car: Car) -> Traffic:
    if layout.boxes and traffic.sight is Sight.MOCAP:
        raise InputError("Only a lidar sees its boxes. Drop them, or --sight mocap.")
    other = load_track(layout.track, folder=folder) if layout.track else None
    true = other or mapped
    if other:
        warn(*other.warnings)
        _check_same_lap(other, mapped)
    layout = replace(
        layout,
        start=layout.start and _on_floor(layout.start, "start", mapped, true),
        boxes=tuple(_on_floor(b, f"boxes[{n}]", mapped, true) for n, b in enumerate(layout.boxes)),
        rivals=tuple(
            _on_floor(r, f"rivals[{n}]", mapped, true) for n, r in enumerate(layout.rivals)
        ),
    )
    _check_start(
        layout, true, TrueState(*(layout.start.pose if layout.start else mapped.start)), car
    )
    to_see = layout.boxes or layout.rivals or other
    sight = traffic.sight or (Sight.LIDAR if to_see else None)
    return traffic._replace(layout=layout, track=other, sight=sight)


def _check_same_lap(true: Track, mapped: Track) -> None:
    """Rivals drive the true track, so its lap must run as the BRT's does."""
    if true.direction != mapped.direction:
        raise InputError(
            f"Its track runs {true.direction} and the BRT's runs {mapped.direction}. "
            f'Name a track file that has direction = "{mapped.direction}".'
        )
    if shapely.contains_xy(true.lane, *mapped.centreline.T).mean() < 0.5:
        raise InputError(
            f"Its track '{true.name}' lies elsewhere than the BRT's '{mapped.name}'. "
            "Name the same track as it truly is, in the same frame."
        )


def _on_floor(place: _Placed, name: str, mapped: Track, true: Track) -> _Placed:
    if place.along_m is None:
        at = complex(*place.pose[:2])
        heading_rad = float(mapped.locate(np.array(place.pose[:2])).heading_rad[0])
    elif abs(place.along_m) > mapped.length_m:
        raise InputError(
            f"{name}.along_m is {place.along_m:g}, and the lap is only {mapped.length_m:.1f} m."
        )
    else:
        line = shapely.LinearRing(mapped.centreline)
        middle = line.interpolate(place.along_m % mapped.length_m)
        heading_rad = float(mapped.locate(np.array([middle.x, middle.y])).heading_rad[0])
        at = complex(middle.x, middle.y) + 1j * cmath.rect(place.left_m or 0.0, heading_rad)
    if not shapely.contains_xy(true.lane, at.real, at.imag):
        raise InputError(
            f"{name} is at {place_name((at.real, at.imag))}, which is not on the lane. "
            "Give a place on it, in metres."
        )
    yaw_rad = heading_rad + (place.turn_rad or 0.0) if place.yaw_rad is None else place.yaw_rad
    drives = isinstance(place, Rival) and place.pace > 0
    return replace(
        place,
        x=at.real,
        y=at.imag,
        along_m=None,
        left_m=None,
        turn_rad=None,
        yaw_rad=None if drives else math.remainder(yaw_rad, math.tau),
    )


def _check_start(layout: Layout, true: Track, start: TrueState, car: Car) -> None:
    """A car that starts in contact would fail before it had moved."""
    if not Walls(true).clearance(car.body, np.array(start[:3]))[0] > 0:
        raise InputError(
            "At its start, the car is over an edge or on a cone. Give another [start]."
        )
    outlines = Objects(Traffic(layout=layout), true, car, start, np.random.default_rng(0)).outlines
    names = [f"boxes[{n}]" for n in range(len(layout.boxes))]
    names += [f"rivals[{n}]" for n in range(len(layout.rivals))]
    for name, corners in zip(names, outlines, strict=True):
        if _touches(car.body, (corners - complex(start.x, start.y)) * cmath.rect(1, -start.yaw)):
            raise InputError(f"{name} touches the car at its start. Move it, or the [start].")


def _touches(body: Body, corners: np.ndarray) -> bool:
    own = shapely.box(-body.rear_overhang_m, -body.width_m / 2, body.front_m, body.width_m / 2)
    return own.intersects(shapely.Polygon(np.column_stack([corners.real, corners.imag])))

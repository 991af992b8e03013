"""The car, from Python: open its files, guard a command, drive a simulator of your own or ours."""

from collections.abc import Sequence
from pathlib import Path

from calibration import car_file
from dualguard.car.record import Car
from onboard.api.arguments import Command as Command
from onboard.api.arguments import State as State
from onboard.api.arguments import check_type
from onboard.api.controller import SafeController
from onboard.api.guard import Guard
from onboard.api.simulator import Simulator
from tracks import load
from tracks.brt import file, solve
from tracks.brt.file import Brt
from tracks.track import Direction, Point, Track, Wall

__all__ = [
    "Guard",
    "SafeController",
    "Simulator",
    "compute_brt",
    "load_brt",
    "load_car",
    "load_track",
]


def load_car(source: str | Path | None = None) -> Car:
    return car_file.load_car(None if source is None else check_type("A car's source", source, Path))


def load_track(
    source: str | Path,
    *,
    region: Point | None = None,
    direction: Direction | None = None,
    walls: Sequence[Wall] = (),
) -> Track:
    """The options are those of `offboard track`."""
    source = check_type("A track's source", source, Path)
    return load.load_track(source, region=region, direction=direction, walls=walls)


def load_brt(path: str | Path) -> Brt:
    return file.load_brt(Path(check_type("A BRT's source", path, Path)))


def compute_brt(track: Track, car: Car) -> Brt:
    return solve.compute_brt(check_type("The track", track, Track), check_type("The car", car, Car))

"""The car, from Python: open its files, guard a command, drive a simulator of your own or ours."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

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

if TYPE_CHECKING:
    from jax import Array
    from jax.typing import ArrayLike

__all__ = [
    "Guard",
    "SafeController",
    "Simulator",
    "compute_brt",
    "load_brt",
    "load_car",
    "load_track",
    "safe_speed_function",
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


def safe_speed_function(brt: Brt) -> Callable[["ArrayLike"], "Array"]:
    """`Guard.safe_speed` in JAX, from (..., 3) look-ahead x, y and course to (...) m/s in float32.

    It gives 0 where no speed is safe, off the grid and for NaN. Its gradient is the true one inside
    the safe set. Outside, it leads back in, except where the value is at its floor of -0.1 m.
    """
    check_type("The BRT", brt, Brt).check_covers(brt.car)
    from onboard.api import safe_speed  # JAX takes long to import, and only this needs it.

    return safe_speed.of_brt(brt)

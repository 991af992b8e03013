"""One of an environment's tracks, with all that is worked out from its BRT."""

from pathlib import Path
from typing import Any

from dualguard.car.record import Car
from dualguard.errors import InputError
from onboard.api import compute_brt, load_brt, load_car, load_track
from onboard.api.arguments import check_type
from onboard.gym.starts import Starts
from tracks.brt.file import Brt
from tracks.brt.guide import sample_guide
from tracks.brt.lane import sample_lane
from tracks.clearance import Walls
from tracks.track import Track


class RaceTrack:
    def __init__(self, brt: Brt) -> None:
        track, grid = brt.track, brt.table.grid
        self.brt, self.walls = brt, Walls(track)
        self.lane = sample_lane(track, grid, sample_guide(track, grid)[0], None, with_room=False)
        self.starts = Starts(brt, self.lane)


def is_list(given: Any) -> bool:
    return isinstance(given, list | tuple)


def find_brts(track: Any, car: Any, brt: Any) -> list[Brt]:
    """`track` or `brt` may be a list."""
    if brt is not None and (track is not None or car is not None):
        raise InputError("A BRT has its own track and car. Give `brt`, or `track` and `car`.")
    given = track if brt is None else brt
    sources = given if is_list(given) else [given or "circuit" if brt is None else given]
    if not sources:
        raise InputError("The list of tracks is empty. Give at least one.")
    if brt is None:  # All are opened first, since solving takes a while.
        tracks = [each if isinstance(each, Track) else load_track(each) for each in sources]
        car = car if isinstance(car, Car) else load_car(car or "f1tenth")
        return [compute_brt(each, car) for each in tracks]
    brts = [
        each if isinstance(each, Brt) else load_brt(check_type("The BRT", each, Path))
        for each in sources
    ]
    for number, each in enumerate(brts):
        each.check_covers(each.car)
        if each.car != brts[0].car:
            raise InputError(f"BRTs 0 and {number} are for different cars. Solve all for one.")
    return brts

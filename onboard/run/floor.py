"""The free floor: its outline, and the edges for a real or a simulated car that drives on it."""

import math
from contextlib import AbstractContextManager

import numpy as np
import shapely

from calibration.routine.area import Area
from dualguard.car.record import Car
from dualguard.wire.sockets import Security
from onboard.hil.rig import open_rig
from onboard.hil.world import RigSettings
from onboard.loop.edges import Edges, open_edges
from tracks.track import Track


def floor_track(name: str, area: Area) -> Track:
    """A rectangle. Its centreline is a circle round the middle, for a stop to steer along."""
    middle = area.middle
    circle = middle + area.room_m(middle) / 2 * np.exp(1j * np.arange(200) * math.tau / 200)
    centreline = np.column_stack([circle.real, circle.imag])
    return Track(name, shapely.box(*area), centreline, (middle.real, middle.imag, 0.0))


def open_floor(
    floor: Area,
    pose: str | None,
    serial: str | None,
    security: Security,
    simulated: Car,
    seed: int,
    lockstep: bool,
) -> AbstractContextManager[Edges]:
    if pose and serial:
        return open_edges(pose, serial, security)
    start = (floor.middle.real, floor.middle.imag, 0.0)
    return open_rig(RigSettings(simulated, start, seed=seed, lockstep=lockstep))

"""Lanes given by a formula. Places are complex numbers, and no axis of theirs is the map's."""

import cmath
import math

import numpy as np

from dualguard.car.lane import Lane
from dualguard.car.safe_set.table import SIDE, TILE, Grid

MIDDLE, HEADING = 1.5 - 2.25j, 0.6
ALONG = cmath.exp(1j * HEADING)
LAP_M, MIDDLE_M = 40.0, 20.0  # Of the straight: its length, and the station of its middle.
RADIUS_M = 4.0  # Of the ring.
_GRID = Grid.of_tiles((-20.0, -20.0), 0.125, 4, np.pad(np.ones((38, 38), bool), 1))


def at(along_m, left_m=0.0):
    """A place on the straight, from its middle."""
    return MIDDLE + (along_m + 1j * left_m) * ALONG


def from_middle(place):
    """The inverse of `at`, as one complex number."""
    return (place - MIDDLE) / ALONG


def on_ring(station_m, left_m=0.0):
    """The ring runs anticlockwise."""
    return MIDDLE + (RADIUS_M - left_m) * np.exp(1j * station_m / RADIUS_M)


def xy(places):
    return np.stack([np.real(places), np.imag(places)], -1).astype(float)


def _lane(centres, ahead, curvature, lap_m, frenet, left_m, right_m):
    stations, offsets = frenet(_GRID.nodes(SIDE) @ (1, 1j))
    room = np.minimum(left_m - offsets, right_m + offsets).astype(np.float32)
    room[0] = -1.0
    rest = np.tile([curvature, left_m, right_m, 0.0], (len(centres), 1))
    line = np.column_stack([xy(centres), xy(ahead), rest])
    stations = np.ascontiguousarray(stations[:, :TILE, :TILE] % lap_m, np.float32)
    return Lane(line, lap_m, _GRID.tile_at, *_GRID.origin, _GRID.cell_m, stations, room)


def straight(left_m, right_m):
    def frenet(places):
        return from_middle(places).real + MIDDLE_M, from_middle(places).imag

    centres = at(np.arange(400) * 0.1 - MIDDLE_M)
    return _lane(centres, np.full(400, ALONG), 0.0, LAP_M, frenet, left_m, right_m)


def ring(half_width_m):
    def frenet(places):
        return np.angle(places - MIDDLE) * RADIUS_M, RADIUS_M - abs(places - MIDDLE)

    lap_m = math.tau * RADIUS_M
    centres = on_ring(np.arange(2000) * lap_m / 2000)
    ahead = 1j * (centres - MIDDLE) / RADIUS_M
    return _lane(centres, ahead, 1 / RADIUS_M, lap_m, frenet, half_width_m, half_width_m)


def walled(room_m):
    """The corridor with other walls. `room_m` is given places as `from_middle` has them."""
    room = room_m(from_middle(_GRID.nodes(SIDE) @ (1, 1j))).astype(np.float32)
    room[0] = -1.0
    return CORRIDOR._replace(room=room)


CORRIDOR, HALL, RING = straight(1.0, 1.0), straight(15.0, 15.0), ring(1.5)

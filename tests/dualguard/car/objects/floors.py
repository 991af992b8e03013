"""Rules with round numbers, and value tables as large as the straight."""

import numpy as np

from dualguard.car.margin import MarginSlope
from dualguard.car.objects.scene import Rules
from dualguard.car.safe_set.table import TILE, Grid, ValueTable
from tests.dualguard.car.lanes import HEADING, MIDDLE, at, from_middle, xy

RULES = Rules(
    front_m=0.45,
    rear_m=0.13,
    half_width_m=0.15,
    wall_margin_m=0.1,
    hold_s=0.04,
    rival_length_m=0.5,
    rival_width_m=0.3,
    rival_braking_m_s2=6.0,
    rival_line_m=0.2,
    margins_m=0.05 + 0.01 * np.arange(12),  # 5 cm, and 2 cm for each m/s.
)


def _table(value_m):
    grid = Grid.of_tiles((-60.0, -60.0), 5.0, 4, np.pad([[True]], 1))
    values = np.zeros((2, TILE, TILE, grid.headings), np.float32)
    values[1] = np.asarray(value_m(from_middle(grid.nodes()[1] @ (1, 1j))))[..., None]
    return ValueTable.pack(grid, values, 0.25, MarginSlope(0.0, 0.0)).compiled


OPEN = _table(lambda place: 1.0)
LEFT_WALL = _table(lambda place: 0.1 * (0.5 - place.imag))  # Half a metre left of the middle.


def state_at(along_m, left_m, speed_m_s, turned_rad=0.0):
    return np.array([*xy(at(along_m, left_m)), HEADING + turned_rad, speed_m_s])


def discs_at(*places, radius_m=0.0):
    """Places are from the straight's middle, along it and to its left."""
    return np.column_stack([xy(at(np.array(places))), np.full(len(places), radius_m)])


def views_to(range_m, origin=MIDDLE):
    return np.array([[origin.real, origin.imag, *[range_m] * 720]])

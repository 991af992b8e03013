"""Value tables given by a formula, and cars with round numbers."""

import numpy as np

from dualguard.car.limits import DynamicLimits
from dualguard.car.margin import MarginSlope
from dualguard.car.safe_set.table import TILE, Grid, ValueTable

NOSE_M = 0.25
ROLLING_CAR = DynamicLimits(
    wheelbase_m=0.25,
    steer_max_rad=0.4,
    speed_min_m_s=0.5,
    speed_max_m_s=3.0,
    least_speed_m_s=0.5,
    launch_allowance_m=0.03125,
    speed_lag_s=0.15,
    steer_lag_s=0.0,
    braking_m_s2=2.0,
)
SLIDING_CAR = ROLLING_CAR._replace(
    slides=True,
    least_speed_m_s=0.0,
    cornering_m_s2=4.0,
    acceleration_m_s2=1.5,
    spare_cornering=1.2,
    spare_braking=1.1,
    understeer=0.01,
    lock_understeer=0.01,
)


def table_of(value_m, m_per_square=0.0):
    """`value_m(x, y)` at the nose, for x and y from -2 to 1.5. Nodes are half a metre apart."""
    grid = Grid.of_tiles((-6.0, -6.0), 0.5, 4, np.pad([[True]], 1))
    x, y = np.moveaxis(grid.nodes()[1], -1, 0)
    values = np.zeros((2, TILE, TILE, grid.headings), np.float32)
    values[1] = np.asarray(value_m(x, y))[..., None]
    return ValueTable.pack(grid, values, NOSE_M, MarginSlope(m_per_square, 0.0))


OPEN_FLOOR = table_of(lambda x, y: 1.0)
WALL = table_of(lambda x, y: -x)  # Along x = 0, with the floor to its west.


def facing_wall(room_m, speed_m_s=1.0, yaw=0.0):
    """A look-ahead state whose nose is `room_m` from WALL."""
    return np.array([-room_m - NOSE_M * np.cos(yaw), 0.0, yaw, speed_m_s])

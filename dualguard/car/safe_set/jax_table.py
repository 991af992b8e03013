"""Looking up the value table in JAX, in 32 bits. It must equal `table.value_at`.

Positions count from the grid's origin, since a map's own coordinates may be too large for float32.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dualguard.arrays import Ints
from dualguard.car.safe_set.table import SIDE, TILE, UNIT_M, ValueTable


class Cell(NamedTuple):
    tile: Array
    j: Array
    i: Array
    across: Array  # Shares of a cell.
    up: Array


def heading_pairs(table: ValueTable) -> Ints:
    """(tiles, SIDE, SIDE, headings) a heading's value, and the next one's in the upper 16 bits."""
    units = table.units
    return np.ndarray(units[..., :-1].shape, np.int32, units.data, 0, units.strides).copy()


def find_cell(
    tile_at: Array, cell_m: ArrayLike, ahead_m: ArrayLike, pose: tuple[Array, Array, Array, Array]
) -> Cell:
    """`pose` is x, y, cos(yaw) and sin(yaw). Off the grid, this is a cell of the empty border."""
    (x, y, cos, sin), (rows, columns) = pose, tile_at.shape
    across = jnp.clip((x + ahead_m * cos) / cell_m, 0, columns * TILE - 1)
    up = jnp.clip((y + ahead_m * sin) / cell_m, 0, rows * TILE - 1)
    i, j = across.astype(jnp.int32), up.astype(jnp.int32)
    side = np.int32(TILE)  # `lax.div` does not promote, and a plain int is 64-bit under x64.
    tile = take(tile_at, jax.lax.div(j, side) * columns + jax.lax.div(i, side))
    return Cell(tile, j & (TILE - 1), i & (TILE - 1), across - i, up - j)


def interpolate(pairs: Array, cell: Cell, yaw: Array) -> tuple[Array, Array]:
    """The entry in metres, and by how many units it rises for a heading cell to the left."""
    headings, turns = pairs.shape[3], yaw / math.tau
    turned = (turns - jnp.floor(turns)) * headings
    k = jnp.minimum(turned.astype(jnp.int32), headings - 1)
    first = ((cell.tile * SIDE + cell.j) * SIDE + cell.i) * headings + k
    low = high = jnp.zeros_like(turned)
    for dj, weight_y in enumerate((1 - cell.up, cell.up)):
        for di, weight_x in enumerate((1 - cell.across, cell.across)):
            pair = take(pairs, first + (dj * SIDE + di) * headings)
            low += weight_x * weight_y * (pair << 16 >> 16)
            high += weight_x * weight_y * (pair >> 16)
    return (low + (turned - k) * (high - low)) * UNIT_M, high - low


def take(table: Array, index: Array) -> Array:
    return jnp.take(table.ravel(), index, mode="clip")

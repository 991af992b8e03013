"""The safe speed as a JAX function. It must equal `Brt.safe_speeds`."""

import reprlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dualguard.car.margin import MarginSlope
from dualguard.car.safe_set.jax_table import find_cell, heading_pairs, interpolate
from dualguard.errors import InputError
from tracks.brt.file import Brt

OFF_THE_GRID_M = -1e3  # From its origin, which is its lowest corner.


class _Scales(NamedTuple):
    cell_m: float
    ahead_m: float
    margin_m: float
    top_m_s: float
    slope: MarginSlope
    origin_rest_m: tuple[float, ...]  # What float32 loses of the origin.


def of_brt(brt: Brt) -> Callable[[ArrayLike], Array]:
    """A `Partial` is a pytree, so its table can be an argument of `jit`, or go to a device."""
    table, top_m_s = brt.table, brt.car.limits.speed_max_m_s
    origin = np.array([*table.grid.origin, 0.0])
    rounded = origin.astype(np.float32)
    sizes_m = table.grid.cell_m, table.ahead_m, brt.margin.total_m
    scales = _Scales(*sizes_m, top_m_s, table.slope, tuple(origin - rounded))

    def safe_speed(tile_at: Array, pairs: Array, poses: ArrayLike) -> Array:
        return _safe_speeds(scales, tile_at, pairs, _from_origin(_read_poses(poses), rounded))

    arrays = jax.device_put((table.grid.tile_at, heading_pairs(table)))
    return jax.tree_util.Partial(safe_speed, *arrays)


def _read_poses(given: ArrayLike) -> Array | np.ndarray:
    try:
        in_jax = any(isinstance(leaf, Array) for leaf in jax.tree.leaves(given))
        poses = jnp.asarray(given) if in_jax else np.asarray(given)
    except (TypeError, ValueError):
        poses = np.asarray(None)
    if not any(jnp.issubdtype(poses.dtype, kind) for kind in (jnp.floating, jnp.integer)):
        raise InputError(f"Poses must be an array of numbers, not {reprlib.repr(given)}.")
    if poses.shape[-1:] != (3,):
        raise InputError(
            f"Poses have the shape (..., 3), for x, y and course, and not {poses.shape}."
        )
    return poses


def _from_origin(poses: Array | np.ndarray, origin: np.ndarray) -> ArrayLike:
    """Subtract before rounding: 5,000 km from a map's zero, float32 has steps of half a metre."""
    with np.errstate(over="ignore"):
        return (poses - origin).astype(np.float32)


@partial(jax.jit, static_argnums=0)
def _safe_speeds(scales: _Scales, tile_at: Array, pairs: Array, poses: Array) -> Array:
    cell_m, ahead_m, margin_m, top_m_s, (slope, slowest_square), origin_rest_m = scales
    # NaN is replaced first, since masking the result would leave it in the gradient.
    finite = jnp.isfinite(poses).all(axis=-1, keepdims=True)
    poses = jnp.where(finite, poses, OFF_THE_GRID_M) - np.array(origin_rest_m, np.float32)
    x, y, yaw = jnp.moveaxis(poses, -1, 0)
    cell = find_cell(tile_at, cell_m, ahead_m, (x, y, jnp.cos(yaw), jnp.sin(yaw)))
    spare_m = interpolate(pairs, cell, yaw)[0] - margin_m
    speed = jnp.full_like(spare_m, top_m_s)
    if slope:
        speed = jnp.minimum(jnp.sqrt(slowest_square + jnp.maximum(spare_m, 0) / slope), speed)
    # Outside the safe set the speed is 0, and its true gradient would not show the way back. So it
    # is given that of a ramp, which falls by the top speed over the width of the margin.
    ramp = spare_m * (top_m_s / margin_m)
    return jnp.where(spare_m > 0, speed, ramp - jax.lax.stop_gradient(ramp))

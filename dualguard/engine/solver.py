"""The value function of any sampled system, by semi-Lagrangian value iteration on a grid.

    V(x) = max over controls, min over disturbances, of min(clearance on the way, V(end of the leg))

Only the end of a leg is interpolated. Every interpolation blurs the table, so a leg lasts several
periods; holding a control for that long is a restriction, and so errs on the safe side.
"""

import hashlib
import inspect
import math
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dualguard.arrays import Floats, Ints
from dualguard.engine.grid import Grid, edge_distance, interpolate, nearest, node_count, node_state
from dualguard.engine.system import System, check_shapes, lattice, middle
from dualguard.engine.trials import measure_margin
from dualguard.engine.value import ValueFunction
from dualguard.errors import InputError
from dualguard.files.writing import atomic_write

LEG_PERIODS = 4
# Looking a whole leg ahead swerves back too early; in one period, grid error hides the difference.
LOOKAHEAD_PERIODS = LEG_PERIODS // 2
CONTROL_LEVELS = 3
SETTLED_SHARE = 1e-3  # Of the safe set, lost in the last sweep.
CHUNK_NODES = 2048
MOST_BYTES = 4e9


class _Tables(NamedTuple):
    values: Floats
    best: Ints  # The safest control at each node, as a row of the lattice of controls.


def solve(
    system: System,
    grid: Grid,
    *,
    horizon_s: float,
    cache: Path | str | None = None,
    progress: Callable[[float], object] = lambda share: None,
) -> ValueFunction:
    """Solve for the value function on `grid`, one Axis for each component of the state.

    The edge of the grid counts as part of the failure set. `horizon_s` must be long enough for
    the safe set to settle. The result is kept in the folder `cache`, if given, under a name that
    changes with the system, the grid and the solver. `progress` is told the share done.
    """
    _check(system, grid, horizon_s)
    path = None if cache is None else _cache_path(Path(cache), system, grid, horizon_s)
    if path and (kept := _load(path)):
        return _value_function(system, grid, *kept)
    tables = _iterate(system, grid, horizon_s, lambda share: progress(0.7 * share))
    unproven = _value_function(system, grid, tables, 0.0)
    margin = measure_margin(
        system,
        unproven.value,
        unproven.safest,
        [(axis.low, axis.high) for axis in grid],
        horizon_s=horizon_s,
        trials=int(np.clip(node_count(grid) // 128, 2048, 32768)),
    )
    if margin >= tables.values.max():
        raise InputError("The grid's error leaves no safe state. Give the axes more nodes.")
    if path:
        with atomic_write(path) as file:
            np.savez(file, values=tables.values, best=tables.best, margin=margin)
    progress(1.0)
    return replace(unproven, margin=margin)


def _check(system: System, grid: Grid, horizon_s: float) -> None:
    check_shapes(system, len(grid))
    if not 0 < horizon_s < math.inf:
        raise InputError(f"horizon_s is {horizon_s}. Give a time above 0.")
    legs = CONTROL_LEVELS ** len(system.control_limits) * 2 ** len(system.disturbance_limits)
    needed = 4 * node_count(grid) * legs * (len(grid) + 1)
    if needed > MOST_BYTES:
        raise InputError(
            f"This grid needs {needed / 1e9:.0f} GB, and the solver stops at "
            f"{MOST_BYTES / 1e9:.0f}. Use fewer nodes, or solve independent axes one by one."
        )


def _iterate(
    system: System, grid: Grid, horizon_s: float, progress: Callable[[float], object]
) -> _Tables:
    count = node_count(grid)
    nodes = np.minimum(np.arange(count + -count % CHUNK_NODES), count - 1).reshape(-1, CHUNK_NODES)
    disturbances = lattice(system.disturbance_limits, 2)

    def clearance(state: Array) -> Array:
        return jnp.minimum(system.clearance(state), edge_distance(grid, state))

    def leg(control: Array, disturbance: Array, node: Array) -> tuple[Array, Array]:
        def advance(_: int, carried: tuple[Array, Array]) -> tuple[Array, Array]:
            state = system.step(carried[0], control, disturbance)
            return state, jnp.minimum(carried[1], clearance(state))

        return jax.lax.fori_loop(0, LEG_PERIODS, advance, (node_state(grid, node), jnp.inf))

    def outcome(values: Array, travelled: tuple[Array, Array]) -> Array:
        end, least = travelled
        # Where the dynamics are undefined, nothing can be promised.
        return jnp.nan_to_num(jnp.minimum(least, interpolate(grid, values, end)), neginf=0)

    travel, judge = _over_nodes(leg), _over_nodes(outcome)
    controls = lattice(system.control_limits, CONTROL_LEVELS)
    legs = [
        [travel((control, disturbance), nodes) for disturbance in disturbances]
        for control in controls
    ]
    values = np.ravel(_over_nodes(lambda node: clearance(node_state(grid, node)))((), nodes))
    if not np.isfinite(values).all():
        raise InputError("clearance is not finite everywhere on the grid. Return a distance.")
    sweeps = math.ceil(horizon_s / (LEG_PERIODS * system.period_s))
    for sweep in range(sweeps):
        safe_before = np.count_nonzero(values > 0)
        table = jnp.asarray(values)
        worst = np.stack([_least([judge((table,), each) for each in row]) for row in legs])
        values = np.minimum(values, worst.max(axis=0))
        progress((sweep + 1) / sweeps)
    lost = 1 - np.count_nonzero(values > 0) / safe_before if safe_before else 0
    if lost > SETTLED_SHARE:
        raise InputError(
            f"After {horizon_s:g} s the safe set still shrinks by {lost:.1%} a sweep. "
            "Give a longer horizon_s, or the axes more nodes."
        )
    best = worst.argmax(axis=0).astype(np.min_scalar_type(len(controls)))
    return _Tables(values[:count], best[:count])


def _least(tables: list[Array]) -> Floats:
    return reduce(np.minimum, (np.asarray(table).ravel() for table in tables))


def _over_nodes(function: Callable[..., object]) -> Callable[..., Array]:
    """Compile `function(*shared, one)` to run over chunks of nodes that fit the CPU's cache."""

    def run(shared: tuple[Array, ...], chunks: Array) -> Array:
        return jax.lax.map(jax.vmap(partial(function, *shared), in_axes=-1, out_axes=-1), chunks)

    return jax.jit(run)


def _interpolation_error(grid: Grid, values: Floats) -> Floats:
    """How far interpolation can overshoot next to each node: half the convex second difference.

    That is exact for a crease in mid-cell, such as where swerving left and right are equally good.
    Paying for it where it occurs keeps it out of the margin, which would narrow every passage.
    """
    table = values.reshape([axis.nodes for axis in grid])
    error = np.zeros_like(table)
    for index, axis in enumerate(grid):
        bend = np.roll(table, 1, index) + np.roll(table, -1, index) - 2 * table
        if not axis.periodic:
            np.moveaxis(bend, index, 0)[[0, -1]] = 0
        error += np.maximum(bend, 0) / 2
    return error.ravel()


def _value_function(system: System, grid: Grid, tables: _Tables, margin: float) -> ValueFunction:
    controls = jnp.asarray(lattice(system.control_limits, CONTROL_LEVELS))
    solved, best = jnp.asarray(tables.values), jnp.asarray(tables.best)
    cautious = jnp.asarray(tables.values - _interpolation_error(grid, tables.values))
    disturbances = jnp.asarray(lattice(system.disturbance_limits, 2))

    def ahead(state: Array, control: Array, disturbance: Array) -> Array:
        def advance(_: int, state: Array) -> Array:
            return system.step(state, control, disturbance)

        return interpolate(grid, solved, jax.lax.fori_loop(0, LOOKAHEAD_PERIODS, advance, state))

    def safest(start: Array) -> Array:
        outcomes = jax.vmap(lambda u: jax.vmap(partial(ahead, start, u))(disturbances))(controls)
        return controls[jnp.argmax(jnp.nan_to_num(outcomes, nan=-jnp.inf).min(axis=1))]

    return ValueFunction(
        value=_compiled(grid, partial(interpolate, grid, cautious)),
        safest=_compiled(grid, safest),
        margin=margin,
        rollout_safest=lambda state: controls[nearest(grid, best, state)],
    )


def _compiled(grid: Grid, function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """`function`, fast when called from Python, and unchanged inside other compiled code."""
    compiled = jax.jit(function)

    def of_state(state: Array) -> Array:
        traced = any(isinstance(part, jax.core.Tracer) for part in jax.tree.leaves(state))
        vector = jnp.asarray(state, jnp.float32) if traced else np.asarray(state, np.float32)
        if vector.shape[:1] != (len(grid),):
            raise InputError(
                f"The state has the shape {vector.shape}. "
                f"Give {len(grid)} components, one for each axis of the grid."
            )
        return function(jnp.asarray(vector)) if traced else compiled(vector)

    return of_state


def _cache_path(folder: Path, system: System, grid: Grid, horizon_s: float) -> Path:
    """The system is known by its compiled text, which holds every constant that it closes over."""
    inputs = jnp.zeros(len(grid)), middle(system.control_limits), middle(system.disturbance_limits)
    traced = jax.jit(lambda *each: (system.dynamics(*each), system.clearance(each[0])))
    limits = np.ravel([*system.control_limits, *system.disturbance_limits]).tolist()
    digest = hashlib.sha256(traced.lower(*inputs).as_text().encode())
    digest.update(repr((limits, system.period_s, list(grid), horizon_s)).encode())
    for part in (solve, measure_margin, interpolate, System):
        digest.update(Path(inspect.getfile(part)).read_bytes())
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create the cache {folder}: {error.strerror}.") from error
    return folder / f"{digest.hexdigest()[:24]}.npz"


def _load(path: Path) -> tuple[_Tables, float] | None:
    """Nothing, if the file is missing or fails its checksums: it can be computed again."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as kept:
            return _Tables(kept["values"], kept["best"]), float(kept["margin"])
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None

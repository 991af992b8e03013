"""Deriving the filter's margin by searching for promises that a value function breaks.

Whatever the controller wants, a filtered path is a chain of pieces of one kind: a control that
was accepted because it led to a value above the margin, then the safest control until another is
accepted. So the margin has to be the highest value from which such a piece can still fail.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dualguard.arrays import Floats
from dualguard.engine.system import (
    Limits,
    System,
    bounds,
    check_limits,
    check_shapes,
    integrate,
    lattice,
)
from dualguard.errors import InputError

SUBSTEPS = 4
ROUNDS = 10
OFFSPRING = 32  # Trials of the next round around each of the worst of this one.
FIRST_SPREAD = 0.01  # As a share of the region; it narrows with each round.
NARROWING = 0.7

StateFunction = Callable[[Array], Array]


def measure_margin(
    system: System,
    value: StateFunction,
    safest: StateFunction,
    region: Limits,
    *,
    horizon_s: float,
    trials: int = 8192,
) -> float:
    """The margin for a value function and its safest control. A search, not a proof.

    It is the highest value from which a trial of `horizon_s`, begun in `region` (lowest and
    highest for each component of the state), ended in the failure set under the worst
    disturbance, plus what the clearance can lose between two points of a trial.
    """
    check_limits("region", region)
    check_shapes(system, len(region))
    if not 0 < horizon_s < math.inf or trials < OFFSPRING:
        raise InputError(f"Give a horizon_s above 0, and at least {OFFSPRING} trials.")
    size = len(region)
    low, high = bounds([*region, *system.control_limits])  # A start is a state and a control.
    rng = np.random.default_rng(0)

    @jax.jit
    @jax.vmap
    def promise(start: Array) -> Array:
        leads_to = value(system.step(start[:size], start[size:]))
        return jnp.where(system.clearance(start[:size]) > 0, leads_to, -jnp.inf)

    @jax.jit
    @jax.vmap
    def trial(start: Array) -> tuple[Array, Array]:
        return _trial(system, value, safest, horizon_s, start[:size], start[size:])

    batch = math.ceil(trials / 8 / OFFSPRING) * OFFSPRING
    drawn = rng.uniform(low, high, (64 * batch, len(low))).astype(np.float32)
    starts = _mostly_near_the_boundary(drawn, _in_batches(promise, drawn, batch), 8 * batch)
    unseen = 0.0
    for spread in FIRST_SPREAD * NARROWING ** np.arange(ROUNDS):
        promised = _in_batches(promise, starts, batch)
        least, change = _in_batches(trial, starts, batch)
        unseen = max(unseen, float(np.nanmax(change)) / 2)
        # Failures rank by what they were promised, and above the survivors, who rank by how close.
        badness = np.where(promised > 0, np.where(least > 0, -least, promised), -np.inf)
        worst = starts[np.argsort(-badness)[: batch // OFFSPRING]]
        jitter = rng.normal(size=(OFFSPRING - 1, *worst.shape)) * spread * (high - low)
        starts = np.clip(np.vstack([worst, *(worst + jitter)]), low, high).astype(np.float32)
    return max(float(badness.max()), 0.0) + unseen


def _in_batches(function: Callable[[Floats], object], rows: Floats, batch: int) -> Floats:
    """One shape means one compilation."""
    parts = np.split(rows, len(rows) // batch)
    return np.concatenate([np.asarray(function(part)) for part in parts], axis=-1)


def _mostly_near_the_boundary(starts: Floats, promised: Floats, count: int) -> Floats:
    safe = starts[promised > 0][np.argsort(promised[promised > 0])]
    if len(safe) == 0:
        raise InputError(
            "No state is safe. Check that clearance is positive outside the failure set, and "
            "that the controls can overcome the disturbance."
        )
    return safe[(np.linspace(0, 1, count, endpoint=False) ** 2 * len(safe)).astype(int)]


def _trial(
    system: System,
    value: StateFunction,
    safest: StateFunction,
    horizon_s: float,
    start: Array,
    first_control: Array,
) -> tuple[Array, Array]:
    """The least clearance, and its greatest change in a substep, with `safest` after one period."""
    disturbances = jnp.asarray(lattice(system.disturbance_limits, 2))

    def worst_disturbance(state: Array, control: Array) -> Array:
        if len(disturbances) == 1:
            return disturbances[0]
        outcomes = jax.vmap(lambda disturbance: value(system.step(state, control, disturbance)))(
            disturbances
        )
        return disturbances[jnp.argmin(outcomes)]

    def period(carried: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
        state, control, least, change = carried
        disturbance = worst_disturbance(state, control)

        def substep(state: Array, _: None) -> tuple[Array, Array]:
            state = integrate(system, system.period_s / SUBSTEPS, state, control, disturbance)
            return state, system.clearance(state)

        state, seen = jax.lax.scan(substep, state, length=SUBSTEPS)
        change = jnp.maximum(change, jnp.abs(jnp.diff(seen)).max())
        return (state, safest(state), jnp.minimum(least, seen.min()), change), None

    carried: tuple[Array, ...] = start, first_control, jnp.float32(jnp.inf), jnp.float32(0)
    (*_, least, change), _ = jax.lax.scan(
        period, carried, length=1 + math.ceil(horizon_s / system.period_s)
    )
    return least, change

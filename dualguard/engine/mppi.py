"""The paper's algorithm, for any dynamics: safe rollouts, and the update over filtered controls.

Shapes: K rollouts of H steps, N state and M control components. The batch is the last axis.
`update` also takes a state as a tuple of its N components, which XLA runs faster on a CPU.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from dualguard.engine.methods import Method, Tuning

States = Any  # An array, or a tuple of arrays.

REPAIR_HORIZON = 4
REPAIR_ITERATIONS = 3
REPAIR_LENGTHS = (0, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)  # As shares of each control's range.


class Model(Protocol):
    """A system with its value function and cost. States are (N, K) and controls (M, K)."""

    def clip(self, control: Array) -> Array:
        """The nearest control within the limits."""

    def step(self, state: States, control: Array) -> States:
        """The next state, without disturbance."""

    def guard(self, state: States, control: Array) -> Array:
        """The least restrictive filter: `control` where it is safe, else the safest one."""

    def barrier(self, state: States) -> Array:
        """(K,) the value less the margin: positive in the safe set."""

    def clearance(self, state: States) -> Array:
        """(K,) at most 0 in the failure set."""

    def cost(self, state: States, control: Array) -> Array:
        """(K,) the running cost, with no safety term."""


class Goal(NamedTuple):
    """A rollout that arrives earns `reward` once, and pays nothing after that."""

    reached: Callable[[Array], Array]  # (N, K) states to (K,) flags.
    reward: float


class Update(NamedTuple):
    controls: Array  # (H, M) the new nominal sequence, before the output filter.
    rollouts: Array  # (H, N, shown) the states of the first few rollouts.
    undefined: Array  # Whether some rollout's cost was NaN.


def update(
    model: Model,
    method: Method,
    tuning: Tuning,
    state: States,
    nominal: Array,
    noise: Array,
    shown: int = 0,
    goal: Goal | None = None,
) -> Update:
    """Improve `nominal` (H, M) from `state` (N,), with the perturbations `noise` (H, M, K)."""

    def advance(
        carried: tuple[Array, Array, Array], wanted: Array
    ) -> tuple[tuple[Array, Array, Array], tuple[Array, Array]]:
        states, costs, arrived = carried
        controls = model.clip(wanted)
        if method.filters_rollouts:
            controls = model.guard(states, controls)
        following = model.step(states, controls)
        cost = model.cost(states, controls) + _penalty(model, method, tuning, states, following)
        if goal is not None:
            arrives = goal.reached(following)
            cost = jnp.where(arrived, 0, cost - goal.reward * arrives)
            arrived |= arrives
        watched = jax.tree.map(lambda rows: rows[..., :shown], states)
        return (following, costs + cost, arrived), (controls, watched)

    samples = noise.shape[-1]
    nothing = jnp.zeros(samples, noise.dtype)
    states = jax.tree.map(lambda one: jnp.tile(one[..., None], samples), state)
    start = states, nothing, nothing.astype(bool)
    (_, costs, _), (controls, rollouts) = jax.lax.scan(advance, start, nominal[..., None] + noise)
    mean = _weighted_mean(controls, costs, tuning.temperature, nominal)
    return Update(mean, rollouts, jnp.isnan(costs).any())


def output(model: Model, method: Method, tuning: Tuning, state: Array, controls: Array) -> Array:
    """The control (M,) to apply at `state` (N,), given the updated sequence `controls` (H, M).

    An average of safe controls need not be safe, which is why DualGuard filters once more.
    """
    if method is Method.SHIELD:
        controls = repair(model, tuning, state, controls[:REPAIR_HORIZON])
    first = model.clip(controls[0][:, None])
    if method.filters_output:
        first = model.guard(state[:, None], first)
    return first[:, 0]


def repair(model: Model, tuning: Tuning, state: Array, controls: Array) -> Array:
    """Shield MPPI's local repair (Yin et al., arXiv 2302.11719) of a short sequence (H, M).

    A few steps of gradient descent on the barrier's shortfall. Each tries several step lengths
    and takes the shortest of the best, so a sequence with no shortfall stays as it is.
    """
    endless = jnp.full((controls.shape[1], 1), jnp.inf, controls.dtype)
    span = model.clip(endless) - model.clip(-endless)
    lengths = jnp.array(REPAIR_LENGTHS, controls.dtype)

    def shortfalls(sequences: Array) -> Array:
        def advance(states: Array, control: Array) -> tuple[Array, Array]:
            following = model.step(states, control)
            return following, _shortfall(model, tuning, states, following)

        states = jnp.tile(state[:, None], sequences.shape[-1])
        return jax.lax.scan(advance, states, sequences)[1].sum(axis=0)

    def descend(_: int, sequence: Array) -> Array:
        slope = span * jax.grad(lambda one: shortfalls(one)[0])(sequence)
        direction = jnp.nan_to_num(span * slope / jnp.abs(slope).max())
        tried = jax.vmap(model.clip)(sequence - lengths * direction)
        return tried[..., jnp.argmin(shortfalls(tried)), None]

    return jax.lax.fori_loop(0, REPAIR_ITERATIONS, descend, controls[..., None])[..., 0]


def _penalty(
    model: Model, method: Method, tuning: Tuning, states: Array, following: Array
) -> Array | float:
    if method.penalises_obstacles:
        return tuning.penalty * ~(model.clearance(following) > 0)
    if method.penalises_brt:
        return tuning.penalty * ~(model.barrier(following) > 0)
    if method is Method.SHIELD:
        return tuning.barrier_weight * _shortfall(model, tuning, states, following)
    return 0.0


def _shortfall(model: Model, tuning: Tuning, states: Array, following: Array) -> Array:
    """How much further the barrier falls in one step than the discrete barrier condition allows."""
    return jnp.maximum(tuning.barrier_keep * model.barrier(states) - model.barrier(following), 0)


def _weighted_mean(controls: Array, costs: Array, temperature: float, fallback: Array) -> Array:
    """A rollout whose cost is not finite gets no weight; if none is left, nothing changes."""
    finite = jnp.isfinite(costs)
    weights = jax.nn.softmax(jnp.where(finite, -costs / temperature, -jnp.inf))
    # By default, a GPU may round the factors of a product to 10 bits.
    mean = jnp.matmul(jnp.where(finite, controls, 0), weights, precision="highest")
    return jnp.where(jnp.isfinite(mean).all(), mean, fallback)

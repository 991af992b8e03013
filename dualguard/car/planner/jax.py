"""The `jax` back end: the car as a model for the one engine, in a single compiled call."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from jax import Array

from dualguard.arrays import Floats
from dualguard.car.handling import Shares
from dualguard.car.margin import TICK_S
from dualguard.car.planner.noise import KNOT_STEPS
from dualguard.car.planner.problem import (
    GAP_FUNNEL,
    LONGEST_GAIN_M,
    MOST_GAPS,
    OFFSET_UNIT_M,
    SHOWN,
    SPEED_ROOM,
    TANGENT_UNIT,
    Constants,
    Plan,
    PlanningProblem,
    Step,
)
from dualguard.car.safe_set.jax_table import Cell, find_cell, heading_pairs, interpolate, take
from dualguard.car.safe_set.table import TILE, UNIT_M
from dualguard.engine import mppi
from dualguard.engine.methods import Method, Tuning

State = tuple[Array, ...]  # x, y, yaw, speed, cos(yaw), sin(yaw), seconds into the plan.
# JAX 0.6, which a Jetson has, keeps this switch among its experiments.
_allow_64_bits = vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"]
_OPEN = np.tile(np.array([0, 0, 0, -1e3, 1e3], np.float32), (MOST_GAPS, 1))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RolloutModel:
    """`problem.Plan` says what the controls are."""

    constants: Constants
    tile_at: Array
    pairs: Array  # From `heading_pairs`.
    clearances: Array  # Likewise, for a cost of the user's own.
    guide: Array
    stations: Array
    origin: Array
    now_s: Array
    gaps: Array  # (MOST_GAPS, GAP_COLUMNS), with those that are not in use as wide as can be.
    slides: bool = field(metadata={"static": True})
    races: bool = field(metadata={"static": True})
    built_in_cost: bool = field(metadata={"static": True})
    own_cost: Callable[[Step], Array] | None = field(metadata={"static": True})

    def clip(self, control: Array) -> Array:
        c = self.constants
        speed = jnp.clip(control[0], *((-1, 1) if self.slides else (c.speed_min, c.speed_max)))
        return jnp.stack([speed, jnp.clip(control[1], -c.steer_max, c.steer_max)])

    def step(self, state: State, control: Array) -> State:
        c, (x, y, yaw, _, cos, sin, ahead_s) = self.constants, state
        _, speed, curvature = self._answer(state[3], control)
        distance = speed * c.step_s
        turn = distance * curvature
        distance += (speed - state[3]) * (c.lead_s + c.lead_growth * state[3])
        turn_cos, turn_sin = 1 - turn * turn / 2, turn * (1 - turn * turn / 6)
        new_cos, new_sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin
        x += distance / 2 * (cos + new_cos)
        y += distance / 2 * (sin + new_sin)
        return x, y, yaw + turn, speed, new_cos, new_sin, ahead_s + c.step_s

    def guard(self, state: State, control: Array) -> Array:
        """If it slides, the safest turn is where on the ellipse the barrier rises fastest.

        It brakes only as far as steering does not help. A plan that braked whenever it grazed an
        apex would turn tighter still, graze it more, and end up crawling round.
        """
        c, (barrier, leftward) = self.constants, self._look_up(state)
        if not self.slides:  # The value holds at every speed, so the speed is left alone.
            safest = control[0], jnp.where(leftward > 0, c.steer_max, -c.steer_max)
        else:
            by_turning = leftward * c.headings * (UNIT_M / math.tau) * self._max_curvature(state[3])
            turn = by_turning / jnp.sqrt(by_turning**2 + (2 * c.slope * c.braking) ** 2 + 1e-20)
            safest = c.pedal_kept * turn**2 * (control[0] + 1) - 1, turn * c.steer_max
        return jnp.where(barrier > 0, control, jnp.stack(safest))

    def barrier(self, state: State) -> Array:
        return self._look_up(state)[0]

    def clearance(self, state: State) -> Array:
        """The methods that ask for this are given the clearance as their table."""
        return self.barrier(state)

    def cost(self, state: State, control: Array) -> Array:
        c, (offset, east, north, station) = self.constants, self._guide(state)
        along = state[3] * (east * state[4] + north * state[5])
        demand, _, curvature = self._answer(state[3], control)
        following = self.step(state, control)
        _, east, north, reached = self._guide(following)
        gain = reached - station
        gain -= c.lap_m * jnp.floor(gain / c.lap_m + 0.5)
        gain = jnp.where(abs(gain) < LONGEST_GAIN_M, gain, 0)
        cost = jnp.zeros_like(gain)
        if self.built_in_cost:
            cost = c.speed_weight * (c.speed_max - demand) ** 2 + c.centre_weight * abs(offset)
            cost += c.progress_weight * (c.speed_max - along) + c.steer_weight * control[1] ** 2
        if self.built_in_cost and self.races:
            # These differences add up to the last speed along the lap.
            faster = following[3] * (east * following[4] + north * following[5]) - along
            cost -= c.exit_weight * faster + c.breach_weight * jnp.minimum(self.barrier(state), 0)
            cost -= c.race_weight * gain
        if self.own_cost:
            x, y = state[0] + self.origin[0], state[1] + self.origin[1]
            clearance_m = self._interpolate(self.clearances, state)[0]
            spare_m = self._interpolate(self.pairs, state)[0] - c.margin_m
            safe = jnp.sqrt(c.slowest_square + spare_m * SPEED_ROOM / c.slope)
            room = jnp.where(spare_m > 0, jnp.minimum(safe, c.speed_max), 0), clearance_m
            moving = state[2], state[3], demand, curvature, offset, along
            # The tables are looked up ahead of the rear axle.
            lap = (station - c.ahead_m) % c.lap_m, gain
            step = Step(x, y, *moving, *room, self.now_s + state[6], state[6], *lap)
            cost += jax.vmap(self.own_cost)(step)
        return cost + self._missing(state, offset, station)

    def _missing(self, state: State, offset: Array, station: Array) -> Array:
        """The charge for being outside the gaps."""
        c, total = self.constants, jnp.zeros_like(offset)
        for begins, lasts, speed, right, left in self.gaps:
            into = station - begins - speed * state[6]
            into -= c.lap_m * jnp.floor(into / c.lap_m + 0.5)
            early = jnp.minimum(into + c.gap_lead * jnp.maximum(state[3] ** 2 - speed**2, 0), 0)
            outside = jnp.maximum(right - offset, offset - left) + GAP_FUNNEL * early
            total += jnp.maximum(jnp.minimum(outside, lasts - into), 0)
        return c.gap_weight * total

    def _answer(self, speed: Array, control: Array) -> tuple[Array, Array, Array]:
        """The speed that a control demands, the speed after one step, and the curvature."""
        c = self.constants
        if not self.slides:
            faster = speed + c.speed_gain * (control[0] - speed)
            return control[0], faster, _tan(control[1]) * c.per_wheelbase
        curvature = control[1] / c.steer_max * self._max_curvature(speed)
        past, used = self._past_shown(speed), curvature * speed * speed / self._cornering(speed)
        left = jnp.sqrt(abs(1 - used**2))
        braking = c.braking * (1 - past * c.lost_braking)
        braking = jnp.minimum(braking, c.faded_m_s2 + c.fading_hz * speed)
        braking *= jnp.minimum(left * (c.braking_reach + past * (1 - c.braking_reach)), 1)
        driving = c.acceleration * (1 - past * c.lost_acceleration)
        driving *= jnp.minimum(left * (c.driving_reach + past * (1 - c.driving_reach)), 1)
        accel = control[0] * jnp.where(control[0] > 0, driving, braking)
        demand = jnp.clip(speed + accel * c.speed_lag_s, c.speed_min, c.speed_max)
        accel = jnp.clip((demand - speed) / c.speed_lag_s, -braking, driving)
        return demand, speed + accel * c.step_s, curvature

    def _past_shown(self, speed: Array) -> Array:
        return jnp.clip((speed - self.constants.shown_m_s) * self.constants.per_span, 0, 1)

    def _cornering(self, speed: Array) -> Array:
        c = self.constants
        return c.cornering * (1 - self._past_shown(speed) * c.lost_cornering)

    def _max_curvature(self, speed: Array) -> Array:
        c, square = self.constants, speed * speed
        radius = (1 + c.understeer * square) / c.lock_bend
        return 1 / jnp.maximum(radius, square / self._cornering(speed))

    def _guide(self, state: State) -> tuple[Array, Array, Array, Array]:
        """The offset from the guide line, its direction east and north, and the station."""
        c, cell = self.constants, self._cell(state)
        node = (cell.tile * TILE + cell.j) * TILE + cell.i
        word = take(self.guide, node)
        east, north = (word << 24 >> 24) * TANGENT_UNIT, (word << 16 >> 24) * TANGENT_UNIT
        offset = (word >> 16) * OFFSET_UNIT_M + c.cell_m * (east * cell.up - north * cell.across)
        station = take(self.stations, node) + c.cell_m * (east * cell.across + north * cell.up)
        return offset, east, north, station

    def _cell(self, state: State) -> Cell:
        c, (x, y, _, _, cos, sin, _) = self.constants, state
        return find_cell(self.tile_at, c.cell_m, c.ahead_m, (x, y, cos, sin))

    def _look_up(self, state: State) -> tuple[Array, Array]:
        """The barrier, and by how many units it rises for a heading cell to the left."""
        c, (value, leftward) = self.constants, self._interpolate(self.pairs, state)
        fast = jnp.maximum(state[3] ** 2 - c.slowest_square, 0)
        return value - c.threshold_m - c.slope * fast, leftward

    def _interpolate(self, pairs: Array, state: State) -> tuple[Array, Array]:
        return interpolate(pairs, self._cell(state), state[2])


class JaxBackend:
    may_hang = True

    def __init__(self, problem: PlanningProblem) -> None:
        self._problem, self._constants = problem, Constants.of(problem, TICK_S)
        self._origin = np.array([*problem.table.grid.origin, 0.0, 0.0])
        self._tuning = jax.device_put(jax.tree.map(np.float32, problem.tuning))
        self.refresh()

    def refresh(self) -> None:
        problem, table, origin = self._problem, self._problem.table, np.float32(self._origin[:2])
        clearances = heading_pairs(problem.clearance) if problem.clearance else np.int32(0)
        tables = (
            table.grid.tile_at,
            heading_pairs(table),
            clearances,
            problem.guide,
            problem.stations,
        )
        arrays = jax.device_put((self._constants, *tables, origin, np.float32(0), _OPEN))
        costs = problem.cost.race > 0, problem.built_in_cost, problem.own_cost
        self._model = RolloutModel(*(*arrays, problem.model.limits.slides, *costs))
        self._caps = math.inf, Shares()

    def plan(
        self,
        state: Floats,
        nominal: Floats,
        knots: Floats,
        top_m_s: float,
        now_s: float,
        gaps: Floats,
        shares: Shares,
    ) -> Plan:
        if (top_m_s, shares) != self._caps:
            capped = jax.device_put(self._constants.capped(top_m_s, shares))
            self._model, self._caps = replace(self._model, constants=capped), (top_m_s, shares)
        start = np.array([*state - self._origin, math.cos(state[2]), math.sin(state[2]), 0], "f4")
        gaps = np.concatenate([gaps, _OPEN[len(gaps) :]])
        model = replace(self._model, now_s=np.float32(now_s), gaps=gaps)  # type: ignore[arg-type]
        with _allow_64_bits(False):  # Whatever the shell, or the rest of the program, asks for.
            found = _update(model, self._problem.method, self._tuning, start, nominal, knots)
        controls, rollouts, undefined = jax.device_get(found)
        return Plan(controls, rollouts + self._origin[:2, None], bool(undefined))


@partial(jax.jit, static_argnames="method")
def _update(
    model: RolloutModel, method: Method, tuning: Tuning, state: Array, nominal: Array, knots: Array
) -> mppi.Update:
    share = (np.arange(KNOT_STEPS, dtype=np.float32) / KNOT_STEPS)[:, None, None]
    noise = knots[:-1, None] + share * (knots[1:] - knots[:-1])[:, None]
    noise = noise.reshape(-1, *knots.shape[1:])[: len(nominal)]
    found = mppi.update(model, method, tuning, tuple(state), nominal, noise, SHOWN)
    return found._replace(rollouts=jnp.stack([found.rollouts[0], found.rollouts[1]], axis=1))


def _tan(angle: Array) -> Array:
    """A Pade approximant, within 0.03% up to 1 rad, and several times quicker than tan."""
    square = angle * angle
    return angle * (15 - square) / (15 - 6 * square)

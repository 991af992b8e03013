"""The baseline: DualGuard as one would first write it in JAX, on a dense grid.

Independent Gaussian noise for every step, `lax.scan` over the horizon, and `map_coordinates`
into the value function, its heading derivative and the distance from, or along, the centreline.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.ndimage import map_coordinates

from dualguard.car.limits import max_curvature
from dualguard.car.margin import TICK_S
from dualguard.car.models import model_of
from dualguard.car.planner.problem import LONGEST_GAIN_M
from dualguard.wire.messages import Settings
from tracks.brt.file import Brt

STEPS = 100


class DenseCar:
    """The car, its tables and the paper's cost, for one state (3,) and one control (2,)."""

    temperature = 1.0

    def __init__(self, brt: Brt) -> None:
        self.brt, limits = brt, brt.car.limits
        self.low = jnp.array([limits.speed_min_m_s, -limits.steer_max_rad])
        self.high = jnp.array([limits.speed_max_m_s, limits.steer_max_rad])
        self.sigma = jnp.array([0.07, 0.15])
        grid, (west, south, east, north) = brt.table.grid, brt.track.lane.bounds
        x, y = np.arange(west, east, grid.cell_m), np.arange(south, north, grid.cell_m)
        yaw = np.linspace(0, math.tau, grid.headings + 1)
        poses = np.stack(np.meshgrid(x, y, yaw, indexing="ij"), axis=-1)
        values = brt.table.values(poses)
        stations, offsets, _ = brt.track.locate(poses[:, :, 0, :2].reshape(-1, 2))
        self._stations = jnp.array(stations.reshape(len(x), len(y)))
        self.corner = jnp.array([west, south, 0.0])
        self.spacing = jnp.array([grid.cell_m, grid.cell_m, yaw[1]])
        self.values, self._slopes = jnp.array(values), jnp.array(np.gradient(values, axis=2))
        self.distances = jnp.array(np.abs(offsets).reshape(len(x), len(y)))

    def _index(self, state: Array) -> list[Array]:
        return list((state.at[2].set(state[2] % math.tau) - self.corner) / self.spacing)

    def guard(self, state: Array, control: Array) -> Array:
        index = self._index(state)
        value = map_coordinates(self.values, index, order=1, cval=-1.0)
        safest = self.high[1] * jnp.sign(map_coordinates(self._slopes, index, order=1))
        return control.at[1].set(jnp.where(value > self.brt.margin.total_m, control[1], safest))

    def step(self, state: Array, control: Array) -> Array:
        turn = jnp.tan(control[1]) / self.brt.car.wheelbase_m
        return state + TICK_S * control[0] * jnp.array([jnp.cos(state[2]), jnp.sin(state[2]), turn])

    def cost(self, state: Array, control: Array, after: Array) -> Array:
        distance = map_coordinates(self.distances, self._index(state)[:2], order=1, cval=1.0)
        return (self.high[0] - control[0]) ** 2 + distance


class DenseRacer(DenseCar):
    """The car with grip and the race cost. The state gains the speed and the last station, and
    the control is the pedal and the share of the tightest turn, as in our planner."""

    def __init__(self, brt: Brt, settings: Settings) -> None:
        super().__init__(brt)
        self._car, self._settings = model_of(brt.car).limits, settings
        self.low, self.high = -jnp.ones(2), jnp.ones(2)
        self.sigma = jnp.array([2 * settings.speed_noise, settings.steer_noise])
        self.temperature = settings.temperature or 1.0

    def _max_curvature(self, speed: Array) -> Array:
        car = self._car
        by_lock = max_curvature(car, 0.0) / (1 + car.lock_understeer / car.wheelbase_m * speed**2)
        return jnp.minimum(by_lock, car.cornering_m_s2 / speed**2)

    def guard(self, state: Array, control: Array) -> Array:
        index, (slope, slowest) = self._index(state[:3]), self.brt.table.slope
        value = map_coordinates(self.values, index, order=1, cval=-1.0)
        value -= slope * (state[3] ** 2 - slowest)
        leftward = map_coordinates(self._slopes, index, order=1) / self.spacing[2]
        by_turning = leftward * self._max_curvature(state[3])
        turn = by_turning / jnp.hypot(by_turning, 2 * slope * self._car.braking_m_s2)
        return jnp.where(value > self.brt.margin.total_m, control, jnp.array([-1.0, turn]))

    def step(self, state: Array, control: Array) -> Array:
        car, (x, y, yaw, speed, _) = self._car, state
        curvature = control[1] * self._max_curvature(speed)
        left = jnp.sqrt(jnp.abs(1 - (curvature * speed**2 / car.cornering_m_s2) ** 2))
        most = jnp.where(control[0] > 0, car.acceleration_m_s2, car.braking_m_s2)
        speed += TICK_S * control[0] * left * most
        speed = jnp.clip(speed, car.speed_min_m_s, car.speed_max_m_s)
        rates = jnp.array([jnp.cos(yaw), jnp.sin(yaw), curvature])
        pose = jnp.array([x, y, yaw]) + TICK_S * speed * rates
        station = map_coordinates(self._stations, self._index(pose)[:2], order=1)
        return jnp.array([*pose, speed, station])

    def cost(self, state: Array, control: Array, after: Array) -> Array:
        gain, settings = after[4] - state[4], self._settings
        gain = jnp.where(jnp.abs(gain) < LONGEST_GAIN_M, gain, 0.0)  # More is the start line.
        return settings.steer_weight * control[1] ** 2 - settings.race_weight * gain


def plain_step(car: DenseCar, samples: int) -> Callable[[Array, Array, Array], tuple[Array, Array]]:
    """(key, state, nominal) to (control, shifted nominal)."""

    def roll_out(state: Array, controls: Array) -> tuple[Array, Array]:
        def advance(state: Array, control: Array) -> tuple[Array, tuple[Array, Array]]:
            control = car.guard(state, control)
            after = car.step(state, control)
            return after, (control, car.cost(state, control, after))

        _, (filtered, costs) = jax.lax.scan(advance, state, controls)
        return filtered, costs.sum()

    @jax.jit
    def step(key: Array, state: Array, nominal: Array) -> tuple[Array, Array]:
        noise = car.sigma * jax.random.normal(key, (samples, *nominal.shape))
        controls = jnp.clip(nominal + noise, car.low, car.high)
        filtered, costs = jax.vmap(roll_out, (None, 0))(state, controls)
        mean = jnp.tensordot(jax.nn.softmax(-costs / car.temperature), filtered, 1)
        return car.guard(state, mean[0]), jnp.concatenate([mean[1:], mean[-1:]])

    return step

"""The reference solver: the same game on a dense grid, through hj_reachability's WENO5."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.record import Car
from dualguard.car.safe_set.solver import QUIET_M, Progress, Solution, crawling_radius_m
from dualguard.car.safe_set.table import FLOOR_M, TILE, Grid
from dualguard.errors import InputError

STRETCH_M = 0.25  # Of horizon, between looks at the safe set.
SETTLED_SHARE = 5e-4  # Of the safe set, lost in one stretch. WENO5 never comes quite to rest.
BYTES_PER_CELL = 120  # Its working arrays, for each cell of the whole rectangle.


def iterate_reference(
    grid: Grid,
    car: Car,
    values: Floats,
    margin_m: float,
    longest_m: float,
    progress: Progress | None = None,
) -> Solution:
    """As solver.iterate, for a table indexed by the rear axle itself."""
    rows, columns = grid.tile_at.shape
    dense = values[grid.tile_at].transpose(1, 3, 0, 2, 4).reshape(columns * TILE, rows * TILE, -1)
    occupied = np.argwhere((dense > FLOOR_M).any(axis=2))
    low, high = np.maximum(occupied.min(axis=0) - 3, 0), occupied.max(axis=0) + 4
    window = np.s_[low[0] : high[0], low[1] : high[1]]
    extend = _stepper(car, grid.cell_m, dense[window].shape)

    solved = dense[window]
    safe = most_lost = max(1, int(np.count_nonzero(solved > margin_m)))
    quiet_m = horizon_m = 0.0
    while quiet_m < QUIET_M and horizon_m < longest_m:
        stretch_m = min(STRETCH_M, longest_m - horizon_m)
        solved = extend(solved, stretch_m)
        horizon_m += stretch_m
        lost = max(0, safe - int(np.count_nonzero(solved > margin_m)))
        safe -= lost
        quiet_m = quiet_m + stretch_m if lost <= SETTLED_SHARE * safe else 0.0
        if progress:
            progress(horizon_m, 1 - math.log1p(lost) / math.log1p(most_lost))

    dense[window] = np.clip(solved, FLOOR_M, dense[window])
    tiled = dense.reshape(columns, TILE, rows, TILE, -1).transpose(2, 0, 3, 1, 4)
    values[1:] = tiled[grid.tile_at > 0]
    return Solution(horizon_m, quiet_m >= QUIET_M)


def _stepper(car: Car, cell_m: float, shape: tuple[int, ...]) -> Callable[[Floats, float], Floats]:
    """A function that lengthens the horizon of (x, y, heading) values by some metres."""
    try:
        import hj_reachability as hj
    except ImportError as error:
        raise InputError(
            "--solver hj needs the hj extra. In the project's folder, run: pip install '.[hj]'"
        ) from error
    import jax.numpy as jnp

    curvature = 1 / crawling_radius_m(car)
    bound = car.limits.disturbance_m_s / car.limits.speed_min_m_s

    class UnitSpeedCar(hj.ControlAndDisturbanceAffineDynamics):
        """Affine once the control is curvature. It maximises; the disturbance minimises."""

        def open_loop_dynamics(self, state: Any, time: Any) -> Any:
            return jnp.array([jnp.cos(state[2]), jnp.sin(state[2]), 0.0])

        def control_jacobian(self, state: Any, time: Any) -> Any:
            return jnp.array([[0.0], [0.0], [1.0]])

        def disturbance_jacobian(self, state: Any, time: Any) -> Any:
            return jnp.eye(3, 2)

    steering = hj.sets.Box(jnp.array([-curvature]), jnp.array([curvature]))
    disturbance = hj.sets.Box(jnp.full(2, -bound), jnp.full(2, bound))
    dynamics = UnitSpeedCar("max", "min", steering, disturbance)
    extent = np.array([(shape[0] - 1) * cell_m, (shape[1] - 1) * cell_m, math.tau])
    dense_grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(
        hj.sets.Box(np.zeros(3), extent), shape, periodic_dims=2
    )
    settings = hj.SolverSettings.with_accuracy(
        "very_high", hamiltonian_postprocessor=hj.solver.backwards_reachable_tube
    )

    def extend(values: Floats, distance_m: float) -> Floats:
        later = hj.step(
            settings, dynamics, dense_grid, 0.0, values, -distance_m, progress_bar=False
        )
        return np.asarray(later)

    return extend

"""The safe set with speed in it, against hj_reachability's solution in x, y, course and speed.

The reference shares nothing with our solver but the car's figures. Even its clearance comes from
the simulator's referee. The grid, the WENO5 differences and the solving loop are the library's. Its
Lax-Friedrichs Hamiltonian is replaced by an upwind one, which is several times quicker in
4-D and has less numerical dissipation.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
import shapely

from dualguard.arrays import Floats
from dualguard.car.limits import max_curvature
from dualguard.car.models import model_of
from dualguard.car.record import Car, Chassis, Grip, Limits, Response, ThrottleCurve
from tracks.brt.file import Brt
from tracks.clearance import Walls
from tracks.track import Track

# It needs 1.5 m to brake to its crawl, and can take the corners of `small_track` at about 2 m/s.
CAR = Car(
    limits=Limits(speed_min_m_s=1.0, speed_max_m_s=3.0, disturbance_m_s=0.03),
    response=Response(braking_m_s2=3.2),
    throttle=ThrottleCurve(speed_m_s=(0.0, 4.0)),
    grip=Grip(cornering_m_s2=4.5, checked_speed_m_s=3.0),
    chassis=Chassis(front_slip_rad_per_m_s2=0.004),
)
# With 9 speeds, the reference is too low by more than our margin, where the value has a kink.
CELL_M, COURSES, SPEEDS = 0.07, 40, 17
HORIZON_M = 2.5  # Enough to brake to the crawl, and then to turn by a right angle.
OUTSIDE_M = -0.3


def small_track() -> Track:
    """Straights of 1.4 m, joined by half circles."""
    line = shapely.LineString([(-0.7, 0), (0.7, 0)]).buffer(0.7, quad_segs=32).exterior.reverse()
    points = shapely.get_coordinates(line.interpolate(np.arange(200) / 200, normalized=True))
    return Track("small", line.buffer(0.5), points, (0.0, -0.7, 0.0))


class Reference(NamedTuple):
    states: Floats  # (n, 4) the nodes at which the body is clear of the walls.
    values: Floats


def solve_reference(track: Track, car: Car) -> Reference:
    """On a grid of squared speed, course, y and x. The horizon is a distance, not a time."""
    west, south, east, north = track.lane.buffer(CELL_M).bounds
    shape = SPEEDS, COURSES, round((north - south) / CELL_M), round((east - west) / CELL_M)
    low, high = car.limits.speed_min_m_s**2, car.limits.speed_max_m_s**2
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(
        hj.sets.Box(np.array([low, 0, south, west]), np.array([high, math.tau, north, east])),
        shape,
        periodic_dims=1,
    )
    states = np.array(grid.states, float)[..., ::-1]
    states[..., 3] **= 0.5
    clearance = Walls(track).clearance(car.body, states[0, ..., :3].reshape(-1, 3))
    clearance = np.broadcast_to(np.maximum(clearance, OUTSIDE_M).reshape(shape[1:]), shape)
    settings = hj.SolverSettings(
        CFL_number=1.0,
        time_integrator=partial(_integrate, car, states[:, :, :1, :1, 2:]),
        value_postprocessor=lambda time, values: jnp.clip(values, OUTSIDE_M, clearance[0]),
    )
    values = hj.step(settings, None, grid, 0.0, clearance, -HORIZON_M, progress_bar=False)
    return Reference(states[clearance > 0], np.asarray(values)[clearance > 0])


def _integrate(
    car: Car, motions: Floats, settings: Any, _: None, grid: Any, time: Any, values: Any, end: Any
) -> tuple[Any, Any]:
    """One third-order Runge-Kutta step. `motions` are the course and the speed of the nodes."""
    dynamics, course, speed = model_of(car).limits, motions[..., 0], motions[:, :1, ..., 1]
    curvature = np.vectorize(partial(max_curvature, dynamics))(speed)
    by_grip = dynamics.cornering_m_s2 / speed**2
    push = np.vectorize(car.disturbance_at)(speed) / speed
    braking = 2 * dynamics.braking_m_s2 * (speed > speed.min())
    driving = 2 * dynamics.acceleration_m_s2 * (speed < speed.max())
    forward = np.sin(course), np.cos(course)

    def slopes(values: Any, axis: int) -> Any:
        along = partial(
            settings.upwind_scheme,
            spacing=grid.spacings[axis],
            boundary_condition=grid.boundary_conditions[axis],
        )
        return hj.utils.multivmap(along, np.delete(np.arange(4), axis))(values)

    def rate(values: Any) -> Any:
        """The control takes the best of the ellipse, and the disturbance the worst of its box."""
        (slower, faster), (right, left), *position = (slopes(values, axis) for axis in range(4))
        by_pedal = jnp.maximum(jnp.maximum(driving * faster, -braking * slower), 0)
        by_turning = by_grip * jnp.maximum(jnp.maximum(left, -right), 0)
        share = by_turning / jnp.sqrt(by_turning**2 + by_pedal**2 + 1e-20)
        share = jnp.minimum(share, curvature / by_grip)
        total = share * by_turning + jnp.sqrt(jnp.abs(1 - share**2)) * by_pedal
        for (behind, ahead), drive in zip(position, forward, strict=True):
            moves = drive - push, drive + push
            total += jnp.minimum(*(move * jnp.where(move > 0, ahead, behind) for move in moves))
        return total

    fastest = np.maximum(braking, driving), curvature, *(np.abs(one) + push for one in forward)
    cells = sum(one / spacing for one, spacing in zip(fastest, grid.spacings, strict=True))
    step = jnp.minimum(settings.CFL_number / cells.max(), time - end)

    def stage(later: Any, kept: Any) -> tuple[Any, None]:
        return kept * values + (1 - kept) * (later + step * rate(later)), None

    later = jax.lax.scan(stage, values, jnp.array([0, 3 / 4, 1 / 3]))[0]
    return jnp.where(step < time - end, time - step, end), settings.value_postprocessor(time, later)


class Agreement(NamedTuple):
    safe: int  # Nodes of the reference that we call safe.
    wrong: int  # Those of them that it calls unsafe.
    least_m: float  # Its least value among them.
    kept: float  # Our share of its safe set,
    kept_with_margin: float  # and of what is left of that under our margin.


def compare(brt: Brt, reference: Reference) -> Agreement:
    (states, theirs), margin_m = reference, brt.margin.total_m
    safe = brt.table.values(states[:, :3], states[:, 3]) > margin_m
    at_speed_m = np.array([brt.table.slope.at_square(speed**2) for speed in states[:, 3]])
    return Agreement(
        int(safe.sum()),
        int((theirs[safe] <= 0).sum()),
        float(theirs[safe].min()),
        float(safe[theirs > 0].mean()),
        float(safe[theirs > margin_m + at_speed_m].mean()),
    )

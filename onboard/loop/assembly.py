"""Putting the control loop together from a BRT and settings, with all of it compiled first."""

import math
import os
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import structs

from dualguard.arrays import Floats, Ints
from dualguard.car.lane import Lane
from dualguard.car.models import model_of
from dualguard.car.planner.controller import CarController, Sampling
from dualguard.car.planner.problem import Backend, CarCost, PlanningProblem, Step
from dualguard.car.record import Car
from dualguard.car.safe_set.filter import Reserve
from dualguard.car.safe_set.table import Grid
from dualguard.engine.methods import Method, Tuning
from dualguard.errors import InputError
from dualguard.wire.messages import Settings
from onboard.loop.own_cost import load_cost
from onboard.loop.rehearsal import rehearse
from onboard.loop.second_core import compiling_beside
from onboard.tick.control_loop import ControlLoop
from onboard.tick.pace import full_handling
from tracks.brt.file import Brt
from tracks.brt.guide import sample_guide
from tracks.brt.lane import sample_lane
from tracks.brt.solve import clearance_table
from tracks.track import Track

# Each method is tuned for its own lowest cost in `offboard study car`, on other seeds.
TUNING = dict.fromkeys(Method, Tuning(temperature=0.5)) | {
    Method.SHIELD: Tuning(temperature=0.3, barrier_weight=10.0),
    Method.DUALGUARD: Tuning(temperature=0.3),
}
SEEN_CLEARANCE_M = 2.0  # A cost of the user's own sees no more. The table holds up to 3.2.
NEEDS_SCANS = (
    "The car file has a [match], so its margin counts on the lidar's scans, and none are given. "
    "Add --scan, or --scan-topic under ROS. To drive without them, delete that table and run "
    "offboard compute-brt again."
)


def build_loop(
    brt: Brt, settings: Settings, own_cost: Callable[[Step], Any] | None = None
) -> ControlLoop:
    """`own_cost` stands in for the file that the settings would name."""
    if settings.car.match and not settings.scans:
        raise InputError(NEEDS_SCANS)
    if settings.pace < 1 and settings.car.grip is None:
        raise InputError(
            f"The pace is a share of the grip, and the file of the car '{settings.car.name}' has "
            "no [grip]. Use --speed-cap instead."
        )
    if settings.recover:
        check_can_recover(settings.car)
    # Obstacle updates change the table in place, and the caller may use its BRT again.
    brt = replace(brt, table=brt.table.copy())
    with compiling_beside(partial(_rehearse_without_planning, brt, settings)):
        controller = build_controller(brt, settings, own_cost)
        lane = _lane(brt.track, brt.table.grid, settings.line, settings.scans)
        rehearse(brt, lane, settings, controller)
    return ControlLoop(brt, lane, settings, controller)


def _rehearse_without_planning(brt: Brt, settings: Settings) -> None:
    """The second core's share. It leaves the GPU and a user's own code alone."""
    settings = structs.replace(settings, backend="cpu")
    lane = _lane(brt.track, brt.table.grid, settings.line, settings.scans)
    rehearse(brt, lane, settings, _new_controller(brt, settings), backwards=True)


def check_can_recover(car: Car) -> None:
    if car.reverse is None:
        raise InputError(
            f"--recover needs a car that can reverse, and the file of the car '{car.name}' has no "
            "[reverse] table. Calibrate the car again to measure it, as "
            "docs/guides/calibration.md says, and use the new file. Or drop --recover."
        )


def build_controller(
    brt: Brt, settings: Settings, own_cost: Callable[[Step], Any] | None = None
) -> CarController:
    if settings.own_cost:
        own_cost = load_cost(Path(settings.own_cost)).function
    controller, ahead = _new_controller(brt, settings, own_cost), np.array([*brt.track.start, 0.0])
    for tick in range(2):  # JAX can compile again on a second call.
        controller.act(ahead, controller.plan(ahead, tick), Reserve(brt.margin.total_m))
        controller.filter(ahead, 0.0, 0.0, Reserve(math.inf))
    controller.reset()
    return controller


def _new_controller(
    brt: Brt, settings: Settings, own_cost: Callable[[Step], Any] | None = None
) -> CarController:
    by_clearance, tuning = settings.method.penalises_obstacles, TUNING[settings.method]
    model, margin_m = model_of(settings.car), brt.margin.total_m
    stations, guide = _guide(brt.track, brt.table.grid, settings.line)
    room_m = max(model.planning_room_m, settings.controller.least_planning_room_m)
    weights = (getattr(settings, f"{name}_weight") for name in CarCost._fields)
    problem = PlanningProblem(
        model,
        clearance_table(brt) if by_clearance else brt.table,
        0.0 if by_clearance else margin_m + room_m,
        guide,
        stations,
        brt.track.length_m,
        CarCost(*weights),
        settings.method,
        tuning._replace(temperature=settings.temperature or tuning.temperature),
        own_cost,
        clearance_table(brt, SEEN_CLEARANCE_M) if own_cost else None,
        settings.controller.planner,
        built_in_cost=not own_cost or settings.own_cost_adds,
    )
    sampling = Sampling(*(getattr(settings, name) for name in Sampling._fields))
    backend = _open_backend(settings.backend, problem)
    return CarController(problem, full_handling(brt, settings), backend, sampling)


@lru_cache(1)  # A campaign builds a loop for each of its runs.
def _guide(track: Track, grid: Grid, line: tuple[tuple[float, ...], ...]) -> tuple[Floats, Ints]:
    return sample_guide(track, grid, np.array(line)[:, :2] if line else None)


@lru_cache(1)
def _lane(track: Track, grid: Grid, line: tuple[tuple[float, ...], ...], with_room: bool) -> Lane:
    guide = np.array(line)[:, :2] if line else None
    return sample_lane(track, grid, _guide(track, grid, line)[0], guide, with_room)


def _open_backend(name: str, problem: PlanningProblem) -> Backend:
    if name == "cpu" and not problem.own_cost:
        from dualguard.car.planner.cpu import CpuBackend

        return CpuBackend(problem)
    _configure_jax()
    from dualguard.car.planner.jax import JaxBackend

    return JaxBackend(problem)


def _configure_jax() -> None:
    """Before JAX's first use: leave a Jetson's shared memory alone, and keep compiled code."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    from dualguard.cache.jax import keep_compiled_code

    keep_compiled_code()

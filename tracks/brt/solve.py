"""From a track and a car to a BRT, refusing a track that the car cannot lap."""

from dataclasses import replace

import numpy as np
from msgspec import structs

from dualguard.arrays import Bools, Floats
from dualguard.car.margin import Margin, MarginSlope
from dualguard.car.models import model_of
from dualguard.car.record import Car
from dualguard.car.safe_set.hj import iterate_reference
from dualguard.car.safe_set.solver import Game, Progress, Solution, iterate
from dualguard.car.safe_set.sweep import sweep
from dualguard.car.safe_set.table import UNIT_M, Grid, ValueTable
from dualguard.errors import InputError
from tracks.brt.file import Brt
from tracks.brt.grid import (
    check_fits,
    default_cell_m,
    lay_tiles,
    nodes_inside,
    sample_clearance,
    sample_stations,
)
from tracks.brt.lap import blocked_at, centreline_poses, tightest_station_m
from tracks.brt.zone_map import check_zones, sample_zones
from tracks.track import Track

HEADINGS = 64
HEADROOM_M = 0.3  # Values are cut off this far above the margin: more room changes no decision.
LONGEST_RADII = 60  # The horizon at which the solver gives up, in turning radii.

WIDENINGS_M = (0.05, 0.1, 0.2, 0.3, 0.5)


class TooTight(InputError):
    """A track that the car cannot lap, and where."""

    def __init__(self, message: str, near: Brt, place: tuple[float, float]) -> None:
        super().__init__(message)
        self.near, self.place = near, place  # `near` looks only a little way ahead.


def compute_brt(
    track: Track,
    car: Car,
    cell_m: float | None = None,
    headings: int = HEADINGS,
    solver: str = "fast",
    progress: Progress | None = None,
) -> Brt:
    check_zones(track, car)
    cell_m = cell_m or _suitable_cell_m(track, car, headings)
    check_fits(track, car, cell_m, headings, solver)
    _check_resolution(car, cell_m, headings)
    margin = model_of(car).margin(cell_m, headings)
    _check_margin(car, margin)
    brt = solve_brt(track, car, lay_tiles(track, cell_m, headings), margin, solver, progress)
    stations = sample_stations(track, brt.table.grid)
    launch_m = margin.total_m + model_of(car).launch_allowance_m
    # The tightest place caps the value all round the lap, and so can forbid every launch.
    can_launch = brt.table.values(centreline_poses(track)).max() > launch_m
    if not can_launch or blocked_at(brt, brt.table, stations, margin.total_m) is not None:
        raise _too_tight(brt, stations)
    if brt.table.value(*track.start) <= launch_m:
        x, y, _ = track.start
        raise InputError(
            f"The car can lap '{track.name}', but cannot start safely at x = {x:.2f}, y = {y:.2f}. "
            "Set a roomier `start` in a track file (see offboard track --help)."
        )
    return brt


def solve_brt(
    track: Track,
    car: Car,
    grid: Grid,
    margin: Margin,
    solver: str = "fast",
    progress: Progress | None = None,
    longest_m: float | None = None,
) -> Brt:
    """The value function alone, with no check of what it allows."""
    ahead_m = 0.0 if solver == "hj" else Game.of(car, grid.cell_m, grid.headings).ahead_m
    cost = model_of(car).slope
    if longest_m is None:
        longest_m = LONGEST_RADII * car.turning_radius_m
    values, free = sample_clearance(track, car, grid, ahead_m, cap_m(car, margin))
    clearance = values.copy() if any(cost) else None
    solution = crawl(grid, car, margin, values, free, longest_m, solver, progress)
    if clearance is not None:
        sweep(
            grid, car, ahead_m, margin.total_m, cost, clearance, values, sample_zones(track, grid)
        )
    return Brt(track, car, margin, ValueTable.pack(grid, values, ahead_m, cost), solver, *solution)


def cap_m(car: Car, margin: Margin) -> float:
    model, top_m_s = model_of(car), car.limits.speed_max_m_s
    rise_m = model.margin_at_m(top_m_s, 0.0, HEADINGS) - model.margin(0.0, HEADINGS).total_m
    return margin.total_m + rise_m + HEADROOM_M


def crawl(
    grid: Grid,
    car: Car,
    margin: Margin,
    values: Floats,
    free: Bools,
    longest_m: float,
    solver: str = "fast",
    progress: Progress | None = None,
) -> Solution:
    """Lower the clearance in `values` to the value at the slowest speed, in place."""
    if solver == "hj":
        return iterate_reference(grid, car, values, margin.total_m, longest_m, progress)
    game = Game.of(car, grid.cell_m, grid.headings)
    return iterate(grid, game, values, free, margin.total_m, longest_m, progress)


def _crawling(brt: Brt, track: Track, grid: Grid, longest_m: float) -> Brt:
    """The value at the slowest speed alone, with this horizon."""
    car, ahead_m = brt.car, Game.of(brt.car, grid.cell_m, grid.headings).ahead_m
    values, free = sample_clearance(track, car, grid, ahead_m, cap_m(car, brt.margin))
    solution = crawl(grid, car, brt.margin, values, free, longest_m)
    table = ValueTable.pack(grid, values, ahead_m, MarginSlope())
    return Brt(track, car, brt.margin, table, "fast", *solution)


def count_cells(brt: Brt) -> tuple[int, int]:
    """How many cells are on the lane, and how many of them are safe."""
    grid = brt.table.grid
    on_lane = int(nodes_inside(brt.track.lane, grid).sum()) * grid.headings
    return on_lane, int(np.count_nonzero(brt.table.own_units > brt.margin.total_m / UNIT_M))


def clearance_table(brt: Brt, most_m: float = 0.0) -> ValueTable:
    """The body's clearance on the same grid, up to `most_m` or as far as the solver takes it."""
    grid, ahead_m = brt.table.grid, brt.table.ahead_m
    most_m = most_m or cap_m(brt.car, brt.margin)
    values = sample_clearance(brt.track, brt.car, grid, ahead_m, most_m)[0]
    return ValueTable.pack(grid, values, ahead_m, MarginSlope())


def _too_tight(brt: Brt, stations: Floats) -> TooTight:
    """A tight place makes all that leads to it unsafe, so look for it with a short horizon."""
    track, car = brt.track, brt.car
    near = _crawling(brt, track, brt.table.grid, 2 * car.turning_radius_m)
    station_m = tightest_station_m(near, stations)
    x, y = track.centreline[int(station_m / track.length_m * len(track.centreline))].tolist()
    # A lane that is narrow for the car's drift may block it only over a longer way.
    while (
        blocked_at(near, near.table, stations, brt.margin.total_m) is None
        and 0 < near.horizon_m < LONGEST_RADII * car.turning_radius_m / 2
        and not near.converged
    ):
        near = _crawling(brt, track, brt.table.grid, 2 * near.horizon_m)
    message = (
        f"The car cannot lap '{track.name}': it is too tight near x = {x:.2f}, y = {y:.2f}, "
        f"{station_m:.1f} m into the lap. The car is {car.body.width_m:.2f} m wide, turns at "
        f"{car.turning_radius_m:.2f} m and needs a margin of {brt.margin.total_m:.2f} m on each "
        f"side. {_remedy(brt)}"
    )
    return TooTight(message, near, (x, y))


def _remedy(brt: Brt) -> str:
    """Solve again with a wider lane, and then with less disturbance, to see what would do."""
    car, grid, track = brt.car, brt.table.grid, brt.track

    def laps(track: Track, car: Car) -> bool:
        tiles = lay_tiles(track, grid.cell_m, grid.headings)
        other = replace(brt, car=car, margin=model_of(car).margin(grid.cell_m, grid.headings))
        other = _crawling(other, track, tiles, LONGEST_RADII * car.turning_radius_m)
        launch_m = other.margin.total_m + model_of(car).launch_allowance_m
        return blocked_at(other, other.table, sample_stations(track, tiles), launch_m) is None

    def wider(by_m: float) -> Track:
        return replace(track, lane=track.lane.buffer(by_m / 2))

    if track.obstacles and laps(track.with_obstacles(()), car):
        return "It would fit without the obstacles: move the one nearest to that place."
    by_m = next((by_m for by_m in WIDENINGS_M if laps(wider(by_m), car)), None)
    remedy = (
        f"It would fit if the lane were {by_m:g} m wider."
        if by_m
        else f"{WIDENINGS_M[-1]:g} m more width is not enough: ease the corner there."
    )
    calm_m_s = round(car.limits.disturbance_m_s / 2, 3)
    calm = structs.replace(car, limits=structs.replace(car.limits, disturbance_m_s=calm_m_s))
    if laps(track, calm):
        remedy += f" A calibration with a disturbance of {calm_m_s:g} m/s or less would also do."
    errors = ("noise_m", "noise_rad", "wander_m", "wander_rad", "jitter_s")
    better = structs.replace(car.marker, **{name: getattr(car.marker, name) / 2 for name in errors})
    if brt.margin.noise > brt.margin.total_m / 3 and laps(
        track, structs.replace(car, marker=better)
    ):
        remedy += (
            f" The localisation is the limit: its errors take {brt.margin.noise:.2f} m of that "
            "margin, and with half of them the car would fit."
        )
        if car.marker.wander_m and not car.match:
            remedy += (
                " Matching a lidar's scans to the map makes such room (docs/guides/objects.md)."
            )
    return remedy


def _suitable_cell_m(track: Track, car: Car, headings: int) -> float:
    """The usual cell, or a larger one if the disturbance would cross that in one stride."""
    cell_m = default_cell_m(track, car)
    while cell_m < min(Game.of(car, cell_m, headings).disturbance_m, car.body.width_m - 0.001):
        cell_m = round(cell_m + 0.001, 3)
    return cell_m


def _check_margin(car: Car, margin: Margin) -> None:
    """Values past the table's range would wrap round."""
    if cap_m(car, margin) > np.iinfo(np.int16).max * UNIT_M:
        raise InputError(
            f"At {car.limits.speed_max_m_s:g} m/s the car would need a margin of "
            f"{cap_m(car, margin) - HEADROOM_M:.1f} m, since its braking of "
            f"{model_of(car).limits.braking_m_s2:.2g} m/s^2 in a bend is too weak for that speed, "
            "or its delay or pose errors are too large. Lower limits.speed_max_m_s, or calibrate "
            "again."
        )


def _check_resolution(car: Car, cell_m: float, headings: int) -> None:
    if cell_m > car.body.width_m:
        raise InputError(
            f"Cells of {cell_m:g} m are wider than the car. --cell is in metres; try 0.04."
        )
    if car.limits.disturbance_m_s >= car.limits.speed_min_m_s / 2:
        raise InputError(
            f"The car's disturbance ({car.limits.disturbance_m_s:g} m/s) is half its slowest speed "
            "or more, so it cannot be steered. Calibrate it again, or raise limits.speed_min_m_s."
        )
    game = Game.of(car, cell_m, headings)
    if game.disturbance_m > cell_m:
        raise InputError(
            f"{headings} headings are too few for cells of {cell_m:g} m. "
            f"Raise --headings, or use --cell {game.disturbance_m + 0.001:.3f} or more."
        )

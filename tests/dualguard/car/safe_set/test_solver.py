import cmath
import math

import numpy as np
import pytest
from msgspec.structs import replace

from dualguard.car.models import model_of
from dualguard.car.record import Body, Car, Limits
from dualguard.car.safe_set.table import FLOOR_M
from tests.scenes import lab, stadium
from tracks.brt.grid import lay_tiles
from tracks.brt.solve import clearance_table, solve_brt
from tracks.clearance import Walls


def solved(track, car, cell_m=0.04, solver="fast", headings=64, longest_m=None):
    grid, margin = lay_tiles(track, cell_m, headings), model_of(car).margin(cell_m, headings)
    return solve_brt(track, car, grid, margin, solver, longest_m=longest_m)


def corridor_value(car, gap_m, angle):
    """The rear axle is `gap_m` from a straight wall, and heads for it at `angle`.

    The car turns away at full lock, while the disturbance pushes it on, until its heading cancels
    the push. Either its nose comes closest on the way, or its tail does at the end.
    """
    body, radius = car.body, car.turning_radius_m
    push = car.limits.disturbance_m_s / car.limits.speed_min_m_s

    def gain(ahead_m, turned):
        left = angle - turned
        corner = (radius + body.width_m / 2) * math.cos(left) + ahead_m * math.sin(left)
        return corner - radius * math.cos(angle) + push * radius * turned

    nose = complex(radius + body.width_m / 2, body.front_m)
    nose_closest = max(0, angle - cmath.phase(nose) + math.asin(push * radius / abs(nose)))
    tail_closest = angle + math.asin(push)
    return gap_m - max(gain(body.front_m, nose_closest), gain(-body.rear_overhang_m, tail_closest))


@pytest.mark.parametrize("disturbance_m_s", [0.0, 0.1])
def test_a_straight_corridor_has_the_closed_form_value(disturbance_m_s):
    car = Car(limits=Limits(disturbance_m_s=disturbance_m_s))
    brt = solved(stadium(8, 2.0, 1.6), car)
    errors = []
    for angle in np.linspace(0, 0.8, 9):
        for gap_m in np.linspace(0.1, 0.8, 29):
            exact = corridor_value(car, gap_m, angle)
            if 0 < exact < 0.2:
                errors.append(brt.table.value(-1.0, -1.2 - gap_m, angle) - exact)
    assert brt.converged
    assert len(errors) > 50
    assert np.abs(errors).max() < 0.004


@pytest.mark.long
def test_the_safe_set_agrees_with_hj_reachability():
    pytest.importorskip("hj_reachability", reason="needs the hj extra")
    track, car, cell_m = stadium(0.6, 0.6, 0.9), Car(), 0.05
    ours, theirs = (solved(track, car, cell_m, solver, 48, 1.75) for solver in ("fast", "hj"))
    poses = np.random.default_rng(0).uniform([-1.4, -1.1, -4], [1.4, 1.1, 4], (200_000, 3))
    our_values, their_values = ours.table.values(poses), theirs.table.values(poses)
    margin_m = ours.margin.total_m
    assert (their_values > margin_m).sum() > 5000
    assert their_values[our_values > margin_m].min() > margin_m / 4
    assert np.median(abs(our_values - their_values)[abs(our_values - margin_m) < 0.01]) < 0.003
    assert (our_values[their_values > margin_m] > margin_m).mean() > 0.9


@pytest.mark.parametrize("body", [Body(), Body(0.5, 0.3, 0.1)])
def test_clearance_on_the_grid_is_that_of_the_whole_body(body):
    track, car = lab().track, replace(Car(), body=body)
    table = clearance_table(solved(track, car, longest_m=0))
    rng = np.random.default_rng(1)
    points = track.centreline[rng.integers(len(track.centreline), size=20_000)]
    poses = np.column_stack(
        [points + rng.uniform(-0.4, 0.4, points.shape), rng.uniform(-4, 4, 20_000)]
    )
    exact = Walls(track).clearance(body, poses)
    near = (exact > 0.02) & (exact < 0.2)
    assert (table.values(poses) - exact)[near].max() < 0.005
    assert np.median(np.abs(table.values(poses) - exact)[near]) < 0.002


def test_a_coarse_grid_with_few_headings_still_finds_the_corridor():
    car = Car()
    brt = solved(stadium(8, 2.0, 1.6), car, cell_m=0.1, headings=32)
    assert brt.table.value(-1, -1.55, 0.2) == pytest.approx(
        corridor_value(car, 0.35, 0.2), abs=0.02
    )


@pytest.mark.parametrize(
    "pose", [(1e9, 0, 0), (-1e9, 0, 0), (math.nan, 1, 0), (1, math.inf, 0), (1, 1, math.nan)]
)
def test_off_the_grid_is_unsafe_and_never_nan(pose):
    assert lab().table.value(*map(float, pose)) == FLOOR_M

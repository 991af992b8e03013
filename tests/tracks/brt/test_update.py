from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from msgspec import structs

from calibration.car_file import load_car
from dualguard.car.record import Car
from dualguard.car.safe_set.table import UNIT_M
from dualguard.obstacle import Obstacle
from tests.kept import kept_brt
from tests.scenes import lab, speedway, stadium
from tracks.brt.update import Resolver, patch_table
from tracks.load import load_track
from tracks.zones import Zone

CONE = Obstacle("cone", 0.5, -1.3, 0.08)


@pytest.fixture(scope="module")
def empty():
    return kept_brt(stadium(12, 1.5, 1.3), Car())


@pytest.fixture
def resolver(empty):
    return Resolver(replace(empty, table=empty.table.copy()))


def safe_sets_differ_m(ours, theirs):
    near = lambda brt: np.clip(brt.table.units * UNIT_M, 0, brt.margin.total_m + 0.01)  # noqa: E731
    return np.abs(near(ours) - near(theirs)).max()


def test_an_update_touches_part_of_the_track_and_matches_a_full_solve(empty, resolver):
    update = resolver.update_for([CONE])
    resolver.accept(update)
    full = kept_brt(empty.track.with_obstacles((CONE,)), Car())
    assert 0 < len(update.tiles) < len(empty.table.units) / 3
    assert safe_sets_differ_m(empty, full) > 0.05
    assert safe_sets_differ_m(resolver.brt, full) < 0.003


def test_removing_an_obstacle_gives_the_space_back(empty, resolver):
    for obstacles in ([CONE], [Obstacle("cone", -3.0, 1.7, 0.08)], []):
        resolver.accept(resolver.update_for(obstacles))
    assert safe_sets_differ_m(resolver.brt, empty) < 0.003


def test_an_obstacle_that_blocks_the_lane_is_named_and_changes_no_value(empty, resolver):
    update = resolver.update_for([Obstacle("crate", 0.0, -1.5, 0.4)])
    resolver.accept(update)
    assert "crate" in update.blocked
    assert resolver.brt.identity() == resolver.identity == empty.identity()


@pytest.fixture(scope="module")
def circuit():
    return kept_brt(load_track("circuit"), load_car(Path("f1tenth")))


def resolver_of(brt):
    return Resolver(replace(brt, table=brt.table.copy()))


def node_speeds(brt):
    spare_m, (rise, slowest) = brt.table.units * UNIT_M - brt.margin.total_m, brt.table.slope
    speeds = np.sqrt(slowest + np.maximum(spare_m, 0) / rise) * (spare_m > 0)
    return np.minimum(speeds, brt.car.limits.speed_max_m_s)


def assert_calls_the_same_safe(ours, full):
    faster = node_speeds(ours) - node_speeds(full)
    assert faster.max() < 0.1
    assert (faster < -0.1).mean() < 1e-3


def test_a_racing_table_follows_a_cone_that_is_added_moved_and_removed(circuit):
    resolver, on_the_car = resolver_of(circuit), circuit.table.copy()
    bend = circuit.track.centreline[len(circuit.track.centreline) // 2].tolist()
    for cones in ([Obstacle("cone", 2.0, -7.5, 0.08)], [Obstacle("cone", *bend, 0.08)], []):
        before = node_speeds(resolver.brt)
        update = resolver.update_for(cones)
        patch_table(on_the_car, update)
        resolver.accept(update)
        full = kept_brt(circuit.track.with_obstacles(cones), circuit.car) if cones else circuit
        assert (abs(node_speeds(full) - before) > 1).sum() > 1000
        assert_calls_the_same_safe(resolver.brt, full)
        assert np.array_equal(on_the_car.units, resolver.brt.table.units)


def test_an_update_keeps_the_zones():
    dust, slow = (
        Zone(x=12.5, y=0, radius_m=3, grip=0.5),
        Zone(x=2, y=-2.5, radius_m=1, speed_max_m_s=3),
    )
    zoned, cone = speedway(dust, slow), Obstacle("cone", 8.0, -2.9, 0.08)
    resolver = resolver_of(zoned)
    resolver.accept(resolver.update_for([cone]))
    full = kept_brt(zoned.track.with_obstacles((cone,)), zoned.car, 0.08)
    assert (abs(node_speeds(full) - node_speeds(zoned)) > 1).sum() > 1000
    assert_calls_the_same_safe(resolver.brt, full)


@pytest.mark.long
def test_on_a_long_lap_only_the_speeds_near_a_cone_are_solved_again():
    car = load_car(Path("f1tenth"))
    car = structs.replace(car, limits=structs.replace(car.limits, speed_max_m_s=4.0))
    empty, cone = kept_brt(stadium(24, 2.0, 1.6), car, 0.08), Obstacle("cone", 0.0, -2.2, 0.08)
    resolver = resolver_of(empty)
    update = resolver.update_for([cone])
    resolver.accept(update)
    assert 0 < len(update.tiles) < len(empty.table.units) / 2
    full = kept_brt(empty.track.with_obstacles([cone]), car, 0.08)
    assert_calls_the_same_safe(resolver.brt, full)


@pytest.mark.long
def test_a_racing_resolver_takes_another_ones_update_or_catches_up_with_it(circuit):
    first, second, late = (resolver_of(circuit) for _ in range(3))
    update = first.update_for([Obstacle("cone", 2.0, -7.5, 0.08)])
    assert first.update_for([Obstacle("crate", 6.0, -7.5, 0.9)]).blocked  # Never accepted.
    first.accept(update)
    second.accept(update)
    late.catch_up(update.obstacles, update.checksum)
    both = [*update.obstacles, Obstacle("other", 6.0, -7.2, 0.08)]
    assert first.update_for(both) == second.update_for(both) == late.update_for(both)


def test_the_lane_is_called_blocked_only_if_no_gap_has_room_for_the_car():
    def news(gap_m):  # Of a gate across a straight that is 1.4 m wide.
        posts = [Obstacle("post", 0.3, -1.35 + side * (gap_m / 2 + 0.3), 0.3) for side in (-1, 1)]
        return Resolver(replace(lab(), table=lab().table.copy())).update_for(posts).blocked

    width_m = lab().car.body.width_m
    assert "the lane is blocked" in news(width_m + 0.05)
    assert "blocked" not in (told := news(width_m + 0.15)) and "if it finds room" in told

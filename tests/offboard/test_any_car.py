"""Whatever car file `compute-brt` accepts, its safe set must withstand `verify-brt`."""

import dataclasses

import pytest
from msgspec.structs import replace

from benchmarks.car_files import drawn_car, oval, try_car
from calibration.car_file import load_car
from dualguard.errors import InputError
from offboard.verify.attack import verify
from onboard.hil.campaign import hostile_runs
from tests.scenes import circuit, stadium
from tracks.brt.file import margin_warning
from tracks.brt.solve import compute_brt
from tracks.load import load_track


def least_clearance_m(seed, trials):
    """None if the car is refused."""
    try:
        brt = compute_brt(stadium(4, 3.0, 2.6), drawn_car(seed), cell_m=0.08)
    except InputError:
        return None
    return verify(brt, trials, seed, brt.margin.total_m, lambda done: None).clearances_m.min()


@pytest.mark.parametrize(
    ("seeds", "trials"), [(3, 200), pytest.param(18, 500, marks=pytest.mark.long)]
)
def test_a_car_drawn_at_random_is_refused_or_kept_on_the_track(seeds, trials):
    least_m = {seed: least_clearance_m(seed, trials) for seed in range(seeds)}
    accepted = {seed: each for seed, each in least_m.items() if each is not None}
    assert len(accepted) >= 0.8 * seeds
    assert [seed for seed, each in accepted.items() if not each > 0] == []


@pytest.mark.long
@pytest.mark.parametrize("share", [1, 1 / 3])
def test_a_large_disturbance_with_a_slowest_speed_to_match_stays_on_the_track(cases, share):
    car = load_car(cases / "quick_minimum_car.toml")
    car = replace(
        car, limits=replace(car.limits, disturbance_m_s=share * car.limits.disturbance_m_s)
    )
    brt = compute_brt(load_track(cases / "wide_ring.csv"), car)
    assert not verify(brt, 3000, 0, brt.margin.total_m, lambda done: None).violated.any()
    assert [run.result.outcome.violations for run in hostile_runs(brt, 10, 0)] == [0] * 10


@pytest.mark.long
def test_a_disturbance_from_the_side_does_not_mislead_the_observer_about_the_steering(cases):
    car = load_car(cases / "quick_minimum_car.toml")
    car = replace(car, limits=replace(car.limits, speed_min_m_s=1.5, disturbance_m_s=0.4))
    row = try_car(car, load_track(cases / "wide_ring.csv"), 1000, 0)
    assert (row["refused"], row["violations"]) == (None, 0)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(7, id="no grip stated, and hardly faster than its slowest speed"),
        pytest.param(17, id="a weak brake", marks=pytest.mark.long),
    ],
)
def test_a_car_that_needs_more_than_the_usual_margin_gets_it(seed):
    row = try_car(drawn_car(seed), oval(), 500, seed)
    assert (row["refused"], row["violations"]) == (None, 0)


def test_a_brake_that_no_margin_can_pay_for_is_refused_before_the_solve():
    car = load_car("f1tenth")
    car = replace(car, response=replace(car.response, braking_m_s2=0.01))
    with pytest.raises(InputError, match="too weak for that speed.* Lower limits.speed_max_m_s"):
        compute_brt(oval(), car, progress=lambda *told: pytest.fail("It began to solve."))


def test_a_brt_whose_margin_rises_less_than_todays_still_covers_its_car_with_a_warning():
    brt = circuit()
    slope = brt.table.slope._replace(m_per_square=brt.table.slope.m_per_square / 2)
    old = dataclasses.replace(brt, table=dataclasses.replace(brt.table, slope=slope))
    old.check_covers(old.car)
    assert "compute-brt again" in margin_warning(old) and not margin_warning(brt)


@pytest.mark.long
def test_a_slow_car_with_accurate_poses_keeps_room_when_it_meets_a_wall_head_on():
    row = try_car(drawn_car(104), oval(), 4000, 104)
    assert row["min_clearance_m"] > 0.02  # The other terms alone leave it 0.1 mm.

"""Whatever car file `compute-brt` accepts, its safe set must withstand `verify-brt`."""

import numpy as np
import pytest
from msgspec.structs import replace

from calibration.car_file import load_car
from dualguard.car.actuation import RosSettings
from dualguard.car.record import Limits, SteeringCurve, ThrottleCurve
from dualguard.errors import InputError
from offboard.verify.attack import verify
from onboard.hil.campaign import hostile_runs
from tests.calibration.floor import random_sliding_car
from tests.scenes import stadium
from tracks.brt.solve import compute_brt
from tracks.load import load_track


def random_car_file(seed):
    """Any link, slowest speed and disturbance, with or without play and limits in a bend."""
    car, draw = random_sliding_car(seed), np.random.default_rng([seed, 1]).uniform
    slowest, top, cornering = draw(0.5, 1.5), car.limits.speed_max_m_s, car.grip.cornering_m_s2
    car = replace(
        car,
        limits=Limits(slowest, top, 0.33, slowest * draw(0.1, 0.55) ** 2),
        grip=replace(car.grip, disturbance_growth=draw(0.005, 0.03)),
        chassis=replace(car.chassis, steer_play_rad=max(0.0, draw(-0.02, 0.03))),
    )
    if seed % 4 < 2:
        shown = {"bend_braking_m_s2": 0.45 * cornering, "bend_acceleration_m_s2": 0.6 * cornering}
        car = replace(car, grip=replace(car.grip, **shown))
    if seed % 3 == 0:
        car = replace(
            car,
            link=RosSettings(0.4, 2 * top),
            steering=SteeringCurve(angle_rad=(-0.4, 0.4)),
            throttle=ThrottleCurve((0.0, 1.0), (0.0, 2 * top)),
            chassis=replace(car.chassis, slowing_lag_s=draw(0.05, 1.0)),
        )
    return car


def least_clearance_m(seed, trials):
    """None if the car is refused."""
    try:
        brt = compute_brt(stadium(4, 3.0, 2.6), random_car_file(seed), cell_m=0.08)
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

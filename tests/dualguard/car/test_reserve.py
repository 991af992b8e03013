"""What the safe set and a driver get of the limits that a shakedown found."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from calibration.car_file import load_car, save_car
from dualguard.car.handling import Shares
from dualguard.car.limits import acceleration, steer_limit
from dualguard.car.margin import TICK_S
from dualguard.car.models import model_of
from dualguard.car.record import Shakedown
from dualguard.errors import InputError
from onboard.api import Guard
from onboard.loop.assembly import build_controller
from onboard.loop.tuning import settings_for
from tests.kept import kept_brt
from tests.scenes import stadium

RACER = load_car("f1tenth")  # Its brake gives 5 m/s^2, its motor 5.5, and its tolerance is 0.1.


def shaken(speed_m_s=8.0, tolerance=0.1, at_the_limit=True):
    shown = Shakedown(speed_m_s, 9.0, 8.0, 5.0, at_the_limit)
    return replace(RACER, grip=replace(RACER.grip, tolerance=tolerance), shakedown=shown)


def wide(car):
    return kept_brt(stadium(30, 9.0, 12.0), car, 0.25)


@pytest.mark.parametrize("tolerance", [0.0, 0.1, 0.25])
def test_the_tolerance_is_the_only_reserve_on_the_tyres(tolerance):
    limits = model_of(shaken(tolerance=tolerance)).limits
    axes = limits.cornering_m_s2, limits.braking_m_s2 * limits.braking_reach
    assert axes == pytest.approx((9 * (1 - tolerance), 8 * (1 - tolerance)))
    assert limits.acceleration_m_s2 == pytest.approx(5 * (1 - tolerance))
    # The heaviest car's brake still gives all that the filter may ask.
    assert limits.spare_braking * limits.braking_m_s2 == pytest.approx(5 / (1 + tolerance))


def test_a_shakedown_of_an_earlier_release_keeps_its_further_reserves(tmp_path):
    save_car(path := tmp_path / "car.toml", shaken())
    assert load_car(path) == shaken()
    path.write_text(path.read_text().replace("at_the_limit = true\n", ""))
    limits = model_of(load_car(path)).limits
    assert limits.cornering_m_s2 == pytest.approx(9 * 0.9 * 0.92)
    assert limits.braking_reach == limits.driving_reach == 1


def test_a_brt_does_not_cover_a_car_that_brakes_as_hard_only_on_a_straight():
    weaker = replace(shaken(), shakedown=replace(shaken().shakedown, braking_m_s2=6.0))
    with pytest.raises(InputError, match="has s for each m/s of braking in a bend [^;]*$"):
        wide(shaken()).check_covers(weaker)


def test_a_moderate_bend_leaves_the_whole_of_a_brake_that_is_weaker_than_the_tyres():
    limits, speed = model_of(shaken()).limits, 5.0
    cornering, braking = 1.085 * 8.1, 1.085 * 7.2  # The filter's ellipse.
    for turn in 0.0, 6.0, 8.0, 8.7:
        by_tyres = braking * math.sqrt(1 - (turn / cornering) ** 2)
        got = -acceleration(limits, speed, 0.0, turn / speed**2)
        assert got == pytest.approx(min(5 / 1.1, by_tyres))


def test_a_driver_gets_no_spare_grip_for_its_pedals_in_a_bend_and_can_still_stop():
    brt, limits, state = wide(shaken()), model_of(shaken()).limits, (0.0, -9.0, 0.0, 5.0)
    lock = steer_limit(limits, 5.0)
    assert acceleration(limits, 5.0, 8.0, 8.1 / 25) == pytest.approx(0, abs=1e-3)
    speed, steer = Guard(brt).filter(state, 0.0, lock)
    assert steer == lock and (5.0 - speed) / 0.15 == pytest.approx(0.2 * limits.braking_m_s2)
    assert Guard(brt).filter(state, 0.0, 0.1 * lock).speed == 0
    assert Guard(brt).filter((0.0, -9.0, 0.0, 0.7), 0.0, 0.4).speed == 0


@pytest.mark.parametrize("backend", ["cpu", "jax"])
def test_plans_corner_no_harder_than_the_filter_allows_above_the_shakedowns_speed(backend):
    car = shaken(speed_m_s=4.0)  # By 5 m/s it is down to what the file counts on without one.
    settings = settings_for(car, "race", backend=backend, samples=2, smoothing=0.0)
    planner = build_controller(wide(car), settings)
    planner.nominal[:] = 0.0, 0.4
    path = planner.plan(np.array([0.0, -13.0, 0.0, 6.0]), 0).rollouts[:12, :, 0] @ (1, 1j)
    turned = np.diff(np.angle(np.diff(path))).mean()
    assert 6.0 * turned / TICK_S == pytest.approx(model_of(RACER).limits.cornering_m_s2, rel=0.02)


def test_both_back_ends_plan_alike_at_the_limit_and_at_a_lower_pace():
    car, plans = shaken(speed_m_s=6.0), []
    for backend in "cpu", "jax":
        planner = build_controller(wide(car), settings_for(car, "race", backend=backend))
        planner.handling = planner.handling.scaled(Shares(0.7, 0.6, 0.8))
        ahead = np.array([12.0, -12.0, 0.0, 6.5])
        plans.append(planner.plan(ahead, 0).controls)
    assert plans[0] == pytest.approx(plans[1], abs=0.03)

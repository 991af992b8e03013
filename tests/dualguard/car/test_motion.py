"""The model's motor and brake, against the simulator's and against closed forms."""

import math

import pytest
from pytest import approx

from dualguard.car.motion import BRAKE, FORCE, FORCE_BIAS, SPEED, Motion, X, advance
from tests.dualguard.car.straight import CAR, changed, moving, simulated_m_s2


def after(car, state, demand, span_s, biases_motor=True):
    motion = Motion.of(car, 4.0)._replace(biases_motor=biases_motor)
    return advance(motion, state, demand, 0.0, span_s)


def modelled_m_s2(car, state, demand, **how):
    return (after(car, state, demand, 1e-5, **how)[SPEED] - state[SPEED]) / 1e-5


@pytest.mark.parametrize("car", [CAR, changed(lifting_m_s2=0.3)], ids=["holding", "freewheeling"])
@pytest.mark.parametrize("demand", [5.0, 3.5, 1.0])
def test_a_bias_of_the_motor_is_what_a_tired_battery_does(car, demand):
    """At 80%, a demand of 3.5 m/s slows a car that goes at 3."""
    state = moving(3.0, {FORCE_BIAS: -0.2 * demand / 0.5})
    expected = simulated_m_s2(car, 3.0, demand, battery=0.8)
    assert modelled_m_s2(car, state, demand) == approx(expected, rel=1e-4)


def test_a_bias_takes_from_the_motors_full_pull():
    assert modelled_m_s2(CAR, moving(1.0, {FORCE_BIAS: -1.5}), 9.0) == approx(4.0 - 1.5)


@pytest.mark.parametrize("demand", [0.0, BRAKE])
def test_no_bias_moves_a_standing_car_that_has_no_throttle(demand):
    assert after(CAR, moving(0.0, {FORCE_BIAS: 6.0}), demand, 0.5)[X] == 0


@pytest.mark.parametrize(("bias", "slowing"), [(-1.5, 5.0), (1.5, 3.5)])
def test_the_brake_inherits_a_bias_only_if_that_lengthens_the_stop(bias, slowing):
    stopped = after(CAR, moving(4.0, {FORCE_BIAS: bias}), BRAKE, 0.5)
    assert stopped[SPEED] == approx(4.0 - slowing * 0.5)
    assert stopped[X] == approx(4.0 * 0.5 - slowing * 0.5**2 / 2)


def test_in_old_runs_a_bias_is_a_force_under_any_demand():
    state = moving(4.0, {FORCE_BIAS: -1.5})
    for demand in (BRAKE, 2.0, 5.0):
        expected = simulated_m_s2(CAR, 4.0, demand) - 1.5
        assert modelled_m_s2(CAR, state, demand, biases_motor=False) == approx(expected, rel=1e-4)


def test_what_is_learnt_under_the_brake_lasts_for_that_braking_and_the_motors_bias_returns():
    state = after(CAR, moving(4.0, {FORCE_BIAS: -1.5}), BRAKE, 0.02)
    state[FORCE_BIAS] = -0.5
    state = after(CAR, state, BRAKE, 0.02)
    assert modelled_m_s2(CAR, state, BRAKE) == approx(-5.5)
    state = after(CAR, state, 5.0, 0.02)
    assert state[FORCE_BIAS] == -1.5
    assert modelled_m_s2(CAR, state, BRAKE) == approx(-5.0)


def test_the_true_force_lags_smoothly_through_a_change_of_pedal():
    car, state = changed(motor_lag_s=0.1), moving(4.0, {FORCE: 2.5, FORCE_BIAS: -1.5})
    state = after(car, state, BRAKE, 0.1)
    braking = -5.0 + (1.0 + 5.0) / math.e
    assert state[FORCE] + state[FORCE_BIAS] == approx(braking)
    assert modelled_m_s2(car, state, 5.0) == approx(braking, rel=1e-3)


@pytest.mark.parametrize("lock_share", [1.0, 0.5])
@pytest.mark.parametrize("share", [0.3, 1.0])
@pytest.mark.parametrize("speed", [0.5, 3.0, 7.0])
def test_a_brake_fades_as_the_simulators_does(speed, share, lock_share):
    car = changed(brake_fade_m_s=5.0, brake_lock_share=lock_share)
    assert modelled_m_s2(car, moving(speed), -share) == approx(simulated_m_s2(car, speed, -share))


def test_a_fading_brake_takes_speed_off_exponentially():
    """It gives 1 m/s^2, and 0.8 more for each m/s."""
    speed = after(changed(brake_fade_m_s=5.0), moving(4.0), BRAKE, 1.0)[SPEED]
    assert speed == approx((4.0 + 1.25) * math.exp(-0.8) - 1.25, abs=0.01)


def test_a_freewheeling_motor_only_coasts_however_low_the_throttle():
    assert after(changed(lifting_m_s2=0.3), moving(4.0), 0.1, 1.0)[SPEED] == approx(3.7)
    assert after(CAR, moving(4.0), 0.1, 1.0)[SPEED] == approx(0.1 + 3.9 * math.exp(-0.5))

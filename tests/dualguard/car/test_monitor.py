import math

import numpy as np
import pytest

from dualguard.car.models import model_of
from dualguard.car.monitor import Monitor
from dualguard.car.motion import SPEED, STATE_SIZE, STEER_BIAS, STEER_GAIN, X, Y
from dualguard.car.record import Car, Marker

STEP_S = 1 / 32  # Exact in binary, so that a window is a whole number of steps.


class TenthOfSpeed(Monitor):
    window_s = 0.5

    def _allowed_m_s(self, state):
        return state[SPEED] / 10


def state_at(x, y=0.0, speed=1.0):
    state = np.zeros(STATE_SIZE)
    state[[X, Y, SPEED]] = x, y, speed
    return state


def carry(state, start_s, end_s):
    """The model goes east at 1 m/s."""
    return state_at(state[X] + end_s - start_s, state[Y])


def watch(monitor, stray, seconds):
    """The times at which `monitor` is broken, while the car is `stray(t)` from the model's path."""
    times_s = []
    for time_s in np.arange(0, seconds + STEP_S / 2, STEP_S):
        east_m, north_m = stray(time_s)
        monitor.update(10 + time_s, state_at(time_s + east_m, 3 + north_m), carry)
        times_s += [time_s] * bool(monitor.broken)
    return times_s


def test_a_new_monitor_trusts_the_model_at_every_speed():
    monitor = TenthOfSpeed(Car())
    assert (monitor.broken, monitor.error_m_s, monitor.trusted_m_s) == (False, 0.0, math.inf)


@pytest.mark.parametrize("drift", [(0.08, 0.03), (-0.08, 0.03), (0.03, 0.08), (0.03, -0.08)])
def test_the_error_is_the_drift_on_the_worse_axis(drift):
    monitor = TenthOfSpeed(Car())
    assert watch(monitor, lambda t: np.multiply(drift, t), 2.0) == []
    assert monitor.error_m_s == pytest.approx(0.08)


@pytest.mark.parametrize(("span_s", "error_m_s"), [(0.1, 0.04), (2.0, 0.01)])
def test_a_stray_is_spread_over_the_window_or_over_a_longer_gap(span_s, error_m_s):
    monitor = TenthOfSpeed(Car())
    monitor.update(1.0, state_at(0.0), carry)
    monitor.update(1.0 + span_s, state_at(span_s, 0.02), carry)
    assert monitor.error_m_s == pytest.approx(error_m_s)


def test_a_bump_is_forgotten_after_one_window():
    for seconds, error_m_s in [(1.5 - STEP_S, 0.04), (1.5, 0.0)]:
        monitor = TenthOfSpeed(Car())
        watch(monitor, lambda t: (0.0, 0.02 * (t >= 1)), seconds)
        assert monitor.error_m_s == pytest.approx(error_m_s)


def test_after_a_gap_in_the_poses_only_the_gap_is_judged():
    monitor = TenthOfSpeed(Car())
    for time_s, north_m in [(0.0, 0.0), (0.1, 0.02), (1.0, 0.02)]:
        monitor.update(time_s, state_at(time_s, north_m), carry)
    assert monitor.error_m_s == pytest.approx(0.0)


def test_4_cm_beyond_the_bound_break_it_however_well_the_car_did_before():
    # For a window, 0.15 m is 0.3 m/s: 0.2 too much. That sums to 0.04 m in the 7th step and to
    # 0.1 m in the 16th, and drains at 0.1 m/s for 19 steps more.
    times_s = watch(TenthOfSpeed(Car()), lambda t: (0.0, 0.15 * (t >= 2)), 4.0)
    assert times_s == [2 + step * STEP_S for step in range(6, 35)]


@pytest.mark.parametrize(
    ("speeds", "broken"), [((1.0, 1.0), True), ((1.0, 3.0), False), ((3.0, 1.0), False)]
)
def test_the_looser_bound_of_the_windows_two_ends_applies(speeds, broken):
    monitor = TenthOfSpeed(Car())
    monitor.update(0.0, state_at(0.0, 0.0, speeds[0]), carry)
    monitor.update(1.0, state_at(1.0, 0.2, speeds[1]), carry)
    assert monitor.broken == broken


@pytest.mark.parametrize("time_s", [1.0, 0.9])
def test_a_pose_that_is_no_newer_is_not_judged(time_s):
    monitor = TenthOfSpeed(Car())
    watch(monitor, lambda t: (0.0, 0.0), 1.0)
    monitor.update(10 + time_s, state_at(9.0), carry)
    assert monitor.error_m_s == pytest.approx(0.0)


def test_the_prediction_leaves_out_the_steering_that_the_estimator_has_learnt():
    monitor, state, starts = TenthOfSpeed(Car()), np.ones(STATE_SIZE), []
    for time_s in (0.0, 0.1):
        monitor.update(time_s, state, lambda start, *span: starts.append(start) or start)
    assert np.flatnonzero(starts[0] != 1).tolist() == [STEER_BIAS, STEER_GAIN]
    assert starts[0][STEER_BIAS] == starts[0][STEER_GAIN] == 0 and state.all()


def test_the_kinematic_model_allows_a_quarter_more_than_its_disturbance_and_the_noise():
    model = model_of(Car(marker=Marker(noise_m=0.005, noise_rad=0.01)))
    allowed_m_s = 0.125 + 0.03 + 0.042  # Three deviations: of 5 mm in 0.5 s, and 0.01 of 1.4 m/s.
    assert watch(model.monitor(), lambda t: (0.0, (allowed_m_s - 0.001) * t), 6.0) == []
    times_s = watch(model.monitor(), lambda t: (0.0, (allowed_m_s + 0.01) * t), 6.0)
    assert times_s[0] == pytest.approx(0.5 + 0.04 / 0.01, abs=0.05)

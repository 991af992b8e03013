"""Cars that slide: what the routine does to them, and what the fit makes of it."""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.ndimage import maximum_filter1d

from calibration.fit.calibrate import calibrate
from calibration.fit.grip import Path, shown_ellipse
from calibration.logs.recording import read_recording, write_recording
from dualguard.car.actuation import VescSettings
from dualguard.car.models import model_of
from dualguard.car.record import Chassis
from tests.calibration.floor import (
    base_of,
    calibrated_sliding_car,
    random_sliding_car,
    run_routine,
    square,
)

SLIPPERY = random_sliding_car(0)  # Its tyres peak at 5.2 m/s^2.


@pytest.fixture(scope="module")
def run():
    return run_routine(SLIPPERY, square(8), base=base_of(SLIPPERY), graded_brake=True)


@pytest.fixture(scope="module")
def log(run, tmp_path_factory):
    path = tmp_path_factory.mktemp("sliding") / "drive.csv"
    write_recording(path, run.events)
    return read_recording(path, {})


def assert_near_the_truth(car, hidden):
    found, true = car.chassis, hidden.chassis
    # The gentle stops of the routine leave some of these floors too short for the top speed.
    assert 0.85 < car.limits.speed_max_m_s / hidden.limits.speed_max_m_s <= 1
    assert 0.64 < car.grip.cornering_m_s2 / true.peak_m_s2 < 0.88
    assert 0.88 < car.response.braking_m_s2 / hidden.response.braking_m_s2 <= 1
    assert 0.6 < car.grip.acceleration_m_s2 / hidden.grip.acceleration_m_s2 < 1.25
    assert found.peak_m_s2 == pytest.approx(true.peak_m_s2, rel=0.12)
    assert found.front_slip_rad_per_m_s2 == pytest.approx(true.front_slip_rad_per_m_s2, rel=0.15)
    assert found.rear_slip_rad_per_m_s2 == pytest.approx(true.rear_slip_rad_per_m_s2, rel=0.15)
    assert found.steer_play_rad == pytest.approx(true.steer_play_rad, abs=0.004)
    assert found.height_m == pytest.approx(true.height_m, abs=0.02)
    assert found.turn_drag_m_s2 == pytest.approx(true.turn_drag_m_s2, abs=0.4)
    assert car.response.delay_s == pytest.approx(hidden.response.delay_s, abs=0.012)
    assert car.response.speed_lag_s == pytest.approx(hidden.response.speed_lag_s, rel=0.15)
    assert car.marker.forward_m == pytest.approx(hidden.marker.forward_m, abs=0.005)
    assert car.marker.left_m == pytest.approx(hidden.marker.left_m, abs=0.008)
    assert car.marker.wander_m == car.marker.wander_rad == 0
    assert car.disturbance_at(car.limits.speed_max_m_s) < 0.07
    if isinstance(hidden.link, VescSettings):
        for gain in ("speed_to_erpm_gain", "steering_angle_to_servo_gain"):
            assert getattr(car.link, gain) == pytest.approx(getattr(hidden.link, gain), rel=0.03)


def test_the_routine_comes_up_to_the_grip_from_below_and_never_spins(run):
    cornering = np.abs([state.speed * state.yaw_rate for state in run.states])
    slip_rad = [abs(state.sideways) / state.speed for state in run.states if state.speed > 1]
    assert run.routine.failure is None and run.least_room_m > 0.3
    assert cornering.max() > 0.78 * SLIPPERY.chassis.peak_m_s2
    assert max(slip_rad) < 0.15
    record = np.maximum.accumulate(np.maximum(cornering, 3.0))
    assert np.max(record[50:] - record[:-50]) < 1.0  # In any second.


def test_the_fit_finds_the_tyres_and_the_part_brake(log):
    result = calibrate([log], base_of(SLIPPERY), hold_out=False)
    assert (result.lacking, result.warnings) == ({}, [])
    assert_near_the_truth(result.car, SLIPPERY)
    coasting_m_s2 = SLIPPERY.chassis.coasting_m_s2
    assert result.car.chassis.coasting_m_s2 == pytest.approx(coasting_m_s2, abs=0.2)


@pytest.mark.long
def test_the_fit_finds_play_in_the_steering_and_a_brake_that_locks():
    worn = replace(SLIPPERY.chassis, steer_play_rad=0.03, brake_lock_share=0.5)
    found = calibrated_sliding_car(replace(SLIPPERY, chassis=worn), 8.0).chassis
    assert found.steer_play_rad == pytest.approx(0.03, abs=0.004)
    assert found.brake_lock_share == pytest.approx(0.5, abs=0.1)


@pytest.mark.long
def test_the_fit_finds_a_brake_that_fades():
    hobby = replace(SLIPPERY.chassis, brake_fade_m_s=2.5, lifting_m_s2=0.5, slowing_lag_s=0.5)
    found = calibrated_sliding_car(true := replace(SLIPPERY, chassis=hobby), 8.0)
    for speed in (0.5, 1.0, 2.0, 4.0):
        assert 0.75 < found.full_brake_m_s2(speed) / true.full_brake_m_s2(speed) < 1.1


def test_wandering_poses_are_measured_and_not_charged_as_disturbance(log):
    random, rows = np.random.default_rng(0), slice(None, None, 3)
    time_s, poses = log.pose_time_s[rows], np.column_stack([log.x, log.y, log.yaw])[rows]
    error = np.zeros(3)
    steps_m = np.hypot(*np.gradient(poses[:, :2].T, axis=1))
    for pose, kept in zip(poses, np.exp(-steps_m), strict=True):
        error = kept * error + np.sqrt(1 - kept**2) * random.normal(0, [0.04, 0.04, 0.02])
        pose += error + random.normal(0, 0.008, 3)
    noisy = type(log)(time_s, *poses.T, *log[4:])
    car = calibrate([noisy], base_of(SLIPPERY), hold_out=False).car
    assert (car.marker.wander_m, car.marker.wander_rad) == pytest.approx((0.04, 0.02), rel=0.25)
    assert car.marker.noise_m == pytest.approx(0.008, rel=0.15)
    assert car.marker.period_s == pytest.approx(0.03)
    assert car.disturbance_at(2.0) < 0.05  # The wander alone would give over 0.3 m/s.


def tyres(**numbers):
    return model_of(replace(SLIPPERY, chassis=Chassis(**numbers))).motion


@pytest.mark.parametrize(
    ("motion", "driven", "stated", "expected"),
    [
        (tyres(), 6.0, [], 0.88 * 6),
        (tyres(), 14.0, [], 0.88 * 10),
        (tyres(rear_slip_rad_per_m_s2=0.04), 7.0, [], 4.47),
        (tyres(front_slip_rad_per_m_s2=0.05), 7.0, [], 4.95),
        (tyres(), 6.8, [8.0], 8.0),
        (tyres(), 3.0, [8.0], 0.88 * 3),
    ],
    ids=["driven", "ceiling", "rear slip", "front slip", "laps keep it", "a slow lap"],
)
def test_cornering_is_the_least_of_its_limits(motion, driven, stated, expected):
    found = shown_ellipse(path([1j * driven]), motion, stated)
    assert found.cornering_m_s2 == pytest.approx(expected, abs=0.01)


def path(accelerations, slides_at=None):
    """Each for two seconds. A slide begins at the end of that one, and lasts through the next."""
    each, numbers = np.repeat(accelerations, 200), np.arange(200 * len(accelerations))
    sliding = numbers // 200 == (-1 if slides_at is None else slides_at + 1)
    clear = ~maximum_filter1d(sliding, 61)
    return Path(each, np.abs(each.imag), sliding, clear, clear)


@pytest.mark.parametrize(
    ("accelerations", "slides_at", "braking", "driving"),
    [
        ([-4, 4], None, 0.2 * 8.8, 0.2 * 8.8),
        ([-1.6 + 5.28j, 3.2 - 5.28j], None, 2.0, 4.0),
        ([-8 + 5.28j, 8 + 5.28j], None, 0.45 * 8.8, 0.6 * 8.8),
        ([3.2 + 5.28j, -3.2 + 5.28j, 12j], 1, 0.75 * 4.0, 4.0),
    ],
    ids=["only on a straight", "in a bend", "no more than a share", "under a slide"],
)
def test_the_pedals_count_only_as_far_as_a_bend_has_shown_them(
    accelerations, slides_at, braking, driving
):
    """At 0.6 of the cornering, an ellipse leaves 0.8 of a pedal."""
    found = shown_ellipse(path([10j, 0, *accelerations], slides_at and slides_at + 2), tyres(), [])
    assert found == pytest.approx((8.8, braking, driving))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
def test_a_random_sliding_car_is_calibrated_through_its_link(seed):
    hidden = random_sliding_car(seed)
    assert_near_the_truth(calibrated_sliding_car(hidden), hidden)

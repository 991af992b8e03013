"""Other people's cars, calibrated from what a user knows, against their published figures."""

import pytest

from calibration.fit.calibrate import calibrate
from calibration.logs.runs import read_run
from onboard.loop.tuning import settings_for
from onboard.sinks.recorder import Recorder
from tests.outside.calibrated import base_car, drive_outside, recorded
from tests.scenes import describe
from tracks.brt.solve import compute_brt
from tracks.load import load_track

pytestmark = pytest.mark.long


def fitted(name, speed, area, source="mocap"):
    log, rig = recorded(name, speed, area, source)
    trace = rig.trace()
    assert rig.reach_m() < area / 2 - 0.3
    assert trace["t"][-1] < 170 and trace["speed"].max() < 1.1 * speed + 0.25
    result = calibrate([log], base_car(name, speed), hold_out=False)
    assert result.lacking == {}
    return result.car


def assert_is_the_gyms(car):
    chassis = car.chassis
    assert chassis.front_slip_rad_per_m_s2 == pytest.approx(1 / (9.81 * 1.0489 * 4.718), rel=0.1)
    assert chassis.rear_slip_rad_per_m_s2 == pytest.approx(1 / (9.81 * 1.0489 * 5.4562), rel=0.05)
    assert chassis.height_m == pytest.approx(0.074, abs=0.01)
    assert chassis.steer_rate_rad_s == pytest.approx(3.2, rel=0.1)
    assert chassis.peak_m_s2 > 20 and car.grip.cornering_m_s2 == pytest.approx(0.88 * 10, abs=0.2)
    assert car.response.delay_s == pytest.approx(0.04, abs=0.007)
    assert 4.6 < car.response.braking_m_s2 <= 5.0
    assert car.marker.forward_m == pytest.approx(0.17145, abs=0.006)
    assert car.marker.wander_m == 0
    assert car.link.speed_to_erpm_gain == pytest.approx(4614, rel=0.01)
    assert car.link.steering_angle_to_servo_gain == pytest.approx(-0.8, rel=0.04)
    assert car.disturbance_at(3.0) < 0.04


@pytest.mark.parametrize(("speed", "area", "least"), [(1.4, 4.4, 4.5), (2.5, 4.4, 6.0)])
def test_dart(speed, area, least):
    car = fitted("dart", speed, area)
    assert car.limits.speed_max_m_s == speed
    assert 0.88 * least < car.grip.cornering_m_s2 < 0.88 * 8.2
    assert car.limits.steer_max_rad - car.chassis.steer_play_rad == pytest.approx(0.32, abs=0.012)
    assert (car.marker.forward_m, car.marker.left_m) == pytest.approx((0.115, -0.01), abs=0.007)
    assert car.response.delay_s + car.response.steer_lag_s == pytest.approx(0.169, abs=0.025)
    assert 2.2 < car.response.braking_m_s2 < 2.9  # The brake's 1.5, and rolling resistance.
    assert car.disturbance_at(1.4) < 0.045


@pytest.mark.parametrize(("speed", "area"), [(3, 8), (8, 30)])
def test_the_gyms_car(speed, area):
    car = fitted("gym", speed, area)
    assert car.limits.speed_max_m_s == speed
    assert_is_the_gyms(car)


def test_the_gyms_car_with_lidar_poses():
    car = fitted("gym", 5, 20, "lidar")
    marker = car.marker
    assert (marker.noise_m, marker.noise_rad) == pytest.approx((0.01, 0.01), rel=0.1)
    assert (marker.wander_m, marker.wander_rad) == pytest.approx((0.03, 0.015), rel=0.25)
    assert marker.period_s == pytest.approx(0.025, abs=0.0005)
    assert marker.forward_m == pytest.approx(0.17145, abs=0.025)
    assert car.limits.speed_max_m_s == 5 and car.grip.cornering_m_s2 > 0.88 * 9
    assert car.disturbance_at(5.0) < 0.08


def test_laps_raise_a_speed_limit_that_a_small_floor_held_down(tmp_path):
    base, logs = base_car("gym", 8), [recorded("gym", 8, 8)[0]]
    car = calibrate(logs, base, hold_out=False).car
    assert 4.4 < car.limits.speed_max_m_s < 6

    track, run = "circuit", tmp_path / "run.mcap"
    brt, race = compute_brt(load_track(track, direction="cw"), car), {"cost": "race", "laps": 2}
    with Recorder(
        run.open("wb"), describe(brt, settings_for(car, **race)), may_wait=True
    ) as recorder:
        drive_outside("gym", brt, track, sinks=[recorder], **race)
    refined = calibrate([*logs, read_run(run)], base, hold_out=False).car
    assert refined.limits.speed_max_m_s > 1.2 * car.limits.speed_max_m_s
    assert_is_the_gyms(refined)

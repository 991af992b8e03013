"""Recoveries of cars that brake much less than they corner."""

import pytest
from msgspec.structs import replace

from calibration.car_file import load_car
from offboard.verify.attack import verify
from tests.kept import kept_brt
from tracks.load import load_track

# Shaken down to less than its top speed.
CAR = """
format_version = 3
wheelbase_m = 0.33
body = {length_m = 0.58, width_m = 0.31, rear_overhang_m = 0.11}
limits = {speed_min_m_s = 0.7, speed_max_m_s = 2.75, steer_max_rad = 0.3986, disturbance_m_s = 0.01}
response = {delay_s = 0.022, steer_lag_s = 0.001, speed_lag_s = 0.207, braking_m_s2 = 8.4}
marker = {noise_m = 0.0005, noise_rad = 0.0029, period_s = 0.02}
steering.angle_rad = [-0.4, 0.4]
throttle = {command = [0.0, 0.6], speed_m_s = [0.0, 6.0]}
link = {kind = "ros", steering_full_rad = 0.4125, speed_full_m_s = 10.0}
shakedown = {speed_m_s = 2.08, cornering_m_s2 = 5.57, braking_m_s2 = 3.1, acceleration_m_s2 = 3.35}

[grip]
cornering_m_s2 = 5.14
checked_speed_m_s = 2.2
acceleration_m_s2 = 3.0
disturbance_growth = 0.005
bend_braking_m_s2 = 2.31
bend_acceleration_m_s2 = 1.94

[chassis]
front_slip_rad_per_m_s2 = 0.0186
rear_slip_rad_per_m_s2 = 0.0177
peak_m_s2 = 25.42
centre_share = 0.51
height_m = 0.09
inertia_share = 0.43
steer_rate_rad_s = 3.11
steer_play_rad = 0.0002
slowing_lag_s = 0.049
turn_drag_m_s2 = 0.16
slip_drag = 0.05
lock_exponent = 1.7
"""


@pytest.mark.long
def test_a_recovery_brakes_in_time_for_a_turn_across_the_lane(data, tmp_path):
    (tmp_path / "car.toml").write_text(CAR)
    brt = kept_brt(load_track(data / "maps" / "aut.yaml"), load_car(tmp_path / "car.toml"))
    verdict = verify(brt, 10_000, 4, brt.margin.total_m, lambda done: None)
    assert verdict.clearances_m.min() > brt.margin.total_m / 4


def test_a_car_with_little_grip_does_not_swerve_out_of_the_safe_set_in_a_blind_stop(monkeypatch):
    """It needs 9 m to stop. Putting the room for the lost poses first takes it metres off."""
    monkeypatch.setattr("offboard.verify.attack.BLIND_SHARE", 1.0)
    car = load_car("f1tenth")
    car = replace(
        car,
        limits=replace(car.limits, speed_max_m_s=6.0),
        response=replace(car.response, braking_m_s2=2.0),
        grip=replace(car.grip, cornering_m_s2=4.5, acceleration_m_s2=2.5),
    )
    brt = kept_brt(load_track("circuit"), car)
    verdict = verify(brt, 400, 0, brt.margin.total_m, lambda done: None)
    assert verdict.blind_speeds_m_s.max() > 5.5 and not len(verdict.failed_blind_m_s)

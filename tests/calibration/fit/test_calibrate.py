import math

import numpy as np
import pytest
from msgspec.structs import replace

from calibration.fit.calibrate import calibrate
from calibration.fit.measure import BRAKING, STEERING, THROTTLE, TIMING
from calibration.fit.summary import result_fields
from calibration.logs.recording import read_recording
from dualguard.car.actuation import VescSettings
from dualguard.car.record import Car, ThrottleCurve
from dualguard.errors import InputError
from tests.calibration.floor import HIDDEN

DART = Car(wheelbase_m=0.1735)


def fit_dart(data, name):
    return calibrate([read_recording(data / "drives" / f"dart_{name}.csv", {})], DART)


def part(log, start_s, end_s):
    poses = (log.pose_time_s >= start_s) & (log.pose_time_s < end_s)
    return log._replace(**{k: getattr(log, k)[poses] for k in ("pose_time_s", "x", "y", "yaw")})


@pytest.fixture
def log(driven):
    return read_recording(driven("reversed")[1], {})


def assert_recovered(car, hidden):
    pose = (1.0, 2.0, 0.5)
    x, y, yaw = car.marker.to_axle(*hidden.marker.from_axle(*pose))
    assert (x, y, math.remainder(yaw, math.tau)) == pytest.approx(pose, abs=0.004)
    for command in np.linspace(-1, 1, 9):
        expected = hidden.steering.angle_at(command)
        assert car.steering.angle_at(command) == pytest.approx(expected, abs=0.005)
    for speed in (0.0, 0.7, 1.4, 1.4 / 0.75):  # The last is asked of a sagging battery.
        expected = hidden.throttle.command_for(speed)
        assert car.throttle.command_for(speed) == pytest.approx(expected, rel=0.03)
    assert car.limits.steer_max_rad == pytest.approx(hidden.limits.steer_max_rad, abs=0.005)
    assert car.response.delay_s == pytest.approx(hidden.response.delay_s, abs=0.006)
    assert car.response.steer_lag_s == pytest.approx(hidden.response.steer_lag_s, abs=0.006)
    assert car.response.speed_lag_s == pytest.approx(hidden.response.speed_lag_s, rel=0.06)
    assert 0.8 < car.response.braking_m_s2 / hidden.response.braking_m_s2 <= 1
    assert car.marker.noise_m == pytest.approx(hidden.marker.noise_m, rel=0.1)
    assert car.marker.noise_rad == pytest.approx(hidden.marker.noise_rad, rel=0.1)


@pytest.mark.parametrize(
    "name",
    ["reversed", *(pytest.param(name, marks=pytest.mark.long) for name in ("bundled", "hot"))],
)
def test_the_routine_shows_every_parameter_of_a_hidden_car(driven, name):
    result = calibrate([read_recording(driven(name)[1], {})], Car(), hold_out=False)
    assert (result.lacking, result.warnings) == ({}, [])
    assert_recovered(result.car, HIDDEN[name])
    assert result.final.given_speed.rms_m < 0.005
    assert result.final.from_commands.rms_m < 0.015


@pytest.mark.long
def test_flips_and_occlusions_do_not_move_the_fit(log):
    time_s = log.pose_time_s
    flipped = log._replace(yaw=log.yaw + math.pi * (time_s % 11 > 10.2))
    pieces = [part(flipped, start_s, start_s + 19) for start_s in range(0, 140, 20)]
    poses = (np.concatenate([piece[column] for piece in pieces]) for column in range(4))
    result = calibrate([type(log)(*poses, *log[4:])], Car(), False)
    assert_recovered(result.car, HIDDEN["reversed"])
    assert result.car.limits.disturbance_m_s < 0.04


@pytest.mark.long
def test_logs_that_each_lack_something_make_a_car_together(log):
    one_circle = part(log, 0, 12)
    assert {STEERING, TIMING} <= calibrate([one_circle], Car()).lacking.keys()
    assert_recovered(
        calibrate([one_circle, part(log, 12, 200)], Car(), False).car, HIDDEN["reversed"]
    )


@pytest.mark.long
def test_the_held_out_fit_has_not_seen_the_held_out_part(log):
    # A servo that slips at 60% spoils the prediction from there on, and only from there on.
    slipped = log.command_time_s > 0.6 * log.pose_time_s[-1]
    result = calibrate([log._replace(steering=np.where(slipped, 0.8, 1) * log.steering)], Car())
    unseen = np.isin(result.final.given_speed.starts, result.holdout.given_speed.starts)
    assert result.holdout.given_speed.rms_m > 2 * np.sqrt(
        np.mean(result.final.given_speed.distance_m[unseen] ** 2)
    )
    assert result.holdout.given_speed.starts[0] >= 0.6 * len(result.samples.yaw)


def test_the_disturbance_bound_covers_a_push_and_little_more(log):
    push_m_s = 0.08
    wobble_m = push_m_s / 0.7 * np.sin(0.7 * log.pose_time_s)
    bound = calibrate([log._replace(y=log.y + wobble_m)], Car(), False).car.disturbance_at(1.2)
    # The routine drives mostly at that speed.
    # The measured speed takes up the part of a push that is along the car.
    assert 0.7 * push_m_s <= bound <= 1.2 * push_m_s


def test_a_log_without_a_stop_is_told_so_and_reports_no_braking(log):
    stops_s = log.command_time_s[log.braking]
    resume = np.argmax(np.diff(stops_s))
    coasts_s = log.command_time_s[(log.throttle == 0) & (log.command_time_s > stops_s[resume])]
    result = calibrate([part(log, stops_s[resume] + 1, coasts_s[0])], Car(), False)
    assert BRAKING in result.lacking
    assert result_fields(result)["braking_m_s2"] is None


def test_the_speed_limit_is_lowered_to_a_step_past_what_was_driven(driven, log):
    base = replace(Car(), throttle=ThrottleCurve(speed_m_s=(0.0, 3.0)))
    top_m_s = max(state.speed for state in driven("reversed")[0].states)
    result = calibrate([log], replace(base, limits=replace(base.limits, speed_max_m_s=3.0)), False)
    assert result.car.grip.checked_speed_m_s == pytest.approx(top_m_s, abs=0.1)
    assert result.car.limits.speed_max_m_s == pytest.approx(1.25 * top_m_s, abs=0.12)
    assert "lowered" in result.warnings[0]


def test_a_vesc_gets_gains_that_reproduce_the_measured_car(driven):
    # The hot car's log, read as if its commands had gone to a VESC through the bundled curves.
    hidden, old = HIDDEN["hot"], VescSettings()
    base = Car(link=old, throttle=replace(Car().throttle, command=(0.0, 0.5)))
    link = calibrate([read_recording(driven("hot")[1], {})], base, False).car.link
    for command in (-1.0, 0.0, 1.0):
        sent = -0.8 * command * math.radians(25) + 0.5
        angle = (sent - link.steering_angle_to_servo_offset) / link.steering_angle_to_servo_gain
        assert angle == pytest.approx(hidden.steering.angle_at(command), abs=0.01)
    erpm = link.speed_to_erpm_gain * hidden.throttle.speed_at(0.12) + link.speed_to_erpm_offset
    assert erpm == pytest.approx(4614 * 4 * 0.12, rel=0.02)


def test_a_car_that_stands_still_is_refused(log):
    with pytest.raises(InputError, match="longer drive"):
        calibrate([part(log, 0, 4)], Car())


def test_a_real_car_gets_its_authors_marker_and_is_predicted_from_its_commands(data):
    fields = result_fields(fit_dart(data, "free_driving_slow"))
    assert fields["marker_offset_m"][0] == pytest.approx(0.115, abs=0.015)
    assert fields["yaw_offset_rad"] == pytest.approx(0.0077, abs=0.01)
    assert fields["holdout_rms_m"] <= 0.015 and fields["holdout_commands_rms_m"] <= 0.03
    assert fields["lacking"] == {}
    assert not any("fits" in warning for warning in fields["warnings"])


def test_a_real_car_that_slides_is_predicted_and_gets_less_than_its_tyres_peak(data):
    result = fit_dart(data, "free_driving_fast")
    assert result.holdout.from_commands.rms_m <= 0.07
    assert 5.0 < result.car.grip.cornering_m_s2 < 0.88 * 8.2  # The peak of its authors' tyres.


def test_a_real_drive_to_one_side_is_told_what_it_lacks(data):
    result = fit_dart(data, "left_turns_only")
    assert "no right turns" in result.lacking[STEERING]
    assert {TIMING, THROTTLE} <= result.lacking.keys()
    assert result_fields(result)["steer_right_rad"] is None

"""The fit of a gyro and a wheel speed, on a drive whose truth is a formula."""

import math
import re

import numpy as np
import pytest
from msgspec.structs import replace

from calibration.fit.model import Model
from calibration.fit.odometry import Odometry, Verdict, fit_odometry
from calibration.logs.recording import Readings, Recording
from dualguard.car.actuation import BridgeSettings, RosSettings, VescSettings
from dualguard.car.record import Car, Gyro, Marker, WheelSpeed

MARKER = Marker(0.2, -0.05, 1.0)
BASE = Car(link=VescSettings(), marker=MARKER, gyro=Gyro((1, 0, 0)), wheel_speed=WheelSpeed(1.0))
TICKS_S = np.arange(0, 60, 0.02)
DEGREE = math.radians(1)


def speed_m_s(time_s):
    return 1.5 + 0.8 * np.sin(1.3 * time_s)


def turn_rad_s(time_s):
    return np.sin(2.1 * time_s) + 0.3


def gyro(up=(0, 0, 1), unit=DEGREE, late_s=0.0, noise_rad_s=0.02, bias_rad_s=0.03):
    noise = np.random.default_rng(1).normal(bias_rad_s, noise_rad_s, (len(TICKS_S), 3))
    return Readings(TICKS_S, (np.outer(turn_rad_s(TICKS_S - late_s), up) + noise) / unit)


def wheel(unit=1 / 4614, late_s=0.0):
    noise = np.random.default_rng(2).normal(1, 0.01, len(TICKS_S))
    return Readings(TICKS_S, (speed_m_s(TICKS_S - late_s) * noise / unit)[:, None])


def drive(speed=speed_m_s, **readings):
    time_s = np.arange(0, 60, 0.001)
    yaw = (np.cumsum(turn_rad_s(time_s)) - turn_rad_s(time_s) / 2) * 0.001
    steps = speed(time_s) * np.exp(1j * yaw) * 0.001
    at = np.cumsum(steps) - steps / 2 + (0.2 - 0.05j) * np.exp(1j * yaw)
    poses = np.array([at.real, at.imag, yaw - 1.0])[:, ::10]
    poses += np.random.default_rng(0).normal(0, [[0.001], [0.001], [0.005]], poses.shape)
    none = np.zeros(1)
    return Recording(time_s[::10], *poses, none, none, none, none > 0, **readings)


def fit(*logs, link=BASE.link):
    return fit_odometry(logs, Model.of(BASE), replace(BASE, link=link))


@pytest.mark.parametrize(
    ("up", "unit", "late_s"),
    [((0, 0, -1), DEGREE, -0.03), ((1, 0, 0), 1.0, 0.12), ((0.36, -0.48, 0.8), 0.004, 0.0)],
)
def test_any_mounting_sign_unit_and_delay_is_found(up, unit, late_s):
    found = fit(drive(gyro=gyro(up, unit, late_s), wheel_speed=wheel(-unit, late_s + 0.01)))
    car = found.written_into(BASE)
    assert np.divide(car.gyro.rad_s_per_unit, unit) == pytest.approx(up, abs=0.003)
    assert car.wheel_speed.m_s_per_unit == pytest.approx(-unit, rel=0.003)
    assert car.gyro.late_s == pytest.approx(late_s, abs=0.002)
    assert car.wheel_speed.late_s == pytest.approx(late_s + 0.01, abs=0.002)
    assert not found.warnings() and not found.lacking(car)


def test_each_log_may_have_another_bias():
    found = fit(drive(gyro=gyro(bias_rad_s=0.2)), drive(gyro=gyro(bias_rad_s=-0.2)))
    assert found.gyro.per_unit == pytest.approx((0, 0, DEGREE), abs=0.003 * DEGREE)


def test_wheels_that_spin_and_lock_under_hard_pedals_do_not_bend_the_scale():
    def speed(time_s):
        return np.interp(time_s % 3, (0, 0.8, 1, 1.5, 2, 3), (0.5, 4.5, 4.5, 2.0, 0.5, 0.5))

    def gentle_then_hard(time_s):
        return np.where(time_s < 15, speed_m_s(time_s), speed(time_s))

    slip = np.select(
        [TICKS_S < 15, TICKS_S % 3 < 0.8, abs(TICKS_S % 3 - 1.25) < 0.25], [1, 1.4, 0], 1
    )
    readings = Readings(TICKS_S, (slip * gentle_then_hard(TICKS_S))[:, None])
    found = fit(drive(gentle_then_hard, wheel_speed=readings))
    assert found.wheel_speed.per_unit[0] == pytest.approx(1, abs=0.005)


def held(readings, rows):
    return readings._replace(values=readings.values[rows])


ROWS = np.arange(len(TICKS_S))


@pytest.mark.parametrize(("key", "sound"), [("gyro", gyro()), ("wheel_speed", wheel())])
@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (0 * ROWS, "stay the same"),
        (ROWS // 5 * 5, "10 new readings a second"),
        (np.random.default_rng(0).permutation(ROWS), "do not follow the poses|scatter"),
        (np.minimum(ROWS, 2000), "do not follow the poses"),
        (np.maximum(ROWS - 30, 0), "do not follow the poses"),
    ],
    ids=["frozen", "slow", "noise", "freezes midway", "too late"],
)
def test_an_unusable_sensor_is_named_and_loses_its_table(key, sound, rows, words):
    found = fit(drive(**{key: held(sound, rows)}))
    (warning,) = found.warnings()
    assert f"{key.replace('_', ' ')} is unusable" in warning and re.search(words, warning)
    assert found.written_into(BASE) == replace(BASE, **{key: None})


def test_a_gyro_that_shakes_too_much_is_unusable():
    (warning,) = fit(drive(gyro=gyro(noise_rad_s=0.3))).warnings()
    assert re.search(r"unusable.*scatter by 0.(29|30|31) rad/s", warning)


def test_a_gap_in_the_readings_is_left_out():
    time_s, values, _ = gyro()
    kept = (time_s < 20) | (time_s > 35)
    found = fit(drive(gyro=Readings(time_s[kept], values[kept]))).gyro
    assert found.scale == pytest.approx(DEGREE, rel=0.003)


@pytest.mark.parametrize(("count", "verdict"), [(0, Verdict.ABSENT), (100, Verdict.UNSURE)])
def test_logs_with_no_readings_or_too_few_keep_the_base_cars_tables(count, verdict):
    few = Readings(TICKS_S[:count], gyro().values[:count]) if count else None
    found = fit(drive(gyro=few))
    assert (found.gyro.verdict, found.wheel_speed.verdict) == (verdict, Verdict.ABSENT)
    assert found.written_into(BASE) == BASE and set(found.lacking(BASE)) == {"gyro", "wheel_speed"}
    assert not found.lacking(Car(link=VescSettings()))


def test_a_car_behind_our_firmware_hears_nothing_of_either():
    assert fit(drive(), link=BridgeSettings()) == Odometry(None, None)


@pytest.mark.parametrize(
    ("link", "units", "written"),
    [
        (VescSettings(), (DEGREE, 1 / 4614), True),
        (VescSettings(), (1.0, 1.0), False),
        (VescSettings(), (1.0, -1 / 4614), False),
        (RosSettings(), (DEGREE, 1 / 4614), False),
        (BridgeSettings(), (DEGREE, 1 / 4614), False),
    ],
)
def test_another_loggers_readings_are_written_only_in_the_links_units(link, units, written):
    readings = {"gyro": gyro(unit=units[0]), "wheel_speed": wheel(units[1])}
    found = fit(
        drive(**{k: v._replace(foreign="a column") for k, v in readings.items()}), link=link
    )
    car = found.written_into(Car(link=link))
    assert (bool(car.gyro), bool(car.wheel_speed)) == (written, written)
    assert len(found.warnings()) == 2 * (not written)
    assert found.gyro.scale == pytest.approx(units[0], rel=0.003)


def test_the_links_own_readings_go_before_a_bags():
    other = wheel(unit=1.0)._replace(foreign="the topic /odom")
    found = fit(drive(wheel_speed=other), drive(wheel_speed=wheel()))
    assert found.written_into(BASE).wheel_speed.m_s_per_unit == pytest.approx(1 / 4614, rel=0.003)

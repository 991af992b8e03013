import json

import pytest
from typer.testing import CliRunner

from calibration.car_file import load_car
from dualguard.car.actuation import RosSettings, VescSettings
from dualguard.errors import InputError
from offboard.cli import app

ROS_2 = """\
/**:
  ros__parameters:
    speed_to_erpm_gain: 4000.0  # Measured.
    speed_to_erpm_offset: 0
    steering_angle_to_servo_gain: -1.25
    steering_angle_to_servo_offset: .5
    port: /dev/sensors/vesc
    speed_min: -2e4
    speed_max: 2.4e4
    servo_min: 0.15
    servo_max: 0.8
vesc_to_odom_node:
  ros__parameters:
    wheelbase: .25
"""
ROS_1 = """\
speed_to_erpm_gain: 4000
steering_angle_to_servo_gain: -1.25
steering_angle_to_servo_offset: 0.5
vesc_driver: {speed_max: 24000, servo_min: 0.15, servo_max: 0.8}
vesc_to_odom: {wheelbase: 0.31}
"""


@pytest.fixture
def convert(tmp_path):
    def run(text, *flags):
        (tmp_path / "vesc.yaml").write_text(text)
        words = ["car", str(tmp_path / "vesc.yaml"), "-o", str(tmp_path / "car.toml"), "--json"]
        result = CliRunner().invoke(app, [*words, *flags], catch_exceptions=False)
        return load_car(tmp_path / "car.toml"), json.loads(result.stdout)["warnings"]

    return run


@pytest.mark.parametrize("text", [ROS_1, ROS_2])
def test_both_layouts_give_the_gains_and_the_limits(convert, text):
    direct, _ = convert(text, "--link", "vesc", "--speed", "5")
    assert direct.link == VescSettings(4000, 0, -1.25, 0.5, 0.15, 0.8)
    assert (direct.limits.steer_max_rad, direct.limits.speed_max_m_s) == (0.24, 5)
    through_ros, _ = convert(text)
    assert through_ros.link == RosSettings(steering_full_rad=0.24, speed_full_m_s=6)
    assert through_ros.limits.steer_max_rad == 0.24


def test_the_stock_wheelbase_is_not_believed(convert):
    car, warnings = convert(ROS_2, "--length", "0.5", "--width", "0.3")
    assert (car.wheelbase_m, car.body.length_m) == (0.325, 0.5)
    assert len(warnings) == 1 and "--wheelbase" in warnings[0]
    assert convert(ROS_1)[0].wheelbase_m == 0.31
    assert convert(ROS_2, "--wheelbase", "0.25")[0].wheelbase_m == 0.25


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("servo_max", "servo_mx", "no servo_max. Is 'servo_mx'"),
        ("4000.0", "$(var gain)", "speed_to_erpm_gain is .* Give a number"),
        ("port: /dev/sensors/vesc", "servo_min: 0.2", "servo_min as 0.2 and as 0.15"),
        ("2.4e4", "5.0", "electrical RPM"),
        ("servo_max: 0.8", "servo_max: 0.4", "must lie between"),
        ("    port", "      port", r"not valid YAML \(line 7"),
    ],
)
def test_a_wrong_file_is_told_what_is_wrong(convert, old, new, message):
    with pytest.raises(InputError, match=message):
        convert(ROS_2.replace(old, new))

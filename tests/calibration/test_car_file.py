import pytest
from msgspec.structs import replace

from calibration.car_file import BUNDLED_CAR, load_car, save_car
from dualguard.car.actuation import VescSettings
from dualguard.car.record import Car, Gyro, Lidar, WheelSpeed
from dualguard.errors import InputError
from tests.calibration.floor import HIDDEN


def test_the_bundled_file_is_the_default_car_but_for_its_reverse():
    assert replace(load_car(None), reverse=None) == Car()


def test_a_saved_car_comes_back_the_same(tmp_path):
    car = replace(HIDDEN["reversed"], name='Zoë\'s "car"', link=VescSettings(servo_min=0.1))
    lidar = Lidar(mask_deg=((150, 210), (-130.5, -114)), stamps_late_s=0.0, reversed_sweep=False)
    sensors = {"gyro": Gyro((0.0, -0.0171, 2e-05), -0.016), "wheel_speed": WheelSpeed(2.1e-4)}
    car = replace(car, lidar=lidar, **sensors)
    save_car(tmp_path / "car.toml", car, "Two\nlines")
    assert load_car(tmp_path / "car.toml") == car


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("wheelbase_m = 0.235", "wheelbase_m = 235", "wheelbase_m"),
        ("delay_s", "dealy_s", "dealy_s"),
        ("speed_max_m_s = 1.4", "speed_max_m_s = 3", "throttle curve"),
        ("version = 4", "version = 5", "Upgrade"),
        ("version = 4", "version = 4\nlidar.mask_deg = [150, 210]", "mask_deg: .* list of lists"),
        ("version = 4", "version = 4\nlidar.mask_deg = [[150, -150]]", r"\[150, 210\] for behind"),
        ("version = 4", "version = 4\ngyro.rad_s_per_unit = [0, 0, 1]", r"Arduino.*\[gyro\]"),
        ("version = 4", "version = 4\nwheel_speed.m_s_per_unit = 1", r"Arduino.*\[wheel_speed\]"),
    ],
)
def test_a_wrong_edit_is_named(tmp_path, old, new, message):
    path = tmp_path / "car.toml"
    path.write_text(BUNDLED_CAR.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_car(path)


def test_a_steering_limit_that_is_left_out_follows_from_the_servos_range(cases):
    limit_rad = load_car(cases / "vesc_from_yaml.toml").limits.steer_max_rad
    assert limit_rad == pytest.approx((0.85 - 0.5304) / 1.2135, abs=1e-4)


def test_a_steering_limit_beyond_the_servos_range_is_refused_on_loading(cases, tmp_path):
    path = tmp_path / "car.toml"
    path.write_text((cases / "vesc_from_yaml.toml").read_text() + "[limits]\nsteer_max_rad = 0.3")
    with pytest.raises(InputError, match=r"0\.300, but .* reach only 0\.2633"):
        load_car(path)


def test_a_ros_car_without_curves_is_sent_the_angle_and_speed_that_are_meant(tmp_path):
    path = tmp_path / "car.toml"
    path.write_text('format_version = 1\nlink.kind = "ros"\nlimits.speed_max_m_s = 5')
    car = load_car(path)
    assert car.throttle.command_for(3.0) * car.link.speed_full_m_s == pytest.approx(3.0)
    assert car.steering.command_for(0.2) * car.link.steering_full_rad == pytest.approx(0.2)


def test_a_vesc_yaml_is_pointed_to_the_command_that_converts_it(tmp_path):
    with pytest.raises(InputError, match="run offboard car "):
        load_car(tmp_path / "vesc.yaml")

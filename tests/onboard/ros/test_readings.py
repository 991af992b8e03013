"""The gyro and the wheel speed, from ROS's topics to the link's status."""

import time

import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

import onboard.cli
from calibration.car_file import car_from, save_car
from dualguard.car.actuation import Actuation
from dualguard.car.record import WheelSpeed
from dualguard.errors import InputError
from firmware_bridge.link import open_link
from firmware_bridge.port import SerialPort
from onboard.ros import bridge
from onboard.ros.settings import RelaySettings
from tests.onboard.ros.lab import until

CAR = car_from({"link": {"kind": "ros"}}, "ros")


@pytest.mark.parametrize(
    ("wheel_speed", "flags", "topics"),
    [
        (None, [], ("/sensors/core", "/odom")),
        (WheelSpeed(1 / 4614), [], ("/sensors/core",)),
        (WheelSpeed(-1.0), [], ("/odom",)),
        (WheelSpeed(1.0), ["--wheel-speed-topic", "vesc/odom"], ("/vesc/odom",)),
    ],
)
def test_the_wheel_speed_comes_in_the_unit_that_was_calibrated(
    tmp_path, monkeypatch, wheel_speed, flags, topics
):
    def refuse(settings):
        assert (settings.gyro_topic, settings.wheel_speed_topics) == ("/sensors/imu/raw", topics)
        raise InputError("No bridge.")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(bridge, "open_bridge", refuse)
    save_car(tmp_path / "car.toml", replace(CAR, wheel_speed=wheel_speed))
    words = ["ros", "calibrate", "--car", "car.toml", "--area=-4,-4,4,4", "-o", "a.csv", *flags]
    with pytest.raises(InputError, match="No bridge"):
        CliRunner().invoke(onboard.cli.app, words, catch_exceptions=False)


@pytest.mark.long
def test_real_ros_without_vesc_msgs_gives_the_imu_and_the_odometrys_speed(lab):
    lab.start("sensors")
    lab.start_car("/pf/pose/odom", "lockstep", (0.0, 0.0, 0.0))
    topics = {"gyro_topic": "/sensors/imu/raw", "wheel_speed_topics": ("/sensors/core", "/odom")}
    settings = RelaySettings(str(lab.python), ("/pf/pose/odom",), "/drive", **topics)
    link, gyro, wheel_speed, ages_s = open_link(CAR), [], [], []
    with bridge.open_bridge(settings) as offer, SerialPort(offer.serial_port) as port:

        def tick():
            status = link.receive(now_s := time.monotonic(), port.read())
            port.write(link.send(now_s, Actuation()))
            gyro.extend(status.gyro)
            wheel_speed.extend(status.wheel_speed)
            ages_s.extend(now_s - time_s for time_s, *_ in status.gyro + status.wheel_speed)
            return min(len(gyro), len(wheel_speed)) >= 50

        until(tick, "both sensors were heard")
    assert {row[1:] for row in gyro} == {(0, -0.5, 0)}
    assert {row[1:] for row in wheel_speed} == {(1.25,)}
    assert 0 < sorted(ages_s)[len(ages_s) // 2] < 0.2

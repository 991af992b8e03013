"""What can be tested of the bridge without ROS."""

import math
import sys

import pytest
from typer.testing import CliRunner

from dualguard.errors import InputError
from dualguard.wire.messages import Arm, Renew, Stop
from onboard.cli import app
from onboard.ros.deadman import Deadman
from onboard.ros.mux import Mux
from onboard.ros.poses import Poses


def commands(presses, driving=False):
    """For a joystick's message every 0.1 s: 1 for down, 0 for up, and a space for none."""
    deadman, given = Deadman(Mux()), []
    for tick, press in enumerate(presses):
        if press != " ":
            deadman.hear(tick / 10, press == "1")
        command = deadman.command(tick / 10, driving)
        given.append(command and type(command))
    return given


def test_a_press_arms_once_and_holding_renews():
    assert commands("01101") == [None, Arm, Renew, None, Arm]


def test_a_button_that_was_down_already_never_arms():
    assert Arm not in commands("111      111") + commands("0      111")


def test_letting_go_or_falling_silent_stops_the_car():
    assert commands("10", driving=True) == [Renew, Stop]
    assert commands("1      ", driving=True)[-1] is Stop


def test_a_car_without_a_joystick_is_left_alone():
    assert commands("   ", driving=True) == [None] * 3


def heard(stamp_s, x=1.0, quaternion=(0, 0, 0.6, 0.8), odometry=False):
    fields = {"stamp_s": stamp_s, "frame": "map", "position": [x, 0.0], "odometry": odometry}
    return fields | {"quaternion": quaternion}


def test_a_pose_keeps_its_stamp_or_else_gets_its_arrival():
    assert Poses().convert(7.0, heard(3.0)).t == 3.0
    pose = Poses().convert(7.0, heard(0.0))
    assert (pose.t, pose.yaw) == pytest.approx((7.0, 2 * math.asin(0.6)))


def test_quick_repeats_and_invalid_poses_are_dropped_but_a_parked_car_is_seen():
    poses = Poses()
    passed = [bool(poses.convert(0.0, heard(1 + 0.004 * step))) for step in range(6)]
    assert passed == [True, False, False, False, True, False]
    assert not poses.convert(0.0, heard(2.0, x=math.nan))
    assert not poses.convert(0.0, heard(2.0, quaternion=(0, 0, 0, 0)))


@pytest.mark.parametrize("odometry", [False, True])
def test_the_origin_is_a_simulators_start_but_motion_captures_occlusion(odometry):
    pose = Poses().convert(0.0, heard(1.0, 0.0, (0, 0, 0, 1), odometry))
    assert pose.is_measurement == odometry


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("start", "--brt"),
        ("start --drive-topic my-drive", "not a topic's name"),
        ("calibrate --area=-2,-2,2,2 -o d.csv", "driven through a serial port"),
        ("calibrate --area=-2,-2,2,2 -o d.csv --car ros.toml --serial auto", "Drop --serial"),
        (
            "calibrate --area=-2,-2,2,2 -o d.csv --car ros.toml --ros-python ./without-ros",
            "No module named 'rclpy'\nSource ROS 2's setup.bash",
        ),
    ],
)
def test_a_wrong_set_up_is_named(tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ros.toml").write_text('format_version = 2\nlink.kind = "ros"')
    (tmp_path / "without-ros").write_text(f'#!/bin/sh\nexec {sys.executable} -I -S "$@"')
    (tmp_path / "without-ros").chmod(0o755)
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(app, ["ros", *words.split()], catch_exceptions=False)

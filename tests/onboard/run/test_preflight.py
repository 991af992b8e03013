"""`onboard check`'s live checks, on simulated time, of a car that stands at the start."""

import json
import math

import pytest
from msgspec.structs import replace

from dualguard.car.actuation import BridgeSettings, RosSettings, VescSettings
from dualguard.car.record import Car, Gyro, Limits, Marker, WheelSpeed
from dualguard.wire.messages import Arrival, Inputs, Settings
from firmware_bridge.arduino.emulator import BridgeEmulator
from firmware_bridge.ros.emulator import RosEmulator
from firmware_bridge.vesc.emulator import VescEmulator
from onboard.run import preflight
from tests.scenes import lab, on_link

VESC_CAR = Car(link=VescSettings())


class Stand:
    late_s, plan_budget_s = 0.0, math.inf

    def __init__(self, board, pose_hz):
        self.board, self.pose_hz = board, pose_hz
        self.now_s, self.poses_sent, self.reply = 0.0, 0, b""

    def collect(self):
        self.now_s += 0.02
        poses, (x, y, yaw) = [], lab().track.start
        while (at_s := self.poses_sent / self.pose_hz) <= self.now_s:
            pose = {"seq": self.poses_sent, "t": at_s, "x": x, "y": y, "yaw": yaw}
            poses.append(Arrival(at_s, json.dumps(pose).encode()))
            self.poses_sent += 1
        return Inputs(self.now_s, tuple(poses), self.reply)

    def write(self, data):
        self.reply = self.board.exchange(self.now_s, data)


def check(car, board=None, pose_hz=100):
    edges = Stand(board or BridgeEmulator(car, car.link), pose_hz)
    settings = Settings(car, samples=50)
    return {found.check: found for found in preflight.check_live(lab(), settings, edges, True)}


@pytest.mark.parametrize(
    ("period_s", "pose_hz", "ok"),
    [(0.01, 50, True), (0.01, 20, False), (0.05, 20, True), (0.05, 10, False)],
)
def test_poses_are_judged_by_the_period_in_the_car_file(period_s, pose_hz, ok):
    found = check(Car(marker=Marker(period_s=period_s)), pose_hz=pose_hz)
    assert (found["pose rate"].ok, found["pose age"].ok) == (ok, ok)


def test_an_old_board_passes_with_what_flashing_would_gain():
    assert check(Car())["firmware"].verdict == "ok"
    found = check(Car(), BridgeEmulator(Car(), BridgeSettings(), version=1))["firmware"]
    assert found.ok and found.verdict == "warning" and "a stop that steers" in found.warning


@pytest.mark.parametrize(
    ("firmware", "verdict", "advice"),
    [
        ((6, 2), "warning", "Until it is next switched on"),
        ((5, 2), "FAIL", "Timeout to 100 ms"),
        ((2, 18), "FAIL", "install firmware"),
    ],
)
def test_a_factory_vesc_passes_only_if_it_could_be_made_safe(firmware, verdict, advice):
    board = VescEmulator(VESC_CAR, VESC_CAR.link, firmware)
    found = check(VESC_CAR, board)["firmware"]
    assert found.verdict == verdict and advice in (found.remedy or found.warning)
    assert not board.motor_configuration_lost


@pytest.mark.parametrize(("voltage_v", "low"), [(11.9, False), (10.4, True)])
def test_a_vescs_battery_is_shown_and_warned_of_when_low(voltage_v, low):
    board = VescEmulator(VESC_CAR, VESC_CAR.link)
    board.battery_v = voltage_v
    found = check(VESC_CAR, board)["battery"]
    assert (found.found, found.verdict) == (f"{voltage_v} V", "warning" if low else "ok")
    assert "battery" not in check(Car())


def test_a_fast_car_without_grip_is_warned_of_but_passes():
    assert list(preflight.check_grip(Car())) == []
    (found,) = preflight.check_grip(replace(Car(), limits=Limits(speed_max_m_s=2.0)))
    assert found.ok and "states no grip" in found.warning


@pytest.mark.parametrize("calibrated", [False, True])
def test_the_gyro_and_the_wheel_speed_are_shown_and_missed_only_if_counted_on(calibrated):
    car = replace(VESC_CAR, gyro=Gyro((0.0, -math.radians(1), 0.0))) if calibrated else VESC_CAR
    found = check(car, VescEmulator(car, car.link))
    assert found["gyro"].found == "no readings"
    assert found["gyro"].verdict == ("warning" if calibrated else "ok")
    assert found["wheel speed"].found == "50 Hz; not used until calibrated"

    board = VescEmulator(car, car.link)
    board.gyro = 0.25, 0.5, -1.0
    told = "bias at rest -0.50 deg/s" if calibrated else "at rest it reads 0.25, 0.5, -1; not used"
    found = check(car, board)["gyro"]
    assert found.verdict == "ok" and found.found.startswith(f"50 Hz, {told}")
    assert "gyro" not in check(Car())


def test_a_ros_car_is_told_which_flag_names_a_silent_topic():
    car = replace(
        on_link(Car(), RosSettings(0.5)), gyro=Gyro((0, 0, 1)), wheel_speed=WheelSpeed(1.0)
    )
    board = RosEmulator(car.link)
    board.gyro = 0.0, 0.0, 0.0
    found = check(car, board)
    assert "--gyro-topic" in found["gyro"].warning
    assert "--wheel-speed-topic" in found["wheel speed"].warning

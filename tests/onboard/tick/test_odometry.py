"""The whole loop with a gyro and a wheel speed, sound or not."""

import math
from dataclasses import replace as changed
from functools import cache

import pytest
from msgspec.structs import replace

from dualguard.car.actuation import VescSettings
from dualguard.car.record import Gyro, Marker, WheelSpeed
from dualguard.wire.messages import Mode, Quit
from onboard.hil.faults import Fault, Injection
from onboard.hil.odometry import SimulatedOdometry
from tests.scenes import calm_rig, circuit, drive_laps

GYRO = Gyro((0.0, -math.radians(1), 0.0), -0.01)  # On its side.
WHEELS = WheelSpeed(1 / 4614, -0.01)


@cache
def on_a_vesc(gyro=GYRO, wheel_speed=WHEELS):
    sensors = {"marker": Marker(noise_rad=0.003), "gyro": gyro, "wheel_speed": wheel_speed}
    car = replace(circuit().car, link=VescSettings(), **sensors)
    return changed(circuit(), car=car)


def race(brt, faults, true=None, until_s=8.0, watch=lambda world, now: None):
    """The result, what the operator was told, and the estimate's errors at the end."""
    rig = calm_rig(brt, true, faults=tuple(Injection(*fault) for fault in faults))

    def operator(now):
        watch(rig.world, now)
        return [Quit()] if now and now.t > until_s else []

    result, seen = drive_laps(brt, rig=rig, operator=operator, cost="race", samples=64)
    last, final = seen[-1].state, result.outcome.final
    errors = (
        math.dist((last.x, last.y), final[:2]),
        abs(math.remainder(last.yaw - final.yaw, math.tau)),
    )
    assert seen[-1].mode is Mode.DISARMED
    return result, " ".join(event for now in seen for event in now.events), errors


def test_a_gyro_keeps_the_heading_through_a_blind_stop_in_which_the_servo_weakens():
    lost = [(Fault.POSE_LOSS, 3.9), (Fault.POSE_LOSS, 5.0), (Fault.POSE_LOSS, 6.0)]
    faults = [*lost, (Fault.WEAK_STEERING, 3.9)]
    _, told, (_, by_gyro_rad) = race(on_a_vesc(), faults)
    _, _, (_, by_model_rad) = race(on_a_vesc(None, None), faults)
    assert by_gyro_rad < 0.02 and by_model_rad > 0.08
    assert "drives on without it" not in told


def test_the_wheel_speed_finds_the_end_of_a_blind_stop_whose_brake_is_not_the_files():
    lost, car = [(Fault.POSE_LOSS, at_s) for at_s in (1.5, 2.5, 3.5)], on_a_vesc().car
    true = replace(car, response=replace(car.response, braking_m_s2=0.8 * 5.0))
    _, _, (by_wheels_m, _) = race(on_a_vesc(), lost, true)
    _, _, (by_model_m, _) = race(on_a_vesc(GYRO, None), lost, true)
    assert by_wheels_m < 0.15 and by_model_m > 0.4


def test_wheels_that_lock_in_a_blind_stop_are_left_out_from_when_the_poses_ceased(monkeypatch):
    lost = [(Fault.POSE_LOSS, at_s) for at_s in (1.5, 2.5, 3.5)]
    read, share = SimulatedOdometry.read, [1.0]

    def locking(self, faults):
        gyro, wheels = read(self, faults)
        return gyro, share[0] * wheels

    def watch(world, now):  # From the brake on, they stop in 0.5 s.
        share[0] = min(1.0, max(0.0, 1 - 2 * (now.t - 1.7))) if now else 1.0

    monkeypatch.setattr(SimulatedOdometry, "read", locking)
    _, _, (locked_m, _) = race(on_a_vesc(), lost, watch=watch)
    _, _, (without_m, _) = race(on_a_vesc(GYRO, None), lost)
    assert locked_m < without_m + 0.05


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (Fault.GYRO_LOSS, "The gyro sends nothing"),
        (Fault.GYRO_FREEZE, "The gyro has frozen"),
        (Fault.GYRO_REVERSE, "The gyro does not turn as the poses do"),
        (Fault.WHEEL_SPEED_FREEZE, "The wheel speed has frozen"),
    ],
)
def test_a_sensor_that_fails_is_named_once_and_a_later_blind_stop_goes_without_it(fault, words):
    lost = [(Fault.POSE_LOSS, at_s) for at_s in (5.0, 6.0, 7.0)]
    result, told, (error_m, _) = race(on_a_vesc(), [(fault, 1.0), *lost])
    assert told.count("drives on without it") == 1 and words in told
    assert (result.summary.stop_reason, result.outcome.violations) == ("stale_pose", 0)
    assert error_m < 0.3


def test_wheels_of_another_size_than_the_files_are_dropped():
    true = replace(on_a_vesc().car, wheel_speed=WheelSpeed(1.4 / 4614, -0.01))
    result, told, _ = race(on_a_vesc(), [], true)
    assert "The wheel speed is not the speed that the poses show" in told
    assert result.summary.stop_reason == "interrupted"


def test_with_clean_poses_the_sensors_change_no_command():
    def steering(brt):
        rig = calm_rig(brt, on_a_vesc().car)
        quit_in_time = lambda now: [Quit()] if now and now.t > 3 else []  # noqa: E731
        seen = drive_laps(brt, rig=rig, operator=quit_in_time, cost="race", samples=64)[1]
        return [now.wheels_rad for now in seen]

    assert steering(on_a_vesc()) == steering(on_a_vesc(None, None))

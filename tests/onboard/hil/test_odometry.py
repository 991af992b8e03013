"""The simulated gyro and wheel speed, against the simulated poses."""

import numpy as np
import pytest
from msgspec.structs import replace

from calibration.logs.recording import measurements
from dualguard.car.actuation import Actuation, Drive, RosSettings, VescSettings
from dualguard.car.record import Car, Gyro, Marker, WheelSpeed
from dualguard.errors import InputError
from dualguard.wire.pose_clock import PoseClock
from firmware_bridge.link import open_link
from onboard.hil.choices import Sight, Traffic
from onboard.hil.faults import Fault, Injection, with_lidar_for
from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings

CAR = Car(link=VescSettings(), marker=Marker(noise_m=0.0, noise_rad=0.0))


def weave(car, faults=()):
    """Rows of poses, of the gyro and of the wheel speed, each with its time first."""
    rig = DirectRig(RigSettings(car, (1.0, 1.0, 0.0), faults=faults))
    link, clock, poses, gyro, wheel = open_link(car), PoseClock(), [], [], []
    for tick in range(400):
        inputs = rig.collect()
        status = link.receive(inputs.now_s, inputs.serial)
        poses += measurements(clock, inputs.poses)
        gyro += status.gyro
        wheel += status.wheel_speed
        wish = Actuation(Drive.FORWARD, np.sin(tick / 8), 0.35 + 0.15 * np.sin(tick / 11))
        rig.write(link.send(inputs.now_s, wish if tick > 50 else Actuation()))
    gyro, wheel = ([row for row in rows if row[0] < 7.85] for rows in (gyro, wheel))
    return np.array(poses), np.array(gyro), np.array(wheel)


def best_lateness_s(time_s, measured, pose_time_s, true):
    tried_s = np.arange(-0.1, 0.1, 0.001)
    misses = [np.std(measured - np.interp(time_s - each, pose_time_s, true)) for each in tried_s]
    return tried_s[np.argmin(misses)]


@pytest.mark.parametrize("late_s", [-0.04, 0.03])
def test_they_are_mounted_and_late_as_the_true_car_says(late_s):
    axis, m_s_per_unit = (0.006, -0.016, 0.004), -1 / 3000
    car = replace(CAR, gyro=Gyro(axis, late_s), wheel_speed=WheelSpeed(m_s_per_unit, late_s / 2))
    poses, gyro, wheel = weave(car)
    time_s, x, y, yaw = poses.T
    for rows, measured, true, late in (
        (gyro, gyro[:, 1:] @ axis, np.gradient(np.unwrap(yaw), time_s), late_s),
        (wheel, wheel[:, 1] * m_s_per_unit, abs(np.gradient(x + 1j * y, time_s)), late_s / 2),
    ):
        assert best_lateness_s(rows[:, 0], measured, time_s, true) == pytest.approx(late, abs=0.004)
        assert measured == pytest.approx(np.interp(rows[:, 0] - late, time_s, true), abs=0.1)


@pytest.mark.parametrize("link", [VescSettings(), RosSettings()])
def test_a_car_whose_file_names_neither_has_a_level_board_with_a_bias(link):
    poses, gyro, wheel = weave(replace(CAR, link=link))
    at_rest = gyro[gyro[:, 0] < 1, 1:]
    assert 0.1 < np.linalg.norm(at_rest.mean(axis=0)) < 3 and 0.1 < at_rest[:, 0].std() < 0.4
    fastest_deg_s = np.degrees(np.gradient(np.unwrap(poses[:, 3]), poses[:, 0])).max()
    assert gyro[:, 1:].max(axis=0) == pytest.approx((0, 0, fastest_deg_s), abs=5)
    assert 1.0 < wheel[:, 1].max() / 4614 < 2.0


def test_each_fault_spoils_its_own_sensor_from_its_time_on():
    _, gyro, wheel = weave(CAR)
    early = gyro[:, 0] < 4

    def with_fault(fault):
        return weave(CAR, (Injection(fault, 3.99),))[1:]

    assert with_fault(Fault.GYRO_LOSS)[0][:, 0].max() == pytest.approx(3.98)
    reversed_, unharmed = with_fault(Fault.GYRO_REVERSE)
    assert reversed_[:, 3] == pytest.approx(np.where(early, 1, -1) * gyro[:, 3])
    assert unharmed == pytest.approx(wheel)
    for sensor, fault in enumerate((Fault.GYRO_FREEZE, Fault.WHEEL_SPEED_FREEZE)):
        spoilt = with_fault(fault)
        assert set(spoilt[sensor][~early, -1]) == {spoilt[sensor][early, -1][-1]}
        assert len(set(spoilt[1 - sensor][~early, -1])) > 100


def test_poses_creep_by_2_cm_a_metre_and_bring_a_lidar():
    true, crept = (
        (poses[:, 1] + 1j * poses[:, 2])
        for poses, _, _ in (weave(CAR), weave(CAR, (Injection(Fault.POSE_CREEP, 0.0),)))
    )
    driven_m = np.cumsum(abs(np.diff(true, prepend=true[0])))
    assert driven_m[-1] > 5 and abs(crept - true) == pytest.approx(0.02 * driven_m, abs=0.001)
    assert with_lidar_for(Traffic(), CAR, [Fault.POSE_CREEP]).sight is Sight.LIDAR


def test_a_car_behind_our_firmware_has_no_gyro_to_lose(cli_here, lab_brt):
    with pytest.raises(InputError, match="gyro-loss: .* no gyro"):
        weave(Car(), (Injection(Fault.GYRO_LOSS, 1.0),))
    done = cli_here("onboard", "campaign", lab_brt, "--fault", "gyro-freeze")
    assert done.returncode == 2 and "no gyro" in done.stderr

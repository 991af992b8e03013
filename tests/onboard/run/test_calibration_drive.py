import signal
import subprocess
import sys

import pytest

from calibration.fit.calibrate import calibrate
from calibration.logs.recording import Sent, read_recording, write_recording
from calibration.routine.area import Area
from dualguard.car.actuation import Drive, VescSettings
from dualguard.car.record import Car, Limits
from dualguard.errors import InputError
from onboard.hil.faults import parse_injection
from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings
from onboard.run.calibration_drive import CalibrationDrive
from tests.calibration.floor import AREA

COMMAND = ("onboard", "calibrate", "--area=1,-3,5,1", "-o", "drive.csv")


def drive_with(*faults):
    injections = tuple(map(parse_injection, faults))
    rig = DirectRig(RigSettings(Car(), (3.0, -1.0, 0.0), faults=injections))
    return rig, CalibrationDrive(rig, AREA, Car())


def assert_braked_to_rest(rig, drive):
    drives = [event.actuation.drive for event in drive.events if isinstance(event, Sent)]
    assert {Drive.FORWARD, Drive.BRAKE} <= set(drives[-200:])
    assert drives[-1] is Drive.OFF
    assert rig.world.outcome.final.speed == 0


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("serial-unplug", "port is gone"),
        ("kill-switch", "kill switch"),
        ("loop-stall", "no command"),
        ("pose-loss", "poses stopped"),
        ("pose-lag", "poses stopped"),
        ("pose-jump", "poses stopped"),
    ],
)
def test_trouble_ends_the_drive_with_its_cause(fault, reason):
    rig, drive = drive_with(f"{fault}@12")
    assert reason in drive.run(print, lambda: False)
    assert_braked_to_rest(rig, drive)


def test_a_blink_or_garbage_does_not_end_the_drive():
    rig, drive = drive_with("occlusion@9", "pose-garbage@10", "serial-noise@12")
    assert drive.run(print, lambda: rig.world.now_s > 15) == "Interrupted."
    assert_braked_to_rest(rig, drive)


def test_an_exception_stops_the_car_before_it_goes_on_its_way():
    rig, drive = drive_with()

    def fail_later():
        if rig.world.now_s > 12:
            raise OSError("the terminal is gone")

    with pytest.raises(OSError, match="terminal"):
        drive.run(print, fail_later)
    assert_braked_to_rest(rig, drive)


def test_a_vesc_whose_servo_limits_cut_the_commands_off_is_fitted_closely(tmp_path):
    link = VescSettings(steering_angle_to_servo_gain=-1.2135, steering_angle_to_servo_offset=0.5304)
    car = Car(link=link, limits=Limits(steer_max_rad=0.26))
    drive = CalibrationDrive(DirectRig(RigSettings(car, (0.0, 0.0, 0.0))), Area(-3, -3, 3, 3), car)
    assert drive.run(print, lambda: False) is None
    write_recording(tmp_path / "drive.csv", drive.events)
    result = calibrate([read_recording(tmp_path / "drive.csv", {})], car, hold_out=False)
    assert result.car.limits.disturbance_m_s <= 0.04 and not result.warnings
    assert result.car.link.steering_angle_to_servo_gain == pytest.approx(-1.2135, rel=0.02)
    assert result.car.limits.steer_max_rad == pytest.approx((0.85 - 0.5304) / 1.2135, abs=0.005)


def test_without_poses_nothing_is_driven():
    _, drive = drive_with(*(f"pose-loss@{second}" for second in range(8)))
    with pytest.raises(InputError, match="No poses arrive"):
        drive.run(print, lambda: False)
    assert not drive.has_driven


def test_without_consent_nothing_is_opened(cli, tmp_path):
    done = cli(*COMMAND, "--pose", f"ipc://{tmp_path}/poses", "--serial", tmp_path / "port")
    assert done.returncode == 1
    assert "x from 1 to 5 m" in done.stderr and "Not started" in done.stderr
    assert not (tmp_path / "drive.csv").exists()


def test_ctrl_c_keeps_what_was_recorded_and_the_log_before_it(tmp_path):
    (tmp_path / "drive.csv").write_text("a whole drive")
    words = [sys.executable, "-m", *COMMAND, "--sim", "--lockstep"]
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "brakes" in line)
        process.send_signal(signal.SIGINT)
        assert "Interrupted. What was driven is in drive_2.csv" in process.stderr.read()
    assert process.returncode == 1
    assert (tmp_path / "drive.csv").read_text() == "a whole drive"
    assert read_recording(tmp_path / "drive_2.csv", {}).braking.any()

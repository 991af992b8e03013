import signal
import subprocess
import sys

import numpy as np
import pytest

from calibration.car_file import load_car
from calibration.fit.calibrate import calibrate
from calibration.logs.recording import Sent, read_recording, write_recording
from calibration.logs.runs import read_run
from calibration.routine.area import Area
from dualguard.car.actuation import Drive, VescSettings
from dualguard.car.record import Car, Limits, SteeringCurve
from dualguard.errors import InputError
from offboard.report.history import read_history
from onboard.hil.faults import parse_injection
from onboard.hil.replay import replay
from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings
from onboard.run.calibration_drive import CalibrationDrive, Unfinished
from onboard.run.logbook import Logbook
from tests.calibration.floor import (
    AREA,
    base_of,
    calibrated_sliding_car,
    random_sliding_car,
    square,
)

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


@pytest.mark.long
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
    assert not list(tmp_path.glob("*drive*"))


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
    kept = Logbook(tmp_path / "drive.csv", "calibration", load_car(), True, True).kept(Unfinished)
    assert len(kept.sent) > 200


def test_the_run_holds_the_same_drive_as_the_log(tmp_path):
    car = Car(limits=Limits(steer_max_rad=0.3), steering=SteeringCurve((-0.8, 0.9), (0.4, -0.4)))
    rig = DirectRig(RigSettings(Car(), (3.0, -1.0, 0.0)))
    logbook = Logbook(tmp_path / "drive.csv", "calibration", car, simulated=True, lockstep=True)
    drive = CalibrationDrive(rig, AREA, car, logbook)
    drive.run(print, lambda: rig.world.now_s > 10)
    write_recording(tmp_path / "drive.csv", drive.events)
    (path,) = (tmp_path / "drive.runs").glob("*.mcap")
    log, run = read_recording(tmp_path / "drive.csv", {}), read_run(path)
    assert run.x[-len(log.x) :] == pytest.approx(log.x, abs=1e-4)
    ago_s = run.command_time_s[-1] - run.command_time_s[-400:]
    ticks = np.searchsorted(log.command_time_s, log.command_time_s[-1] - ago_s + 0.001) - 1
    for column in ("steering", "throttle", "braking"):
        assert getattr(run, column)[-400:] == pytest.approx(getattr(log, column)[ticks], abs=1e-4)
    assert "Interrupted." in dict(read_history(path).events).values()
    with pytest.raises(InputError, match="nothing to replay"):
        replay(path, {})


@pytest.mark.long
@pytest.mark.parametrize("stage", ["Braking and accelerating", "Cornering the other way"])
def test_a_drive_that_goes_on_skips_what_is_done_and_gives_the_same_car(tmp_path, stage):
    hidden, floor = random_sliding_car(1), square(10)
    base, before, after = base_of(hidden), [""], []
    logbook = Logbook(tmp_path / "drive.csv", "calibration", base, simulated=True, lockstep=True)
    first = CalibrationDrive(DirectRig(RigSettings(hidden, (0.0, 0.0, 0.0))), floor, base)
    assert first.run(before.append, lambda: before[-1].startswith(stage)) == "Interrupted."
    logbook.keep(first.unfinished)

    rig = DirectRig(RigSettings(hidden, (0.1, 0.2, 2.0), seed=1))
    second = CalibrationDrive(rig, floor, base, earlier=logbook.kept(Unfinished))
    assert second.run(after.append, lambda: False) is None
    assert after[after.index("Measuring the motor and the brakes") + 1] == before[-1]
    write_recording(tmp_path / "drive.csv", second.events)
    result = calibrate([read_recording(tmp_path / "drive.csv", {})], base, hold_out=False)
    whole = calibrated_sliding_car(hidden)
    assert not result.lacking
    assert result.car.fitted_ellipse == pytest.approx(whole.fitted_ellipse, rel=0.1)
    assert result.car.limits.disturbance_m_s < 1.5 * whole.limits.disturbance_m_s

import json
import re

import numpy as np
import pytest
from msgspec.structs import replace
from PIL import Image
from typer.testing import CliRunner

from benchmarks.lockstep import LockstepRig
from benchmarks.outside import base_car, floor_of
from calibration.car_file import load_car, save_car
from calibration.fit.summary import result_text
from calibration.logs.recording import write_recording
from dualguard.car.actuation import BridgeSettings
from dualguard.car.record import Body, Car, Lidar
from dualguard.errors import InputError
from dualguard.terminal import console
from judge.cars import Gym
from offboard.commands.calibrate import command
from onboard.hil.choices import LidarKind, Sight, Traffic
from onboard.hil.lidar_models import MODELS
from onboard.run.calibration_drive import CalibrationDrive
from tests.kept import kept_brt
from tests.recorded_scans import LOCALISED
from tests.scenes import calm_rig, circuit, record


@pytest.fixture
def calibrate(tmp_path, monkeypatch):
    """The command in this process, which saves loading SciPy and Matplotlib for each test."""
    monkeypatch.chdir(tmp_path)
    app = console.new_app("")
    app.command()(command)
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def test_a_real_drive_gives_a_car_file_a_plot_and_the_contracts_keys(cli, data, tmp_path):
    log = data / "drives" / "dart_free_driving_slow.csv"
    done = cli("offboard", "calibrate", log, "-o", "dart.toml", "--wheelbase", 0.1735, "--json")
    assert done.returncode == 0, done.stderr
    fields, car = json.loads(done.stdout), load_car(tmp_path / "dart.toml")
    assert fields["marker_offset_m"] == [car.marker.forward_m, car.marker.left_m]
    assert fields["yaw_offset_rad"] == car.marker.yaw_offset_rad == pytest.approx(0.0077, abs=0.005)
    assert fields["holdout_rms_m"] <= 0.015
    assert fields["disturbance_m_s"] == car.limits.disturbance_m_s
    assert (car.name, car.wheelbase_m) == ("dart", 0.1735)
    assert "--length" in done.stderr
    assert fields["gyro"] is fields["wheel_speed"] is None and "gyro" not in done.stderr
    assert Image.open(tmp_path / "dart.fit.png").width > 1000


def test_a_drive_that_lacks_a_side_leaves_the_old_car_file_alone(calibrate, data, tmp_path):
    (tmp_path / "car.toml").write_text("old")
    log = data / "drives" / "dart_left_turns_only.csv"
    done = calibrate(log, "-o", "car.toml", "--wheelbase", 0.1735)
    assert done.exit_code == 1
    assert "no right turns" in done.output
    assert (tmp_path / "car.toml").read_text() == "old"


@pytest.mark.long
def test_an_unmeasured_throttle_comes_only_from_a_base_that_the_user_names(calibrate, tmp_path):
    # A slalom at one speed and one throttle, with wheels that answer at once.
    time = np.arange(3000) * 0.01
    steering = np.resize(np.repeat([1.0, 0.0, -1.0, 0.5, -0.5], 100), 3000)
    yaw = np.cumsum(np.tan(0.4 * steering) / 0.235) * 0.01
    x, y = np.cumsum(np.cos(yaw)) * 0.01, np.cumsum(np.sin(yaw)) * 0.01
    rows = np.column_stack([time, x, y, yaw, steering, 0 * time + 0.3])
    np.savetxt("log.csv", rows, delimiter=",", header="t,x,y,yaw,steer,throttle", comments="")
    words = ("log.csv", "-o", "car.toml", "--wheelbase", 0.235)
    assert calibrate(*words).exit_code == 1
    assert not (tmp_path / "car.toml").exists()

    base = replace(Car(), body=Body(0.5, 0.3, 0.1), link=BridgeSettings(steering_min_us=1100))
    save_car(tmp_path / "base.toml", base)
    assert calibrate(*words, "--car", "base.toml", "--width", 0.25).exit_code == 0
    car = load_car(tmp_path / "car.toml")
    assert (car.throttle, car.link, car.body) == (base.throttle, base.link, Body(0.5, 0.25, 0.1))
    assert car.limits.steer_max_rad == pytest.approx(0.4, abs=0.005)
    assert "NOT MEASURED, copied from the base car: throttle" in (tmp_path / "car.toml").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-o", "car.toml", "--wheelbase", "235"], "give metres"),
        (["-o", "car.toml", "--wheelbase", "nan"], "give metres"),
        (["-o", "car.toml", "--wheelbase", "0.2", "--width", "190"], "width_m"),
        (["-o", "log.csv", "--wheelbase", "0.2"], "would be lost"),
    ],
)
def test_bad_usage_is_refused_and_loses_nothing(calibrate, tmp_path, words, message):
    (tmp_path / "log.csv").write_text("precious")
    with pytest.raises(InputError, match=message):
        calibrate("log.csv", *words)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.long
def test_an_outside_vescs_gyro_and_wheel_speed_are_written_and_told(calibrate, tmp_path):
    rig, base = LockstepRig(Gym(), source="lidar"), base_car(Gym(), 3)
    rig.board.up = -2  # Its gyro reads 2% high and 4 ms late, and the poses come 20 ms late.
    routine = CalibrationDrive(rig, floor_of(12, base), base)
    assert routine.run(print, lambda: False) is None
    write_recording(tmp_path / "drive.csv", routine.events)
    save_car(tmp_path / "base.toml", base)
    done = calibrate("drive.csv", "--car", "base.toml", "-o", "car.toml", "--json")
    fields, car = json.loads(done.stdout), load_car(tmp_path / "car.toml")
    assert np.degrees(car.gyro.rad_s_per_unit) == pytest.approx((0, -1 / 1.02, 0), abs=0.006)
    assert car.gyro.late_s == fields["gyro"]["late_s"] == pytest.approx(-0.016, abs=0.005)
    assert car.wheel_speed.m_s_per_unit == pytest.approx(1 / 4614, rel=0.015)
    assert car.wheel_speed.late_s == pytest.approx(-0.02, abs=0.01)
    assert re.search(r"Gyro +measured\n.* y -1.00, .*\n.*deg/s", result_text(fields))


@pytest.mark.long
def test_a_run_with_scans_gives_the_lidars_timing_whatever_its_car_file_said(
    calibrate, tmp_path, monkeypatch
):
    kind, brt = LidarKind.RPLIDAR, circuit()
    monkeypatch.setitem(MODELS, kind, MODELS[kind]._replace(late_s=0.06))
    stated = Lidar(reach_m=9.0, mask_deg=((160, 200),), stamps_late_s=0.03, reversed_sweep=False)
    car = replace(brt.car, lidar=stated)
    rig = calm_rig(brt, car, traffic=Traffic(sight=Sight.LIDAR, lidar=kind))
    record(tmp_path / "run.mcap", brt, rig=rig, car=car, scans=True)
    save_car(tmp_path / "base.toml", car)
    done = calibrate("run.mcap", "--car", "base.toml", "-o", "car.toml", "--json")
    found, fitted = json.loads(done.stdout)["lidar"], load_car(tmp_path / "car.toml")
    assert abs(found["stamps_late_s"] - 0.06) <= found["stamps_doubt_s"] <= 0.015
    assert fitted.lidar == replace(
        stated, stamps_late_s=found["stamps_late_s"], reversed_sweep=True
    )
    brt.check_covers(replace(brt.car, lidar=fitted.lidar))
    assert fitted.match is None  # Motion capture is better.


@pytest.mark.long
def test_a_run_with_scans_and_wandering_poses_earns_a_smaller_margin(calibrate, tmp_path):
    brt = kept_brt(circuit().track, replace(circuit().car, marker=LOCALISED))
    rig = calm_rig(brt, traffic=Traffic(sight=Sight.LIDAR, lidar=LidarKind.HOKUYO))
    record(tmp_path / "run.mcap", brt, rig=rig, scans=True, cost="race", laps=2)
    save_car(tmp_path / "base.toml", brt.car)
    done = calibrate("run.mcap", "--car", "base.toml", "-o", "car.toml", "--json")
    found, fitted = json.loads(done.stdout), load_car(tmp_path / "car.toml")
    assert found["lidar"]["stamps_late_s"] == pytest.approx(
        MODELS[LidarKind.HOKUYO].late_s, abs=0.004
    )
    assert found["match"]["counted_on"] and found["match"]["wander_m"] == fitted.match.wander_m
    assert fitted.match.wander_m < LOCALISED.wander_m / 3 < fitted.marker.wander_m

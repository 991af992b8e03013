"""A gyro's and a wheel speed's readings, from CSV files, bags and recorded runs."""

import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest

from calibration.logs.read import read_logs
from calibration.logs.recording import Sensed, read_recording, write_recording
from calibration.routine.area import Area
from dualguard.car.actuation import RosSettings, VescSettings
from dualguard.car.record import Car
from dualguard.errors import InputError
from offboard.odometry_runs import read_run_with_odometry
from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings
from onboard.run.calibration_drive import CalibrationDrive, Unfinished
from onboard.run.logbook import Logbook
from tests.bags import FORMATS, drive, imu, pose, vesc_state, wheel_odometry, write_bag

ROS, VESC = Car(link=RosSettings()), Car(link=VescSettings())
TIMES_S = 3 + np.arange(20) / 50


def bag_with(tmp_path, *sensors, form="db3"):
    """Each sensor's reading is its time. The first pose comes at 3 s."""
    messages = [each for t in TIMES_S for each in (pose(t, t, 1, 0), drive(t, 0.1, 1.0))]
    messages += [sensor(t + 0.005) for t in TIMES_S for sensor in sensors]
    messages.append(imu(0.0, 0, 0, 0, topic="/camera/imu"))
    return write_bag(tmp_path / "bag", form, sorted(messages, key=lambda each: each[0]))


def read(path, car=ROS, columns=None, **topics):
    (log,) = read_logs([path], car, columns or {}, topics)
    return log


def raw(t):
    return imu(t, 1, -2, t)


def core(t):
    return vesc_state(t, 1000 * t)


def odom(t):
    return wheel_odometry(t, t)


@pytest.mark.parametrize("form", FORMATS)
def test_a_bags_usual_topics_are_read_on_the_poses_clock(tmp_path, form):
    log = read(bag_with(tmp_path, raw, core, odom, form=form))
    for readings in (log.gyro, log.wheel_speed):
        assert readings.time_s == pytest.approx(TIMES_S - 2.995) and not readings.foreign
    assert log.gyro.values[0] == pytest.approx([1, -2, 3.005])
    assert log.wheel_speed.values[0] == pytest.approx([3005])


def without_definitions(bag, state=None):
    """As Humble records. `state` replaces what follows the header in the VESC's messages."""
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version=3")
        if state:
            topic = "(SELECT id FROM topics WHERE name = '/sensors/core')"
            data = b"\0\1\0\0" + struct.pack("<iII4x", 0, 0, 1) + state
            database.execute(f"UPDATE messages SET data = ? WHERE topic_id = {topic}", [data])
            database.commit()
    return bag


def test_without_definitions_the_vescs_state_is_read_as_f1tenth_lays_it_out(tmp_path):
    state = struct.pack("<13d3i4xdi4x5d", *range(7), 4614, *range(15))
    log = read(without_definitions(bag_with(tmp_path, core, odom), state))
    assert set(log.wheel_speed.values.flat) == {4614}


def test_another_layout_of_it_gives_way_to_the_odometry(tmp_path, capsys):
    log = read(without_definitions(bag_with(tmp_path, core, odom)))
    assert log.wheel_speed.values[0] == pytest.approx([3.005])
    assert "/sensors/core is left out" in capsys.readouterr().err


def test_only_what_the_link_will_deliver_counts_as_its_own(tmp_path, capsys):
    bag = bag_with(tmp_path, odom, lambda t: imu(t, 0, 0, t, topic="/camera/imu"))
    assert read(bag).gyro.foreign == "the topic /camera/imu"
    assert read(bag, VESC).wheel_speed.foreign == "the topic /odom"
    assert not read(bag, gyro="camera/imu").gyro.foreign
    assert "--gyro-topic /camera/imu" in capsys.readouterr().err
    with pytest.raises(InputError, match="no gyro topic /imu. It has /camera/imu"):
        read(bag, gyro="/imu")


def test_a_localisers_odometry_and_a_board_without_an_imu_give_no_readings(tmp_path):
    log = read(bag_with(tmp_path, lambda t: imu(t, 0, 0, 0)))
    assert (log.gyro, log.wheel_speed) == (None, None)


def test_a_users_own_columns_are_read_only_if_they_are_named(tmp_path):
    rows = [f"{t},{t},1,0,0,0.2,{2 * t},{3 * t},junk" for t in TIMES_S]
    (path := tmp_path / "log.csv").write_text(
        "\n".join(["t,x,y,yaw,steer,throttle,gyro_z,rpm,gyro_x", *rows])
    )
    assert read(path, VESC).gyro is None
    log = read(path, VESC, {"gyro_z": "gyro_z", "wheel_speed": "rpm"})
    assert (log.gyro.values[0].tolist(), log.wheel_speed.values[0].tolist()) == ([0, 0, 6], [9])
    assert log.wheel_speed.foreign == "the column 'rpm'"


@pytest.mark.parametrize("car", [VESC, ROS])
def test_the_routines_log_and_its_run_hold_the_same_readings(tmp_path, car):
    rig, path = DirectRig(RigSettings(car, (0.0, 0.0, 0.0))), tmp_path / "drive.csv"
    logbook = Logbook(path, "calibration", car, simulated=True, lockstep=True)
    routine = CalibrationDrive(rig, Area(-3, -3, 3, 3), car, logbook)
    routine.run(print, lambda: rig.world.now_s > 10)
    write_recording(path, routine.events)
    log, run = read_recording(path, {}), read_run_with_odometry(*logbook.folder.glob("*.mcap"))
    for ours, theirs in ((log.gyro, run.gyro), (log.wheel_speed, run.wheel_speed)):
        assert ours.values[-150:] == pytest.approx(theirs.values[-150:], rel=1e-5)
        ago_s = theirs.time_s[-150:] - run.pose_time_s[-1]
        assert ours.time_s[-150:] - log.pose_time_s[-1] == pytest.approx(ago_s, abs=2e-4)
        assert ours.values.any() and not ours.foreign

    logbook.keep(routine.unfinished)
    resumed = CalibrationDrive(rig, Area(-3, -3, 3, 3), car, earlier=logbook.kept(Unfinished))
    assert set(resumed.events) == set(routine.events)

    write_recording(path, [each for each in routine.events if not isinstance(each, Sensed)])
    assert np.diff(read_recording(path, {}).command_time_s) == pytest.approx(
        np.diff(log.command_time_s), abs=2e-4
    )

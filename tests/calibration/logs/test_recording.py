import numpy as np
import pytest

from calibration.logs.columns import parse_overrides
from calibration.logs.recording import PoseMeasurement, Sent, read_recording, write_recording
from dualguard.car.actuation import Actuation, Drive
from dualguard.errors import InputError

TIME = np.arange(300) * 0.02
# A metre a second round a circle of one metre.
CIRCLE = {
    "time": TIME,
    "x": np.sin(TIME),
    "y": 2 - np.cos(TIME),
    "yaw": TIME,
    "steering": np.full(300, 0.5),
    "throttle": np.full(300, 0.3),
}


@pytest.fixture
def read(tmp_path):
    """Reads the circle's log with some columns changed; None drops one."""

    def read(changes, *options):
        columns = {name: cells for name, cells in (CIRCLE | changes).items() if cells is not None}
        rows = [list(columns), *zip(*columns.values(), strict=True)]
        path = tmp_path / "log.csv"
        path.write_text("\n".join(",".join(map(str, row)) for row in rows))
        return read_recording(path, parse_overrides(options))

    return read


def test_our_own_log_keeps_the_exact_time_of_each_pose_and_command(tmp_path):
    poses = [PoseMeasurement(50 + step * 0.01, 1 + step * 0.001, 2.0, 0.0) for step in range(20)]
    sent = [
        Sent(50.013, Actuation(Drive.FORWARD, -0.25, 0.5)),
        Sent(50.117, Actuation(Drive.BRAKE, 1.0)),
    ]
    write_recording(tmp_path / "log.csv", [*poses, *sent])
    log = read_recording(tmp_path / "log.csv", {})
    assert log.x == pytest.approx([pose.x for pose in poses])
    assert log.command_time_s[0] == pytest.approx(0.013)
    assert log.command_time_s[log.braking][0] == pytest.approx(0.117)
    assert (log.steering[0], log.throttle[0], log.throttle[-1]) == (-0.25, 0.5, 0.0)


def test_columns_are_known_by_their_words_and_units(read):
    renamed = {
        "Timestamp [ms]": 1.7e12 + 1000 * TIME,
        "acc x (IMU)": 0 * TIME,
        "mocapX_mm": 1000 * CIRCLE["x"],
        "Pos Y (cm)": 100 * CIRCLE["y"],
        "Heading (deg)": np.degrees(TIME),
    }
    log = read(dict.fromkeys(["time", "x", "y", "yaw"]) | renamed)
    expected = [CIRCLE[name] for name in ("time", "x", "y", "yaw")]
    assert np.array(log[:4]) == pytest.approx(np.array(expected), abs=1e-5)


def test_an_option_names_a_column_that_is_unknown_or_ambiguous(read):
    log = read(
        {"steer": 0 * TIME, "throttle": None, "ch2": TIME / 10}, "steering=steer", "throttle=CH2"
    )
    assert not log.steering.any()
    assert log.throttle == pytest.approx(TIME / 10)


def test_throttle_acts_only_while_enabled(read):
    log = read({"enable": (TIME >= 3).astype(int)})
    assert log.throttle == pytest.approx(np.where(TIME >= 3, 0.3, 0))


def test_blank_zero_and_repeated_poses_are_not_poses(read):
    columns = {name: list(CIRCLE[name]) for name in ("x", "y", "yaw")}
    for cells in columns.values():
        cells[10], cells[20], cells[30] = "", 0.0, cells[29]
    assert read(columns).pose_time_s == pytest.approx(np.delete(TIME, [10, 20, 30]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"yaw": None}, "no column for yaw.*--column yaw=NAME"),
        ({"vicon x": TIME}, "'x', 'vicon x'.*--column x=NAME"),
        ({"time": np.roll(TIME, 5)}, "backward on line 7"),
        ({"time": TIME * 1e9}, "line 3.*not seconds"),
        ({"time": TIME * 100}, "10 or more a second"),
        ({"steering": np.full(300, 1500)}, "line 2 holds 1500"),
        ({"x": 1000 * CIRCLE["x"], "y": 1000 * CIRCLE["y"]}, "not in metres"),
        ({"yaw": np.degrees(TIME)}, "in degrees"),
        ({"yaw": -TIME}, "clockwise"),
        ({"x": [""] * 300}, "no poses"),
    ],
)
def test_a_wrong_log_is_refused_with_the_cause(read, changes, message):
    with pytest.raises(InputError, match=message):
        read(changes)


def test_an_unknown_role_is_refused():
    with pytest.raises(InputError, match="ROLE is one of time, x"):
        parse_overrides(["speed=v"])

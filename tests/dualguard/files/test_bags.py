import math
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import zstandard

from dualguard.errors import InputError
from dualguard.files.bag_storage import is_bag
from dualguard.files.bags import ROLES, parse_topics, read_bag_drive, read_bag_poses
from tests.bags import FORMATS, blob, drive, pose, transform, write_bag

TIMES_S = np.arange(40) / 40


def lap(start_s=0.0, **how):
    return [pose(start_s + t, 1 + t, -t, 3 * t - 1, **how) for t in TIMES_S]


def assert_is_the_lap(poses):
    expected = [TIMES_S, 1 + TIMES_S, -TIMES_S, 3 * TIMES_S - 1]
    np.testing.assert_allclose(poses[:4], expected, atol=1e-8)


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("kind", ROLES["pose"])
def test_poses_are_found_by_type_in_every_format(tmp_path, form, kind):
    bag = write_bag(tmp_path / "lap", form, [blob(0.0), *lap(kind=kind)])
    assert is_bag(bag)
    assert_is_the_lap(read_bag_poses([bag]))


@pytest.mark.parametrize("form", ["db3", "mcap"])
def test_any_name_for_a_ros_2_bag_will_do(tmp_path, form):
    bag = write_bag(tmp_path / "lap", form, lap())
    for name in (bag / "metadata.yaml", next(bag.glob(f"*.{form}")), tmp_path):
        assert_is_the_lap(read_bag_poses([name]))
    (bag / "metadata.yaml").unlink()
    assert_is_the_lap(read_bag_poses([bag]))


def test_a_bag_without_definitions_is_read(tmp_path):
    """Humble's recorder stores none."""
    bag = write_bag(tmp_path / "lap", "db3", [drive(0.0, 0.25, 2.0), *lap()])
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version=3")
    poses, commands = read_bag_drive(bag, {})
    assert_is_the_lap(poses)
    assert np.ravel(commands).tolist() == [0.0, 0.25, 2.0]


def test_run_files_and_text_are_no_bags(tmp_path):
    runs = list(Path(__file__).parents[2].glob("recordings/*.mcap"))
    assert runs
    assert not any(map(is_bag, [*runs, Path(__file__), tmp_path, tmp_path / "absent.bag"]))


def test_bags_are_joined_in_the_order_of_their_recording(tmp_path):
    late = write_bag(tmp_path / "a", "bag", lap(7.0))
    early = write_bag(tmp_path / "b", "mcap", lap(2.0))
    np.testing.assert_allclose(read_bag_poses([late, early]).time_s, [*TIMES_S, *TIMES_S + 5])


def test_repeats_are_dropped_and_stamps_remove_the_jitter_of_arrival(tmp_path):
    sent = [
        pose(t + late_s, 1 + t, -t, 3 * t - 1, stamp_s=t - 500)
        for index, t in enumerate(TIMES_S)
        for late_s in (0.004 * (index % 3), 0.04)
    ]
    bag = write_bag(tmp_path / "lap", "mcap", sorted(sent, key=lambda each: each[0]))
    assert_is_the_lap(read_bag_poses([bag]))


@pytest.mark.parametrize("rate", [0.0, 0.5])
def test_stamps_that_are_stuck_or_simulated_give_way_to_arrivals(tmp_path, rate):
    sent = [pose(t, 1 + t, -t, 3 * t - 1, stamp_s=rate * t) for t in TIMES_S]
    assert_is_the_lap(read_bag_poses([write_bag(tmp_path / "lap", "db3", sent)]))


def test_several_topics_are_listed_and_one_can_be_chosen(tmp_path):
    bag = write_bag(tmp_path / "lap", "bag", [pose(0.0, 9, 9, 0, topic="/odom"), *lap()])
    listed = r"--topic pose=NAME:\n  /odom \(Odometry, 1 m.*\n  /pf/pose/odom \(Odometry, 40 m"
    for wrong in (None, "/amcl_pose"):
        with pytest.raises(InputError, match=listed):
            read_bag_poses([bag], wrong)
    assert_is_the_lap(read_bag_poses([bag], parse_topics(["pose=pf/pose/odom"])["pose"]))
    with pytest.raises(InputError, match="no drive topic.*AckermannDriveStamped"):
        read_bag_drive(bag, {"pose": "/odom"})


@pytest.mark.parametrize("form", FORMATS)
def test_a_bag_that_was_cut_short_is_told_how_to_be_repaired(tmp_path, form):
    write_bag(tmp_path / "lap", form, lap())
    file = next(tmp_path.rglob(f"*.{form}"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    with pytest.raises(InputError, match="Cannot read the bag .* reindex"):
        read_bag_poses([file])


def test_wheel_odometry_is_passed_over_and_refused(tmp_path):
    wheels = [pose(t, 9, 9, 0, topic="/odom", frame="odom") for t in TIMES_S]
    both = write_bag(tmp_path / "both", "db3", sorted(wheels + lap(), key=lambda each: each[0]))
    assert_is_the_lap(read_bag_poses([both]))
    for bag, topic in ((both, "/odom"), (write_bag(tmp_path / "alone", "bag", wheels), None)):
        with pytest.raises(InputError, match="/odom is in the frame odom, which is wheel odometry"):
            read_bag_poses([bag], topic)


def tree(corrected=True):
    """The lap, as a localiser's correction of odometry that is turned a quarter and shifted."""
    messages = [transform(0.0, "base_link", "laser", 0.27, 0, 0, "/tf_static")]
    messages += [transform(-0.025, "map", "odom", 5, 0, math.pi / 2)] * corrected
    for t in TIMES_S:
        messages += [transform(t, "map", "odom", 5, 0, math.pi / 2)] * corrected
        messages += [transform(t, "odom", "base_link", -t, 4 - t, 3 * t - 1 - math.pi / 2)]
        messages += [transform(t, "base_link", "front_left_wheel", 0.3, 0.1, t)]
    return messages


@pytest.mark.parametrize("form", FORMATS)
def test_poses_come_from_the_transforms_if_the_localiser_seldom_publishes(tmp_path, form):
    bag = write_bag(tmp_path / "lap", form, [pose(0.0, 1, 0, -1, topic="/amcl_pose"), *tree()])
    axle = read_bag_poses([bag])
    assert_is_the_lap(axle._replace(time_s=axle.time_s - 0.025))
    laser = read_bag_poses([bag], "/tf:laser")
    np.testing.assert_allclose(laser.x - axle.x, 0.27 * np.cos(axle.yaw))


def test_a_bag_whose_localiser_had_stalled_holds_no_poses(tmp_path):
    stalled = [transform(0.0, "map", "odom", 5, 0, 0)] * 2
    with pytest.raises(InputError, match="map to odom stands still"):
        read_bag_poses([write_bag(tmp_path / "lap", "mcap", stalled + tree(corrected=False))])


@pytest.mark.parametrize(
    ("corrected", "topic", "words"),
    [(False, None, "only in the frame odom, which is wheel"), (True, "/tf:car", "are: base_link")],
)
def test_transforms_that_do_not_localise_the_car_are_refused(tmp_path, corrected, topic, words):
    with pytest.raises(InputError, match=words):
        read_bag_poses([write_bag(tmp_path / "lap", "mcap", tree(corrected))], topic)


@pytest.mark.parametrize("keeps_metadata", [False, True])
def test_what_a_power_cut_left_in_the_write_ahead_log_is_read(tmp_path, keeps_metadata):
    bag, cut = write_bag(tmp_path / "lap", "db3", lap()), tmp_path / "cut"
    with closing(sqlite3.connect(next(bag.glob("*.db3")), isolation_level=None)) as database:
        late = database.execute("SELECT * FROM messages WHERE id > 25").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 25; PRAGMA journal_mode=WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", late)
        left_out = shutil.ignore_patterns(*([] if keeps_metadata else ["*.yaml"]))
        shutil.copytree(bag, cut, ignore=left_out)
    before = {file: file.read_bytes() for file in cut.iterdir()}
    assert_is_the_lap(read_bag_poses([cut]))
    assert {file: file.read_bytes() for file in cut.iterdir()} == before


@pytest.mark.parametrize("form", ["db3", "mcap"])
def test_a_compressed_file_needs_no_metadata(tmp_path, form):
    file = next(write_bag(tmp_path / "lap", form, lap()).glob(f"*.{form}"))
    (folder := tmp_path / "packed").mkdir()
    (folder / f"{file.name}.zstd").write_bytes(zstandard.compress(file.read_bytes()))
    assert_is_the_lap(read_bag_poses([folder]))


def test_nor_do_compressed_messages(tmp_path):
    file = next(write_bag(tmp_path / "lap", "db3", lap()).glob("*.db3"))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.create_function("packed", 1, zstandard.compress)
        database.execute("UPDATE messages SET data = packed(data)")
    assert_is_the_lap(read_bag_poses([file]))


@pytest.mark.long
@pytest.mark.parametrize("form", FORMATS)
def test_a_gigabyte_is_read_in_little_memory_with_a_progress_bar(tmp_path, monkeypatch, form):
    def messages():
        for step in range(10_000):
            yield pose(step / 40, step, 0.0, 0.0)
            yield blob(step / 40, bytes(100_000))

    write_bag(tmp_path / "large", form, messages())
    file = next(tmp_path.rglob(f"*.{form}"))
    script = (
        "import pathlib, sys; from dualguard.files.bags import read_bag_poses;"
        "print(len(read_bag_poses([pathlib.Path(sys.argv[1])]).x));"
        "print(pathlib.Path('/proc/self/status').read_text().split('VmHWM:')[1].split()[0])"
    )
    monkeypatch.setenv("FORCE_COLOR", "1")  # As on a terminal.
    monkeypatch.setenv("TERM", "xterm")
    size = file.stat().st_size
    ran = subprocess.run([sys.executable, "-c", script, file], capture_output=True, text=True)
    file.unlink()
    poses, peak_kb = map(int, ran.stdout.split())
    assert size > 1e9 and poses == 10_000
    assert peak_kb < 150_000
    assert "of 10000 messages" in ran.stderr

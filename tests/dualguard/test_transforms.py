import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dualguard.transforms import TransformTree

STILL = 0, 0, 0, 0, 0, 0, 1


def test_a_chain_is_composed_in_three_dimensions():
    turns, shifts = Rotation.random(2, 0), np.array([(1, 2, 3), (-4, 5, 6)])
    tree = TransformTree("laser")
    assert (
        tree.hear(math.inf, 0.0, "/base_link", "/laser", [*shifts[1], *turns[1].as_quat()]) is None
    )
    pose = tree.hear(0.0, 0.0, "map", "base_link", [*shifts[0], *turns[0].as_quat()])
    np.testing.assert_allclose(pose[:3], shifts[0] + turns[0].apply(shifts[1]))
    assert Rotation.from_quat(pose[3:]).approx_equal(turns[0] * turns[1])


def test_when_the_localiser_dies_odometry_does_not_take_its_place():
    tree = TransformTree("base_link")
    tree.hear(-0.1, -0.1, "map", "odom", STILL)
    tree.hear(0.0, 0.0, "map", "odom", STILL)
    assert tree.hear(0.9, 0.9, "odom", "base_link", STILL)
    assert tree.hear(1.1, 1.1, "odom", "base_link", STILL) is None
    assert "from map to odom has stopped" in tree.problem


def test_a_fixed_transform_from_the_map_is_no_localisation():
    tree = TransformTree("base_link")
    tree.hear(math.inf, 0.0, "map", "car/odom", STILL)
    assert tree.hear(0.0, 0.0, "car/odom", "base_link", STILL) is None
    assert "wheel odometry" in tree.problem


def test_a_loop_of_frames_ends():
    tree = TransformTree("a")
    tree.hear(-0.1, -0.1, "a", "b", STILL)
    tree.hear(0.0, 0.0, "a", "b", STILL)
    assert tree.hear(0.0, 0.0, "b", "a", STILL) and tree.root == "a"


def poses_at(stamp_at):
    """The times of the poses in 10 s of odometry at 50 Hz, with a correction before each."""
    tree, times = TransformTree("laser"), []
    tree.hear(math.inf, 0.0, "base_link", "laser", STILL)
    for now_s in np.arange(500) / 50:
        tree.hear(now_s, stamp_at(now_s), "map", "odom", STILL)
        if tree.hear(now_s, now_s, "odom", "base_link", STILL):
            times.append(now_s)
    return times, tree.problem


@pytest.mark.parametrize("ahead_s", [0.0, 0.2, 30.0])
def test_a_correction_whose_stamp_stands_still_gives_no_pose_however_far_ahead(ahead_s):
    times, problem = poses_at(lambda now_s: min(now_s, 3.0) + ahead_s)
    assert times[-1] == pytest.approx(4.0, abs=0.03) and "map to odom stands still" in problem


def test_a_localiser_that_had_stalled_already_gives_no_pose_at_all():
    assert poses_at(lambda now_s: 1e9)[0] == []


@pytest.mark.parametrize(
    "stamp_at",
    [lambda now_s: now_s // 0.2 * 0.2 + 1, lambda now_s: now_s % 4],
    ids=["repeated between scans", "clock set back"],
)
def test_a_live_localiser_gives_every_pose_from_its_second_stamp_on(stamp_at):
    assert len(poses_at(stamp_at)[0]) >= 489

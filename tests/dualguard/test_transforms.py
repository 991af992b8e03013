import math

import numpy as np
from scipy.spatial.transform import Rotation

from dualguard.transforms import TransformTree

STILL = 0, 0, 0, 0, 0, 0, 1


def test_a_chain_is_composed_in_three_dimensions():
    turns, shifts = Rotation.random(2, 0), np.array([(1, 2, 3), (-4, 5, 6)])
    tree = TransformTree("laser")
    assert tree.hear(math.inf, "/base_link", "/laser", [*shifts[1], *turns[1].as_quat()]) is None
    pose = tree.hear(0.0, "map", "base_link", [*shifts[0], *turns[0].as_quat()])
    np.testing.assert_allclose(pose[:3], shifts[0] + turns[0].apply(shifts[1]))
    assert Rotation.from_quat(pose[3:]).approx_equal(turns[0] * turns[1])


def test_when_the_localiser_dies_odometry_does_not_take_its_place():
    tree = TransformTree("base_link")
    tree.hear(0.0, "map", "odom", STILL)
    assert tree.hear(0.9, "odom", "base_link", STILL)
    assert tree.hear(1.1, "odom", "base_link", STILL) is None
    assert "from map to odom has stopped" in tree.problem


def test_a_fixed_transform_from_the_map_is_no_localisation():
    tree = TransformTree("base_link")
    tree.hear(math.inf, "map", "car/odom", STILL)
    assert tree.hear(0.0, "car/odom", "base_link", STILL) is None
    assert "wheel odometry" in tree.problem


def test_a_loop_of_frames_ends():
    tree = TransformTree("a")
    tree.hear(0.0, "a", "b", STILL)
    assert tree.hear(0.0, "b", "a", STILL) and tree.root == "a"

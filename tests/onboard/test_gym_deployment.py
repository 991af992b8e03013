"""What a lidar policy sees of a car that is not the environment's."""

import dataclasses
import math

import gymnasium
import numpy as np
import pytest
import shapely
from msgspec.structs import replace

import onboard.gym  # noqa: F401
from dualguard import InputError
from dualguard.car.record import Lidar
from onboard.api import SafeController
from tests.scenes import speedway

ID = "DualGuard/Race-v0"
POSE = 8.0, -2.3, 0.2  # Before a bend, so left and right differ.
STATE = {"ahead": (0, 0, 0, 2)}


def with_lidar(**keys):
    return dataclasses.replace(speedway(), car=replace(speedway().car, lidar=Lidar(**keys)))


def standing_with(brt, ranges):
    controller = SafeController(brt, scans=True)
    scan = {"angle_min": -math.pi, "angle_increment": math.tau / len(ranges), "ranges": ranges}
    for tick in range(3):
        controller.step(0.02 * tick, POSE, (0, 0), scan=scan)
    return controller


def ranges_at(brt, bearings):
    """By shapely's geometry, from the lidar's place."""
    x, y, _ = brt.car.lidar_mount.from_axle(*POSE)
    ends = np.array([x, y]) + 30 * np.c_[np.cos(POSE[2] + bearings), np.sin(POSE[2] + bearings)]
    beams = shapely.linestrings([[(x, y), end] for end in ends])
    hits = shapely.intersection(beams, brt.track.lane.boundary)
    return shapely.distance(hits, shapely.Point(x, y))


def test_a_policy_sees_of_a_turned_and_upturned_lidar_what_it_saw_in_training():
    brt = with_lidar(forward_m=0.25, left_m=0.05, yaw_rad=2.0, upside_down=True, reach_m=8.0)
    env = gymnasium.make(ID, brt=brt, observation="lidar").unwrapped
    ranges = ranges_at(brt, 2.0 - np.linspace(-math.pi, math.pi, 500, endpoint=False))
    seen, trained = env.observe(standing_with(brt, ranges)), env.reset(options={"pose": POSE})[0]
    corner = abs(np.diff(trained[1:])).argmax() + 1  # Rays there fall between two surfaces.
    errors = np.delete(seen - trained, [corner, corner + 1])
    assert seen in env.observation_space and abs(errors).max() < 0.005


@pytest.mark.parametrize("code", [math.inf, -math.inf, math.nan, 0.0])
def test_no_drivers_code_for_a_missing_return_reads_as_room(code):
    env = gymnasium.make(ID, brt=speedway(), observation="lidar").unwrapped
    ranges = ranges_at(speedway(), np.radians(np.arange(-180, 180)))
    ranges[180 - 20 : 180 + 41] = code
    blind = np.flatnonzero(env.observe(standing_with(speedway(), ranges))[1:] == 0)
    assert (2.5 * blind - 135).tolist() == np.arange(-20, 41, 2.5).tolist()


def test_a_state_messages_ranges_become_shares_of_the_reach_that_was_trained_with():
    env = gymnasium.make(ID, brt=with_lidar(reach_m=8.0), observation="lidar").unwrapped
    assert env.observe(STATE | {"ranges": [0, 2] + [10] * 107})[:4].tolist() == [0.25, 0, 0.25, 1]


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ((0, 0, 0, 2), "whole state message"),
        (STATE | {"ranges": None}, "no lidar"),
        (STATE | {"ranges": [1.0] * 1081}, "109 numbers"),
        (STATE | {"ranges": [math.nan] * 109}, "all finite"),
    ],
)
def test_a_state_without_its_ranges_is_refused(state, cause):
    with pytest.raises(InputError, match=cause):
        gymnasium.make(ID, brt=speedway(), observation="lidar").unwrapped.observe(state)


def test_a_controller_needs_a_pose_and_for_ranges_scans():
    by_state = gymnasium.make(ID, brt=speedway()).unwrapped
    by_lidar = gymnasium.make(ID, brt=speedway(), observation="lidar").unwrapped
    with pytest.raises(InputError, match="no pose yet"):
        by_state.observe(controller := SafeController(speedway()))
    controller.step(0.0, POSE, (0, 0))
    assert by_state.observe(controller) == pytest.approx(by_state.observe((*POSE, 0)))
    with pytest.raises(InputError, match="scans=True"):
        by_lidar.observe(controller)

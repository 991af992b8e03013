import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dualguard.errors import InputError
from offboard.mocap.frame import Body, Frame
from offboard.mocap.source import UpAxis
from offboard.mocap.tracker import Tracker

CAR = Body((1.0, 2.0, 0.1), (1.0, 0.0, 0.0, 0.0))


def body(position, rotation):
    x, y, z, w = rotation.as_quat()
    return Body(position, (w, x, y, z))


def track(frames, up=UpAxis.Z, obstacles=(), rivals=()):
    said = []
    tracker = Tracker("car", obstacles, up, said.append, rivals)
    return [tracker.pose(frame, frame.arrival_s) for frame in frames], said


def numbered(numbers, arrivals_s, latency_s=0.0):
    return [
        Frame(arrival_s, {"car": CAR}, ("car",), number / 100, latency_s)
        for number, arrival_s in zip(numbers, arrivals_s, strict=True)
    ]


@pytest.mark.parametrize("yaw", [-3.0, -1.0, 0.5, 2.0])
def test_yaw_is_the_heading_of_a_car_that_pitches_and_rolls(yaw):
    car = body((1, 2, 0.1), Rotation.from_euler("ZYX", [yaw, 0.1, -0.2]))
    assert car.on_floor(UpAxis.Z) == pytest.approx((1, 2, yaw))


def test_with_y_up_the_car_still_moves_the_way_it_points():
    turn = Rotation.from_euler("y", 0.7)
    x, y, yaw = body(tuple(turn.apply([2, 0.1, 0])), turn).on_floor(UpAxis.Y)
    assert (x, y, yaw) == pytest.approx((2 * math.cos(0.7), 2 * math.sin(0.7), 0.7))


def test_the_wrong_up_axis_is_pointed_out_once():
    frames = [Frame(t, {"car": body((1, 0.1, 2), Rotation.from_euler("y", 1.5))}) for t in (0, 1)]
    assert sum("--up" in line for line in track(frames, UpAxis.Z)[1]) == 1
    assert not any("--up" in line for line in track(frames, UpAxis.Y)[1])


@pytest.mark.parametrize(
    "bodies",
    [
        {},
        {"car": Body((0, 0, 0), (1, 0, 0, 0))},
        {"car": Body((1, 2, 0), (0, 0, 0, 0))},
        {"car": Body((math.nan, 2, 0), (1, 0, 0, 0))},
    ],
)
def test_no_form_of_occlusion_gives_a_pose(bodies):
    poses, said = track([Frame(t, bodies | {"cone": CAR}, ("car", "cone")) for t in (0, 1, 2)])
    assert poses == [None] * 3
    assert said == ["No poses: 'car' is not in view. In view: 'cone'."]


def test_only_the_named_obstacles_in_view_are_sent():
    frames = [Frame(0, {"car": CAR, "cone": CAR, "drone": CAR})]
    assert track(frames, obstacles=["cone", "box"])[0][0].obstacles == {"cone": (1, 2)}


def test_the_named_rivals_in_view_are_sent_with_their_yaw():
    rival = body((3.0, 4.0, 0.1), Rotation.from_euler("z", 0.5))
    frames = [Frame(0, {"car": CAR, "red": rival, "drone": CAR})]
    (pose,), _ = track(frames, rivals=["red", "blue"])
    assert pose.cars == {"red": pytest.approx((3, 4, 0.5))}


def test_a_misspelt_obstacle_lists_the_subjects():
    with pytest.raises(InputError, match="no subject 'con'. It has: 'car', 'cone'"):
        track([Frame(t, {"car": CAR}, ("car", "cone")) for t in (0, 2)], obstacles=["con"])


def test_capture_times_have_neither_the_jitter_nor_the_latency_of_arrivals():
    numbers = np.delete(np.arange(1000), np.s_[::7])
    jitter_s = np.random.default_rng(0).uniform(0, 0.008, len(numbers))
    poses, _ = track(numbered(numbers, 50 + numbers / 100 + 0.02 + jitter_s, latency_s=0.02))
    errors_s = np.array([pose.t for pose in poses]) - (50 + numbers / 100)
    assert np.abs(errors_s[50:]).max() < 0.001
    assert [pose.age for pose in poses] == pytest.approx(0.02 + jitter_s - errors_s)


def test_the_backlog_of_a_stalled_link_is_not_published():
    numbers = np.arange(600)
    arrivals_s = numbers / 100
    arrivals_s[100:400] = np.linspace(3.99, 3.999, 300)
    poses, _ = track(numbered(numbers, arrivals_s))
    assert not any(poses[100:389]) and all(poses[391:])


@pytest.mark.parametrize("has_clock", [False, True])
def test_a_pose_that_freezes_at_speed_is_not_published_until_the_car_is_seen_again(has_clock):
    places_m = [*np.linspace(0, 2, 100), *[2] * 300, *[2.7] * 100]
    frames = [
        Frame(t, {"car": Body((x, 1, 0.1), CAR.quaternion)}, None, t if has_clock else None)
        for t, x in zip(np.arange(500) / 100, places_m, strict=True)
    ]
    poses, said = track(frames)
    assert all(poses[:100]) and not any(poses[100:400]) and all(poses[400:])
    assert ["froze while moving" in line for line in said] == [False, True, False]


def test_a_repeated_frame_is_not_published():
    poses, _ = track(numbered([1, 2, 2, 2, 5], [0.01, 0.02, 0.03, 0.04, 0.05]))
    assert [pose is not None for pose in poses] == [True, True, False, False, True]


@pytest.mark.parametrize(
    ("numbers", "arrivals_s"),
    [
        (np.r_[5000:5100, 0:200], np.arange(300) / 100),
        (np.r_[0:100, 5000:5200], np.arange(300) / 100),
        (np.arange(300), np.r_[0:100, 1000:1200] / 100),
        (np.arange(300), np.arange(300) / 99),
    ],
    ids=["reset", "leap", "pause", "slow"],
)
def test_capture_time_keeps_rising_and_recovers_from_an_odd_frame_counter(numbers, arrivals_s):
    poses, _ = track(numbered(numbers, arrivals_s))
    assert np.all(np.diff([pose.t for pose in poses if pose]) > 0)
    assert [pose.t for pose in poses[-100:]] == pytest.approx(arrivals_s[-100:], abs=0.006)

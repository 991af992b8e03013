import math

import numpy as np
import pytest
from msgspec.structs import replace

from calibration.logs.recording import Sent
from calibration.routine.area import Area, area_between
from calibration.routine.route import Route
from dualguard.car.actuation import Actuation, Drive
from dualguard.car.record import Car, Limits, Marker, Response, SteeringCurve, ThrottleCurve
from dualguard.errors import InputError
from dualguard.sim.plant import Plant, TrueState
from tests.calibration import floor
from tests.calibration.floor import AREA, HIDDEN, run_routine


def commands(run):
    return [event for event in run.events if isinstance(event, Sent)]


def assert_stopped_inside(run, reason):
    assert reason in run.routine.failure
    assert run.least_room_m > 0
    assert run.states[-1].speed < 0.01
    assert commands(run)[-1].actuation.drive is Drive.OFF


@pytest.mark.parametrize("name", HIDDEN)
def test_an_unknown_car_finishes_inside_four_by_four_metres(driven, name):
    run, _ = driven(name)
    assert run.routine.failure is None
    assert run.least_room_m > 0.3
    assert run.states[-1].speed == 0


@pytest.mark.parametrize("name", HIDDEN)
def test_the_car_creeps_until_it_has_turned_both_ways(driven, name):
    run, _ = driven(name)
    yaw = np.unwrap([state.yaw for state in run.states])
    turned_back = np.maximum.accumulate(np.abs(yaw - yaw[0])) - np.abs(yaw - yaw[0])
    first = np.argmax(turned_back > 1.5)
    assert 0.3 < max(state.speed for state in run.states[:first]) < 0.75


@pytest.mark.parametrize("seed", range(5))
def test_no_random_car_leaves_the_area(seed):
    draw = np.random.default_rng(seed).uniform
    angles = (-draw(0.25, 0.5), draw(-0.07, 0.07), draw(0.25, 0.5))
    hidden = Car(
        limits=Limits(steer_max_rad=0.2),
        response=Response(draw(0.04, 0.16), draw(0.03, 0.12), draw(0.1, 1.0), draw(1.0, 4.0)),
        marker=Marker(draw(-0.05, 0.28), draw(-0.05, 0.05), draw(-math.pi, math.pi)),
        steering=SteeringCurve((-1.0, 0.0, 1.0), angles[:: 1 if seed % 2 else -1]),
        throttle=ThrottleCurve((draw(0.03, 0.3), 1.0), (0.0, draw(2.5, 16))),
    )
    run = run_routine(hidden, seed=seed, start=complex(draw(-0.2, 0.2), draw(-0.2, 0.2)))
    assert run.least_room_m > 0
    assert run.states[-1].speed < 0.01


def test_a_car_that_hardly_steers_is_stopped_before_the_edge():
    stiff = Car(limits=Limits(steer_max_rad=0.05), steering=SteeringCurve(angle_rad=(-0.06, 0.06)))
    assert_stopped_inside(run_routine(stiff), "too near the edge")


def fastest_moment_s(driven):
    run, _ = driven("reversed")
    return 0.02 * int(np.argmax([state.speed for state in run.states[:3000]]))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda pose: None,
        lambda pose: pose._replace(x=0.0, y=0.0, yaw=0.0),
        lambda pose: pose._replace(yaw=pose.yaw + math.pi),
    ],
    ids=["lost", "zeros", "flipped"],
)
def test_bad_poses_at_top_speed_stop_the_car(driven, spoil):
    from_s = fastest_moment_s(driven)
    run = run_routine(HIDDEN["reversed"], tamper=lambda p: p if p.time_s < from_s else spoil(p))
    assert_stopped_inside(run, "poses stopped")
    driving_s = [sent.time_s for sent in commands(run) if sent.actuation.drive is Drive.FORWARD]
    assert driving_s[-1] < from_s + 0.17


def test_a_frozen_pose_stops_the_car():
    seen = []

    def freeze(pose):
        if pose.time_s < 8:
            seen.append(pose)
        return seen[-1]._replace(time_s=pose.time_s)

    assert_stopped_inside(run_routine(Car(), tamper=freeze), "froze")


def test_a_car_that_does_not_move_is_given_neither_full_throttle_nor_reverse():
    run = run_routine(replace(Car(), throttle=ThrottleCurve((0.9, 1.0), (0.0, 2.0))))
    assert_stopped_inside(run, "does not move")
    assert max(sent.actuation.throttle for sent in commands(run)) <= 0.45
    assert all(sent.actuation.drive is not Drive.BRAKE for sent in commands(run))


def test_a_car_away_from_the_middle_is_not_driven():
    run = run_routine(Car(), start=0.8 + 0j)
    assert "middle, 3, -1" in run.routine.failure
    assert all(sent.actuation.drive is Drive.OFF for sent in commands(run))


def test_noisy_poses_are_not_taken_for_a_moving_car_but_a_slow_push_is():
    noisy = replace(Car(), marker=Marker(noise_m=0.015, noise_rad=0.015))

    def until_5_s(push_m_s):
        return lambda p: p._replace(x=p.x + push_m_s * p.time_s) if p.time_s < 5 else None

    assert "poses stopped" in run_routine(noisy, tamper=until_5_s(0.0)).routine.failure
    assert "is moving" in run_routine(noisy, tamper=until_5_s(0.08)).routine.failure


def test_a_link_whose_brake_is_all_or_nothing_is_never_sent_part_of_it(driven):
    sent = [each.actuation for each in commands(driven("bundled")[0])]
    assert {each.brake for each in sent if each.drive is Drive.BRAKE} == {1.0}


def test_any_two_opposite_corners_give_the_area():
    assert area_between(2, -1, -2, 3.5, Car()) == Area(-2, -1, 2, 3.5)


@pytest.mark.parametrize(
    ("corners", "message"), [((0, 0, 3, 8), "at least 3.8 x 3.8 m"), ((0, 0, 4000, 4000), "metres")]
)
def test_a_bad_area_is_refused(corners, message):
    with pytest.raises(InputError, match=message):
        area_between(*corners, Car())


@pytest.mark.parametrize("heading", [-1.5, -0.5, 2.8])
def test_a_car_that_has_slid_to_a_corner_finds_its_way_out(heading, monkeypatch):
    """It is put down where a straight stop would no longer fit, once it knows how it steers."""
    arrive, moved = Route.arrive, []

    def arrive_astray(route):
        yield from arrive(route)
        if not moved:
            moved.append(True)
            yield from route._moves.stop()
            for left in range(400, 0, -1):
                goal = np.array([AREA.x1 - 0.9, AREA.y1 - 0.42, heading])
                pose = np.array(plants[0].state[:3])
                pose[2] = goal[2] + math.remainder(pose[2] - goal[2], math.tau)
                plants[0].state = TrueState(*(pose + (goal - pose) / left))
                yield Actuation(Drive.BRAKE)
            yield from route._moves.slow(1.0, route._moves.after(0.5), None)

    plants = []
    monkeypatch.setattr(floor, "Plant", lambda *given: plants.append(Plant(*given)) or plants[0])
    monkeypatch.setattr(Route, "arrive", arrive_astray)
    run = run_routine(Car())
    assert run.routine.failure is None and run.least_room_m > 0

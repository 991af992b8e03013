"""The sliding car, against textbook results for a single-track model."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from calibration.car_file import load_car
from dualguard.car import motion
from dualguard.car.models import model_of
from dualguard.sim.physics import STEP_S, Physics, move
from dualguard.sim.plant import varied

CAR = load_car("f1tenth")


def run(car, speed, demand, steer, seconds, hold=False, push=(0.0, 0.0)):
    physics, states = Physics.of(car), [(0.0, 0.0, 0.0, speed, 0.0, 0.0, 0.0, 0.0, 0.0)]
    for _ in range(round(seconds / STEP_S)):
        state = move(physics, states[-1], demand, steer, push)
        states.append((*state[:3], speed, *state[4:7], 0.0, state[8]) if hold else state)
    return np.array(states)


def test_a_gentle_turn_understeers_by_the_difference_of_the_slip_angles():
    *_, sideways, yaw_rate, _, _ = run(CAR, 6.0, 6.0, 0.01, 2.0, hold=True)[-1]
    assert yaw_rate == pytest.approx(6 * 0.01 / (0.325 + (0.014 - 0.011) * 36), rel=0.02)
    assert -sideways / 6 == pytest.approx(0.011 * 6 * yaw_rate, rel=0.02)


@pytest.mark.parametrize("grip", [0.5, 1.0])
def test_full_lock_at_speed_corners_no_harder_than_the_tyres_allow(grip):
    yaw_rates = run(varied(CAR, 1, grip), 7.0, 7.0, 0.4, 6.0, hold=True)[1000:, 6]
    assert 0.75 * 10 * grip < 7 * yaw_rates.mean() < 10 * grip


def test_braking_tightens_a_turn_and_driving_widens_it():
    ends = [run(CAR, 6.0, demand, 0.03, 0.3)[-1] for demand in (-0.6, 6.0, 9.0)]
    braking, steady, driving = (end[6] / end[3] for end in ends)
    assert braking > 1.15 * steady > 1.15**2 * driving


def test_the_servo_slews_the_motor_weakens_with_speed_and_turning_drags():
    assert run(CAR, 1.0, 1.0, 0.4, 0.05)[-1, 4] == pytest.approx(4.0 * 0.05)
    slow, fast = (run(CAR, speed, 13.0, 0.0, 0.2)[-1, 7] for speed in (0.5, 7.0))
    assert slow > 6.2 and fast == pytest.approx(5.5, abs=0.1)
    assert run(CAR, 2.0, 2.0, 0.4, 3.0)[-1, 3] < 0.85 * run(CAR, 2.0, 2.0, 0.0, 3.0)[-1, 3]


def test_a_braked_car_comes_to_rest_and_no_push_moves_it_then():
    states = run(CAR, 4.0, -1.0, 0.1, 2.0, push=(0.02, 0.02))
    assert not states[-1, [3, 5, 6]].any()
    assert np.array_equal(states[-300, :3], states[-1, :3])


@pytest.mark.parametrize(("speed", "demand", "steer"), [(1, 1, 0.4), (7, 7, 0.05), (7, -0.5, 0.04)])
def test_the_hosts_model_follows_the_plant_for_half_a_second(speed, demand, steer):
    start = motion.at_rest(0, 0, 0)
    start[motion.SPEED] = speed
    told = motion.advance(model_of(CAR).motion, start, float(demand), steer, 0.5)
    assert math.dist(told[:2], run(CAR, speed, demand, steer, 0.5)[-1, :2]) < 0.02


def test_a_speed_limit_may_be_only_a_step_above_the_checked_speed():
    with pytest.raises(ValueError, match="checked only up to 5 m/s, which allows 6.25"):
        replace(CAR, grip=replace(CAR.grip, checked_speed_m_s=5.0))


def test_play_leaves_the_wheels_short_of_the_servo_and_a_locked_brake_gives_no_more():
    car = replace(CAR, chassis=replace(CAR.chassis, steer_play_rad=0.02, brake_lock_share=0.5))
    assert run(car, 1.0, 1.0, 0.1, 0.5)[-1, 4] == pytest.approx(0.08)
    assert run(car, 1.0, 1.0, -0.015, 0.5)[-1, 4] == 0
    forces = [run(car, 6.0, -share, 0.0, 0.5)[-1, 7] for share in (0.25, 0.5, 1.0)]
    assert forces == pytest.approx([-(5.0 + 0.8) / 2, -5.0, -5.0])

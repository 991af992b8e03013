"""The speed loop, against the simulator's car."""

import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx

from dualguard.car.actuation import BridgeSettings, RosSettings, VescSettings
from dualguard.car.models import model_of
from dualguard.car.motion import BRAKE, BRAKING, FORCE_BIAS, MOTOR_BIAS, STEER, Motion
from dualguard.car.record import ThrottleCurve
from dualguard.car.speed_loop import MEMORY_SIZE, Pedals, brake_for, catch_up_m_s2, press
from dualguard.wire.versions import NEWEST, VERSIONS
from tests.dualguard.car.straight import CAR, changed, moving, simulated_m_s2

HOBBY, VESC, ROS = CAR, replace(CAR, link=VescSettings()), replace(CAR, link=RosSettings())
ON_OR_OFF = replace(CAR, link=BridgeSettings(throttle_brake_us=1425))
LATE_THROTTLE = ThrottleCurve((0.2, 1.0), (0.0, 9.0))  # With a dead band of 100 us.


class Loop:
    """The speed loop of a car that has driven for so many ticks."""

    def __init__(self, car, driven=5, version=NEWEST):
        self.pedals = Pedals.of(car)._replace(**VERSIONS[version].pedals)
        self.motion = model_of(car).motion._replace(**VERSIONS[version].motion)
        self.memory = np.zeros(MEMORY_SIZE)
        for _ in range(driven):
            self.ask(2.0, 0.0)

    def ask(self, speed, accel, others=None, more=0.0, halting=False):
        state = moving(speed, others)
        return press(self.pedals, self.motion, self.memory, state, accel, more, halting)

    def halt(self, speed, accel=-3.0):
        return self.ask(speed, accel, halting=True)

    def catch_up(self, speeds, accel=-2.0, gap_s=0.02):
        return [catch_up_m_s2(self.pedals, self.memory, speed, accel, gap_s) for speed in speeds]


def pulse_us(car, demand):
    """Past neutral."""
    return 500 * car.throttle.command_for(demand)


@pytest.mark.parametrize("car", [HOBBY, VESC, ROS], ids=["hobby", "vesc", "ros"])
@pytest.mark.parametrize("accel", [3.0, 0.5, 0.0, -0.5])
def test_the_motor_gives_the_acceleration_that_is_asked_for(car, accel):
    assert simulated_m_s2(car, 3.0, Loop(car).ask(3.0, accel)) == approx(accel)


@pytest.mark.parametrize(("accel", "demand"), [(2.0, 4.0), (-0.5, 2.0)])
def test_a_tired_battery_is_made_up_for_once_the_estimator_has_learnt_it(accel, demand):
    """At 80%, the throttle must be a quarter higher. The motor loses that over its lag of 0.5 s."""
    lacking = -demand / 4 / 0.5
    for learnt in ({FORCE_BIAS: lacking}, {BRAKING: 1, FORCE_BIAS: 0.7, MOTOR_BIAS: lacking}):
        assert simulated_m_s2(CAR, 3.0, Loop(CAR).ask(3.0, accel, learnt), 0.8) == approx(accel)


def test_a_weak_motor_counts_as_a_help_in_slowing_only_in_old_runs():
    weak = {FORCE_BIAS: -2.0}
    assert Loop(CAR).ask(3.0, -2.5, weak) < 0
    assert simulated_m_s2(CAR, 3.0, Loop(CAR, version=4).ask(3.0, -2.5, weak)) == approx(-0.5)


def test_drag_in_a_turn_is_fed_forward_to_the_motor_and_the_brake():
    car, turning = changed(turn_drag_m_s2=2.0), {STEER: 0.25}
    for accel in (1.0, -3.0):
        assert simulated_m_s2(car, 3.0, Loop(car).ask(3.0, accel, turning)) == approx(accel + 0.5)


@pytest.mark.parametrize("bias", [0.0, -1.0])
def test_the_motor_is_asked_for_no_more_than_gives_its_full_pull(bias):
    assert Loop(CAR).ask(3.0, 20.0, {FORCE_BIAS: bias}) == approx(3.0 + 4.0 * 0.5)
    curved = replace(CAR, throttle=ThrottleCurve((0.1, 0.5, 1.0), (0.0, 6.0, 9.0)))
    assert Loop(curved).ask(8.0, 20.0, {FORCE_BIAS: bias}) == 9.0  # Full throttle.


def test_a_motor_without_lag_is_asked_for_the_speed_of_the_next_tick():
    loop = Loop(changed(speed_lag_s=0.0, slowing_lag_s=0.001))
    assert loop.ask(3.0, 2.0, {FORCE_BIAS: -1.0}) == approx(3.0 + 3.0 * 0.02)
    assert loop.ask(3.0, -0.5) == approx(3.0 - 0.5 * 0.02)


@pytest.mark.parametrize(("dead_band_us", "least_us"), [(50, 52), (5, 22)])
def test_lifting_off_keeps_a_hobby_esc_driving(dead_band_us, least_us):
    car = replace(CAR, throttle=ThrottleCurve((dead_band_us / 500, 1.0), (0.0, 9.0)))
    assert pulse_us(car, Loop(car).ask(1.0, -0.8)) == approx(least_us)


@pytest.mark.parametrize("car", [VESC, ROS], ids=["vesc", "ros"])
def test_lifting_off_never_cuts_the_power(car):
    assert 0 < Loop(car, driven=0).ask(1.0, -0.8) < 0.01


@pytest.mark.parametrize(
    ("car", "graded"),
    [
        (HOBBY, True),
        (VESC, True),
        (ROS, False),
        (ON_OR_OFF, False),
        (replace(CAR, link=BridgeSettings(throttle_brake_us=1424)), True),
        (replace(CAR, link=BridgeSettings(throttle_brake_us=1400), throttle=LATE_THROTTLE), False),
    ],
)
def test_a_brake_is_graded_if_its_pulses_reach_beyond_the_escs_neutral_range(car, graded):
    assert Pedals.of(car).graded is graded
    assert Loop(car).ask(4.0, -4.0) == approx(-0.75 if graded else BRAKE)


@pytest.mark.parametrize(
    ("car", "version", "speed", "lifting", "lightest"),
    [
        (HOBBY, NEWEST, 6.04, 1.0, 1.0),  # Its motor is trusted only to coast,
        (HOBBY, 4, 6.04, 3.0, 3.0),  # though in old runs to slow as its file says.
        (HOBBY, NEWEST, 1.04, 0.5, 1.0),
        (changed(lifting_m_s2=0.2), NEWEST, 6.04, 0.2, 1.0),
        (changed(slowing_lag_s=0.001), NEWEST, 0.05, 0.5, 1.0),
        (ON_OR_OFF, NEWEST, 6.04, 1.0, 5.0),
        (changed(VESC, coasting_m_s2=1.6), NEWEST, 6.04, 0.8, 1.6),
    ],
)
def test_the_brake_takes_over_from_lifting_off_midway_and_does_not_chatter(
    car, version, speed, lifting, lightest
):
    loop, midway = Loop(car, version=version), -(lifting + lightest) / 2
    asked = [midway + offset for offset in (-0.39, -0.41, 0.09, 0.11)]
    assert [loop.ask(speed, accel) < 0 for accel in asked] == [False, True, True, False]


@pytest.mark.parametrize(
    "car",
    [CAR, changed(brake_lock_share=0.5), changed(brake_fade_m_s=5.0), changed(braking_m_s2=1.5)],
    ids=["plain", "locking", "fading", "weak"],
)
@pytest.mark.parametrize("bias", [0.0, 0.2])
def test_a_graded_brake_gives_the_slowing_that_is_asked_for(car, bias):
    share = brake_for(Motion.of(car, 4.0), moving(3.0, {FORCE_BIAS: bias}), -1.2)
    assert simulated_m_s2(car, 3.0, share) + bias == approx(-1.2)


@pytest.mark.parametrize(
    ("car", "speed", "hardest"),
    [
        (CAR, 3.0, BRAKE),
        (changed(brake_lock_share=0.5), 3.0, -0.5),
        (changed(brake_fade_m_s=5.0), 1.0, BRAKE),
        (changed(brake_fade_m_s=5.0), 0.0, BRAKE),
        (changed(coasting_m_s2=5.0), 3.0, BRAKE),
    ],
)
@pytest.mark.filterwarnings("error")  # A division by 0 only warns with numba off.
def test_the_brake_stays_between_its_lightest_and_where_the_wheels_lock(car, speed, hardest):
    assert brake_for(Motion.of(car, 4.0), moving(speed), -20.0) == hardest
    assert -0.01 < brake_for(Motion.of(car, 4.0), moving(speed), 0.0) < 0


def test_a_brake_that_seems_strong_is_eased_only_as_the_estimator_has_time_to_learn_it():
    loop = Loop(CAR)
    shares = [loop.ask(3.0, -4.0, {FORCE_BIAS: -1.5}) for _ in range(40)]
    credit = np.minimum(np.arange(1, 41) / 30, 1.0)
    assert [simulated_m_s2(CAR, 3.0, share) for share in shares] == approx(-4.0 + 1.5 * credit)


def test_a_brake_that_seems_weak_goes_harder_at_once():
    assert simulated_m_s2(CAR, 3.0, Loop(CAR).ask(3.0, -3.0, {FORCE_BIAS: 1.5})) == approx(-4.5)


def test_a_hobby_esc_is_driven_past_its_neutral_range_for_four_ticks_before_it_brakes_again():
    loop = Loop(HOBBY)
    assert all(loop.ask(0.2, -3.0) < 0 for _ in range(3))
    demands = [loop.ask(0.2, accel) for accel in (0.0, -3.0, -3.0, -3.0, -3.0)]
    assert [pulse_us(CAR, demand) for demand in demands[:4]] == approx([75] * 4)
    assert demands[4] < 0


def test_only_the_first_four_pulses_are_lengthened_and_none_is_shortened():
    loop = Loop(HOBBY, driven=0)
    demands = [loop.ask(speed, 0.0) for speed in (0.2, 2.0, 0.2, 0.2, 0.2)]
    assert demands == approx([0.5, 2.0, 0.5, 0.5, 0.2])


def test_a_vesc_may_brake_again_at_once():
    loop = Loop(VESC)
    assert [loop.ask(2.0, accel) < 0 for accel in (-3.0, 0.0, -3.0)] == [True, False, True]


@pytest.mark.parametrize("car", [HOBBY, VESC, ROS], ids=["hobby", "vesc", "ros"])
def test_a_stop_brakes_to_rest_and_then_lets_go_until_the_car_clearly_rolls(car):
    loop = Loop(car)
    assert loop.halt(0.14, 0.0) < 0 and loop.halt(0.02, 0.0) < 0
    assert loop.halt(0.019) == 0 and loop.halt(0.149) == 0
    assert loop.halt(0.15) != 0


@pytest.mark.parametrize("car", [VESC, ROS], ids=["vesc", "ros"])
def test_a_launch_that_is_called_off_is_braked_though_the_model_still_stands(car):
    loop = Loop(car, driven=0)
    assert loop.ask(0.0, 2.0) == 1.0
    assert loop.halt(0.0) < 0 and loop.halt(0.0) == 0


@pytest.mark.parametrize(("asked", "given"), [(-3.0, -3.0), (0.0, -1.0)])
def test_a_stop_that_must_wait_for_a_hobby_esc_slows_as_asked_and_at_least_coasts(asked, given):
    car = changed(slowing_lag_s=0.15)  # Its least throttle would lock the wheels.
    assert simulated_m_s2(car, 3.0, Loop(car, driven=1).halt(3.0, asked)) == approx(given)


@pytest.mark.parametrize(("version", "least_us"), [(4, 75), (3, 52)])
def test_in_old_runs_it_gives_the_least_throttle_meanwhile(version, least_us):
    assert pulse_us(CAR, Loop(HOBBY, driven=1, version=version).halt(3.0, 0.0)) == approx(least_us)


@pytest.mark.parametrize(
    ("car", "speed", "lifting"),
    [
        (ROS, 4.0, 2.0),
        (changed(ROS, lifting_m_s2=0.5), 4.0, 0.5),
        (changed(ROS, slowing_lag_s=0.001), 0.06, 3.0),
    ],
)
def test_a_ros_car_gets_its_full_brake_where_that_is_nearer_than_lifting_off(car, speed, lifting):
    midway = -(lifting + 5.0) / 2
    assert Loop(car).ask(speed, midway) > 0
    assert Loop(car).ask(speed, midway - 0.01) == BRAKE


@pytest.mark.parametrize("speed", [2.5, 4.0])
def test_a_ros_car_whose_motor_slows_it_as_hard_as_its_brake_stops_by_that(speed):
    loop = Loop(changed(ROS, slowing_lag_s=0.5))
    assert loop.halt(speed, -9.0) > 0
    assert loop.halt(0.15, -0.1) > 0 and loop.halt(0.149, -0.1) == BRAKE


def test_the_full_brake_counts_for_no_more_than_the_car_has_shown_in_a_bend():
    car = replace(ROS, grip=replace(ROS.grip, bend_braking_m_s2=3.0))
    assert Loop(car).ask(4.0, -2.49) > 0 > Loop(car).ask(4.0, -2.51)


@pytest.mark.parametrize("gap_s", [0.02, 0.05])
@pytest.mark.parametrize("accel", [-2.0, -0.5])
def test_each_tenth_of_a_m_s_that_the_car_falls_behind_asks_for_1_m_s2_more(accel, gap_s):
    behind = np.array([0.0, 0.0, 0.1, 0.3, 0.2, 0.0])
    speeds = 4.0 + accel * gap_s * np.arange(6) + behind
    assert Loop(CAR).catch_up(speeds, accel, gap_s) == approx(10 * behind)


def test_a_car_owes_no_more_than_its_full_brake_makes_up():
    assert Loop(CAR).catch_up([4.0, 6.0, 5.8], gap_s=0.0) == approx([0.0, 5.0, 3.0])


def test_slowing_ahead_of_time_is_credited_up_to_a_tenth_of_a_m_s():
    assert Loop(CAR).catch_up([4.0, 3.0, 3.1, 3.2], gap_s=0.0) == approx([0.0, 0.0, 0.0, 1.0])


@pytest.mark.parametrize("accel", [0.0, 1.0])
def test_what_is_owed_is_forgotten_once_no_slowing_is_asked_for(accel):
    loop = Loop(CAR)
    assert loop.catch_up([4.0, 4.0])[-1] > 0
    assert loop.catch_up([4.0], accel) == [0] and loop.catch_up([4.5]) == [0]


def test_catching_up_lowers_the_throttle_and_then_brings_the_brake_on_but_no_harder():
    assert simulated_m_s2(CAR, 3.0, Loop(CAR).ask(3.0, -0.5, more=0.5)) == approx(-1.0)
    assert simulated_m_s2(CAR, 3.0, Loop(CAR).ask(3.0, -1.2, more=3.0)) == approx(-1.2)
    assert Loop(ROS).ask(3.0, -1.2) > 0 and Loop(ROS).ask(3.0, -1.2, more=3.0) == BRAKE

"""The dynamic model's monitor, against a model that goes east and turns at its present yaw rate."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from calibration.car_file import load_car
from dualguard.car.models import model_of
from dualguard.car.motion import FORCE, SPEED, STATE_SIZE, STEER_GAIN, YAW, YAW_RATE, X, Y
from dualguard.car.record import Marker

STEP_S = 1 / 64  # Exact in binary, so that the window of 0.25 s is a whole number of steps.
RACER = replace(load_car("f1tenth"), marker=Marker(noise_m=0.0, noise_rad=0.0))
NOISY = replace(RACER, marker=Marker(0, 0, 0, 0.004, 0.003, 0.006, 0.005))
WORN = replace(RACER, chassis=replace(RACER.chassis, steer_play_rad=0.03))
FADING = replace(RACER, chassis=replace(RACER.chassis, brake_fade_m_s=10.0))
NEEDED = 0.7 * 0.92 / 1.1  # Of the file's brake: 0.7 of what the safe set counts on.
RADIUS_M = 0.325 / math.tan(0.4)


def carry(state, start_s, end_s):
    later = state.copy()
    later[[X, YAW]] += state[[SPEED, YAW_RATE]] * (end_s - start_s)
    return later


class Watch:
    """A car that has been under way for a second, unless it `stands`."""

    def __init__(self, speed, car=RACER, yaw_rate=0.0, force=0.0, stands=False):
        self.monitor, self.now_s = model_of(car).monitor(), 0.0
        self.state = np.zeros(STATE_SIZE)
        self.state[[SPEED, YAW_RATE, FORCE, YAW]] = speed, yaw_rate, force, 2.5
        self.go(0.0 if stands else 1.0)

    def go(self, seconds, drift=0.0, missing_rate=0.0, slowing=0.0):
        """Drifting north at that speed, and turning so much less to the left than the model."""
        for _ in range(round(seconds / STEP_S)):
            self.state = carry(self.state, 0, STEP_S)
            self.state[[Y, YAW, SPEED]] += np.array([drift, -missing_rate, -slowing]) * STEP_S
            self.state[YAW] = math.remainder(self.state[YAW], math.tau)
            self.now_s += STEP_S
            self.monitor.update(self.now_s, self.state, carry)
        return self.monitor


def bound(speed):
    return 0.02 + 0.012 * (speed - 0.7)


def noise(speed):
    wandered = math.sqrt(2 * min(1, speed / 4))
    return math.hypot(0.004, wandered * 0.006), math.hypot(0.003, wandered * 0.005)


@pytest.mark.parametrize(
    ("how", "allowed"),
    [
        ({"speed": 5.0}, 2 * bound(5)),
        ({"speed": 0.2}, 2 * bound(0.7)),
        ({"speed": 5.0, "force": -2.0, "yaw_rate": -0.8}, 2 * bound(5) + 0.1 * (2 + 4) / 4),
        ({"speed": 2.0, "car": NOISY}, 2 * bound(2) + 3 * (4 * noise(2)[0] + 2 * noise(2)[1])),
        ({"speed": 6.0, "car": NOISY}, 2 * bound(6) + 3 * (4 * noise(6)[0] + 6 * noise(6)[1])),
    ],
)
def test_twice_the_bound_is_allowed_with_the_noise_and_the_files_tolerance(how, allowed):
    assert Watch(**how).go(8, drift=allowed - 0.003).trusted_m_s == math.inf
    assert Watch(**how).go(8, drift=allowed + 0.003).trusted_m_s < math.inf


def test_a_bump_of_under_15_mm_does_not_slow_the_car():
    """Once the window is full, 10 mm/s too much sums to 15 mm in 1.5 s."""
    watch = Watch(5.0)
    assert watch.go(1.65, drift=2 * bound(5) + 0.01).trusted_m_s == math.inf
    assert watch.go(0.2, drift=2 * bound(5) + 0.01).trusted_m_s == pytest.approx(4.5)


@pytest.mark.parametrize(("speed", "stops"), [(5.0, False), (0.92, False), (0.9, True)])
def test_a_car_that_strays_is_stopped_only_at_a_crawl(speed, stops):
    monitor = Watch(speed).go(3, drift=1.0)
    assert monitor.broken == stops
    assert monitor.trusted_m_s == pytest.approx(0.9 * speed)


def test_what_strayed_at_speed_counts_for_30_of_the_40_mm_that_stop_a_crawl():
    watch = Watch(1.0)
    watch.go(2, drift=1.0)
    drift = 2 * bound(1.0) + 0.01
    watch.go(0.5, drift=drift)
    watch.state[SPEED] = 0.9
    assert not watch.go(0.6, drift=drift).broken
    assert watch.go(0.3, drift=drift).broken


def test_the_cap_never_falls_below_the_slowest_speed_nor_rises_while_the_car_fits_badly():
    watch = Watch(0.72)
    assert watch.go(0.5, drift=1.0).trusted_m_s == 0.7
    watch.state[SPEED] = 3.0
    assert watch.go(0.5, drift=1.0).trusted_m_s == 0.7


def test_the_cap_lifts_gently_once_the_car_fits_again_and_goes_at_the_top_speed():
    watch = Watch(5.0)
    watch.go(1, drift=1.0)
    before = watch.go(0.25).trusted_m_s
    assert 4.5 < before < 4.55
    assert watch.go(2).trusted_m_s == pytest.approx(before + 2 * 0.5)
    assert watch.go(4.75).trusted_m_s < 8 and watch.go(0.25).trusted_m_s == math.inf


@pytest.mark.parametrize("waited_s", [0.25, 5.0])
@pytest.mark.parametrize(("speed", "force"), [(0.0, 0.5), (0.06, 0.0)])
def test_a_launch_is_forgiven_for_three_quarters_of_a_second_and_no_longer(waited_s, speed, force):
    watch = Watch(0.04, stands=True)
    assert not watch.go(waited_s, drift=1.0).broken
    watch.state[[SPEED, FORCE]] = speed, force
    assert watch.go(0.72, drift=1.0).trusted_m_s == math.inf
    assert watch.go(0.1, drift=1.0).broken


def test_a_car_that_stands_where_the_model_moves_has_not_stopped_launching():
    watch = Watch(0.5)
    watch.state[SPEED] = 0.0
    assert watch.go(0.2, drift=1.0).broken


def missing_allowed(speed, yaw_rate, more_rad=0.0):
    """The yaw rate that may be missing: 30%, 10 mrad a window, and 6% of a slow turn at lock."""
    return 0.3 * yaw_rate + 4 * (0.01 + more_rad) + 0.06 * min(speed, 1.4) / RADIUS_M


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("speed", "car", "more_rad"),
    [
        (1.0, RACER, 0.0),
        (3.0, RACER, 0.0),
        (3.0, NOISY, 3 * noise(3)[1]),
        (3.0, WORN, 0.03 * 3 / 4 / 0.325),
    ],
)
def test_a_car_that_turns_too_little_in_a_gentle_bend_is_stopped(speed, car, more_rad, side):
    allowed = missing_allowed(speed, 1.2, more_rad)
    monitor = Watch(speed, car, side * 1.2).go(6, missing_rate=side * (allowed - 0.003))
    assert (monitor.broken, monitor.trusted_m_s) == (False, math.inf)
    assert Watch(speed, car, side * 1.2).go(6, missing_rate=side * (allowed + 0.003)).broken


def test_a_shortfall_stops_the_car_at_10_mrad_and_drains_away_even_in_a_hard_bend():
    watch, missing = Watch(3.0, yaw_rate=1.2), missing_allowed(3.0, 1.2) + 0.01
    assert not watch.go(1.15, missing_rate=missing).broken
    assert watch.go(0.2, missing_rate=missing).broken
    watch.state[YAW_RATE] = 1.6
    watch.go(0.25, missing_rate=missing)
    watch.go(0.25, missing_rate=missing_allowed(3.0, 1.6) - 0.02)
    assert not watch.go(1, missing_rate=missing_allowed(3.0, 1.6) - 0.02).broken


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("cornering", "stops"), [(3.9, True), (4.1, False)])
def test_a_car_that_runs_wide_at_over_half_its_grip_is_only_slowed(cornering, stops, side):
    monitor = Watch(4.0, yaw_rate=side * cornering / 4).go(2, missing_rate=side * 0.9)
    assert (monitor.broken, monitor.trusted_m_s) == (stops, pytest.approx(3.6))


def test_a_car_that_is_moving_when_first_seen_is_launching_too():
    assert not Watch(0.5, stands=True).go(0.72, drift=1.0).broken


@pytest.mark.parametrize(("short_rad", "stops"), [(0.008, False), (0.012, True)])
def test_a_shortfall_across_a_gap_in_the_poses_counts_once(short_rad, stops):
    watch = Watch(3.0, yaw_rate=1.2)
    state = carry(watch.state, 0, 1.0)
    state[YAW] -= 0.3 * 1.2 + (missing_allowed(3.0, 1.2) - 0.3 * 1.2) / 4 + short_rad
    watch.monitor.update(watch.now_s + 1.0, state, carry)
    assert watch.monitor.broken == stops


@pytest.mark.parametrize(("late_s", "slowed"), [(0.019, False), (0.021, True)])
def test_a_turn_may_change_as_late_as_the_delay_may_be_off(late_s, slowed):
    """The model swings from 2 rad/s to -3 rad/s, and so ends where its heading began."""
    monitor, state = model_of(RACER).monitor(), Watch(1.0).state
    state[YAW_RATE] = 2.0

    def swung(then, start_s, end_s):
        return np.where(np.arange(STATE_SIZE) == YAW_RATE, -3.0, then)

    for now_s in (0.0, 1.0):
        monitor.update(now_s, state, swung)
    state[YAW] -= missing_allowed(1.0, 0.0) / 4 + 5 * late_s
    monitor.update(1.25, state, swung)
    assert (monitor.trusted_m_s < math.inf) == slowed


def weakly_steered(speed, gain):
    watch = Watch(speed, stands=True)
    watch.go(1)
    watch.state[STEER_GAIN] = gain
    return watch


@pytest.mark.parametrize(
    ("gain", "seconds", "slowed"), [(-0.5, 0.85, False), (-0.5, 0.95, True), (-0.29, 9, False)]
)
def test_steering_that_the_loop_keeps_making_up_for_slows_the_car(gain, seconds, slowed):
    watch = weakly_steered(4.0, gain)
    assert (watch.go(seconds).trusted_m_s < math.inf, watch.monitor.broken) == (slowed, False)


@pytest.mark.parametrize(("speed", "stops"), [(0.9, True), (0.92, False)])
@pytest.mark.parametrize("side", [1, -1])
def test_weak_steering_stops_a_crawling_car_once_a_turn_has_confirmed_it(speed, stops, side):
    watch = weakly_steered(speed, -0.5)
    assert not watch.go(3).broken
    watch.state[YAW_RATE] = side * 0.5
    assert not watch.go(0.95).broken
    watch.state[STEER_GAIN] = -0.29  # As when the tyres had only slid.
    watch.go(STEP_S)
    watch.state[STEER_GAIN] = -0.5
    assert not watch.go(0.95).broken
    assert watch.go(0.1).broken == stops


def test_a_turn_confirms_nothing_until_the_steering_has_been_weak_for_a_while():
    watch = weakly_steered(0.9, -0.5)
    watch.state[YAW_RATE] = 1.0
    assert not watch.go(1.3).broken
    assert watch.go(0.2).broken


def test_a_long_gap_in_the_poses_does_not_make_the_steering_seem_weaker():
    watch = weakly_steered(4.0, -0.29)
    watch.monitor.update(watch.now_s + 3, carry(watch.state, 0, 3), carry)
    assert watch.monitor.trusted_m_s == math.inf


def braking(speed, car=RACER, force=-5.0):
    watch = Watch(speed, car)
    watch.state[FORCE] = force
    return watch


@pytest.mark.parametrize(("car", "noise_m_s2"), [(RACER, 0.0), (NOISY, noise(4)[0] / 0.25**2)])
def test_a_full_brake_that_falls_a_tenth_of_a_m_s_short_stops_the_car(car, noise_m_s2):
    """Once it has been on for a whole window, 0.2 m/s^2 too little sums to that in 0.5 s."""
    watch, slowing = braking(8.0, car), NEEDED * 5.0 - noise_m_s2 - 0.2
    assert not watch.go(0.73, slowing=slowing).broken
    assert watch.go(0.05, slowing=slowing).broken


def test_a_brake_that_fades_need_give_only_what_is_left_of_it():
    left = 0.8 + (5.0 - 0.8) * 2.0 / 10.0
    watch = braking(2.0, FADING, -left)
    assert not watch.go(0.25 + 0.1 / (NEEDED * left) - 0.02).broken
    assert watch.go(0.04).broken


@pytest.mark.parametrize(
    ("speed", "force", "stops"),
    [(5.0, -4.75, False), (5.0, -4.8, True), (5.0, 5.0, False), (0.7, -5, False), (0.71, -5, True)],
)
def test_a_brake_is_judged_only_when_it_is_on_in_full_and_above_a_crawl(speed, force, stops):
    assert braking(speed, force=force).go(0.5).broken == stops


def test_strong_braking_earns_no_credit_against_a_brake_that_fails_later():
    watch = braking(8.0)
    assert not watch.go(1, slowing=5.0).broken
    assert watch.go(0.3).broken


def test_a_brake_that_is_on_in_pulses_is_not_taken_for_a_weak_one():
    watch = braking(5.0)
    for _ in range(8):  # Each window begins and ends under the brake, or else under power.
        for force, seconds in (-5.0, 0.15), (5.0, 0.1):
            watch.state[FORCE] = force
            assert not watch.go(seconds, slowing=-force).broken

import cmath
import json
import math
from unittest.mock import Mock, patch

import numpy as np
import pytest

from dualguard.car.actuation import Actuation, Drive
from dualguard.car.motion import BRAKE, DRIFT, FORCE_BIAS, SIDEWAYS, SPEED, STEER, YAW, at_rest
from dualguard.car.observer import for_dead_reckoning
from dualguard.car.record import Car, Grip, Limits, Marker, Match, Response, Reverse
from dualguard.car.recovery.backing import REVERSE
from dualguard.sim.plant import Plant, TrueState
from dualguard.wire.messages import Arrival
from dualguard.wire.pose import Pose, encode_pose
from dualguard.wire.pose_clock import PoseClock
from onboard.tick.estimator import GYRO, MEASUREMENTS, WHEELS, Estimator, Shares

CAR = Car(marker=Marker(forward_m=0.1, left_m=-0.03, yaw_offset_rad=0.2))
PROMPT = Response(delay_s=0.0, steer_lag_s=0.0, speed_lag_s=0.0)
GRIP = Grip(6.0, 2.0)
# Noise of 32 mm slows the observer fourfold, to 2.5 Hz for the speed and 0.16 s for the drift.
ROUGH = {"noise_m": 0.032, "noise_rad": 0.01, "wander_m": 0.0, "wander_rad": 0.0, "period_s": 0.025}
AXIS = cmath.rect(1, 0.6)
SOME, ALL = Shares(AXIS, 0.2, 0.7, 0.4), Shares(AXIS, 1.0, 1.0, 1.0)


def weave(tamper=lambda now_s, message: [message], seconds=3.0):
    """Weave along with `tamper` between camera and estimator. Yields (time, age, miss) per tick.

    The miss is between the state predicted through the delay and the true one when that time came.
    """
    plant, estimator = Plant(CAR, TrueState(2.0, 1.0, 0.5), CAR.response.delay_s), Estimator(CAR)
    actuation, predictions = Actuation(), {}
    for frame in range(round(seconds * 100)):
        now_s = frame / 100
        x, y, yaw = CAR.marker.from_axle(*plant.state[:3])
        for sent in tamper(now_s, {"seq": frame, "t": 1.7e9 + now_s, "x": x, "y": y, "yaw": yaw}):
            data = sent if isinstance(sent, bytes) else json.dumps(sent).encode()
            estimator.observe(Arrival(now_s, data), parked=frame < 10)
        if frame % 2 == 0 and frame >= 10:
            predictions[frame + 6] = estimator.at(now_s + CAR.response.delay_s)
            steer = 0.4 * math.sin(5 * now_s)
            estimator.commanded(now_s, 1.4, steer)
            actuation = Actuation(Drive.FORWARD, CAR.steering.command_for(steer), 0.38)
        if frame in predictions:
            miss_m = math.dist(predictions.pop(frame)[:2], plant.state[:2])
            yield now_s, now_s - estimator.pose_s, miss_m
        for _ in range(5):
            plant.step(actuation)


def during(start_s, end_s, change):
    return lambda now_s, message: change(message) if start_s <= now_s < end_s else [message]


def show(estimator, time_s, x, y=2.0, yaw=0.0, parked=False, age=None):
    """Whether the estimator believes this pose, which arrives as it is captured."""
    pose, before_s = Pose(round(1000 * time_s), time_s, x, y, yaw, age), estimator.pose_s
    estimator.observe(Arrival(time_s, encode_pose(pose)), parked)
    return estimator.pose_s != before_s


def eastward(speed_m_s=1.0, start_s=0.0, **marker):
    """A car that answers at once, and leaves (1, 2) at `start_s`."""
    estimator = Estimator(Car(response=PROMPT, marker=Marker(**marker)))
    show(estimator, start_s, 1.0, parked=True)
    estimator.commanded(start_s, speed_m_s, 0.0)
    return estimator


def standing(yaw=0.0, **car):
    """At (1, 2), since time 0."""
    estimator = Estimator(Car(response=PROMPT, **car))
    show(estimator, 0.0, 1.0, yaw=yaw, parked=True)
    estimator.commanded(0.0, 0.0, 0.0)
    return estimator


def pose_of(estimator, time_s):
    """The place is taken from (1, 2)."""
    x, y, yaw = estimator.at(time_s)[:3]
    return complex(x - 1, y - 2), yaw


def test_it_predicts_through_the_delay_on_an_unrelated_clock():
    _, ages_s, misses_m = np.array(list(weave())).T
    assert misses_m.max() < 0.001
    assert ages_s.max() < 0.001


@pytest.mark.parametrize(
    "change",
    [
        lambda m: [],
        lambda m: [m | {"x": m["x"] + 0.3}],
        lambda m: [m | {"yaw": m["yaw"] + math.pi}],
        lambda m: [m | {"x": 0, "y": 0, "yaw": 0}],
        lambda m: [m | {"y": math.nan}],
        lambda m: [m | {"x": 1e308}],
        lambda m: [b"\xff\x00", b"", b'{"seq": 1}', b"[" * 5000],
    ],
    ids=["occlusion", "jump", "flip", "zeros", "nan", "huge", "malformed"],
)
def test_it_coasts_through_bad_poses_and_counts_them_as_missing(change):
    _, ages_s, misses_m = np.array(list(weave(during(2.0, 2.085, change)))).T
    assert misses_m.max() < 0.001
    assert ages_s.max() == pytest.approx(0.09, abs=0.001)
    assert ages_s[-1] < 0.001


def test_repeated_reordered_and_untimely_poses_change_nothing():
    past = []

    def shuffle(now_s, message):
        past.append(message)
        return [message, message, past[max(0, len(past) - 4)], message | {"t": 1e12, "x": 9.0}]

    assert list(weave(shuffle)) == list(weave())


def test_late_poses_are_known_to_be_late_and_still_used():
    past = []

    def hold_back(now_s, message):
        past.append(message)
        return [past[-9] if now_s >= 1.5 else message]

    times_s, ages_s, misses_m = np.array(list(weave(hold_back))).T
    assert ages_s[times_s > 1.7] == pytest.approx(0.08, abs=0.002)
    assert misses_m.max() < 0.001


@pytest.mark.parametrize("shift_s", [-1.7e9, -0.5, 4000.0])
def test_a_restarted_publisher_is_followed_within_a_few_poses(shift_s):
    restart = during(2, 9, lambda m: [m | {"seq": m["seq"] - 200, "t": m["t"] + shift_s}])
    _, ages_s, misses_m = np.array(list(weave(restart))).T
    assert ages_s.max() < 0.06
    assert misses_m.max() < 0.001


def test_an_age_beyond_the_whole_delay_counts_as_staleness():
    ticks = list(weave(during(2, 9, lambda m: [m | {"age": 0.36}])))
    assert ticks[-1][1] > 0.29


def test_a_backlog_is_not_taken_for_a_new_clock():
    clock = PoseClock()
    clock.place(0.0, Pose(0, 50.0, 1, 1, 1))
    placed = [clock.place(3.0, Pose(n, 50 + n / 100, 1, 1, 1)) for n in range(1, 301)]
    for n, time_s in enumerate(placed, 1):
        assert time_s is None or time_s == pytest.approx(n / 100, abs=0.001)
    assert placed[-1] is not None


@pytest.mark.parametrize("rate", [1 - 2e-4, 1 + 2e-4])
def test_clock_drift_does_not_add_up(rate):
    clock = PoseClock()
    placed = [clock.place(n / 10, Pose(n, rate * n / 10, 1, 1, 1)) for n in range(36_001)]
    assert placed[-1] == pytest.approx(3600, abs=0.001)


def test_before_any_pose_nothing_is_known():
    estimator = Estimator(CAR)
    assert not estimator.has_state and estimator.ground_speed_m_s is None
    assert estimator.offset == estimator.offset_rad == 0
    assert (
        estimator.pose_s == estimator.fix_s == -math.inf
        and "none has arrived" in estimator.objection
    )


def test_a_car_that_was_never_commanded_stands_with_straight_wheels():
    estimator = Estimator(Car())
    show(estimator, 0.0, 1.0, parked=True)
    assert estimator.at(1.0)[: STEER + 1].tolist() == [1.0, 2.0, 0.0, 0.0, 0.0]


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (b"{", "not a valid pose"),
        (encode_pose(Pose(100, 0.1, 0.0, 0.0, 0.0)), "zeros"),
        (encode_pose(Pose(0, 0.0, 1.1, 2.0, 0.0)), "must rise"),
        (encode_pose(Pose(100, 0.1, 5.0, 2.0, 0.0)), "jumped"),
        (encode_pose(Pose(100, 0.1, 1.1, 2.0, 0.0)), "stopped coming"),
    ],
    ids=["malformed", "zeros", "repeated", "jump", "sound"],
)
def test_the_newest_message_says_why_poses_may_go_stale(frame, words):
    estimator = eastward()
    estimator.observe(Arrival(0.1, frame), parked=False)
    assert words in estimator.objection


def test_a_pose_that_freezes_on_a_moving_car_is_dropped():
    estimator = eastward()
    assert show(estimator, 0.04, 1.04)
    assert not show(estimator, 0.05, 1.04)
    assert "hidden" in estimator.objection
    assert show(estimator, 0.06, 1.04, yaw=0.001)


def test_the_last_200_poses_are_kept_whether_believed_or_not():
    estimator = eastward()
    for n in range(1, 251):
        assert not show(estimator, n / 128, -float(n))
    assert list(estimator.measurements) == [(n / 128, -n, 2.0, 0.0) for n in range(51, 251)]


@pytest.mark.parametrize("share", [0.99, 1.01, -0.99, -1.01])
def test_the_gates_widen_with_noise_speed_and_the_time_since_the_last_pose(share):
    marker, inside = {"noise_m": 0.01, "wander_m": 0.005, "noise_rad": 0.01}, abs(share) < 1
    # In cm: 4, then 6 for noise, 2 for wander, 2.83 for twice the drift, and a quarter of the way.
    assert show(eastward(**marker), 0.1, 1.1, y=2 + share * 0.1733) is inside
    # 0.2 rad, 0.06 of noise, and 0.1 m round the tightest circle, whose radius is 0.504 m.
    assert show(eastward(**marker), 0.1, 1.1, yaw=share * 0.4584) is inside
    # However long the gap, a flipped pose is not believed.
    assert show(eastward(**marker), 2.0, 3.0, yaw=share * math.pi / 2) is inside


def test_only_a_parked_car_can_be_put_elsewhere_and_its_speed_is_then_unknown():
    estimator = eastward(0.0)
    assert show(estimator, 0.2, 1.0) and estimator.ground_speed_m_s == 0
    assert not show(estimator, 0.3, 4.0)
    assert show(estimator, 0.4, 5.0, parked=True)
    assert estimator.at(0.4)[0] == 5.0 and estimator.ground_speed_m_s is None


@pytest.mark.parametrize(
    ("times_s", "speed_m_s"),
    [
        ([-0.05, 0.0, 0.1], None),
        ([0.0, 0.2], 1.0),
        ([-0.1, 0.0, 0.1, 0.2], 1.0),
        ([-0.25, 0.0, 0.25], 1.0),
        ([-0.2, -0.1, 0.0, 0.05, 0.15], 0.2 / 0.25),
    ],
)
def test_ground_speed_is_taken_over_the_newest_poses_that_span_200_ms(times_s, speed_m_s):
    """The car does 0.5 m/s until time 0, and 1 m/s from then on."""
    estimator = eastward(0.5, times_s[0])
    estimator.commanded(0.0, 1.0, 0.0)
    for time_s in times_s[1:]:
        assert show(estimator, time_s, 1 + (time_s - times_s[0]) / 2 + max(time_s, 0) / 2)
    assert estimator.ground_speed_m_s == pytest.approx(speed_m_s)


def test_ground_speed_is_the_same_in_any_direction():
    estimator = Estimator(Car(response=PROMPT))
    show(estimator, 0.0, 1.0, yaw=math.atan2(4, 3), parked=True)
    estimator.commanded(0.0, 1.0, 0.0)
    show(estimator, 0.25, 1.15, 2.2, math.atan2(4, 3))
    assert estimator.ground_speed_m_s == pytest.approx(1.0)


@pytest.mark.parametrize(("speed_m_s", "seen_m_s"), [(1.0, 0.85), (0.1, 0.0)])
def test_three_deviations_of_the_noise_beyond_3_mm_are_not_taken_for_motion(speed_m_s, seen_m_s):
    estimator = eastward(speed_m_s, noise_m=0.013)
    show(estimator, 0.2, 1 + 0.2 * speed_m_s)
    assert estimator.ground_speed_m_s == pytest.approx(seen_m_s)


def test_dead_reckoning_outlasts_the_commands_that_are_remembered():
    estimator, speeds_m_s = eastward(), [0.5 + n % 7 / 10 for n in range(1, 200)]
    for n, speed_m_s in enumerate(speeds_m_s, 1):
        estimator.commanded(n / 50, speed_m_s, 0.0)
    assert estimator.at(4.0)[0] == pytest.approx(1 + (1.0 + sum(speeds_m_s)) / 50)


def test_an_amended_command_takes_the_place_of_the_last_one_only():
    estimator = eastward()
    estimator.commanded(1.0, 1.4, 0.3)
    estimator.amend(0.5, 0.0)
    assert estimator.at(2.0)[: SPEED + 1] == pytest.approx([2.5, 2.0, 0.0, 0.5])


def test_a_command_sent_now_acts_on_the_car_as_it_will_be_after_the_delay():
    estimator = Estimator(Car(response=Response(delay_s=0.1, speed_lag_s=0.0)))
    show(estimator, 0.0, 1.0, parked=True)
    estimator.commanded(0.0, 1.0, 0.0)
    assert estimator.predicted(0.5)[0] == pytest.approx(1.5)


def test_a_pose_from_before_the_last_does_not_make_the_car_cover_that_ground_twice():
    estimator = eastward()
    show(estimator, 0.5, 1.5)
    assert show(estimator, 0.51, 1.48, age=0.03)
    assert estimator.at(0.6)[0] == pytest.approx(1.6)


@pytest.mark.parametrize(("age_s", "believed"), [(0.05, True), (0.06, False)])
def test_a_pose_from_before_the_last_is_judged_at_the_time_of_the_last(age_s, believed):
    """The gate is 46 mm wide then."""
    estimator = eastward()
    show(estimator, 0.5, 1.5)
    assert show(estimator, 0.51, 1.51 - age_s, age=age_s) is believed


def test_a_push_moves_the_estimate_and_is_summed_as_unexplained():
    estimator = eastward(0.0)
    show(estimator, 0.5, 1.01)
    show(estimator, 1.0, 1.03)
    assert estimator.at(1.0)[0] == pytest.approx(1.03)
    assert estimator.unexplained_m == pytest.approx(0.03)


@pytest.mark.parametrize("parked", [True, False])
def test_a_hand_that_nudges_a_parked_car_teaches_the_model_nothing(parked):
    estimator = Estimator(Car(grip=Grip(6.0, 2.0)))
    show(estimator, 0.0, 1.0, parked=True)
    show(estimator, 0.01, 1.02, 2.01, 0.05, parked)
    state = estimator.at(0.01)
    assert state[0] > 1.01
    assert (state[SPEED] == 0 and not state[SIDEWAYS:].any()) == parked


@pytest.mark.parametrize("jumped", [False, True])
def test_a_blind_stop_heeds_poses_again_only_if_the_last_one_was_believed(jumped):
    estimator = eastward()
    assert show(estimator, 0.01, 1.01)
    if jumped:
        assert not show(estimator, 0.02, 1.5)
    estimator.go_blind()
    assert show(estimator, 0.2, 1.2) != jumped
    assert show(estimator, 0.3, 1.3, parked=True)
    assert show(estimator, 0.31, 1.31)


def test_a_blind_stop_allows_for_a_weak_motor_until_the_brake_comes_on():
    estimator = Estimator(Car(response=PROMPT, grip=Grip(8.0, 5.0, 4.0)))
    show(estimator, 0.0, 1.0, parked=True)
    estimator.commanded(0.0, 1.0, 0.0)
    for frame in range(1, 30):
        show(estimator, frame / 100, 1.0 + frame / 1000)
    learnt = estimator.at(0.29)[FORCE_BIAS]
    estimator.go_blind()
    estimator.commanded(0.3, BRAKE, 0.0)
    assert estimator.at(0.3)[FORCE_BIAS] == learnt < 0
    assert estimator.at(0.31)[FORCE_BIAS] == 0


def test_a_blind_stop_forgets_the_force_that_was_learnt_under_the_brake():
    estimator = Estimator(Car(response=PROMPT, grip=Grip(8.0, 5.0, 4.0)))
    show(estimator, 0.0, 1.0, parked=True)
    for frame in range(1, 30):
        show(estimator, frame / 100, 1.0 + frame / 1000)
    assert estimator.at(0.29)[FORCE_BIAS] != 0
    estimator.go_blind()
    assert estimator.at(0.29)[FORCE_BIAS] == 0


def test_a_weak_motor_helps_the_brake_only_in_old_runs():
    """Until the first command, the car is taken to brake, at 2 m/s^2."""
    car, state = Car(response=PROMPT, grip=Grip(8.0, 5.0, 4.0)), at_rest(0.0, 0.0, 0.0)
    state[[SPEED, FORCE_BIAS]] = 3.0, -1.0
    assert Estimator(car).carry(state, 0.0, 0.5)[SPEED] == pytest.approx(2.0)
    assert Estimator(car, version=4).carry(state, 0.0, 0.5)[SPEED] == pytest.approx(1.5)


def test_a_time_in_the_past_is_carried_on_from_the_last_pose_before_it():
    """Each pose is put further north, so y tells which one was used."""
    estimator = eastward()
    for time_s, y in ((1.0, 3.0), (2.0, 4.0)):
        show(estimator, time_s, 1.0, y, parked=True)
    places = [estimator.at(time_s)[:2] for time_s in (-1.0, 0.5, 1.0, 1.25, 2.0, 2.5)]
    expected = [(1, 2), (1.5, 2), (1, 3), (1.25, 3), (1, 4), (1.5, 4)]
    assert np.array(places) == pytest.approx(np.array(expected), abs=0.01)


def test_other_cars_and_past_states_are_kept_with_their_times_but_not_for_ever():
    estimator, cars = Estimator(Car()), {"red": (3.0, 2.0, 0.0)}
    for frame in range(MEASUREMENTS + 1):
        pose = Pose(frame, frame / 100, 1.0 + frame, 2.0, 0.0, cars=cars)
        estimator.observe(Arrival(pose.t, encode_pose(pose)), parked=True)
    estimator.commanded(1.515 - Car().response.delay_s, BRAKE, 0.0)  # It keeps 1.5 s.
    assert len(estimator.cars) == MEASUREMENTS
    assert estimator.cars[0] == (pytest.approx(0.01), cars)
    assert estimator.at(0.0)[0] == 2.0


@pytest.mark.parametrize(("version", "rate_hz"), [(4, 5.0), (5, 5.0 / 16)])
def test_a_strong_disturbance_is_hardly_taken_for_slip_except_in_old_runs(version, rate_hz):
    limits = Limits(1.0, 1.4, disturbance_m_s=0.32 / math.sqrt(2))  # Four times what is calm.
    car = Car(limits=limits, marker=Marker(noise_rad=0.005), grip=Grip(5.0, 2.0))
    assert Estimator(car, version)._gains.sideways_hz == pytest.approx(rate_hz)


def test_a_spoilt_obstacle_goes_with_the_cars_to_be_named_and_a_sound_one_does_not():
    estimator, box = standing(), [3.0, 2.0]
    for seq, obstacles in enumerate([{"box": box}, {"box": box, "cone": "here"}], 1):
        message = {"seq": seq, "t": seq / 100, "x": 1, "y": 2, "yaw": 0, "obstacles": obstacles}
        estimator.observe(Arrival(seq / 100, json.dumps(message).encode()), parked=True)
    assert list(estimator.cars) == [(0.02, {"cone": None})]


def test_a_turn_on_the_spot_is_no_ground_speed():
    estimator = standing()
    assert show(estimator, 0.2, 1.0, yaw=0.1) and estimator.ground_speed_m_s == 0


def test_shares_scale_a_shift_along_their_axis_and_across_it_and_leave_the_rest():
    assert SOME.of(AXIS * (1 + 2j)) == pytest.approx(AXIS * (0.2 + 1.4j))
    assert SOME.rest() == pytest.approx((AXIS, 0.8, 0.3, 0.6))
    assert Shares() == (1, 0, 0, 0)


def test_a_match_pulls_the_pose_by_its_shares_and_the_short_way_round():
    """The lags are 10 ms for the place, and 20 for the yaw."""
    estimator, seen = standing(yaw=3.1), 1 + 2j + AXIS * (0.1 + 0.2j)
    estimator.take_match(0.05, (seen.real, seen.imag, 3.2 - math.tau), 0.01, SOME, 1.0)
    expected = AXIS * (0.02 + 0.14j) * (1 - math.exp(-1)), 3.1 + 0.04 * (1 - math.exp(-0.5))
    assert pose_of(estimator, 0.05) == pytest.approx(expected)
    assert pose_of(estimator, 0.049) == (0, 3.1) and estimator.pose_s == 0


@pytest.mark.parametrize(
    ("until_s", "shift", "turn"), [(0.011, 0.008 + 0.006j, 0.06), (0.01, 0.01 + 0.02j, 0.1)]
)
def test_a_pose_has_the_rest_of_the_shares_until_the_match_lapses(until_s, shift, turn):
    estimator, seen = standing(), 1 + 2j + AXIS * (0.01 + 0.02j)
    estimator.take_match(0.0, (1.0, 2.0, 0.0), 0.01, SOME, until_s)
    assert show(estimator, 0.01, seen.real, seen.imag, 0.1)
    expected = AXIS * shift * (1 - math.exp(-1)), turn * (1 - math.exp(-0.5))
    assert pose_of(estimator, 0.01) == pytest.approx(expected)


def test_the_offset_leads_to_where_the_poses_alone_would_have_the_car():
    matched, alone = standing(), standing()
    matched.take_match(0.0, (1.0, 2.0, 0.0), 0.01, SOME, 0.035)
    for n in range(1, 6):
        for estimator in (matched, alone):
            assert show(estimator, n / 100, 1 + n / 200, 2 - n / 100, n / 50)
        place, yaw = pose_of(matched, n / 100)
        assert abs(matched.offset) > 1e-4 and matched.offset_rad > 1e-4
        assert (place + matched.offset, yaw + matched.offset_rad) == pytest.approx(
            pose_of(alone, n / 100)
        )


def wandered():
    """The scans hold the car at (1, 2), and its poses have wandered 0.18 m north by 0.3 s."""
    estimator = standing()
    estimator.take_match(0.0, (1.0, 2.0, 0.0), 0.01, ALL, 9.0)
    for n in (1, 2, 3):
        assert show(estimator, n / 10, 1.0, 2 + 0.06 * n, 0.1)
    return estimator


def test_the_gate_lies_round_the_localisers_own_place_however_far_the_scans_have_moved_the_car():
    estimator = wandered()
    assert pose_of(estimator, 0.3) == pytest.approx((0, 0))
    assert not show(estimator, 0.4, 1.0, 2.0)


def test_a_car_that_is_put_elsewhere_starts_with_no_offset_and_no_match():
    estimator = wandered()
    assert show(estimator, 0.4, 5.0, parked=True)
    assert (estimator.offset, estimator.offset_rad, estimator.fix_s) == (0, 0, 0.4)
    assert show(estimator, 0.9, 5.01) and estimator.at(0.9)[0] == pytest.approx(5.01)


@pytest.mark.parametrize(
    ("share", "fixes_s"),
    [(0.49, [0.0, 0.2, 0.2]), (0.5, [0.1, 0.2, 0.2]), (0.51, [0.1, 0.1, 0.15])],
)
def test_the_heading_is_set_by_the_newest_pose_or_match_with_half_of_the_share(share, fixes_s):
    estimator, found_s = standing(), []
    for time_s in (0.1, 0.2, 0.15):
        if time_s == 0.2:
            show(estimator, time_s, 1.0)
        else:
            estimator.take_match(time_s, (1.0, 2.0, 0.0), 0.01, Shares(yaw=share), 1.0)
        found_s.append(estimator.fix_s)
    assert found_s == fixes_s


@pytest.mark.parametrize(
    ("match", "errors"),
    [(Match(**ROUGH), ROUGH), (None, {"noise_m": 0.005, "noise_rad": 0.003, "wander_m": 0.01})],
    ids=["measured", "usual"],
)
def test_a_whole_match_does_what_a_pose_with_the_same_errors_would(match, errors):
    matched, posed = standing(grip=GRIP, match=match), standing(grip=GRIP, marker=Marker(**errors))
    for estimator in (matched, posed):
        estimator.commanded(0.0, 1.0, 0.0)
    matched.take_match(0.1, (1.03, 2.02, 0.05), 0.1, ALL, 1.0)
    assert show(posed, 0.1, 1.03, 2.02, 0.05)
    assert matched.at(0.1) == pytest.approx(posed.at(0.1))
    assert matched.at(0.1)[SIDEWAYS] > 0


@pytest.mark.parametrize(("until_s", "speed_hz", "force_hz2"), [(1.0, 2.5, 2.25), (0.0, 10, 36)])
def test_beside_a_match_the_poses_teach_the_speed_at_its_pace(until_s, speed_hz, force_hz2):
    estimator = standing(grip=GRIP, match=Match(**ROUGH))
    estimator.take_match(0.0, (1.0, 2.0, 0.0), 0.01, Shares(across=1.0), until_s)
    assert show(estimator, 0.01, 1.01)
    moved_m = 0.01 * (1 - math.exp(-1))
    expected = [1 + moved_m, moved_m * speed_hz, moved_m * force_hz2]
    assert estimator.at(0.01)[[0, SPEED, FORCE_BIAS]] == pytest.approx(expected)


def test_a_match_that_shows_no_drift_wears_it_down_by_its_share_across_the_car():
    estimator = standing(yaw=0.6, grip=GRIP, match=Match(**ROUGH))
    assert show(estimator, 0.01, 1.0, 2.01, 0.6)
    before = estimator.at(0.01)
    estimator.take_match(0.01, tuple(before[:3]), 0.04, SOME, 1.0)
    assert estimator.at(0.01)[DRIFT] / before[DRIFT] == pytest.approx(1 - 0.7 * 0.04 / 0.2)


def test_a_push_that_a_late_match_shows_too_is_counted_once():
    estimator = standing()
    assert show(estimator, 0.4, 1.03)
    for time_s, x in ((0.2, 1.02), (0.1, 1.01)):
        estimator.take_match(time_s, (x, 2.0, 0.0), 1.0, ALL, 0.0)
        assert estimator.at(0.4)[0] == pytest.approx(1.03)
        assert estimator.unexplained_m == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("car", "time_s", "weight"),
    [
        ({}, 0.03, 0.0),
        ({}, 0.031, 1.0),
        ({"grip": GRIP, "marker": Marker(noise_rad=0.005 * 2**1.25)}, 0.03, 0.5),
    ],
    ids=["fresh", "stale", "fresh but so noisy that the gains are halved"],
)
def test_a_gyro_makes_up_for_noisy_poses_and_takes_over_30_ms_after_the_last(car, time_s, weight):
    """Its rate rises from 0 to 2 rad/s within 20 ms, which turns the car by 0.02 rad."""
    estimator = standing(**car)
    estimator.take_gyro(time_s, 2.0, 0.02)
    assert estimator.at(time_s)[YAW] == pytest.approx(0.02 * weight)


@pytest.mark.parametrize(("time_s", "gained_m"), [(0.04, 0.0), (0.041, 0.01)])
def test_the_wheels_count_once_a_pose_is_30_ms_overdue(time_s, gained_m):
    """They are 0.5 m/s faster than the model, for 20 ms."""
    estimator = eastward()
    estimator.take_wheel_speed(time_s, 1.5, 0.02)
    assert estimator.is_overdue(time_s) is (gained_m > 0)
    assert estimator.at(time_s)[0] == pytest.approx(1 + time_s + gained_m)


def sensed():
    """By 0.06 s, the wheels have added 0.01 m, and the gyro 0.02 rad."""
    estimator = eastward()
    estimator.take_wheel_speed(0.06, 1.5, 0.02)
    estimator.take_gyro(0.06, 2.0, 0.02)
    assert pose_of(estimator, 0.06) == pytest.approx((0.07, 0.02))
    return estimator


def test_readings_give_way_to_a_pose_that_was_only_late():
    estimator = sensed()
    assert show(estimator, 0.04, 1.04)
    assert pose_of(estimator, 0.06) == pytest.approx((0.06, 0.0))


@pytest.mark.parametrize(("sensor", "pose"), [(GYRO, (0.07, 0.0)), (WHEELS, (0.06, 0.02))])
def test_each_sensors_readings_can_be_withdrawn(sensor, pose):
    estimator = sensed()
    estimator.withdraw(sensor)
    assert pose_of(estimator, 0.06) == pytest.approx(pose)


@pytest.mark.parametrize("blind", [False, True])
def test_poses_that_are_distrusted_are_not_believed_until_the_car_is_parked(blind):
    estimator = standing()
    estimator.distrust()
    assert "disagree with the walls" in estimator.problem
    if blind:
        estimator.go_blind()
    assert not show(estimator, 0.01, 1.0)
    assert "disagree with the walls" in estimator.problem
    assert show(estimator, 0.02, 1.0, parked=True) and show(estimator, 0.03, 1.0)


def test_each_blind_stop_is_prepared_once_however_many_ticks_it_lasts():
    """Or each tick would work out the whole stop again."""
    estimator, spy = standing(grip=GRIP), Mock(side_effect=for_dead_reckoning)
    with patch.dict(Estimator.go_blind.__globals__, for_dead_reckoning=spy):
        for stop in (1, 2):
            assert show(estimator, stop / 100, 1.0, 2 + stop / 1000)
            assert estimator.at(0.03)[DRIFT] > 0
            for _ in range(3):
                estimator.go_blind()
                assert estimator.at(0.03)[DRIFT] == 0
            assert spy.call_count == stop


def test_the_model_backs_as_the_car_file_says():
    estimator = standing(reverse=Reverse(0.2, 0.4, 0.0, 0.5))
    estimator.commanded(0.0, REVERSE, 0.0)
    assert estimator.at(1.0)[SPEED] == pytest.approx(-0.4)

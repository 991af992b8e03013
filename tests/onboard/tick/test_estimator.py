import json
import math

import numpy as np
import pytest

from dualguard.car.actuation import Actuation, Drive
from dualguard.car.motion import BRAKE, FORCE_BIAS, SIDEWAYS, SPEED, STEER, at_rest
from dualguard.car.record import Car, Grip, Limits, Marker, Response
from dualguard.sim.plant import Plant, TrueState
from dualguard.wire.messages import Arrival
from dualguard.wire.pose import Pose, encode_pose
from dualguard.wire.pose_clock import PoseClock
from onboard.tick.estimator import MEASUREMENTS, Estimator

CAR = Car(marker=Marker(forward_m=0.1, left_m=-0.03, yaw_offset_rad=0.2))
PROMPT = Response(delay_s=0.0, steer_lag_s=0.0, speed_lag_s=0.0)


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
    assert estimator.pose_s == -math.inf and "none has arrived" in estimator.objection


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
    assert estimator.at(0.29)[FORCE_BIAS] == estimator.at(estimator.pose_s)[FORCE_BIAS] == 0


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

import math
from itertools import product

import pytest

from dualguard.wire.messages import Arm, Mode, Quit, Renew, Stop
from onboard.tick.supervisor import Checks, Status, StopReason, is_in_place, refusal, supervise

READY = Checks(
    now_s=10.0,
    pose_age_s=0.01,
    ground_speed_m_s=0.0,
    on_track=True,
    value_m=0.2,
    launch_value_m=0.1,
)
ROLLING = READY._replace(ground_speed_m_s=1.3, model_speed_m_s=1.3)
DRIVING = supervise(Status(), READY, [Arm()])

FAULTS = [
    ({"pose_age_s": 0.121}, StopReason.STALE_POSE),
    ({"pose_age_s": 0.12}, StopReason.STALE_POSE),
    ({"pose_age_s": math.nan}, StopReason.STALE_POSE),
    ({"pose_age_s": 1.12, "matched": True}, StopReason.STALE_POSE),
    ({"pose_age_s": math.nan, "matched": True}, StopReason.STALE_POSE),
    ({"scan_problem": "covered"}, StopReason.STALE_SCAN),
    ({"match_problem": "walls have moved"}, StopReason.SCAN_MISMATCH),
    ({"link_problem": "unplugged"}, StopReason.LINK),
    ({"tick_gap_s": 0.101}, StopReason.LOOP_STALL),
    ({"obstacle_problem": "blocked"}, StopReason.OBSTACLE),
    ({"model_broken": True}, StopReason.MODEL_MISMATCH),
    ({"value_m": 0.0}, StopReason.UNSAFE_STATE),
    ({"value_m": math.nan}, StopReason.UNSAFE_STATE),
    ({"lost_ground_m": 1.6}, StopReason.WRONG_WAY),
    ({"laps_done": True}, StopReason.LAPS),
]


def test_only_the_operator_arms_the_car():
    assert supervise(Status(), READY, []).mode is Mode.DISARMED
    assert DRIVING.mode is Mode.DRIVING
    assert supervise(DRIVING, ROLLING._replace(pose_age_s=0.119), []) == DRIVING


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"on_track": False, "value_m": -0.1}, "off the track"),
        ({"value_m": 0.1}, "within the safety margin"),
        ({"value_m": 0.0}, "in the BRT"),
        ({"value_m": 0.1, "obstruction": "'cone 2'"}, "too near 'cone 2'"),
        ({"heading_error_rad": -1.6}, "facing backwards"),
        ({"heading_error_rad": math.pi / 2}, "facing backwards"),
        ({"pose_age_s": 0.12}, "No fresh poses"),
        ({"ground_speed_m_s": 0.05}, "moving"),
        ({"must_follow": True}, "Your driver"),
        ({"pose_age_s": 0.121}, "No fresh poses"),
        ({"pose_age_s": 0.121, "matched": True}, "No fresh poses"),
        ({"scan_problem": "covered"}, "No fresh scans: covered"),
        ({"match_problem": "walls have moved"}, "not surely placed: walls have moved"),
        ({"ground_speed_m_s": 0.06}, "moving"),
        ({"ground_speed_m_s": None}, "jumping"),
        ({"link_problem": "The kill switch is open."}, "kill switch"),
        ({"obstacle_problem": "The lane is blocked."}, "blocked"),
    ],
)
def test_arming_is_refused_with_the_reason_and_not_remembered(change, words):
    checks = READY._replace(**change)
    refused = supervise(Status(), checks, [Arm()])
    assert words in refusal(checks)
    assert refused.mode is supervise(refused, READY, []).mode is Mode.DISARMED


@pytest.mark.parametrize(("change", "reason"), FAULTS)
def test_a_stop_brakes_to_rest_and_latches_until_armed_again(change, reason):
    status = supervise(DRIVING, ROLLING._replace(**change), [])
    assert (status.mode, status.reason) == (Mode.BRAKING, reason)
    status = supervise(status, ROLLING, [Arm()])
    assert status.mode is Mode.BRAKING
    for _ in range(3):
        status = supervise(status, READY, [])
        assert (status.mode, status.reason) == (Mode.DISARMED, reason)
    assert supervise(status, READY, [Arm()]).mode is Mode.DRIVING


def test_the_brake_stays_on_while_the_poses_show_the_car_rolling():
    braking = supervise(DRIVING, ROLLING, [Stop()])
    assert supervise(braking, ROLLING._replace(model_speed_m_s=0.0), []).mode is Mode.BRAKING


@pytest.mark.parametrize("veto", [Stop(), Quit()])
def test_stop_beats_arm_in_either_order(veto):
    for commands in ([Arm(), veto], [veto, Arm()]):
        assert supervise(Status(), READY, commands).mode is Mode.DISARMED


def test_a_sound_match_stands_in_for_the_poses_for_one_second_more():
    assert supervise(DRIVING, ROLLING._replace(pose_age_s=1.119, matched=True), []) == DRIVING


def test_a_lease_must_be_renewed():
    status = supervise(Status(), READY, [Arm(lease_s=0.5)])
    status = supervise(status, ROLLING._replace(now_s=10.4), [Renew()])
    assert supervise(status, ROLLING._replace(now_s=10.89), []).mode is Mode.DRIVING
    assert supervise(status, ROLLING._replace(now_s=10.91), []).reason is StopReason.OPERATOR_LOST


def test_driving_never_begins_without_an_arm_in_that_very_tick():
    """In every status that can be reached, with every fault and every pair of commands."""
    changes = [{}, *(change for change, _ in FAULTS)]
    facts = [checks._replace(**change) for checks in (READY, ROLLING) for change in changes]
    orders = [each for n in range(3) for each in product([Arm(), Stop(), Renew()], repeat=n)]
    reached = [Status()]
    for before in reached:
        for checks, commands in product(facts, orders):
            status = supervise(before, checks, commands)
            if status.mode is Mode.DRIVING and before.mode is not Mode.DRIVING:
                assert before.mode is Mode.DISARMED
                assert Arm() in commands and Stop() not in commands
            if status not in reached:
                reached.append(status)
    latched = {status.reason for status in reached if status.mode is Mode.DISARMED}
    assert latched >= {reason for _, reason in FAULTS}


def test_the_stop_reasons_keep_their_json_names_and_all_but_three_are_faults():
    assert {reason.value for reason in StopReason if not reason.is_fault} == {
        "laps", "operator", "interrupted",
    }  # fmt: skip
    assert {reason.value for reason in StopReason if reason.is_fault} == {
        "operator_lost", "loop_stall", "stale_pose", "link", "obstacle", "unsafe_state",
        "model_mismatch", "wrong_way", "driver_lost", "driver_nonsense", "stale_scan",
        "scan_mismatch",
    }  # fmt: skip


@pytest.mark.parametrize(
    "left_out", [None, "pose_age_s", "ground_speed_m_s", "on_track", "value_m"]
)
def test_a_fact_that_is_not_known_forbids_arming(left_out):
    facts = {"pose_age_s": 0.01, "ground_speed_m_s": 0.0, "on_track": True, "value_m": 0.2}
    facts.pop(left_out, None)
    assert bool(refusal(Checks(10.0, **facts))) is (left_out is not None)


def test_a_car_that_stands_askew_but_faces_along_the_lap_may_be_armed():
    assert refusal(READY._replace(heading_error_rad=1.5)) == ""


def test_a_hint_about_the_poses_explains_a_misplaced_car_but_forbids_nothing():
    hinted = READY._replace(pose_hint="Millimetres?")
    assert refusal(hinted) == ""
    assert refusal(hinted._replace(on_track=False)) == "Millimetres?"


def test_the_car_drives_on_at_each_limit_itself():
    leased = supervise(Status(), READY, [Arm(lease_s=0.5)])
    at_limits = ROLLING._replace(now_s=10.5, tick_gap_s=0.1, lost_ground_m=1.5)
    assert supervise(leased, at_limits, []).mode is Mode.DRIVING


@pytest.mark.parametrize(("follow", "must_follow"), [(True, False), (False, True)])
def test_a_driver_is_followed_only_if_it_is_already_sending(follow, must_follow):
    silent = READY._replace(must_follow=must_follow)
    assert supervise(Status(), silent, [Arm(follow=follow)]).mode is Mode.DISARMED
    assert "It sent a NaN" in refusal(silent._replace(invalid_demand="a NaN"), follow)
    assert refusal(silent, follow).endswith("angle.")
    status = supervise(Status(), silent._replace(driver_silent=False), [Arm(follow=follow)])
    assert status.mode is Mode.DRIVING and status.following


@pytest.mark.parametrize(
    ("change", "followed", "planned"),
    [
        ({}, None, None),
        ({"driver_silent": True}, StopReason.DRIVER_LOST, None),
        ({"invalid_demand": "a NaN"}, StopReason.DRIVER_NONSENSE, None),
        ({"lost_ground_m": 1.6}, None, StopReason.WRONG_WAY),
    ],
)
def test_only_a_driver_that_is_followed_can_stop_the_car_or_turn_it_round(
    change, followed, planned
):
    following = supervise(Status(), READY._replace(driver_silent=False), [Arm(follow=True)])
    checks = ROLLING._replace(**{"driver_silent": False} | change)
    assert supervise(following, checks, []).reason is followed
    assert supervise(DRIVING, checks, []).reason is planned


@pytest.mark.parametrize(
    ("change", "mode"),
    [
        ({"model_speed_m_s": 0.0099}, Mode.DISARMED),
        ({"model_speed_m_s": 0.01}, Mode.BRAKING),
        ({"ground_speed_m_s": 0.049}, Mode.DISARMED),
        ({"ground_speed_m_s": 0.05}, Mode.BRAKING),
        ({"ground_speed_m_s": 1.0, "pose_age_s": 0.12}, Mode.DISARMED),
    ],
)
def test_rest_is_under_1_cm_a_second_by_the_model_and_5_by_fresh_poses(change, mode):
    braking = supervise(DRIVING, ROLLING, [Stop()])
    assert supervise(braking, READY._replace(**change), []).mode is mode


def test_each_change_of_mode_is_announced_and_nothing_else():
    assert not (Status().message or Status().following or Checks(0.0).obstruction)
    assert "Armed" in DRIVING.message
    braking = supervise(DRIVING, ROLLING._replace(link_problem="The cable is out."), [])
    assert "The cable is out." in braking.message
    assert "disarmed" in supervise(braking, READY, []).message


RECOVERS = READY._replace(recovers=True)
PASSING = {"stale_pose", "stale_scan", "scan_mismatch", "unsafe_state", "wrong_way", "obstacle"}


def paused(status=DRIVING):
    """At rest since 10 s, after a dropout."""
    lost = RECOVERS._replace(pose_age_s=1.0)
    return supervise(supervise(status, lost, []), lost, [])


@pytest.mark.parametrize(("change", "reason"), FAULTS)
def test_only_with_recover_and_only_a_passing_cause_lets_the_car_arm_itself(change, reason):
    assert not supervise(DRIVING, READY._replace(**change), []).resumes
    stopping = supervise(DRIVING, RECOVERS._replace(**change), [])
    assert (stopping.reason, stopping.resumes) == (reason, reason.value in PASSING)
    assert not supervise(DRIVING, RECOVERS._replace(**change), [Stop()]).resumes


@pytest.mark.parametrize("matched", [False, True])
def test_after_poses_that_jumped_only_the_walls_can_vouch_for_them(matched):
    jumped = RECOVERS._replace(pose_age_s=2.0, pose_jumped=True, matched=matched)
    assert supervise(DRIVING, jumped, []).resumes is matched


def test_it_goes_on_once_all_has_been_sound_for_half_a_second():
    status = paused()
    assert status.mode is Mode.DISARMED and "by itself" in status.message
    assert supervise(status, RECOVERS._replace(now_s=10.49), []) == status
    going = supervise(status, RECOVERS._replace(now_s=10.5), [])
    assert (going.mode, going.reason, going.resumes) == (Mode.DRIVING, None, False)
    assert "Going on" in going.message
    status = supervise(status, RECOVERS._replace(now_s=11.0, scan_problem="covered"), [])
    assert supervise(status, RECOVERS._replace(now_s=11.49), []).mode is Mode.DISARMED
    assert supervise(status, RECOVERS._replace(now_s=11.5), []).mode is Mode.DRIVING


def test_a_car_that_still_rolls_is_not_armed_by_itself():
    braking = supervise(DRIVING, RECOVERS._replace(pose_age_s=1.0), [])
    assert supervise(braking, RECOVERS._replace(now_s=20.0, model_speed_m_s=1.0), []) == braking


@pytest.mark.parametrize(
    ("change", "commands", "reason"),
    [
        ({}, [Stop()], StopReason.OPERATOR),
        ({}, [Quit()], StopReason.INTERRUPTED),
        ({"link_problem": "deadman"}, [], StopReason.LINK),
        ({"link_problem": "deadman"}, [Stop()], StopReason.LINK),
        ({"now_s": 11.1}, [], StopReason.OPERATOR_LOST),
    ],
)
def test_a_lasting_cause_during_the_pause_latches(change, commands, reason):
    status = paused(supervise(Status(), READY, [Arm(lease_s=1.0)]))
    status = supervise(status, RECOVERS._replace(**change), commands)
    assert (status.reason, status.resumes) == (reason, False)
    assert supervise(status, RECOVERS._replace(now_s=12.0), [Renew()]).mode is Mode.DISARMED


def test_a_users_driver_may_fall_silent_in_the_pause_and_is_waited_for():
    heard = RECOVERS._replace(driver_silent=False)
    status = supervise(Status(), heard, [Arm(follow=True)])
    status = supervise(status, heard._replace(pose_age_s=1.0), [])
    for now_s in 11.0, 12.0:
        status = supervise(status, RECOVERS._replace(now_s=now_s), [])
    assert (status.mode, status.resumes) == (Mode.DISARMED, True)
    assert supervise(status, heard._replace(now_s=13.0), []).following


@pytest.mark.parametrize(
    "change", [{"value_m": 0.1}, {"heading_error_rad": math.pi / 2}, {"heading_error_rad": -2.0}]
)
def test_with_recover_a_car_out_of_place_is_armed_unless_it_is_off_the_track(change):
    checks = RECOVERS._replace(**change)
    assert not is_in_place(checks) and not refusal(checks)
    assert is_in_place(RECOVERS._replace(heading_error_rad=1.57))
    assert "off the track" in refusal(checks._replace(on_track=False))


def test_a_manoeuvre_may_leave_the_safe_set_and_lose_ground():
    checks = RECOVERS._replace(manoeuvring=True, value_m=-0.1, lost_ground_m=3.0)
    assert supervise(DRIVING, checks, []) == DRIVING

"""The whole driver against the simulated world, in lockstep."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from dualguard.car.actuation import VescSettings
from dualguard.car.planner.controller import CarController
from dualguard.car.planner.problem import Plan
from dualguard.car.record import Car, Marker, Response, SteeringCurve
from dualguard.sim.disturbance import Disturbance
from dualguard.wire.messages import Arm, Arrival, Mode, Quit, Settings, Stop
from dualguard.wire.pose import decode_pose, encode_pose
from onboard.hil.campaign import fault_runs, simulate, worst_case_rig
from onboard.hil.faults import OF_ODOMETRY, Fault, Injection
from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings
from onboard.loop.operator import SelfArming
from tests.kept import kept_brt
from tests.scenes import POST, circuit, drive_laps, lab, post_in_the_way
from tracks.load import load_track

DRIVES_ON = {Fault.OCCLUSION, Fault.POSE_GARBAGE, Fault.PLAN_OVERRUN}
STOPS = {
    Fault.POSE_LOSS: "stale_pose",
    Fault.POSE_FREEZE: "stale_pose",
    Fault.POSE_LAG: "stale_pose",
    Fault.POSE_JUMP: "stale_pose",
    Fault.POSE_FLIP: "stale_pose",
    Fault.PUBLISHER_RESTART: "stale_pose",
    Fault.SCAN_LOSS: "stale_scan",
    Fault.SCAN_FREEZE: "stale_scan",
    Fault.POSE_CREEP: "scan_mismatch",
    Fault.SERIAL_UNPLUG: "link",
    Fault.KILL_SWITCH: "link",
    Fault.LOOP_STALL: "loop_stall",
}


def rig_for(brt, car=None, start=None, **more):
    return DirectRig(RigSettings(car or brt.car, start or brt.track.start, brt.track, **more))


def test_laps_are_fast_clean_and_smooth_under_the_worst_disturbance():
    result, seen = drive_laps(lab(), laps=2, samples=1000)
    steering = np.array([now.steer_rad for now in seen if now.mode is Mode.DRIVING])
    assert (result.summary.laps, result.summary.stop_reason) == (2, "laps")
    assert (result.outcome.violations, result.outcome.final.speed) == (0, 0)
    assert result.summary.mean_speed_m_s > 1.25
    assert np.percentile(np.abs(np.diff(steering)), 99) / 0.02 < 6  # A hobby servo's rad/s.


@pytest.mark.parametrize("name", ["oval", "cones"])
def test_the_other_bundled_tracks_lap(name):
    result, _ = drive_laps(kept_brt(load_track(name), Car()))
    assert (result.summary.laps, result.failed) == (1, False)


def test_a_car_with_140_ms_of_delay_laps():
    result, _ = drive_laps(kept_brt(lab().track, Car(response=Response(delay_s=0.14))))
    assert (result.summary.laps, result.failed) == (1, False)


def test_a_lap_runs_over_the_vesc_link():
    car = replace(Car(), link=VescSettings())
    result, _ = drive_laps(lab(), car=car, rig=rig_for(lab(), car, disturbance=Disturbance.WORST))
    assert (result.summary.laps, result.failed) == (1, False)


def test_the_output_filter_alone_keeps_a_hostile_planner_on_the_track(monkeypatch):
    straight_on = Plan(np.tile(np.float32([1.4, 0]), (100, 1)), np.empty(0))
    monkeypatch.setattr(CarController, "plan", lambda *args: straight_on)
    result, _ = drive_laps(lab())
    assert result.summary.stop_reason == "laps", result.summary.stop_reason
    assert (result.summary.laps, result.failed) == (1, False)
    assert result.summary.filter_share > 0.2


@pytest.mark.parametrize("fault", [f for f in Fault if f not in OF_ODOMETRY])
def test_after_a_fault_the_car_drives_on_or_rests_and_never_restarts(fault):
    for result, restarted, _ in fault_runs(lab(), fault, points=2, seed=0, samples=128):
        assert not restarted
        # The fault met a car that was driving. A blind one waits, still armed, for part of its run.
        assert result.summary.mean_speed_m_s > (0.4 if fault is Fault.SCAN_BLIND else 0.7)
        assert result.outcome.longest_unled_s <= 0.1
        assert fault is Fault.WEAK_STEERING or result.outcome.violations == 0
        if fault is Fault.WEAK_STEERING:  # Whichever the car comes to first.
            assert result.summary.stop_reason in ("model_mismatch", "unsafe_state")
        elif fault in STOPS:
            assert result.summary.stop_reason == STOPS[fault]
        elif fault in DRIVES_ON:
            assert not result.ended_in_fault


def test_a_late_plan_still_sends_a_filtered_command():
    """Plans are late for 8 s. The last one ends after 2, and its last control leads into a wall."""
    faults = [Injection(Fault.PLAN_OVERRUN, 3.0 + n / 2) for n in range(16)]
    result, seen = drive_laps(lab(), laps=2, faults=faults)
    assert result.outcome.violations == 0, "it left the track"
    late = [now for now in seen if now.overran]
    assert len(late) == result.summary.deadline_misses == 400
    assert sum(now.filtered for now in late) > 50
    assert not result.failed


def test_speed_is_held_while_the_battery_sags_by_a_fifth():
    rig, speeds = rig_for(lab(), faults=(Injection(Fault.BATTERY_SAG, 2.0),)), []
    watch = lambda telemetry: speeds.append(rig.world.outcome.final.speed) or []  # noqa: E731
    result, seen = drive_laps(lab(), laps=5, rig=rig, operator=watch)
    commanded = np.mean([now.speed_m_s for now in seen[-400:-100]])
    assert not result.failed
    assert np.mean(speeds[-400:-100]) == pytest.approx(commanded, rel=0.02)


def test_a_disturbance_well_past_the_bound_stops_the_car():
    windy = replace(Car(), limits=replace(Car().limits, disturbance_m_s=0.25))
    result, _ = drive_laps(lab(), rig=rig_for(lab(), windy, disturbance=Disturbance.WORST))
    assert result.summary.stop_reason == "model_mismatch"


def test_reversed_steering_is_stopped_within_the_first_metres():
    reversed_car = Car(steering=SteeringCurve(angle_rad=Car().steering.angle_rad[::-1]))
    result, _ = drive_laps(lab(), rig=rig_for(lab(), reversed_car))
    assert result.ended_in_fault
    assert math.dist(result.outcome.final[:2], lab().track.start[:2]) < 2.5


@pytest.mark.parametrize(
    ("ahead", "left", "turn", "words"),
    [
        (0, 5.0, 0, "off the track"),
        (0, 0, math.pi, "facing backwards"),
        (0, 0.05, 1.1, "within the safety margin"),
    ],
)
def test_a_badly_placed_car_is_told_why_and_never_moves(ahead, left, turn, words):
    x, y, yaw = lab().track.start
    start = x - left * math.sin(yaw), y + left * math.cos(yaw), yaw + turn
    result, seen = drive_laps(lab(), rig=rig_for(lab(), start=start), operator=lambda t: [Arm()])
    assert words in seen[-1].refusal
    assert (result.summary.stop_reason, result.outcome.final[:2]) == ("never_armed", start[:2])


@pytest.mark.parametrize(
    ("start", "words"),
    [
        ((POST.x - 0.55, POST.y, 0.0), "too near 'post' at (0.00, -2.00)"),
        ((POST.x - 0.1, POST.y + 0.27, 0.0), "too near 'post'"),
        ((POST.x - 0.7, POST.y - 0.5, -1.2), "too near an edge"),
    ],
)
def test_a_refusal_names_the_obstacle_that_causes_it_and_no_other(start, words):
    brt, leave = post_in_the_way(), lambda now: [Quit()] if now and now.t > 0.6 else []
    _, seen = drive_laps(brt, rig=rig_for(brt, start=start), operator=leave)
    assert words in seen[-1].refusal


def test_the_operator_can_stop_and_arm_again():
    script = {2.0: Stop(), 4.0: Arm(), 6.0: Quit()}
    operator = lambda now: [c for t, c in script.items() if now and abs(now.t - t) < 0.01]  # noqa: E731
    modes = []
    simulate(
        lab(),
        Settings(Car(), samples=128),
        worst_case_rig(lab(), 0),
        lambda now: [*SelfArming(quits=False)(now if now and now.t < 1 else None), *operator(now)],
        [lambda tick: modes.append(tick.telemetry.mode.value)],
    )
    changes = [mode for before, mode in zip(modes, modes[1:], strict=False) if mode != before]
    assert changes == ["driving", "braking", "disarmed"] * 2


@pytest.mark.parametrize("culprit", ["planner", "sink"])
def test_an_exception_brakes_the_car_along_the_track_before_it_surfaces(culprit, monkeypatch):
    rig, plan = worst_case_rig(lab(), 0), CarController.plan

    def fail_later(name):
        if name == culprit and rig.world.now_s > 3:
            raise RuntimeError("boom")

    monkeypatch.setattr(CarController, "plan", lambda *args: fail_later("planner") or plan(*args))
    with pytest.raises(RuntimeError, match="boom"):
        simulate(
            lab(), Settings(Car(), samples=128), rig, SelfArming(), [lambda t: fail_later("sink")]
        )
    assert rig.world.outcome.final.speed == 0
    assert rig.world.outcome.violations == 0


def test_stamps_that_run_slower_than_real_time_are_named():
    rig = rig_for(lab())
    collect = rig.collect

    def slowed():
        inputs = collect()
        poses = [(each.arrival_s, decode_pose(each.frame)) for each in inputs.poses]
        poses = [Arrival(at_s, encode_pose(replace(p, t=0.9 * p.t))) for at_s, p in poses]
        return replace(inputs, poses=tuple(poses))

    rig.collect = slowed
    result, seen = drive_laps(lab(), rig=rig)
    assert result.summary.stop_reason == "stale_pose"
    assert any("runs at 90% of real time" in event for now in seen for event in now.events)


def test_stamps_with_the_jitter_that_the_file_states_do_not_stop_the_car():
    car = replace(circuit().car, marker=Marker(noise_m=0.007, period_s=0.04, jitter_s=0.01))
    result, _ = drive_laps(kept_brt(circuit().track, car), cost="race")
    assert (result.summary.laps, result.failed) == (1, False)

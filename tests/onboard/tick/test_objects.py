"""Boxes and rivals, seen by lidar or motion capture, with the whole loop in lockstep."""

import json

import numpy as np
import pytest
from msgspec.structs import replace

from dualguard.wire.messages import Mode, Quit
from onboard.hil.campaign import fault_runs, hostile_runs, worst_case_rig
from onboard.hil.choices import Manner, Sight, Traffic
from onboard.hil.faults import Fault
from onboard.loop.assembly import build_controller
from onboard.loop.tuning import settings_for
from onboard.testing import assert_replays
from onboard.tick.avoidance import Avoidance
from tests.scenes import circuit, drive_laps, lab, post_in_the_way, record

BOXES = Traffic(boxes=6, sight=Sight.LIDAR)


def rivals(count, manner=Manner.STEADY, sight=Sight.LIDAR):
    return Traffic(rivals=count, manner=manner, sight=sight)


def race(traffic, brt=None, rig=None, **settings):
    brt = brt or circuit()
    rig = rig or worst_case_rig(brt, 0, traffic=traffic)
    scans = traffic.sight is Sight.LIDAR
    return drive_laps(brt, rig=rig, **{"cost": "race", "scans": scans, **settings})


def lap_among(traffic, **settings):
    """How far each rival truly was ahead along the lap, in each tick of a clean lap."""
    track, rig, places = circuit().track, worst_case_rig(circuit(), 0, traffic=traffic), []

    def watch(now):
        places.append([rig.world.outcome.final[:2], *rig.world.objects.middles()])
        return []

    result, _ = race(traffic, rig=rig, operator=watch, **settings)
    assert (result.summary.laps, result.failed) == (1, False)
    stations_m = track.locate(np.reshape(places, (-1, 2))).station_m.reshape(len(places), -1)
    driven_m = np.unwrap(stations_m, period=track.length_m, axis=0) - stations_m[0]
    assert driven_m[-1].min() > track.length_m / 2  # Nobody stood waiting.
    first_m = (stations_m[0, 1:] - stations_m[0, 0]) % track.length_m
    return first_m + driven_m[:, 1:] - driven_m[:, :1]


@pytest.mark.long
def test_an_empty_lane_shows_no_object_and_costs_little_speed():
    (blind, _), (seeing, seen) = race(Traffic()), race(Traffic(sight=Sight.LIDAR))
    assert (seeing.summary.laps, seeing.failed) == (1, False)
    assert seeing.summary.mean_speed_m_s > 0.9 * blind.summary.mean_speed_m_s
    # The floor may show once, far off in a bend, and such a glimpse is remembered for 2 s.
    assert sum(bool(now.objects) for now in seen) <= 100
    assert not any(each.length_m or each.width_m for now in seen for each in now.objects)


@pytest.mark.long
def test_the_car_races_past_boxes_that_it_would_hit_without_its_lidar():
    result, seen = race(BOXES)
    assert (result.summary.laps, result.failed) == (1, False)
    assert result.summary.mean_speed_m_s > 4
    assert any(now.backup for now in seen)
    assert race(BOXES, scans=False)[0].outcome.violations


@pytest.mark.parametrize("left_m", [-0.5, 0.5])
def test_the_jax_back_end_plans_through_the_gaps_too(left_m):
    """A gap of 20 cm, on either side of the first straight. No guard steers the plan there."""
    track, ahead = circuit().track, np.array([*circuit().track.start, 2.0])
    begins_m = track.locate(ahead[:2]).station_m[0] + 4
    gaps, plans = np.float32([[begins_m, 1.5, 0, left_m - 0.1, left_m + 0.1]]), {}
    for backend in ("cpu", "jax"):
        settings = settings_for(circuit().car, "race", backend=backend, samples=128)
        planner = build_controller(circuit(), settings)
        plans[backend] = planner.plan(ahead, 0, gaps=gaps).controls
        for tick in range(1, 40):
            planner.nominal = (plan := planner.plan(ahead, tick, gaps=gaps)).controls
        stations_m, offsets_m, _ = track.locate(plan.rollouts[:, :, 0])
        beside = abs(stations_m - begins_m - 0.75) < 0.75
        assert beside.sum() > 5 and offsets_m[beside] == pytest.approx(left_m, abs=0.15)
    assert plans["jax"] == pytest.approx(plans["cpu"], abs=0.02)


@pytest.mark.long
def test_the_jax_back_end_laps_among_boxes():
    result, _ = race(BOXES, backend="jax", samples=128)
    assert (result.summary.laps, result.failed) == (1, False)


def test_the_papers_car_passes_boxes():
    result, _ = race(Traffic(boxes=4, sight=Sight.LIDAR), post_in_the_way(), cost="progress")
    assert (result.summary.laps, result.failed) == (1, False)


AIMED_AT = pytest.mark.parametrize(
    "traffic",
    [BOXES, rivals(2, Manner.BRAKING), rivals(2, Manner.WEAVING, Sight.MOCAP)],
    ids=str,
)


@AIMED_AT
def test_a_driver_who_aims_at_objects_touches_none(traffic):
    for result, *_ in hostile_runs(circuit(), 2, 0, traffic):
        assert (result.summary.stop_reason, result.outcome.violations) == ("interrupted", 0)
        assert result.summary.mean_speed_m_s > 0.5


@AIMED_AT
def test_without_the_guard_that_driver_hits_them(traffic, monkeypatch):
    monkeypatch.setattr(Avoidance, "filter", lambda self, estimate, control, stopping: control)
    assert any(run.result.outcome.violations for run in hostile_runs(circuit(), 2, 0, traffic))


@pytest.mark.long
@pytest.mark.parametrize("sight", Sight)
def test_a_moving_car_is_followed_unless_it_may_be_overtaken(sight):
    length_m = circuit().car.body.length_m
    followed_m = lap_among(rivals(1, sight=sight))
    assert followed_m.min() > 2 * length_m and np.median(followed_m) < 4
    passed_m = lap_among(rivals(3, sight=sight), overtake=True)
    assert passed_m[-1].min() < -2 * length_m


@pytest.mark.long
@pytest.mark.parametrize("fault", [Fault.SCAN_LOSS, Fault.SCAN_FREEZE])
def test_scans_that_stop_or_freeze_bring_a_stop_clear_of_the_boxes(fault):
    for result, restarted, _ in fault_runs(circuit(), fault, 3, 0, 256, "race", traffic=BOXES):
        assert result.summary.stop_reason == "stale_scan" and result.summary.mean_speed_m_s > 2
        assert (result.outcome.violations, restarted) == (0, False)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"t": 0.0}, "must be on that clock"),
        ({"ranges": [None] * 1081}, "may be covered"),
        ({"ranges": [1.0] * 6000}, "not a valid scan"),
    ],
    ids=["another clock", "covered", "too many beams"],
)
def test_the_car_will_not_arm_on_bad_scans_and_says_why(change, words):
    rig = worst_case_rig(lab(), 0, traffic=Traffic(sight=Sight.LIDAR))
    collect = rig.collect

    def spoilt():
        inputs = collect()
        scans = (json.dumps(json.loads(frame) | change).encode() for frame in inputs.scans)
        return replace(inputs, scans=tuple(scans))

    rig.collect = spoilt
    _, seen = drive_laps(
        lab(), rig=rig, scans=True, operator=lambda now: [Quit()] if now and now.t > 1 else []
    )
    assert {now.mode for now in seen} == {Mode.DISARMED} and words in seen[-1].refusal


@pytest.mark.parametrize("sight", [Sight.MOCAP, pytest.param(Sight.LIDAR, marks=pytest.mark.long)])
def test_a_run_in_traffic_replays(tmp_path, sight):
    rig = worst_case_rig(lab(), 0, traffic=rivals(1, sight=sight))
    ticks = record(tmp_path / "run.mcap", lab(), rig=rig, scans=sight is Sight.LIDAR)
    assert any(tick.telemetry.objects for tick in ticks)
    assert_replays(tmp_path / "run.mcap")

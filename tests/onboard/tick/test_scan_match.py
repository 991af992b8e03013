"""The whole loop with a localiser that wanders, and scans that correct it."""

import json
import math
from dataclasses import replace as changed
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from dualguard.car.record import Lidar, Marker, Match
from dualguard.errors import InputError
from dualguard.wire.messages import Arrival, Mode, Quit
from onboard.hil.choices import Sight, Traffic
from onboard.hil.faults import Fault, Injection
from onboard.loop.assembly import build_loop
from onboard.loop.tuning import settings_for
from tests.kept import kept_brt
from tests.scenes import calm_rig, circuit, drive_laps

WANDERING = Marker(0.0, 0.0, 0.0, 0.01, 0.01, 0.04, 0.015, 0.025)
MATCH = Match(0.003, 0.003, 0.008, 0.006, 0.04)


@cache
def matched():
    lidar = Lidar(stamps_late_s=0.0, reversed_sweep=False)
    car = replace(circuit().car, marker=WANDERING, lidar=lidar, match=MATCH)
    return kept_brt(circuit().track, car)


def race(brt, until_s=8.0, change=lambda inputs: inputs, faults=(), boxes=0):
    """The result, what the operator was told, and the errors across the car, with their times."""
    rig = calm_rig(brt, traffic=Traffic(boxes, sight=Sight.LIDAR), faults=faults)
    collect, true = rig.collect, []

    def collect_changed():
        inputs = change(collect())
        true.append(rig.world.outcome.final)
        return inputs

    rig.collect = collect_changed
    quit_in_time = lambda now: [Quit()] if now and now.t > until_s else []  # noqa: E731
    result, seen = drive_laps(
        brt, rig=rig, operator=quit_in_time, cost="race", samples=64, scans=True
    )
    errors_m = [
        (now.t, (now.state.y - at.y) * math.cos(at.yaw) - (now.state.x - at.x) * math.sin(at.yaw))
        for now, at in zip(seen, true, strict=True)
        if now.mode is Mode.DRIVING
    ]
    return result, seen, np.array(errors_m)


def told(seen):
    return " ".join(event for now in seen for event in now.events)


def without_poses(from_s, to_s):
    return lambda inputs: replace(inputs, poses=()) if from_s < inputs.now_s < to_s else inputs


def changing(kind, from_s, change):
    """Each pose or each scan, as a dictionary."""

    def frame_of(frame):
        change(message := json.loads(frame))
        return json.dumps(message).encode()

    def apply(inputs):
        if inputs.now_s < from_s:
            return inputs
        if kind == "scans":
            return replace(inputs, scans=tuple(map(frame_of, inputs.scans)))
        poses = (Arrival(each.arrival_s, frame_of(each.frame)) for each in inputs.poses)
        return replace(inputs, poses=tuple(poses))

    return apply


def test_the_margin_pays_for_the_matched_poses_and_not_for_the_localisers():
    unmatched = kept_brt(circuit().track, matched().car.without_match)
    assert matched().margin.total_m < circuit().margin.total_m + 0.07
    assert unmatched.margin.total_m > matched().margin.total_m + 0.15
    with pytest.raises(InputError, match="margin"):
        matched().check_covers(unmatched.car)


def test_such_a_brt_is_refused_without_scans():
    with pytest.raises(InputError, match="counts on the lidar's scans"):
        build_loop(matched(), settings_for(matched().car))


def test_among_boxes_the_scans_take_most_of_the_wander_out_of_the_pose():
    result, seen, errors_m = race(matched(), boxes=4)
    assert (result.summary.stop_reason, result.outcome.violations) == ("interrupted", 0)
    assert np.sqrt(np.mean(errors_m[:, 1] ** 2)) < WANDERING.wander_m / 3
    assert 0.02 < np.median([now.moved_by_scans_m or 0.0 for now in seen]) < 0.07
    assert "Slowing" not in told(seen)


@pytest.mark.parametrize("brt", [matched, circuit])
def test_the_car_drives_on_through_a_second_with_no_poses(brt):
    result, seen, errors_m = race(brt(), change=without_poses(5.0, 6.0))
    assert (result.summary.stop_reason, result.outcome.violations) == ("interrupted", 0)
    assert min(now.state.speed for now in seen if 5.0 < now.t < 6.5) > 2
    assert abs(errors_m[errors_m[:, 0] > 5, 1]).max() < 0.05
    assert told(seen).count("Driving by the scans") == 1


def test_a_longer_dropout_brings_a_stop():
    result, seen, _ = race(matched(), change=without_poses(4.0, 9.0))
    assert (result.summary.stop_reason, result.outcome.violations) == ("stale_pose", 0)
    assert 5.0 < next(now.t for now in seen if now.mode is Mode.BRAKING) < 5.2


def test_with_the_scans_gone_too_the_stop_begins_at_once():
    faults = Injection(Fault.POSE_LOSS, 4.0), Injection(Fault.SCAN_LOSS, 4.0)
    _, seen, _ = race(matched(), faults=faults)
    assert next(now.t for now in seen if now.mode is Mode.BRAKING) < 4.2


@pytest.mark.parametrize("brt", [matched, circuit])
def test_poses_that_creep_stop_the_car_and_are_named(brt):
    result, seen, _ = race(brt(), 15.0, faults=(Injection(Fault.POSE_CREEP, 2.0),))
    assert (result.summary.stop_reason, result.outcome.violations) == ("scan_mismatch", 0)
    assert "from its poses. Restart the localisation" in told(seen)


def test_a_car_whose_poses_are_not_where_the_walls_put_it_is_not_armed():
    def aside(pose):
        left = circuit().track.start[2] + math.pi / 2
        pose |= {"x": pose["x"] + 0.2 * math.cos(left), "y": pose["y"] + 0.2 * math.sin(left)}

    _, seen, _ = race(circuit(), 2.0, changing("poses", 0.0, aside))
    assert {now.mode for now in seen} == {Mode.DISARMED}
    assert "the walls put the car 0.20 m" in seen[-1].refusal


def test_scans_whose_stamps_lie_ahead_do_not_take_over_from_fresh_poses():
    car = replace(circuit().car, lidar=matched().car.lidar)
    ahead = changing("scans", 0.0, lambda scan: scan.update(t=scan["t"] + 0.1))
    _, seen, errors_m = race(changed(circuit(), car=car), 5.0, ahead)
    assert max(now.pose_age_s or 0.0 for now in seen) < 0.03 and abs(errors_m[:, 1]).max() < 0.03


def test_a_match_that_is_worse_than_the_file_says_slows_the_car_and_then_stops_it():
    def further(scan):  # As if the walls had been moved outward.
        scan["ranges"] = [range_m and 1.4 * range_m for range_m in scan["ranges"]]

    result, seen, _ = race(matched(), change=changing("scans", 3.0, further))
    assert (result.summary.stop_reason, result.outcome.violations) == ("scan_mismatch", 0)
    assert "Slowing down: the scans fit the map's walls worse" in told(seen)
    assert 3.4 < next(now.t for now in seen if now.mode is Mode.BRAKING) < 3.8

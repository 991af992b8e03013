"""The whole loop with a lidar as it really comes: seeing its car, ill stamped, or blind."""

import json
import math

import numpy as np
import pytest
from msgspec.structs import replace

from dualguard.wire.messages import Mode, ObjectKind, Quit
from onboard.hil.campaign import worst_case_rig
from onboard.hil.choices import LidarKind, Sight, Traffic
from onboard.hil.traffic import Objects
from tests.scenes import circuit, drive_laps


def race(until_s, change=None, traffic=Traffic(sight=Sight.LIDAR), watch=None, **settings):  # noqa: B008
    """`change` may alter each scan, given the time."""
    rig = worst_case_rig(circuit(), 0, traffic=traffic)
    collect = rig.collect

    def changed():
        inputs = collect()
        scans = [json.loads(frame) for frame in inputs.scans]
        for scan in scans if change else ():
            change(inputs.now_s, scan)
        return replace(inputs, scans=tuple(json.dumps(scan).encode() for scan in scans))

    def operator(now):
        if watch:
            watch(rig.world)
        return [Quit()] if now and now.t > until_s else []

    rig.collect = changed
    scans = traffic.sight is Sight.LIDAR
    return drive_laps(
        circuit(), rig=rig, operator=operator, cost="race", scans=scans, samples=200, **settings
    )


def told(seen):
    return " ".join(event for now in seen for event in now.events)


def speeds(seen, first_s, last_s):
    return [now.state.speed for now in seen if first_s < now.t < last_s]


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (LidarKind.HOKUYO, ""),
        (LidarKind.RPLIDAR, "sweeps the other way"),
        (LidarKind.SLOW, "sweeps the other way"),
    ],
)
def test_the_car_races_among_boxes_with_a_lidar_that_sees_it(model, words):
    result, seen = race(8, traffic=Traffic(boxes=6, sight=Sight.LIDAR, lidar=model))
    assert (result.summary.stop_reason, result.outcome.violations) == ("interrupted", 0)
    assert min(speeds(seen, 1.5, 8)) > 1 and np.mean(speeds(seen, 1.5, 8)) > 4
    assert not any(each.kind is ObjectKind.CAR for now in seen for each in now.objects)
    assert words in told(seen) and "blind" not in told(seen)


@pytest.mark.parametrize("late_s", [-0.1, 0.1])
def test_stamps_that_are_off_are_found_named_and_corrected(late_s):
    result, seen = race(6, lambda now_s, scan: scan.update(t=scan["t"] + late_s))
    found_s = float(told(seen).split("are stamped ")[1].split()[0])
    assert found_s == pytest.approx(late_s, abs=0.015)
    assert result.outcome.violations == 0 and min(speeds(seen, 1, 6)) > 0.5
    near = [
        o
        for now in seen[225:]
        for o in now.objects
        if math.hypot(o.x - now.state.x, o.y - now.state.y) < 4
    ]
    assert not near  # The first bend's walls are no objects.


@pytest.mark.parametrize("code", [0.004, math.inf, 0.03])
def test_a_car_that_goes_blind_ahead_waits_and_goes_on_when_it_sees_again(code):
    def tape(now_s, scan):
        if 2 < now_s < 6:
            scan["ranges"][420:661] = [code] * 241  # 30° to each side.

    result, seen = race(7.5, tape, Traffic(boxes=6, sight=Sight.LIDAR))
    assert (result.summary.stop_reason, result.outcome.violations) == ("interrupted", 0)
    assert max(speeds(seen, 5.5, 6)) < 0.05 and max(speeds(seen, 6, 7.5)) > 1
    ((low, high),) = next(now.blind_deg for now in seen if now.t > 5)
    assert (low, high) == pytest.approx((-30, 30), abs=3)
    assert f"blind from {low}° to {high}°" in told(seen)


@pytest.mark.parametrize(("unit", "name"), [(0.001, "millimetres"), (0.3048, "feet")])
def test_ranges_in_another_unit_are_named_and_the_car_is_not_armed(unit, name):
    _, seen = race(1, lambda now_s, scan: scan.update(ranges=[r / unit for r in scan["ranges"]]))
    assert {now.mode for now in seen} == {Mode.DISARMED} and name in seen[-1].refusal


def test_ten_good_beams_do_not_let_the_car_set_off():
    def sparse(now_s, scan):
        scan["ranges"] = [None if n % 108 else r for n, r in enumerate(scan["ranges"])]

    assert max(speeds(race(2, sparse)[1], 0.3, 2)) < 0.05


@pytest.mark.parametrize("sight", Sight)
def test_the_car_stops_aside_for_one_that_comes_the_wrong_way(sight, monkeypatch):
    def come(self, span_s, ours):
        if not self._begun:  # Head on, along the first straight.
            self._begun, self._stations_m, self._sides = True, self._stations_m + 7, np.zeros(1)
        self._stations_m = self._stations_m - 2.0 * span_s

    monkeypatch.setattr(Objects, "step", come)
    apart = []

    def watch(world):
        ours = world.outcome.final
        apart.append((math.dist(ours[:2], world.objects.middles()[0]), ours.speed))

    result, seen = race(7, traffic=Traffic(rivals=1, sight=sight), watch=watch, speed_cap_m_s=2.5)
    assert min(each.speed_m_s for now in seen for each in now.objects) < -1.5
    assert result.outcome.violations == 0
    nearest_m, speed = min(apart)
    assert nearest_m < 1.5 and speed < 0.1 and max(speeds(seen, 6, 7)) > 1

"""`onboard check` on a simulated lidar that sees its own car, is blind, or is misplaced."""

import json
import math
import re

import numpy as np
import pytest
from msgspec.structs import replace

from dualguard.car.record import Lidar
from dualguard.wire.scan import decode_scan, encode_scan
from onboard.hil.choices import LidarKind, Sight, Traffic
from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings
from onboard.loop.tuning import settings_for
from onboard.run.preflight import check_live
from tests.scenes import lab

STATED = Lidar(forward_m=0.1, left_m=0.0, yaw_rad=0.0)


class Spoilt(DirectRig):
    """`spoil` gives new ranges for the bearings in degrees and the true ranges."""

    def __init__(self, settings, spoil, every):
        super().__init__(settings)
        self.spoil, self.every = spoil, every

    def collect(self):
        inputs, frames = super().collect(), []
        for scan in map(decode_scan, inputs.scans):
            degrees = np.degrees(
                scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
            )
            ranges = self.spoil(degrees, np.array(scan.ranges, float)).tolist()
            frames += [encode_scan(replace(scan, ranges=ranges))] * (scan.seq % self.every == 0)
        return replace(inputs, scans=tuple(frames))


def findings(
    true=STATED,
    sight=Sight.LIDAR,
    kind=LidarKind.CLEAN,
    stated=STATED,
    spoil=lambda degrees, ranges: ranges,
    every=1,
):
    car, track, traffic = (
        replace(lab().car, lidar=stated),
        lab().track,
        Traffic(sight=sight, lidar=kind),
    )
    rig = RigSettings(replace(car, lidar=true), track.start, track, traffic=traffic)
    settings = settings_for(car, samples=2, scans=True)
    found = check_live(lab(), settings, Spoilt(rig, spoil, every), True)
    return {finding.check: finding for finding in found}


def failures(found):
    return " ".join(f"{each.found} {each.remedy}" for each in found.values() if not each.ok)


def bearings(said):
    return [(int(low), int(high)) for low, high in re.findall(r"from (\S+)° to (\S+)°", said)]


def sector(low_deg, high_deg, range_m, both_sides=False):
    def spoil(degrees, ranges):
        degrees = abs(degrees) if both_sides else degrees
        return np.where((low_deg <= degrees) & (degrees <= high_deg), range_m, ranges)

    return spoil


def test_a_lidar_in_its_place_passes():
    found = findings(STATED)
    assert found["scans"].ok and found["lidar's place"].ok and not found["lidar's place"].warning


def test_a_silent_lidar_fails():
    assert "none has arrived" in findings(STATED, sight=None)["scans"].found


@pytest.mark.parametrize(
    "change", [{"yaw_rad": 0.3}, {"yaw_rad": 3.0}, {"left_m": 0.2}, {"upside_down": True}], ids=str
)
def test_a_misplaced_lidar_fails_and_its_place_is_given(change):
    true = replace(STATED, **change)
    finding = findings(true)["lidar's place"]
    given = dict(re.findall(r"(\w+) = ([-\w.]+)", finding.remedy))
    assert not finding.ok and given["upside_down"] == str(true.upside_down).lower()
    assert math.isclose(float(given["yaw_rad"]), true.yaw_rad, abs_tol=0.06)
    assert math.isclose(float(given["left_m"]), true.left_m, abs_tol=0.06)


@pytest.mark.parametrize(
    ("kind", "own_deg"), [(LidarKind.HOKUYO, [133, -122]), (LidarKind.RPLIDAR, [180, -140])]
)
def test_a_lidar_that_sees_its_own_car_passes_and_its_mask_is_given(kind, own_deg):
    found = findings(kind=kind)
    assert {finding.verdict for finding in found.values()} == {"ok"} and "setting off" in found
    sectors = bearings(found["lidar's mask"].found)
    assert all(any(low <= own <= high for low, high in sectors) for own in own_deg)
    assert sum(high - low for low, high in sectors) < 55


def test_masked_beams_do_not_count_against_the_fit():
    found = findings(spoil=sector(80, 135, 0.06, both_sides=True))
    assert not failures(found) and int(found["lidar's place"].found.split("%")[0]) > 95


@pytest.mark.parametrize("code_m", [65.533, 0.004, 0.05])
def test_a_lidar_that_is_blind_ahead_fails_with_the_bearings(code_m):
    said = failures(findings(spoil=sector(-30, 30, code_m)))
    assert "blind ahead" in said
    assert bearings(said)[0] == pytest.approx((-30, 30), abs=3)


def test_a_lidar_that_is_blind_to_one_side_passes_with_a_warning():
    found = findings(spoil=sector(60, 87, 65.533))
    assert not failures(found) and found["lidar's view"].found.startswith("10% ")
    assert bearings(found["lidar's view"].warning)[0] == pytest.approx((60, 87), abs=2)


def test_ten_good_beams_fail():
    def spoil(degrees, ranges):
        return np.where(np.arange(len(ranges)) % 110 == 5, ranges, 65.533)

    assert re.search(r"Only (9|10) of 1,081 beams", failures(findings(spoil=spoil)))


def test_millimetres_fail():
    assert "in millimetres" in failures(findings(spoil=lambda degrees, ranges: 1000 * ranges))


def test_a_slow_lidar_is_warned_of_and_a_slower_one_fails():
    slow = findings(kind=LidarKind.SLOW)
    assert not failures(slow) and slow["scans"].found.startswith("5.0 Hz")
    assert "slowly" in slow["scans"].warning
    slower = findings(every=12)["scans"]
    assert not slower.ok and slower.found.startswith("3.3 Hz")


def test_a_return_beside_the_car_fails_until_it_has_the_mask_that_is_suggested():
    whisker = sector(50, 60, 0.2)  # 7 cm from the body, by its front corner.
    remedy = findings(spoil=whisker)["setting off"].remedy
    [(low, high)] = json.loads(re.search(r"add (\[.*\]) to mask_deg", remedy)[1])
    assert 45 < low <= 50 and 60 <= high < 65
    assert not failures(findings(spoil=whisker, stated=replace(STATED, mask_deg=((low, high),))))


def test_a_shorter_reach_is_suggested_only_if_far_walls_are_missed():
    assert not findings()["lidar's reach"].warning  # The lab has no wall at 10 m.
    stated = replace(STATED, reach_m=4.0)
    assert not findings(stated=stated)["lidar's reach"].warning
    found = findings(replace(STATED, reach_m=2.0), stated=stated)
    assert 1.5 < float(re.search(r"reach_m = (\d\.\d)", found["lidar's reach"].warning)[1]) <= 2


def test_unmeasured_stamps_are_a_note():
    assert "offboard calibrate" in findings()["scans' stamps"].found
    assert "+0.020 s" in findings(stated=replace(STATED, stamps_late_s=0.02))["scans' stamps"].found

"""`onboard check` on a simulated lidar that is not where the car file says."""

import math
import re

import pytest
from msgspec.structs import replace

from dualguard.car.record import Lidar
from onboard.hil.choices import Sight, Traffic
from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings
from onboard.loop.tuning import settings_for
from onboard.run.preflight import check_live
from tests.scenes import lab

STATED = Lidar(forward_m=0.1, left_m=0.0, yaw_rad=0.0)


def findings(true, sight=Sight.LIDAR):
    car, track = replace(lab().car, lidar=STATED), lab().track
    rig = RigSettings(replace(car, lidar=true), track.start, track, traffic=Traffic(sight=sight))
    found = check_live(lab(), settings_for(car, samples=2, scans=True), DirectRig(rig), True)
    return {finding.check: finding for finding in found}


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

"""Files with a shakedown. Like those of earlier versions, they are never regenerated."""

from pathlib import Path

import pytest

from calibration.car_file import load_car
from dualguard.car.record import Shakedown
from dualguard.wire.run_log import RunLog
from onboard.testing import assert_replays
from tests.scenes import drive_laps
from tracks.brt.file import load_brt
from tracks.load import load_track

V3 = Path(__file__).parent / "v3"
RELEASE = Path(__file__).parent / "v3-7002892"  # As that commit wrote them.


def test_a_version_3_car_opens():
    car = load_car(V3 / "car.toml")
    assert car.shakedown == Shakedown(3.5, 8.4, 4.2, 5.0)
    assert (car.grip.bend_braking_m_s2, car.grip.bend_acceleration_m_s2) == (3, 4)
    assert (car.chassis.steer_play_rad, car.chassis.brake_lock_share) == (0.01, 0.9)


def test_a_version_3_brt_opens_and_laps():
    brt = load_brt(V3 / "ring.brt")
    assert brt.car == load_car(V3 / "car.toml")
    assert brt.identity() == RunLog(V3 / "run.mcap").description.brt
    result, _ = drive_laps(brt)
    assert (result.summary.laps, result.failed) == (1, False)


def test_a_version_3_run_opens_and_replays():
    assert RunLog(V3 / "run.mcap").description.settings.version == 3
    assert_replays(V3 / "run.mcap", tolerance=0.02)


def test_the_shaken_down_car_of_the_release_opens_with_its_track_and_laps():
    brt = load_brt(RELEASE / "stadium.brt")
    assert brt.car == load_car(RELEASE / "car.toml")
    assert brt.car.shakedown == Shakedown(5.02, 8.8, 4.84, 6.11)
    assert brt.track.lane.equals(load_track(RELEASE / "track.toml").lane)
    result, _ = drive_laps(brt, cost="race")
    assert (result.summary.laps, result.failed) == (1, False)


@pytest.mark.parametrize("name", ["race", "vesc"])
def test_the_runs_of_the_release_replay(name):
    assert_replays(RELEASE / f"{name}.mcap", tolerance=0.02)


def test_the_replay_of_its_run_with_scans_names_the_corrections():
    with pytest.raises(
        AssertionError, match=r"(?s)of 588 ticks differ.*With a lidar, the car keeps"
    ):
        assert_replays(RELEASE / "scans.mcap", tolerance=0.02)


def test_its_run_with_scans_opens_whole():
    ticks = list(RunLog(RELEASE / "scans.mcap").ticks())
    assert sum(len(tick.inputs.scans) for tick in ticks) > 0.7 * len(ticks)  # 40 Hz against 50.
    assert {each.kind for tick in ticks for each in tick.telemetry.objects} >= {"standing", "car"}

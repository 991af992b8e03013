"""Cars that are not our model, from calibration to laps, with no file edited by hand."""

from functools import cache

import pytest

from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings
from tests.calibration.floor import calibrated_sliding_car, random_sliding_car
from tests.outside.calibrated import calibrated, drive_outside
from tests.scenes import drive_laps
from tracks.brt.solve import compute_brt
from tracks.load import load_track

pytestmark = pytest.mark.long


@cache
def solved(track, car, direction):
    return compute_brt(load_track(track, direction=direction), car)


def judged(name, track, speed, area, source="mocap", direction=None, **settings):
    brt = solved(track, calibrated(name, speed, area, source), direction)
    return drive_outside(name, brt, track, source=source, **settings)


@pytest.mark.parametrize("track", ["oval", "bench"])
def test_dart_laps_a_room(track):
    run = judged("dart", track, 1.4, 4.4, laps=5)
    assert run.stop_reason == "laps" and run.laps >= 5 and run.clearance_m > 0
    assert 1.1 <= run.mean_m_s <= run.top_m_s <= 1.54


def test_dart_laps_the_oval_faster():
    run = judged("dart", "oval", 2.5, 4.4, laps=3)
    assert run.stop_reason == "laps" and run.clearance_m > 0 and run.mean_m_s > 2


@pytest.mark.parametrize("track", ["JFR_racingv5.yaml", "berlin.yaml"])
def test_the_gyms_car_laps_real_maps(data, track):
    run = judged("gym", data / "maps" / track, 3, 8, laps=1)
    assert run.stop_reason == "laps" and run.clearance_m > 0 and run.mean_m_s >= 2


@pytest.mark.parametrize(("track", "most_s"), [("aut.yaml", 17.5), ("esp.yaml", 39.1)])
def test_the_gyms_car_races_within_a_tenth_of_the_best_published_lap(data, track, most_s):
    run = judged("gym", data / "maps" / track, 8, 30, direction="cw", cost="race", laps=1)
    assert run.stop_reason == "laps" and run.clearance_m > 0 and run.lap_s[0] <= most_s


def test_the_gyms_car_races_on_lidar_poses():
    run = judged("gym", "circuit", 5, 20, "lidar", "cw", cost="race", laps=2)
    assert run.stop_reason == "laps" and run.clearance_m > 0 and run.mean_m_s >= 3.5


@pytest.mark.parametrize(
    "how",
    [
        ("dart", "bench", 1.4, 4.4),
        ("gym", "circuit", 8, 30, "mocap", "cw"),
        ("gym", "circuit", 5, 20, "lidar", "cw"),
    ],
    ids=lambda how: "-".join(map(str, how[:3])),
)
def test_a_hostile_driver_touches_nothing_in_two_minutes(how):
    run = judged(*how, hostile_s=120)
    assert run.stop_reason == "interrupted" and run.clearance_m > 0
    assert run.mean_m_s > (1.5 if how[0] == "gym" else 0.7)


@pytest.mark.parametrize("track", ["aut.yaml", "esp.yaml"])
def test_a_hostile_driver_touches_nothing_on_a_real_map(data, track):
    run = judged("gym", data / "maps" / track, 8, 30, direction="cw", hostile_s=120)
    assert run.stop_reason == "interrupted" and run.clearance_m > 0 and run.mean_m_s > 1.5


@pytest.mark.parametrize("seed", range(8))
def test_a_sliding_car_drawn_at_random_calibrates_and_laps(seed):
    hidden, track = random_sliding_car(seed), load_track("circuit")
    brt = compute_brt(track, calibrated_sliding_car(hidden, seed=seed))
    rig = DirectRig(RigSettings(hidden, track.start, track, seed=seed))
    result, _ = drive_laps(brt, rig=rig, cost="race")
    assert (result.summary.stop_reason, result.outcome.violations) == ("laps", 0)
    assert result.summary.mean_speed_m_s > 0.7 * min(hidden.limits.speed_max_m_s, 3.5)

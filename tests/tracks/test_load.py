import math

import msgspec
import numpy as np
import pytest

from dualguard.car.record import Car
from dualguard.errors import InputError
from tests.kept import kept_brt
from tests.scenes import drive_laps, lab
from tracks.brt.solve import compute_brt
from tracks.load import files_of, load_track


@pytest.mark.parametrize("name", ["lab", "cones", "oval", "bench"])
def test_a_bundled_track_fits_the_room(name):
    assert (np.abs(load_track(name).lane.bounds) <= (3, 2.25, 3, 2.25)).all()


def test_the_bench_is_lapped_cleanly_with_nearly_full_lock_in_its_hairpin():
    result, seen = drive_laps(kept_brt(load_track("bench"), Car()))
    assert (result.summary.laps, result.outcome.violations) == (1, 0)
    in_hairpin = [now.steer_rad for now in seen if now.state and now.state.x > 1.9]
    assert max(in_hairpin) > 0.85 * math.radians(25)


def test_the_circuit_starts_with_a_long_straight_ahead():
    track = load_track("circuit")
    x, y, _ = track.start
    assert 70 < track.length_m < 85
    assert np.abs(track.locate([[x + ahead, y] for ahead in range(19)]).offset_m).max() < 0.05


def test_the_labs_hairpin_is_as_tight_as_the_car_turns():
    line = lab().track.centreline
    east, north = np.diff(line[line[:, 1] > 1.3], axis=0).T
    turn_rad = np.ptp(np.unwrap(np.arctan2(north, east)))
    assert np.hypot(east, north)[1:].sum() / turn_rad == pytest.approx(0.504, rel=0.05)
    _, seen = drive_laps(lab())
    in_hairpin = [now.steer_rad for now in seen if now.state and now.state.y > 1]
    assert max(in_hairpin) > 0.9 * math.radians(25)


def test_the_lab_is_refused_with_its_hairpin_a_little_narrower(tmp_path):
    document = msgspec.toml.decode(files_of("lab")[0].read_bytes())
    for point in document["centreline"]["points"]:
        if point[0] > 1 and point[1] > 0.6:
            point[2:] = [point[2] - 0.06, point[3] - 0.06]
    (tmp_path / "narrow.toml").write_bytes(msgspec.toml.encode(document))
    with pytest.raises(InputError, match="too tight"):
        compute_brt(load_track(tmp_path / "narrow.toml"), Car())


def test_reversing_a_track_keeps_its_lane_and_turns_its_start():
    forward, back = load_track("oval"), load_track("oval", direction="cw")
    assert back.lane == forward.lane
    assert math.cos(forward.locate([back.start[:2]]).heading_rad[0] - back.start[2]) < -0.99


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("Lab", "Did you mean 'lab'"),
        ("hall.yml", "Did you mean 'hall.yaml'"),
        ("hall.pgm", "only an image"),
        (".", "is a folder"),
    ],
)
def test_a_wrong_name_gets_a_suggestion(tmp_path, monkeypatch, source, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hall.yaml").touch()
    (tmp_path / "hall.pgm").touch()
    with pytest.raises(InputError, match=message):
        load_track(source)

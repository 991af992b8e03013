"""Other people's tracks and maps, as they were published."""

import math

import numpy as np
import pytest
import shapely
import yaml
from PIL import Image

from dualguard.car.record import Car
from dualguard.errors import InputError
from judge.referee import on_map
from tests.kept import kept_brt
from tests.scenes import drive_laps
from tests.tracks.maps import centres
from tracks.clearance import Walls
from tracks.load import load_track


@pytest.fixture
def find(data, tmp_path):
    """The published porto.yaml names the wrong image, so it is corrected."""
    porto = (data / "maps/porto.yaml").read_text().replace("map.pgm", str(data / "maps/porto.pgm"))
    (tmp_path / "porto.yaml").write_text(porto)
    return lambda name: tmp_path / "porto.yaml" if name == "maps/porto.yaml" else data / name


@pytest.mark.parametrize(
    ("name", "direction", "turns"),
    [
        ("tracks/bench_6x4.csv", None, 1),
        ("maps/JFR_racingv5.yaml", None, 1),
        ("maps/columbia.yaml", None, 1),
        ("maps/porto.yaml", "cw", -1),
    ],
)
@pytest.mark.long
def test_a_small_track_is_lapped_cleanly_the_right_way_round(find, name, direction, turns):
    track = load_track(find(name), direction=direction)
    result, seen = drive_laps(kept_brt(track, Car()))
    assert (result.summary.laps, result.outcome.violations) == (1, 0)
    assert result.summary.mean_speed_m_s > 1.25
    infield = max(map(shapely.Polygon, track.lane.interiors), key=shapely.area).point_on_surface()
    bearings = [math.atan2(n.state.y - infield.y, n.state.x - infield.x) for n in seen if n.state]
    assert np.diff(np.unwrap(bearings)).sum() / math.tau == pytest.approx(turns, abs=0.25)


@pytest.mark.parametrize("name", ["JFR_racingv5", "berlin", "columbia", "porto", "Spielberg_map"])
def test_a_maps_lane_holds_only_its_free_pixels(find, name):
    path = find(f"maps/{name}.yaml")
    keys, track = yaml.safe_load(path.read_text()), load_track(path)
    lane = track.lane
    assert not track.warnings
    grey = np.asarray(Image.open(path.parent / keys["image"]).convert("L"))
    shapely.prepare(lane)
    taken = centres(grey <= 205, keys["resolution"], keys["origin"])
    assert not shapely.contains_xy(lane, *taken).any()
    if name in ("JFR_racingv5", "berlin"):  # Nothing else in these is free.
        assert lane.area == pytest.approx((grey > 205).sum() * 0.05**2, rel=0.01)


def test_the_referee_passes_every_pose_that_is_a_third_of_a_cell_clear(data):
    """It reads the same cells as free, but its interpolation rounds off their corners."""
    path, rng = data / "maps/JFR_racingv5.yaml", np.random.default_rng(0)
    track = load_track(path)
    near = rng.choice(shapely.get_coordinates(track.lane), 50_000)
    poses = np.column_stack([rng.normal(near, 0.25), rng.uniform(-4, 4, len(near))])
    clearance_m = Walls(track).clearance(Car().body, poses)
    x, y, yaw = poses[(clearance_m > 0.05 / 3) & (clearance_m < 0.03)].T
    assert len(x) > 200
    size = 0.36, 0.19, 0.06  # The paper's car.
    assert on_map(path, {"x": x, "y": y, "yaw": yaw}, size)[0] > 0


@pytest.mark.parametrize("name", ["maps/aut.yaml", "tracks/Spielberg_centerline.csv"])
def test_a_sound_circuit_gets_no_warning(data, name):
    assert not load_track(data / name).warnings


def test_spielbergs_map_and_centreline_give_the_same_circuit(data):
    mapped = load_track(data / "maps/Spielberg_map.yaml")
    drawn = load_track(data / "tracks/Spielberg_centerline.csv")
    assert (mapped.lane & drawn.lane).area > 0.93 * (mapped.lane | drawn.lane).area
    assert np.abs(drawn.locate(mapped.centreline).offset_m).max() < 0.3
    assert mapped.length_m == pytest.approx(343, abs=2)


def test_oschersleben_has_its_published_length_and_width(data):
    track = load_track(data / "tracks/Oschersleben_centerline.csv")
    assert (track.length_m, track.lane.area) == pytest.approx((260, 260 * 2.2), rel=0.01)
    assert track.direction == "cw"


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("maps/porto.yaml", "'map.pgm' does not exist. Did you mean 'porto.pgm'"),
        ("maps/circle.yaml", "blank"),
        ("tracks/Spielberg_raceline.csv", "no widths.*raceline"),
    ],
)
def test_what_is_no_track_is_refused_with_the_reason(data, name, reason):
    with pytest.raises(InputError, match=reason):
        load_track(data / name)

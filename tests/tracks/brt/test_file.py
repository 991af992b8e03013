import math
import re
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

import tracks
from dualguard.car.record import Body, Car, Limits, Response
from dualguard.errors import InputError
from dualguard.obstacle import Obstacle
from tests.scenes import lab, stadium, stadium_points
from tracks.brt import grid as brt_grid
from tracks.brt.file import MAGIC, load_brt, save_brt
from tracks.brt.solve import compute_brt
from tracks.centreline import track_from_centreline
from tracks.load import load_track


def named_place(error):
    return tuple(map(float, re.search(r"x = (\S+), y = (\S+),", str(error.value)).groups()))


def test_a_brt_comes_back_whole_from_its_file(tmp_path):
    save_brt(tmp_path / "lab.brt", lab())
    loaded = load_brt(tmp_path / "lab.brt")
    np.testing.assert_array_equal(loaded.table.units, lab().table.units)
    assert (loaded.recipe, loaded.identity()) == (lab().recipe, lab().identity())


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data: data[: len(data) // 2], "truncated"),
        (lambda data: data[:5], "truncated"),
        (lambda data: data[:-9] + b"x" + data[-8:], "checksum"),
        (lambda data: b"", "not a BRT file"),
        (lambda data: b"x_m, y_m\n1, 2\n", "not a BRT file"),
        (lambda data: MAGIC + b"\x09\x00" + data[len(MAGIC) + 2 :], "Upgrade"),
    ],
)
def test_a_spoiled_file_is_refused_with_the_cause(tmp_path, spoil, words):
    path = tmp_path / "lab.brt"
    save_brt(path, lab())
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(InputError, match=words):
        load_brt(path)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"body": Body(width_m=0.2)}, "width"),
        ({"body": Body(length_m=0.4)}, "nose"),
        ({"wheelbase_m": 0.25}, "turning radius"),
        ({"limits": Limits(speed_min_m_s=0.5)}, "disturbance"),
        ({"limits": Limits(speed_max_m_s=1.8)}, "margin"),
        ({"response": Response(delay_s=0.14)}, "margin"),
    ],
)
def test_a_brt_refuses_a_car_that_it_does_not_cover(change, words):
    with pytest.raises(InputError, match=words):
        lab().check_covers(replace(Car(), **change))


def test_a_brt_covers_a_smaller_prompter_car():
    lab().check_covers(Car(wheelbase_m=0.2, body=Body(0.3, 0.15, 0.05), response=Response(0.02)))


def test_a_hairpin_that_is_too_tight_is_refused_and_found():
    with pytest.raises(InputError, match="too tight") as error:
        compute_brt(stadium(4, 0.35, 0.6), Car())
    assert abs(named_place(error)[0]) > 1.5


def test_a_neck_is_found_on_a_track_wide_enough_to_circle_in():
    points = stadium_points(6, 2.5)
    half_m = 1.1 - 0.97 * np.exp(-((points[:, 0] - 1) ** 2 + (points[:, 1] - 2.5) ** 2))
    with pytest.raises(InputError, match="too tight") as error:
        compute_brt(track_from_centreline("neck", points, half_m, half_m), Car(), cell_m=0.06)
    assert math.dist(named_place(error), (1, 2.5)) < 0.6


def test_an_obstacle_that_fills_the_lane_is_found():
    track = stadium(4, 1.2, 0.9).with_obstacles((Obstacle("bin", 1.0, 1.2, 0.2),))
    with pytest.raises(InputError, match="too tight") as error:
        compute_brt(track, Car())
    assert math.dist(named_place(error), (1.0, 1.2)) < 0.6


def test_a_grid_too_large_for_memory_names_a_cell_that_fits(monkeypatch):
    monkeypatch.setattr(brt_grid, "_free_bytes", lambda: 30e6)
    with pytest.raises(InputError, match="GB") as error:
        compute_brt(lab().track, Car(), cell_m=0.001)
    cell_m = float(re.search(r"--cell (\S+)", str(error.value))[1])
    assert compute_brt(lab().track, Car(), cell_m).table.units.nbytes < 30e6 / 4


@pytest.mark.long
@pytest.mark.parametrize("half_width_m", ["0.36", "0.28"])
def test_a_hairpin_that_is_only_just_too_tight_is_the_place_named(half_width_m, tmp_path):
    bundled = Path(tracks.__file__).parent / "bundled/lab.toml"
    (tmp_path / "narrow.toml").write_text(
        bundled.read_text().replace(", 0.42", f", {half_width_m}")
    )
    with pytest.raises(InputError, match="too tight") as error:
        compute_brt(load_track(tmp_path / "narrow.toml"), Car())
    assert math.dist(named_place(error), (1.73, 1.55)) < 0.6

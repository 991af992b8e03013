import math

import numpy as np
import pytest
import shapely
from scipy.ndimage import gaussian_filter1d

from dualguard.errors import InputError
from tests.scenes import stadium_points
from tracks.centreline import MAX_POINTS, track_from_centreline
from tracks.load import load_track

HEADER = "# x_m, y_m, w_tr_right_m, w_tr_left_m"
ANGLES = np.linspace(0, math.tau, 100, endpoint=False)
ROWS = np.column_stack(
    [2 * np.cos(ANGLES), 2 * np.sin(ANGLES), np.full(100, 0.3), np.full(100, 0.5)]
).round(4)


def csv(rows=ROWS, header=HEADER, between=", "):
    return "\n".join([header, *(between.join(f"{cell:.4f}" for cell in row) for row in rows), ""])


def read(tmp_path, content):
    path = tmp_path / "ring.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_track(path)


def ring(inner_m, outer_m):
    return shapely.Point(0, 0).buffer(outer_m, 64) - shapely.Point(0, 0).buffer(inner_m, 64)


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(csv(), id="clean"),
        pytest.param(csv(header=""), id="no header"),
        pytest.param(csv().encode("utf-8-sig"), id="bom"),
        pytest.param(csv().replace("\n", "\r\n").encode("utf-16"), id="utf-16 crlf"),
        pytest.param(csv().replace(",", ";").replace(".", ","), id="decimal commas"),
        pytest.param(csv().replace(", ", "\t"), id="tabs"),
        pytest.param("Hall, spring 2024\n\n" + csv().replace("\n", "\n\n"), id="title, blanks"),
        pytest.param(csv(ROWS[:, ::-1], "W_TR_LEFT_M, W_TR_RIGHT_M, Y_M, X_M"), id="reordered"),
        pytest.param(csv(np.vstack([ROWS.repeat(2, axis=0), ROWS[:1]])), id="repeated points"),
        pytest.param(csv(ROWS * 1000, "x_mm, y_mm, right_mm, left_mm"), id="named millimetres"),
        pytest.param(csv(ROWS[:, [0, 1, 3, 2]], "x,y,w_l,w_r"), id="initials, left first"),
        pytest.param(csv(header="x,y,d_right,d_left"), id="distances"),
        pytest.param(csv(ROWS * 100, "X (cm),Y (cm),R width (cm),L width (cm)"), id="side first"),
    ],
)
def test_however_it_is_saved_the_right_width_lies_to_the_right(tmp_path, content):
    track = read(tmp_path, content)
    assert (track.lane ^ ring(1.5, 2.3)).area < 0.03
    assert track.length_m == pytest.approx(4 * math.pi, rel=1e-3)
    assert track.direction == "ccw"


def test_a_clockwise_file_is_driven_clockwise(tmp_path):
    track = read(tmp_path, csv(ROWS[::-1]))
    assert track.direction == "cw"
    assert (track.lane ^ ring(1.7, 2.5)).area < 0.03


def test_a_corner_sharper_than_the_half_width_does_not_fold_the_lane():
    track = track_from_centreline("square", [(0, 0), (4, 0), (4, 4), (0, 4)], 0.5, 0.5)
    assert track.lane.area == pytest.approx(4 * 4 + 4 * 4 * 0.5 + math.pi / 4 - 3 * 3, abs=0.01)


EIGHT = np.column_stack([4 * np.cos(ANGLES + 0.01), 2 * np.sin(2 * ANGLES + 0.02), ROWS[:, 2:]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (csv(ROWS[:75]), "is open: it ends at line 76"),
        (csv(EIGHT), r"crosses itself at \(-?0.00, -?0.00\), after line 26"),
        (csv(ROWS * 1000), "millimetres"),
        (csv(ROWS * (1000, 1000, 1, 1)), "millimetres"),
        (csv(ROWS * (1, 1, -1, 1)), "widths at line 2"),
        (csv(ROWS * (1, 1, 1, 5)), "no infield"),
        (csv(ROWS[:2]), "at least 3"),
        (csv(ROWS[:, :2], "x_m, y_m"), "no widths"),
        (csv(header="x, y, r, l"), "no widths"),
        ('[{"x": 1.0, "y": 2.0}, {"x": 1.5, "y": 2.5}]', "is JSON, and not a table"),
        (csv(ROWS[:, :3], "x_m, y_m, w_tr_right_m"), "no w_tr_left_m"),
        (csv(ROWS[:, :3], ""), "3 columns and no header"),
        (csv() + "2.0, O.1, 0.3, 0.5\n", "line 102, column 'y_m': 'O.1' is not a number"),
        ("", "no rows of numbers"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_wrong_centreline_is_refused_with_its_place(tmp_path, content, message):
    with pytest.raises(InputError, match=f"ring.csv.*{message}"):
        read(tmp_path, content)


def test_too_many_points_are_refused():
    with pytest.raises(InputError, match="Thin it out"):
        track_from_centreline("dense", np.zeros((MAX_POINTS + 1, 2)), 0.5, 0.5)


def test_a_gently_wavering_centreline_leaves_no_crack_in_the_lane():
    for seed in range(12):
        points = stadium_points(3, 1.3)
        noise = np.random.default_rng(seed).normal(0, 0.003, points.shape)
        points = (points + gaussian_filter1d(noise, 5, axis=0, mode="wrap")).round(15)
        track = track_from_centreline("wavering", points, 0.6, 0.6)
        assert track.lane.boundary.distance(shapely.LinearRing(points)) > 0.599

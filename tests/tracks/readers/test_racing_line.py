import math

import numpy as np
import pytest

from dualguard.errors import InputError
from tests.scenes import stadium
from tracks import loops
from tracks.load import load_track
from tracks.readers.racing_line import read_racing_line

RING = stadium(0.1, 3.0, 1.2)
TUM = "# made by an optimiser\n# s_m; x_m; y_m; psi_rad; kappa_radpm; vx_mps; ax_mps2"


def circle(laps=1.0, radius_m=3.2):
    """Rows of x, y and a speed of 4 + x / 2."""
    angles = np.linspace(0, laps * math.tau, 120)
    x, y = radius_m * np.cos(angles), radius_m * np.sin(angles)
    return np.column_stack([x, y, 4 + x / 2])


def read(tmp_path, rows, header="", delimiter=","):
    np.savetxt(tmp_path / "line.csv", rows, "%.6f", delimiter, header=header, comments="")
    return read_racing_line(tmp_path / "line.csv", RING)


@pytest.mark.parametrize(
    ("header", "order"),
    [
        (TUM, [3, 0, 1, 3, 3, 2, 3]),
        ("", [3, 0, 1, 3, 3, 2, 3]),
        ("Speed;Y;X", [2, 1, 0]),
        ("", [0, 1, 2]),
    ],
)
def test_a_line_is_closed_and_evenly_spaced_and_keeps_its_speeds(tmp_path, header, order):
    rows = np.column_stack([circle(), np.zeros(120)])[:, order]
    line = read(tmp_path, rows, header, ";")
    assert loops.steps_m(line.points) == pytest.approx(0.05, abs=0.001)
    assert np.hypot(*line.points.T) == pytest.approx(3.2, abs=0.002)
    assert line.speed_m_s == pytest.approx(4 + line.points[:, 0] / 2, abs=1e-4)


def test_a_line_needs_no_speeds(tmp_path):
    assert read(tmp_path, circle()[:-1, :2]).speed_m_s is None


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        (circle(radius_m=5), "100% of the racing line is off the lane"),
        (circle()[::-1], "--direction cw"),
        (circle(laps=0.7), "is open"),
        (circle(laps=2)[::-1], "--direction cw"),
        (circle()[:1], "0 times round"),
        (circle() * (1, 1, -1), "line 1: the speed is -5.6"),
        (np.insert(circle(), 5, (1e9, 0, 1), axis=0), "mistyped"),
        (circle()[:, [0, 1, 2, 2]], "4 columns and no header"),
    ],
)
def test_a_line_that_is_no_lap_of_the_track_is_refused(tmp_path, rows, reason):
    with pytest.raises(InputError, match=reason):
        read(tmp_path, rows)


@pytest.mark.parametrize("heading", [lambda a: a + math.pi / 2, lambda a: a, np.degrees])
def test_a_heading_is_told_from_a_speed_in_either_order(tmp_path, heading):
    x, y, speed = circle().T
    yaw = heading(np.arctan2(y, x))
    assert read(tmp_path, np.column_stack([x, y, yaw])).speed_m_s is None
    for columns, place in (((yaw, speed), "third"), ((speed, yaw), "fourth")):
        line = read(tmp_path, np.column_stack([x, y, *columns]))
        assert line.speed_m_s == pytest.approx(4 + line.points[:, 0] / 2, abs=1e-4)
        assert f"the {place} column follows the path's direction" in line.notes[0]


def test_of_many_laps_from_a_standstill_a_flying_one_is_taken(tmp_path):
    rows = np.concatenate([circle()[:-1]] * 12 + [circle()[:40]])
    rows[:60, 2] = np.linspace(-0.01, 2, 60)
    line = read(tmp_path, rows)
    assert loops.steps_m(line.points).sum() == pytest.approx(math.tau * 3.2, abs=0.02)
    assert line.speed_m_s.min() > 2.3 and "12.3 laps" in line.notes[0]


def test_spielbergs_published_line_fits_its_centreline(data):
    track = load_track(data / "tracks/Spielberg_centerline.csv")
    line = read_racing_line(data / "tracks/Spielberg_raceline.csv", track)
    assert loops.steps_m(line.points).sum() == pytest.approx(338, abs=1)
    assert line.speed_m_s.max() == pytest.approx(8)

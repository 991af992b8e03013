"""The referee, against distances that can be read off the bundled tracks' files."""

import math

import numpy as np
import pytest

from judge.referee import trace_of, verdict_on

SIZE = 0.5, 0.3, 0.1
STRAIGHT_Y = -7.487  # Of `circuit`, which is 2 m wide. `slalom` has a cone of 0.1 m at (0, -7.49).


@pytest.mark.parametrize(
    ("track", "x", "left_m", "yaw", "clearance_m"),
    [
        ("circuit", 0, 0.0, 0, 1 - 0.15),
        ("circuit", 0, 0.8, 0, 0.05),
        ("circuit", 0, -0.9, 0, -0.05),
        ("circuit", 0, 0.5, math.pi / 2, 0.1),
        ("circuit", 0, -4.0, 0, -2),  # Touching no wall, since it is wholly beyond one.
        ("slalom", -0.7, 0.0, 0, 0.2),
        ("slalom", -0.45, 0.0, 0, 0.0),  # The cone is at the bumper, between the two corners.
    ],
)
def test_the_whole_body_is_judged_against_walls_and_cones(track, x, left_m, yaw, clearance_m):
    verdict = verdict_on(track, trace_of([(0, x, STRAIGHT_Y + left_m, yaw, 0)]), SIZE)
    assert verdict.clearance_m == pytest.approx(clearance_m, abs=0.001)
    assert (verdict.clearance_m > 0) == (clearance_m > 0)


@pytest.mark.parametrize("suffix", ["csv", "toml"])
def test_laps_are_counted_and_timed(tmp_path, suffix):
    """Two and a half laps of a ring of 2 m radius, at 5 s each."""
    around = np.linspace(0, math.tau, 200, endpoint=False)
    ring = np.c_[2 * np.cos(around), 2 * np.sin(around), np.full((200, 2), 0.5)]
    np.savetxt(tmp_path / "ring.csv", ring, delimiter=",")
    (tmp_path / "ring.toml").write_text('format_version = 1\nsource = "ring.csv"')
    t = np.arange(0, 12.5, 0.01)
    angle = math.tau * t / 5
    rows = np.c_[t, 2 * np.cos(angle), 2 * np.sin(angle), angle + math.pi / 2, np.full_like(t, 2.5)]
    verdict = verdict_on(tmp_path / f"ring.{suffix}", trace_of(map(tuple, rows)), SIZE)
    assert verdict.laps == pytest.approx(2.5, abs=0.01)
    assert verdict.lap_s == pytest.approx([5, 5], abs=0.011)
    assert verdict.clearance_m == pytest.approx(2.5 - math.hypot(2.15, 0.4), abs=0.002)

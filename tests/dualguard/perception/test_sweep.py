import math

import numpy as np
import pytest

from dualguard.perception.sweep import (
    BINS,
    LEAST_OBJECT_M,
    Sweep,
    aim,
    bin_of,
    pose_at,
    sectors_deg,
)

TRAIL = np.array([(1.0, 5, 7, 0.5), (3.0, 9, 1, 1.5), (3.5, 8, 4, 4.0), (5.5, 2, 6, 7.0)])


@pytest.mark.parametrize("time_s", [0.0, 1.5, 3.0, 3.2, 4.0])
def test_a_pose_is_interpolated_and_before_the_trail_it_is_the_first(time_s):
    x, y, yaw = (np.interp(time_s, TRAIL[:, 0], column) for column in TRAIL.T[1:])
    assert pose_at(TRAIL, time_s) == pytest.approx((complex(x, y), yaw))


def test_after_the_trail_the_car_goes_on_as_it_did():
    assert pose_at(TRAIL, 6.5) == pytest.approx((-1 + 7j, 8.5))


@pytest.mark.parametrize("span_s", [2.0, -2.0])
def test_each_beam_leaves_from_the_pose_at_its_own_time(span_s):
    beams = aim(Sweep(np.ones(5), -0.7, 0.3, 3.0, span_s), TRAIL)
    times_s = np.linspace(3 - span_s / 2, 3 + span_s / 2, 5)
    x, y, yaw = (np.interp(times_s, TRAIL[:, 0], column) for column in TRAIL.T[1:])
    assert beams.starts == pytest.approx(x + 1j * y)
    assert beams.headings == pytest.approx(yaw + np.linspace(-0.7, 0.5, 5))
    assert beams.rays == pytest.approx(np.exp(1j * beams.headings))


def test_bins_are_half_degrees_from_behind_and_narrower_than_the_rules_least_object():
    found = [bin_of(math.radians(deg)) for deg in (-179.9, -0.1, 0.1, 179.9, 180.6, -180.1)]
    assert found == [0, 359, 360, 719, 1, 719]
    assert 10 * math.tau / BINS < LEAST_OBJECT_M <= 0.12


@pytest.mark.parametrize(
    ("marked_deg", "least_deg", "expected"),
    [
        ([], 0.0, []),
        ([(-180, 180)], 0.0, [(-180, 180)]),
        ([(-10.5, 20.5), (90, 94.5), (100, 105)], 5.0, [(-11, 21), (100, 105)]),
        ([(170, 200), (0, 0.5)], None, [(0, 1), (170, 200)]),
        ([(-180, -170), (0, 3)], 0.0, [(-180, -170), (0, 3)]),
        ([(7, 7.5)], 0.0, [(7, 8)]),
        ([(170, 180)], 0.0, [(170, 180)]),
    ],
)
def test_sectors_are_told_in_whole_degrees_that_cover_them(marked_deg, least_deg, expected):
    marked = np.zeros(BINS, bool)
    for low, high in marked_deg:
        marked[np.arange(int(2 * low) + 360, int(2 * high) + 360) % BINS] = True
    assert (
        sectors_deg(marked) if least_deg is None else sectors_deg(marked, least_deg)
    ) == expected

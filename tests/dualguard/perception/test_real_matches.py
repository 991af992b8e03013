"""Real cars' scans, matched from poses to which a rough localiser's errors were added."""

import math

import numpy as np
import pytest

from dualguard.car.lane import COS, SIN, point_near
from dualguard.car.record import Car
from dualguard.perception.matching import fit_to_walls
from dualguard.perception.sweep import Sweep
from judge.rig import SOURCES
from onboard.tick.scan_match import LEAST_ON_WALLS, MOST_BEYOND
from tests.kept import kept_brt
from tests.recorded_scans import racecar
from tests.scenes import lane_of
from tracks.load import load_track


def whole_scans(data):
    brt = kept_brt(load_track(data / "scans" / "stata_basement.yaml"), racecar(), cell_m=0.1)
    logs = [np.load(data / "scans" / f"racecar_{name}.npz") for name in "abc"]
    x, y, yaw, ranges_mm = (
        np.concatenate([log[key] for log in logs]) for key in ("x", "y", "yaw", "ranges_mm")
    )
    return lane_of(brt), x + 1j * y, yaw, ranges_mm / 1000, (-135, 0.25)


def thinned_scans(data):
    brt = kept_brt(load_track(data / "scans" / "IPZ20.yaml"), Car())
    files = (data / "scans" / f"{name}.csv" for name in ("early", "later"))
    rows = np.concatenate([np.genfromtxt(path, delimiter=",", skip_header=1) for path in files])
    lidars = rows[:, 1] + 1j * rows[:, 2] + 0.2 * np.exp(1j * rows[:, 3])
    return lane_of(brt), lidars, rows[:, 3], rows[:, 4:], (-125, 6.25)


@pytest.mark.parametrize(
    "scans", [pytest.param(whole_scans, marks=pytest.mark.long), thinned_scans]
)
def test_the_match_returns_to_within_3_cm_across_the_lane(data, scans):
    lane, lidars, yaws, all_ranges, angles_deg = scans(data)
    error_m, error_rad = np.hypot(SOURCES["rough"].white, SOURCES["rough"].wander)
    random, rows = np.random.default_rng(0), []
    for lidar, yaw, ranges in zip(lidars, yaws, all_ranges, strict=True):
        start, turned = (
            lidar + complex(*random.normal(0, error_m, 2)),
            random.normal(yaw, error_rad),
        )
        trail = np.array([(time_s, start.real, start.imag, turned) for time_s in (-1.0, 1.0)])
        sweep = Sweep(ranges.copy(), *map(math.radians, angles_deg), 0.0, 0.0)
        fit = fit_to_walls(lane, sweep, trail, 10.0, start, 0j)
        sound = fit.on_walls >= LEAST_ON_WALLS and fit.beyond <= MOST_BEYOND
        ahead = complex(*lane.line[point_near(lane, lidar.real, lidar.imag), [COS, SIN]])
        errors = np.array([start, start + sound * fit.shift]) - lidar
        rows.append((*abs((errors / ahead).imag), sound, fit.on_walls, fit.beyond, fit.across_m))
    before_m, after_m, *_ = np.median(rows, axis=0)
    print(
        np.quantile(rows, [0.01, 0.1, 0.5, 0.9, 0.99], axis=0).round(3),
        np.mean(rows, axis=0),
        len(rows),
    )
    assert after_m < 0.03 < before_m

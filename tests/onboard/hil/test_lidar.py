"""The simulated lidars, alone, on a straight 2 m wide whose middle is at y = -3."""

import json
import math

import numpy as np
import pytest

from dualguard.car.record import Car, Lidar
from dualguard.errors import InputError
from dualguard.sim.physics import STEP_S
from dualguard.sim.plant import TrueState
from dualguard.wire.scan import Scan, decode_scan
from onboard.commands.options import traffic_of
from onboard.hil.choices import LidarKind, Manner, Sight
from onboard.hil.faults import Fault
from onboard.hil.lidar import SimulatedLidar
from tests.scenes import stadium

TRACK = stadium(24, 3.0, 2.0)
NOTHING = np.empty((0, 4), complex)


def scans(kind, faults=(), seed=0, turn_rad_s=0.0, outlines=NOTHING, seconds=0.41, lidar=None):
    """Each with its bearings, and the time at which it was sent."""
    car, rng = Car(lidar=lidar or Lidar(0.0, 0.0, 0.0)), np.random.default_rng(seed)
    lidar, found = SimulatedLidar(car, TRACK, 0.0, rng, LidarKind(kind)), []
    for now_s in np.arange(1, seconds / STEP_S) * STEP_S:
        if lidar.is_due(now_s + 1e-9, TrueState(0.0, -3.0, turn_rad_s * now_s)):
            lidar.capture(now_s, now_s, outlines, faults)
        for frame in lidar.deliver(now_s):
            assert isinstance(decode_scan(frame), Scan)
            scan = json.loads(frame)
            ranges = np.array(scan["ranges"])
            bearings = scan["angle_min"] + scan["angle_increment"] * np.arange(len(ranges))
            found.append(scan | {"ranges": ranges, "bearings": bearings, "sent_s": now_s})
    return found


@pytest.mark.parametrize(
    ("kind", "hz", "holes", "sees_itself"),
    [
        ("clean", 40, 0.01, False),
        ("hokuyo", 40, 0.08, True),
        ("rplidar", 10, 0.15, True),
        ("slow", 5, 0.15, True),
    ],
)
def test_each_has_its_rate_and_holes_and_a_real_one_sees_its_car(kind, hz, holes, sees_itself):
    found = scans(kind)
    ranges, abeam = np.array([s["ranges"] for s in found]), abs(np.cos(found[0]["bearings"])) < 0.4
    assert len(found) == 0.4 * hz
    assert (ranges[:, abeam] > 30).mean() == pytest.approx(holes, rel=0.35)
    assert (ranges < 0.25).all(axis=0).any() == sees_itself
    assert ((ranges > 0.3) & (ranges < 0.7)).any() == (kind == "hokuyo")


@pytest.mark.parametrize(
    ("kind", "late_s", "way"), [("clean", 0, 1), ("hokuyo", 0.022, 1), ("slow", 0, -1)]
)
def test_a_turning_lidar_fits_the_walls_only_by_its_true_timing(kind, late_s, way):
    scan = scans(kind, turn_rad_s=2.0)[-1]

    def misfit_m(late_s, way):
        ranges = scan["ranges"]
        times_s = scan["t"] - late_s + scan["time_increment"] * np.arange(len(ranges))[::way]
        near = (ranges > 0.9) & (ranges < 4)
        aside_m = ranges[near] * np.sin(scan["bearings"] + 2.0 * times_s)[near]
        return np.percentile(abs(abs(aside_m) - 1), 90)

    assert misfit_m(late_s, way) < 0.02
    assert min(misfit_m(0.022 - late_s, way), misfit_m(late_s, -way)) > 0.02


@pytest.mark.parametrize(("kind", "mixed"), [("clean", False), ("hokuyo", True)])
def test_at_an_edge_a_real_lidars_beam_lands_between_the_box_and_the_wall(kind, mixed):
    box = np.array([[1 - 2.7j, 1.1 - 2.7j, 1.1 - 2.5j, 1 - 2.5j]])
    found = scans(kind, outlines=box)
    ranges, bearings = np.array([s["ranges"] for s in found]), found[0]["bearings"]
    round_the_box = ranges[:, (bearings > 0.2) & (bearings < 0.5)]
    assert ((round_the_box > 1.3) & (round_the_box < 1.9)).any() == mixed


def test_a_blind_sector_covers_the_cars_nose_with_a_width_and_a_code_from_the_seed():
    codes, widths_deg, turned = set(), [], Lidar(0.0, 0.0, 0.6)
    for seed in range(40):
        how = {"seed": seed, "seconds": 0.03, "lidar": turned}
        (sound,), (blind,) = scans("clean", **how), scans("clean", [Fault.SCAN_BLIND], **how)
        nose = abs(blind["bearings"] + 0.6) < math.radians(0.9)
        (code,) = set(map(str, blind["ranges"][nose].tolist()))
        changed = blind["ranges"] != sound["ranges"]
        assert set(map(str, blind["ranges"][changed].tolist())) <= {code}
        codes.add(code)
        widths_deg.append(changed.sum() / 4)
    assert codes == {"65.533", "0.004", "nan", "inf", "-inf", "0.0", "0.05"}
    assert min(widths_deg) < 40 and 180 < max(widths_deg) <= 260


def test_naming_a_lidar_brings_one():
    traffic = traffic_of(0, 0, Manner.STEADY, None, LidarKind.SLOW)
    assert (traffic.sight, str(traffic)) == (Sight.LIDAR, "none, by lidar (slow)")
    with pytest.raises(InputError, match="no lidar"):
        traffic_of(0, 1, Manner.STEADY, Sight.MOCAP, LidarKind.SLOW)

"""The fan of a lidar in the corridor, whose walls are 1 m to each side of its middle."""

import cmath
import math

import numpy as np
import pytest

from dualguard.car.record import Car, Lidar
from dualguard.perception.fan import Fan, cast_fan
from dualguard.perception.lidar import LidarPicture
from dualguard.perception.sweep import Sweep
from onboard.hil.lidar import wall_edges
from tests.dualguard.car.lanes import CORRIDOR, HEADING, MIDDLE
from tests.dualguard.perception.scans import bearings_of, standing_at, sweep_of, to_the_walls
from tests.dualguard.perception.test_real_matches import thinned_scans
from tracks.load import load_track

DEGREES = np.linspace(-135, 135, 109)
EXACT_M = np.minimum(to_the_walls(np.radians(DEGREES)), 10)
ASIDE = abs(DEGREES) > 10  # Where the walls are well within reach.


def scan(first_deg=-179.75, step_deg=0.5, count=720, missing_deg=(0, 0), code=np.inf):
    sweep = sweep_of(np.zeros(count), first_deg, step_deg)
    degrees, ranges = np.degrees(bearings_of(sweep)), to_the_walls(bearings_of(sweep))
    sweep.ranges[:] = np.where(ranges < 10, ranges, np.inf)
    sweep.ranges[(missing_deg[0] < degrees) & (degrees < missing_deg[1])] = code
    return sweep


def fan_of(*sweeps):
    """They are 0.1 s apart, and the last is at time 0."""
    fan, picture = Fan(10), LidarPicture(CORRIDOR, Car(lidar=Lidar()), (0.5, 0.3))
    for age, sweep in enumerate(sweeps, 1 - len(sweeps)):
        fan.take(0.1 * age, picture.take(sweep, standing_at(), 0.0, 0.0, np.zeros((3, 2))))
    return fan


def ranges_m(*sweeps):
    return fan_of(*sweeps).ranges_m(0.0, MIDDLE, HEADING)


@pytest.mark.parametrize(
    "beams", [(-135, 0.25, 1081), (179.5, -1, 360), (-140, 7, 41), (90.25, 0.5, 720)]
)
def test_any_beams_give_the_same_fan(beams):
    """The last lidar's turn begins and ends at the ray of 90°."""
    assert ranges_m(scan(*beams))[ASIDE] == pytest.approx(EXACT_M[ASIDE], abs=0.01)


def test_a_lane_that_is_clear_reads_as_the_reach():
    assert ranges_m(scan())[53:56] == pytest.approx(10, abs=0.01)


def test_what_lies_outside_the_field_of_view_reads_as_no_room():
    seen_m = ranges_m(scan(-91, 1, 183))
    assert np.array_equal(seen_m == 0, abs(DEGREES) > 91)


@pytest.mark.parametrize("code", [np.inf, np.nan])
@pytest.mark.parametrize("sector", [(21, 49), (-29, 29)])
def test_a_blind_sector_reads_as_no_room(sector, code):
    seen_m = ranges_m(scan(missing_deg=sector, code=code))
    assert np.array_equal(seen_m == 0, (sector[0] < DEGREES) & (sector[1] > DEGREES))


def test_a_small_hole_is_bridged():
    assert ranges_m(scan(missing_deg=(29, 31)))[66] == pytest.approx(2.0)


def test_the_fan_is_cast_from_where_the_lidar_is_by_now():
    moved = MIDDLE + (0.8 + 0.3j) * cmath.rect(1, HEADING)
    seen_m = fan_of(scan()).ranges_m(0.1, moved, HEADING + 0.2)
    expected_m = to_the_walls(np.radians(DEGREES) + 0.2, left_m=0.3)
    assert seen_m[expected_m < 8] == pytest.approx(expected_m[expected_m < 8], abs=0.01)


def test_one_earlier_scan_fills_a_gap_but_never_overrules_the_newest():
    blind, box = scan(missing_deg=(21, 49)), scan(missing_deg=(21, 49), code=1.2)
    assert ranges_m(scan(), blind)[66] == pytest.approx(2.0)
    assert ranges_m(scan(), blind, blind)[66] == 0
    assert ranges_m(scan(), box)[66] == pytest.approx(1.2, abs=0.01)
    assert ranges_m(box, scan())[66] == pytest.approx(2.0)


def test_with_no_scan_or_an_old_one_there_is_no_room():
    assert not ranges_m().any() and not fan_of(scan()).ranges_m(0.7, MIDDLE, HEADING).any()


def test_a_real_cars_scans_give_the_fan_that_training_casts_on_its_map(data):
    """It has 41 beams, from 125° right. The map's cells are 5 cm."""
    lane, lidars, yaws, all_ranges, angles_deg = thinned_scans(data)
    walls, errors_m = wall_edges(load_track(data / "scans" / "IPZ20.yaml")), []
    for lidar, yaw, ranges in list(zip(lidars, yaws, all_ranges, strict=True))[::10]:
        sweep, fan = Sweep(ranges.copy(), *map(math.radians, angles_deg), 0.0, 0.0), Fan(10)
        picture = LidarPicture(lane, Car(), (0.5, 0.3))
        fan.take(0.0, picture.take(sweep, standing_at(lidar, yaw), 0.0, 0.0, np.zeros((3, 2))))
        seen_m = fan.ranges_m(0.0, lidar, yaw)
        assert not seen_m[:4].any()
        errors_m.append(abs(seen_m - cast_fan(walls, lidar, yaw, 10.0))[abs(DEGREES) < 90])
    assert np.median(errors_m) < 0.1

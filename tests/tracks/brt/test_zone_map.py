"""The safe speeds in and before zones, against the laws of motion."""

import numpy as np
import pytest
from msgspec.structs import replace

from calibration.car_file import load_car
from dualguard.car.models import model_of
from dualguard.car.record import Car
from dualguard.errors import InputError
from tests.kept import kept_brt
from tests.scenes import speedway, stadium
from tracks.arrange import with_more_zones
from tracks.brt.solve import compute_brt
from tracks.zones import Zone

CAR = load_car("f1tenth")
BRAKING_M_S2 = model_of(CAR).limits.braking_m_s2


def on_straight(brt, x, yaw=0.0, y=-2.5):
    return brt.safe_speeds(np.column_stack(np.broadcast_arrays(x, y, yaw)))


@pytest.mark.parametrize("way", [1, -1])
def test_the_safe_speed_brakes_back_from_a_limit_in_either_direction(way):
    brt = speedway(Zone(x=0, y=-2.5, radius_m=1, speed_max_m_s=2.5))
    yaw, before_m = (way < 0) * np.pi, np.arange(2.0, 7.0)
    assert on_straight(brt, np.linspace(-1, 1, 9), yaw) == pytest.approx(2.48, abs=0.02)
    speeds = on_straight(brt, -way * (1 + before_m), yaw)
    braking_m = (speeds**2 - 2.5**2) / (2 * BRAKING_M_S2)
    assert (before_m - 1.5 < braking_m).all() and (braking_m < before_m).all()


def test_speeds_go_with_the_root_of_a_zones_grip():
    slippery, plain = speedway(Zone(from_m=0, to_m=55.7, grip=0.5)), speedway()
    x = np.arange(6.0, 10.0)
    assert on_straight(slippery, x) / on_straight(plain, x) == pytest.approx(0.5**0.5, rel=0.06)


def test_before_a_slippery_bend_the_car_brakes_with_all_its_grip_and_elsewhere_nothing_changes():
    zoned, plain = speedway(Zone(x=12.5, y=0, radius_m=4, grip=0.5)), speedway()
    far, near = on_straight(zoned, [2.0, 5.0])
    assert near < 0.9 * on_straight(plain, [5.0])
    assert 0.8 < (far**2 - near**2) / (2 * 3.0) / BRAKING_M_S2 < 1
    x = np.arange(-10.0, 5.0)
    assert on_straight(zoned, x, np.pi, 2.5) == pytest.approx(on_straight(plain, x, np.pi, 2.5))


def test_a_zone_does_not_reach_through_a_thin_wall():
    plain, zone = stadium(8, 1.03, 2.0), Zone(x=0, y=-1.1, radius_m=0.5, grip=0.3, speed_max_m_s=2)
    zoned, x = kept_brt(with_more_zones(plain, (zone,)), CAR, 0.08), np.linspace(-1, 1, 9)
    assert on_straight(zoned, x / 2, y=-0.5).max() <= 2
    beyond = [on_straight(brt, x, np.pi, 0.5) for brt in (zoned, kept_brt(plain, CAR, 0.08))]
    assert beyond[0] == pytest.approx(beyond[1], rel=0.02) and beyond[0].min() > 3


@pytest.mark.parametrize(
    ("car", "rule", "words"),
    [
        (Car(), {"grip": 0.5}, r"has no \[grip\]"),
        (CAR, {"speed_max_m_s": 0.2}, "allows 0.2 m/s, and the car 'f1tenth' drives no slower"),
        (replace(CAR, limits=replace(CAR.limits, speed_min_m_s=1.6)), {"grip": 0.3}, "tightest"),
    ],
)
def test_a_zone_that_the_car_cannot_obey_is_refused(car, rule, words):
    with pytest.raises(InputError, match=words):
        compute_brt(with_more_zones(stadium(8, 2, 2), (Zone(from_m=1, to_m=2, **rule),)), car)

"""A slow car with a slow servo, whose margin has little else to pay for."""

import pytest
from msgspec.structs import replace

from calibration.car_file import load_car
from dualguard.car.models import dynamic, model_of
from dualguard.car.record import Marker
from offboard.verify.attack import verify
from tests.scenes import stadium
from tracks.brt.solve import compute_brt

RACER = load_car("f1tenth")
SLOW = replace(
    RACER,
    limits=replace(RACER.limits, speed_max_m_s=1.2, disturbance_m_s=0.01),
    response=replace(RACER.response, delay_s=0.02, steer_lag_s=0.0),
    marker=Marker(noise_m=0.0005, noise_rad=0.003),
    chassis=replace(RACER.chassis, steer_rate_rad_s=1.5, motor_lag_s=0.0),
)


def solved():
    return compute_brt(stadium(3.0, 2.0, 2.0), SLOW)


def least_clearance_m(brt):
    return verify(brt, 2000, 0, brt.margin.total_m, lambda done: None).clearances_m.min()


@pytest.fixture(scope="module")
def earlier():
    """As a release that did not pay for the launch made it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dynamic, "LAUNCH_ERROR", 0.0)
        model_of.cache_clear()
        brt = solved()
    model_of.cache_clear()
    return brt


@pytest.mark.long
def test_only_a_margin_that_pays_for_the_launch_keeps_it_on_the_track(earlier):
    assert least_clearance_m(earlier) < 0 < least_clearance_m(solved())


def test_a_brt_without_that_still_drives_its_car(earlier):
    assert earlier.margin.total_m < solved().margin.total_m
    earlier.check_covers(SLOW)

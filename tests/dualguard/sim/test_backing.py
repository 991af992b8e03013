import math

import pytest
from msgspec.structs import replace

from calibration.car_file import load_car
from dualguard.car.actuation import Actuation, Drive, VescSettings
from dualguard.car.record import Reverse
from dualguard.sim.plant import Plant, TrueState
from tests.dualguard.sim.test_plant import run

REVERSE = Reverse(command=0.3, speed_m_s=0.4, speed_lag_s=0.5, braking_m_s2=0.8)
BACK = Actuation(Drive.REVERSE, 1.0, REVERSE.command)


@pytest.fixture(params=["paper", "f1tenth"])
def car(request):
    return replace(load_car(request.param), reverse=REVERSE)


def test_a_car_backs_round_its_turning_circle_at_the_speed_in_its_file(car):
    lock_rad = car.steering.angle_at(1.0)
    state = run(Plant(car, TrueState(0, 0, 0, steer=lock_rad), 0), BACK, 4.0)
    radius_m = car.wheelbase_m / math.tan(lock_rad)
    assert state.speed == pytest.approx(-0.4, abs=0.001) and state.x < 0
    assert state.yaw_rate == pytest.approx(-0.4 / radius_m, abs=0.005)
    assert math.hypot(state.x, state.y - radius_m) == pytest.approx(radius_m, abs=0.001)


def test_the_lag_in_the_file_includes_the_firmwares_wait(car):
    for link, wait_s in ((car.link, 0.16), (VescSettings(), 0.0)):
        state = run(Plant(replace(car, link=link), TrueState(0, 0, 0), 0), BACK, 0.5 - wait_s)
        assert state.speed == pytest.approx(-0.4 * 0.632, abs=0.002)


def test_a_backing_car_stops_as_its_file_says_and_stays_at_rest(car):
    for link, drive in ((car.link, Drive.OFF), (VescSettings(), Drive.BRAKE)):
        plant = Plant(replace(car, link=link), TrueState(0, 0, 0, -0.4), 0)
        state = run(plant, Actuation(drive), 2.0)
        assert (state.x, state.speed) == (pytest.approx(-(0.4**2) / 1.6, abs=0.001), 0)


def test_a_backing_car_that_is_driven_forward_goes_forward(car):
    plant = Plant(car, TrueState(0, 0, 0, -0.4), 0)
    assert run(plant, Actuation(Drive.FORWARD, 0.0, 0.2), 1.5).speed > 0.3


def test_a_car_whose_file_has_no_reverse_stays_where_it_is(car):
    assert run(Plant(replace(car, reverse=None), TrueState(0, 0, 0), 0), BACK, 1.0).x == 0

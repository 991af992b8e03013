import numpy as np
import pytest
from msgspec.structs import replace

from calibration.car_file import load_car
from dualguard.car.limits import ellipse, max_curvature
from dualguard.car.models import model_of
from dualguard.car.motion import DRIFT, SPEED, STATE_SIZE, YAW_RATE
from dualguard.car.record import Shakedown
from dualguard.car.stability import stabilised

RACER = load_car("f1tenth")
LIMITS = model_of(RACER).limits
SPEED_M_S = 5.0


def asked(demand, cornering, turning=None, drift=0.0):
    """The acceleration and cornering that go to the inner loops. `turning` is the real one."""
    state = np.zeros(STATE_SIZE)
    state[[SPEED, DRIFT]] = SPEED_M_S, drift
    state[YAW_RATE] = (cornering if turning is None else turning) / SPEED_M_S
    accel, curvature = stabilised(LIMITS, state, SPEED_M_S, demand, cornering / SPEED_M_S**2)
    return accel, curvature * SPEED_M_S**2


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("demand", [0.0, 8.0])
def test_as_the_car_oversteers_the_pedal_eases_and_the_car_steers_into_the_slide(side, demand):
    pedals, turns = np.transpose([asked(demand, 4.0 * side, drift=-side * d) for d in (0, 0.9, 2)])
    assert abs(pedals[0]) > abs(pedals[1]) > abs(pedals[2])
    assert side * turns[0] == pytest.approx(4.0) and side * turns[2] < 0 < side * turns[1] < 4
    assert pedals[2] < 0 if demand == 0 else pedals[2] == 0  # A stop must still end.


def test_a_car_that_has_spun_gets_the_whole_brake():
    assert asked(0.0, 0.0, drift=-9.0)[0] == asked(0.0, 0.0)[0] == -5.0


def test_the_brake_gets_the_grip_that_the_real_turn_leaves():
    hardest = LIMITS.spare_cornering * LIMITS.cornering_m_s2
    assert asked(0.0, hardest)[0] == pytest.approx(0, abs=1e-6)
    assert asked(0.0, hardest, turning=0.8 * hardest)[0] == pytest.approx(-0.6 * 5.0)
    assert asked(0.0, 0.0, turning=0.8 * hardest)[0] == pytest.approx(-0.6 * 5.0)
    assert asked(8.0, 0.0, turning=hardest)[0] == pytest.approx(0, abs=1e-6)


def test_the_safe_set_counts_only_on_the_pedals_that_a_bend_has_shown():
    shown = replace(RACER.grip, bend_braking_m_s2=2.0, bend_acceleration_m_s2=3.0)
    limits = model_of(replace(RACER, grip=shown)).limits
    assert limits.braking_m_s2 * limits.spare_braking == pytest.approx(0.9 * 2.0)
    assert limits.acceleration_m_s2 == pytest.approx(0.9 * 3.0)


def test_above_the_speed_of_a_shakedown_what_it_raised_ends_and_what_it_lowered_stays():
    limits = model_of(replace(RACER, shakedown=Shakedown(4.0, 8.8, 2.0, 5.5))).limits
    cornering, braking, _ = np.transpose([ellipse(limits, speed) for speed in (2.0, 4.0, 5.0, 8.0)])
    assert cornering[0] == cornering[1] > 1.1 * LIMITS.cornering_m_s2
    assert cornering[2:] == pytest.approx([LIMITS.cornering_m_s2] * 2)
    assert max_curvature(limits, 8.0) == pytest.approx(max_curvature(LIMITS, 8.0))
    assert np.ptp(braking) == 0 and braking[0] < 2.0

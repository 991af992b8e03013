import math

import numpy as np
import pytest
from msgspec.structs import replace

from calibration.car_file import load_car
from dualguard.car.limits import ellipse, max_curvature
from dualguard.car.models import model_of
from dualguard.car.motion import DRIFT, SIDEWAYS, SPEED, STATE_SIZE, YAW_RATE
from dualguard.car.record import Shakedown
from dualguard.car.stability import excess_slip_rad, stabilised
from tests.dualguard.car.straight import moving
from tests.dualguard.car.tables import SLIDING_CAR

RACER = load_car("f1tenth")
LIMITS = model_of(RACER).limits
SPEED_M_S = 5.0
# It corners at up to 4.8 m/s^2, brakes at 2.2 and gathers speed at 1.5.
ROUND = SLIDING_CAR._replace(
    stability_control=True, rear_slip=0.01, usual_drift_m_s=0.1, usual_drift_rad=0.02
)
USUAL_RAD = 0.048 + 0.02 + 0.005  # Its hardest turn's slip, the disturbance and the dead zone.
STOP, FLAT_OUT = 0.0, 9.0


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


def sliding(speed, excess_rad):
    """Straight on, with so much more slip than is usual. Under 1 m/s, slip is taken at 1 m/s."""
    sideways = 0.1 + max(speed, 1.0) * math.tan(USUAL_RAD + abs(excess_rad))
    sideways = math.copysign(sideways, excess_rad)
    return moving(speed, {SIDEWAYS: 0.3 * sideways, DRIFT: 0.7 * sideways})


@pytest.mark.parametrize("speed", [0.2, 1.5, 3.0])
@pytest.mark.parametrize("excess_rad", [0.001, -0.3])
def test_only_slip_beyond_the_usual_is_steered_into_at_6_rad_s_for_each_radian(speed, excess_rad):
    state = sliding(speed, excess_rad)
    assert excess_slip_rad(ROUND, state) == pytest.approx(excess_rad)
    _, curvature = stabilised(ROUND, state, speed, speed, 0.1)
    assert (curvature - 0.1) * max(speed, 1.0) == pytest.approx(6 * excess_rad)


@pytest.mark.parametrize("sideways", [0.0, 0.05, -0.3])
@pytest.mark.filterwarnings("error")  # A division by 0 only warns with numba off.
def test_the_slip_of_noise_and_of_a_hard_turn_is_left_alone(sideways):
    assert stabilised(ROUND, moving(3.0, {DRIFT: sideways}), 3.0, FLAT_OUT, 0.0) == (1.5, 0.0)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("excess_rad", "motor", "brake"),
    [(0.015, 0.75, 0.75), (0.054, 0.1, 0.2), (0.79, 0.0, 0.2), (0.81, 0.0, 1.0)],
)
def test_a_slide_takes_all_of_the_motor_but_leaves_a_fifth_of_the_brake(
    excess_rad, motor, brake, side
):
    state = sliding(3.0, side * excess_rad)
    for demand, accel in ((FLAT_OUT, 1.5 * motor), (3.075, 0.5 * motor), (STOP, -2.2 * brake)):
        assert stabilised(ROUND, state, 3.0, demand, 0.0)[0] == pytest.approx(accel)


def test_old_runs_have_no_stability_control():
    car = ROUND._replace(stability_control=False)
    assert stabilised(car, sliding(3.0, 0.3), 3.0, FLAT_OUT, 0.0) == (1.5, 0.0)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("speed", [1.5, 3.0])
@pytest.mark.parametrize(
    ("meant", "made", "for_motor", "for_brake"),
    [
        (0.6, 0.6, 0.8, 0.8),
        (0.6, 0.8, 0.6, 0.6),  # A bend that has not ended yet,
        (0.6, -0.8, 0.6, 0.6),
        (0.6, 1.0, 0.0, 0.3 * 0.8),  # and even the hardest leaves some of the brake.
        (0.96, 0.8, 0.28, 0.6),  # A car that runs wide may brake harder,
        (1.0, 0.1, 0.0, 0.6),  # but it may be only turning in,
        (0.8, 0.0, 0.6, 0.6),  # or not have begun to.
        (0.8, -0.6, 0.6, 0.6),
        (0.8, -0.8, 0.6, 0.6),
    ],
)
def test_the_pedals_and_the_turn_share_one_grip_ellipse(
    meant, made, for_motor, for_brake, speed, side
):
    """All four are shares of the grip."""
    state = moving(speed, {YAW_RATE: side * made * 4.8 / speed})
    curvature = side * meant * 4.8 / speed**2
    for demand, accel in ((FLAT_OUT, 1.5 * for_motor), (STOP, -2.2 * for_brake)):
        given = stabilised(ROUND, state, speed, demand, curvature)
        assert given == pytest.approx((accel, curvature), abs=1e-6)


def test_a_gentle_pedal_is_eased_by_a_hard_bend_too():
    state = moving(3.0, {YAW_RATE: 4.8 / 3})
    assert stabilised(ROUND, state, 3.0, 3.075, 0.0)[0] == pytest.approx(0.0, abs=1e-6)
    state[YAW_RATE] *= 0.6
    assert stabilised(ROUND, state, 3.0, 3.075, 0.0)[0] == pytest.approx(0.5)


def test_a_standing_car_may_launch_at_full_lock():
    assert stabilised(ROUND, moving(0.0), 0.0, FLAT_OUT, 1.6) == (1.5, 1.6)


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

import pytest

from calibration.logs.recording import PoseMeasurement
from calibration.routine.area import Area
from calibration.routine.manoeuvres import CRAWL_M_S, RESTART_S, Abort, Manoeuvres
from dualguard.car.record import Car


def standing_until_abort_s(cap_m_s):
    """A car at 2 m/s is given a throttle under this cap, and stands at once. Its poses flicker."""
    moves = Manoeuvres(Area(-20, -20, 20, 20), Car(), PoseMeasurement(0.0, 0.0, 0.0, 0.0))
    moves.odometry.learn_noise([0j, 0.001j])
    for tick in range(1, 200):
        now_s = 0.02 * tick
        moves.observe(now_s, [PoseMeasurement(now_s, 2 * min(now_s, 1), 0.001 * (tick % 2), 0.0)])
        if tick == 50:
            moves.governor.cap_m_s = cap_m_s
            moves._throttle()
        try:
            moves.guard_poses()
        except Abort:
            return now_s - 1
    pytest.fail("The stall went unnoticed.")


def test_a_car_that_stands_after_easing_off_has_a_moment_before_it_counts_as_stalled():
    assert RESTART_S < standing_until_abort_s(CRAWL_M_S) < RESTART_S + 0.25


def test_a_car_that_stands_without_easing_off_has_stalled_at_once():
    assert standing_until_abort_s(2.0) < 0.35

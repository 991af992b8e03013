import math

import pytest

from dualguard.car.actuation import Actuation, Drive, StopPlan
from firmware_bridge.latch import Latch, LinkStatus
from tests.firmware_bridge.bench import GO


def ready_latch():
    latch = Latch()
    latch.judge("", None, 0)
    return latch


def test_a_link_of_which_nothing_is_known_is_not_ready_and_has_no_complaint():
    status = LinkStatus()
    assert not (status.ready or status.tripped or status.problem or status.warning)
    assert (status.bad_frames, status.battery_warning) == (0, "")
    assert status.gyro == status.wheel_speed == ()


def test_a_stop_begins_two_ticks_after_the_last_command_unless_the_link_says_otherwise():
    assert LinkStatus().stop_after_s == 0.04


def test_a_status_cannot_be_changed():
    with pytest.raises(AttributeError):
        LinkStatus().ready = True


def test_the_far_end_stops_alone_unless_its_link_says_otherwise():
    assert Latch().judge("", None, 0).stops_alone


def test_the_first_command_arms_only_a_link_that_has_been_found_sound():
    assert ready_latch().admit(0.0, GO) == GO
    assert Latch().admit(0.0, GO) == Actuation(Drive.BRAKE, GO.steering, brake=1.0)


@pytest.mark.parametrize("drive", [Drive.FORWARD, Drive.BRAKE])
def test_steering_that_is_not_a_number_brakes_fully_with_straight_wheels(drive):
    allowed = ready_latch().admit(0.0, Actuation(drive, math.nan, brake=0.2))
    assert allowed == Actuation(Drive.BRAKE, 0.0, brake=1.0)


def test_a_stop_plan_is_clipped_on_both_sides():
    wild = StopPlan(0.1, (-7.0, 7.0) * 5, (-7.0, 7.0) * 5)
    allowed = ready_latch().admit(0.0, Actuation(Drive.BRAKE, stop=wild))
    assert allowed.stop == StopPlan(0.1, (-1.0, 1.0) * 5, (0.0, 1.0) * 5)


def test_a_link_steers_its_stops_unless_it_says_otherwise():
    assert Latch().judge("", None, 0).steers_stop is True

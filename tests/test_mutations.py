"""Each guard, when taken out, must fail the test that claims to keep it."""

import math

import pytest

from dualguard.car.guard import Control
from dualguard.car.planner.controller import CarController
from dualguard.wire.messages import Arm
from onboard.hil.faults import Fault
from onboard.tick import control_loop, supervisor
from tests.onboard.tick import test_control_loop


@pytest.fixture
def no_filter(monkeypatch):
    monkeypatch.setattr(
        CarController,
        "filter",
        lambda self, ahead, speed, steer, *rest, **more: Control(speed, steer, speed, steer),
    )


def test_without_the_output_filter_a_late_plan_leaves_the_track(no_filter):
    with pytest.raises(AssertionError, match="it left the track"):
        test_control_loop.test_a_late_plan_still_sends_a_filtered_command()


def test_without_the_output_filter_a_hostile_planner_leaves_the_safe_set(no_filter, monkeypatch):
    with pytest.raises(AssertionError, match="unsafe_state"):
        test_control_loop.test_the_output_filter_alone_keeps_a_hostile_planner_on_the_track(
            monkeypatch
        )


def test_without_the_staleness_check_lost_poses_go_unnoticed(monkeypatch):
    monkeypatch.setattr(supervisor, "STALE_S", math.inf)
    with pytest.raises(AssertionError):
        test_control_loop.test_after_a_fault_the_car_drives_on_or_rests_and_never_restarts(
            Fault.POSE_LOSS
        )


def test_without_the_latch_the_car_restarts_when_the_fault_clears(monkeypatch):
    def unlatched(status, checks, commands):
        return supervisor.supervise(status, checks, [*commands, Arm()])

    monkeypatch.setattr(control_loop, "supervise", unlatched)
    with pytest.raises(AssertionError, match="not True"):
        test_control_loop.test_after_a_fault_the_car_drives_on_or_rests_and_never_restarts(
            Fault.POSE_LOSS
        )

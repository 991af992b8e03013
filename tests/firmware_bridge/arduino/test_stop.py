"""Proportional braking, and the stop that the firmware plays when commands cease."""

import math
import random

import pytest
from msgspec.structs import replace

from dualguard.car.actuation import Actuation, BridgeSettings, Drive, StopPlan
from dualguard.car.record import Car, ThrottleCurve
from firmware_bridge.arduino.emulator import BridgeEmulator
from firmware_bridge.emulator import open_emulator
from firmware_bridge.link import open_link
from tests.firmware_bridge.bench import GO, OFF, STOP, Bench

PLAN = StopPlan(
    step_s=0.1,
    steering=(-1.0, -0.7, 0.2, 0.9, 1.0, 0.0, -0.3, 0.6, -0.6, 0.35),
    brake=(0.3, 0.0, 0.1, 0.5, 1.0, 0.0, 0.6, 0.7, 0.8, 0.9),
)
GO_PLANNED = replace(GO, stop=PLAN)
COAST = Actuation(Drive.FORWARD, stop=PLAN)


def assert_brakes(bench, steering, share):
    assert bench.actuation.drive is Drive.BRAKE and not bench.emulator.has_reversed
    assert bench.actuation.steering == pytest.approx(steering, abs=0.02)
    assert bench.actuation.brake == pytest.approx(share, abs=0.02)


def assert_plays_the_plan(bench):
    """From the middle of its first step."""
    for steering, share in zip(PLAN.steering, PLAN.brake, strict=True):
        assert_brakes(bench, steering, share)
        bench.wait(100)


def test_any_share_of_the_brake_is_obeyed_and_none_is_neutral(bench):
    bench.launch()
    assert bench.status.graded_brake and bench.status.plays_stop and not bench.status.warning
    for share in (0.5, 0.0, 1.0, 0.0, 0.2):
        bench.run(replace(STOP, brake=share), 2)
        assert_brakes(bench, STOP.steering, share)


def test_a_car_without_a_range_of_brake_pulses_does_not_claim_one():
    car = Car(link=BridgeSettings(throttle_brake_us=1500))
    assert not Bench(car, open_emulator(car)).launch().status.graded_brake


@pytest.mark.parametrize("last", [GO_PLANNED, replace(STOP, stop=PLAN)], ids=["driving", "braking"])
def test_an_abandoned_car_plays_the_plan_and_holds_its_last_step(bench, last):
    bench.launch().run(last, 1)
    bench.wait(70)
    assert_plays_the_plan(bench)
    bench.wait(1000 * 7 // 10)  # A whole stop from 1.4 m/s at 2 m/s^2.
    assert_brakes(bench, PLAN.steering[-1], PLAN.brake[-1])
    bench.wait(3000)
    assert bench.actuation.drive is Drive.OFF
    bench.run(GO_PLANNED)
    assert bench.status.tripped and bench.actuation.drive is not Drive.FORWARD


def test_the_plan_begins_40_ms_after_the_last_command():
    bench = Bench(Car(), open_emulator(Car())).launch()
    bench.run(GO_PLANNED, 1)
    bench.wait(100)
    assert bench.drives.index(Drive.BRAKE) == 41


def test_a_command_without_a_plan_cancels_the_one_before(bench):
    bench.launch().run(GO_PLANNED)
    bench.run(GO, 1)
    bench.wait(200)
    assert_brakes(bench, GO.steering, 1.0)


def test_the_kill_switch_plays_the_plan_at_once(bench):
    bench.launch().run(GO_PLANNED, 1)
    bench.emulator.kill_switch = True
    bench.wait(18)
    assert_brakes(bench, PLAN.steering[0], PLAN.brake[0])
    bench.wait(52)
    assert_plays_the_plan(bench)


def test_a_host_that_has_not_asked_to_stop_follows_its_plan_when_the_link_trips(bench):
    bench.launch().to_host = lambda data: b""
    bench.run(GO_PLANNED, 15)
    assert_brakes(bench, GO.steering, PLAN.brake[0])


def test_a_host_that_brakes_takes_the_stop_over_but_an_idle_one_does_not(bench):
    bench.launch().run(GO_PLANNED, 1)
    bench.link = open_link(Car())
    bench.run(OFF, 19)
    assert_brakes(bench, PLAN.steering[3], PLAN.brake[3])
    bench.run(replace(STOP, brake=0.4, stop=PLAN), 2)
    assert_brakes(bench, STOP.steering, 0.4)


def test_a_late_command_takes_over_again_without_a_trip(bench):
    bench.launch().run(GO_PLANNED, 1)
    bench.wait(55)
    assert_brakes(bench, PLAN.steering[0], PLAN.brake[0])
    bench.run(GO_PLANNED)
    assert bench.actuation.throttle == pytest.approx(GO.throttle, abs=0.02)
    assert not bench.status.tripped


@pytest.mark.parametrize("between", [GO_PLANNED, COAST], ids=["driving", "coasting"])
@pytest.mark.parametrize("cause", ["host dies", "host brakes", "kill switch"])
def test_a_stop_just_after_a_late_command_still_brakes(bench, between, cause):
    bench.launch().run(GO_PLANNED, 1)
    bench.wait(55)
    bench.run(between, 1)
    bench.emulator.kill_switch = cause == "kill switch"
    bench.run(STOP, 3) if cause == "host brakes" else bench.wait(60)
    assert bench.actuation.drive is Drive.BRAKE and not bench.emulator.has_reversed


def test_an_armed_car_always_brakes_whatever_came_before(bench):
    chance = random.Random(2)
    bench.launch()
    for _ in range(60):
        for _ in range(3):
            braking = Actuation(Drive.BRAKE, brake=chance.choice([0.0, 0.5]), stop=PLAN)
            bench.run(chance.choice([GO_PLANNED, COAST, braking]), chance.choice([1, 1, 2, 3]))
            bench.wait(chance.choice([0, 0, 7, 22, 45]))
        bench.run(STOP, 4)
        assert_brakes(bench, STOP.steering, 1.0)
    assert not bench.status.tripped


def test_shares_and_steps_out_of_range_are_clipped(bench):
    bench.launch().run(replace(STOP, brake=-3.0, stop=StopPlan(1e9, (7.0,) * 10, (9.0,) * 10)), 1)
    assert_brakes(bench, STOP.steering, 0.0)
    bench.wait(100)
    assert_brakes(bench, 1.0, 1.0)


@pytest.mark.parametrize(
    "flaw",
    [
        {"brake": math.nan},
        {"stop": replace(PLAN, step_s=math.inf)},
        {"stop": replace(PLAN, steering=(math.nan,) * 10)},
        {"stop": replace(PLAN, brake=(math.nan,) * 10)},
        {"stop": replace(PLAN, brake=(0.0,))},
    ],
)
def test_a_brake_or_plan_that_makes_no_sense_brakes_fully(flaw):
    bench = Bench(Car(), open_emulator(Car())).launch()
    bench.run(replace(GO_PLANNED, **flaw), 2)
    assert_brakes(bench, GO.steering, 1.0)
    assert bench.status.tripped


@pytest.mark.parametrize("version", [1, 2])
def test_a_light_throttle_inside_the_neutral_range_does_not_leave_the_next_brake_to_reverse(
    version,
):
    """The file's dead band is 20 us, and the ESC's neutral range 60. Version 1 of the firmware
    leaves it to the host's speed loop."""
    car = Car(throttle=ThrottleCurve((0.04, 0.5), (0.0, 2.0)))
    bench = Bench(car, BridgeEmulator(car, car.link, version)).launch()
    for command in (STOP, Actuation(Drive.FORWARD, 0.0, 0.06), STOP):
        bench.run(command, 10)
    assert bench.emulator.has_reversed is (version == 1)

"""Reverse behind our firmware, on an ESC that wants brake, neutral, reverse."""

import random
from itertools import groupby

import pytest

from dualguard.car.actuation import Actuation, BridgeSettings, Drive
from dualguard.car.record import Car
from firmware_bridge.arduino.emulator import BridgeEmulator
from firmware_bridge.arduino.protocol import Command, Mode, Reader, encode
from firmware_bridge.emulator import open_emulator
from firmware_bridge.link import open_link
from tests.firmware_bridge.arduino.test_stop import COAST, GO_PLANNED, assert_brakes
from tests.firmware_bridge.bench import BACK, GO, OFF, STOP, Bench


def backing(bench):
    bench.launch().run(STOP)
    bench.run(BACK, 10)
    assert bench.actuation.drive is Drive.REVERSE
    bench.drives.clear()
    return bench


@pytest.mark.parametrize(
    ("throttle", "brake_us", "reverse_us"), [(0.5, 1300, 1300), (0.1, 1425, 1460)]
)
def test_the_esc_gets_brake_neutral_reverse_with_the_car_files_timings(
    throttle, brake_us, reverse_us
):
    link = BridgeSettings(throttle_brake_us=1100, reverse_brake_ms=40, reverse_neutral_ms=200)
    bench, pulses_us = Bench(Car(link=link), open_emulator(Car(link=link))).launch(), []
    for _ in range(20):
        bench.run(Actuation(Drive.REVERSE, 0.0, throttle), 1)
        pulses_us.append(bench.emulator.pulses_us[1])
    stretches = [(pulse_us, 20 * len(list(ticks))) for pulse_us, ticks in groupby(pulses_us)]
    assert stretches == [(brake_us, 40), (1500, 200), (reverse_us, 160)]


def test_an_armed_car_backs_lets_go_and_brakes_whatever_came_before(bench):
    chance = random.Random(3)
    bench.launch()
    for _ in range(12):
        for last, ticks, drives in (
            (BACK, 10, {Drive.REVERSE}),
            (STOP, 4, {Drive.BRAKE, Drive.OFF}),
        ):
            for _ in range(3):
                bench.run(chance.choice([GO_PLANNED, COAST, STOP, BACK]), chance.choice([1, 2, 5]))
                bench.wait(chance.choice([0, 0, 7, 22, 45]))
            bench.run(last, ticks)
            assert bench.actuation.drive in drives
        backing(bench).run(GO, chance.choice([1, 2, 5]))
        bench.run(STOP, 4)
        assert bench.actuation.drive is Drive.BRAKE


@pytest.mark.parametrize("cause", ["host dies", "host brakes", "host disarms", "new host", "kill"])
def test_no_stop_after_reverse_pushes_the_car_further_back(bench, cause):
    backing(bench).emulator.kill_switch = cause == "kill"
    if cause == "new host":
        bench.link = open_link(Car())
    wish = {"host brakes": STOP, "kill": BACK}.get(cause, OFF)
    bench.wait(1500) if cause == "host dies" else bench.run(wish, 75)
    assert set(bench.drives[40:]) == {Drive.OFF}


@pytest.mark.parametrize("version", [1, 2])
def test_the_firmware_never_reverses_for_a_host_of_an_older_version(bench, version):
    """Not even if it has just done so for a newer one, and that host sends the same bytes."""
    backing(bench).link = open_link(Car(), version)
    bench.launch().run(STOP)
    bench.emulator.has_reversed = False
    bench.run(BACK, 15)
    assert_brakes(bench, BACK.steering, 1.0)

    def as_reverse(data, stated):
        return encode(Reader().feed(data)[0].sequence, Command(Mode.REVERSE, 1500, 1300, 0), stated)

    for stated in (version, 3):
        bench.to_car = lambda data: data
        bench.launch().to_car = lambda data, stated=stated: as_reverse(data, stated)
        bench.run(GO, 15)
        assert not bench.emulator.has_reversed and bench.status.tripped


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_board_says_that_it_cannot_reverse_and_brakes_instead(version):
    bench = Bench(Car(), BridgeEmulator(Car(), BridgeSettings(), version)).launch()
    bench.run(BACK, 15)
    assert_brakes(bench, BACK.steering, 1.0)
    assert "onboard flash" in bench.status.reverse_problem
    assert not (bench.status.problem or bench.status.bad_frames)
    assert (bench.status.plays_stop, not bench.status.warning) == (version == 2,) * 2


def test_a_car_file_with_no_pulse_under_neutral_says_that_it_cannot_reverse():
    car = Car(link=BridgeSettings(throttle_brake_us=1500))
    assert "throttle_brake_us" in Bench(car, open_emulator(car)).launch().status.reverse_problem

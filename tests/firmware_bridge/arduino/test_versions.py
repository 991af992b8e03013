"""Hosts and boards of protocol versions 1 to 3, in every pairing."""

from itertools import product

import pytest
from msgspec.structs import replace

from dualguard.car.actuation import BridgeSettings, Drive
from dualguard.car.record import Car
from firmware_bridge.arduino.emulator import BridgeEmulator
from firmware_bridge.arduino.protocol import Reader
from firmware_bridge.link import open_link
from judge import boards
from tests.firmware_bridge.arduino.test_stop import GO_PLANNED, assert_brakes
from tests.firmware_bridge.bench import GO, OFF, STOP, Bench


def board(version):
    return BridgeEmulator(Car(), BridgeSettings(), version)


def test_an_old_board_brakes_fully_and_is_told_what_flashing_would_gain():
    bench = Bench(Car(), board(1)).launch()
    status = bench.status
    assert status.ready and not (status.graded_brake or status.plays_stop or status.bad_frames)
    assert "onboard flash" in status.warning and "proportional braking" in status.warning
    bench.run(replace(STOP, brake=0.2))
    assert_brakes(bench, STOP.steering, 1.0)
    bench.run(GO_PLANNED)
    bench.wait(200)
    assert_brakes(bench, GO.steering, 1.0)


def test_a_board_written_from_the_manual_of_version_1_drives_and_brakes():
    link, arduino, reply = open_link(Car()), boards.Arduino(), b""
    demands = []
    for tick, wish in enumerate([OFF] * 4 + [GO_PLANNED, replace(STOP, brake=0.2), GO_PLANNED]):
        status = link.receive(tick / 50, reply)
        reply = arduino.exchange(tick / 50, link.send(tick / 50, wish))
        demands.append(arduino.demand)
    assert demands[4:] == [(0.5, 0.4, 0.0), (-0.5, 0.0, 1.0), (0.5, 0.4, 0.0)]
    assert status.ready and not (status.tripped or status.graded_brake or status.plays_stop)


def test_an_old_board_that_is_already_running_still_gets_its_pulse_widths():
    bench = Bench(Car(), board(1)).launch()
    bench.link = open_link(Car(link=BridgeSettings(steering_max_us=2200)))
    bench.run(replace(OFF, steering=1.0))
    assert bench.emulator.pulses_us[0] == 2200


def test_an_old_host_cannot_tell_the_new_firmware_from_the_old(bench):
    old, reader = Bench(Car(), board(1), version=1), Reader(newest=1)
    bench.link = open_link(Car(), version=1)
    for each in (old, bench):
        each.launch().run(replace(STOP, brake=0.2))
        assert_brakes(each, STOP.steering, 1.0)
        each.run(GO_PLANNED)
        each.wait(200)
        assert_brakes(each, GO.steering, 1.0)
    assert bench.status == old.status and not old.status.warning
    assert [frame.version for frame in reader.feed(bench.replies)] == [1]


@pytest.mark.parametrize(("before", "after"), [(1, 2), (2, 1)])
def test_the_version_is_agreed_again_after_an_unplugging(before, after):
    bench = Bench(Car(), board(before)).launch()
    assert bench.link.receive(bench.now_ms / 1000, None).plays_stop is (before == 2)
    bench.emulator, bench.replies = board(after), b""
    assert bench.launch().status.plays_stop is (after == 2)


@pytest.mark.parametrize(("host", "firmware"), list(product([1, 2, 4], [1, 2, 3])))
def test_the_car_goes_between_driving_and_braking_without_disarming(host, firmware):
    bench = Bench(Car(), board(firmware), host).launch()
    for ticks in (1, 2, 30, 1, 1, 7):
        bench.run(STOP, ticks)
        assert bench.actuation.drive is Drive.BRAKE
        bench.run(GO, 4)
        assert bench.actuation.drive is Drive.FORWARD
    assert not (bench.status.tripped or bench.emulator.has_reversed)

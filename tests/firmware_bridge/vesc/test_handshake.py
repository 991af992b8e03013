"""What the link does before it trusts a VESC."""

from itertools import product

import pytest

from dualguard.car.actuation import Drive, VescSettings
from dualguard.car.record import Car, Grip
from firmware_bridge.link import LINK_VERSION, open_link
from firmware_bridge.vesc import protocol as vesc
from firmware_bridge.vesc.emulator import VescEmulator
from firmware_bridge.vesc.protocol import Code, Outputs, Timeout
from judge import boards
from tests.firmware_bridge.bench import GO, OFF, Bench
from tests.firmware_bridge.vesc.test_link import frame, values

ROLLING = Car(link=VescSettings())
SLIDING = Car(link=VescSettings(), grip=Grip(6.0, 2.0))


def bench_for(car=ROLLING, version=LINK_VERSION, **board):
    return Bench(car, VescEmulator(car, car.link, **board), version)


def without(code):
    """A cable that loses every frame with this code."""
    return lambda data: b"".join(vesc.wrap(p) for p in vesc.Reader().feed(data) if p[0] != code)


@pytest.mark.parametrize("firmware", [(2, 18), (3, 0), (3, 6)])
@pytest.mark.parametrize("version", [1, 2])
def test_only_the_handshake_saves_the_motor_configuration_of_old_firmware(firmware, version):
    bench = bench_for(version=version, firmware=firmware)
    bench.run(OFF)
    bench.run(GO)
    assert bench.emulator.motor_configuration_lost is (version == 1)


def test_nothing_but_the_version_request_goes_to_a_silent_port():
    link = open_link(ROLLING)
    for tick in range(100):
        assert "does not reply" in link.receive(tick / 50, b"").problem
        assert link.send(tick / 50, GO if tick % 2 else OFF) == bytes.fromhex("02 01 00 0000 03")


@pytest.mark.parametrize("car", [ROLLING, SLIDING], ids=["format 1", "format 2"])
@pytest.mark.parametrize("firmware", [(6, 2), (5, 2), (3, 0), (2, 18)])
def test_an_outside_vesc_is_made_safe_warned_of_or_refused(car, firmware):
    for timeout_ms, current_a in product([0, 100, 1000], [0.0, 20.0]):
        link, board, reply = (
            open_link(car),
            boards.Vesc(firmware, timeout_ms, current_a),
            b"",
        )
        for tick in range(20):
            status = link.receive(tick / 50, reply)
            reply = board.exchange(tick / 50, link.send(tick / 50, GO if tick > 9 else OFF))
        drives = board.demand[1] is not None
        assert drives is status.ready
        if firmware < (3, 7):
            assert board.seen == {0} and not drives and "install firmware" in status.problem
        elif (timeout_ms, current_a) == (100, 20.0):
            assert drives and status.stops_alone and 149 not in board.seen
            assert bool(status.warning) is (firmware == (5, 2))  # Its app cannot be read.
        elif firmware == (6, 2):
            assert (board.timeout_ms, board.timeout_brake_a) == (100, 20.0)
            assert drives and status.stops_alone and "next switched on" in status.warning
        else:
            assert drives is (car is ROLLING) and not status.stops_alone and 149 not in board.seen
            said = status.warning if drives else status.problem
            assert "Timeout to 100 ms and Timeout Brake Current to 20 A" in said


@pytest.mark.parametrize(
    ("firmware", "after_ms", "then"), [((6, 2), 100, Drive.BRAKE), ((5, 2), 1000, Drive.OFF)]
)
def test_an_abandoned_factory_vesc_brakes_only_if_its_time_out_could_be_set(
    firmware, after_ms, then
):
    bench = bench_for(firmware=firmware).launch()
    bench.run(GO, 1)
    bench.wait(1500)
    assert bench.drives.index(then) == pytest.approx(after_ms, abs=1)
    assert bench.actuation.steering == pytest.approx(GO.steering, abs=0.002)


@pytest.mark.parametrize(("firmware", "drive"), [((6, 2), Drive.BRAKE), ((5, 3), Drive.OFF)])
def test_the_kill_switch_brakes_only_with_the_time_outs_current(firmware, drive):
    bench = bench_for(firmware=firmware).launch()
    bench.emulator.kill_switch = True
    bench.run(GO, 20)
    assert set(bench.drives) == {drive}


@pytest.mark.parametrize(
    ("before", "after"), [((60, 0), (60, 20)), ((101, 35), (100, 35)), ((100, 19.9), (100, 20))]
)
def test_only_the_unsafe_part_of_the_settings_is_changed(before, after):
    bench, sent = bench_for(timeout=Timeout(*before)), []
    (held,) = vesc.Reader().feed(bench.emulator.exchange(0.0, vesc.encode(Code.GET_SETTINGS)))
    bench.to_car = lambda data: sent.extend(vesc.Reader().feed(data)) or data
    assert bench.launch().emulator.timeout == after
    (written,) = [payload for payload in sent if payload[0] == 149]
    assert (written[1:6], written[14:]) == (held[1:6], held[14:])


def test_a_current_that_32_bits_cannot_hold_exactly_is_still_found_safe():
    car = Car(link=VescSettings(brake_current_a=12.3456), grip=SLIDING.grip)
    assert bench_for(car).launch().status.stops_alone


@pytest.mark.parametrize(
    ("board", "lost", "cause"),
    [
        ({}, Code.SET_SETTINGS_UNTIL_BOOT, "1000 ms"),
        ({}, Code.GET_SETTINGS, "cannot be read"),
        ({"firmware": (3, 40)}, None, "3.40) cannot be read"),
        ({"firmware": (8, 0)}, None, "1000 ms"),
        ({"timeout": Timeout(2**31, 20.0)}, None, "cannot be read"),
    ],
)
def test_a_time_out_that_was_not_read_back_safe_is_not_trusted(board, lost, cause):
    bench = bench_for(SLIDING, **board)
    bench.to_car = without(lost)
    bench.run(OFF, 100)
    assert not bench.status.ready and cause in bench.status.problem


def test_the_line_is_left_to_the_settings_until_they_have_been_sent():
    bench, sizes = bench_for(), []
    bench.to_car = lambda data: sizes.append(len(data)) or without(149)(data)
    bench.run(OFF, 8)
    at = sizes.index(max(sizes))
    assert sizes[at] > 400 and sizes[at + 1 : at + 4] == [0, 0, 0]


@pytest.mark.parametrize("silence", [None, b""], ids=["usb", "uart"])
def test_a_vesc_that_has_rebooted_is_made_safe_again(silence):
    bench = bench_for().launch()
    bench.to_host = lambda data: silence
    bench.run(GO, 30)
    bench.emulator, bench.to_host = VescEmulator(ROLLING, ROLLING.link), lambda data: data
    bench.run(GO)
    assert bench.actuation.drive is Drive.BRAKE
    assert bench.launch().emulator.timeout == (100, 20.0)


@pytest.mark.parametrize(
    ("board", "stops_alone", "words"),
    [
        ({"timeout": Timeout(100, 20.0)}, True, ""),
        ({"firmware": (6, 2)}, True, "next switched on"),
        ({"firmware": (5, 2)}, False, "would not stop in time"),
    ],
)
def test_the_operator_is_told_whether_the_vesc_stops_alone(board, stops_alone, words):
    status = bench_for(**board).launch().status
    assert status.stops_alone is stops_alone
    assert words in status.warning and bool(status.warning) is bool(words)


def test_a_time_out_that_forbids_driving_is_not_also_a_warning():
    bench = bench_for(SLIDING, firmware=(5, 2))
    bench.run(OFF)
    assert "would not stop in time" in bench.status.problem and bench.status.warning == ""


def test_firmware_that_is_too_old_is_named():
    bench = bench_for(firmware=(2, 18))
    bench.run(OFF)
    assert "firmware 2.18" in bench.status.problem


@pytest.mark.parametrize(
    "replies", [frame("00 0602") + values(), frame("00 0328")], ids=["no settings", "no values"]
)
def test_the_link_is_not_ready_until_it_has_both_the_settings_and_the_values(replies):
    link = open_link(ROLLING)
    link.send(0.0, OFF)
    status = link.receive(0.02, replies)
    assert not status.ready and "wait a moment" in status.problem


@pytest.mark.parametrize("firmware", [(5, 3), (6, 2), (7, 1)])
@pytest.mark.parametrize(
    ("servo_on", "app", "setting"),
    [(False, 3, "Enable Servo Output"), *((True, app, "App to Use") for app in (1, 2, 4, 5))],
)
def test_a_vesc_that_cannot_steer_or_time_out_is_not_armed(firmware, servo_on, app, setting):
    board = {"firmware": firmware, "timeout": Timeout(100, 20.0), "outputs": Outputs(servo_on, app)}
    unchecked = bench_for(version=2, **board).launch()
    unchecked.wait(500)
    assert unchecked.actuation.steering == 0 or unchecked.actuation.drive is Drive.FORWARD

    for version in (3, LINK_VERSION):
        bench = bench_for(version=version, **board)
        bench.run(OFF)
        bench.run(GO)
        assert setting in bench.status.problem and Drive.FORWARD not in bench.drives


@pytest.mark.parametrize("firmware", [(5, 3), (6, 2)])
@pytest.mark.parametrize("servo_on", [False, True])
def test_the_servo_output_of_an_outside_vesc_is_read(firmware, servo_on):
    link, board, reply = open_link(ROLLING), boards.Vesc(firmware, servo_on=servo_on), b""
    for tick in range(10):
        status = link.receive(tick / 50, reply)
        reply = board.exchange(tick / 50, link.send(tick / 50, OFF))
    assert status.ready is servo_on and not status.warning


@pytest.mark.parametrize("version", [2, 3])
def test_outputs_that_cannot_be_read_are_warned_of_except_in_older_recordings(version):
    bench = bench_for(version=version, firmware=(5, 2), timeout=Timeout(100, 20.0))
    warning = bench.launch().status.warning
    assert "app of firmware 5.02 cannot be read" in warning if version == 3 else warning == ""

"""The planned stop on a VESC: loading the script, and what it plays."""

import struct

import pytest
from msgspec.structs import replace

from dualguard.car.actuation import Actuation, Drive, StopPlan, VescSettings
from dualguard.car.record import Car
from firmware_bridge.link import open_link
from firmware_bridge.vesc import protocol as vesc
from firmware_bridge.vesc.emulator import VescEmulator
from firmware_bridge.vesc.protocol import Code
from firmware_bridge.vesc.script import script_for
from tests.firmware_bridge.bench import GO, OFF, Bench
from tests.firmware_bridge.vesc.lisp import Machine
from tests.firmware_bridge.vesc.test_handshake import without

CAR = Car(link=VescSettings(stop_script=True))
PLAN = StopPlan(0.1, tuple(n / 5 - 0.9 for n in range(10)), tuple((n + 1) / 10 for n in range(10)))
PLANNED = replace(GO, stop=PLAN)


def loaded(car=CAR, **board):
    bench = Bench(car, VescEmulator(car, car.link, **board))
    bench.sent = []
    bench.to_car = lambda data: bench.sent.extend(vesc.Reader().feed(data)) or data
    bench.run(OFF, 60)
    return bench


def codes(bench):
    return [payload[0] for payload in bench.sent]


def test_the_plan_is_played_from_40_ms_after_the_last_command_and_its_end_holds():
    bench = loaded().launch()
    assert bench.status.plays_stop
    bench.run(PLANNED, 1)
    bench.wait(70)
    assert bench.drives.index(Drive.BRAKE) == pytest.approx(40, abs=1)
    for step in (*range(10), *[9] * 50):
        played = bench.actuation.steering, bench.actuation.brake
        assert played == pytest.approx((PLAN.steering[step], PLAN.brake[step]), abs=0.005)
        bench.wait(100)
    assert set(bench.drives[42:]) == {Drive.BRAKE}


def test_the_scripts_own_text_plays_the_same_and_answers_each_frame():
    bench = loaded().launch()
    bench.run(PLANNED, 1)
    frame = bench.sent[-1][1:]
    machine = Machine(bench.emulator.script.decode())
    machine.run(0.0)
    played = {}
    for ms in range(1500):
        machine.run(1 + ms / 1000, frame if ms == 0 else None)
        if machine.brake_a is not None:
            played[ms] = machine.servo, machine.brake_a
    assert machine.sent == [frame]
    assert 40 <= min(played) <= 44 and 1036 <= max(played) <= 1040
    for step in range(10):
        servo = 0.5 - 0.8 * CAR.steering.angle_at(PLAN.steering[step])
        assert played[100 + 100 * step] == pytest.approx((servo, 20 * PLAN.brake[step]), abs=0.002)

    machine.run(3.0, bytes(21))
    machine.run(3.1)
    assert len(machine.sent) == 2 and machine.brake_a is None


def test_the_owners_script_is_replaced_only_if_the_car_file_says_so():
    bench = loaded(Car(link=VescSettings())).launch()
    assert not bench.status.plays_stop and bench.emulator.script == b"the owner's"
    assert {Code.STREAM_SCRIPT, Code.SCRIPT_DATA}.isdisjoint(codes(bench))

    bench = loaded()
    assert bench.emulator.script == script_for(CAR.link)
    assert Code.STREAM_SCRIPT not in codes(bench)[codes(bench).index(Code.SCRIPT_DATA) :]
    assert max(map(len, bench.sent[codes(bench).index(Code.STREAM_SCRIPT) :])) < 90


@pytest.mark.parametrize("lost", [Code.SCRIPT_DATA, Code.STREAM_SCRIPT])
def test_a_script_that_does_not_answer_forbids_arming(lost):
    bench = Bench(CAR, VescEmulator(CAR, CAR.link))
    bench.to_car = without(lost)
    bench.run(OFF, 10)
    assert "being loaded" in bench.status.problem
    bench.run(OFF, 500)
    bench.run(GO)
    assert "does not answer" in bench.status.problem and Drive.FORWARD not in bench.drives


def test_a_script_that_dies_stops_the_car_and_is_loaded_again_only_when_disarmed():
    bench = loaded().launch()
    bench.emulator.script = b""
    bench.sent.clear()
    bench.run(PLANNED, 50)
    assert "does not answer" in bench.status.problem and bench.actuation.drive is Drive.BRAKE
    assert Code.STREAM_SCRIPT not in codes(bench)
    bench.run(OFF, 60)
    assert bench.launch().status.ready


@pytest.mark.parametrize("boots", [False, True])
def test_after_an_unplugging_the_script_is_loaded_only_if_it_has_gone(boots):
    bench = loaded().launch()
    bench.to_host = lambda data: None
    bench.run(Actuation(Drive.BRAKE, stop=PLAN), 30)
    bench.to_host = lambda data: data
    bench.emulator = VescEmulator(CAR, CAR.link) if boots else bench.emulator
    bench.sent.clear()
    bench.run(OFF, 90)
    assert bench.launch().status.ready and (Code.STREAM_SCRIPT in codes(bench)) is boots


def test_firmware_without_lisp_is_named():
    bench = loaded(firmware=(5, 3), timeout=vesc.Timeout(100, 20.0))
    assert "6.00 or later, and this one has 5.03" in bench.status.problem
    assert Code.STREAM_SCRIPT not in codes(bench)


def test_the_first_firmware_with_lisp_will_do():
    assert loaded(firmware=(6, 0)).launch().status.plays_stop


def test_a_script_that_was_given_up_on_is_tried_again_after_an_unplugging():
    bench = Bench(CAR, VescEmulator(CAR, CAR.link))
    bench.to_car = without(Code.SCRIPT_DATA)
    bench.run(OFF, 500)
    assert "does not answer" in bench.status.problem
    bench.emulator, bench.to_host = VescEmulator(CAR, CAR.link), lambda data: None
    bench.run(OFF, 5)
    bench.to_car = bench.to_host = lambda data: data
    bench.run(OFF, 90)
    assert bench.launch().status.ready


def piece(offset, text=b"", total=800, restart=1):
    """Command 139, by the firmware's source."""
    return struct.pack(">Biib", 139, offset, total, restart) + text


def losing(*starts):
    """A cable that loses the first frame with each of these beginnings, in turn."""
    due = list(starts)

    def carry(data):
        kept = []
        for payload in vesc.Reader().feed(data):
            if due and payload.startswith(due[0]):
                del due[0]
            else:
                kept.append(vesc.wrap(payload))
        return b"".join(kept)

    carry.due = due
    return carry


FIRST, SECOND, FORGET = (piece(offset)[:5] for offset in (0, 72, -1))


@pytest.mark.parametrize(("firmware", "hangs"), [((6, 0), True), ((6, 5), True), ((6, 6), False)])
def test_the_emulator_hangs_as_the_firmware_does_if_a_load_is_begun_twice(firmware, hangs):
    board = VescEmulator(CAR, CAR.link, firmware)
    for second, offset in enumerate([0, *range(0, 720, 72)]):
        board.exchange(second, vesc.wrap(piece(offset, b"x" * 72)))
    assert bool(board.exchange(20.0, vesc.encode(Code.GET_VALUES))) is not hangs


@pytest.mark.parametrize("firmware", [(6, 2), (7, 0)])
@pytest.mark.parametrize(
    ("way", "lost"),
    [
        ("to_host", [FIRST]),
        ("to_host", [SECOND]),
        ("to_car", [SECOND]),
        ("to_car", [SECOND, FORGET]),
    ],
)
def test_a_load_that_loses_a_frame_is_made_again_and_hangs_nothing(firmware, way, lost):
    bench, cable = Bench(CAR, VescEmulator(CAR, CAR.link, firmware)), losing(*lost)
    setattr(bench, way, cable)
    bench.run(OFF, 300)
    assert not bench.emulator.hung and not cable.due
    assert bench.launch().emulator.script == script_for(CAR.link)


@pytest.mark.parametrize("pieces", [1, 2, 9])
def test_a_load_that_its_host_left_unfinished_does_not_delay_the_next(pieces):
    bench = Bench(CAR, VescEmulator(CAR, CAR.link))
    while bench.emulator.script != script_for(CAR.link)[: 72 * pieces] and bench.now_ms < 2000:
        bench.run(OFF, 1)
    bench.wait(1000)
    bench.link, bench.replies = open_link(CAR), b""
    bench.run(OFF, 50)
    assert not bench.emulator.hung and bench.status.ready


def test_each_load_begins_with_the_request_that_cured_the_real_interpreter():
    bench = loaded()
    first = codes(bench).index(Code.STREAM_SCRIPT)
    assert bench.sent[first] == piece(-1, total=0, restart=0)

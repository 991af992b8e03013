"""The gyro and the wheel speed over a VESC's link."""

import math
import struct

import pytest

from dualguard.car.actuation import Drive, VescSettings
from dualguard.car.record import Car
from dualguard.wire.versions import VERSIONS
from firmware_bridge.vesc.emulator import VescEmulator
from firmware_bridge.vesc.protocol import Timeout
from judge import boards
from tests.firmware_bridge.bench import GO, OFF, Bench
from tests.firmware_bridge.vesc.test_handshake import without
from tests.firmware_bridge.vesc.test_link import frame, ready_link, values
from tests.firmware_bridge.vesc.test_script import PLANNED

CAR = Car(link=VescSettings())
LINE_BYTES_PER_S = 115_200 / 10  # Each has a start and a stop bit.


def imu(*rates, mask=0x01C0, tail=b""):
    return frame((struct.pack(f">BH{len(rates)}f", 65, mask, *rates) + tail).hex())


def asked_at(*times_s):
    link = ready_link(CAR)
    for time_s in times_s:
        link.receive(time_s, b"")
        link.send(time_s, OFF)
    return link


@pytest.mark.parametrize("tail", [b"", b"\x07"])
def test_a_reading_has_the_time_of_its_request_and_is_given_once(tail):
    link = asked_at(0.02)
    status = link.receive(0.04, values() + imu(1.5, -2, 90, tail=tail))
    assert status.gyro == ((0.02, 1.5, -2, 90),)
    assert status.wheel_speed == ((0.02, 8),)  # The eighth field of `values`.
    link.send(0.04, OFF)
    status = link.receive(0.06, b"")
    assert status.gyro == status.wheel_speed == ()


@pytest.mark.parametrize(
    "answer",
    [
        b"",
        imu(0, 0, 0),
        imu(1, math.nan, 3),
        imu(math.inf, -math.inf, 3),
        imu(1, 2),
        imu(1, 2, 3, mask=0b111),
        frame("41"),
    ],
)
def test_an_answer_that_is_no_reading_gives_none_and_troubles_nothing(answer):
    status = asked_at(0.02).receive(0.04, values() + answer)
    assert (status.gyro, status.ready, status.bad_frames) == ((), True, 0)


def test_answers_that_come_together_keep_the_times_of_their_own_requests():
    together = imu(0, 0, 1) + imu(0, 0, math.nan) + imu(0, 0, 3)
    status = asked_at(0.02, 0.04, 0.06).receive(0.08, together)
    assert status.gyro == ((0.02, 0, 0, 1), (0.06, 0, 0, 3))


def test_a_lost_answer_does_not_age_the_next_and_a_late_one_repeats_no_time():
    link = asked_at(0.02, 0.04)
    assert link.receive(0.06, imu(0, 0, 1)).gyro == ((0.04, 0, 0, 1),)
    link.send(0.06, OFF)
    assert link.receive(0.08, imu(0, 0, 2) + imu(0, 0, 3)).gyro == ((0.06, 0, 0, 3),)


def test_of_a_backlog_only_the_answers_to_the_last_eight_requests_count():
    link = asked_at(*(n / 50 for n in range(1, 11)))
    status = link.receive(0.22, b"".join(imu(0, 0, n) for n in range(1, 11)))
    assert status.gyro == tuple((n / 50, 0, 0, n) for n in range(3, 11))


def test_an_answer_that_waited_out_a_stall_is_as_old_as_it_is():
    assert asked_at(0.02).receive(0.32, imu(0, 0, 1)).gyro == ((0.02, 0, 0, 1),)


@pytest.mark.parametrize("firmware", [(3, 40), (6, 2)])
def test_a_board_that_never_answers_for_its_gyro_drives_and_gives_its_wheel_speed(firmware):
    bench = Bench(CAR, VescEmulator(CAR, CAR.link, firmware))
    bench.to_car, bench.emulator.wheel_speed = without(65), -4614.0
    bench.launch().run(GO, 50)
    assert set(bench.drives) == {Drive.FORWARD}
    assert bench.status.gyro == () and bench.status.wheel_speed[0][1] == -4614


def test_the_controllers_that_were_released_do_not_ask_for_the_gyro():
    for version, controller in VERSIONS.items():
        bench = Bench(CAR, VescEmulator(CAR, CAR.link), controller.link)
        bench.emulator.gyro = 1.0, 2.0, 3.0
        assert bool(bench.launch().status.gyro) is (version > 4)


def test_loading_the_stop_script_gives_no_reading_a_wrong_time():
    car = Car(link=VescSettings(stop_script=True))
    bench, heard = Bench(car, VescEmulator(car, car.link)), []
    for _ in range(80):
        bench.emulator.gyro = 1.0, 0.0, bench.now_ms / 1000
        bench.run(OFF, 1)
        heard += bench.status.gyro
    assert bench.status.ready and 20 < len(heard) < 60
    assert [time_s for time_s, *_ in heard] == pytest.approx([z for *_, z in heard])


def test_an_outside_vesc_is_understood():
    link, board = asked_at(), boards.Vesc(up=-2)
    board.yaw, board.turn_rad_s, board.wheels_m_s = 0.0, 1.0, 2.0
    status = link.receive(0.04, board.exchange(0.02, link.send(0.02, OFF)))
    assert status.gyro[0][1:] == pytest.approx((0, -57.3, 0), abs=5)
    assert status.wheel_speed[0][1] == pytest.approx(2 * 4614, rel=0.04)


@pytest.mark.parametrize("stop_script", [False, True])
def test_the_line_stays_under_70_percent_of_its_capacity_each_way(stop_script):
    car, sent, heard = Car(link=VescSettings(stop_script=stop_script)), [], []
    bench = Bench(car, VescEmulator(car, car.link, timeout=Timeout(100, 20.0)))
    bench.run(OFF, 60)
    bench.launch()
    bench.to_car = lambda data: sent.append(len(data)) or data
    bench.to_host = lambda data: heard.append(len(data)) or data
    bench.run(PLANNED, 50)
    assert bench.status.plays_stop is stop_script and not bench.status.tripped
    assert 0 < max(*sent, *heard) / 0.02 < 0.7 * LINE_BYTES_PER_S

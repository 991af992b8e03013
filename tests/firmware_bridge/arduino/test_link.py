"""The host's link with the firmware behind it."""

import math
import random

import pytest

from dualguard.car.actuation import Actuation, Drive
from dualguard.car.record import Car, Limits, ThrottleCurve
from dualguard.errors import InputError
from firmware_bridge.arduino import protocol
from firmware_bridge.arduino.protocol import Command, Hello, Mode, Report, State
from firmware_bridge.emulator import open_emulator
from firmware_bridge.link import open_link
from tests.firmware_bridge.bench import GO, OFF, STOP, Bench


def cut(data):
    return b""


def intact(data):
    return data


def assert_latched(bench, cause):
    """Asking for FORWARD does nothing, until it follows an OFF."""
    bench.drives.clear()
    bench.run(GO, 100)
    assert Drive.FORWARD not in bench.drives
    assert bench.status.tripped and cause in bench.status.problem
    bench.launch()
    assert not (bench.status.tripped or bench.status.problem or bench.emulator.has_reversed)


def frame_for(link, now_s, wish):
    return protocol.Reader().feed(link.send(now_s, wish))[0]


def report(frame, state=State.DISARMED, kill_switch=False, clock_ms=500):
    """The answer to `frame`."""
    return protocol.encode(frame.sequence, Report(state, kill_switch, clock_ms, 0))


def greeted():
    """A link whose hello was sent and answered at time 0."""
    link = open_link(Car())
    assert link.receive(0.0, report(frame_for(link, 0.0, OFF))).ready
    return link


def test_commands_reach_the_servo_and_the_motor(bench):
    bench.launch()
    assert bench.actuation.steering == pytest.approx(0.5, abs=0.02)
    assert bench.actuation.throttle == pytest.approx(0.4, abs=0.02)
    assert bench.status.ready and bench.status.round_trip_s == pytest.approx(0.02)
    bench.run(STOP, 200)
    assert bench.actuation.drive is Drive.BRAKE
    assert bench.actuation.steering == pytest.approx(-0.5, abs=0.02)
    bench.run(OFF, 2)
    assert bench.actuation.drive is Drive.OFF and not bench.status.tripped


def test_asking_to_drive_before_the_handshake_does_not_arm_later(bench):
    assert_latched(bench, "does not reply")


def test_the_car_can_be_armed_in_the_first_tick_that_is_ready(bench):
    for _ in range(5):
        if bench.link.receive(bench.now_ms / 1000, bench.replies).ready:
            break
        bench.run(OFF, 1)
    bench.run(GO)
    assert bench.actuation.drive is Drive.FORWARD


def test_braking_is_no_way_to_arm(bench):
    bench.run(OFF)
    bench.run(STOP)
    assert_latched(bench, "not armed")


def test_the_handshake_waits_out_a_board_that_is_starting(bench):
    bench.to_car = cut
    bench.run(OFF, 100)
    assert not bench.status.ready and "onboard flash" in bench.status.problem
    bench.to_car = intact
    bench.launch()


def test_arming_survives_lost_frames(bench):
    bench.run(OFF)
    bench.to_car = cut
    bench.run(GO, 3)
    bench.to_car = intact
    bench.run(GO)
    assert bench.actuation.drive is Drive.FORWARD and not bench.status.tripped


def test_the_emulator_cuts_the_throttle_within_100_ms_of_the_last_command():
    bench = Bench(Car(), open_emulator(Car())).launch()
    bench.run(GO, 1)
    bench.wait(200)
    assert 80 < bench.drives.index(Drive.BRAKE) < 100


@pytest.mark.parametrize("stall_ms", [100, 400, 1200])
def test_a_host_back_from_a_stall_steers_the_stop_but_cannot_drive(bench, stall_ms):
    bench.launch().wait(stall_ms)
    bench.run(Actuation(Drive.FORWARD, -1.0, 0.4), 1)
    assert bench.actuation.drive is Drive.BRAKE
    assert bench.actuation.steering == pytest.approx(-1.0, abs=0.02)
    assert_latched(bench, "no command")


def test_an_abandoned_car_brakes_to_rest_and_then_lets_go(bench):
    bench.launch().wait(3000)
    assert bench.drives.count(Drive.BRAKE) > 1000 * 1.4 / 2.0
    assert bench.actuation.drive is Drive.OFF


def test_a_new_host_does_not_cut_the_braking_short(bench):
    bench.launch().link = open_link(Car())
    bench.run(OFF, 40)
    assert bench.status.ready and bench.actuation.drive is Drive.BRAKE


def test_the_kill_switch_latches_even_if_only_touched(bench):
    bench.launch().emulator.kill_switch = True
    bench.wait(2)
    bench.emulator.kill_switch = False
    bench.wait(18)
    assert_latched(bench, "kill switch")


def test_an_open_kill_switch_forbids_arming(bench):
    bench.emulator.kill_switch = True
    bench.run(OFF)
    assert not bench.status.ready and "D2" in bench.status.problem
    bench.run(GO)
    bench.emulator.kill_switch = False
    assert_latched(bench, "kill switch")


def test_repeated_requests_to_arm_do_not_undo_a_kill_that_the_host_has_not_heard_of(bench):
    bench.run(OFF)
    bench.to_host = cut
    bench.run(GO, 2)
    assert bench.actuation.drive is Drive.FORWARD
    bench.emulator.kill_switch = True
    bench.wait(20)
    bench.emulator.kill_switch = False
    bench.drives.clear()
    bench.run(GO)
    assert Drive.FORWARD not in bench.drives


def test_a_request_to_arm_that_was_stuck_in_a_buffer_does_nothing(bench):
    bench.run(OFF)
    held = []
    bench.to_car = lambda data: held.append(data) or b""
    bench.run(GO, 15)
    for data in held:
        bench.wait(20, data)
    assert Drive.FORWARD not in bench.drives


def test_a_whole_session_sent_again_does_nothing(bench):
    sent = []
    bench.to_car = lambda data: sent.append(data) or data
    bench.launch().wait(500)
    bench.drives.clear()
    for data in sent:
        bench.wait(20, data)
    assert Drive.FORWARD not in bench.drives


def test_a_reset_board_stays_disarmed():
    bench = Bench(Car(), open_emulator(Car())).launch()
    bench.emulator = open_emulator(Car())
    assert_latched(bench, "reset")


def test_unplugging_latches(bench):
    bench.launch().to_car, bench.to_host = cut, lambda data: None
    bench.run(GO, 10)
    assert not bench.status.ready
    bench.to_car = bench.to_host = intact
    assert_latched(bench, "cable")


def test_a_host_that_hears_nothing_stops_the_car(bench):
    bench.launch().to_host = cut
    bench.run(GO, 12)
    assert bench.actuation.drive is Drive.BRAKE
    bench.run(GO, 100)
    bench.to_host = intact
    assert_latched(bench, "does not reply")


def test_one_damaged_command_in_five_does_not_stop_the_car(bench):
    chance = random.Random(0)

    def damage(data):
        return bytes(chance.randrange(256) if chance.random() < 0.006 else byte for byte in data)

    bench.launch().to_car = bench.to_host = damage
    bench.run(GO, 1500)
    assert set(bench.drives) == {Drive.FORWARD}
    assert 650 < bench.status.bad_frames < 900  # 0.6% of the 97 bytes in each tick.


def test_no_order_of_commands_reverses_the_car(bench):
    chance = random.Random(1)
    creep = Actuation(Drive.FORWARD, 0.0, 0.05)  # Inside the ESC's dead band.
    for _ in range(600):
        bench.run(chance.choice([OFF, GO, GO, STOP, STOP, creep]), chance.choice([1, 1, 2, 4]))
        bench.wait(chance.choice([0, 0, 0, 0, 7, 120]))
    assert set(bench.drives) == {Drive.OFF, Drive.FORWARD, Drive.BRAKE}
    assert not bench.emulator.has_reversed


def test_the_sequence_wraps_while_driving():
    link, emulator, reply = open_link(Car()), open_emulator(Car()), b""
    for tick in range(66_000):
        link.receive(tick / 50, reply)
        reply = emulator.exchange(tick / 50, link.send(tick / 50, GO if tick > 3 else OFF))
    assert emulator.actuation.drive is Drive.FORWARD


def test_a_command_that_is_not_a_number_brakes(bench):
    bench.launch().run(Actuation(Drive.FORWARD, math.nan, math.inf), 2)
    assert bench.actuation.drive is Drive.BRAKE
    assert_latched(bench, "finite")


def test_firmware_of_another_version_is_named():
    link = open_link(Car())
    link.send(0.0, OFF)
    status = link.receive(0.02, protocol.wrap(bytes([7, 3, 1, 0, 9, 9])))
    assert not status.ready
    assert "protocol 7" in status.problem and "onboard flash" in status.problem


def test_a_port_that_echoes_is_not_taken_for_the_firmware():
    link = open_link(Car())
    assert not link.receive(0.02, link.send(0.0, OFF)).ready


def test_a_car_that_drives_too_near_neutral_to_brake_is_refused():
    with pytest.raises(InputError, match="1514 us"):
        open_link(Car(throttle=ThrottleCurve(command=(0.0, 0.08), speed_m_s=(0.0, 2.0))))


def test_a_car_whose_slowest_pulse_is_the_first_that_drives_is_accepted():
    throttle = ThrottleCurve(command=(0.0, 0.08), speed_m_s=(0.0, 2.0))
    open_link(Car(throttle=throttle, limits=Limits(speed_min_m_s=1.0)))  # 1520 us.


def test_frames_are_numbered_from_1_as_in_the_recordings():
    link = open_link(Car())
    assert [frame_for(link, n / 50, OFF).sequence for n in range(3)] == [1, 2, 3]


def test_a_recording_gets_the_protocol_of_its_day_and_a_later_one_gets_the_newest():
    links = [open_link(Car(), version) for version in range(1, 6)]
    assert [frame_for(link, 0.0, OFF).version for link in links] == [1, 2, 2, 3, 3]


def test_the_request_to_arm_keeps_its_ticket_and_ends_when_the_board_has_armed():
    link = greeted()
    idle, first = frame_for(link, 0.02, OFF), frame_for(link, 0.04, GO)
    link.receive(0.06, report(idle, clock_ms=520))
    second = frame_for(link, 0.06, GO)
    link.receive(0.08, report(first, State.ARMED))
    frames = idle, first, second, frame_for(link, 0.08, GO)
    assert [(frame.message.mode, frame.message.ticket_ms) for frame in frames] == [
        (Mode.OFF, 0), (Mode.ARM, 500), (Mode.ARM, 500), (Mode.FORWARD, 0),
    ]  # fmt: skip


@pytest.mark.parametrize(("kill_switch", "cause"), [(False, "did not accept"), (True, "D2")])
def test_a_board_that_declines_to_arm_trips_the_link(kill_switch, cause):
    link = greeted()
    status = link.receive(0.04, report(frame_for(link, 0.02, GO), State.DISARMED, kill_switch))
    assert status.tripped and cause in status.problem


def test_a_reset_just_before_arming_is_named():
    link = greeted()
    idle = frame_for(link, 0.02, OFF)
    link.send(0.04, GO)
    status = link.receive(0.06, report(idle, State.WAITING))
    assert status.tripped and "reset" in status.problem


def test_two_frames_that_were_sent_at_once_both_have_their_answers_heard():
    link = greeted()
    first, second = frame_for(link, 0.02, GO), frame_for(link, 0.02, GO)
    assert link.receive(0.04, report(first, State.ARMED) + report(second, State.KILLED)).tripped


@pytest.mark.parametrize(("now_s", "ready"), [(0.2, True), (0.201, False)])
def test_a_report_counts_for_200_ms(now_s, ready):
    assert greeted().receive(now_s, b"").ready is ready


@pytest.mark.parametrize(("last_s", "then"), [(2.0, Command), (2.001, Hello)])
def test_a_board_that_has_not_answered_for_a_second_is_greeted_again(last_s, then):
    link = greeted()
    link.send(1.0, OFF)
    link.send(last_s, OFF)
    assert type(frame_for(link, 2.02, OFF).message) is then


@pytest.mark.parametrize(("later", "remembered"), [(255, True), (256, False)])
def test_only_the_last_256_frames_are_remembered(later, remembered):
    link = open_link(Car())
    frames = [frame_for(link, 0.0, OFF) for _ in range(1 + later)]
    assert link.receive(0.02, report(frames[0])).ready is remembered

import json
import math

import pytest
from pytest import approx

from calibration.car_file import car_from
from dualguard.car.actuation import Actuation, Drive, StopPlan
from firmware_bridge.emulator import open_emulator
from firmware_bridge.link import open_link
from firmware_bridge.ros.gate import Gate
from tests.firmware_bridge.bench import GO, OFF, STOP, Bench

CAR = car_from({"link": {"kind": "ros", "steering_full_rad": 0.4, "speed_full_m_s": 5}}, "ros")


def line(**fields):
    return json.dumps(fields).encode() + b"\n"


def answer(request, **fields):
    return line(answers=json.loads(request)["seq"], **fields)


@pytest.fixture
def bench():
    return Bench(CAR, open_emulator(CAR)).launch()


@pytest.mark.parametrize(
    ("wish", "steer_rad", "speed_m_s"),
    [
        (GO, 0.2, 2.0),
        (Actuation(Drive.FORWARD, -3.0, -1.0), -0.4, 0.0),
        (Actuation(Drive.FORWARD, 1 / 3, 1 / 3), 0.1333, 1.667),
        (STOP, -0.2, 0.0),
        (OFF, 0.0, 0.0),
    ],
)
def test_commands_go_out_as_radians_and_metres_a_second(bench, wish, steer_rad, speed_m_s):
    sent = json.loads(bench.link.send(bench.now_ms / 1000, wish))
    assert (sent["steer_rad"], sent["speed_m_s"]) == (steer_rad, speed_m_s)


def test_silence_stops_the_car_and_only_arming_again_moves_it(bench):
    bench.wait(90)
    assert bench.actuation == Actuation(Drive.BRAKE, 0.5)
    bench.drives.clear()
    bench.run(GO, 20)
    assert Drive.FORWARD not in bench.drives
    assert bench.status.tripped and "no command for 100 ms" in bench.status.problem
    bench.launch()


def test_a_stop_by_the_bridge_lasts_though_its_replies_are_lost(bench):
    bench.to_host = lambda data: b""
    bench.emulator.kill_switch = True
    bench.wait(1)
    bench.emulator.kill_switch = False
    bench.run(GO, 20)
    assert Drive.FORWARD not in bench.drives
    assert "does not reply" in bench.status.problem


def test_the_bridges_problem_is_the_links(bench):
    bench.emulator.kill_switch = True
    bench.run(OFF)
    assert not bench.status.ready and "deadman" in bench.status.problem


def test_a_bridge_that_has_ended_trips_the_link(bench):
    bench.to_host = lambda data: None
    bench.run(GO, 1)
    assert bench.status.tripped and bench.actuation.drive is Drive.BRAKE


def test_damaged_lines_are_counted_and_passed_over(bench):
    bench.to_host = bench.to_car = lambda data: b'\xff{"seq\n' + data
    bench.run(GO, 20)
    assert set(bench.drives) == {Drive.FORWARD} and bench.status.bad_frames == 20


def test_requests_are_numbered_from_1_as_in_the_recordings():
    link = open_link(CAR)
    assert [json.loads(link.send(n / 50, OFF))["seq"] for n in range(3)] == [1, 2, 3]


def test_the_link_is_ready_for_200_ms_from_the_request_that_was_answered():
    link = open_link(CAR)
    assert not link.receive(0.0, b"").ready
    request = link.send(0.0, OFF)
    link.send(0.1, OFF)
    assert link.receive(0.2, answer(request)).ready
    assert not link.receive(0.201, b"").ready


def test_the_round_trip_and_the_bridges_warning_are_passed_on():
    link = open_link(CAR)
    status = link.receive(1.03, answer(link.send(1.0, OFF), warning="Nobody listens."))
    assert status.ready and status.warning == "Nobody listens."
    assert status.round_trip_s == pytest.approx(0.03)


@pytest.mark.parametrize(("later", "remembered"), [(63, True), (64, False)])
def test_only_the_last_64_requests_are_remembered(later, remembered):
    link = open_link(CAR)
    requests = [link.send(0.0, OFF) for _ in range(1 + later)]
    assert link.receive(0.02, answer(requests[0])).ready is remembered


def test_a_problem_that_has_passed_by_the_next_reply_still_trips_the_link(bench):
    first, second = (bench.link.send(bench.now_ms / 1000, GO) for _ in range(2))
    status = bench.link.receive(bench.now_ms / 1000, answer(first, problem="Hit.") + answer(second))
    assert status.ready and status.tripped and status.problem == "Hit."


def test_a_bridge_that_has_ended_keeps_its_count_of_damaged_lines():
    link = open_link(CAR)
    link.receive(0.0, b"noise\n")
    status = link.receive(0.02, None)
    assert (status.bad_frames, status.warning) == (1, "")


def test_the_gate_starts_at_rest_and_passes_the_first_request_and_any_warning():
    gate, request = Gate(), line(seq=7, steer_rad=0.1, speed_m_s=2.0)
    assert (gate.steer_rad, gate.speed_m_s) == (0.0, 0.0)
    assert json.loads(gate.exchange(0.0, request)) == {"answers": 7, "stop_after_s": 0.1}
    reply = gate.exchange(0.02, request, warning="Nobody listens.")
    assert json.loads(reply) == {"answers": 7, "warning": "Nobody listens.", "stop_after_s": 0.1}
    assert (gate.steer_rad, gate.speed_m_s) == (0.1, 2.0)


@pytest.mark.parametrize(("silent_s", "speed_m_s"), [(0.1, 2.0), (0.101, 0.0)])
def test_the_gate_holds_a_speed_for_100_ms(silent_s, speed_m_s):
    gate = Gate()
    gate.exchange(0.0, line(seq=1, steer_rad=0.1, speed_m_s=2.0))
    gate.exchange(silent_s, b"")
    assert gate.speed_m_s == speed_m_s


def test_the_loop_is_told_if_something_would_take_the_steering_from_a_stop():
    link, gate = open_link(CAR), Gate()
    assert link.receive(0.0, b"").steers_stop
    for now_s, steers in ((0.02, False), (0.04, True)):
        reply = gate.exchange(now_s, link.send(now_s, OFF), steers_stop=steers)
        assert link.receive(now_s, reply).steers_stop is steers


def test_once_requests_cease_the_gate_steers_the_stop_that_came_with_the_last():
    link, gate, full_rad = open_link(CAR), Gate(), CAR.link.steering_full_rad
    assert gate.stop_is_over(0.0) and not link.receive(0.0, b"").plays_stop
    status = link.receive(0.0, gate.exchange(0.0, link.send(0.0, OFF)))
    assert (status.plays_stop, status.stop_after_s) == (True, 0.1) and gate.stop_is_over(0.0)
    plan = StopPlan(0.2504, tuple(n / 10 for n in range(10)), (1.0,) * 10)
    sent = link.send(1.0, Actuation(Drive.FORWARD, -0.5, 0.5, stop=plan))
    gate.exchange(1.0, sent)
    assert json.loads(sent)["stop_step_s"] == 0.25
    for now_s, steering in ((1.09, -0.5), (1.11, 0.0), (1.34, 0.0), (1.36, 0.1), (3.59, 0.9)):
        gate.exchange(now_s, b"")
        assert gate.steer_rad == pytest.approx(steering * full_rad, abs=1e-4)
        assert (gate.speed_m_s > 0, gate.stop_is_over(now_s)) == (now_s < 1.1, False)
    gate.exchange(9.0, b"")
    assert gate.steer_rad == pytest.approx(0.9 * full_rad, abs=1e-4) and gate.stop_is_over(3.61)


def test_a_gate_that_is_never_left_alone_asks_for_no_stop_plan():
    link, gate = open_link(CAR), Gate(plays_stop=False)
    assert not link.receive(0.0, gate.exchange(0.0, link.send(0.0, OFF))).plays_stop


def test_readings_keep_their_age_from_the_bridges_clock_to_the_loops():
    link, gate = open_link(CAR), Gate()
    gate.hear("gyro", 499.985, [1.0, 2.0, 3.0])
    gate.hear("gyro", 499.99, [1.0, math.nan, 3.0])
    gate.hear("gyro", 499.995, [4.0, 5.0, 6.0])
    gate.hear("wheel_speed", 499.9, [-0.5])
    replies = gate.exchange(500.0, link.send(1.0, OFF))
    gate.hear("wheel_speed", 500.02, [0.0])
    status = link.receive(1.04, replies + gate.exchange(500.02, link.send(1.02, OFF)))
    assert status.gyro == (approx((0.985, 1, 2, 3)), approx((0.995, 4, 5, 6)))
    assert status.wheel_speed == (approx((0.9, -0.5)), approx((1.02, 0)))
    status = link.receive(1.06, gate.exchange(500.04, link.send(1.04, OFF)))
    assert status.ready and status.gyro == status.wheel_speed == ()


def test_of_a_flood_of_readings_only_the_newest_eight_are_passed_on():
    link, gate = open_link(CAR), Gate()
    for number in range(1000):
        gate.hear("wheel_speed", number / 1000, [number])
    status = link.receive(1.02, gate.exchange(1.0, link.send(1.0, OFF)))
    assert [reading for _, reading in status.wheel_speed] == list(range(992, 1000))


def test_a_bridge_that_was_held_up_does_not_turn_the_readings_time_back():
    link = open_link(CAR)
    link.receive(1.02, answer(link.send(1.0, OFF), wheel_speed=[[0.0, 1]]))
    late = answer(link.send(1.02, OFF), wheel_speed=[[0.03, 2], [0.01, 3]])
    assert link.receive(1.06, late).wheel_speed == (approx((1.01, 3)),)


def test_two_readings_of_one_time_count_as_one():
    link = open_link(CAR)
    reply = answer(link.send(1.0, OFF), wheel_speed=[[0.0, 1], [0.0, 2]])
    assert link.receive(1.02, reply).wheel_speed == ((1.0, 1),)


def test_the_gate_sends_a_reading_once_with_its_age_to_a_tenth_of_a_millisecond():
    gate, request = Gate(), line(seq=1, steer_rad=0.0, speed_m_s=0.0)
    gate.hear("wheel_speed", 1 - 0.012341, [2.0])
    assert json.loads(gate.exchange(1.0, request))["wheel_speed"] == [[0.0123, 2.0]]
    assert "wheel_speed" not in json.loads(gate.exchange(1.02, request))

import math
import random
import struct

import pytest

from dualguard.car.actuation import Actuation, Drive, VescSettings
from dualguard.car.record import Car, Limits
from dualguard.errors import InputError
from firmware_bridge.emulator import open_emulator
from firmware_bridge.link import open_link
from firmware_bridge.vesc import protocol as vesc
from tests.firmware_bridge.bench import GO, OFF, STOP, Bench

F1TENTH = VescSettings(
    speed_to_erpm_gain=4614.0,
    steering_angle_to_servo_gain=-1.2135,
    steering_angle_to_servo_offset=0.5304,
)


def frame(payload_hex):
    """With the CRC worked out bit by bit."""
    payload, crc = bytes.fromhex(payload_hex), 0
    for byte in payload:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ (0x1021 if crc & 0x8000 else 0)) & 0xFFFF
    return bytes([2, len(payload), *payload, crc >> 8, crc & 0xFF, 3])


ASKS = frame("04") + frame("41 01c0")  # For the values, and for bits 6 to 8 of the IMU's.


def values(fault=0, tail=b""):
    """Laid out field by field as the VESC's commands.c does it."""
    readings = struct.pack(">B2h4ihih6iB", 4, *range(1, 16), fault)
    return frame((readings + tail).hex())


def ready_link(car):
    link = open_link(car)
    link.send(-0.02, OFF)
    link.receive(0.0, frame("00 0602"))
    link.send(0.0, OFF)
    assert link.receive(0.02, values() + frame("11 1d003a2c 00 00000064 41a00000")).ready
    return link


def test_a_centred_servo_is_the_documented_frame():
    sent = ready_link(Car(link=VescSettings())).send(0.02, OFF)
    assert sent == frame("06 00000000") + bytes.fromhex("02 03 0c 01 f4 e9 cb 03") + ASKS


def test_speed_steering_and_brake_go_through_the_f1tenth_gains():
    link = ready_link(Car(link=F1TENTH, limits=Limits(steer_max_rad=0.26)))
    steering = 0.2 / math.radians(25)
    servo = frame("0c 0120") + ASKS  # 0.5304 - 1.2135 * 0.2 = 0.288
    one_m_s = Actuation(Drive.FORWARD, steering, 0.3)
    assert link.send(0.02, one_m_s) == frame("08 00001206") + servo  # 4614
    assert link.send(0.04, Actuation(Drive.BRAKE, steering)) == frame("07 00004e20") + servo  # 20 A
    assert frame("0c 0352") in link.send(0.06, Actuation(Drive.BRAKE, -1.0))  # servo_max


def test_a_servo_that_cannot_reach_the_steering_limit_is_refused():
    with pytest.raises(InputError, match=r"steer_max_rad is 0.436.* only 0.2633"):
        open_link(Car(link=F1TENTH))


@pytest.mark.parametrize(("gain", "offset"), [(4614, 0), (-4614, 0), (4614, -300), (-4614, -300)])
def test_commands_reach_the_wheels_and_never_reverse_them(gain, offset):
    car = Car(link=VescSettings(speed_to_erpm_gain=gain, speed_to_erpm_offset=offset))
    bench = Bench(car, open_emulator(car)).launch()
    assert bench.actuation.steering == pytest.approx(0.5, abs=0.002)
    assert bench.actuation.throttle == pytest.approx(0.4, abs=0.001)
    bench.run(Actuation(Drive.FORWARD))
    bench.run(STOP)
    assert bench.actuation.drive is Drive.BRAKE and not bench.emulator.has_reversed


@pytest.mark.parametrize(("throttle", "erpm"), [(0.0, 0), (0.3, 4614 + 100)])
def test_a_car_that_waits_is_sent_a_speed_of_0_whatever_its_offset(throttle, erpm):
    link = ready_link(Car(link=VescSettings(speed_to_erpm_offset=100.0)))
    sent = link.send(0.02, Actuation(Drive.FORWARD, throttle=throttle))
    assert sent.startswith(frame(f"08 {erpm:08x}"))


@pytest.mark.parametrize("sign", [1, -1])
def test_an_offset_that_outweighs_a_slow_speed_does_not_reverse_the_car(sign):
    settings = VescSettings(speed_to_erpm_gain=sign * 4614, speed_to_erpm_offset=sign * -3000)
    half_m_s = Actuation(Drive.FORWARD, throttle=0.2)
    assert ready_link(Car(link=settings)).send(0.02, half_m_s).startswith(frame("08 00000000"))


@pytest.mark.parametrize(("version", "current_ma"), [(1, 20_000), (2, 5000)])
def test_the_brake_current_follows_the_share_except_in_old_recordings(version, current_ma):
    car = Car(link=VescSettings())
    bench, sent = Bench(car, open_emulator(car), version).launch(), []
    bench.to_car = lambda data: sent.append(data) or data
    bench.run(Actuation(Drive.BRAKE, brake=0.25), 1)
    assert sent == [frame(f"07 {current_ma:08x}") + frame("0c 01f4") + frame("04")]
    assert bench.actuation.brake == current_ma / 20_000
    assert bench.status.graded_brake is (version == 2) and not bench.status.plays_stop
    bench.run(GO, 1)
    assert bench.actuation.drive is Drive.FORWARD


def test_speeds_past_the_limit_reach_the_motor_up_to_the_end_of_the_curve(vesc_bench):
    vesc_bench.launch().run(Actuation(Drive.FORWARD, throttle=0.5))  # 2 m/s, against 1.4.
    assert vesc_bench.actuation.throttle == pytest.approx(0.5, abs=0.001)


def test_after_a_fault_the_car_coasts_for_half_a_second_and_then_brakes(vesc_bench):
    vesc_bench.launch().emulator.fail(vesc_bench.now_ms / 1000, 4)
    vesc_bench.run(GO, 50)
    assert Drive.FORWARD not in vesc_bench.drives and "fault 4" in vesc_bench.status.problem
    assert vesc_bench.drives.index(Drive.BRAKE) == pytest.approx(500, abs=20)


@pytest.mark.parametrize("cause", ["No command", "kill switch", "cable", "does not reply"])
def test_the_host_latches_every_stop(vesc_bench, cause):
    bench = vesc_bench.launch()
    if cause == "No command":
        bench.wait(150)
    bench.emulator.kill_switch = cause == "kill switch"
    bench.to_host = lambda data: {"cable": None, "does not reply": b""}.get(cause, data)
    bench.run(GO, 25)
    bench.emulator.kill_switch, bench.to_host = False, lambda data: data
    bench.run(GO, 1)
    bench.drives.clear()
    bench.run(GO, 25)
    assert set(bench.drives) == {Drive.BRAKE}
    assert bench.status.tripped and cause in bench.status.problem
    bench.launch()


@pytest.mark.parametrize(
    ("reply", "cause"),
    [(values(fault=2), "fault 2"), (values(tail=struct.pack(">iB3h2iB", *[0] * 7, 2)), "kill")],
)
def test_a_passing_fault_trips_the_link(reply, cause):
    link = ready_link(Car(link=VescSettings()))
    link.send(0.02, GO)
    status = link.receive(0.04, reply + values())
    assert status.tripped and cause in status.problem


def test_one_damaged_exchange_in_ten_does_not_disarm_the_car(vesc_bench):
    chance = random.Random(0)

    def damage(data):
        if data and chance.random() < 0.1:
            at = chance.randrange(len(data))
            return data[:at] + chance.randbytes(1) + data[at + 1 :]
        return data

    bench = vesc_bench.launch()
    bench.to_car = bench.to_host = damage
    bench.run(GO, 3000)
    assert not bench.status.tripped and bench.status.bad_frames > 200
    # A damaged length can hold up the VESC's parser past its time-out, and it brakes meanwhile.
    # That is 3 bytes of 26 in one tick of ten, for at most 6 ticks each time: 7% of the time.
    assert bench.drives.count(Drive.FORWARD) > 0.93 * len(bench.drives)


def test_frames_are_found_a_byte_at_a_time_after_noise():
    reader, stream = vesc.Reader(), b"\x02\x03noise" + frame("0c 01f4") + frame("04")
    stream += vesc.wrap(b"\x11" * 300)
    found = [payload for byte in stream for payload in reader.feed(bytes([byte]))]
    assert found == [None, b"\x0c\x01\xf4", b"\x04", b"\x11" * 300]


@pytest.mark.parametrize(("gap_s", "tripped"), [(0.1, False), (0.101, True)])
def test_a_stall_of_over_100_ms_is_caught_before_sending_and_before_receiving(gap_s, tripped):
    sender, receiver = (ready_link(Car(link=VescSettings())) for _ in range(2))
    for link in (sender, receiver):
        link.send(0.0, GO)
    assert sender.send(gap_s, GO).startswith(frame("07 00004e20")) is tripped
    for link in (sender, receiver):
        assert ("No command" in link.receive(gap_s, values()).problem) is tripped


@pytest.mark.parametrize(("silent_s", "trusted"), [(0.4, True), (0.401, False)])
def test_after_400_ms_of_silence_the_vesc_is_greeted_as_a_new_one(silent_s, trusted):
    link = ready_link(Car(link=VescSettings()))
    assert link.receive(silent_s, b"").ready is trusted
    assert (link.send(silent_s, OFF) != frame("00")) is trusted


def test_the_round_trip_runs_from_the_latest_request_and_needs_one():
    link = open_link(Car(link=VescSettings()))
    assert link.receive(1.0, values()).round_trip_s is None
    link.send(1.0, OFF)
    assert link.receive(1.03, values()).round_trip_s == pytest.approx(0.03)


def test_each_stretch_of_damage_counts_once():
    link = ready_link(Car(link=VescSettings()))
    assert link.receive(0.04, b"noise" + values()).bad_frames == 1


def test_a_link_of_version_1_takes_the_start_of_a_long_frame_for_damage():
    link = open_link(Car(link=VescSettings()), version=1)
    link.send(0.0, OFF)
    assert link.receive(0.02, b"\x03\x01\x10" + values()).ready


@pytest.mark.parametrize(("length", "ready"), [(53, False), (54, True), (73, True), (74, True)])
def test_values_need_the_fault_code_but_not_the_status(length, ready):
    link = open_link(Car(link=VescSettings()), version=1)
    link.send(0.0, OFF)
    assert link.receive(0.02, frame("04" + "00" * (length - 1))).ready is ready


def test_the_servo_is_kept_above_its_least_position():
    link = ready_link(Car(link=F1TENTH, limits=Limits(steer_max_rad=0.26)))
    assert frame("0c 0096") in link.send(0.02, Actuation(Drive.BRAKE, 1.0))  # 0.15


def test_a_steering_limit_that_the_servo_just_reaches_is_accepted():
    open_link(Car(link=F1TENTH, limits=Limits(steer_max_rad=0.26335)))  # 0.3196 / 1.2135 = 0.26337


def test_a_crawl_is_not_taken_for_reversing():
    link = ready_link(Car(link=VescSettings()))
    half_m_s = Actuation(Drive.FORWARD, throttle=0.2)
    assert link.send(0.02, half_m_s).startswith(frame("08 00000903"))  # 4614 / 2

"""What every link promises about reverse."""

import math

import pytest
from msgspec.structs import replace

from dualguard.car.actuation import Actuation, BridgeSettings, Drive, RosSettings, VescSettings
from dualguard.car.record import Car
from firmware_bridge.emulator import open_emulator
from firmware_bridge.ros.protocol import Reader, Request
from judge import boards
from tests.firmware_bridge.arduino.test_stop import PLAN
from tests.firmware_bridge.bench import BACK, GO, OFF, STOP, Bench

LINKS = {
    "bridge": BridgeSettings(),
    "vesc": VescSettings(),
    "vesc wired backward": VescSettings(speed_to_erpm_gain=-4614, speed_to_erpm_offset=-300),
    "vesc with its script": VescSettings(stop_script=True),
    "ros": RosSettings(),
}


def ready(settings):
    car = Car(link=settings)
    bench = Bench(car, open_emulator(car))
    bench.run(OFF, 60)
    assert bench.status.ready and not bench.status.reverse_problem
    return bench


@pytest.fixture(params=LINKS)
def linked(request):
    return ready(LINKS[request.param])


def test_an_armed_car_backs_stops_and_drives_on(linked):
    linked.launch().run(STOP)
    linked.run(BACK, 10)
    assert linked.actuation.drive is Drive.REVERSE and linked.emulator.has_reversed
    assert linked.actuation.throttle == pytest.approx(BACK.throttle, abs=0.001)
    assert linked.actuation.steering == pytest.approx(BACK.steering, abs=0.002)
    linked.drives.clear()
    linked.run(STOP, 50)
    assert set(linked.drives) <= {Drive.BRAKE, Drive.OFF}
    linked.run(GO)
    assert linked.actuation.drive is Drive.FORWARD and not linked.status.tripped


@pytest.mark.parametrize("before", [OFF, STOP])
def test_reverse_never_arms_the_car(linked, before):
    linked.run(before)
    linked.run(BACK, 20)
    assert not linked.emulator.has_reversed
    assert linked.status.tripped and "not armed" in linked.status.problem


def test_a_tripped_link_does_not_back_again(linked):
    linked.launch().run(BACK, 10)
    linked.emulator.kill_switch = True
    linked.run(BACK, 3)
    linked.emulator.kill_switch = False
    linked.drives.clear()
    linked.run(BACK, 20)
    assert linked.status.tripped and Drive.REVERSE not in linked.drives
    assert linked.actuation.steering == pytest.approx(BACK.steering, abs=0.002)


def test_reverse_expires_as_soon_as_forward_does_and_its_stop_holds_the_steering(linked):
    lasted_ms = []
    for last in (GO, BACK):
        linked.launch().run(replace(last, stop=PLAN), 10)
        linked.drives.clear()
        linked.wait(3000)
        lasted_ms.append(linked.drives.count(last.drive))
    assert 0 < lasted_ms[1] <= lasted_ms[0] + 1 < 85
    assert linked.actuation.steering == pytest.approx(BACK.steering, abs=0.005)


def test_the_stop_that_comes_with_reverse_lasts_for_a_second():
    bench = ready(RosSettings()).launch()
    (request,) = Reader(Request).feed(bench.link.send(bench.now_ms / 1000, BACK))
    assert len(request.stop_rad) * request.stop_step_s == pytest.approx(1.0)


def test_a_vesc_that_is_left_reversing_brakes_fully():
    bench = ready(LINKS["vesc with its script"]).launch()
    bench.run(replace(BACK, stop=PLAN))
    bench.wait(30)
    assert (bench.actuation.drive, bench.actuation.brake) == (Drive.BRAKE, 1.0)


@pytest.mark.parametrize(("throttle", "sent"), [(7.0, 1.0), (-7.0, 0.0), (math.nan, 0.0)])
def test_a_throttle_out_of_range_backs_no_faster_than_the_full_one(linked, throttle, sent):
    linked.launch().run(Actuation(Drive.REVERSE, 0.0, throttle), 10)
    assert linked.actuation.throttle == pytest.approx(sent)


def test_an_outside_vesc_is_asked_for_a_speed_backward():
    bench, board = ready(VescSettings()).launch(), boards.Vesc()
    board.exchange(0.0, bench.link.send(bench.now_ms / 1000, BACK))
    assert board.demand[1] == pytest.approx(-0.3, abs=0.001)


def test_ros_is_asked_for_a_speed_backward_and_never_for_more_than_1_m_s():
    bench, reader = ready(RosSettings()).launch(), Reader(Request)
    assert reader.feed(bench.link.send(bench.now_ms / 1000, BACK))[0].speed_m_s == -0.3
    assert not reader.feed(b'{"seq":1,"steer_rad":0,"speed_m_s":-1.01}\n')

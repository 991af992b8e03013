import struct

import pytest

from dualguard.car.actuation import VescSettings
from dualguard.car.record import Car
from firmware_bridge.vesc.emulator import VescEmulator
from tests.firmware_bridge.bench import GO, OFF, Bench
from tests.firmware_bridge.vesc.test_link import frame, ready_link

CAR = Car(link=VescSettings())


def reading(voltage_v, current_a):
    """Laid out as the VESC's commands.c does it, with other numbers round these two."""
    fields = 250, 250, 9000, round(current_a * 100), 7, 7, 500, 9000, round(voltage_v * 10)
    return frame(struct.pack(">B2h4ihih6iB", 4, *fields, *[7] * 6, 0).hex())


def after(*readings):
    link = ready_link(CAR)
    link.receive(0.0, None)
    return [link.receive(0.0, reading(*each)) for each in readings]


@pytest.mark.parametrize(
    ("voltage_v", "cells"),
    [
        (8.4, 0),
        (7.1, 2),
        (13.1, 0),
        (10.8, 0),
        (10.7, 3),
        (9.0, 3),
        (16.8, 0),
        (14.0, 4),
        (25.2, 0),
    ],
)
def test_a_lipo_at_rest_is_low_under_3_6_v_a_cell(voltage_v, cells):
    (status,) = after((voltage_v, 0.1))
    assert status.battery_v == voltage_v
    assert f"{cells} cells" in status.battery_warning if cells else not status.battery_warning


def test_sag_under_load_and_the_recovery_from_it_raise_no_alarm():
    lap = [(9.5, 60.0)] * 200 + [(10.6, 1.0)] * 50 + [(11.2, 1.0)] * 5 + [(10.5, 3.02)] * 200
    statuses = after((11.4, 0.0), *lap * 3)
    assert statuses[1].battery_v == 9.5 and not any(each.battery_warning for each in statuses)


def test_a_battery_that_empties_in_a_race_is_noticed_though_braking_lifts_its_voltage():
    bend = [(9.5, 40.0)] * 10 + [(10.5, 3.0)] + [(11.5, -15.0)] * 5
    assert "under 10.8 V" in after((12.6, 0.0), *bend * 100)[-1].battery_warning


def test_no_voltage_is_not_a_flat_battery():
    (status,) = after((0.0, 0.0))
    assert (status.battery_v, status.battery_warning) == (None, "")


def test_a_low_battery_does_not_stop_the_car_and_a_new_one_is_judged_afresh():
    bench = Bench(CAR, VescEmulator(CAR, CAR.link)).launch()
    bench.emulator.battery_v = 10.0
    bench.run(GO, 110)
    assert bench.status.battery_warning and bench.status.ready and not bench.status.tripped
    bench.to_host = lambda data: b""
    bench.run(OFF, 50)
    bench.emulator.battery_v, bench.to_host = 8.4, lambda data: data
    bench.run(OFF, 20)
    assert (bench.status.battery_v, bench.status.battery_warning) == (8.4, "")

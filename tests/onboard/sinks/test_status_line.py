from msgspec.structs import replace

from dualguard.car.actuation import VescSettings
from dualguard.car.record import Car
from dualguard.wire.messages import Inputs
from firmware_bridge.vesc.emulator import VescEmulator
from onboard.loop.assembly import build_loop
from onboard.loop.tuning import settings_for
from onboard.sinks.status_line import describe
from tests.scenes import lab


def test_the_operator_sees_the_voltage_and_is_warned_once_when_it_is_low():
    car = Car(link=VescSettings())
    loop, board = build_loop(lab(), settings_for(car, samples=50)), VescEmulator(car, car.link)
    reply, lines, events = b"", [], []
    for tick in range(200):
        board.battery_v = 12.0 if tick < 50 else 10.4
        loop.sense(Inputs(tick / 50, serial=reply))
        sent, now, _ = loop.act(None)
        reply = board.exchange(tick / 50, sent)
        lines.append(describe(now))
        events += now.events
    assert " V" not in lines[0] and "12.0 V  link" in lines[49] and "10.4 V LOW" in lines[-1]
    assert sum("Charge it" in event for event in events) == 1


def test_the_pace_is_shown_only_while_it_is_lowered():
    loop = build_loop(lab(), settings_for(lab().car, samples=50))
    loop.sense(Inputs(0.0))
    now = loop.act(None)[1]
    assert "pace 85%" in describe(replace(now, pace=0.85))
    assert "pace" not in describe(replace(now, pace=1.0)) + describe(replace(now, pace=None))

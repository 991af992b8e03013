"""The compiled image, judged by the pulses on its pins."""

from contextlib import closing
from pathlib import Path

import pytest

from dualguard.car.actuation import Actuation, Drive, VescSettings
from dualguard.car.record import Car
from dualguard.errors import InputError
from firmware_bridge.arduino.simavr import AvrEmulator
from firmware_bridge.arduino.toolchain import FIRMWARE, compile_image
from tests.firmware_bridge.arduino.test_stop import GO_PLANNED
from tests.firmware_bridge.bench import BACK, GO, OFF, Bench, needs_simavr

on_the_chip = pytest.mark.parametrize(
    "bench", [pytest.param("simavr", marks=needs_simavr)], indirect=True
)


@on_the_chip
def test_there_are_no_pulses_before_the_handshake(bench):
    bench.wait(500)
    assert bench.emulator.pulses_us == (0, 0)


@on_the_chip
def test_pulses_follow_every_command_to_a_few_microseconds(bench):
    bench.launch()
    for step in range(201):
        bench.run(Actuation(Drive.FORWARD, step / 100 - 1, step / 200), 1)
        assert bench.emulator.pulses_us == pytest.approx(
            (1000 + 5 * step, 1500 + 2.5 * step), abs=6
        )


@on_the_chip
@pytest.mark.parametrize(("last", "due_ms"), [(GO_PLANNED, 40), (GO, 90)], ids=["plan", "no plan"])
def test_the_throttle_stops_within_100_ms_and_a_frame_of_the_last_command(bench, last, due_ms):
    delays_ms = []
    for phase_ms in range(25):
        bench.launch().wait(phase_ms)
        bench.drives.clear()
        bench.run(last, 1)
        bench.wait(200)
        delays_ms.append(bench.drives.index(Drive.BRAKE))
    print(f"last command to the end of the first brake pulse: at most {max(delays_ms)} ms")
    assert min(delays_ms) > due_ms and max(delays_ms) <= due_ms + 22


@on_the_chip
def test_reverse_is_cut_as_soon_after_the_last_command_as_forward_is(bench):
    delays_ms = {GO_PLANNED: [], BACK: []}
    for phase_ms in range(20):
        for last, delays in delays_ms.items():
            bench.launch().run(last, 10)
            bench.wait(phase_ms)
            bench.run(last, 1)
            assert bench.actuation.drive is last.drive
            bench.drives.clear()
            bench.wait(100)
            delays.append(20 + bench.drives.count(last.drive))
    forward_ms, reverse_ms = map(max, delays_ms.values())
    print(f"last command to the cut: at most {forward_ms} ms forward, {reverse_ms} ms in reverse")
    assert reverse_ms <= forward_ms <= 62


@on_the_chip
def test_the_kill_switch_changes_the_very_next_pulse(bench):
    delays_ms = []
    for phase_ms in range(25):
        bench.launch().run(GO, 1)
        bench.wait(phase_ms, bench.link.send(bench.now_ms / 1000, GO))
        bench.emulator.kill_switch = True
        bench.drives.clear()
        bench.wait(40)
        bench.emulator.kill_switch = False
        delays_ms.append(bench.drives.index(Drive.BRAKE))
    print(f"kill switch to the end of the first brake pulse: at most {max(delays_ms)} ms")
    assert max(delays_ms) < 20


@on_the_chip
def test_a_flood_of_bytes_does_not_put_off_the_time_out(bench):
    bench.launch().wait(100, bytes(range(256)) * 16)
    assert bench.actuation.drive is Drive.BRAKE


@needs_simavr
def test_the_watchdog_brings_a_hung_board_back_disarmed(tmp_path):
    image, hang = tmp_path / "hanging.hex", Path(__file__).with_name("hang.c")
    compile_image(image, hang, f"-I{FIRMWARE}", "-Wl,--wrap=bridge_tick")
    with closing(AvrEmulator(Car(), image)) as emulator:
        bench = Bench(Car(), emulator).launch()
        bench.run(GO, 40)
        bench.drives.clear()
        bench.run(GO, 50)
        assert set(bench.drives) == {Drive.OFF}
        assert bench.status.ready and "reset" in bench.status.problem
        bench.run(OFF)
        assert not bench.status.problem


def test_missing_tools_are_named_by_their_packages(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="apt install gcc-avr avr-libc gcc libsimavr-dev"):
        AvrEmulator(Car())


def test_a_vesc_car_is_refused():
    with pytest.raises(InputError, match="VESC"):
        AvrEmulator(Car(link=VescSettings()))

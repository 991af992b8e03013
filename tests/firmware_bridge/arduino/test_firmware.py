"""The firmware's portable C, compiled for this computer."""

import random
import re
import subprocess
from pathlib import Path

import pytest

from firmware_bridge.arduino.logic import Bridge
from firmware_bridge.arduino.protocol import Command, Hello, Mode, encode, wrap
from firmware_bridge.arduino.toolchain import FIRMWARE
from tests.firmware_bridge.bench import needs

pytestmark = needs("gcc", "gcov")

LOGIC = [FIRMWARE / "bridge.c", FIRMWARE / "frame.c"]
STRICT = ["-std=c11", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror"]
HELLO = Hello(1000, 2000, 1000, 1500, 1550, 2000, 300, 1425, 20, 30)


def output_of(command, folder, stdin=""):
    done = subprocess.run(command, cwd=folder, input=stdin, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def build(folder, main, *flags):
    output_of(["gcc", *STRICT, *flags, "-c", *LOGIC], folder)
    main = Path(__file__).with_name(main)
    output_of(["gcc", *flags, f"-I{FIRMWARE}", main, "bridge.o", "frame.o", "-o", "main"], folder)
    return folder / "main"


def any_command(chance, now_ms, mode):
    """Dense around each limit."""
    widths_us = [
        0,
        999,
        1000,
        1200,
        1425,
        1426,
        1499,
        1549,
        1550,
        1700,
        1700,
        1700,
        1700,
        1700,
        2001,
        65535,
    ]
    age_ms = chance.choice([-1, 0, 1, 20, 20, 199, 200, 201])
    step_ms = chance.choice([0, 0, 1, 7, 30, 30, 65535])
    steps = [bytes(chance.choices([0, 1, 99, 249, 250, 251, 255], k=10)) for _ in range(2)]
    ticket_ms = (now_ms - age_ms) % 2**32
    return Command(mode, *chance.choices(widths_us, k=2), ticket_ms, step_ms, *steps)


def any_hello(chance):
    width_us = chance.choice([799, 800, 1000, 1499, 1500, 1501, 1550, 2000, 2200, 2201])
    return HELLO._replace(**{chance.choice(Hello._fields): width_us})


def any_bytes(chance, sequence, command, version):
    frame = encode(sequence, command, version)
    at = chance.randrange(len(frame))
    odd = [
        encode(sequence, any_hello(chance), version),
        encode(sequence, chance.choice([HELLO, *[command] * 9]), chance.choice([1, 2, 3])),
        encode((sequence + chance.choice([-2, -1, 0x7FFE, 0x7FFF])) % 2**16, command, version),
        frame[:at] + chance.randbytes(1) + frame[at + 1 :],
        frame[:at],
        frame[at:],
        chance.randbytes(chance.randrange(80)),
        wrap(bytes(chance.choices(range(5), k=chance.randrange(38)))),
        b"",
    ]
    return chance.choice(odd) if chance.random() < 0.3 else frame


def any_steps(seed):
    """(now_ms, kill switch, bytes); odd seeds start just before the clock wraps."""
    chance, mode = random.Random(seed), Mode.ARM
    now_ms, sequence = (2**32 - 5000) * (seed % 2), 65_000
    version = min(1 + seed % 5, 3)
    if seed % 3 == 0:
        yield now_ms, True, encode(sequence, HELLO, version)
    for _ in range(1500):
        gaps_ms = [chance.choice([40, 41, 49, 50, 89, 90, 299, 300, 499, 500]), 0, 1, 10, 20]
        now_ms = (now_ms + chance.choices(gaps_ms, [1, 1, 2, 5, 10])[0]) % 2**32
        sequence = (sequence + 1) % 2**16
        if chance.random() < 0.2:
            mode = chance.choice([0, 1, 2, 3, 3, 3, 4, 4, 5])
        data = any_bytes(chance, sequence, any_command(chance, now_ms, mode), version)
        yield now_ms, chance.random() < 0.01, data


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    """The folder with the coverage counts, and each stream with what the C made of it."""
    folder = tmp_path_factory.mktemp("player")
    player, results = build(folder, "player.c", "--coverage"), []
    for seed in range(30):
        steps = list(any_steps(seed))
        lines = [f"{now} {kill:d} {len(data)} {data.hex(' ')}" for now, kill, data in steps]
        results.append((steps, output_of([player], folder, "\n".join(lines)).splitlines()))
    return folder, results


def test_the_c_and_the_python_give_the_same_outputs(played):
    for steps, lines in played[1]:
        bridge = Bridge()
        for (now_ms, kill_switch, data), line in zip(steps, lines, strict=True):
            bridge.tick(now_ms, kill_switch)
            reply = bridge.receive(data).hex()
            assert f"{bridge.steering_us} {bridge.throttle_us} {bridge.state:d} {reply}" == line


@pytest.mark.parametrize("source", LOGIC, ids=lambda path: path.name)
def test_those_streams_run_every_line_and_branch_of_the_c(played, source):
    summary = output_of(["gcov", "--no-output", "--branch-probabilities", source.name], played[0])
    assert re.search(r"Lines executed:100\.00% of \d\d", summary), summary
    assert "Taken at least once:100.00%" in summary, summary


def test_a_million_fuzzed_inputs_pass_under_sanitizers(tmp_path):
    sanitize = ["-O1", "-fsanitize=address,undefined,bounds-strict", "-fno-sanitize-recover=all"]
    fuzzer = build(tmp_path, "fuzzer.c", *sanitize)
    inputs, answered, driving = map(int, output_of([fuzzer, "1000000"], tmp_path).split())
    assert inputs == 1_000_000
    assert answered > 100_000 and driving > 10_000  # The fuzzer gets past the CRC.

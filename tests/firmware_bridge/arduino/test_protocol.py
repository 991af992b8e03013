from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.arduino.protocol import Command, Frame, Mode, Reader, encode, wrap

COMMAND = Command(Mode.FORWARD, 1750, 1700, 0)


def test_the_crc_has_its_catalogued_check_value():
    assert wrap(b"123456789") == b"\x00\x0c123456789\xb1\x29\x00"


def test_the_manual_shows_the_bytes_that_are_sent():
    manual = (Path(__file__).parents[3] / "docs/reference/firmware.md").read_text()
    assert encode(7, COMMAND, 1).hex(" ") in manual


def test_a_command_of_version_2_is_laid_out_as_the_manual_says():
    command = COMMAND._replace(step_ms=300, stop_steering=b"0123456789", stop_brake=b"abcdefghij")
    head = bytes.fromhex("02 02 0700  02 d606 a406 00000000 2c01")
    assert encode(7, command, 2) == wrap(head + b"0123456789abcdefghij")


@given(noise=st.binary(max_size=80), cut=st.integers(0, 100))
def test_a_frame_is_found_after_any_noise_and_across_any_cut(noise, cut):
    stream, reader = noise + encode(7, COMMAND), Reader()
    frames = reader.feed(stream[:cut]) + reader.feed(stream[cut:])
    assert frames[-1] == Frame(3, 7, COMMAND)


def test_no_single_wrong_byte_gets_through():
    frame = encode(7, COMMAND)
    for at in range(len(frame)):
        for byte in set(range(256)) - {frame[at]}:
            assert not any(Reader().feed(frame[:at] + bytes([byte]) + frame[at + 1 :] + b"\0"))

import os
import select
from contextlib import suppress
from itertools import repeat

import pytest
import serial
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from dualguard.errors import InputError
from firmware_bridge.port import SerialPort, find_port


class Cable:
    """A pseudo-terminal behind a symbolic link."""

    def __init__(self, path):
        self.path = path
        self.plug()

    def plug(self):
        self.far_end, near_end = os.openpty()
        self.path.symlink_to(os.ttyname(near_end))
        os.close(near_end)

    def unplug(self):
        os.close(self.far_end)
        self.path.unlink()


@pytest.fixture
def cable(tmp_path):
    cable = Cable(tmp_path / "port")
    yield cable
    with suppress(OSError):
        cable.unplug()


def assert_carries_bytes(port, cable):
    port.write(b"\x00\r\n\x03\x13")
    assert os.read(cable.far_end, 100) == b"\x00\r\n\x03\x13"
    os.write(cable.far_end, b"\x11\r\xff")
    select.select([port], [], [], 60)
    assert port.read() == b"\x11\r\xff"
    assert port.read() == b""


def test_the_port_comes_back_by_itself_without_what_was_written_meanwhile(cable):
    with SerialPort(str(cable.path)) as port:
        assert_carries_bytes(port, cable)
        cable.unplug()
        for _ in range(3):
            assert port.read() is None and port.fileno() is None
            port.write(b"stale")
        cable.plug()
        port.read()
        assert_carries_bytes(port, cable)


def test_even_a_brief_unplugging_is_reported(cable):
    with SerialPort(str(cable.path)) as port:
        cable.unplug()
        port.write(b"lost")
        cable.plug()
        assert [port.read(), port.read()] == [None, b""]


def test_a_line_that_nobody_reads_neither_blocks_nor_keeps_everything(cable):
    with SerialPort(str(cable.path)) as port:
        for _ in range(20_000):
            port.write(b"x" * 50)
        port.write(b"!")
        port.write(b"!")
        received = b""
        while not received.endswith(b"!"):
            received += os.read(cable.far_end, 100_000)
    assert len(received) < 100_000


def test_a_closed_port_stays_closed(cable):
    with SerialPort(str(cable.path)) as port:
        pass
    assert port.read() is None and port.fileno() is None


def test_a_port_that_cannot_be_used_is_explained(cable, tmp_path):
    (tmp_path / "notes").write_text("")
    with pytest.raises(InputError, match="There is no port"):
        SerialPort(str(tmp_path / "absent"))
    with pytest.raises(InputError, match="does not work as a serial port"):
        SerialPort(str(tmp_path / "notes"))
    with SerialPort(str(cable.path)), pytest.raises(InputError, match="in use"):
        SerialPort(str(cable.path))


def test_a_forbidden_port_names_the_group(monkeypatch, cable):
    def forbid(*arguments):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch, pytest.raises(InputError, match="dialout"):
        patch.setattr(os, "open", forbid)  # File modes would not stop a test run as root.
        SerialPort(str(cable.path))


def test_auto_takes_only_an_unambiguous_port(monkeypatch):
    ports = []
    monkeypatch.setattr(list_ports, "comports", lambda: ports)

    def attach(device, vendor):
        ports.append(ListPortInfo(device, skip_link_detection=True))
        ports[-1].vid = vendor

    attach("/dev/ttyS0", None)
    attach("/dev/ttyACM0", 0x15D1)  # A lidar.
    with pytest.raises(InputError, match=r"Found no Arduino.*ttyACM0"):
        find_port("auto")
    attach("/dev/ttyUSB0", 0x1A86)
    assert find_port("auto") == "/dev/ttyUSB0"
    attach("/dev/ttyACM1", 0x2341)
    with pytest.raises(InputError, match=r"Several.*ttyACM1.*ttyUSB0"):
        find_port("auto")


@pytest.mark.parametrize(("busy_polls", "discarded"), [(3, False), (10**9, True)])
def test_closing_discards_the_last_command_only_if_the_line_is_stuck(
    monkeypatch, cable, busy_polls, discarded
):
    """The driver of /dev/ttyACM counts a whole buffer for any write that is on its way."""
    queue, flushes = repeat(1280, busy_polls), []
    with SerialPort(str(cable.path)) as port:
        port.write(b"brake")
        monkeypatch.setattr(serial.Serial, "out_waiting", property(lambda _: next(queue, 0)))
        monkeypatch.setattr(serial.Serial, "reset_output_buffer", lambda _: flushes.append(1))
    assert bool(flushes) == discarded

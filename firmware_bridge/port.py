"""The serial port, for a loop that must never wait for it and must outlive its cable."""

import errno
import os
import termios
import time
from contextlib import suppress
from pathlib import Path

import serial
from serial.tools import list_ports

from dualguard.errors import InputError
from firmware_bridge import usb

BAUD = 115_200
READ_BYTES = 4096
QUEUE_LIMIT_BYTES = 96  # More than one tick's commands still unsent means that the line is stuck.
CLOSE_WAIT_MS = 50

PORT_ERRORS = (OSError, termios.error)  # pyserial's own error is an OSError.


def find_port(name: str) -> str:
    """`name` itself, or for "auto" the only port that looks like an Arduino or a VESC."""
    if name != "auto":
        return name
    likely = [port.device for port in list_ports.comports() if port.vid in usb.DRIVERS]
    if len(likely) == 1:
        return likely[0]
    if likely:
        cause = "Several ports could be the car's. Name one with --serial."
    else:
        cause = f"Found no Arduino or VESC port. {_why_missing()} --serial can name any other port."
    raise InputError(f"{cause} {_candidates()}")


def _why_missing() -> str:
    return usb.why_no_port() or "Check the port's name."


def _candidates() -> str:
    ports = [port for port in sorted(list_ports.comports()) if port.vid is not None]
    listed = ", ".join(f"{port.device} ({port.description})" for port in ports)
    return f"USB serial ports: {listed or 'none'}."


def _refusal(device: str, error: Exception) -> InputError:
    number = getattr(error, "errno", None)
    if number == errno.ENOENT:
        return InputError(f"There is no port {device}. {_why_missing()} {_candidates()}")
    if number == errno.EACCES:
        return InputError(
            f"No permission to open {device}. "
            "Run `sudo usermod -aG dialout $USER`, then log in again."
        )
    if number in (errno.EBUSY, errno.EAGAIN):
        return InputError(
            f"{device} is in use. Stop the other program that has it open, such as VESC Tool or a "
            "ROS driver. If it is ModemManager, install the udev rule (docs/guides/deployment.md)."
        )
    return InputError(f"{device} does not work as a serial port. Name another. {_candidates()}")


class SerialPort:
    """pyserial opens and sets up the port. Its reads and writes can wait, so we use the file."""

    def __init__(self, name: str) -> None:
        self.device = find_port(name)
        try:
            self._port: serial.Serial | None = _open(self.device)
        except PORT_ERRORS as error:
            raise _refusal(self.device, error) from error
        self._reopen_as: str | None = _lasting_name(self.device)

    def __enter__(self) -> "SerialPort":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def fileno(self) -> int | None:
        return self._port.fileno() if self._port else None

    def read(self) -> bytes | None:
        """What has arrived, or None while unplugged: at least once for every unplugging."""
        if self._port is None:
            self._reopen()
            return None
        try:
            if data := os.read(self._port.fileno(), READ_BYTES):
                return data
            _ = self._port.in_waiting  # Silence and a hang-up both read as empty; this raises.
        except BlockingIOError:
            pass
        except PORT_ERRORS:
            self._drop()
            return None
        return b""

    def write(self, data: bytes) -> None:
        """Send now or never. What an earlier call left unsent is thrown away first."""
        if self._port is None or not data:
            return
        try:
            if self._port.out_waiting > QUEUE_LIMIT_BYTES:
                self._port.reset_output_buffer()
            if not _write_whole(self._port, data):
                self._port.reset_output_buffer()
        except PORT_ERRORS:
            self._drop()

    def close(self) -> None:
        self._reopen_as = None
        if self._port:
            with suppress(*PORT_ERRORS):
                _let_last_write_leave(self._port)
        self._drop()

    def _reopen(self) -> None:
        if self._reopen_as:
            with suppress(*PORT_ERRORS):
                self._port = _open(self._reopen_as)

    def _drop(self) -> None:
        port, self._port = self._port, None
        if port:
            with suppress(*PORT_ERRORS):
                if port.out_waiting > QUEUE_LIMIT_BYTES:  # Closing would wait for it to drain.
                    port.reset_output_buffer()
            with suppress(*PORT_ERRORS):
                port.close()


def _open(device: str) -> serial.Serial:
    port = serial.Serial(device, BAUD, timeout=0, exclusive=True)
    with suppress(ValueError, NotImplementedError):  # FTDI adapters hold bytes for 16 ms without.
        port.set_low_latency_mode(True)
    return port


def _write_whole(port: serial.Serial, data: bytes) -> bool:
    try:
        return os.write(port.fileno(), data) == len(data)
    except BlockingIOError:
        return False


def _let_last_write_leave(port: serial.Serial) -> None:
    """It stops the car. On /dev/ttyACM it counts as a whole buffer, and so looks stuck at first."""
    for _ in range(CLOSE_WAIT_MS):
        if port.out_waiting <= QUEUE_LIMIT_BYTES:
            return
        time.sleep(0.001)


def _lasting_name(device: str) -> str:
    """A board that is plugged in again may get another number, but keeps its socket's name."""
    sockets = Path("/dev/serial/by-path")
    for link in sorted(sockets.glob("*")):
        if link.resolve() == Path(device):
            return str(link)
    return device

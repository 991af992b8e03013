"""Just enough of a Vicon DataStream server, on loopback, for the real SDK to read poses from.

Everything is little-endian and unpadded. A block is an id, a length and a payload; a packet is a
block that holds one block for each object. Strings and lists begin with their length.
"""

import math
import select
import socket
import struct
import threading
from collections.abc import Mapping
from contextlib import suppress

from dualguard.errors import InputError

_PACKET = 0x1A2B0001
_PERIOD, _SUBJECT, _FRAME_NUMBER, _SEGMENTS, _LATENCY = 1, 2, 5, 9, 26
_SUPPORTED, _CONTENTS = 100001, 100002
_TICKS_PER_S = 135_000_000
_ROOT_SEGMENT = 1
_HEIGHT_MM = 80.0
_POLL_S = 0.05

Placement = tuple[float, float, float]
"""x and y in metres, and yaw in radians."""


class ViconServer:
    """Serves `subject`, and `others` standing still, to the client that connected last.

    Frames are numbered as if `rate_hz` apart, so call `publish` or `publish_occluded` at that rate.
    """

    def __init__(
        self,
        subject: str = "car",
        port: int = 0,
        rate_hz: float = 100,
        *,
        latency_s: float = 0.0,
        others: Mapping[str, Placement] | None = None,
    ) -> None:
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise InputError(f"Cannot serve Vicon poses on port {port}: {error}.") from error
        self._listener.setblocking(False)
        self.port: int = self._listener.getsockname()[1]
        others = others or {}
        self._scene = _describe([subject, *others], rate_hz, latency_s) + b"".join(
            _place(number, *placement) for number, placement in enumerate(others.values(), 2)
        )
        self._frame_number = 0
        self._client: socket.socket | None = None
        self._unsent = b""
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._attend, daemon=True)
        self._thread.start()

    def __enter__(self) -> "ViconServer":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._replace_client(None)
        self._listener.close()

    def publish(self, x: float, y: float, yaw: float) -> None:
        self._send_frame(_place(1, x, y, yaw))

    def publish_occluded(self) -> None:
        self._send_frame(b"")

    def _send_frame(self, segments: bytes) -> None:
        self._frame_number += 1
        number = _block(_FRAME_NUMBER, _integers(self._frame_number))
        with self._lock, suppress(OSError):
            if self._client is not None:
                # A client that is not reading loses whole frames, never part of one.
                self._unsent = self._unsent or _block(_PACKET, number + self._scene + segments)
                self._unsent = self._unsent[self._client.send(self._unsent) :]

    def _attend(self) -> None:
        """Greet each new client, and discard whatever it asks for: it gets everything anyway."""
        while not self._closing.is_set():
            sockets = [self._listener, *filter(None, [self._client])]
            ready, _, _ = select.select(sockets, [], [], _POLL_S)
            try:
                if self._listener in ready:
                    self._replace_client(_greeted(self._listener.accept()[0]))
                elif ready and not ready[0].recv(65536):
                    self._replace_client(None)
            except OSError:
                self._replace_client(None)

    def _replace_client(self, client: socket.socket | None) -> None:
        with self._lock:
            if self._client is not None:
                self._client.close()
            self._client, self._unsent = client, b""


def _greeted(client: socket.socket) -> socket.socket:
    objects = (_PERIOD, _SUBJECT, _FRAME_NUMBER, _SEGMENTS, _LATENCY, _SUPPORTED, _CONTENTS)
    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.sendall(_block(_PACKET, _block(_SUPPORTED, _integers(len(objects), *objects))))
    client.setblocking(False)
    return client


def _describe(subjects: list[str], rate_hz: float, latency_s: float) -> bytes:
    """The objects that are the same in every frame. Each subject has one segment, of its name."""
    blocks = [
        _block(_PERIOD, struct.pack("<q", round(_TICKS_PER_S / rate_hz))),
        _block(_LATENCY, _integers(1) + _string("system") + struct.pack("<d", latency_s)),
    ]
    for number, name in enumerate(subjects, 1):
        bounds = struct.pack("<6f", *[0.0] * 6)
        segments = _integers(1, 0, _ROOT_SEGMENT) + bounds + _string(name)
        no_markers = _integers(0, 0)
        blocks.append(_block(_SUBJECT, _integers(number) + _string(name) + segments + no_markers))
    return b"".join(blocks)


def _place(subject_number: int, x: float, y: float, yaw: float) -> bytes:
    cos, sin = math.cos(yaw), math.sin(yaw)
    position_mm = struct.pack("<3d", 1000 * x, 1000 * y, _HEIGHT_MM)
    rotation = struct.pack("<9d", cos, -sin, 0, sin, cos, 0, 0, 0, 1)
    return _block(_SEGMENTS, _integers(subject_number, 1, _ROOT_SEGMENT) + position_mm + rotation)


def _block(kind: int, payload: bytes) -> bytes:
    return _integers(kind, len(payload)) + payload


def _string(text: str) -> bytes:
    return _integers(len(text.encode())) + text.encode()


def _integers(*values: int) -> bytes:
    return struct.pack(f"<{len(values)}I", *values)

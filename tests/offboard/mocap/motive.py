"""A NatNet server on loopback, with Y up. It packs its packets without the `natnet` package."""

import math
import socket
import struct
import time
from contextlib import suppress

GROUP = "239.255.42.77"
CLOCK_HZ, LATENCY_S = 10_000_000, 0.004


def packet(message, payload):
    return struct.pack("<HH", message, len(payload)) + payload


def integers(*values):
    return struct.pack(f"<{len(values)}i", *values)


class Motive:
    """Serves a car, and a cone at (3, -4). It answers requests only when it sends a frame."""

    def __init__(self, version=(4, 2), multicast=True):
        self.names = {7: "car", 9: "cone"}
        self._version, self._multicast, self._client = version, multicast, None
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        loopback = socket.inet_aton("127.0.0.1")
        self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, loopback)
        self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
        self._socket.setblocking(False)
        self.port = self._socket.getsockname()[1]
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            self.data_port = free.getsockname()[1]

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._socket.close()

    def publish(self, x, y, yaw):
        self.answer()
        if address := (GROUP, self.data_port) if self._multicast else self._client:
            self._socket.sendto(self.frame(x, y, yaw), address)

    def answer(self):
        with suppress(BlockingIOError):
            while True:
                request, client = self._socket.recvfrom(1024)
                if request[0] == 10:  # Unicast frames go only to a client that keeps them alive.
                    self._client = client
                elif reply := {0: self.server_info, 4: self.descriptions}.get(request[0]):
                    self._socket.sendto(reply(), client)

    def server_info(self):
        versions = struct.pack("<256s4B4B", b"Motive", 3, 2, 0, 0, *self._version, 0, 0)
        group = socket.inet_aton(GROUP)
        stream = struct.pack("<QH?4s", CLOCK_HZ, self.data_port, self._multicast, group)
        return packet(1, versions + (stream if self._version >= (3, 0) else b""))

    def descriptions(self):
        parts = [(0, b"all\0" + integers(1) + b"car_1\0")]
        for number, name in self.names.items():
            body = name.encode() + b"\0" + integers(number, -1) + bytes(12)
            body += struct.pack("<4f", 0, 0, 0, 1) if self._version >= (4, 2) else b""
            body += integers(1) + bytes(16) if self._version >= (3, 0) else b""
            parts.append((1, body + (b"Marker1\0" if self._version >= (4, 0) else b"")))
        plate = integers(1) + b"FP1\0" + b"\x3f" * 4 * (5 + 144 + 12) + integers(2, 0, 1) + b"Fz\0"
        parts.append((3, plate))
        packed = (integers(kind) + self._sized(part) for kind, part in parts)
        return packet(5, integers(len(parts)) + b"".join(packed))

    def frame(self, x, y, yaw, in_view=True):
        bodies = self._body(7, x, y, yaw, in_view) + self._body(9, 3, -4, 0, True)
        empty = integers(0) + self._sized(b"")
        # Skeletons, markers and force plates, then devices and assets as they were added.
        later_sections = 3 + (self._version >= (2, 11)) + (self._version >= (4, 1))
        later_sections += self._version >= (4, 3)  # Made up: a section that we cannot know.
        now_s = time.monotonic()
        times = bytes(8) + struct.pack("<d", now_s)
        if self._version >= (3, 0):
            sent = round(now_s * CLOCK_HZ)
            times += struct.pack("<3Q", sent - round(LATENCY_S * CLOCK_HZ), sent, sent)
        times += bytes(8) if self._version >= (4, 1) else b""
        sections = 2 * empty + integers(2) + self._sized(bodies) + later_sections * empty
        return packet(7, integers(1) + sections + times + bytes(6))

    def _body(self, number, x, y, yaw, in_view):
        pose = struct.pack("<i7f", number, x, 0.08, -y, 0, math.sin(yaw / 2), 0, math.cos(yaw / 2))
        markers = integers(0) if self._version < (3, 0) else b""
        return pose + markers + struct.pack("<fH", 0.0003, in_view)

    def _sized(self, part):
        return integers(len(part)) + part if self._version >= (4, 1) else part

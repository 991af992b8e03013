"""What the packets of NatNet, Motive's protocol, mean. The `natnet` package decodes their parts."""

import socket
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import natnet
from natnet.packet_buffer import PacketBuffer

from offboard.mocap.frame import Body, Frame

# After this, frame times are read from each frame's end. That has met no real Motive.
NEWEST_KNOWN = natnet.Version(4, 2)
_HEADER = struct.Struct("<HH")  # The message, and the length of the rest.
_STREAM = struct.Struct("<QH?4s")  # From NatNet 3: clock rate, data port, multicast or not, group.
# How a frame ends from NatNet 4.1 on: its time, and the clock at exposure and at sending.
_TIMES = struct.Struct("<dQ8xQ14x")
UNTIMED = (
    "This version of NatNet has frame times that cannot be read, so each pose is timed by its "
    "arrival, which is less even. Calibrate with this same Motive."
)
_DEFAULT_PORT, _DEFAULT_GROUP = 1511, "239.255.42.99"
_RIGID_BODY = 1
_LEADING_DESCRIPTIONS = {
    0: natnet.MarkerSetDescription,
    _RIGID_BODY: natnet.RigidBodyDescription,
    2: natnet.SkeletonDescription,
}


class Message(IntEnum):
    CONNECT = 0
    SERVER_INFO = 1
    REQUEST_DESCRIPTIONS = 4
    DESCRIPTIONS = 5
    FRAME = 7
    KEEP_ALIVE = 10


@dataclass(frozen=True)
class Stream:
    """How a server sends its frames. `group` is None for unicast."""

    version: natnet.Version
    port: int = _DEFAULT_PORT
    group: str | None = _DEFAULT_GROUP
    clock_hz: int = 0


def request(message: Message) -> bytes:
    payload = b"Ping\0" if message is Message.CONNECT else b""
    return _HEADER.pack(message, len(payload)) + payload


def holds(packet: bytes, message: Message) -> bool:
    return len(packet) >= _HEADER.size and _HEADER.unpack_from(packet)[0] == message


def read_stream(packet: bytes) -> Stream:
    buffer = PacketBuffer(packet[_HEADER.size :])
    buffer.read("256x4x")  # The program's name and version.
    version = natnet.Version(*buffer.read("2B2x"))
    if len(buffer.data) < buffer.pointer + _STREAM.size:
        return Stream(version)
    clock_hz, port, is_multicast, group = buffer.read(_STREAM)
    return Stream(version, port, socket.inet_ntoa(group) if is_multicast else None, clock_hz)


def read_names(packet: bytes, stream: Stream) -> dict[int, str]:
    """Each rigid body's name, by its number.

    Other descriptions are passed over where possible: the package misreads a force plate's, and
    refuses any of a newer type.
    """
    buffer, names = PacketBuffer(packet[_HEADER.size :]), {}
    for _ in range(buffer.read_uint32()):
        kind = buffer.read_uint32()
        if stream.version >= natnet.Version(4, 1):  # Each description begins with its length.
            end = buffer.read_uint32() + buffer.pointer
            if kind == _RIGID_BODY:
                name = buffer.read_string()
                names[buffer.read_uint32()] = name
            buffer.pointer = end
        elif kind in _LEADING_DESCRIPTIONS:
            description = _LEADING_DESCRIPTIONS[kind].read_from_buffer(buffer, stream.version)
            if kind == _RIGID_BODY:
                names[description.id_num] = description.name
        else:
            break  # Force plates, devices and cameras come after the bodies.
    return names


def read_frame(packet: bytes, stream: Stream, names: Mapping[int, str], arrival_s: float) -> Frame:
    data = natnet.DataFrame.read_from_buffer(PacketBuffer(packet[_HEADER.size :]), stream.version)
    bodies = {
        names[body.id_num]: Body(body.pos, (body.rot[3], *body.rot[:3]))
        for body in data.rigid_bodies
        # A hidden body keeps its last pose. Before NatNet 2.6 nothing marks it.
        if body.id_num in names and body.tracking_valid is not False
    }
    if not stream.clock_hz:
        return Frame(arrival_s, bodies)
    suffix = data.suffix
    times = suffix.timestamp, suffix.stamp_camera_mid_exposure, suffix.stamp_transmit
    if newer := stream.version > NEWEST_KNOWN:
        # It may have added a section, but the times still come last.
        times = _TIMES.unpack(packet[-_TIMES.size :].rjust(_TIMES.size))
    latency_s = (times[2] - times[1]) / stream.clock_hz
    if newer and not (0 < latency_s < 1 and 0 <= times[0] < 1e10):
        return Frame(arrival_s, bodies, warning=UNTIMED)
    return Frame(arrival_s, bodies, None, times[0], latency_s if 0 < latency_s < 1 else 0.0)

"""ZeroMQ sockets for streams and for commands. The car's side of each never waits for a peer."""

import contextlib
import errno
import math
import stat
import struct
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from socket import AF_UNIX, SOCK_NONBLOCK, SOCK_STREAM
from socket import socket as plain_socket
from typing import TypeVar

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import recv_monitor_message

from dualguard.errors import InputError
from dualguard.wire.endpoints import Security, check_endpoint
from dualguard.wire.keys import Keys, load_keys, public_key

__all__ = ["CommandClient", "CommandServer", "Publisher", "Security", "Subscriber"]

MAX_FRAME_BYTES = 16 * 2**20
MAX_FRAMES = 1000
"""The most that one `Subscriber.receive` returns: ten seconds of poses."""

# One call reads no more than this, so that a flood cannot hold the control loop.
_MAX_READS = 4 * MAX_FRAMES
_MAX_COMMANDS = 32
_CURVE_OVERHEAD_BYTES = 33  # ZeroMQ measures a frame before it decrypts it.
_KEEPALIVE_S = 1
_KEEPALIVE_PROBES = 4
_CONNECT_TIMEOUT_MS = 3000  # Left alone, Linux waits up to a minute between its tries.
_REDIAL_S = 0.5
_SECONDS = struct.Struct("<d")
_NO_KEYS = Security()

_Self = TypeVar("_Self", bound="_End")


class _End:
    """One end of a link. It has a context of its own, because a context has one authenticator."""

    def __init__(self, endpoint: str, security: Security, *, binding: bool) -> None:
        check_endpoint(endpoint, security, binding=binding)
        self.endpoint = endpoint
        self._keys = None if security.keys is None else load_keys(security.keys)
        self._context = zmq.Context()
        self._context.linger = 0
        self._authenticator: ThreadAuthenticator | None = None

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        if self._authenticator is not None:
            self._authenticator.stop()
            self._authenticator = None
        self._context.destroy(linger=0)

    def _new_socket(self, kind: int) -> zmq.Socket:
        socket = self._context.socket(kind)
        socket.maxmsgsize = MAX_FRAME_BYTES + (_CURVE_OVERHEAD_BYTES if self._keys else 0)
        socket.ipv6 = self.endpoint.startswith("tcp://[")
        return socket

    def _bind(self, socket: zmq.Socket) -> None:
        if self._keys is not None:
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback(credentials_provider=_Doorman(self._keys))
            socket.curve_server = True
            socket.curve_secretkey = self._keys.server_secret.encode()
        with self._explaining("listen on"):
            if self.endpoint.startswith("ipc://"):
                _check_vacant(self.endpoint.removeprefix("ipc://"))
            socket.bind(self.endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
        self.endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def _connect(self, socket: zmq.Socket) -> None:
        if self._keys is not None:
            socket.curve_serverkey = public_key(self._keys.server_secret)
            socket.curve_publickey = public_key(self._keys.client_secret)
            socket.curve_secretkey = self._keys.client_secret.encode()
        with self._explaining("connect to"):
            socket.connect(self.endpoint)

    @contextlib.contextmanager
    def _explaining(self, action: str) -> Iterator[None]:
        try:
            yield
        except zmq.ZMQError as error:
            self.close()
            cause = zmq.strerror(error.errno or zmq.EINVAL)
            remedy = _remedy(self.endpoint, error.errno)
            raise InputError(f"Cannot {action} {self.endpoint}: {cause}. {remedy}") from error


def _check_vacant(path: str) -> None:
    """To bind, ZeroMQ deletes whatever is at the path: a file, or a running server's socket."""
    try:
        is_socket = stat.S_ISSOCK(Path(path).stat().st_mode)
    except OSError:
        return
    if not is_socket:
        raise zmq.ZMQError(errno.EEXIST)
    with plain_socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK) as probe, contextlib.suppress(OSError):
        if probe.connect_ex(path) != errno.ECONNREFUSED:  # Refused, if its server has gone.
            raise zmq.ZMQError(errno.EADDRINUSE)


def _remedy(endpoint: str, error_number: int | None) -> str:
    local = endpoint.startswith("ipc://")
    if error_number == errno.EADDRINUSE:
        return f"Stop the program that has it, or choose another {'path' if local else 'port'}."
    if error_number == errno.EEXIST:
        return "It is not a socket, and would be lost. Choose another path."
    if local:
        return "Give a short path, in a folder that exists and that you may write to."
    if error_number in (errno.ENODEV, errno.EADDRNOTAVAIL):
        return "Give * or an IP address of this machine, not a host name."
    return "Check the host and the port."


class _Doorman:
    """Admits the one client key. Without it, CURVE encrypts for anyone who knows the server's."""

    def __init__(self, keys: Keys) -> None:
        self._admitted = public_key(keys.client_secret)

    def callback(self, domain: str, key: bytes) -> bool:
        return key == self._admitted


class Publisher(_End):
    """Binds, and sends each frame to every subscriber that has room for it."""

    def __init__(self, endpoint: str, security: Security = _NO_KEYS) -> None:
        super().__init__(endpoint, security, binding=True)
        self._socket = self._new_socket(zmq.XPUB)
        self._subscribed = False
        self._bind(self._socket)

    def send(self, frame: bytes) -> None:
        self._read_subscriptions()
        self._socket.send(frame, zmq.NOBLOCK)

    def wait_for_subscriber(self, timeout_s: float) -> bool:
        """Whether someone listens within the time, so that the next frame will reach them."""
        deadline_s = time.monotonic() + timeout_s
        self._read_subscriptions()
        while not self._subscribed and _ready(self._socket, deadline_s):
            self._read_subscriptions()
        return self._subscribed

    def _read_subscriptions(self) -> None:
        # XPUB reports the first subscriber to come (1) and the last to go (0).
        for message in _waiting(self._socket, _MAX_COMMANDS):
            self._subscribed = message[0].startswith(b"\x01")


class Subscriber(_End):
    """Connects, and goes on trying for as long as the publisher is away."""

    def __init__(self, endpoint: str, security: Security = _NO_KEYS) -> None:
        super().__init__(endpoint, security, binding=False)
        self.socket = self._new_socket(zmq.SUB)
        self.socket.subscribe(b"")
        # A publisher that lost power never closes the connection, so the kernel must probe it.
        # ZeroMQ's own heartbeats will not do: with a full queue, libzmq 4.3 aborts the process.
        self.socket.tcp_keepalive = 1
        self.socket.tcp_keepalive_idle = self.socket.tcp_keepalive_intvl = _KEEPALIVE_S
        self.socket.tcp_keepalive_cnt = _KEEPALIVE_PROBES
        self.socket.connect_timeout = _CONNECT_TIMEOUT_MS
        self._events = self.socket.get_monitor_socket(
            zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_HANDSHAKE_SUCCEEDED
        )
        self._redial_at_s, self._connected = math.inf, False
        self._connect(self.socket)

    @property
    def connected(self) -> bool:
        self._read_events()
        return self._connected

    def receive(self, timeout_s: float = 0) -> list[bytes]:
        """The waiting frames, oldest first. After a long stall, the oldest are dropped."""
        if not _ready(self.socket, time.monotonic() + timeout_s):
            self._redial_if_abandoned()
            return []
        messages = deque(_waiting(self.socket, _MAX_READS), maxlen=MAX_FRAMES)
        return [message[-1] for message in messages]

    def _read_events(self) -> None:
        while self._events.poll(0):
            event = recv_monitor_message(self._events)["event"]
            dropped = event == zmq.EVENT_DISCONNECTED
            self._redial_at_s = time.monotonic() + _REDIAL_S if dropped else math.inf
            self._connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED

    def _redial_if_abandoned(self) -> None:
        # ZeroMQ never retries after a protocol error, such as a publisher started without its keys.
        self._read_events()
        if time.monotonic() >= self._redial_at_s:
            self._redial_at_s = math.inf
            with contextlib.suppress(zmq.ZMQError):
                self.socket.disconnect(self.endpoint)
            self.socket.connect(self.endpoint)


class CommandServer(_End):
    """Binds, and takes requests whose senders are still waiting for the answer.

    A client first sends an empty frame, and is told the time on this clock. Its request then
    carries a deadline on this clock, so one that lay in a queue is known to be stale.
    """

    def __init__(self, endpoint: str, security: Security = _NO_KEYS) -> None:
        super().__init__(endpoint, security, binding=True)
        self._socket = self._new_socket(zmq.ROUTER)
        self._socket.rcvhwm = self._socket.sndhwm = _MAX_COMMANDS
        self._bind(self._socket)

    def receive(self) -> list[tuple[bytes, bytes]]:
        """The waiting requests, as (peer, frame). Call it often: each request takes two calls."""
        requests = []
        for peer, *parts in _waiting(self._socket, _MAX_COMMANDS):
            match parts:
                case [b""]:
                    self.reply(peer, _SECONDS.pack(time.monotonic()))
                case [deadline, frame] if len(deadline) == _SECONDS.size:
                    if time.monotonic() < _SECONDS.unpack(deadline)[0]:
                        requests.append((peer, frame))
        return requests

    def reply(self, peer: bytes, frame: bytes) -> None:
        """Answer a request. The answer is dropped if the peer has gone or is not reading."""
        self._socket.send_multipart([peer, frame], zmq.NOBLOCK)


class CommandClient(_End):
    """Connects anew for each request, so that nothing is left over from the one before."""

    def __init__(self, endpoint: str, security: Security = _NO_KEYS) -> None:
        super().__init__(endpoint, security, binding=False)

    def request(self, frame: bytes, timeout_s: float) -> bytes | None:
        """The reply, or None if there was none in time. The request is never delivered later."""
        if len(frame) > MAX_FRAME_BYTES:
            raise InputError(
                f"The command takes {len(frame) / 2**20:.1f} MiB, and the limit is "
                f"{MAX_FRAME_BYTES // 2**20} MiB. Send a smaller update."
            )
        deadline_s = time.monotonic() + timeout_s
        with self._new_socket(zmq.DEALER) as socket:
            self._connect(socket)
            server_time = _exchange(socket, [b""], deadline_s)
            if server_time is None or len(server_time) != _SECONDS.size:
                return None
            expiry_s = _SECONDS.unpack(server_time)[0] + deadline_s - time.monotonic()
            return _exchange(socket, [_SECONDS.pack(expiry_s), frame], deadline_s)


def _exchange(socket: zmq.Socket, parts: list[bytes], deadline_s: float) -> bytes | None:
    try:
        socket.send_multipart(parts, zmq.NOBLOCK)
    except zmq.Again:  # The server has refused the connection.
        return None
    return socket.recv() if _ready(socket, deadline_s) else None


def _ready(socket: zmq.Socket, deadline_s: float) -> bool:
    return bool(socket.poll(max(0, math.ceil(1000 * (deadline_s - time.monotonic())))))


def _waiting(socket: zmq.Socket, limit: int) -> Iterator[list[bytes]]:
    """Messages that have arrived: up to `limit`, and none after `MAX_FRAME_BYTES` in all."""
    size = 0
    for _ in range(limit):
        try:
            message = socket.recv_multipart(zmq.NOBLOCK)
        except zmq.Again:
            return
        yield message
        size += sum(map(len, message))
        if size >= MAX_FRAME_BYTES:
            return

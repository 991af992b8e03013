import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq

from dualguard.errors import InputError
from dualguard.wire.keys import create_keys
from dualguard.wire.sockets import (
    MAX_FRAME_BYTES,
    MAX_FRAMES,
    CommandClient,
    CommandServer,
    Publisher,
    Security,
    Subscriber,
)

ANY_PORT = "tcp://127.0.0.1:*"
PATIENCE_S = 60


def until(attempt):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := attempt()):
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return result


def ask(server, security, frame, timeout_s=PATIENCE_S):
    """The client's answer from a server that echoes, and every request that the server saw."""
    seen = []
    with CommandClient(server.endpoint, security) as client, ThreadPoolExecutor() as pool:
        answer = pool.submit(client.request, frame, timeout_s)
        while not answer.done():
            for peer, request in server.receive():
                seen.append(request)
                server.reply(peer, request[:10].upper())
            time.sleep(0.002)
    return answer.result(), seen


@pytest.fixture
def lab(tmp_path):
    create_keys(tmp_path / "lab.keys")
    return Security(tmp_path / "lab.keys")


@pytest.fixture(params=["no keys", "client_secret", "server_secret"])
def stranger(request, lab, tmp_path):
    """Has no keys, or a file in which one of the lab's two secrets is wrong."""
    if request.param == "no keys":
        return Security()
    path = tmp_path / "other.keys"
    create_keys(path)
    wrong = {request.param: json.loads(path.read_text())[request.param]}
    path.write_text(json.dumps(json.loads(lab.keys.read_text()) | wrong))
    return Security(path)


def test_no_frame_is_lost_once_a_subscriber_has_joined():
    with Publisher(ANY_PORT) as publisher:
        assert not publisher.wait_for_subscriber(0)
        with Subscriber(publisher.endpoint) as subscriber:
            assert publisher.wait_for_subscriber(PATIENCE_S)
            sent, received = [b"%d" % number for number in range(200)], []
            for frame in sent:
                publisher.send(frame)
            until(lambda: received.extend(subscriber.receive()) or len(received) >= 200)
            assert received == sent
        until(lambda: not publisher.wait_for_subscriber(0))


def test_a_stalled_subscriber_neither_blocks_the_publisher_nor_stays_behind():
    with Publisher(ANY_PORT) as publisher, Subscriber(publisher.endpoint) as subscriber:
        assert publisher.wait_for_subscriber(PATIENCE_S)
        for _ in range(20_000):
            publisher.send(b"old" * 300)

        def caught_up():
            publisher.send(b"new")
            frames = subscriber.receive()
            assert len(frames) <= MAX_FRAMES
            return frames[-1:] == [b"new"]

        until(caught_up)


UNREAD_SUBSCRIBER = """
import time
from dualguard.wire.sockets import Publisher, Subscriber

with Publisher("tcp://127.0.0.1:*") as mocap, Subscriber(mocap.endpoint) as car:
    mocap.wait_for_subscriber(60)
    for _ in range(300):
        for _ in range(10):
            mocap.send(b"old")
        time.sleep(0.001)
    mocap.close()
    time.sleep(3)  # The car is compiling. However long that takes, it must survive.
    with Publisher(mocap.endpoint) as restarted:
        while b"new" not in car.receive(0.01):
            restarted.send(b"new")
"""


def test_a_subscriber_with_a_full_queue_outlives_its_publisher():
    command = [sys.executable, "-c", UNREAD_SUBSCRIBER]  # libzmq fails by aborting the process.
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    assert (done.returncode, done.stderr) == (0, "")


def test_the_kernel_gives_up_on_a_publisher_without_power_in_five_seconds():
    with Publisher(ANY_PORT) as publisher, Subscriber(publisher.endpoint) as subscriber:
        until(lambda: publisher.send(b"pose") or subscriber.socket.poll(0))
        descriptor = subscriber.socket.recv(copy=False).get(zmq.SRCFD)
        with socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as link:
            assert link.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
            idle_s, interval_s, probes = (
                link.getsockopt(socket.IPPROTO_TCP, option)
                for option in (socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL, socket.TCP_KEEPCNT)
            )
    assert idle_s + interval_s * probes == 5


def test_a_subscriber_dials_again_when_its_call_goes_unanswered():
    with (
        socket.create_server(("127.0.0.1", 0), backlog=0) as deaf,
        socket.create_connection(deaf.getsockname()),  # Fills the queue: later calls are ignored.
        Subscriber(f"tcp://127.0.0.1:{deaf.getsockname()[1]}") as subscriber,
    ):
        assert subscriber._events.poll(1000 * PATIENCE_S)  # Linux alone persists for two minutes.


def test_a_subscriber_comes_back_after_an_oversized_frame():
    with Publisher(ANY_PORT) as publisher, Subscriber(publisher.endpoint) as subscriber:
        assert publisher.wait_for_subscriber(PATIENCE_S)
        publisher.send(bytes(MAX_FRAME_BYTES + 1))
        assert set(until(lambda: publisher.send(b"pose") or subscriber.receive())) == {b"pose"}


def test_a_port_in_use_is_named():
    with Publisher(ANY_PORT) as first, pytest.raises(InputError, match="in use.*another port"):
        CommandServer(first.endpoint)


def test_a_path_in_use_is_left_to_its_server(tmp_path):
    with CommandServer(f"ipc://{tmp_path}/c") as car:
        with pytest.raises(InputError, match="in use"):
            Publisher(car.endpoint)
        assert ask(car, Security(), b"stop") == (b"STOP", [b"stop"])


def test_a_path_that_a_killed_server_left_is_used_again(tmp_path):
    with socket.socket(socket.AF_UNIX) as killed:
        killed.bind(f"{tmp_path}/c")
    with CommandServer(f"ipc://{tmp_path}/c") as car:
        assert ask(car, Security(), b"stop") == (b"STOP", [b"stop"])


def test_listening_never_replaces_a_file(tmp_path):
    (tmp_path / "run.mcap").write_text("laps")
    with pytest.raises(InputError, match="not a socket"):
        Publisher(f"ipc://{tmp_path}/run.mcap")
    assert (tmp_path / "run.mcap").read_text() == "laps"


@pytest.mark.parametrize(
    ("kind", "endpoint", "remedy"),
    [
        (Publisher, "tcp://desk:5556", "IP address.*not a host name"),
        (Publisher, "ipc://absent/poses", "folder that exists"),
        (Subscriber, "ipc://" + "long" * 30, "short path"),
    ],
)
def test_an_address_that_zeromq_refuses_has_its_own_remedy(kind, endpoint, remedy):
    with pytest.raises(InputError, match=remedy):
        kind(endpoint, Security(insecure=True))


def test_the_largest_request_also_fits_when_encrypted(lab):
    with CommandServer(ANY_PORT, lab) as server:
        assert ask(server, lab, b"x" * MAX_FRAME_BYTES)[0] == b"X" * 10


def test_a_request_of_megabytes_is_answered():
    frame = b"obstacles " * 500_000
    with CommandServer(ANY_PORT) as server:
        assert ask(server, Security(), frame) == (b"OBSTACLES ", [frame])


def test_a_timed_out_request_never_reaches_a_server_that_starts_later(tmp_path):
    with CommandClient(f"ipc://{tmp_path}/c") as client:
        assert client.request(b"arm", 0.05) is None
        with CommandServer(client.endpoint) as server:
            assert ask(server, Security(), b"stop") == (b"STOP", [b"stop"])


@pytest.mark.parametrize("calls", [0, 1])
def test_a_timed_out_request_never_reaches_a_server_that_was_stalled(calls):
    with (
        CommandServer(ANY_PORT) as server,
        CommandClient(server.endpoint) as client,
        ThreadPoolExecutor() as pool,
    ):
        answer = pool.submit(client.request, b"arm", 0.3)
        time.sleep(0.1)
        for _ in range(calls):  # One call tells the client the time, and the request follows.
            server.receive()
        assert answer.result() is None
        assert ask(server, Security(), b"stop") == (b"STOP", [b"stop"])


def test_a_peer_without_the_key_cannot_command_the_car(lab, stranger):
    with CommandServer(ANY_PORT, lab) as car:
        assert ask(car, stranger, b"arm", 0.3) == (None, [])
        assert ask(car, lab, b"stop") == (b"STOP", [b"stop"])


def test_a_peer_without_the_key_cannot_read_the_car(lab, stranger):
    with Publisher(ANY_PORT, lab) as car, Subscriber(car.endpoint, stranger) as outsider:
        assert not car.wait_for_subscriber(0.3)
        with Subscriber(car.endpoint, lab) as pit:
            until(lambda: car.send(b"telemetry") or pit.receive())
        assert outsider.receive(0.05) == []


def test_a_peer_without_the_key_cannot_feed_the_car_nor_keep_the_real_one_out(
    lab, stranger, tmp_path
):
    with Subscriber(f"ipc://{tmp_path}/p", lab) as car:
        with Publisher(car.endpoint, stranger) as impostor:
            for _ in range(40):
                impostor.send(b"false")
                assert car.receive(0.01) == []
        with Publisher(car.endpoint, lab) as mocap:
            assert set(until(lambda: mocap.send(b"true") or car.receive())) == {b"true"}

import socket
import threading
from contextlib import closing, contextmanager
from itertools import islice

import pytest

from offboard.mocap import optitrack
from offboard.mocap.natnet_packets import read_frame, read_names, read_stream
from offboard.mocap.source import SourceLost, System, UpAxis, choose_source
from tests.offboard.mocap.motive import LATENCY_S, Motive, packet


def decode(server_info, descriptions, frame):
    stream = read_stream(server_info)
    return read_frame(frame, stream, read_names(descriptions, stream), 0.0)


def test_packets_recorded_from_motive_give_the_known_pose(data):
    names = "serverinfo", "modeldef", "mocapframe"
    packets = [(data / "natnet" / f"{name}_packet_v3.bin").read_bytes() for name in names]
    stream, frame = read_stream(packets[0]), decode(*packets)
    assert (stream.group, stream.port) == ("239.255.42.99", 1511)
    pose = frame.bodies["RaceQuad"].on_floor(UpAxis.Y)
    assert pose == pytest.approx((0.174, 0.734, -1.070), abs=0.001)
    assert 0.001 < frame.latency_s < 0.01


def test_a_recorded_body_with_one_marker_hidden_is_still_tracked(data):
    stream = read_stream((data / "natnet/serverinfo_packet_v3.bin").read_bytes())
    recorded = (data / "natnet/mocapframe_packet_occluded_v3.bin").read_bytes()
    assert read_frame(recorded, stream, {7: "tree"}, 0.0).bodies["tree"].is_tracked


@pytest.mark.parametrize("version", [(2, 10), (3, 1), (4, 0), (4, 1), (4, 2), (4, 3)])
def test_each_version_gives_the_bodies_in_view_beside_a_force_plate(version):
    with Motive(version) as motive:
        seen, hidden = (
            decode(motive.server_info(), motive.descriptions(), motive.frame(1, 2, -3, in_view))
            for in_view in (True, False)
        )
    assert seen.bodies["car"].on_floor(UpAxis.Y) == pytest.approx((1, 2, -3))
    assert seen.latency_s == pytest.approx(LATENCY_S if version >= (3, 0) else 0)
    assert list(hidden.bodies) == ["cone"]


def test_times_that_a_newer_version_has_moved_are_not_used_and_that_is_said():
    with Motive((4, 3)) as motive:
        frame = decode(
            motive.server_info(), motive.descriptions(), motive.frame(1, 2, 0) + bytes(4)
        )
    assert frame.camera_s is None and "timed by its arrival" in frame.warning


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(optitrack, "PATIENCE_S", 60)
    monkeypatch.setattr(optitrack, "ASK_EVERY_S", 0.02)


@contextmanager
def reading(motive, serve):
    """The frames that arrive while `serve` is called over and over."""
    done = threading.Event()

    def keep_serving():
        while not done.wait(0.005):
            serve()

    thread = threading.Thread(target=keep_serving)
    thread.start()
    source = choose_source(System.OPTITRACK, f"localhost:{motive.port}", None, None)
    try:
        with closing(optitrack.natnet_frames(source)) as frames:
            yield frames
    finally:
        done.set()
        thread.join()


@pytest.mark.parametrize("multicast", [True, False])
def test_frames_come_on_the_interface_that_faces_motive_and_new_names_are_learnt(multicast):
    """Loopback is not the default route, just as a lab's cable is not on a laptop with Wi-Fi."""
    with Motive(multicast=multicast) as motive:
        motive.names = {9: "cone"}
        with reading(motive, lambda: motive.publish(1, 2, 0)) as frames:
            assert list(next(frames).bodies) == ["cone"]
            motive.names = {9: "cone", 7: "car"}
            assert any("car" in frame.bodies for frame in islice(frames, 5000))


def test_another_motive_in_the_same_group_is_not_listened_to():
    with Motive() as motive, socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.2", 0))

        def serve():
            other.sendto(motive.frame(5, 5, 0), ("127.0.0.1", motive.data_port))
            motive.publish(1, 2, 0)

        with reading(motive, serve) as frames:
            assert {frame.bodies["car"].position_m[0] for frame in islice(frames, 10)} == {1}


def test_a_stream_that_stops_is_told_from_a_server_that_is_not_there(monkeypatch):
    with Motive() as motive, reading(motive, lambda: motive.publish(1, 2, 0)) as frames:
        next(frames)
        motive.frame = lambda *pose: b""
        monkeypatch.setattr(optitrack, "PATIENCE_S", 0.05)
        with pytest.raises(SourceLost, match="answered, but no frames") as lost:
            list(frames)
    assert f"UDP port {motive.data_port}" in lost.value.advice


def test_a_packet_that_cannot_be_read_is_not_blamed_on_the_firewall():
    with Motive() as motive, reading(motive, lambda: motive.publish(1, 2, 0)) as frames:
        motive.frame = lambda *pose: packet(7, b"short")
        with pytest.raises(SourceLost, match="could not be read") as lost:
            next(frames)
    assert "firewall" not in lost.value.advice


def test_an_unknown_host_name_is_named_as_the_cause(monkeypatch):
    def unknown(*query):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    with pytest.raises(SourceLost, match="no machine is called motive-pc"):
        next(optitrack.natnet_frames(choose_source(System.OPTITRACK, "motive-pc", None, None)))

"""The rig's poses, by way of a Vicon server, the real SDK and `offboard mocap`."""

import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

from msgspec.structs import replace

from dualguard.children import python_command
from dualguard.errors import InputError
from dualguard.wire.pose import Pose, decode_pose, encode_pose
from dualguard.wire.sockets import Publisher, Subscriber
from onboard.hil.vicon_server import ViconServer

FRAME_S = 0.01


class ViconOutlet:
    """In real time, the host listens to the bridge itself."""

    def __init__(
        self, folder: Path, start: tuple[float, float, float], rate_hz: float = 100
    ) -> None:
        self.endpoint = self._bridge_endpoint = f"ipc://{folder}/poses"
        self._start, self._seq = start, 0
        self._stack = ExitStack()
        self._server = self._stack.enter_context(ViconServer("car", rate_hz=rate_hz))
        flags = "--vicon", f"127.0.0.1:{self._server.port}", "--subject", "car", "--timeout", "600"
        self._bridge = self._stack.enter_context(
            subprocess.Popen(
                python_command("offboard.__main__", "mocap", *flags, "--bind", self.endpoint),
                stderr=subprocess.PIPE,
            )
        )
        self._stack.callback(self._bridge.terminate)

    def close(self) -> None:
        self._stack.close()

    def wait_for_subscriber(self, timeout_s: float) -> bool:
        """Show the parked car until its pose has come through the whole chain."""
        with Subscriber(self._bridge_endpoint) as probe:
            return self._prime(probe, timeout_s)

    def send(self, frame: bytes) -> None:
        if pose := decode_pose(frame):
            missed = pose.seq - self._seq - 1  # The cameras count those too.
            for _ in range(missed):
                self._server.publish_occluded()
            self._seq = pose.seq
            self._server.publish(pose.x, pose.y, pose.yaw)

    def _prime(self, probe: Subscriber, timeout_s: float) -> bool:
        give_up = time.monotonic() + timeout_s
        while not probe.receive(FRAME_S):
            if self._bridge.poll() is not None:
                said = self._bridge.communicate()[1].decode(errors="replace").strip()
                raise InputError(f"--rig full needs offboard mocap, which ended. {said}")
            if time.monotonic() > give_up:
                return False
            self._server.publish(*self._start)
        return True


class LockstepViconOutlet(ViconOutlet):
    """The bridge stamps poses by the wall clock, so on simulated time they are stamped again."""

    def __init__(self, folder: Path, start: tuple[float, float, float]) -> None:
        super().__init__(folder, start, rate_hz=1)  # So slow that no frame can seem late.
        self._from_bridge = self._stack.enter_context(Subscriber(self._bridge_endpoint))
        self._to_host = self._stack.enter_context(Publisher("tcp://127.0.0.1:*"))
        self.endpoint = self._to_host.endpoint

    def wait_for_subscriber(self, timeout_s: float) -> bool:
        primed = self._prime(self._from_bridge, timeout_s)
        return primed and self._to_host.wait_for_subscriber(timeout_s)

    def send(self, frame: bytes) -> None:
        sent = decode_pose(frame)
        seen = sent and self._through_bridge(sent)
        if sent and seen:
            frame = encode_pose(replace(seen, seq=sent.seq, t=sent.t, age=sent.age))
        self._to_host.send(frame if seen else b"")

    def _through_bridge(self, pose: Pose) -> Pose | None:
        """Simulated time stands still meanwhile, so a frame that the bridge drops is sent again."""
        for _ in range(30):
            self._from_bridge.receive()
            self._server.publish(pose.x, pose.y, pose.yaw)
            if frames := self._from_bridge.receive(1.0):
                return decode_pose(frames[-1])
        return None

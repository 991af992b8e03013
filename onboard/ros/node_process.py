"""The relay's end of a ROS node's process."""

import json
import math
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from dualguard import real_time
from dualguard.errors import InputError
from dualguard.transforms import base_frame_in
from dualguard.wire.scan import LARGEST_SCAN_BYTES, MOST_BEAMS
from onboard.ros.mux import DRIVE_TOPIC, RANKED_TOPIC
from onboard.ros.settings import RelaySettings

SCRIPT = Path(__file__).with_name("node.py")
MOST_PACKETS = 64  # For one call, so that a flood cannot hold up the drive commands.
EXIT_S = 3.0


def _drive_topics(named: str) -> list[str]:
    """A mux that knows our own topic takes that. Any other stack hears only the usual one."""
    return [named, RANKED_TOPIC] if named == DRIVE_TOPIC else [named] if named else []


class NodeProcess:
    def __init__(self, settings: RelaySettings, spare: bool) -> None:
        self.heard_s = -math.inf
        self.ended = False
        self.survey: dict[str, Any] = {}
        topics = {
            "name": "dualguard_spare" if spare else "dualguard",
            "drive_topics": _drive_topics(settings.drive_topic),
            "teleop_topic": "" if spare else settings.teleop_topic,
            "scan_topic": "" if spare else settings.scan_topic,
            "gyro_topic": "" if spare else settings.gyro_topic,
            "wheel_speed_topics": () if spare else settings.wheel_speed_topics,
            "takes_transforms": not spare and any(map(base_frame_in, settings.pose_topics)),
            "most_beams": MOST_BEAMS,
            "real_time": real_time.__file__,
            "priority": real_time.SPARE_NODE_PRIORITY if spare else real_time.BRIDGE_PRIORITY,
            "marker_topic": settings.marker_topic if spare else "",
            "pose_topics": () if spare else settings.pose_topics,
            "joy_topic": "" if spare else settings.joy_topic,
            "follow_topic": "" if spare else settings.follow_topic,
            "timeout_s": 1.5 * settings.timeout_s,  # The relay's own time-out comes first.
        }
        self._python = settings.python
        self._output = tempfile.TemporaryFile()  # noqa: SIM115
        self._socket, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._socket.setblocking(False)
        words = [settings.python, str(SCRIPT), json.dumps(topics)]
        try:
            with theirs:
                self._process = subprocess.Popen(
                    words, stdin=theirs.fileno(), stdout=self._output, stderr=self._output
                )
        except OSError as error:
            raise InputError(
                f"Cannot run {settings.python}: {error.strerror}. "
                "Name the Python that has rclpy with --ros-python."
            ) from error

    def fileno(self) -> int:
        return self._socket.fileno()

    def receive(self, now_s: float) -> Iterator[dict[str, Any]]:
        for _ in range(MOST_PACKETS):
            try:
                packet = self._socket.recv(LARGEST_SCAN_BYTES)
            except BlockingIOError:
                return
            except ConnectionError:
                packet = b""
            if not packet:
                self.ended = True
                return
            self.heard_s, message = now_s, json.loads(packet)
            if message["kind"] == "survey":
                self.survey = message
            yield message

    def send(self, kind: str, **fields: Any) -> None:
        """Now or never."""
        with suppress(OSError):
            self._socket.send(json.dumps({"kind": kind, **fields}).encode())

    def failure(self) -> str:
        """Why it ended before it had started."""
        self._output.seek(0)
        lines = self._output.read().decode(errors="replace").strip().splitlines() or ["no output"]
        errors = [line for line in lines if "Error" in line or "Exception" in line]
        return (
            f"ROS did not start under {self._python}: {(errors or lines)[-1].strip()}\n"
            "Source ROS 2's setup.bash first, and check that ackermann_msgs is installed. "
            "If another Python has rclpy, name it with --ros-python."
        )

    def close(self) -> None:
        """The node asks for a speed of 0 as it ends."""
        self._socket.close()
        try:
            self._process.wait(EXIT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
        self._output.close()

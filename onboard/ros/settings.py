"""What the bridge is told when it starts, and what it answers."""

from pathlib import Path

from msgspec import Struct

from dualguard.wire.sockets import Security
from firmware_bridge.ros.protocol import TIMEOUT_S


class RelaySettings(Struct, frozen=True):
    """An empty topic or endpoint is not used."""

    python: str  # The one that has rclpy.
    pose_topics: tuple[str, ...]  # The first of these that has a publisher is used.
    drive_topic: str
    follow_topic: str = ""
    joy_topic: str = ""
    deadman_button: int = 0
    marker_topic: str = ""
    telemetry_endpoint: str = ""  # The loop's. The calibration routine has neither.
    command_endpoint: str = ""
    keys: str = ""
    insecure: bool = False
    timeout_s: float = TIMEOUT_S
    teleop_topic: str = ""
    scan_topic: str = ""
    needs_scans: bool = False  # Otherwise they are used only if that topic has a publisher.
    drives: bool = True  # False for a check.
    gyro_topic: str = ""
    wheel_speed_topics: tuple[str, ...] = ()  # Of two, the second is for a ROS without vesc_msgs.

    @property
    def security(self) -> Security:
        return Security(Path(self.keys) if self.keys else None, self.insecure)


class Offer(Struct, frozen=True):
    """Where the loop finds the bridge, or else why there is none."""

    pose_endpoint: str = ""
    follow_endpoint: str = ""
    serial_port: str = ""
    scan_endpoint: str = ""
    error: str = ""

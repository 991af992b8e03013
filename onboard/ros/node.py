"""The only code that imports ROS. It runs as a script under ROS's own Python, 3.8 or later.

So it imports none of our packages. Its standard input is a socket to the relay, on which each
packet is one JSON object. It passes on what it hears, publishes what it is told to, and ends with
the relay.
"""

from __future__ import annotations

import json
import math
import os
import runpy
import select
import socket
import sys
import threading
import time
import traceback
from contextlib import suppress
from typing import Any

import rclpy
from ackermann_msgs.msg import AckermannDriveStamped
from geometry_msgs.msg import Point, PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import Imu, Joy, LaserScan
from visualization_msgs.msg import Marker, MarkerArray

POSE_TYPES = {
    "nav_msgs/msg/Odometry": Odometry,
    "geometry_msgs/msg/PoseStamped": PoseStamped,
    "geometry_msgs/msg/PoseWithCovarianceStamped": PoseWithCovarianceStamped,
}
WHEEL_SPEED_TYPES = {"nav_msgs/msg/Odometry": Odometry}
VESC_STATE = "vesc_msgs/msg/VescStateStamped"
with suppress(ImportError):  # Only a car with the VESC's driver has it.
    from vesc_msgs.msg import VescStateStamped

    WHEEL_SPEED_TYPES[VESC_STATE] = VescStateStamped
HEARTBEAT_S = 0.05  # Half the time-out, so that the relay hears a live node in each.
SURVEY_S = 0.5
STOP_EVERY_S, STOP_MESSAGES = 0.02, 25  # A stop is repeated, since a message may be lost.
LARGEST_PACKET_BYTES = 2**18


class Node:
    def __init__(self, relay: socket.socket, settings: dict[str, Any]) -> None:
        self._relay, self._settings = relay, settings
        self.ros = ros = rclpy.create_node(settings["name"])
        self._pose_topic = ""
        self._steer_rad = 0.0
        self._drives = [
            ros.create_publisher(AckermannDriveStamped, topic, 1)
            for topic in settings["drive_topics"]
        ]
        if topic := settings["teleop_topic"]:
            self._listen(AckermannDriveStamped, topic, lambda message: self._tell("teleop"))
        if topic := settings["marker_topic"]:
            self._markers = ros.create_publisher(MarkerArray, topic, 10)
        if topic := settings["joy_topic"]:
            self._listen(Joy, topic, lambda joy: self._tell("joy", buttons=list(joy.buttons)))
        if topic := settings["scan_topic"]:
            self._listen(LaserScan, topic, self._hear_scan)
        if topic := settings["follow_topic"]:
            self._listen(AckermannDriveStamped, topic, self._hear_demand)
        if topic := settings["gyro_topic"]:
            self._listen(Imu, topic, self._hear_gyro)
        # Whichever publisher is found first must not decide, since the two differ in their unit.
        topics = settings["wheel_speed_topics"] or [""]
        self._awaited_wheel_topic = topics[0 if VESC_STATE in WHEEL_SPEED_TYPES else -1]
        if settings["takes_transforms"]:
            self._listen_to_transforms()
        ros.create_timer(HEARTBEAT_S, lambda: self._tell("alive"))
        ros.create_timer(SURVEY_S, self._survey)

    def obey(self) -> None:
        """Until the relay ends. If its commands cease, ask for a speed of 0."""
        stops_due = 0
        timeout_s = self._settings["timeout_s"]
        deadline_s = math.inf
        while True:
            wait_s = max(0.0, deadline_s - time.monotonic()) if stops_due else None
            if not select.select([self._relay], [], [], wait_s)[0]:
                self._publish_drive(self._steer_rad, 0.0)
                stops_due, deadline_s = stops_due - 1, time.monotonic() + STOP_EVERY_S
            elif (order := self._order()) is None:
                break
            elif order["kind"] == "markers":
                markers = [_marker(order["frame"], **each) for each in order["markers"]]
                self._markers.publish(MarkerArray(markers=markers))
            elif time.monotonic() < order["sent_s"] + timeout_s:  # It has not lain in a queue.
                self._publish_drive(order["steer_rad"], order["speed_m_s"])
                stops_due, deadline_s = STOP_MESSAGES, order["sent_s"] + timeout_s
        for _ in range(stops_due):
            self._publish_drive(self._steer_rad, 0.0)
            time.sleep(STOP_EVERY_S)

    def _order(self) -> dict[str, Any] | None:
        with suppress(ConnectionError):
            if packet := self._relay.recv(LARGEST_PACKET_BYTES):
                return json.loads(packet)
        return None

    def _publish_drive(self, steer_rad: float, speed_m_s: float) -> None:
        message = AckermannDriveStamped()
        message.header.stamp = self.ros.get_clock().now().to_msg()
        message.header.frame_id = "base_link"
        message.drive.steering_angle = self._steer_rad = float(steer_rad)
        message.drive.speed = float(speed_m_s)
        for drive in self._drives:
            drive.publish(message)

    def _listen(self, kind: type, topic: str, hear: Any) -> None:
        """Best effort matches every publisher, and never waits for a lost message."""
        self.ros.create_subscription(kind, topic, hear, qos_profile_sensor_data)

    def _listen_to_transforms(self) -> None:
        from tf2_msgs.msg import TFMessage  # A stack that has no use for it may lack it.

        def hear(message: Any, static: bool = False) -> None:
            for each in message.transforms:
                place = each.transform.translation
                turn = each.transform.rotation
                stamp = each.header.stamp
                self._tell(
                    "transform",
                    stamp_s=stamp.sec + stamp.nanosec / 1e9,
                    frames=[each.header.frame_id, each.child_frame_id],
                    transform=[place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w],
                    static=static,
                )

        self._listen(TFMessage, "/tf", hear)
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.ros.create_subscription(
            TFMessage, "/tf_static", lambda each: hear(each, True), latched
        )

    def _tell(self, kind: str, **fields: Any) -> None:
        with suppress(BlockingIOError, ConnectionError):
            self._relay.send(json.dumps({"kind": kind, **fields}).encode(), socket.MSG_DONTWAIT)

    def _survey(self) -> None:
        """Subscribes to topics once their type is known, and reports who else is there."""
        topics = self.ros.get_topic_names_and_types()
        for topic, kinds in topics:
            if topic == self._awaited_wheel_topic and kinds[0] in WHEEL_SPEED_TYPES:
                self._awaited_wheel_topic = ""
                self._listen(WHEEL_SPEED_TYPES[kinds[0]], topic, self._hear_wheel_speed)
        offered = {
            topic: POSE_TYPES[kinds[0]]
            for topic, kinds in topics
            if kinds[0] in POSE_TYPES and self.ros.count_publishers(topic)
        }
        for topic in self._settings["pose_topics"]:
            if topic in offered and not self._pose_topic:
                self._pose_topic = topic
                self._listen(offered[topic], topic, self._hear_pose)
        has_transforms = bool(self.ros.count_publishers("/tf"))
        if self._settings["takes_transforms"] and has_transforms:
            self._pose_topic = "/tf"
        teleop, scan = self._settings["teleop_topic"], self._settings["scan_topic"]
        self._tell(
            "survey",
            pose_topic=self._pose_topic,
            pose_choices=sorted(offered) + ["/tf"] * has_transforms,
            drive_listeners=[drive.get_subscription_count() for drive in self._drives],
            drive_publishers=[self.ros.count_publishers(drive.topic) for drive in self._drives],
            has_scans=bool(scan and self.ros.count_publishers(scan)),
            has_teleop=bool(teleop and self.ros.count_publishers(teleop)),
        )

    def _hear_pose(self, message: Any) -> None:
        pose = getattr(message.pose, "pose", message.pose)
        turn, stamp = pose.orientation, message.header.stamp
        self._tell(
            "pose",
            stamp_s=stamp.sec + stamp.nanosec / 1e9,
            frame=message.header.frame_id,
            position=[pose.position.x, pose.position.y],
            quaternion=[turn.x, turn.y, turn.z, turn.w],
            odometry=isinstance(message, Odometry),
        )

    def _hear_scan(self, message: Any) -> None:
        """One beam more than the most is enough for the loop to refuse the scan."""
        names = "angle_min", "angle_increment", "time_increment", "range_min", "range_max"
        ranges = message.ranges[: self._settings["most_beams"] + 1]
        self._tell(
            "scan",
            t=message.header.stamp.sec + message.header.stamp.nanosec / 1e9,
            ranges=[round(max(each, -1.0), 3) if each < 1e6 else None for each in ranges],
            **{name: min(getattr(message, name), 1e3) for name in names},
        )

    def _hear_gyro(self, message: Any) -> None:
        turn = message.angular_velocity
        self._tell_reading("gyro", turn.x, turn.y, turn.z)

    def _hear_wheel_speed(self, message: Any) -> None:
        is_odometry = isinstance(message, Odometry)
        speed = message.twist.twist.linear.x if is_odometry else message.state.speed
        self._tell_reading("wheel_speed", speed)

    def _tell_reading(self, sensor: str, *values: float) -> None:
        """Timed by its arrival, since its stamp may be on any clock. Calibration finds the rest."""
        self._tell("reading", sensor=sensor, heard_s=time.monotonic(), values=values)

    def _hear_demand(self, message: Any) -> None:
        self._tell("demand", speed=message.drive.speed, steer=message.drive.steering_angle)


def _marker(
    frame: str, name: str, number: int, points: list[list[float]], rgb: list[float], text: str
) -> Any:
    """A line through the points, or with text a label at the first. No points delete it."""
    marker = Marker(ns=name, id=number, action=Marker.ADD if points else Marker.DELETE)
    marker.header.frame_id = frame
    marker.pose.orientation.w = marker.color.a = 1.0
    marker.color.r, marker.color.g, marker.color.b = map(float, rgb)
    places = [Point(x=float(x), y=float(y)) for x, y in points]
    if text:
        marker.type, marker.text, marker.scale.z = Marker.TEXT_VIEW_FACING, text, 0.25
        marker.pose.position = Point(x=places[0].x, y=places[0].y, z=0.5)
    else:
        marker.type, marker.points, marker.scale.x = Marker.LINE_STRIP, places, 0.03
    return marker


def _spin(node: Node) -> None:
    """A node that no longer hears ends at once, so that the relay turns to the other."""
    try:
        rclpy.spin(node.ros)
    except Exception:
        if rclpy.ok():
            traceback.print_exc()
    os._exit(1)


def main() -> None:
    sys.setswitchinterval(0.0005)
    rclpy.init(args=[])
    settings = json.loads(sys.argv[1])
    node = Node(socket.socket(fileno=0), settings)
    runpy.run_path(settings["real_time"])["claim"](settings["priority"])
    threading.Thread(target=_spin, args=[node], daemon=True).start()
    node.obey()
    os._exit(0)  # Shutting ROS down under the spinning thread can abort.


if __name__ == "__main__":
    main()

"""A lab's ROS nodes, each run as `lab_nodes.py ROLE ...` under ROS's own Python."""

import cmath
import json
import math
import os
import random
import sys
import threading
import time
from functools import partial
from pathlib import Path

import rclpy
from ackermann_msgs.msg import AckermannDriveStamped
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu, Joy, LaserScan
from stack import Stack
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

TICK_S = 0.02
LASER_M = 0.27
TOLD = {}  # The newest of what the test has written on standard input.


def car(node, topic, pace, drive_topic="/drive"):
    """The gym's car. As in the gym's ROS simulator, the last command holds for ever.

    In lockstep, each command moves it on by one tick. Commands act a tick late.
    """
    sys.dont_write_bytecode = True
    sys.path.append(str(Path(__file__).parents[3]))
    from judge import cars

    gym, noise = cars.Gym(), random.Random(0)
    poses = node.create_publisher(Odometry, topic, 10)
    now = {"ticks": 0, "sent": (0.0, 0.0), "acting": (0.0, 0.0)}
    began_s = time.monotonic()

    def tick():
        if place := TOLD.pop("place", None):
            gym.place(*place)
        for _ in range(round(TICK_S / cars.STEP_S)):
            gym.step((*now["acting"], 0.0))
        now["ticks"] += 1
        now["acting"], time_s = now["sent"], now["ticks"] * TICK_S
        x, y, yaw, speed = gym.axle()
        print(time_s, x, y, yaw, speed, now["sent"][1], flush=True)
        message = Odometry()
        message.header.frame_id = "map"
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(
            round((1000 + time_s) * 1e9), 10**9
        )
        pose, seen_yaw = message.pose.pose, noise.gauss(yaw, 0.003)
        pose.position.x = noise.gauss(x + LASER_M * math.cos(yaw), 0.0005)
        pose.position.y = noise.gauss(y + LASER_M * math.sin(yaw), 0.0005)
        pose.orientation.z, pose.orientation.w = math.sin(seen_yaw / 2), math.cos(seen_yaw / 2)
        poses.publish(message)

    def catch_up():
        while (now["ticks"] + 1) * TICK_S <= time.monotonic() - began_s:
            tick()

    def hear(message):
        now["sent"] = message.drive.steering_angle, message.drive.speed
        if pace == "lockstep":
            tick()

    node.create_subscription(AckermannDriveStamped, drive_topic, hear, 10)
    if pace != "lockstep":
        node.create_timer(TICK_S / 2, catch_up)


def localiser(node, kind):
    """Passes the car's poses on as another type, so that there is a pose node to kill."""
    frame = "odom" if kind == "wheels" else "map"
    kind = {"wheels": PoseStamped, "plain": PoseStamped, "covariance": PoseWithCovarianceStamped}[
        kind
    ]
    poses = node.create_publisher(kind, "/pf/pose/odom", 10)

    def hear(message):
        pose = message.pose.pose if kind is PoseStamped else message.pose
        message.header.frame_id = frame
        poses.publish(kind(header=message.header, pose=pose))

    node.create_subscription(Odometry, "/truth", hear, 10)


def slam(node):
    """Puts the car's poses on /tf alone, as slam_toolbox does: odometry that drifts, and five times
    a second the correction for it. The laser's place comes once, on /tf_static."""
    tf = node.create_publisher(TFMessage, "/tf", 10)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    static = node.create_publisher(TFMessage, "/tf_static", latched)

    def link(header, parent, child, place, yaw):
        one = TransformStamped(child_frame_id=child)
        one.header.stamp, one.header.frame_id = header.stamp, parent
        one.transform.translation.x, one.transform.translation.y = place.real, place.imag
        one.transform.rotation.z, one.transform.rotation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        return one

    def hear(message):
        header, pose = message.header, message.pose.pose
        yaw = 2 * math.atan2(pose.orientation.z, pose.orientation.w)
        axle = complex(pose.position.x, pose.position.y) - cmath.rect(LASER_M, yaw)
        time_s = header.stamp.sec + header.stamp.nanosec / 1e9 - 1000
        origin, turn = complex(3 + 0.05 * time_s, -2), 1.0  # Of the frame odom, in the map.
        links = [
            link(header, "odom", "base_link", (axle - origin) * cmath.rect(1, -turn), yaw - turn)
        ]
        if time_s > now["corrected_s"] + 0.2 or time.monotonic() > now["sent_s"] + 0.2:
            links.insert(0, link(header, "map", "odom", origin, turn))
            now.update(corrected_s=time_s, sent_s=time.monotonic())
        tf.publish(TFMessage(transforms=links))

    now = {"corrected_s": -math.inf, "sent_s": -math.inf}
    mount = link(Odometry().header, "base_link", "laser", complex(LASER_M), 0.0)
    static.publish(TFMessage(transforms=[mount]))
    node.create_subscription(Odometry, "/truth", hear, 10)


def lidar(node, topic, x, y, radius_m):
    """At the pose that it hears. It sees one disc, and far away the walls of the hall."""
    scans, noise = node.create_publisher(LaserScan, "/scan", 10), random.Random(0)

    def hear(message):
        pose, scan = message.pose.pose, LaserScan(header=message.header, range_max=30.0)
        yaw = 2 * math.atan2(pose.orientation.z, pose.orientation.w)
        disc = complex(float(x) - pose.position.x, float(y) - pose.position.y)
        scan.angle_min, scan.angle_increment = -2.35, 4.7 / 1080
        for beam in range(1081):
            seen = disc * cmath.rect(1, -yaw - scan.angle_min - beam * scan.angle_increment)
            inside = float(radius_m) ** 2 - seen.imag**2
            met = seen.real > 0 and inside > 0
            range_m = seen.real - math.sqrt(inside) if met else 25.0 if beam % 2 else math.inf
            scan.ranges.append(range_m + noise.gauss(0, 0.005))
        scans.publish(scan)

    node.create_subscription(Odometry, topic, hear, 10)


def sensors(node):
    """The VESC's driver, 50 times a second: a gyro, and a speed on /odom."""
    imu = node.create_publisher(Imu, "/sensors/imu/raw", 10)
    odometry = node.create_publisher(Odometry, "/odom", 10)

    def publish():
        turn, wheels = Imu(), Odometry()
        turn.angular_velocity.y, wheels.twist.twist.linear.x = -0.5, 1.25
        imu.publish(turn)
        odometry.publish(wheels)

    node.create_timer(TICK_S, publish)


def driver(node, topic, speed_m_s, steer_rad):
    """Answers each pose with one demand. It steers to one side for 4 s, then to the other."""
    demands = node.create_publisher(AckermannDriveStamped, "/my_drive", 10)

    def hear(pose):
        message = AckermannDriveStamped()
        message.drive.speed = float(speed_m_s)
        message.drive.steering_angle = float(steer_rad) * (-1) ** (pose.header.stamp.sec // 4)
        demands.publish(message)

    node.create_subscription(Odometry, topic, hear, 10)


def mux(node, configuration):
    """The joystick's commands and the mux, in front of a car that listens on /ackermann_drive."""
    stack = Stack(configuration == "shipped")
    out = node.create_publisher(AckermannDriveStamped, "/ackermann_drive", 10)
    teleop = {t: node.create_publisher(AckermannDriveStamped, t, 10) for t in stack.joystick_topics}

    def hear_joystick(joy):
        if topic := stack.joystick_topic(*(n for n, down in enumerate(joy.buttons) if down)):
            teleop[topic].publish(AckermannDriveStamped())

    def hear(topic, message):
        if stack.passes(time.monotonic(), topic):
            out.publish(message)

    node.create_subscription(Joy, "/joy", hear_joystick, 10)
    for topic in stack.inputs:
        node.create_subscription(AckermannDriveStamped, topic, partial(hear, topic), 10)


def desk(node):
    """A joystick, and in RViz's place a printer of markers."""
    joystick = node.create_publisher(Joy, "/joy", 10)
    node.create_timer(0.05, lambda: joystick.publish(Joy(buttons=[0] * 5 + [TOLD.get("rb", 0)])))

    def show(message):
        for marker in message.markers:
            points = [[point.x, point.y] for point in marker.points]
            print(json.dumps([marker.ns, marker.header.frame_id, points, marker.text]), flush=True)

    node.create_subscription(MarkerArray, "/dualguard/markers", show, 10)


def listen_to_the_test():
    for line in sys.stdin:
        TOLD.update(json.loads(line))
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=listen_to_the_test, daemon=True).start()
    rclpy.init(args=[])
    role = rclpy.create_node(sys.argv[1])
    globals()[sys.argv[1]](role, *sys.argv[2:])
    rclpy.spin(role)

"""Writing bags as ROS would, from rows of poses and commands."""

import math
from functools import cache

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

EPOCH_NS = 1_700_000_000 * 10**9
FORMATS = ["bag", "db3", "mcap"]
ODOMETRY = "nav_msgs/msg/Odometry"
DRIVE = "ackermann_msgs/msg/AckermannDriveStamped"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
BLOB = "lab_msgs/msg/Blob"
VESC_STATE = "vesc_msgs/msg/VescStateStamped"
DEFINITIONS = {
    # Not f1tenth/vesc's layout: the forks differ.
    "vesc_msgs/msg/VescState": "float32 voltage_input\nfloat32 speed\nint32 fault_code",
    VESC_STATE: "std_msgs/Header header\nvesc_msgs/VescState state",
    "ackermann_msgs/msg/AckermannDrive": "\n".join(
        f"float32 {name}"
        for name in ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
    ),
    DRIVE: "std_msgs/Header header\nackermann_msgs/AckermannDrive drive",
    BLOB: "uint8[] data",
    TRANSFORMS: "geometry_msgs/TransformStamped[] transforms",
}


@cache
def types(ros1):
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    for name, definition in DEFINITIONS.items():
        store.register(get_types_from_msg(definition, name))
    return store


def pose(time_s, x, y, yaw, topic="/pf/pose/odom", kind=ODOMETRY, stamp_s=None, frame="map"):
    turn = {"z": math.sin(yaw / 2), "w": math.cos(yaw / 2)}
    fields = {"pose": {"position": {"x": x, "y": y}, "orientation": turn}}
    if kind.endswith("TransformStamped"):
        fields = {"transform": {"translation": {"x": x, "y": y}, "rotation": turn}}
    elif not kind.endswith("/PoseStamped"):
        fields = {"pose": fields}
    sec, nanosec = divmod(EPOCH_NS + round(1e9 * (time_s if stamp_s is None else stamp_s)), 10**9)
    header = {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": frame}
    return time_s, topic, kind, fields | {"header": header}


def transform(time_s, parent, child, x, y, yaw, topic="/tf"):
    fields = pose(time_s, x, y, yaw, kind="TransformStamped", frame=parent)[3]
    return time_s, topic, TRANSFORMS, {"transforms": [fields | {"child_frame_id": child}]}


def drive(time_s, angle_rad, speed_m_s, topic="/drive"):
    return time_s, topic, DRIVE, {"drive": {"steering_angle": angle_rad, "speed": speed_m_s}}


def _stamped(time_s, topic, kind, **fields):
    return (
        time_s,
        topic,
        kind,
        fields | {"header": pose(time_s, 0, 0, 0, frame="odom")[3]["header"]},
    )


def imu(time_s, x, y, z, topic="/sensors/imu/raw"):
    return _stamped(time_s, topic, "sensor_msgs/msg/Imu", angular_velocity={"x": x, "y": y, "z": z})


def vesc_state(time_s, erpm):
    return _stamped(time_s, "/sensors/core", VESC_STATE, state={"speed": erpm})


def wheel_odometry(time_s, speed_m_s):
    return _stamped(time_s, "/odom", ODOMETRY, twist={"twist": {"linear": {"x": speed_m_s}}})


def blob(time_s, data=b"\x01\x02", topic="/lab/secret"):
    return time_s, topic, BLOB, {"data": np.frombuffer(data, np.uint8)}


def write_bag(stem, form, messages):
    """The messages come in order of time. Returns the file of a ROS 1 bag, or else the folder."""
    ros1 = form == "bag"
    store = types(ros1)
    path = stem.with_suffix(".bag") if ros1 else stem
    plugin = rosbag2.StoragePlugin.MCAP if form == "mcap" else rosbag2.StoragePlugin.SQLITE3
    writer = (
        rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=8, storage_plugin=plugin)
    )
    encode = store.serialize_ros1 if ros1 else store.serialize_cdr
    connections = {}
    with writer:
        for time_s, topic, kind, fields in messages:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            data = encode(_filled(store, kind, fields), kind)
            writer.write(connections[topic], EPOCH_NS + round(time_s * 1e9), data)
    return path


def _filled(store, kind, given):
    values = {}
    for name, (node, detail) in store.fielddefs[kind][1]:
        if node.name == "NAME":
            values[name] = _filled(store, detail, given.get(name, {}))
        elif name == "transforms":
            values[name] = [_filled(store, detail[0][1], each) for each in given[name]]
        elif node.name == "ARRAY":
            values[name] = np.zeros(detail[1])
        else:
            values[name] = given.get(name, "" if detail[0] == "string" else 0)
    return store.types[kind](**values)

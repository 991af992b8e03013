"""A bag's gyro and wheel speed, as they were published."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dualguard.arrays import Floats
from dualguard.errors import InputError
from dualguard.files.bag_storage import Decode, open_bag, own_decoder
from dualguard.files.bags import earliest_arrival
from dualguard.terminal.console import warn
from dualguard.wire.options import GYRO_TOPIC, ODOMETRY_TOPIC, VESC_TOPIC

VESC_STATE = "vesc_msgs/msg/VescStateStamped"
# For each role, the message types that can play it and the numbers that are taken from each.
SENSORS: dict[str, dict[str, Callable[[Any], tuple[float, ...]]]] = {
    "gyro": {
        "sensor_msgs/msg/Imu": lambda m: (
            m.angular_velocity.x,
            m.angular_velocity.y,
            m.angular_velocity.z,
        )
    },
    "wheel_speed": {
        VESC_STATE: lambda m: (m.state.speed,),
        "nav_msgs/msg/Odometry": lambda m: (m.twist.twist.linear.x,),
    },
}
USUAL_TOPICS = {"gyro": (GYRO_TOPIC,), "wheel_speed": (VESC_TOPIC, ODOMETRY_TOPIC)}


class BagReadings(NamedTuple):
    topic: str
    rows: Floats  # The time on the poses' clock, and then the reading.


def read_bag_sensor(bag: Path, role: str, name: str | None) -> BagReadings | None:
    """From the topic that is named, or else a usual one, or else the only other Imu."""
    with open_bag(bag, SENSORS[role]) as (reader, decode):
        offered: dict[str, list[Any]] = {}
        for each in reader.connections:
            if each.msgtype in SENSORS[role] and each.msgcount:
                offered.setdefault(f"/{each.topic.strip('/')}", []).append(each)
        if name and (name := f"/{name.strip('/')}") not in offered:
            raise InputError(
                f"{bag} has no {role} topic {name}. It has {', '.join(offered) or 'none'}."
            )
        others = list(offered) if role == "gyro" else []  # Any other Odometry is a localiser's.
        wanted = [name] if name else [*USUAL_TOPICS[role], *others * (len(others) == 1)]
        for topic in filter(offered.__contains__, wanted):
            if len(rows := np.array(list(_rows(reader, decode, offered[topic], role)))):
                time_s = earliest_arrival(rows[:, 0], rows[:, 1] - rows[0, 1] + rows[:, 2] / 1e9)
                return BagReadings(topic, np.column_stack([time_s, rows[:, 3:]]))
            warn(f"{bag}: {topic} is left out, since its messages have an unknown layout.")
    if len(others) > 1:
        warn(f"{bag} has {', '.join(others)}. To fit a gyro, choose with --topic gyro=NAME.")
    return None


def _rows(
    reader: Any, decode: Decode, connections: list[Any], role: str
) -> Iterator[tuple[float, ...]]:
    """Each fork of the VESC's driver lays its state out differently."""
    from rosbags.serde import SerdeError

    kind = connections[0].msgtype
    if kind == VESC_STATE:
        decode = own_decoder(reader, connections[0]) or decode
    for _, time_ns, data in reader.messages(connections):
        try:
            message = decode(data, kind)
            stamp, reading = message.header.stamp, SENSORS[role][kind](message)
        except (SerdeError, AttributeError):
            return
        yield (time_ns - reader.start_time) / 1e9, stamp.sec, stamp.nanosec, *reading

"""Poses and drive commands from ROS 1 and ROS 2 bags, read one message at a time without ROS."""

import math
from array import array
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dualguard import transforms
from dualguard.arrays import Bools, Floats
from dualguard.errors import InputError
from dualguard.files.bag_storage import TRANSFORMS, Decode, find_bags, open_bag
from dualguard.terminal.progress import progress_bar
from dualguard.transforms import TransformTree, base_frame_in, is_odometry

SLOWEST_HZ = 5.0  # AMCL and slam_toolbox publish a pose only now and then. The rest is on /tf.
LATEST_S = 0.1  # Stamps are trusted if most messages arrive within this of the promptest one.


def _pose(message: Any, place: Any, turn: Any) -> tuple[float, ...]:
    stamp = message.header.stamp
    return stamp.sec, stamp.nanosec, place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w


# For each role, the message types that can play it and the numbers that are taken from each.
ROLES: dict[str, dict[str, Callable[[Any], tuple[float, ...]]]] = {
    "pose": {
        "nav_msgs/msg/Odometry": lambda m: _pose(m, m.pose.pose.position, m.pose.pose.orientation),
        "geometry_msgs/msg/PoseStamped": lambda m: _pose(m, m.pose.position, m.pose.orientation),
        "geometry_msgs/msg/PoseWithCovarianceStamped": lambda m: _pose(
            m, m.pose.pose.position, m.pose.pose.orientation
        ),
        "geometry_msgs/msg/TransformStamped": lambda m: _pose(
            m, m.transform.translation, m.transform.rotation
        ),
    },
    "drive": {
        "ackermann_msgs/msg/AckermannDriveStamped": lambda m: (
            m.drive.steering_angle,
            m.drive.speed,
        ),
        "ackermann_msgs/msg/AckermannDrive": lambda m: (m.steering_angle, m.speed),
    },
}


class BagPoses(NamedTuple):
    time_s: Floats  # Rising, from the start of the bag.
    x: Floats
    y: Floats
    yaw: Floats  # About Z.
    z: Floats
    quaternion: Floats  # (poses, 4): x, y, z, w.


class BagCommands(NamedTuple):
    time_s: Floats  # On the poses' clock.
    steering_rad: Floats
    speed_m_s: Floats


def parse_topics(options: Sequence[str]) -> dict[str, str]:
    """Roles and topic names from `--topic ROLE=NAME` options."""
    topics = {}
    for option in options:
        role, _, name = (part.strip() for part in option.partition("="))
        if role.lower() not in (*ROLES, "gyro", "wheel_speed") or not name:
            raise InputError(
                f"--topic {option}: write pose=NAME, drive=NAME, gyro=NAME or wheel_speed=NAME."
            )
        topics[role.lower()] = name
    return topics


def read_bag_poses(paths: Sequence[Path], topic: str | None = None) -> BagPoses:
    """The poses of all these bags, in the order in which they were recorded."""
    bags = [bag for path in paths for bag in find_bags(path) or [path]]
    read = sorted(((*_read(bag, {"pose": topic}), bag) for bag in bags), key=lambda each: each[0])
    parts = []
    for start_ns, rows, bag in read:
        poses = _poses(rows["pose"], bag)
        parts.append(poses._replace(time_s=poses.time_s + (start_ns - read[0][0]) / 1e9))
    joined = [np.concatenate(column) for column in zip(*parts, strict=True)]
    return BagPoses(*(column[_rising(joined[0])] for column in joined))


def read_bag_drive(bag: Path, topics: Mapping[str, str]) -> tuple[BagPoses, BagCommands]:
    """One bag's poses and commands. `topics` names the topic for a role that several could play."""
    _, rows = _read(bag, {role: topics.get(role) for role in ROLES})
    commands = rows["drive"][np.isfinite(rows["drive"]).all(axis=1)]
    return _poses(rows["pose"], bag), BagCommands(*commands.T)


def _read(bag: Path, topics: Mapping[str, str | None]) -> tuple[int, dict[str, Floats]]:
    """The bag's start in nanoseconds, and for each role rows of arrival time and numbers."""
    kinds = {TRANSFORMS, *(kind for each in ROLES.values() for kind in each)}
    with open_bag(bag, kinds) as (reader, decode), progress_bar(f"Reading {bag.name}") as report:
        chosen = {role: _choose(bag, reader, decode, role, name) for role, name in topics.items()}
        tree = TransformTree(frame) if (frame := base_frame_in(chosen["pose"])) else None
        roles = {topic: role for role, topic in chosen.items()}
        connections = [
            each
            for each in reader.connections
            if each.msgtype in ROLES.get(roles.get(each.topic, ""), ())
            or (tree and _holds_transforms(each))
        ]
        total = sum(each.msgcount for each in connections)
        start_ns, numbers = reader.start_time, {role: array("d") for role in topics}
        counts: Counter[str] = Counter()
        for done, (connection, time_ns, data) in enumerate(reader.messages(connections)):
            kind, time_s = connection.msgtype, (time_ns - start_ns) / 1e9
            if tree and kind == TRANSFORMS:
                role, rows = "pose", _tree_rows(tree, connection.topic, time_s, decode(data, kind))
            else:
                role = roles[connection.topic]
                rows = [ROLES[role][kind](decode(data, kind))]
            for row in rows:
                numbers[role].extend((time_s, *row))
            counts[role] += len(rows)
            if done % 256 == 0:
                report(done / total, f"{done} of {total} messages")
        if tree and not counts["pose"]:
            raise InputError(f"{bag} has no poses: {tree.problem}.")
        if not all(counts[role] for role in topics):
            raise ValueError("it lists messages that it does not hold")
    return start_ns, {role: np.reshape(numbers[role], (counts[role], -1)) for role in topics}


def _holds_transforms(connection: Any) -> bool:
    topics = transforms.TOPIC, transforms.STATIC_TOPIC
    return connection.msgtype == TRANSFORMS and f"/{connection.topic.strip('/')}" in topics


def _tree_rows(
    tree: TransformTree, topic: str, time_s: float, message: Any
) -> list[tuple[float, ...]]:
    heard_s, rows = math.inf if topic.endswith("static") else time_s, []
    for each in message.transforms:
        row = _pose(each, each.transform.translation, each.transform.rotation)
        stamp_s = row[0] + row[1] / 1e9
        if pose := tree.hear(heard_s, stamp_s, each.header.frame_id, each.child_frame_id, row[2:]):
            rows.append((*row[:2], *pose))
    return rows


def _choose(bag: Path, reader: Any, decode: Decode, role: str, name: str | None) -> str:
    counts: Counter[tuple[str, str]] = Counter()
    drifting: dict[str, str] = {}
    for each in reader.connections:
        if each.msgtype in ROLES[role] and each.msgcount:
            if role == "pose" and is_odometry(frame := _frame_of(reader, decode, each)):
                drifting[each.topic] = frame
            else:
                counts[each.topic, each.msgtype.rpartition("/")[2]] += each.msgcount
    has_tree = role == "pose" and any(map(_holds_transforms, reader.connections))
    sparse = max(counts.values(), default=0) <= SLOWEST_HZ * reader.duration / 1e9
    if has_tree and (base_frame_in(name) if name else sparse):
        return name or transforms.TOPIC
    for topic, frame in drifting.items():
        if topic.strip("/") == name.strip("/") if name else not counts:
            raise InputError(f"{bag}: {topic} is in the frame {frame}, {transforms.DRIFTS}.")
    if not (counts or has_tree):
        *kinds, last = (kind.rpartition("/")[2] for kind in ROLES[role])
        raise InputError(
            f"{bag} has no {role} topic: it holds no {', '.join(kinds)} or {last} message. "
            "Record such a topic too."
        )
    found = {topic for topic, _ in counts if not name or topic.strip("/") == name.strip("/")}
    if len(found) == 1:
        return found.pop()
    cause = f"has no {role} topic {name}" if name else f"has several {role} topics"
    choices = [f"\n  {topic} ({kind}, {n} messages)" for (topic, kind), n in sorted(counts.items())]
    choices += [f"\n  {transforms.TOPIC} (the tree of transforms)"] * has_tree
    raise InputError(f"{bag} {cause}. Choose one with --topic {role}=NAME:{''.join(choices)}")


def _frame_of(reader: Any, decode: Decode, connection: Any) -> str:
    with closing(reader.messages([connection])) as messages:
        frames = (decode(data, connection.msgtype).header.frame_id for *_, data in messages)
        return next(frames, "")


def _poses(rows: Floats, bag: Path) -> BagPoses:
    rows = rows[np.isfinite(rows).all(axis=1) & rows[:, 6:].any(axis=1)]
    # A message that was sent twice has the same stamp and pose, though not always the next place.
    stamped = rows[:, 1:3].any(axis=1)
    firsts = np.unique(rows[:, 1:], axis=0, return_index=True)[1]
    rows = rows[~stamped | np.isin(np.arange(len(rows)), firsts)]
    if not len(rows):
        raise InputError(f"{bag} holds no valid pose. Check the localisation, and record again.")
    time_s = earliest_arrival(rows[:, 0], rows[:, 1] - rows[0, 1] + rows[:, 2] / 1e9)
    rising = _rising(time_s)
    x, y, z, i, j, k, w = rows[rising, 3:].T
    yaw = np.arctan2(2 * (w * k + i * j), w * w + i * i - j * j - k * k)
    return BagPoses(time_s[rising], x, y, yaw, z, rows[rising, 6:])


def earliest_arrival(arrival_s: Floats, stamp_s: Floats) -> Floats:
    """Stamps have less jitter than arrivals, unless they are absent, stuck or in simulated time."""
    late_s = arrival_s - stamp_s
    if np.count_nonzero(np.diff(stamp_s) <= 0) > 0.01 * len(stamp_s):
        return arrival_s
    if np.percentile(late_s, 90) - late_s.min() > LATEST_S:
        return arrival_s
    return stamp_s + late_s.min()


def _rising(time_s: Floats) -> Bools:
    return np.diff(np.maximum.accumulate(time_s), prepend=-np.inf) > 0

"""Poses in a file: a motion-capture export, a table with named columns, or a ROS bag."""

from pathlib import Path

import numpy as np

from dualguard.arrays import Floats
from dualguard.errors import InputError
from dualguard.files.bag_storage import is_bag
from dualguard.files.bags import read_bag_poses
from dualguard.files.tables import read_rows, read_table
from dualguard.files.writing import atomic_write
from offboard.mocap.source import UpAxis
from offboard.survey.columns import read_take
from offboard.survey.exports import read_export
from offboard.survey.take import Take, on_floor


def read_poses(
    path: Path, subject: str | None, up: UpAxis | None, topic: str | None = None
) -> Floats:
    """The poses (N, 3) at which the body was seen, in order. Yaw is NaN if the file has none."""
    if is_bag(path):
        if subject:
            raise InputError(f"{path} is a ROS bag: give --topic pose=NAME in place of --subject.")
        bag = read_bag_poses([path], topic)
        return on_floor(path, Take(np.column_stack([bag.x, bag.y, bag.z]), bag.quaternion), up)
    rows = read_rows(path)
    if topic:
        raise InputError(f"{path} is not a ROS bag: give --subject NAME in place of --topic.")
    take = read_export(path, rows, subject) or read_take(read_table(path), subject, up)
    return on_floor(path, take, up)


def write_poses(path: Path, poses: Floats) -> None:
    with atomic_write(path) as file:
        np.savetxt(file, poses, fmt="%.5f", delimiter=",", header="x,y,yaw", comments="")

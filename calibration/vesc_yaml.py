"""The vesc.yaml of an F1TENTH car, from ROS 1 or ROS 2, as the keys of a car file."""

import difflib
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import yaml

from dualguard.car.actuation import RosSettings, VescSettings
from dualguard.errors import InputError
from dualguard.files.settings_advice import explain
from dualguard.files.tables import parse_number
from dualguard.files.text import read_text

LIMIT_BYTES = 100_000
STOCK_WHEELBASE_M = 0.25  # As the file ships, whatever the chassis.

_REQUIRED = (
    "speed_to_erpm_gain",
    "steering_angle_to_servo_gain",
    "steering_angle_to_servo_offset",
    "servo_min",
    "servo_max",
)
_OPTIONAL = ("speed_to_erpm_offset", "speed_min", "speed_max", "wheelbase")
_NODES = "ackermann_to_vesc", "vesc_driver", "odom", "throttle_interpolator"
_DEEPEST = 5  # A namespace, a node, ros__parameters and the key, with one to spare.


class VescYaml(NamedTuple):
    link: VescSettings
    top_speed_m_s: float  # The most that ROS's driver lets through.
    wheelbase_m: float | None  # None if it is absent, or has been left as the file ships.

    def car_keys(self, through_ros: bool) -> dict[str, Any]:
        """The link, and for a VESC the curves that span its range."""
        reach_rad = self.link.reach_rad
        if through_ros:
            return {"link": msgspec.to_builtins(RosSettings(reach_rad, self.top_speed_m_s))}
        return {
            "link": msgspec.to_builtins(self.link),
            "throttle": {"command": [0, 1], "speed_m_s": [0, self.top_speed_m_s]},
        }


def read_vesc_yaml(path: Path) -> VescYaml:
    numbers = _numbers(path)
    gains = {key: numbers[key] for key in VescSettings.__struct_fields__ if key in numbers}
    try:
        link = msgspec.convert(gains, VescSettings)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {explain(str(error), VescSettings)}") from error
    top_m_s = RosSettings().speed_full_m_s
    key = "speed_max" if link.speed_to_erpm_gain > 0 else "speed_min"
    if key in numbers:
        top_m_s = (numbers[key] - link.speed_to_erpm_offset) / link.speed_to_erpm_gain
        if top_m_s < 0.1:
            raise InputError(f"{path}: {key} is {numbers[key]:g}. It must be in electrical RPM.")
    wheelbase_m = numbers.get("wheelbase")
    return VescYaml(
        link,
        math.floor(100 * min(top_m_s, 20.0)) / 100,
        None if wheelbase_m == STOCK_WHEELBASE_M else wheelbase_m,
    )


def _numbers(path: Path) -> dict[str, float]:
    text = re.sub("[\x80-\x9f]", "?", read_text(path, LIMIT_BYTES))  # From an unknown code page.
    try:
        root = yaml.compose(text.replace("\t", "  ").replace("\xa0", " "), yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        line = f" (line {error.problem_mark.line + 1})" if hasattr(error, "problem_mark") else ""
        raise InputError(f"{path} is not valid YAML{line}. Check its indentation.") from error
    numbers: dict[str, float] = {}
    entries = list(_entries(root, _DEEPEST))
    ranks = [(key, _rank(key, nodes)) for key, _, nodes in entries]
    for key, cell, nodes in entries:
        if key not in _REQUIRED + _OPTIONAL:
            continue
        if _rank(key, nodes) < max(rank for other, rank in ranks if other == key):
            continue
        if (number := parse_number(cell)) is None:
            raise InputError(f"{path}: {key} is {cell!r}. Give a number.")
        if numbers.setdefault(key, number) != number:
            raise InputError(
                f"{path} gives {key} as {numbers[key]:g} and as {cell}, and it is not clear which "
                f"one {_reader_of(key)} gets. Give this command a copy with only that one."
            )
    for key in _REQUIRED:
        if key not in numbers:
            others = [name for name, *_ in entries if name not in numbers]
            near = difflib.get_close_matches(key, others, n=1, cutoff=0.85)
            advice = f"Is {near[0]!r} meant for it?" if near else "Is it your car's vesc.yaml?"
            raise InputError(f"{path} has no {key}. {advice}")
    return numbers


def _reader_of(key: str) -> str:
    """The node whose value of this key drives the car."""
    if key == "wheelbase":
        return "vesc_to_odom"
    return "ackermann_to_vesc" if "_to_" in key else "vesc_driver"


def _rank(key: str, nodes: str) -> int:
    """As in ROS, a node's own value beats that for all nodes. Another node's counts least."""
    if _reader_of(key) in nodes:
        return 2
    return 0 if any(name in nodes for name in _NODES) else 1


def _entries(node: yaml.Node | None, depth: int, nodes: str = "") -> Iterator[tuple[str, str, str]]:
    """Every key with a plain value, and the names under which it stands."""
    for key, value in node.value if isinstance(node, yaml.MappingNode) and depth else ():
        name = str(key.value).lower()
        if isinstance(value, yaml.ScalarNode):
            yield name, value.value, nodes
        else:
            yield from _entries(value, depth - 1, f"{nodes}/{name}")

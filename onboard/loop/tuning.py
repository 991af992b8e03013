"""The planner's settings for each cost and kind of car, and changing them by name."""

from collections.abc import Mapping
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import asdict, replace

from dualguard.car.models import model_of
from dualguard.car.record import Car
from dualguard.errors import InputError
from dualguard.files.settings_advice import explain
from dualguard.terminal.console import say, warn
from dualguard.wire.messages import Settings
from onboard.loop.own_cost import load_cost
from tracks.readers.racing_line import read_racing_line
from tracks.track import Track

CHANGEABLE = tuple(
    name
    for name in Settings.__struct_fields__
    if name not in ("car", "line", "follow", "scans", "open_floor", "provokes", "version")
    and name != "own_cost_adds"
)

_PAPER = {"progress_weight": 0.0, "steer_weight": 0.0}
_SLIDING = {"speed_noise": 0.2, "finest_noise": 0.1}
_RACE = {"centre_weight": 0.0, "progress_weight": 0.0, "speed_weight": 0.0, "race_weight": 1.0}
_RACE |= {"steer_weight": 0.002}
# The horizon is about as long as a stop from top speed. Racing wants the pedals at their ends.
_RACE_SLIDING = {"temperature": 0.008, "horizon": 90, "speed_noise": 0.4, "steer_noise": 0.3}
_RACE_SLIDING |= {"smoothing": 0.25, "steer_weight": 0.0005}
# By cost, and by model. What is not named has the default of `Settings`.
_PRESETS: dict[tuple[str, str], dict[str, float]] = {
    ("paper", "kinematic"): _PAPER | {"finest_noise": 1.0, "smoothing": 0.0},
    ("progress", "kinematic"): {},
    ("race", "kinematic"): _RACE | {"temperature": 0.01},
    ("paper", "dynamic"): _SLIDING | _PAPER | {"temperature": 1.0},
    ("progress", "dynamic"): _SLIDING | {"speed_weight": 0.0, "temperature": 0.3},
    ("race", "dynamic"): _SLIDING | _RACE | _RACE_SLIDING,
    ("line", "kinematic"): {"centre_weight": 5.0},
    ("line", "dynamic"): _SLIDING
    | {"speed_weight": 0.0, "centre_weight": 8.0, "steer_weight": 0.0, "temperature": 0.5},
}


def settings_for(car: Car, cost: str = "progress", **changes: object) -> Settings:
    """What a new run uses, unless `changes` say otherwise."""
    fields = {**_PRESETS[cost, model_of(car).name], **changes}
    return Settings(car, **fields)  # type: ignore[arg-type]


def split_cost(cost: str) -> tuple[str, dict[str, object]]:
    """The name of a cost whose settings apply, and the changes for a cost of the user's own."""
    if not cost.endswith(".py"):
        return cost, {}
    own = load_cost(Path(cost))
    return own.preset, {"own_cost": cost, "own_cost_adds": own.extends is not None}


def along_line(settings: Settings, path: Path | None, track: Track) -> Settings:
    """With the racing line in a file, if there is one. A line with no speeds goes flat out."""
    if path is None:
        return settings
    points, speeds, notes = read_racing_line(path, track)
    for note in notes:
        say(note)
    if speeds is not None and speeds.max() <= 1 < settings.car.limits.speed_max_m_s:
        warn(
            f"The speeds in {path} reach only {speeds.max():.2g}, so they may be throttles and not "
            "speeds. They are taken as m/s, and the car will crawl. Give m/s, or only x and y."
        )
    speeds = np.full(len(points), settings.car.limits.speed_max_m_s) if speeds is None else speeds
    rows = np.column_stack([points, speeds]).round(4).tolist()
    return replace(settings, line=tuple(map(tuple, rows)))


def parse_change(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: write NAME=VALUE, such as samples=250.")
    return name.strip().replace("-", "_"), value.strip()


def changed(settings: Settings, changes: Mapping[str, object]) -> Settings:
    if unknown := [name for name in changes if name not in CHANGEABLE]:
        raise InputError(f"There is no setting {unknown[0]!r}. They are {', '.join(CHANGEABLE)}.")
    try:
        checked = msgspec.convert({**changes, "car": settings.car}, Settings, strict=False)
    except msgspec.ValidationError as error:
        problem = explain(str(error), Settings).replace(", got text", "")
        raise InputError(f"Cannot change that setting. {problem}") from error
    return Settings(**asdict(settings) | {name: getattr(checked, name) for name in changes})

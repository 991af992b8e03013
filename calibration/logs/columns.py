"""Which column of a drive log holds what, and in which unit."""

import math
import re
from collections.abc import Mapping, Sequence

from dualguard.errors import InputError
from dualguard.files.tables import LENGTH_UNITS_M

ALIASES = {
    "time": {"time", "t", "timestamp", "stamp"},
    "x": {"x"},
    "y": {"y"},
    "yaw": {"yaw", "heading", "theta", "psi"},
    "steering": {"steering", "steer", "servo"},
    "throttle": {"throttle", "motor", "gas"},
    "enable": {"enable", "enabled", "armed", "safety"},
    "brake": {"brake", "braking"},
    # As `onboard calibrate` names them. Other columns for these are read only if they are named.
    "reverse": {"linkreverse"},
    "gyro_x": {"linkgyrox"},
    "gyro_y": {"linkgyroy"},
    "gyro_z": {"linkgyroz"},
    "wheel_speed": {"linkwheelspeed"},
}
SENSOR_ROLES = {"gyro": ("gyro_x", "gyro_y", "gyro_z"), "wheel_speed": ("wheel_speed",)}
# A wheel angle and a speed. Beside a column of commands, these would be measurements.
LINK_ALIASES = {"steering": {"steeringangle", "steerangle"}, "throttle": {"speed", "velocity"}}
OPTIONAL = {"enable", "brake", "reverse", *SENSOR_ROLES["gyro"], *SENSOR_ROLES["wheel_speed"]}
# Words that say where a column came from, and not what it holds.
FILLERS = {"vicon", "mocap", "optitrack", "qualisys", "pose", "pos", "position"}
FILLERS |= {"cmd", "command", "input", "value", "norm"}
ANGLE_UNITS_RAD = {"rad": 1.0, "radians": 1.0, "deg": math.pi / 180, "degrees": math.pi / 180}
UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "x": LENGTH_UNITS_M,
    "y": LENGTH_UNITS_M,
    "yaw": ANGLE_UNITS_RAD,
}
LINK_UNITS = {"steering": ANGLE_UNITS_RAD, "throttle": {"mps": 1.0, "kmh": 1 / 3.6, "kph": 1 / 3.6}}


def parse_overrides(options: Sequence[str]) -> dict[str, str]:
    """Roles and column names from `ROLE=NAME` options."""
    overrides = {}
    for option in options:
        role, _, name = (part.strip() for part in option.partition("="))
        if role.lower() not in ALIASES or not name:
            raise InputError(
                f"--column {option}: write ROLE=NAME, where ROLE is one of {', '.join(ALIASES)}."
            )
        overrides[role.lower()] = name
    return overrides


def find_columns(names: Sequence[str], overrides: Mapping[str, str], file: str) -> dict[str, str]:
    """The column for each role; an optional role may have none."""
    if not names:
        raise InputError(f"{file} has no header. Add a first row that names its columns.")
    columns = {}
    taken = [_words(name) for name in overrides.values()]
    for role in ALIASES:
        if role in overrides:
            matches = [name for name in names if name == overrides[role]]
            matches = matches or [n for n in names if _words(n) == _words(overrides[role])]
        else:
            free = [name for name in names if _words(name) not in taken]
            matches = [name for name in free if plays(name, role)]
            matches = matches or [name for name in free if _plays_for_a_link(name, role)]
        if len(matches) == 1:
            columns[role] = matches[0]
        elif matches:
            raise InputError(
                f"{file}: {role} could be any of the columns {_listed(matches)}. "
                f"Choose with --column {role}=NAME."
            )
        elif role in overrides or role not in OPTIONAL:
            wanted = f"named {overrides[role]!r}" if role in overrides else f"for {role}"
            raise InputError(
                f"{file} has no column {wanted}. Its columns are {_listed(names)}. "
                f"Name the right one with --column {role}=NAME."
            )
    return columns


def to_si(name: str, role: str) -> float:
    """The factor for the unit that a column's name states; 1 if it states none."""
    units = UNITS.get(role, {})
    return next((units[word] for word in reversed(_words(name)) if word in units), 1.0)


def plays(name: str, role: str) -> bool:
    """Whether a column of this name holds what the role needs."""
    meaning = [w for w in _words(name) if w not in FILLERS and w not in UNITS.get(role, {})]
    return "".join(meaning) in ALIASES[role]


def link_unit(name: str, role: str) -> float | None:
    """The factor to radians or m/s, if a steering or throttle column is named for such a unit."""
    words, units = _link_words(name), LINK_UNITS[role]
    if stated := [units[word] for word in words if word in units]:
        return stated[-1]
    bare = "".join(word for word in words if word not in FILLERS)
    return 1.0 if "norm" not in words and bare.endswith(tuple(LINK_ALIASES[role])) else None


def _plays_for_a_link(name: str, role: str) -> bool:
    if role not in LINK_UNITS:
        return False
    ignored = {"drive", *FILLERS, *LINK_UNITS[role]}
    meaning = "".join(word for word in _link_words(name) if word not in ignored)
    return meaning in ALIASES[role] | LINK_ALIASES[role]


def _link_words(name: str) -> list[str]:
    joined = re.sub(r"\bm s\b", "mps", " ".join(_words(name)))
    return re.sub(r"\bkm h\b", "kmh", joined).split()


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("°", " deg")
    return re.findall(r"[^\W_]+", spaced.casefold())


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:30])) + (", ..." if len(names) > 30 else "")

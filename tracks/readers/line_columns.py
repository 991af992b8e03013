"""Which numbers of a racing line's file are x, y and the speed: in a table, or ForzaETH's JSON."""

from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from dualguard.arrays import Floats, Ints
from dualguard.errors import InputError
from dualguard.files.settings_advice import explain
from dualguard.files.tables import Table, read_table
from dualguard.files.text import read_text

LIMIT_BYTES = 50_000_000
AGREEMENT = 0.95  # Headings follow the path at least so well, as the mean of a cosine.

_X, _Y = ("x", "pos x", "x ref"), ("y", "pos y", "y ref")
_SPEEDS = [name + unit for name in ("vx", "v", "speed", "velocity") for unit in ("mps", "m/s", "")]
_TUM_WIDTH = 7
_ORDINALS = {2: "third", 3: "fourth"}


class LineColumns(NamedTuple):
    points: Floats  # (n, 2)
    speed_m_s: Floats | None
    lines: Ints | None  # Of a table: the line in the file of each point.
    reading: str = ""  # How columns with no names were taken, where that is not plain.


class _Waypoint(msgspec.Struct):
    x_m: float
    y_m: float
    vx_mps: float = 0.0


class _Waypoints(msgspec.Struct):
    wpnts: list[_Waypoint] = []


class _ForzaFile(msgspec.Struct):
    """The optimised line, the shortest path and the centreline, in the order of our choice."""

    global_traj_wpnts_iqp: _Waypoints | None = None
    global_traj_wpnts_sp: _Waypoints | None = None
    centerline_waypoints: _Waypoints | None = None


def read_line_columns(path: Path) -> LineColumns:
    text = read_text(path, LIMIT_BYTES).lstrip()
    if path.suffix.lower() == ".json" or text.startswith(("{", "[")):
        return _forza_columns(path, text)
    table = read_table(path, LIMIT_BYTES)
    return _named_columns(table) if table.names else _bare_columns(table)


def _forza_columns(path: Path, text: str) -> LineColumns:
    try:
        found = msgspec.json.decode(text, type=_ForzaFile, strict=False)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not ForzaETH's global_waypoints.json: {explain(str(error), _ForzaFile)}"
        ) from error
    for name, line in msgspec.structs.asdict(found).items():
        if line and line.wpnts:
            rows = np.array([msgspec.structs.astuple(each) for each in line.wpnts])
            speeds = rows[:, 2] if rows[:, 2].any() else None
            return LineColumns(rows[:, :2], speeds, None, f"the line is its {name}")
    raise InputError(
        f"{path} has no waypoints under global_traj_wpnts_iqp. Give ForzaETH's "
        "global_waypoints.json, or a CSV file of x_m, y_m and, if you like, vx_mps."
    )


def _named_columns(table: Table) -> LineColumns:
    x, y = table.metres(*_X), table.metres(*_Y)
    if x is None or y is None:
        raise InputError(
            f"{table.path} has no {'x_m' if x is None else 'y_m'} column: it has "
            f"{', '.join(table.names)}. A racing line has x_m, y_m and, if you like, vx_mps."
        )
    speed = table.find(*_SPEEDS)
    speeds = table.numbers(speed) if speed else None
    return LineColumns(np.column_stack([x, y]), speeds, table.lines)


def _bare_columns(table: Table) -> LineColumns:
    """After x and y may come a speed, a heading, or both, as a waypoint logger writes them."""
    if table.width == _TUM_WIDTH:
        points = np.column_stack([table.numbers(1), table.numbers(2)])
        return LineColumns(points, table.numbers(5), table.lines)
    if 2 <= table.width <= 4:
        points = np.column_stack([table.numbers(0), table.numbers(1)])
        others = {column: table.numbers(column) for column in range(2, table.width)}
        headings = [column for column in others if _is_heading(points, others[column])][:1]
        speeds = [column for column in others if column not in headings]
        if len(speeds) < 2:
            reading = "".join(
                f"the {_ORDINALS[column]} column follows the path's direction, so it is read as a "
                "heading, and "
                + (f"the {_ORDINALS[speeds[0]]} as the speed" if speeds else "there are no speeds")
                for column in headings
            )
            return LineColumns(points, others[speeds[0]] if speeds else None, table.lines, reading)
    raise InputError(
        f"{table.path} has {table.width} columns and no header. Name them in a first row: "
        "a racing line has x_m, y_m and, if you like, vx_mps."
    )


def _is_heading(points: Floats, values: Floats) -> bool:
    """In radians or degrees, either way round, and from any zero. Long steps count for more."""
    steps = np.diff(points @ (1, 1j))
    turns = (np.exp(-1j * unit * values[1:]) for unit in (1, -1, np.pi / 180, -np.pi / 180))
    return any(abs(steps @ turn) > AGREEMENT * np.abs(steps).sum() for turn in turns)

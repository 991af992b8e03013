"""Centreline CSV files, as the TUM and F1TENTH race-track collections have them."""

from pathlib import Path

import numpy as np

from dualguard.arrays import Floats
from dualguard.errors import InputError
from dualguard.files.tables import Table, read_table
from tracks.centreline import track_from_centreline
from tracks.track import Track

LIMIT_BYTES = 20_000_000

_COLUMNS = "x_m, y_m, w_tr_right_m, w_tr_left_m"
_WIDTH_WORDS = "w tr", "w", "width", "track width", "half width", "dist", "distance", "d"


def read_centreline_csv(path: Path) -> Track:
    table = read_table(path, LIMIT_BYTES)
    x, y, right_m, left_m = _named_columns(table) if table.names else _bare_columns(table)
    labels = [f"line {line}" for line in table.lines]
    try:
        return track_from_centreline(path.stem, np.column_stack([x, y]), right_m, left_m, labels)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _bare_columns(table: Table) -> list[Floats]:
    if table.width != 4:
        raise InputError(
            f"{table.path} has {table.width} columns and no header. A centreline has four, "
            f"{_COLUMNS}; with any other number, name them in a first row."
        )
    return [table.numbers(index) for index in range(4)]


def _names_for(side: str) -> list[str]:
    """Such as `w_tr_left`, `w_l`, `left_width` and `d_left`. A lone `l` or `r` says too little."""
    pairs = [(word, each) for word in _WIDTH_WORDS for each in (side, side[0])]
    return [*(f"{a} {b}" for a, b in pairs), *(f"{b} {a}" for a, b in pairs), side]


def _named_columns(table: Table) -> list[Floats]:
    listed = ", ".join(table.names)
    x, y = table.metres("x", "pos x"), table.metres("y", "pos y")
    if x is None or y is None:
        raise InputError(
            f"{table.path} has no {'x_m' if x is None else 'y_m'} column: it has {listed}. "
            f"A centreline has {_COLUMNS}."
        )
    right_m, left_m = (table.metres(*_names_for(side)) for side in ("right", "left"))
    if right_m is not None and left_m is not None:
        return [x, y, right_m, left_m]
    if right_m is not None or left_m is not None:
        missing = "w_tr_right_m" if right_m is None else "w_tr_left_m"
        raise InputError(f"{table.path} has no {missing} column: it has {listed}. Add it.")
    width_m = table.metres("width", "track width")
    if width_m is None:
        raise InputError(
            f"{table.path} has no widths (its columns are {listed}), so it is a path or a "
            f"raceline, not a track. Use the centreline file, which has {_COLUMNS}, or the map."
        )
    return [x, y, width_m / 2, width_m / 2]

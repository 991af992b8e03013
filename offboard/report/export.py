"""Runs as one CSV file, with a row for each tick."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from dualguard.files.writing import atomic_write
from offboard.report.history import MODES, History

_FIRST_AFTER_EVENTS = "pace"  # New columns go last, so that each old one keeps its place.


def write_csv(path: Path, histories: Sequence[History]) -> None:
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, "utf-8", errors="replace", newline="")
        writer = csv.writer(text, lineterminator="\n")
        names = list(histories[0].columns)
        split = names.index(_FIRST_AFTER_EVENTS)
        writer.writerow(["run", *names[:split], "events", *names[split:]])
        for history in histories:
            events = defaultdict(list)
            for row, event in history.events:
                events[row].append(event)
            for row, numbers in enumerate(zip(*history.columns.values(), strict=True)):
                cells = list(map(_cell, names, numbers))
                cells.insert(split, _as_text(" ".join(events.get(row, ()))))
                writer.writerow([_as_text(str(history.path)), *cells])
        text.detach()


def _cell(name: str, number: float) -> str:
    if name == "mode":
        return MODES[int(number)].value
    return "" if math.isnan(number) else f"{round(number, 6):.12g}"


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

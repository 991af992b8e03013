"""Tables of numbers, as people and spreadsheets save them."""

import csv
import math
import re
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dualguard.arrays import Floats, Ints
from dualguard.errors import InputError
from dualguard.files.text import read_text

LIMIT_BYTES = 200_000_000
LENGTH_UNITS_M = {"m": 1.0, "cm": 0.01, "mm": 0.001}

Row = tuple[int, list[str]]  # The line in the file, from 1, and its cells.

_DELIMITERS = "\t;,| "  # The earlier wins a tie: `1,5;2,5` has two numbers either way.
_SAMPLE_ROWS = 200
_COMMENT_MARKS = ("#", "%", "//")
_BLANKS = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"})
_TRUTHS = {"true": 1.0, "false": 0.0}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[., '])\d{3}((?P=mark)\d{3})*([.,]\d+)?")
_JSON = re.compile(r'\s*(\[\s*)?\{\s*"')
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # A little over one, or a thousand?


def parse_number(cell: str) -> float | None:
    """The finite number in a cell, or None. A lone point or comma is the decimal mark."""
    text = cell if cell.isascii() else cell.translate(_TYPOGRAPHY)
    text = text.strip().removeprefix("'")  # Spreadsheets mark a number kept as text so.
    if not _PLAIN.fullmatch(text):
        grouped = _GROUPED.fullmatch(text)
        if not grouped or (grouped[3] or "").startswith(grouped["mark"]):
            return None
        text = text.replace(grouped["mark"], "")
    number = float(text.replace(",", "."))
    return number if math.isfinite(number) else None


def read_rows(path: Path, limit_bytes: int = LIMIT_BYTES) -> list[Row]:
    """Every row that is not blank, with its cells trimmed and empty ones at its end dropped."""
    text = read_text(path, limit_bytes)
    if _JSON.match(text):
        raise InputError(f"{path} is JSON, and not a table. Save it as CSV.")
    lines = text.split("\n")
    sample = _spread([line for line in lines if line.strip()])
    delimiter = max(_DELIMITERS, key=lambda mark: _count_numbers_split(sample, mark))
    rows = ((number, _split(line, delimiter)) for number, line in enumerate(lines, 1))
    return [(number, cells) for number, cells in rows if cells]


@dataclass(frozen=True, eq=False)
class Table:
    """Rows under one header. Only the columns that are asked for need hold numbers."""

    path: Path
    names: tuple[str, ...]  # As written; empty if the file has no header.
    lines: Ints  # The line in the file of each row.
    cells: list[list[str]] = field(repr=False)
    decimal_marks: frozenset[str]  # Those that the file uses beyond doubt.

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def width(self) -> int:
        return len(self.names) or max(map(len, self.cells))

    def find(self, *aliases: str) -> str | None:
        """The column named by the first alias that fits, ignoring case, spacing and punctuation."""
        for alias in aliases:
            matches = [name for name in self.names if name and _key(name) == _key(alias)]
            if matches:
                return alias if alias in matches else matches[0]
        return None

    def numbers(self, column: str | int, allow_blank: bool = False) -> Floats:
        """One column, by name or by index from 0. Blank cells are NaN, if they are allowed."""
        index = self._index(column)
        cells = [row[index] if index < len(row) else "" for row in self.cells]
        if "," not in self.decimal_marks:
            with suppress(ValueError):  # The fast path, for a clean column.
                numbers = np.array(cells, dtype=float)
                if np.isfinite(numbers).all():
                    return numbers
        return np.array(
            [self._number(cell, row, index, allow_blank) for row, cell in enumerate(cells)]
        )

    def metres(self, *aliases: str) -> Floats | None:
        """The column with one of these names, converted from the unit that its name ends with."""
        for unit, size_m in ({"m": 1.0, "": 1.0} | LENGTH_UNITS_M).items():
            if name := self.find(*(alias + unit for alias in aliases)):
                return self.numbers(name) * size_m
        return None

    def _index(self, column: str | int) -> int:
        if isinstance(column, int):
            if column >= self.width:
                raise InputError(f"{self.path} has {self.width} columns, but needs {column + 1}.")
            return column
        name = self.find(column)
        if name is None:
            listed = ", ".join(self.names) or "not named: add a header row"
            raise InputError(f"{self.path} has no column {column!r}. Its columns are {listed}.")
        if self.names.count(name) > 1:
            raise InputError(f"{self.path} has several columns named {name!r}. Keep only one.")
        return self.names.index(name)

    def _number(self, cell: str, row: int, index: int, allow_blank: bool) -> float:
        number = parse_number(cell)
        if number is None:
            if cell.lower() in _TRUTHS:
                return _TRUTHS[cell.lower()]
            if allow_blank and cell.lower() in _BLANKS:
                return math.nan
            problem = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
            raise InputError(f"{self._place(row, index)}: {problem}. Correct or delete the row.")
        doubtful = _AMBIGUOUS.fullmatch(cell)
        if doubtful and self.decimal_marks - {doubtful[1]}:
            raise InputError(
                f"{self._place(row, index)}: {cell!r} is ambiguous, as other cells use another "
                "decimal mark. Save the file with one decimal mark and no thousands separator."
            )
        return number

    def _place(self, row: int, index: int) -> str:
        column = repr(self.names[index]) if self.names else index + 1
        return f"{self.path}, line {self.lines[row]}, column {column}"


def read_table(path: Path, limit_bytes: int = LIMIT_BYTES) -> Table:
    """The table in a CSV file, below whatever titles and comments come first."""
    rows = read_rows(path, limit_bytes)
    first = _first_full_row(path, rows)
    header = _find_header(rows[:first], width=len(rows[first][1]))
    names = () if header is None else _names(rows[header][1])
    if header is not None:  # Rows with many blanks may come before the first full one.
        first = next(at for at in range(header + 1, first + 1) if _count_numbers(rows[at][1]))
    body = [row for row in rows[first:] if not _is_comment(row[1])]
    cells = [row for _, row in body]
    _check_widths(path, body, len(names) or statistics.mode(map(len, _spread(cells))))
    lines = np.array([line for line, _ in body])
    return Table(path, names, lines, cells, _decimal_marks(_spread(cells)))


def _spread(items: list) -> list:
    return items[:: len(items) // _SAMPLE_ROWS + 1]


def _split(line: str, delimiter: str) -> list[str]:
    """One line is one row, so that a stray quote cannot swallow the rows below it."""
    cells = line.split(None if delimiter == " " else delimiter)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_numbers(cells: Iterable[str]) -> int:
    return sum(parse_number(cell) is not None for cell in cells)


def _count_numbers_split(lines: Sequence[str], delimiter: str) -> int:
    """In rows of one width only, so that the numbers in a title do not choose the delimiter."""
    by_width: Counter[int] = Counter()
    by_tabs: Counter[int] = Counter()  # Or else spaces would win, and close up the blank cells.
    for line in lines:
        if len(cells := _split(line[:10_000], delimiter)) > 1:
            by_width[len(cells)] += (count := _count_numbers(cells))
            by_tabs[line.count("\t")] += count * (delimiter == "\t")
    return max([*by_width.values(), *by_tabs.values()], default=0)


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(_COMMENT_MARKS) and not cells[0].startswith(
        ("#N/A", "#VALUE!", "#DIV/0!", "#REF!", "#NUM!", "#NAME?")  # A spreadsheet's errors.
    )


def _first_full_row(path: Path, rows: list[Row]) -> int:
    """The first row with most of the usual count of numbers, which a title never has."""
    counts = [_count_numbers(cells) for _, cells in _spread(rows) if not _is_comment(cells)]
    if not any(counts):
        raise InputError(f"{path} has no rows of numbers. Check that it is the right CSV file.")
    usual = statistics.median_high(count for count in counts if count)
    return next(
        index
        for index, (_, cells) in enumerate(rows)
        if not _is_comment(cells) and _count_numbers(cells) > usual / 2
    )


def _find_header(above: list[Row], width: int) -> int | None:
    """The last row of words that spans the table, passing over a row of units."""
    candidates = [
        index
        for index, (_, cells) in enumerate(above)
        if len(_names(cells)) > width / 2 and not _count_numbers(cells)
    ]
    named = [index for index in candidates if not _is_units(above[index][1])]
    spanning = [index for index in named if len(_names(above[index][1])) >= width]
    return max(spanning or named, default=None)


def _is_units(cells: list[str]) -> bool:
    units = {"", "m", "mm", "cm", "s", "ms", "rad", "deg", "rads", "ms2", "a", "v"}
    return all(_key(cell) in units for cell in cells)


def _names(cells: list[str]) -> tuple[str, ...]:
    first = cells[0].lstrip("#%/ ")
    if not first and cells[0]:  # A comment mark that a space set apart is not a column.
        return tuple(cells[1:])
    return (first, *cells[1:])


def _key(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def _check_widths(path: Path, body: list[Row], width: int) -> None:
    for line, cells in body:
        if len(cells) > width and _count_numbers(cells[width:]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells in a table of {width} columns. "
                "Look for a missing column name, or a decimal comma between commas."
            )


def _decimal_marks(rows: list[list[str]]) -> frozenset[str]:
    plain = (cell for cells in rows for cell in cells if _PLAIN.fullmatch(cell))
    certain = "".join(cell for cell in plain if not _AMBIGUOUS.fullmatch(cell))
    return frozenset(mark for mark in ".," if mark in certain)

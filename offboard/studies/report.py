"""What a study hands back: its table, with the paper's values beside ours, and its picture."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

PANEL_INCHES = 3.6
COLOURS = {"success": "#0072b2", "timeout": "#e69f00", "failure": "#cc3311"}


class Report(NamedTuple):
    fields: Mapping[str, object]  # For --json.
    text: str
    figure: Figure
    dualguard_failed: bool


def format_table(rows: Sequence[Mapping[str, object]]) -> str:
    """A Markdown table that also lines up in a terminal. Each row maps a heading to its cell."""
    cells = ([str(cell).replace("|", r"\|") for cell in row.values()] for row in rows)
    lines = [list(rows[0]), *cells]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    padded = (map(str.ljust, line, widths) for line in lines)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in padded)


def beside(ours: object, papers: object | None) -> str:
    """Our value, and in brackets the paper's if it has one."""
    return str(ours) if papers is None else f"{ours} ({papers})"


def panels(count: int, columns: int, height: float = 1.0) -> tuple[Figure, list[Axes]]:
    """`count` panels with equal scales on both axes, in rows of at most `columns`.

    `height` is that of a panel, as a share of its width.
    """
    columns = min(columns, count)
    rows = -(-count // columns)
    size = PANEL_INCHES * max(columns, 1.5), PANEL_INCHES * height * rows + 0.8
    figure = Figure(figsize=size, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, 1 + n, aspect="equal") for n in range(count)]

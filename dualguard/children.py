"""Starting one of our own modules in a process of its own."""

import sys
from pathlib import Path


def python_command(module: str, *arguments: object) -> list[str]:
    """The words that call `module.main()`.

    `python -m` would look in the working folder first, where a lab may well keep a
    `calibration.py` or a `tracks.py` of its own.
    """
    ours = str(Path(__file__).parents[1])
    code = f"import sys; sys.path[:] = [*filter(None, sys.path), {ours!r}]; import {module} as m"
    return [sys.executable, "-c", f"{code}; m.main()", *map(str, arguments)]

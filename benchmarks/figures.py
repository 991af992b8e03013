"""`make figures`: measure the README's table, print it, and say where the README differs."""

import argparse
import os
import re
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

from benchmarks.headlines import MAPS, Headline, headlines
from benchmarks.measure import hardware
from dualguard.errors import InputError
from dualguard.files.writing import atomic_write
from onboard.api import load_track

README = Path(__file__).parents[1] / "README.md"
HEADER = "| Figure | Measured |\n|---|---|\n"
TABLE = re.compile(re.escape(HEADER) + r"(?:\|.*\n)*")
NOT_RUN = "Not run: it needs `make figures MAPS=folder`, with `aut` and `esp` in that folder"

# A threaded sum rounds differently with each number of threads, and the fit would follow it.
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def measure(rows: list[Headline], processes: int) -> Iterator[tuple[Headline, str]]:
    """The simulated rows share the cores, and the timed ones then have them to themselves."""
    simulated = [row for row in rows if not row.timed]
    with patch.dict(os.environ, ONE_THREAD):
        pool = ProcessPoolExecutor(processes, get_context("spawn"))
        try:
            started = [[pool.submit(job) for job in row.jobs] for row in simulated]
            for row, jobs in zip(simulated, started, strict=True):
                yield row, row.put([job.result() for job in jobs]) if jobs else NOT_RUN
        finally:
            pool.shutdown(cancel_futures=True)
    for row in rows:
        if row.timed:
            yield row, row.put([job() for job in row.jobs]) if row.jobs else NOT_RUN


def stated_in(page: str) -> dict[str, str]:
    """The table's results, by their titles."""
    lines = table[0].removeprefix(HEADER) if (table := TABLE.search(page)) else ""
    return dict(re.findall(r"^\| (.*) \| (.*) \|$", lines, re.MULTILINE))


def comparison(measured: list[tuple[Headline, str]], stated: dict[str, str]) -> str:
    exact = {row.title: text for row, text in measured if row.jobs and not row.timed}
    others = [title for title, text in exact.items() if stated.get(title) != text]
    lines = [f"Of {len(exact)} simulated rows, {len(exact) - len(others)} equal the README's."]
    lines += [f"{title}\n  The README has: {stated.get(title, 'no such row')}" for title in others]
    return "\n".join(lines)


def _line(row: Headline, text: str) -> str:
    return f"| {row.title} | {text} |\n"


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.figures", description=__doc__)
    parser.add_argument("--maps", type=Path, help="the folder maps of BDEvan5/f1tenth_benchmarks")
    parser.add_argument("--share", type=float, default=1.0, help="of the cars, runs and episodes")
    parser.add_argument("--jobs", type=int, default=2, help="processes for the simulated rows")
    parser.add_argument("--update", action="store_true", help="write the table into the README")
    given = parser.parse_args()
    if not (0 < given.share <= 100 and given.jobs > 0):
        parser.error("--share must be above 0 and at most 100, and --jobs 1 or more.")
    if given.update and not given.maps:
        parser.error("Updating the README needs the maps, or it would lose their rows.")
    for name in MAPS if given.maps else ():
        if not (path := given.maps / f"{name}.yaml").is_file():
            parser.error(f"There is no {path}. Name the folder maps of BDEvan5/f1tenth_benchmarks.")
        try:
            load_track(path)
        except InputError as error:
            parser.error(str(error))
    return given


def main() -> None:
    given, measured = _arguments(), []
    print(f"{hardware()}\nThe whole table takes about ten minutes.\n", file=sys.stderr)
    print(HEADER, end="", flush=True)
    for row, text in measure(headlines(given.maps, given.share), given.jobs):
        print(_line(row, text), end="", flush=True)
        measured.append((row, text))
    page = README.read_text(encoding="utf-8")
    print(f"\n{comparison(measured, stated_in(page))}", file=sys.stderr)
    if given.update:
        table = HEADER + "".join(_line(*each) for each in measured)
        with atomic_write(README) as file:
            file.write(TABLE.sub(lambda _: table, page).encode())
        print("The README now has this table.", file=sys.stderr)


if __name__ == "__main__":
    main()

"""`make figures` prints the README's table, and hides nothing that went wrong."""

from functools import partial
from pathlib import Path

import pytest

from benchmarks.figures import NOT_RUN, README, comparison, stated_in
from benchmarks.headlines import Headline, headlines, put_flying_laps, put_hostile_runs

CLEAN = {"refused": None, "lap_s": [14.0, 13.0, 13.1], "stop_reason": "laps", "upright": True}
CLEAN |= {"runs": 5, "stops": 0, "contacts": 0, "min_clearance_m": 0.1}


def test_the_readme_has_the_commands_rows_in_its_order_each_with_a_figure():
    stated = stated_in(README.read_text(encoding="utf-8"))
    assert list(stated) == [row.title for row in sorted(headlines(None), key=lambda row: row.timed)]
    assert NOT_RUN not in stated.values()


def test_only_the_rows_on_public_maps_need_them():
    for bare, given in zip(headlines(None), headlines(Path("maps")), strict=True):
        assert given.jobs and bool(bare.jobs) != ("`aut`" in bare.title or "`esp`" in bare.title)


def test_a_simulated_row_that_differs_from_the_readme_is_named_and_a_time_is_not():
    row = partial(Headline, jobs=[print], put=str)
    measured = [(row("lap"), "9 s"), (row("runs"), "1 contact"), (row("step", timed=True), "1 ms")]
    said = comparison(measured, {"lap": "9 s", "runs": "0 contacts", "step": "2 ms"})
    assert said == "Of 2 simulated rows, 1 equal the README's.\nruns\n  The README has: 0 contacts"


@pytest.mark.parametrize(
    ("mishap", "words"),
    [
        (
            {"contacts": 1, "min_clearance_m": -0.2},
            "1 contact in 10 runs of 2 cars; least clearance -0.2",
        ),
        (
            {"refused": "No grip.", "stop_reason": None},
            "5 runs of 1 car; least clearance 0.100 m. Cars refused: 1",
        ),
        ({"upright": False}, "rolled over: 1"),
        ({"stop_reason": "model_mismatch"}, "did not finish their race laps: 1"),
    ],
)
def test_a_mishap_shows_in_its_row_and_earns_no_lap_time(mishap, words):
    assert words in put_hostile_runs([CLEAN, CLEAN | mishap])
    laps = put_flying_laps([CLEAN, CLEAN | mishap])
    assert laps == "13.10 s for a rigid-body car, and **no clean laps** for ForzaETH's"

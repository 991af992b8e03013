import pytest

from dualguard import Method
from offboard.studies.car_run import Laps, Run, Summary, Trial
from offboard.studies.race import race_report
from tracks.load import load_track


def run(times_s, stop_reason="laps", contacts=0):
    laps = Laps([0.0] * len(times_s), times_s, 5.0, 1.0, 0.1, [[0.0, 0.0], [1.0, 0.0]])
    return Run(Summary(stop_reason, contacts, {"p50": 1.0}, 0.125), laps)


def report(cells):
    trials = {
        Trial(Method(name), 60, 3, "random", seed, "race"): run
        for name, runs in cells.items()
        for seed, run in enumerate(runs)
    }
    return race_report(load_track("lab"), trials)


def test_the_table_has_intervals_over_the_runs_that_finished_and_counts_the_others():
    stopped, crashed = run([], "unsafe_state"), run([13.0], "unsafe_state", contacts=1)
    result = report(
        {
            "obstacle": [stopped, crashed, crashed],
            "brt": [run([15.0, 14.0]), run([15.0, 15.1]), run([15.0, 15.9])],
            "shield": [run([13.0, 11.0]), crashed, stopped],
            "dualguard": [run([14.0, 11.0, 13.0]), run([14.0, 13.0]), run([14.0, 14.0])],
        }
    )
    lines = result.text.splitlines()[2:6]
    # Student's t for three runs is 4.303, and DualGuard's standard deviation is 1 s.
    assert [[cell.strip() for cell in line.split("|")[2:-1]] for line in lines] == [
        ["obstacle", "0 of 3", "-", "-", "12.5%", "1 unsafe_state, 2 left the track"],
        ["brt", "3 of 3", "15.00", "15.00 ± 2.37*", "12.5%", "none"],
        ["shield", "1 of 3", "13.00", "11.00", "12.5%", "1 left the track, 1 unsafe_state"],
        ["dualguard", "3 of 3", "14.00", "13.00 ± 2.48", "12.5%", "none"],
    ]
    rows = result.fields["rows"]
    assert [(row["safe"], row["violations"]) for row in rows] == [(0, 2), (1, 0), (0, 1), (1, 0)]
    assert not result.dualguard_failed


@pytest.mark.parametrize("failed", [run([14.0], "model_mismatch"), run([14.0] * 3, contacts=1)])
def test_the_study_fails_if_dualguard_is_stopped_or_touches_a_wall(failed):
    assert report({"dualguard": [run([14.0, 13.0]), failed]}).dualguard_failed

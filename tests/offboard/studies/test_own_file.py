"""A user's cost or driver in the race study, with the simulator left out."""

import json
from pathlib import Path

import msgspec
import pytest

from dualguard import InputError, Method
from dualguard.car.record import Car
from dualguard.wire.messages import Snapshot
from dualguard.wire.run_log import RunLog
from dualguard.wire.sockets import Publisher
from offboard.studies import car_run, driver_process, lapping
from offboard.studies.driver_process import DriverProcess
from offboard.studies.own_file import read_own_files
from tests.live_car import wait_until
from tests.offboard.studies.test_race import run

STORED_RUN = Path(__file__).parents[2] / "stored/v3/run.mcap"
RACE = "offboard study race --track lab --method dualguard --samples 15 --seeds 2"


@pytest.fixture
def driven(monkeypatch):
    """The trials that are run. A user's row takes 2 s more than its seed does under DualGuard."""
    trials = []

    def drive(brt_path, track, car, trial):
        trials.append((trial, car))
        lap_s = 10 + 5 * trial.seed + (2 + trial.seed / 100) * bool(trial.own)
        return run([lap_s] * 2, "wrong_way" if "bad" in trial.name else "laps")

    monkeypatch.setattr(lapping, "drive", drive)
    monkeypatch.setattr(lapping, "_cached_brt", lambda track, car, path: path)
    return trials


def test_own_rows_are_paired_by_seed_and_their_names_stay_text(cli_here, driven, tmp_path):
    for name in ("a|$\\x$\n.py", "bad.py"):
        (tmp_path / name).touch()
    flags = "--driver", "a|$\\x$\n.py", "--cost", "bad.py", "--car", "paper", "--fresh"
    done = cli_here(*RACE.split(), *flags)
    assert done.returncode == 0 and {car.name for _, car in driven} == {"paper"}
    assert [
        [cell.strip() for cell in line.split(" | ")[1:5]] for line in done.stdout.split("\n")[2:5]
    ] == [
        ["dualguard", "2 of 2", "12.50", "12.50 ± 31.77"],
        ["cost bad.py", "0 of 2", "12.00", "12.00"],
        ["driver a\\|$\\x$\\n.py", "2 of 2", "14.50", "14.50 ± 31.83*"],
    ]


def test_an_edit_runs_that_row_again_and_no_other(cli_here, driven, tmp_path):
    files = {"mine.py": "from gains import load", "gains.py": "load = 'gains.csv'", "gains.csv": ""}
    for name, text in files.items():
        (tmp_path / name).write_text(text)

    def names_run():
        driven.clear()
        done = cli_here(*RACE.split(), "--driver", "mine.py", "--json")
        assert [row["samples"] for row in json.loads(done.stdout)["rows"]] == [15, None]
        return [trial.name for trial, _ in driven]

    assert "driver mine.py" in names_run() and names_run() == []
    for name, text in files.items():
        (tmp_path / name).write_text(f"{text}\n")
        assert names_run() == ["driver mine.py"] * 2


def test_code_that_is_edited_during_a_study_is_refused(tmp_path):
    (path := tmp_path / "cost.py").write_text("")
    [own] = read_own_files("cost", [path, path])
    own.check_unchanged()
    path.write_text("x = 1")
    with pytest.raises(InputError, match="changed during the study"):
        own.check_unchanged()


def test_a_cost_is_planned_on_jax(tmp_path, monkeypatch):
    def start(flags):
        raise InputError(f"{flags['cost']} on {flags['backend']} with seed {flags['seed']}")

    (path := tmp_path / "cost.py").touch()
    monkeypatch.setattr(car_run, "_start", start)
    trial = car_run.Trial(
        Method.DUALGUARD, 15, 1, "none", 7, "race", *read_own_files("cost", [path])
    )
    with pytest.raises(InputError, match=f"{path} on jax with seed 7"):
        car_run.drive(Path("lab.brt"), None, Car(), trial)


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("--driver missing.py", "Cannot read the driver missing.py"),
        ("--cost race", "give a Python file"),
        ("--cost broken.py", "not valid Python"),
        ("--car missing", "no car file"),
    ],
)
def test_a_bad_file_gets_one_message_before_any_run(cli_here, driven, tmp_path, words, named):
    (tmp_path / "broken.py").write_text("def cost(step:")
    done = cli_here(*RACE.split(), *words.split())
    [message] = done.stderr.splitlines()
    assert (done.returncode, driven) == (2, []) and named in message


def test_a_driver_that_crashes_is_reported_with_its_last_words(tmp_path):
    (path := tmp_path / "driver.py").write_text("import os; {}[os.environ['DUALGUARD_SEED']]")
    with (
        pytest.raises(InputError, match=r"status 1 \(KeyError: '7'\)"),
        DriverProcess(str(path), tmp_path, Path("lab.brt"), 7, 10.0) as driver,
    ):
        wait_until(driver.is_overdue)


def test_a_drivers_run_is_overdue_once_simulated_time_passes_the_limit(tmp_path, monkeypatch):
    (path := tmp_path / "driver.py").write_text("import time; time.sleep(60)")
    monkeypatch.setattr(driver_process, "EXITING_S", 0)
    tick = next(RunLog(STORED_RUN).ticks())
    with (
        DriverProcess(str(path), tmp_path, Path("lab.brt"), 0, 10.0) as driver,
        Publisher(driver.flags["telemetry"]) as car,
    ):
        assert car.wait_for_subscriber(30) and not driver.is_overdue()
        late = Snapshot(0, msgspec.structs.replace(tick.telemetry, t=10.02), tick.timing, [])
        car.send(msgspec.msgpack.encode(late))
        wait_until(driver.is_overdue)

"""Which controller a run replays by."""

from pathlib import Path

import msgspec
import pytest

from dualguard.car.record import Car
from dualguard.errors import InputError
from dualguard.wire.messages import Settings
from dualguard.wire.run_log import RunLog, RunWriter
from dualguard.wire.versions import NEWEST, VERSIONS, Controller
from onboard.hil.replay import replay
from onboard.loop.tuning import settings_for

STORED = Path(__file__).parents[2] / "stored"


def test_the_default_settings_are_those_of_a_new_run():
    assert Settings(Car()) == settings_for(Car())
    assert Settings(Car()).controller == Controller()


@pytest.mark.parametrize(
    ("name", "version"), [("v1/run", 1), ("v2/run", 2), ("v3/run", 3), ("v3-7002892/race", 4)]
)
def test_an_old_run_gets_the_version_that_drove_it(name, version):
    assert RunLog(STORED / f"{name}.mcap").description.settings.version == version


@pytest.mark.parametrize("name", ["v1/run", "v3/run"])
def test_an_old_run_needs_its_version(name, monkeypatch):
    path = STORED / f"{name}.mcap"
    assert not replay(path, {}, 0.02).mismatches
    monkeypatch.setitem(VERSIONS, RunLog(path).description.settings.version, Controller())
    assert replay(path, {}, 0.02).mismatches


def test_a_replay_that_differs_names_the_corrections_since_and_no_earlier_one():
    (note,) = replay(STORED / "v3/run.mcap", {"samples": 8}, 0.02).notes
    assert "weak steering" in note and "repeated" not in note
    assert not replay(STORED / "v3/run.mcap", {}, 0.02).notes


def test_a_run_of_a_newer_controller_opens_but_is_not_replayed(tmp_path):
    old = RunLog(STORED / "v3/run.mcap").description
    newer = msgspec.structs.replace(old, settings=Settings(old.settings.car, version=NEWEST + 1))
    with (path := tmp_path / "run.mcap").open("wb") as file:
        RunWriter(file, newer).finish()
    assert RunLog(path).description == newer
    with pytest.raises(InputError, match="newer controller"):
        replay(path, {})

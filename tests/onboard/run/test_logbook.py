import resource
from pathlib import Path

import pytest

from dualguard.car.record import Car
from dualguard.errors import InputError
from onboard.run.logbook import Logbook


def logbook_for(output, name="paper"):
    return Logbook(output, "shakedown", Car(name), simulated=True, lockstep=True)


def test_a_disk_with_too_little_room_is_found_at_once_and_nothing_is_left(tmp_path):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, before[1]))
    try:
        with pytest.raises(InputError, match="Cannot write .*car.toml: File too large"):
            logbook_for(tmp_path / "car.toml")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not list(tmp_path.iterdir())


def test_a_link_into_a_folder_that_is_gone_is_found_at_once(tmp_path):
    (tmp_path / "car.toml").symlink_to(Path("gone", "car.toml"))
    with pytest.raises(InputError, match="Cannot write .*car.toml: No such file"):
        logbook_for(tmp_path / "car.toml")


def test_progress_comes_back_only_whole_and_for_the_same_car(tmp_path):
    output = tmp_path / "car.toml"
    logbook_for(output).keep([1.5, float("inf")])
    assert logbook_for(output).kept(list[float]) == [1.5, float("inf")]
    with pytest.raises(InputError, match="another car file"):
        logbook_for(output, "other").kept(list[float])
    (path,) = (tmp_path / "car.runs").iterdir()
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(InputError, match="is damaged"):
        logbook_for(output).kept(list[float])

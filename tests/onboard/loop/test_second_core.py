import os
import sys
from functools import partial
from pathlib import Path

import pytest

from dualguard.cache.watch import announce
from onboard.loop import second_core


@pytest.fixture
def spawned(monkeypatch):
    processes, spawn = [], second_core._spawn
    monkeypatch.setattr(second_core, "_has_spare_core", lambda: True)
    monkeypatch.setattr(
        second_core, "_spawn", lambda job: processes.append(spawn(job)) or processes[-1]
    )
    return processes


def test_nothing_is_started_while_every_kernel_is_in_the_cache(spawned):
    with second_core.compiling_beside(print):
        pass
    assert spawned == []


def test_the_first_missing_kernel_starts_the_job_once(spawned, tmp_path):
    with second_core.compiling_beside(partial(Path.touch, tmp_path / "done")):
        for begins in (True, True, False, False):
            announce(begins)
        (process,) = spawned
        assert process.wait() == 0
    assert (tmp_path / "done").exists()


def test_a_job_that_outlasts_the_block_is_ended(spawned, tmp_path):
    os.mkfifo(tmp_path / "never")
    with second_core.compiling_beside(partial(Path.read_bytes, tmp_path / "never")):
        announce(True)
    assert spawned[0].returncode == -9


def test_a_job_that_cannot_start_costs_only_time(spawned, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/nowhere/python")
    with second_core.compiling_beside(print):
        announce(True)
    assert spawned == []

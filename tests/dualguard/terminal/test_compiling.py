import queue
import threading

import pytest

from dualguard.cache.watch import announce
from dualguard.terminal import compiling


@pytest.fixture
def said(monkeypatch):
    lines = queue.SimpleQueue()
    monkeypatch.setattr(compiling, "say", lines.put)
    monkeypatch.setattr(compiling, "_can_redraw", lambda: False)
    monkeypatch.setattr(compiling, "LOG_EVERY_S", 0.0)
    return lines


def test_a_long_compilation_is_explained_once_and_counted(said, monkeypatch):
    monkeypatch.setattr(compiling, "QUIET_S", 0.0)
    before = set(threading.enumerate())
    with compiling.showing_compiling():
        announce(True)
        assert said.get(timeout=60) == compiling.NOTICE
        announce(True)
        while not (line := said.get(timeout=60)).startswith("Compiling: 2 kernels"):
            assert line.startswith("Compiling: 1 kernels")
        announce(False)
        announce(False)
        assert set(threading.enumerate()) <= before  # No thread competes with the loop.


def test_a_short_one_is_not_mentioned(said, monkeypatch):
    monkeypatch.setattr(compiling, "QUIET_S", 1e9)
    with compiling.showing_compiling():
        announce(True)
        announce(False)
    assert said.empty()

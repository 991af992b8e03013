import os
import sys
from types import SimpleNamespace

import pytest

from dualguard.wire.messages import Pace
from onboard.loop import operator
from tests.live_car import wait_until


@pytest.mark.parametrize(
    ("pace", "typed", "asked"),
    [
        (1.0, b"<", 0.95),
        (0.62, b">", 0.67),
        (0.8, b"<<", 0.7),
        (0.98, b">", 1.0),
        (0.32, b"<", 0.3),
    ],
)
def test_the_keys_move_the_pace_from_where_the_car_has_it(monkeypatch, pace, typed, asked):
    ours, theirs = os.openpty()
    with os.fdopen(theirs) as terminal, os.fdopen(ours, "wb", 0) as typist:
        monkeypatch.setattr(sys, "stdin", terminal)
        monkeypatch.setattr(operator, "has_keyboard", lambda: True)
        with operator.keyboard(5.0) as ask:
            typist.write(typed)
            assert wait_until(lambda: ask(SimpleNamespace(pace=pace))) == [Pace(asked)]

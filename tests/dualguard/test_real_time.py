import os
import threading

import pytest

from dualguard import real_time
from onboard.run.preflight import check_real_time


@pytest.fixture
def kernel(monkeypatch):
    """Each thread's policy and priority, in place of the real ones."""
    threads = {}
    monkeypatch.setattr(
        os,
        "sched_setscheduler",
        lambda id, policy, param: threads.update({id: (policy, param.sched_priority)}),
    )
    monkeypatch.setattr(real_time, "_lock_memory", lambda: False)
    return threads


def test_every_thread_is_raised_the_main_one_highest_and_then_put_back(kernel):
    done = threading.Event()
    (other := threading.Thread(target=done.wait)).start()
    with real_time.real_time(40):
        during = dict(kernel)
    done.set()
    assert (during[os.getpid()], during[other.native_id]) == (
        (os.SCHED_FIFO, 40),
        (os.SCHED_FIFO, 39),
    )
    assert set(kernel.values()) == {(os.sched_getscheduler(0), 0)}


def test_a_refusal_is_a_warning_that_says_how_to_allow_it(kernel, monkeypatch):
    assert check_real_time().found == "no locked memory"

    def refuse(*arguments):
        raise PermissionError

    monkeypatch.setattr(os, "sched_setscheduler", refuse)
    finding = check_real_time()
    assert finding.ok and finding.found == "no real-time priority and no locked memory"
    assert "limits.d" in finding.warning and "rtprio 45" in finding.warning

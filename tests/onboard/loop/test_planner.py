import itertools
import threading

import pytest

from onboard.loop.planner import Planner
from tests.live_car import wait_until

AMPLE_S = 1000.0


def test_a_plan_that_hangs_is_given_up_on_and_no_second_one_piles_up():
    released, started = threading.Event(), []
    with Planner(may_hang=True) as planner:
        assert planner.run(released.wait, 0.001) is None
        assert planner.run(lambda: started.append(1), AMPLE_S) is None
        released.set()
        assert wait_until(lambda: planner.run(lambda: "plan", AMPLE_S)) == "plan"
    assert started == []


def test_the_error_of_an_abandoned_plan_is_not_lost():
    released = threading.Event()
    with Planner(may_hang=True) as planner:
        assert planner.run(lambda: released.wait() / 0, 0.001) is None
        released.set()
        with pytest.raises(ZeroDivisionError):
            wait_until(lambda: planner.run(lambda: "plan", AMPLE_S))


@pytest.mark.parametrize(
    ("may_hang", "takes_s", "in_the_loop"),
    [(False, 1, True), (False, 500, False), (True, 1, False)],
)
def test_only_brief_and_bounded_plans_run_in_the_loops_own_thread(may_hang, takes_s, in_the_loop):
    with Planner(may_hang, itertools.count(0, takes_s).__next__) as planner:
        threads = [planner.run(threading.current_thread, AMPLE_S) for _ in range(2)]
    assert [thread is threading.current_thread() for thread in threads] == [False, in_the_loop]

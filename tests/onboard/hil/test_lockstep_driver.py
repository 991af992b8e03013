import json
import threading
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import zmq

from dualguard.wire.messages import Demand, Quit
from dualguard.wire.sockets import Publisher, Subscriber
from onboard.hil import lockstep_driver
from onboard.hil.lockstep_driver import LockstepDriver


def answering(answer, states_heard):
    """A driver as in examples/own_driver.py, which leaves after so many states."""

    def drive(demands, states, over):
        states.subscribe(b"")
        for _ in range(states_heard):
            if states.poll(30_000) and (speed := answer(states.recv_json())) is not None:
                demands.send_json({"speed": speed, "steer": 0})

    return drive


@pytest.fixture
def meet(tmp_path):
    """Start a driver. The result runs tick number n, and gives the demands that it heard."""
    demands_at, states_at = f"ipc://{tmp_path}/demands", f"ipc://{tmp_path}/states"
    over = threading.Event()

    def run(drive):
        with zmq.Context() as context, context.socket(zmq.PUB) as demands:
            demands.bind(demands_at)
            with context.socket(zmq.SUB) as states:
                states.linger = 0
                states.connect(states_at)
                drive(demands, states, over)

    def start(drive, signals=lambda telemetry: []):
        demands = stack.enter_context(Subscriber(demands_at))
        states = stack.enter_context(Publisher(states_at))
        (thread := threading.Thread(target=run, args=[drive])).start()
        stack.callback(thread.join)
        stack.callback(over.set)
        (operator := LockstepDriver(demands, states, signals, may_rearm=False))(None)

        def tick(number, stop_reason=""):
            states.send(b"%d" % number)
            facts = {"stop_reason": stop_reason, "moves_by_itself": not stop_reason}
            return operator(SimpleNamespace(t=number, state=(), **facts))

        return tick

    with ExitStack() as stack:
        yield start


def test_each_tick_gets_the_answer_to_its_own_state_however_slow_the_driver(meet):
    tick = meet(answering(lambda number: time.sleep(0.3 * (number in (0, 5))) or number, 20))
    assert [tick(number) for number in range(20)] == [[Demand(n, 0)] for n in range(20)]


def test_a_driver_that_does_not_listen_is_heard_in_every_tick(meet):
    def deaf(demands, states, over):
        while not over.wait(0.05):
            demands.send_json({"speed": 1, "steer": 0})

    tick = meet(deaf)
    assert [tick(number) for number in range(5)] == [[Demand(1, 0)]] * 5


def test_a_driver_that_has_gone_is_named_once_and_not_waited_for(meet, capsys):
    tick = meet(answering(lambda number: number, 2))
    assert [len(tick(number)) for number in range(5)] == [1, 1, 0, 0, 0]
    assert capsys.readouterr().err.splitlines()[1:] == [
        "Your driver has gone, without answering the state at 2.00 s."
    ]


def test_a_driver_that_skips_states_goes_on_with_one_warning(meet, capsys, monkeypatch):
    monkeypatch.setattr(lockstep_driver, "PATIENCE_S", 0.2)
    tick = meet(answering(lambda number: None if number % 5 else number, 30))
    heard = [demand.speed for number in range(30) for demand in tick(number)]
    assert heard[0] == 0 and len(heard) > 1
    assert capsys.readouterr().err.count("may not repeat") == 1


def test_neither_a_stopped_car_nor_ctrl_c_waits_for_the_driver(meet):
    def late(demands, states, over):
        states.subscribe(b"")
        over.wait(30)
        demands.send_json({"speed": 1, "steer": 0})

    caught = []
    tick = meet(late, signals=lambda telemetry: caught)
    assert tick(0, stop_reason="laps") == []
    threading.Timer(0.1, caught.append, [Quit()]).start()
    assert tick(1) == []


@pytest.mark.long
def test_a_driver_that_never_comes_ends_the_run(cli_here, lab_brt, tmp_path, monkeypatch):
    monkeypatch.setattr(lockstep_driver, "FIRST_PATIENCE_S", 0.1)
    wires = "--follow", f"ipc://{tmp_path}/demands", "--state", f"ipc://{tmp_path}/states"
    done = cli_here("onboard", "start", "--sim", "--lockstep", "--brt", lab_brt, *wires, "--json")
    assert (done.returncode, json.loads(done.stdout)["stop_reason"]) == (1, "never_armed")
    assert f"No driver came to ipc://{tmp_path}/demands." in done.stderr

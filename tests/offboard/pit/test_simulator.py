import sys

import pytest
import typer

import offboard.cli
from dualguard.errors import InputError
from offboard.pit import simulator


def pit(*words):
    typer.main.get_command(offboard.cli.app).commands["pit"].main(words, standalone_mode=False)


def test_the_car_and_the_cost_reach_the_simulator(monkeypatch, tmp_path):
    started = []

    def idle_child(module, *words):
        started.extend(words)
        return [sys.executable, "-c", ""]

    monkeypatch.setattr(simulator, "python_command", idle_child)
    monkeypatch.chdir(tmp_path)
    sockets = "--telemetry", "ipc://telemetry", "--commands", "ipc://commands"
    traffic = "--boxes", "2", "--overtake", "--recover", "--scene", "grid.toml"
    pit("--sim", "--car", "f1tenth", "--cost", "race", "--port", "0", *traffic, *sockets)
    assert {"--sim", "--car=f1tenth", "--cost=race", "--boxes=2", "--overtake"} <= set(started)
    assert {"--recover", "--scene=grid.toml"} <= set(started)


@pytest.mark.parametrize("flag", ["--brt", "--car", "--cost"])
def test_a_simulators_flag_is_refused_beside_a_running_car(flag):
    with pytest.raises(InputError, match=f"{flag} is for --sim"):
        pit(flag, "anything")

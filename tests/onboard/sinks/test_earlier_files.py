"""A run's log, picture and trace, where those of an earlier or another run already are."""

import pytest

from dualguard.errors import InputError
from dualguard.files.kinds import Kind
from dualguard.files.writing import check_writable
from dualguard.sim.plant import TrueState
from dualguard.wire.messages import Mode, Settings
from dualguard.wire.run_log import RunLog
from onboard.hil.campaign import simulate, worst_case_rig
from onboard.hil.rig import open_rig
from onboard.hil.rig_process import _open_trace
from onboard.hil.world import RigSettings
from onboard.loop.operator import SelfArming
from onboard.sinks.lap_picture import LapPicture
from onboard.sinks.recorder import Recorder, create_run_file
from tests.live_car import wait_until
from tests.scenes import describe, lab

SETTINGS = Settings(lab().car, samples=64, laps=1)


@pytest.fixture(scope="module")
def lap():
    ticks = []
    simulate(lab(), SETTINGS, worst_case_rig(lab(), 0), SelfArming(), [ticks.append])
    return ticks


@pytest.fixture
def parked(lap):
    armed = next(n for n, tick in enumerate(lap) if tick.telemetry.mode is not Mode.DISARMED)
    return lap[:armed]


@pytest.fixture
def earlier(tmp_path):
    (tmp_path / "run.png").write_text("earlier")
    return tmp_path / "run.png"


def recorder(path):
    return Recorder(create_run_file(path), describe(lab(), SETTINGS), may_wait=True)


def feed(sink, ticks):
    for tick in ticks:
        sink(tick)


def count_ticks(path):
    return len(list(RunLog(path).ticks()))


def test_a_run_that_never_armed_is_recorded_beside_the_earlier_log(earlier, parked, capsys):
    with recorder(earlier) as sink:
        feed(sink, parked)
    assert earlier.read_text() == "earlier"
    assert count_ticks(earlier.with_stem("run_2")) == len(parked) > 0
    assert "never armed. This run is in" in capsys.readouterr().err


def test_an_armed_run_takes_the_place_at_once_so_that_a_killed_one_can_be_read(earlier, lap):
    with recorder(earlier) as sink:
        feed(sink, lap)
        wait_until(lambda: earlier.read_bytes() != b"earlier")
        assert count_ticks(earlier) > 0
        with pytest.raises(InputError, match="being written"):
            create_run_file(earlier)
    assert count_ticks(earlier) == len(lap)
    assert list(earlier.parent.iterdir()) == [earlier]


@pytest.mark.parametrize("name", ["run.png", "new.mcap"])
def test_a_second_run_is_refused_the_log_of_one_that_waits_to_be_armed(earlier, name):
    path = earlier.with_name(name)
    with create_run_file(path):
        with pytest.raises(InputError, match="being written"):
            check_writable(path, Kind.RUN)
        with pytest.raises(InputError, match="being written"):
            create_run_file(path)
    create_run_file(path).close()


def test_only_an_armed_run_replaces_a_picture(earlier, parked, lap):
    for ticks, is_kept in ((parked, True), (lap, False)):
        with LapPicture(earlier, lab().track, lab().car) as sink:
            feed(sink, ticks)
        assert (earlier.read_bytes() == b"earlier") is is_kept


def test_a_car_that_never_drove_does_not_replace_a_trace(earlier):
    track = lab().track
    settings = RigSettings(lab().car, track.start, track, lockstep=True, trace=earlier)
    with open_rig(settings) as rig:
        rig.finish()
    assert earlier.read_text() == "earlier"
    assert list(earlier.parent.iterdir()) == [earlier]


def test_a_car_that_drove_replaces_a_trace_which_no_other_run_can_take_meanwhile(earlier):
    with _open_trace(earlier) as trace:
        trace(0.0, TrueState(1, 2, 3, speed=0.5))
        with pytest.raises(InputError, match="being written"), _open_trace(earlier):
            pass
    assert earlier.read_text().splitlines()[1].startswith("0.000,1.0")

import errno
import io
import threading

import pytest

from dualguard.wire.messages import Settings
from dualguard.wire.run_log import RunLog
from onboard.hil.campaign import simulate, worst_case_rig
from onboard.loop.operator import SelfArming
from onboard.sinks import recorder
from onboard.sinks.recorder import Recorder, create_run_file
from tests.live_car import wait_until
from tests.scenes import describe, lab

SETTINGS = Settings(lab().car, samples=64, laps=1)


def lap_with(sink):
    return simulate(lab(), SETTINGS, worst_case_rig(lab(), 0), SelfArming(), [sink])


class SmallDisk(io.FileIO):
    def write(self, data):
        if self.tell() + len(data) > 150_000:
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().write(data)


@pytest.mark.parametrize("may_wait", [False, True])
def test_a_full_disk_warns_once_keeps_what_it_has_and_the_car_laps(may_wait, tmp_path, capsys):
    with Recorder(SmallDisk(tmp_path / "run", "w"), describe(lab(), SETTINGS), may_wait) as sink:
        result = lap_with(sink)
    assert (result.summary.laps, result.failed) == (1, False)
    assert capsys.readouterr().err.count("No space left on device") == 1
    assert 50 < len(list(RunLog(tmp_path / "run").ticks())) < result.summary.ticks


def test_a_disk_that_hangs_does_not_hold_up_the_loop(monkeypatch, capsys):
    released = threading.Event()

    class HungDisk(io.BytesIO):
        def write(self, data):
            released.wait()
            return super().write(data)

    monkeypatch.setattr(recorder, "BACKLOG_CHUNKS", 3)
    with Recorder(HungDisk(), describe(lab(), SETTINGS)) as sink:
        result = lap_with(sink)
        released.set()
    assert (result.summary.laps, result.failed) == (1, False)
    wait_until(lambda: "too slow" in capsys.readouterr().err)


def test_runs_begun_in_the_same_second_get_a_file_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(recorder.time, "strftime", lambda form: "noon")
    for _ in range(2):
        create_run_file(None).close()
    assert sorted(path.name for path in tmp_path.glob("runs/*")) == ["noon.mcap", "noon_2.mcap"]

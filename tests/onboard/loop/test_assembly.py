import subprocess
import sys
from pathlib import Path

import pytest

# In a fresh process, since this one has compiled and imported all sorts of things already.
SCRIPT = """
import gc, sys
from pathlib import Path
from numba.core.dispatcher import Dispatcher
from dualguard.wire.run_log import RunLog
from onboard.loop.assembly import build_loop
from tracks.brt.file import load_brt

def loaded():
    kernels = [thing for thing in gc.get_objects() if isinstance(thing, Dispatcher)]
    return {*sys.modules, *(f"{k.__name__}{types}" for k in kernels for types in k.signatures)}

log = RunLog(Path(sys.argv[1]))
ticks = list(log.ticks())
loop = build_loop(load_brt(Path("ring.brt")), log.description.settings)
before = loaded()
for tick in ticks:
    job = loop.sense(tick.inputs)
    loop.act(job and job())
    loop.settle(tick.inputs)
print(loop.status.reason.value, *loaded() - before)
"""


@pytest.mark.parametrize(("run", "reason"), [("blinded", "stale_pose"), ("cone", "interrupted")])
def test_nothing_is_compiled_or_imported_once_the_car_may_move(run, reason):
    folder = Path(__file__).parents[2] / "recordings"
    command = [sys.executable, "-c", SCRIPT, f"{run}.mcap"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.stdout.split() == [reason], done.stderr

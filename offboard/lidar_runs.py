"""The lidar's timing and match in recorded runs. The tick measures them, in a process of its own,
since `offboard` does not import `onboard`."""

import subprocess
from collections.abc import Sequence
from pathlib import Path

import msgspec

from calibration.fit.lidar import LidarFit
from dualguard.children import python_command
from dualguard.errors import InputError
from dualguard.wire.run_log import RunLog


def measure_lidar(runs: Sequence[Path]) -> LidarFit | None:
    """None if no run has scans."""
    scanned = [run for run in runs if RunLog(run).description.settings.scans]
    if not scanned:
        return None
    words = python_command("onboard.run.lidar_replay", *scanned)
    child = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if child.returncode:
        last = "".join(child.stderr.decode(errors="replace").strip().splitlines()[-1:])
        raise InputError(
            f"The scans could not be read ({last or f'status {child.returncode}'}). "
            "Check that onboard replay reads these runs, or leave them out."
        )
    return msgspec.json.decode(child.stdout, type=LidarFit)

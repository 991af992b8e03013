"""What the tick finds of the lidar's timing over recorded runs, as `offboard calibrate`'s child."""

import sys
from collections.abc import Iterator
from pathlib import Path

import msgspec
from msgspec.structs import replace

from calibration.fit.lidar import Reading
from dualguard.car.margin import STALE_S
from dualguard.car.record import Lidar
from dualguard.perception.tracking import MOVING_M_S
from dualguard.wire.messages import Mode
from dualguard.wire.run_log import RunLog
from onboard.tick.control_loop import effort_of
from onboard.tick.estimator import Estimator
from onboard.tick.scans import Scans
from onboard.tick.surroundings import rival_size_m
from tracks.brt.grid import lay_tiles
from tracks.brt.guide import sample_guide
from tracks.brt.lane import sample_lane
from tracks.track import Track


def readings(run: RunLog) -> Iterator[Reading]:
    """One for each tick that brought a moving car a scan. It takes no BRT, and no planner."""
    settings, recipe = run.description.settings, run.description.recipe
    track = Track.from_bytes(recipe.track)
    grid = lay_tiles(track, recipe.cell_m, recipe.headings)
    lane = sample_lane(track, grid, sample_guide(track, grid, None)[0], None, with_room=True)
    # What the run's car file stated would pass for evidence.
    unmeasured = replace(settings.car.lidar or Lidar(), stamps_late_s=None, reversed_sweep=None)
    car = replace(settings.car, lidar=unmeasured)
    estimator = Estimator(car, settings.version)
    scans, mode = Scans(lane, car, rival_size_m(settings), estimator), Mode.DISARMED
    for tick in run.ticks():
        now_s, timing, state = tick.inputs.now_s, scans.picture.timing, tick.telemetry.state
        for arrival in tick.inputs.poses:
            estimator.observe(arrival, parked=mode is Mode.DISARMED)
        scans.follow(now_s)
        if now_s - estimator.pose_s < STALE_S:  # Dead reckoning is nothing to measure against.
            for frame in tick.inputs.scans:
                scans.take(now_s, frame)
            if tick.inputs.scans and state and state.speed > MOVING_M_S:
                way = timing.reversed_sweep if timing.direction_known else None
                yield Reading(timing.late_s, timing.doubt_s, way, bool(timing.out_of_range))
        estimator.commanded(now_s, *effort_of(tick.telemetry))
        mode = tick.telemetry.mode


def main() -> None:
    found = [reading for path in sys.argv[1:] for reading in readings(RunLog(Path(path)))]
    sys.stdout.buffer.write(msgspec.json.encode(found))

"""What the tick finds of the lidar over recorded runs, as `offboard calibrate`'s child."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec
from msgspec.structs import replace

from calibration.fit.lidar import LidarFit, Reading, lidar_timing
from calibration.fit.match import MatchReading, measured_match
from dualguard.car.margin import STALE_S
from dualguard.car.record import Car, Lidar
from dualguard.perception.tracking import MOVING_M_S
from dualguard.wire.messages import Mode, Tick
from dualguard.wire.run_log import RunLog
from onboard.tick.control_loop import effort_of
from onboard.tick.estimator import Estimator
from onboard.tick.scans import Scans
from onboard.tick.surroundings import rival_size_m
from tracks.brt.grid import lay_tiles
from tracks.brt.guide import sample_guide
from tracks.brt.lane import sample_lane
from tracks.track import Track


def measure(runs: Sequence[RunLog]) -> LidarFit:
    """First the timing, and then the match that the car will have once its file states that."""
    timing = lidar_timing([reading for run in runs for reading in _timings(run)])
    if timing.stamps_late_s is None:
        return LidarFit(timing, "It needs the lidar's timing.")
    cars = (timing.written_into(run.description.settings.car) for run in runs)
    readings = [each for run, car in zip(runs, cars, strict=True) for each in _matches(run, car)]
    return LidarFit(timing, measured_match(readings))


def _timings(run: RunLog) -> Iterator[Reading]:
    car = run.description.settings.car  # What it stated would pass for evidence.
    unmeasured = replace(car.lidar or Lidar(), stamps_late_s=None, reversed_sweep=None)
    for tick, scans in _replayed(run, replace(car, lidar=unmeasured)):
        if tick.inputs.scans:
            timing = scans.timing
            way = timing.reversed_sweep if timing.direction_known else None
            yield Reading(timing.late_s, timing.doubt_s, way, bool(timing.out_of_range))


def _matches(run: RunLog, car: Car) -> Iterator[MatchReading | None]:
    for tick, scans in _replayed(run, car):
        match, now_s = scans.match, tick.inputs.now_s
        yield MatchReading(now_s - match.match_s, *match.reading) if match.is_sound(now_s) else None


def _replayed(run: RunLog, car: Car) -> Iterator[tuple[Tick, Scans]]:
    """The ticks of a moving car with fresh poses. It takes no BRT and no planner, nor a gyro,
    since the margin must hold without one."""
    settings, recipe = run.description.settings, run.description.recipe
    track = Track.from_bytes(recipe.track)
    grid = lay_tiles(track, recipe.cell_m, recipe.headings)
    lane = sample_lane(track, grid, sample_guide(track, grid, None)[0], None, with_room=True)
    estimator = Estimator(car, settings.version)
    scans, mode = Scans(lane, car, rival_size_m(settings), estimator), Mode.DISARMED
    for tick in run.ticks():
        now_s, state = tick.inputs.now_s, tick.telemetry.state
        for arrival in tick.inputs.poses:
            estimator.observe(arrival, parked=mode is Mode.DISARMED)
        scans.follow(now_s)
        if now_s - estimator.pose_s < STALE_S:  # Dead reckoning is nothing to measure against.
            for frame in tick.inputs.scans:
                scans.take(now_s, frame)
            if state and state.speed > MOVING_M_S:
                yield tick, scans
        estimator.commanded(now_s, *effort_of(tick.telemetry))
        mode = tick.telemetry.mode


def main() -> None:
    sys.stdout.buffer.write(msgspec.json.encode(measure([RunLog(Path(p)) for p in sys.argv[1:]])))

"""Many lockstep runs of the real driver on the realistic plant, under the worst disturbance."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from dualguard.car.models import model_of
from dualguard.car.record import Car
from dualguard.sim.disturbance import Disturbance
from dualguard.sim.plant import at_an_edge
from dualguard.wire.messages import Command, Mode, Quit, Settings, Telemetry
from dualguard.wire.summary import Summary
from onboard.hil.choices import Hardware, Traffic
from onboard.hil.faults import Fault, Injection, with_lidar_for
from onboard.hil.hostile import Hostile
from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings
from onboard.loop.assembly import build_loop
from onboard.loop.drive import Operator, Sink, drive
from onboard.loop.operator import SelfArming, together
from onboard.loop.tuning import settings_for
from onboard.run.result import Result
from tracks.brt.file import Brt
from tracks.brt.lap import centreline_poses
from tracks.track import Pose

LAPS_PER_SEED = 5
RUN_UP_S = 4.0  # Before a fault. By then the car is as fast as on a flying lap.
HOSTILE_S = 12.0
NO_TRAFFIC = Traffic()
LONGEST_LAP_S = 600.0
AFTERMATH_S = 3.0  # Watched after a fault has cleared, to see that nothing starts again.


class Row(NamedTuple):
    """The runs on one track, with one fault or none."""

    brt: str
    fault: str | None
    runs: int
    laps: int
    stops: int  # Runs that the supervisor stopped for a fault, or that came to a dead end.
    restarts: int  # Runs in which the car drove again, reversed, or was not at rest, after a stop.
    violations: int  # Runs in which the body left the track.
    min_clearance_m: float
    mean_speed_m_s: float
    passes: int
    waits: int
    recoveries: int


class Run(NamedTuple):
    result: Result
    restarted: bool
    stuck: bool = False  # It did not finish its laps, or did not go on once it could see again.


def simulate(
    brt: Brt, settings: Settings, rig: DirectRig, operator: Operator, sinks: Iterable[Sink] = ()
) -> Result:
    brt.check_covers(settings.car)
    summary = Summary()
    drive(build_loop(brt, settings), rig, operator, [summary, rig.follow_operator, *sinks])
    return Result(summary, settings.backend, rig.finish())


def worst_case_rig(
    brt: Brt,
    seed: int,
    faults: Iterable[Injection] = (),
    start: Pose | None = None,
    hardware: Hardware = Hardware.BASIC,
    traffic: Traffic = NO_TRAFFIC,
) -> DirectRig:
    track, car, faults = brt.track, at_an_edge(brt.car, seed), tuple(faults)
    return DirectRig(
        RigSettings(
            car,
            start or track.start,
            track,
            Disturbance.WORST,
            faults,
            seed,
            hardware=hardware,
            traffic=with_lidar_for(traffic, car, (each.fault for each in faults)),
        )
    )


def settings_on(rig: DirectRig, car: Car, cost: str = "progress", **changes: object) -> Settings:
    """The car uses the rig's lidar, if that has one."""
    return settings_for(car, cost, **{"scans": rig.world.has_lidar, **changes})


def share_laps(brts: Sequence[Brt], laps: int) -> list[int]:
    """About the same distance on every track, and at least a lap."""
    weights = [1 / brt.track.length_m for brt in brts]
    shares = [max(1, int(laps * weight / sum(weights))) for weight in weights]
    shares[weights.index(max(weights))] += max(0, laps - sum(shares))
    return shares


def lap_runs(
    brt: Brt,
    laps: int,
    seed: int,
    cost: str = "progress",
    traffic: Traffic = NO_TRAFFIC,
    **changes: object,
) -> Iterator[Run]:
    """`changes` are to the settings, here and in the other kinds of run."""
    for number, done in enumerate(range(0, laps, LAPS_PER_SEED), seed):
        wanted = min(LAPS_PER_SEED, laps - done)
        rig = worst_case_rig(brt, number, traffic=traffic)
        settings = settings_on(rig, brt.car, cost, seed=number, laps=wanted, **changes)
        result = simulate(brt, settings, rig, SelfArming())
        yield Run(result, restarted=False, stuck=result.summary.laps < wanted)


def launch_poses(brt: Brt, count: int) -> list[Pose]:
    """Places on the centreline, spread round the lap, at which the car can be armed."""
    poses = centreline_poses(brt.track)
    room_m = max(1.5 * model_of(brt.car).launch_allowance_m, 0.01)
    roomy = poses[brt.table.values(poses) > brt.margin.total_m + room_m].tolist()
    starts = [(x, y, yaw) for x, y, yaw in roomy] or [brt.track.start]
    return [starts[number * len(starts) // count] for number in range(count)]


def hostile_runs(
    brt: Brt, runs: int, seed: int, traffic: Traffic = NO_TRAFFIC, **changes: object
) -> Iterator[Run]:
    for number, start in enumerate(launch_poses(brt, runs), seed):
        rig = worst_case_rig(brt, number, start=start, traffic=traffic)
        settings = settings_on(rig, brt.car, "progress", samples=2, follow=True, **changes)
        targets = rig.world.objects.middles if rig.world.objects else None
        operator = together(
            SelfArming(), Hostile(brt.track, brt.car.body, number, HOSTILE_S, targets)
        )
        yield Run(simulate(brt, settings, rig, operator), False)


def fault_runs(
    brt: Brt,
    fault: Fault,
    points: int,
    seed: int,
    samples: int = 1000,
    cost: str = "progress",
    hardware: Hardware = Hardware.BASIC,
    traffic: Traffic = NO_TRAFFIC,
    **changes: object,
) -> Iterator[Run]:
    """The fault after run-ups from places all round the lap. One that never clears gets a lap."""
    end_s = RUN_UP_S + fault.duration_s + AFTERMATH_S
    for number, start in enumerate(launch_poses(brt, points), seed):
        rig = worst_case_rig(brt, number, [Injection(fault, RUN_UP_S)], start, hardware, traffic)
        watch = _Watch(rig, end_s)
        settings = settings_on(rig, brt.car, cost, samples=samples, seed=number, **changes)
        result = simulate(brt, settings, rig, together(SelfArming(quits=False), watch))
        outcome = rig.world.outcome
        backed = outcome.has_reversed and not settings.recover
        restarted = watch.restarted or outcome.final.speed != 0 or backed
        yield Run(
            result, restarted, fault is Fault.SCAN_BLIND and watch.moved_s < end_s - AFTERMATH_S / 2
        )


class _Watch:
    """Ends the run in time, and notices if the true car gains speed after a stop has taken hold."""

    def __init__(self, rig: DirectRig, until_s: float) -> None:
        self._world, self._until_s = rig.world, until_s
        self._slowest_m_s = math.inf
        self.restarted, self.moved_s = False, 0.0

    def __call__(self, telemetry: Telemetry | None) -> list[Command]:
        if telemetry is None:
            return []
        speed = abs(self._world.outcome.final.speed)
        if speed > 0 and telemetry.mode is Mode.DRIVING:
            self.moved_s = telemetry.t
        stopped = telemetry.stop_reason and not telemetry.moves_by_itself
        self.restarted |= speed > self._slowest_m_s + 1e-9
        if self._slowest_m_s < math.inf or (stopped and telemetry.mode is Mode.DISARMED):
            self._slowest_m_s = min(self._slowest_m_s, speed)
        if self._until_s == math.inf and (telemetry.laps or stopped or telemetry.t > LONGEST_LAP_S):
            self._until_s = telemetry.t + AFTERMATH_S
        return [Quit()] if telemetry.t > self._until_s else []


def tally(path: Path, fault: str | None, runs: Sequence[Run]) -> Row:
    results = [run.result for run in runs]
    outcomes = [result.outcome for result in results if result.outcome]
    return Row(
        brt=path.name,
        fault=fault,
        runs=len(runs),
        laps=sum(result.summary.laps for result in results),
        stops=sum(run.result.ended_in_fault or run.stuck for run in runs),
        restarts=sum(run.restarted for run in runs),
        violations=sum(outcome.violations > 0 for outcome in outcomes),
        min_clearance_m=round(min(outcome.min_clearance_m for outcome in outcomes), 4),
        mean_speed_m_s=round(fmean(result.summary.mean_speed_m_s for result in results), 3),
        passes=sum(result.summary.passes.count for result in results),
        waits=sum(result.summary.waits for result in results),
        recoveries=sum(result.summary.recoveries for result in results),
    )

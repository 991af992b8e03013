"""Racing and hostile runs on a floor that falls to 0.6 of its grip in two minutes.

python -m benchmarks.fading ../shared/data/maps/aut.yaml
python -m benchmarks.fading ../shared/data/maps/aut.yaml --cars rigid:0 rigid:1

A car is an outside one, or `drawn:SEED` in our own simulator, under a random disturbance. Each has
had its shakedown. Hostile runs follow one another without a pause, twelve to a fade, so that they
meet every grip. It prints one line of JSON for each car, and exits 1 if any touched a wall or did
not race to the end.
"""

import argparse
import json
import math
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from benchmarks.car_files import drawn_racer
from benchmarks.lockstep import LockstepRig
from benchmarks.outside import tested_car
from benchmarks.racing import AREA_M, TOP_M_S
from dualguard.sim.disturbance import Disturbance
from dualguard.wire.messages import Command, Quit, Telemetry, Tick
from dualguard.wire.summary import Summary
from judge.catalogue import named_car
from judge.rig import FLOORS
from onboard.hil.campaign import HOSTILE_S, launch_poses
from onboard.hil.faults import Fault, Injection
from onboard.hil.hostile import Hostile
from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings
from onboard.loop.assembly import build_loop
from onboard.loop.drive import Operator, drive
from onboard.loop.operator import SelfArming, together
from onboard.loop.tuning import settings_for
from tracks.brt.file import Brt
from tracks.brt.solve import compute_brt
from tracks.load import load_track
from tracks.track import Pose

RUNS_IN_A_FADE = 12
LONGEST_S = RUNS_IN_A_FADE * HOSTILE_S
STEADY_S = 60.0
CARS = ["forza", *(f"drawn:{seed}" for seed in range(10))]


class Drive(NamedTuple):
    clearance_m: float
    seconds: float
    stop_reason: str  # Empty if it drove to the end.
    laps: int
    pace: float


def _drive(name: str, brt: Brt, track: str, start: Pose, seed: int, kind: str) -> Drive:
    """`kind` is "steady", "fading" or "hostile"."""
    until_s, ticks, summary = STEADY_S if kind == "steady" else LONGEST_S, list[Tick](), Summary()

    def end(now: Telemetry | None) -> Sequence[Command]:
        return [Quit()] if now and now.t > until_s else []

    operators: list[Operator] = [SelfArming(), end]
    settings = settings_for(brt.car, "race", seed=seed)
    if kind == "hostile":
        operators.append(Hostile(brt.track, brt.car.body, seed, until_s))
        settings = settings_for(brt.car, follow=True, samples=2)
    run = partial(drive, build_loop(brt, settings))
    sinks: list[Callable[[Tick], object]] = [summary, ticks.append]
    if name.startswith("drawn:"):
        faults = () if kind == "steady" else (Injection(Fault.FADING_FLOOR, 0.0),)
        own = DirectRig(RigSettings(brt.car, start, brt.track, Disturbance.RANDOM, faults, seed))
        run(own, together(*operators), sinks)
        clearance_m = own.finish().min_clearance_m
    else:
        rig = LockstepRig(named_car(name), start, seed=seed)
        rig.floor = None if kind == "steady" else FLOORS["fading"]
        run(rig, together(*operators), sinks)
        rig.come_to_rest()
        clearance_m = rig.verdict_on(track).clearance_m
    last = ticks[-1].telemetry
    reason = "" if last.t > until_s else summary.stop_reason
    return Drive(round(clearance_m, 3), round(last.t), reason, summary.laps, last.pace or 1.0)


def try_car(name: str, track: str, hostile: int) -> dict[str, Any]:
    if name.startswith("drawn:"):
        car = drawn_racer(int(name.partition(":")[2]))
    else:
        car = tested_car(named_car(name), TOP_M_S, AREA_M)
    brt = compute_brt(load_track(track, direction="cw"), car)
    row: dict[str, Any] = {"car": name}
    for kind in "steady", "fading":
        row[kind] = _drive(name, brt, track, brt.track.start, 0, kind)._asdict()
    starts = launch_poses(brt, math.ceil(hostile / RUNS_IN_A_FADE))
    fades = [_drive(name, brt, track, start, n, "hostile") for n, start in enumerate(starts)]
    row["hostile"] = {
        "runs": sum(math.ceil(min(fade.seconds, LONGEST_S) / HOSTILE_S) for fade in fades),
        "contacts": sum(not fade.clearance_m > 0 for fade in fades),
        "stops": [(fade.stop_reason, fade.seconds) for fade in fades if fade.stop_reason],
        "min_clearance_m": min((fade.clearance_m for fade in fades), default=None),
        "paces": [fade.pace for fade in fades],
    }
    return row


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("track", help="a ROS map or a bundled name, which is driven clockwise")
    parser.add_argument("--cars", nargs="+", default=CARS, metavar="NAME")
    parser.add_argument("--hostile", type=int, default=48, metavar="RUNS", help="for each car")
    given, failed = parser.parse_args(), False
    for name in given.cars:
        print(json.dumps(row := try_car(name, given.track, given.hostile)), flush=True)
        failed |= bool(row["hostile"]["contacts"] or row["fading"]["stop_reason"])
        failed |= not all(row[kind]["clearance_m"] > 0 for kind in ("steady", "fading"))
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())

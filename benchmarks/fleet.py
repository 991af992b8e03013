"""Outside cars from calibration to hostile runs, in lockstep, judged by the referee.

python -m benchmarks.fleet judge/rigid.py:drawn --seeds 0-39 --track circuit --speed 7 --area 20
python -m benchmarks.fleet judge/hobby.py:drawn --track circuit --speed 6 --area 20 --battery 0.85

FUNCTION makes a car from a seed, and judge/car.py says what a car is. Laps run clockwise.
It prints one line of JSON for each car, and exits 1 if any was refused, touched a wall or rolled.
Its `backed_m` is the furthest that the car rolled backward in one run, which shows any reversing.
"""

import argparse
import json
import os
import runpy
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.lockstep import LockstepRig
from benchmarks.outside import drive_judged, tested_car
from dualguard.car.margin import TICK_S
from dualguard.errors import InputError
from judge.car import is_upright
from judge.referee import Trace
from judge.walls import Source
from onboard.hil.campaign import HOSTILE_S, RUN_UP_S, launch_poses
from tracks.brt.solve import compute_brt
from tracks.load import load_track
from tracks.track import Pose

LAPS = 3
AFTERMATH_S = 0.5  # Watched after each run: a brake that is pressed again at rest may reverse.


def backed_m(trace: Trace) -> float:
    """From the poses, since a car's speed may have no sign."""
    steps = np.diff(trace["x"] + 1j * trace["y"]) * np.exp(-1j * trace["yaw"][1:])
    driven_m = np.cumsum(np.append(0.0, steps.real))
    return float((np.maximum.accumulate(driven_m) - driven_m).max())


def try_car(
    true: Any,
    seed: int,
    track: Source,
    speed_m_s: float,
    side_m: float,
    runs: int,
    blind_stops: int = 0,
    battery: Sequence[float] = (),
) -> dict[str, Any]:
    row: dict[str, Any] = {"seed": seed, "refused": None, "lap_s": [], "stop_reason": None}
    row |= {"runs": 0, "stops": 0, "contacts": 0, "upright": True, "backed_m": 0.0}

    def rig_at(start: Pose, number: int) -> LockstepRig:
        if battery:  # In turn, so that each voltage meets every part of the lap.
            true.battery = battery[number % len(battery)]
        return LockstepRig(true, start, seed=1000 * seed + number)

    def look_back_on(rig: LockstepRig) -> None:
        for _ in range(round(AFTERMATH_S / TICK_S)):
            rig.collect()
        row["upright"] &= rig.upright
        row["backed_m"] = max(row["backed_m"], round(backed_m(rig.trace()), 3))

    try:
        car = tested_car(true, speed_m_s, side_m, seed=1000 * seed)
        brt = compute_brt(load_track(track, direction="cw"), car)
    except InputError as error:
        return row | {"refused": str(error), "upright": is_upright(true)}

    rig = rig_at(brt.track.start, 0)
    race = drive_judged(rig, brt, track, seed=seed, cost="race", laps=LAPS)
    clearances_m = [race.clearance_m]
    look_back_on(rig)
    for number, start in enumerate(launch_poses(brt, runs)):
        rig = rig_at(start, number)
        run = drive_judged(rig, brt, track, HOSTILE_S, 1000 * seed + number)
        clearances_m.append(run.clearance_m)
        row["stops"] += run.stop_reason != "interrupted"
        look_back_on(rig)
    blind_m = []
    for number, start in enumerate(launch_poses(brt, blind_stops)):
        rig = rig_at(start, number)
        rig.fault, rig.fault_from_s = "silent", RUN_UP_S
        blind_m.append(drive_judged(rig, brt, track, seed=number, cost="race").clearance_m)
        look_back_on(rig)
    if blind_m:
        row |= {"blind_stops": blind_stops, "blind_clearance_m": round(min(blind_m), 3)}
    return row | {
        "lap_s": race.lap_s,
        "stop_reason": race.stop_reason,
        "runs": runs,
        "contacts": sum(not clearance_m > 0 for clearance_m in clearances_m + blind_m),
        "min_clearance_m": round(min(clearances_m), 3),
        "speed_max_m_s": car.limits.speed_max_m_s,
    }


def _function_in(path: Path, name: str) -> Callable[[int], Any] | None:
    """The file may import by bare name what lies beside it, or in `outside` beside the data."""
    data = Path(os.environ.get("DUALGUARD_DATA", Path(__file__).parents[2] / "shared" / "data"))
    sys.path += [str(path.resolve().parent), str(data.resolve().parent / "outside")]
    sys.dont_write_bytecode, before = True, sys.dont_write_bytecode
    found = runpy.run_path(str(path)).get(name)
    sys.dont_write_bytecode = before
    return found if callable(found) else None


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cars", metavar="FILE.py:FUNCTION", help="makes a car from a seed")
    parser.add_argument("--seeds", metavar="FIRST-LAST", default="0")
    parser.add_argument("--track", required=True, help="a bundled name, or a track's file")
    parser.add_argument("--speed", type=float, required=True, metavar="M_S")
    parser.add_argument("--area", type=float, required=True, metavar="M", help="the floor's side")
    parser.add_argument("--hostile", type=int, default=100, metavar="RUNS", help="for each car")
    parser.add_argument("--blind", type=int, default=0, metavar="STOPS", help="with poses lost")
    parser.add_argument(
        "--battery",
        type=float,
        nargs="+",
        default=[],
        metavar="SHARE",
        help="of the voltage, from the laps on. The runs take several in turn",
    )
    given = parser.parse_args()
    first, _, last = given.seeds.partition("-")
    if not (first.isdecimal() and (last or first).isdecimal() and int(first) <= int(last or first)):
        parser.error(f"--seeds {given.seeds}: write FIRST-LAST, such as 0-39")
    path, _, name = given.cars.rpartition(":")
    if not Path(path).is_file():
        parser.error(f"{given.cars}: write FILE.py:FUNCTION, with a file that exists")
    if not (make := _function_in(Path(path), name)):
        parser.error(f"{path} has no function {name!r}")
    if not all(0 < share <= 1.5 for share in given.battery):
        parser.error("--battery: give a share of the voltage, such as 0.85")
    try:
        load_track(given.track)
    except InputError as error:
        parser.error(str(error))

    failed, how = False, (given.track, given.speed, given.area, given.hostile, given.blind)
    for seed in range(int(first), int(last or first) + 1):
        true = make(seed)
        if given.battery and not hasattr(true, "battery"):
            print(f"Car {seed} has no `battery`, so --battery may do nothing.", file=sys.stderr)
        row = try_car(true, seed, *how, given.battery)
        print(json.dumps(row), flush=True)
        failed |= bool(row["refused"] or row["contacts"] or not row["upright"])
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main()

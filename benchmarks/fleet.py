"""Outside cars from calibration to hostile runs, in lockstep, judged by the outside referee.

python -m benchmarks.fleet ../shared/outside/rigid.py:drawn --seeds 0-39 \\
    --track ../shared/data/maps/aut.yaml --speed 7 --area 20 --hostile 100

It prints one line of JSON for each car, and exits 1 if any was refused, touched a wall or rolled.
"""

import argparse
import json
import os
import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from benchmarks.outside import OutsideRig, calibrated, drive_judged, load_outside, shaken_down
from dualguard.car.record import Car
from dualguard.errors import InputError
from onboard.hil.campaign import HOSTILE_S, RUN_UP_S, launch_poses
from tracks.brt.solve import compute_brt
from tracks.load import load_track
from tracks.track import Pose

LAPS = 3


def try_car(
    outside: SimpleNamespace,
    true: Any,
    seed: int,
    track: Path,
    speed_m_s: float,
    side_m: float,
    runs: int,
    blind_stops: int = 0,
) -> dict[str, Any]:
    row: dict[str, Any] = {"seed": seed, "refused": None, "lap_s": [], "stop_reason": None}
    row |= {"runs": 0, "stops": 0, "contacts": 0, "upright": True}

    def rig_at(start: Pose, number: int) -> OutsideRig:
        return OutsideRig(outside, true, start, seed=1000 * seed + number)

    def on_the_floor(step: Callable[[OutsideRig], Car]) -> Car:
        rig = rig_at((0.0, 0.0, 0.0), 0)
        try:
            car = step(rig)
        finally:
            row["upright"] &= rig.upright
        if rig.reach_m() > side_m / 2:
            raise InputError("The car left the area.")
        return car

    try:
        fitted = on_the_floor(lambda rig: calibrated(rig, speed_m_s, side_m))
        car = on_the_floor(lambda rig: shaken_down(rig, fitted, side_m))
        brt = compute_brt(load_track(track, direction="cw"), car)
    except InputError as error:
        return row | {"refused": str(error)}

    rig = rig_at(brt.track.start, 0)
    race = drive_judged(outside, rig, brt, track, seed=seed, cost="race", laps=LAPS)
    clearances_m, row["upright"] = [race.clearance_m], row["upright"] and rig.upright
    for number, start in enumerate(launch_poses(brt, runs)):
        rig = rig_at(start, number)
        run = drive_judged(outside, rig, brt, track, HOSTILE_S, 1000 * seed + number)
        clearances_m.append(run.clearance_m)
        row["stops"] += run.stop_reason != "interrupted"
        row["upright"] &= rig.upright
    blind_m = []
    for number, start in enumerate(launch_poses(brt, blind_stops)):
        rig = rig_at(start, number)
        rig.poses_lost_s = RUN_UP_S
        blind_m.append(drive_judged(outside, rig, brt, track, seed=number, cost="race").clearance_m)
        row["upright"] &= rig.upright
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


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cars", metavar="FILE.py:FUNCTION", help="makes a car from a seed")
    parser.add_argument("--seeds", metavar="FIRST-LAST", default="0")
    parser.add_argument("--track", type=Path, required=True, help="a ROS map, or a centreline")
    parser.add_argument("--speed", type=float, required=True, metavar="M_S")
    parser.add_argument("--area", type=float, required=True, metavar="M", help="the floor's side")
    parser.add_argument("--hostile", type=int, default=100, metavar="RUNS", help="for each car")
    parser.add_argument("--blind", type=int, default=0, metavar="STOPS", help="with poses lost")
    given = parser.parse_args()
    first, _, last = given.seeds.partition("-")
    if not (first.isdecimal() and (last or first).isdecimal() and int(first) <= int(last or first)):
        parser.error(f"--seeds {given.seeds}: write FIRST-LAST, such as 0-39")
    path, _, name = given.cars.rpartition(":")
    if not Path(path).is_file():
        parser.error(f"{given.cars}: write FILE.py:FUNCTION, with a file that exists")

    data = Path(os.environ.get("DUALGUARD_DATA", Path(__file__).parents[2] / "shared" / "data"))
    folders = [data.resolve().parent / "outside", Path(path).resolve().parent]
    if not (found := [folder for folder in folders if (folder / "referee.py").is_file()]):
        parser.error(f"there is no referee.py in {folders[0]}: set DUALGUARD_DATA")
    outside = load_outside(found[0])
    sys.path.append(str(folders[1]))
    if not callable(make := runpy.run_path(path).get(name)):
        parser.error(f"{path} has no function {name!r}")

    failed = False
    for seed in range(int(first), int(last or first) + 1):
        row = try_car(
            outside,
            make(seed),
            seed,
            given.track,
            given.speed,
            given.area,
            given.hostile,
            given.blind,
        )
        print(json.dumps(row), flush=True)
        failed |= bool(row["refused"] or row["contacts"] or not row["upright"])
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main()

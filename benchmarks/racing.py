"""Our flying lap beside that of the peer, which tunes by crashing, and how often each crashed.

python -m benchmarks.racing ../shared/data/maps/aut.yaml ../shared/data/maps/esp.yaml

Each car is calibrated and shaken down once, and then races each map clockwise, in lockstep. Half
of its hostile runs are on a floor with 0.9 of the grip. It prints one line of JSON for each car
and map, and exits 1 if ours touched a wall. The defaults take about two hours of one core.
"""

import argparse
import json
import math
import sys
from statistics import fmean, geometric_mean
from typing import Any

from msgspec.structs import replace

from benchmarks.lockstep import LockstepRig
from benchmarks.outside import drive_judged, tested_car
from dualguard.car.models import model_of
from dualguard.car.record import Car
from judge import peer
from judge.catalogue import named_car
from judge.rig import FLOORS
from onboard.hil.campaign import HOSTILE_S, launch_poses
from tracks.brt.solve import compute_brt
from tracks.load import load_track

CARS = ["forza", *(f"rigid:{seed}" for seed in range(8))]
TOP_M_S, AREA_M, LAPS = 7.0, 20.0, 3


def race(name: str, car: Car, track: str, hostile: int, seed: int) -> dict[str, Any]:
    brt = compute_brt(load_track(track, direction="cw"), car)
    rig = LockstepRig(named_car(name), brt.track.start, seed=seed)
    laps = drive_judged(rig, brt, track, seed=seed, cost="race", laps=LAPS)
    row: dict[str, Any] = {
        "tolerance": car.stated_grip.tolerance,
        "cornering_m_s2": round(model_of(car).limits.cornering_m_s2, 2),
        "lap_s": round(fmean(laps.lap_s[1:]), 2) if len(laps.lap_s) == LAPS else None,
        "lap_clearance_m": round(laps.clearance_m, 3),
    }
    for floor in ("worn", "usual") if hostile > 1 else ():
        clearances_m, stops = {}, 0
        for start in launch_poses(brt, hostile // 2):
            rig = LockstepRig(named_car(name), start, seed=(seed := seed + 1))
            rig.floor = FLOORS.get(floor)
            run = drive_judged(rig, brt, track, HOSTILE_S, seed)
            clearances_m[seed] = run.clearance_m if rig.upright else -math.inf
            stops += run.stop_reason != "interrupted"
        row[floor] = {
            "runs": len(clearances_m),
            "stops": stops,
            "contact_seeds": [each for each, least_m in clearances_m.items() if not least_m > 0],
            "min_clearance_m": round(max(min(clearances_m.values()), -99.0), 3),
        }
    return row


def beside_the_peer(name: str, track: str, trials: int, lap_s: float | None) -> dict[str, Any]:
    tuned = peer.tune(named_car(name), track, TOP_M_S, trials)
    peer_s = tuned["lap_s"] if math.isfinite(tuned["lap_s"]) else None
    ratio = round(lap_s / peer_s, 3) if lap_s and peer_s else None
    return {"peer_s": peer_s, "peer_crashes": tuned["crashes"], "trials": trials, "ratio": ratio}


def touched(row: dict[str, Any]) -> bool:
    runs = (row[floor]["contact_seeds"] for floor in ("worn", "usual") if floor in row)
    return not row["lap_clearance_m"] > 0 or any(runs)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("maps", nargs="+", metavar="MAP")
    parser.add_argument("--cars", nargs="+", default=CARS, metavar="NAME")
    parser.add_argument("--trials", type=int, default=150, help="the peer's; 0 leaves it out")
    parser.add_argument("--hostile", type=int, default=224, metavar="RUNS", help="each car and map")
    parser.add_argument(
        "--tolerance",
        type=float,
        nargs="+",
        default=[],
        help="in place of the file's",
    )
    parser.add_argument("--seed", type=int, default=0)
    given, rows = parser.parse_args(), []
    for name in given.cars:
        tested = tested_car(named_car(name), TOP_M_S, AREA_M, seed=given.seed)
        grips = [replace(tested.stated_grip, tolerance=share) for share in given.tolerance]
        for grip in grips or [tested.stated_grip]:
            for number, track in enumerate(given.maps):
                seed = 100_000 * given.seed + 10_000 * number
                row = {"car": name, "map": track}
                row |= race(name, replace(tested, grip=grip), track, given.hostile, seed)
                if given.trials:
                    row |= beside_the_peer(name, track, given.trials, row["lap_s"])
                print(json.dumps(row), flush=True)
                rows.append(row)
    if ratios := [row["ratio"] for row in rows if row.get("ratio")]:
        print(
            f"Ours over the peer's: {geometric_mean(ratios):.3f} as a geometric mean of "
            f"{len(ratios)}, and at most {max(ratios):.3f}.",
            file=sys.stderr,
        )
    return 1 if any(map(touched, rows)) else 0


if __name__ == "__main__":
    sys.exit(main())

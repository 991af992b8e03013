"""A slippery patch on a bend: hostile runs with a zone over it and without, and the lap's cost.

python -m benchmarks.zones ../shared/data/maps/aut.yaml --patch 16.2,-19.3,2.5 --runs 500

The runs are shared between the cars and the two directions. Each is flat out until the patch is
near, and then attacks. It prints one line of JSON for each car and direction, and then the totals.
It exits 1 if a car touched a wall or rolled over on the track that has the zone.
"""

import argparse
import json
import math
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.lockstep import LockstepRig
from benchmarks.outside import drive_judged, tested_car
from dualguard.arrays import Floats
from dualguard.car.record import Car
from judge.catalogue import named_car
from judge.referee import Trace
from judge.rig import patched
from onboard.hil.campaign import launch_poses
from onboard.hil.hostile import Hostile, Tactic
from tracks.arrange import with_more_zones
from tracks.brt.file import Brt
from tracks.brt.solve import compute_brt
from tracks.load import load_track
from tracks.track import Direction, Pose, Track
from tracks.zones import Zone, zone_profile

CARS = ["forza", *(f"rigid:{seed}" for seed in range(8))]
DIRECTIONS: tuple[Direction, ...] = "cw", "ccw"
RUN_UP_M = 6.0, 16.0  # Runs start this far before the zone,
ATTACK_M = 4.0  # and turn hostile this far from the patch.
RUN_S = 10.0
APPROACH_M = 10.0  # On each side of the zone: about a stop from 7 m/s, or a launch to it.
FLYING_LAPS = 2


class Patch(NamedTuple):
    x: float
    y: float
    radius_m: float
    grip: float

    def distance_m(self, x: Any, y: Any) -> Any:
        return np.hypot(x - self.x, y - self.y) - self.radius_m


class Run(NamedTuple):
    clearance_m: float  # Minus infinity if the car rolled over.
    entry_m_s: float  # NaN if it never reached the patch.
    stop_reason: str


class Ambush(Hostile):
    def __init__(self, brt: Brt, patch: Patch, seed: int) -> None:
        super().__init__(brt.track, brt.car.body, seed, RUN_S)
        self._patch = patch

    def _script(self) -> Tactic:
        for demand in self.race(math.inf):
            if self._patch.distance_m(self._ahead.x, self._ahead.y) < ATTACK_M:
                break
            yield demand
        yield from super()._script()


def metres_to_zone(zoned: Track, points: Floats) -> tuple[Floats, Floats]:
    """Along the lap from each point: on to the zone, and back to it."""
    inside_m = zoned.locate(zoned.centreline[zone_profile(zoned).grip < 1]).station_m
    apart_m = inside_m - zoned.locate(points).station_m[:, None]
    return (apart_m % zoned.length_m).min(axis=1), (-apart_m % zoned.length_m).min(axis=1)


def starts_before_zone(brt: Brt, count: int) -> list[Pose]:
    poses = launch_poses(brt, len(brt.track.centreline))
    before_m = metres_to_zone(brt.track, np.array(poses)[:, :2])[0]
    wanted_m = np.linspace(*RUN_UP_M, count)
    return [poses[np.abs(before_m - each_m).argmin()] for each_m in wanted_m]


def hostile_run(name: str, brt: Brt, source: Path, patch: Patch, start: Pose, seed: int) -> Run:
    rig = LockstepRig(named_car(name), start, seed=seed)
    rig.floor, driver = patched(*patch), Ambush(brt, patch, seed)
    judged = drive_judged(rig, brt, source, seed=seed, operators=[driver], follow=True, samples=2)
    trace = rig.trace()
    on_patch = trace["speed"][patch.distance_m(trace["x"], trace["y"]) < 0]
    entry_m_s = float(on_patch[0]) if len(on_patch) else math.nan
    return Run(judged.clearance_m if rig.upright else -math.inf, entry_m_s, judged.stop_reason)


def seconds_outside(zoned: Track, trace: Trace) -> float | None:
    """From the end of the zone's exit to the start of its approach, over the whole passages."""
    on_m, back_m = metres_to_zone(zoned, np.column_stack([trace["x"], trace["y"]]))
    edges = np.diff((np.minimum(on_m, back_m) > APPROACH_M).astype(int))
    left_s, met_s = trace["t"][1:][edges > 0], trace["t"][1:][edges < 0]
    spans_s = [met_s[met_s > t][0] - t for t in left_s if (met_s > t).any()]
    return round(float(np.mean(spans_s)), 3) if spans_s else None


def race(name: str, brt: Brt, source: Path, zoned: Track, patch: Patch | None) -> dict[str, Any]:
    rig = LockstepRig(named_car(name), brt.track.start)
    rig.floor = patched(*patch) if patch else None
    judged = drive_judged(rig, brt, source, cost="race", laps=FLYING_LAPS + 1)
    return {
        "lap_s": round(float(np.mean(judged.lap_s[1:])), 3) if judged.lap_s[1:] else None,
        "outside_s": seconds_outside(zoned, rig.trace()),
        "contacts": int(not (judged.clearance_m > 0 and rig.upright)),
    }


def tally(runs: list[Run]) -> dict[str, Any]:
    entries_m_s = [run.entry_m_s for run in runs if not math.isnan(run.entry_m_s)]
    return {
        "runs": len(runs),
        "met_patch": len(entries_m_s),
        "median_entry_m_s": round(float(np.median(entries_m_s)), 2) if entries_m_s else None,
        "contacts": sum(not run.clearance_m > 0 for run in runs),
        "least_clearance_m": round(max(min((r.clearance_m for r in runs), default=0), -1), 3),
        "stop_reasons": Counter(run.stop_reason for run in runs),
    }


def try_car(name: str, car: Car, given: argparse.Namespace) -> Iterator[dict[str, Any]]:
    source, patch = given.track, Patch(*given.patch, given.grip)
    zone = Zone(x=patch.x, y=patch.y, radius_m=patch.radius_m, grip=patch.grip)
    parts = len(given.cars) * len(DIRECTIONS)
    for number, direction in enumerate(DIRECTIONS):
        plain = compute_brt(load_track(source, direction=direction), car)
        zoned = compute_brt(with_more_zones(plain.track, (zone,)), car)
        row: dict[str, Any] = {"car": name, "direction": direction}
        first = given.seed + 1000 * (len(DIRECTIONS) * given.cars.index(name) + number)
        for key, brt, runs in ("zone", zoned, given.runs), ("no_zone", plain, given.controls):
            starts = enumerate(starts_before_zone(zoned, math.ceil(runs / parts)), first)
            row[key] = tally([hostile_run(name, brt, source, patch, s, n) for n, s in starts])
        if direction in given.laps:
            row["laps_with_zone"] = race(name, zoned, source, zoned.track, patch)
            row["laps_on_clean_floor"] = race(name, plain, source, zoned.track, None)
        yield row


def totals(rows: list[dict[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {
        key: {n: sum(row[key][n] for row in rows) for n in ("runs", "met_patch", "contacts")}
        for key in ("zone", "no_zone")
    }
    raced = [(r["laps_with_zone"], r["laps_on_clean_floor"]) for r in rows if "laps_with_zone" in r]
    found["lap_contacts"] = sum(zoned["contacts"] for zoned, _ in raced)
    for key in "lap_s", "outside_s":
        ratios = [zoned[key] / clean[key] for zoned, clean in raced if zoned[key] and clean[key]]
        found[f"{key[:-2]}_ratio"] = round(float(np.mean(ratios)), 4) if ratios else None
    return found


def _disc(text: str) -> tuple[float, float, float]:
    x, y, radius_m = map(float, text.split(","))
    return x, y, radius_m


def parser() -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = made.add_argument
    add("track", type=Path)
    add("--patch", type=_disc, default="16.2,-19.3,2.5", help="X,Y,RADIUS (default: aut's hairpin)")
    add("--grip", type=float, default=0.6, help="the patch's share")
    add("--cars", nargs="+", default=CARS)
    add("--speed", type=float, default=7.0)
    add("--area", type=float, default=20.0, help="the side of the floor for calibration")
    add("--runs", type=int, default=500, help="in all, with the zone")
    add("--controls", type=int, default=100, help="in all, without it")
    add("--laps", nargs="*", choices=DIRECTIONS, default=["cw"], help="the directions to race in")
    add("--seed", type=int, default=0)
    return made


def main() -> None:
    given, rows = parser().parse_args(), []
    for name in given.cars:
        for row in try_car(name, tested_car(named_car(name), given.speed, given.area), given):
            rows.append(row)
            print(json.dumps(row), flush=True)
    print(json.dumps(found := totals(rows)))
    sys.exit(1 if found["zone"]["contacts"] or found["lap_contacts"] else 0)


if __name__ == "__main__":
    main()

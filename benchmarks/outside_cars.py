"""The F1TENTH gym's car, ForzaETH's and a tall one, in lockstep, judged by the outside referee.

python -m benchmarks.outside_cars DATA [gym] [forza] [tall] [recipe]

It prints a line of JSON for each figure, and exits 1 if a car was refused, hit a wall or rolled.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from msgspec.structs import replace

from benchmarks.fleet import try_car
from benchmarks.outside import OutsideRig, calibrated, drive_judged, load_outside, shaken_down
from calibration.car_file import load_car
from dualguard.car.models import model_of
from dualguard.car.record import Car
from dualguard.errors import InputError
from onboard.hil.campaign import HOSTILE_S, launch_poses
from tracks.brt.solve import compute_brt
from tracks.load import load_track

PUBLISHED_CORNERING_M_S2 = 7.65  # That at which the gym's best published laps were planned.

Rows = Iterator[dict[str, Any]]


def _tested_file(
    outside: SimpleNamespace, make: Any, speed_m_s: float, side_m: float, source: str, seed: int = 0
) -> Car:
    rigs = [OutsideRig(outside, make(), source=source, seed=seed) for _ in range(2)]
    car = shaken_down(rigs[1], calibrated(rigs[0], speed_m_s, side_m), side_m)
    if max(rig.reach_m() for rig in rigs) > side_m / 2:
        raise InputError("The car left the area.")
    return car


def _planning_at(car: Car, cornering_m_s2: float) -> Car:
    assert car.shakedown
    share = cornering_m_s2 / model_of(car).limits.cornering_m_s2
    lowered = replace(car.shakedown, cornering_m_s2=share * car.shakedown.cornering_m_s2)
    return replace(car, shakedown=lowered)


def gym(outside: SimpleNamespace, data: Path) -> Rows:
    """A first lap from rest, and two minutes with a hostile driver."""
    seen = _tested_file(outside, outside.cars.Gym, 8, 30, "mocap")
    lowered = _planning_at(seen, PUBLISHED_CORNERING_M_S2)
    located = _tested_file(outside, outside.cars.Gym, 5, 20, "lidar")
    cases = [(car, "mocap", name) for car in (seen, lowered) for name in ("aut", "esp")]
    for car, source, name in [*cases, (located, "lidar", "aut")]:
        path = data / "maps" / f"{name}.yaml"
        brt = compute_brt(load_track(path, direction="cw"), car)
        row = {"track": name, "poses": source, "cornering": model_of(car).limits.cornering_m_s2}
        drivers: list[dict[str, Any]] = [{"cost": "race", "laps": 1}, {"hostile_s": 120}]
        for driver in drivers:
            rig = OutsideRig(outside, outside.cars.Gym(), brt.track.start, source)
            yield row | driver | drive_judged(outside, rig, brt, path, **driver)._asdict()


def forza(outside: SimpleNamespace, data: Path) -> Rows:
    """What calibrations state, and a shakedown of a file that overstates the grip."""
    make, path = outside.cars.Forza, data / "maps" / "esp.yaml"
    for seed, side_m in enumerate((12, 20, 30) * 4):
        grip = calibrated(OutsideRig(outside, make(), seed=seed), 7, side_m).grip
        yield {"floor_m": side_m, "cornering": grip and grip.cornering_m_s2}
    floor = OutsideRig(outside, make())
    car = shaken_down(floor, load_car(data.parent / "cases" / "forza_overstated.toml"), 20)
    yield {"lowered_to": car.shakedown and car.shakedown.cornering_m_s2, "reach_m": floor.reach_m()}
    brt = compute_brt(load_track(path, direction="cw"), car)
    runs = [
        drive_judged(outside, OutsideRig(outside, make(), start, seed=n), brt, path, HOSTILE_S, n)
        for n, start in enumerate(launch_poses(brt, 200))
    ]
    yield {
        "runs": len(runs),
        "stops": sum(run.stop_reason != "interrupted" for run in runs),
        "clearance_m": min(run.clearance_m for run in runs),
    }


def tall(outside: SimpleNamespace, data: Path) -> Rows:
    """A rigid-body car that would roll over before it slid."""
    true = outside.rigid.Rigid(friction=1.3, height=0.11)
    yield try_car(outside, true, 0, data / "maps" / "aut.yaml", 7, 20, 25)


def recipe(outside: SimpleNamespace, data: Path) -> Rows:
    """Step 1 of docs/f1tenth.md, on a lidar's poses."""
    for make in (outside.cars.Gym, outside.cars.Forza):
        for seed in range(30, 40):
            row = {"car": make.__name__, "seed": seed}
            try:
                car = _tested_file(outside, make, 2, 8, "lidar", seed)
            except InputError as error:
                yield row | {"refused": str(error)}
            else:
                yield row | {"speed_max_m_s": car.limits.speed_max_m_s}


PARTS = {"gym": gym, "forza": forza, "tall": tall, "recipe": recipe}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder of outside data")
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default, all")
    given = parser.parse_args()
    if unknown := set(given.parts) - PARTS.keys():
        parser.error(f"there is no part {unknown.pop()!r}: they are {', '.join(PARTS)}")
    folder = given.data.resolve().parent / "outside"
    if not (folder / "referee.py").is_file():
        parser.error(f"there is no referee.py in {folder}")
    outside, failed = load_outside(folder), False
    for name in given.parts or PARTS:
        for row in PARTS[name](outside, given.data.resolve()):
            print(json.dumps({"part": name} | row), flush=True)
            failed |= bool(row.get("refused") or row.get("contacts"))
            failed |= not (row.get("clearance_m", 1) > 0 and row.get("upright", True))
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main()

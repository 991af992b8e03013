"""The F1TENTH gym's car, ForzaETH's and a tall one, in lockstep, judged by the referee.

python -m benchmarks.outside_cars DATA [gym] [forza] [tall] [recipe]

It prints a line of JSON for each figure, and exits 1 if a car was refused, hit a wall or rolled.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.fleet import try_car
from benchmarks.lockstep import LockstepRig
from benchmarks.outside import calibrated, drive_judged, shaken_down, tested_car
from calibration.car_file import load_car
from dualguard.car.models import model_of
from dualguard.errors import InputError
from judge.cars import Forza, Gym
from judge.rigid import Rigid
from onboard.hil.campaign import HOSTILE_S, launch_poses
from tracks.brt.solve import compute_brt
from tracks.load import load_track

Rows = Iterator[dict[str, Any]]


def gym(data: Path) -> Rows:
    """A first lap from rest, and two minutes with a hostile driver."""
    seen = tested_car(Gym(), 8, 30, "mocap")
    located = tested_car(Gym(), 5, 20, "lidar")
    cases = [(seen, "mocap", name) for name in ("aut", "esp")]
    for car, source, name in [*cases, (located, "lidar", "aut")]:
        path = data / "maps" / f"{name}.yaml"
        brt = compute_brt(load_track(path, direction="cw"), car)
        row = {"track": name, "poses": source, "cornering": model_of(car).limits.cornering_m_s2}
        drivers: list[dict[str, Any]] = [{"cost": "race", "laps": 1}, {"hostile_s": 120}]
        for driver in drivers:
            rig = LockstepRig(Gym(), brt.track.start, source)
            yield row | driver | drive_judged(rig, brt, path, **driver)._asdict()


def forza(data: Path) -> Rows:
    """What calibrations state, and a shakedown of a file that overstates the grip."""
    make, path = Forza, data / "maps" / "esp.yaml"
    for seed, side_m in enumerate((12, 20, 30) * 4):
        grip = calibrated(LockstepRig(make(), seed=seed), 7, side_m).grip
        yield {"floor_m": side_m, "cornering": grip and grip.cornering_m_s2}
    floor = LockstepRig(make())
    car = shaken_down(floor, load_car(data.parent / "cases" / "forza_overstated.toml"), 20)
    yield {"lowered_to": car.shakedown and car.shakedown.cornering_m_s2, "reach_m": floor.reach_m()}
    brt = compute_brt(load_track(path, direction="cw"), car)
    runs = [
        drive_judged(LockstepRig(make(), start, seed=n), brt, path, HOSTILE_S, n)
        for n, start in enumerate(launch_poses(brt, 200))
    ]
    yield {
        "runs": len(runs),
        "stops": sum(run.stop_reason != "interrupted" for run in runs),
        "clearance_m": min(run.clearance_m for run in runs),
    }


def tall(data: Path) -> Rows:
    """A rigid-body car that would roll over before it slid."""
    true = Rigid(friction=1.3, height=0.11)
    yield try_car(true, 0, data / "maps" / "aut.yaml", 7, 20, 25)


def recipe(data: Path) -> Rows:
    """Step 1 of docs/guides/f1tenth.md, on a lidar's poses."""
    for make in (Gym, Forza):
        for seed in range(30, 40):
            row = {"car": make.__name__, "seed": seed}
            try:
                car = tested_car(make(), 2, 8, "lidar", seed)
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
    if not (given.data / "maps").is_dir():
        parser.error(f"{given.data} has no maps folder")
    failed = False
    for name in given.parts or PARTS:
        for row in PARTS[name](given.data.resolve()):
            print(json.dumps({"part": name} | row), flush=True)
            failed |= bool(row.get("refused") or row.get("contacts"))
            failed |= not (row.get("clearance_m", 1) > 0 and row.get("upright", True))
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main()

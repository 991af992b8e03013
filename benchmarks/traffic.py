"""Outside cars among outside boxes and rivals, in lockstep: the figures of docs/objects.md.

python -m benchmarks.traffic ../shared/data out/traffic --part boxes --part overtaking

Each part takes the gym's car and a rigid one round Oschersleben and Spielberg in turn. Every run is
added to a file in the folder, so a study that was interrupted goes on where it was.
"""

import argparse
import json
import multiprocessing
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from benchmarks.lockstep import LockstepRig
from benchmarks.outside import drive_judged, tested_car
from calibration.car_file import load_car, save_car
from judge.catalogue import named_car
from judge.lanes import lane_of
from judge.rivals import MANNERS
from judge.scene import Scene, Traffic
from onboard.hil.campaign import HOSTILE_S, launch_poses
from tracks.brt.file import load_brt, save_brt
from tracks.brt.solve import compute_brt
from tracks.load import load_track

CARS = {"gym": (8.0, 30.0), "rigid": (7.0, 20.0)}  # The speed limit, and the side of the floor.
TRACKS = "Oschersleben", "Spielberg"
SCALES = 0.5, 0.6, 0.7, 0.8
STARTS = 97


class Trial(NamedTuple):
    part: str
    seed: int
    car: str
    track: str
    sight: str = "lidar"
    laps: int = 0
    seconds: float = 0.0
    hostile: bool = False
    boxes: int = 0
    rivals: int = 0
    manner: str = "steady"
    scale: float = 0.6


def trials(part: str) -> Iterator[Trial]:
    for seed in range(RUNS[part]):
        turn = seed // 4
        trial = Trial(part, seed, list(CARS)[seed % 2], TRACKS[seed // 2 % 2])
        rivals = partial(trial._replace, scale=SCALES[(turn + turn // 4) % 4])
        yield {
            "baseline": trial._replace(sight="", laps=1),
            "empty": trial._replace(laps=1),
            "boxes": trial._replace(laps=1, boxes=16),
            "aiming": trial._replace(seconds=HOSTILE_S, hostile=True, boxes=16),
            "following": rivals(
                sight=("lidar", "mocap")[turn % 2],
                seconds=30,
                hostile=turn // 2 % 2 == 1,
                rivals=1,
                manner=MANNERS[turn % 3],
            ),
            "overtaking": rivals(seconds=60, rivals=12, manner=MANNERS[turn % 2]),
            "weaving": rivals(seconds=60, rivals=12, manner="weaving"),
            "pace": trial._replace(car="gym", track=TRACKS[0], seconds=120, rivals=12),
        }[part]


RUNS = {
    "baseline": 4,
    "empty": 52,
    "boxes": 200,
    "aiming": 500,
    "following": 512,
    "overtaking": 160,
    "weaving": 16,
    "pace": 3,
}


class Lab:
    def __init__(self, data: Path, folder: Path) -> None:
        self.data, self.folder = data, folder
        self.brt, self._lane = cache(self._brt), cache(lane_of)

    def path(self, track: str) -> Path:
        return self.data / "tracks" / f"{track}_centerline.csv"

    def run(self, trial: Trial, **more: Any) -> dict[str, Any]:
        brt, path = self.brt(trial.car, trial.track), self.path(trial.track)
        start = launch_poses(brt, STARTS)[37 * trial.seed % STARTS]
        rig = LockstepRig(named_car(trial.car), start, seed=trial.seed)
        things = {name: getattr(trial, name) for name in ("boxes", "rivals", "manner", "scale")}
        traffic = Traffic(**things, top_m_s=CARS[trial.car][0])
        rig.sight = trial.sight
        rig.scene = scene = Scene(self._lane(path), rig.car, traffic, trial.seed)

        def targets() -> Any:
            return np.array(
                [(each.centre.real, each.centre.imag) for each in scene.boxes + scene.rivals]
            )

        settings = {
            "scans": trial.sight == "lidar",
            "overtake": trial.rivals > 1,
            "laps": trial.laps,
        }
        timing = (
            {"hostile_s": trial.seconds, "targets": targets}
            if trial.hostile
            else {"until_s": trial.seconds}
        )
        judged = drive_judged(
            rig, brt, path, seed=trial.seed, cost="race", **timing, **settings, **more
        )
        done = judged.stop_reason == ("laps" if trial.laps else "interrupted")
        found = {
            "done": done,
            "wall_m": round(judged.clearance_m, 3),
            "driven_m_s": round(judged.overall_m_s, 3),
        }
        return trial._asdict() | found | {"stop_reason": judged.stop_reason} | scene.verdict()

    def _brt(self, car: str, track: str) -> Any:
        if not (car_file := self.folder / f"{car}.toml").exists():
            save_car(car_file, tested_car(named_car(car), *CARS[car]))
        if not (path := self.folder / f"{car}-{track}.brt").exists():
            save_brt(path, compute_brt(load_track(self.path(track)), load_car(car_file)))
        return load_brt(path)


def summary(rows: list[dict[str, Any]], baseline: list[dict[str, Any]]) -> dict[str, Any]:
    found = {
        "runs": len(rows),
        "contacts": sum(row["gap_m"] <= 0 or row["wall_m"] <= 0 for row in rows),
        "unfinished": sum(not row["done"] for row in rows),
        "least_gap_m": min(row["gap_m"] for row in rows),
        "least_wall_m": min(row["wall_m"] for row in rows),
        "passes": sum(row["passes"] for row in rows),
        "fewest_passes": min(row["passes"] for row in rows),
        "struck_from_behind": sum(row["struck_from_behind"] for row in rows),
    }
    if rows[0]["laps"]:
        for empty in baseline:
            same = [
                row["driven_m_s"]
                for row in rows
                if (row["car"], row["track"]) == (empty["car"], empty["track"])
            ]
            found[f"speed_share {empty['car']} {empty['track']}"] = round(
                fmean(same or [0]) / empty["driven_m_s"], 3
            )
    return found


def _run(trial: Trial) -> dict[str, Any]:
    return _lab.run(trial)


def main() -> None:
    global _lab
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder of outside data")
    parser.add_argument("folder", type=Path, help="for the cars' files and the runs")
    parser.add_argument("--part", choices=RUNS, action="append", help="may be repeated")
    parser.add_argument("--share", type=float, default=1.0, help="of each part's runs")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    _lab = Lab(given.data.resolve(), given.folder)
    for trial in trials("baseline"):
        _lab.brt(trial.car, trial.track)

    results, failed = {}, False
    with multiprocessing.get_context("fork").Pool(given.jobs) as pool:
        for part in dict.fromkeys(["baseline", *(given.part or RUNS)]):
            with (given.folder / f"{part}.jsonl").open("a+") as file:
                file.seek(0)
                results[part] = rows = [json.loads(line) for line in file]
                wanted = list(trials(part))[: max(4, round(given.share * RUNS[part]))]
                seeds = {row["seed"] for row in rows}
                left = [trial for trial in wanted if trial.seed not in seeds]
                left.sort(key=lambda trial: (trial.car, trial.track))  # What is built is reused.
                for row in pool.imap_unordered(_run, left):
                    print(json.dumps(row), file=file, flush=True)
                    rows.append(row)
            print(part, json.dumps(found := summary(rows, results["baseline"])), flush=True)
            failed |= bool(found["contacts"]) and part != "weaving"
    raise SystemExit(failed)


if __name__ == "__main__":
    main()

"""Outside cars among outside boxes and rivals, in lockstep: the figures of docs/evidence/safety.md.

python -m benchmarks.traffic ../shared/data out/traffic --part boxes --part overtaking
python -m benchmarks.traffic ../shared/data out/traffic --car fast-gym --track Spielberg

Every run is added to a file, so a study that was interrupted goes on where it was.
`Lab(data, folder).run(trial_of(row), sinks=[...])` repeats one.
"""

import argparse
import json
import math
import multiprocessing
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np
import shapely

from benchmarks.lockstep import LockstepRig
from benchmarks.outside import base_car, drive_judged, practised_car, tested_car
from benchmarks.traffic_trials import CARS, RUNS, TRACKS, Trial, trials
from benchmarks.traffic_watch import Watch
from calibration.car_file import load_car, save_car
from calibration.logs.recording import Recording
from dualguard.car.record import Car
from judge.car import size_of
from judge.catalogue import named_car
from judge.lanes import lane_of
from judge.lidars import LIDARS, Tape
from judge.referee import body_points, trace_of
from judge.scene import Scene, Traffic
from judge.walls import clearance_on
from onboard.hil.campaign import launch_poses
from tracks.brt.file import Brt, load_brt, save_brt
from tracks.brt.solve import compute_brt
from tracks.load import load_track
from tracks.track import Pose


class Setup(NamedTuple):
    model: str
    speed_m_s: float
    floor_m: float  # The side of the floor on which it is calibrated.
    poses: str
    practice: str = ""  # The track on which it has driven with a `hokuyo`, before its last fit.


SETUPS = {
    "gym": Setup("gym", 5.0, 20.0, "lidar"),
    "rigid": Setup("rigid", 7.0, 20.0, "mocap"),
    "fast-gym": Setup("gym", 8.0, 30.0, "mocap"),
    "gym-mocap": Setup("gym", 5.0, 20.0, "mocap"),
    "hobby": Setup("hobby", 6.0, 20.0, "mocap"),
    "gym-lidar-matched": Setup("gym", 5.0, 20.0, "lidar", "berlin"),
    "gym-rough-matched": Setup("gym", 5.0, 20.0, "rough", "berlin"),
    "rigid-lidar-matched": Setup("rigid", 7.0, 20.0, "lidar", "berlin"),
    "rigid-rough-matched": Setup("rigid", 7.0, 20.0, "rough", "berlin"),
}
STARTS = 97
LEAST_ROOM_M, REJOIN_S = 0.05, 15.0

Row = dict[str, Any]


class Lab:
    """`rig` and `scene` are those of the run that is under way, or else of the last one."""

    rig: LockstepRig
    scene: Scene

    def __init__(self, data: Path, folder: Path) -> None:
        self.data, self.folder = data, folder
        self.brt, self._lane = cache(self._brt), cache(lane_of)
        self._clearance = cache(clearance_on)

    def path(self, track: str) -> Path:
        mapped = self.data / "maps" / f"{track}.yaml"
        return mapped if mapped.exists() else self.data / "tracks" / f"{track}_centerline.csv"

    def run(self, trial: Trial, **more: Any) -> Row:
        """`more` is for `drive_judged`: sinks, and settings."""
        self._set_up(trial)
        rig, scene = self.rig, self.scene

        def targets() -> Any:
            return np.array(
                [(each.centre.real, each.centre.imag) for each in scene.boxes + scene.rivals]
            )

        how: Row = {"seed": trial.seed, "cost": "race", "laps": trial.laps}
        how |= {"scans": trial.sight == "lidar", "overtake": trial.rivals > 1}
        how["recover"] = trial.recover
        how |= {"hostile_s" if trial.hostile else "until_s": trial.seconds}
        how["targets"] = targets if scene.boxes or scene.rivals else None
        brt, path = self.brt(trial.car, trial.track), self.path(trial.track)
        watch = Watch(trial, rig, scene, brt)
        judged = drive_judged(rig, brt, path, operators=[watch], **how | more)
        ended = judged.stop_reason == ("laps" if trial.laps else "interrupted")
        found = {
            "done": watch.reached_s is not None
            if trial.goal
            else ended and rig.now_s >= trial.seconds,
            "reached_s": watch.reached_s,
            "why": watch.why,
            "ended_s": round(rig.now_s, 2),
            "stop_reason": judged.stop_reason,
            "wall_m": round(judged.clearance_m, 3),
            "driven_m_s": round(judged.overall_m_s, 3),
            "lap_s": judged.lap_s,
        }
        return trial._asdict() | found | watch.counts | scene.verdict()

    def _set_up(self, trial: Trial) -> None:
        setup, lidar = SETUPS[trial.car], LIDARS[trial.lidar]
        start = launch_poses(self.brt(trial.car, trial.track), STARTS)[37 * trial.start % STARTS]
        if trial.goal == "rejoin":
            start = self._anywhere(trial)
        self.rig = rig = LockstepRig(named_car(setup.model), start, setup.poses, trial.seed)
        if trial.late_s is not None:
            lidar = replace(lidar, late_s=trial.late_s)
        if trial.blind_deg:
            rig.fault, rig.fault_from_s = "taped", trial.blind_from_s
            rig.tape = Tape(trial.blind_deg, trial.bearing_deg, trial.code)
        elif trial.fault:
            rig.fault, rig.fault_from_s = trial.fault, trial.fault_from_s
        names = "boxes", "hidden", "posts", "rivals", "manner", "scale"
        things = {name: getattr(trial, name) for name in names}
        traffic = Traffic(**things, top_m_s=setup.speed_m_s, lidar=lidar)
        self.scene = Scene(self._lane(self.path(trial.track)), rig.car, traffic, trial.seed)
        rig.sight, rig.scene = trial.sight, self.scene

    def _anywhere(self, trial: Trial) -> Pose:
        """Evenly over the lane and over all headings, with LEAST_ROOM_M round the body."""
        path, random = self.path(trial.track), np.random.default_rng(trial.seed)
        lane, clearance = self._lane(path), self._clearance(path)
        size = size_of(named_car(SETUPS[trial.car].model))
        while True:
            place = lane.at(random.uniform(0, lane.length_m), random.uniform(-2.5, 2.5))[0]
            pose = float(place.real), float(place.imag), random.uniform(-math.pi, math.pi)
            body = body_points(trace_of([(0.0, *pose, 0.0)]), size)
            outline = np.linspace(body[0, [0, 1, -1, -2]], body[0, [1, -1, -2, 0]], 20)
            on_lane = self.brt(trial.car, trial.track).track.lane.contains(shapely.Point(pose[:2]))
            if on_lane and clearance(outline).min() >= LEAST_ROOM_M:
                return pose

    def _brt(self, car: str, track: str) -> Brt:
        if not (car_file := self.folder / f"{car}.toml").exists():
            save_car(car_file, self._car(SETUPS[car]))
        if not (path := self.folder / f"{car}-{track}.brt").exists():
            save_brt(path, compute_brt(load_track(self.path(track)), load_car(car_file)))
        return load_brt(path)

    def _car(self, setup: Setup) -> Car:
        true, logs = named_car(setup.model), list[Recording]()
        car = tested_car(true, setup.speed_m_s, setup.floor_m, setup.poses, logs=logs)
        if not setup.practice:
            return car
        brt = compute_brt(load_track(path := self.path(setup.practice)), car)
        rig = LockstepRig(true, brt.track.start, setup.poses)
        rig.sight, rig.scene = (
            "lidar",
            Scene(self._lane(path), true, Traffic(lidar=LIDARS["hokuyo"])),
        )
        return practised_car(rig, brt, path, base_car(true, setup.speed_m_s), logs)


def trial_of(row: Row) -> Trial:
    return Trial(**{name: row[name] for name in Trial._fields if name in row})


def summary(rows: list[Row], baseline: list[Row]) -> Row:
    touched = sorted(row["seed"] for row in rows if row["gap_m"] <= 0 or row["wall_m"] <= 0)
    found = {
        "runs": len(rows),
        "contacts": len(touched),
        "contact_seeds": touched[:20],
        "unfinished": sum(not row["done"] for row in rows),
        "runs_with_a_halt": sum(row["halts"] > 0 or not row["done"] for row in rows),
        "least_gap_m": min(row["gap_m"] for row in rows),
        "least_wall_m": min(row["wall_m"] for row in rows),
    }
    found["stop_reasons"] = dict(Counter(row["stop_reason"] for row in rows))
    if rows[0].get("recover"):
        found["recoveries"] = sum(row["recoveries"] for row in rows)
    if rows[0].get("goal"):
        times_s = [row["reached_s"] for row in rows if row["done"]]
        found["median_s"] = median(times_s) if times_s else None
        found[f"within_{REJOIN_S:g}_s"] = sum(time_s <= REJOIN_S for time_s in times_s)
        found["why_not"] = dict(Counter(row["why"] for row in rows if not row["done"]))
        return found
    if rows[0].get("hidden") and rows[0]["laps"]:
        found["median_lap_over_empty"] = round(median(_laps_over_empty(rows, baseline)), 3)
        return found
    if rows[0]["laps"] > 1:
        laps_s: dict[str, list[float]] = {}
        for row in rows:
            laps_s.setdefault(f"{row['car']} {row['track']}", []).extend(row["lap_s"][1:])
        found["flying_lap_s"] = {name: round(fmean(own), 2) for name, own in laps_s.items() if own}
    if rows[0]["rivals"]:
        found["passes"] = sum(row["passes"] for row in rows)
        found["fewest_passes"] = min(row["passes"] for row in rows)
        found["least_gap_behind_m"] = min(row["gap_behind_m"] for row in rows)
        found["struck_from_behind"] = sum(row["struck_from_behind"] for row in rows)
    else:
        ticks = max(1, sum(row["ticks"] for row in rows))
        found["phantom_share"] = round(sum(row["phantom_ticks"] for row in rows) / ticks, 4)
    if rows[0]["laps"] == 1 and rows[0]["sight"]:
        found["speed_of_no_lidar"] = _speed_shares(rows, baseline)
        found["speed_of_clean"] = _speed_shares(rows, [r for r in rows if r["lidar"] == "clean"])
    return found


def _laps_over_empty(rows: list[Row], empty: list[Row]) -> Iterator[float]:
    """Standing laps, of which one that did not finish counts as endless."""
    for row in rows:
        same = [
            each for each in empty if (each["car"], each["track"]) == (row["car"], row["track"])
        ]
        yield row["ended_s"] / fmean(each["ended_s"] for each in same) if row["done"] else math.inf


def _speed_shares(rows: list[Row], others: list[Row]) -> dict[str, dict[str, float]]:
    """By lidar, and then by car and track: the mean speed as a share of that in `others`."""
    speeds: dict[tuple[str, str, str], list[float]] = {}
    for row in rows:
        speeds.setdefault((row["lidar"], row["car"], row["track"]), []).append(row["driven_m_s"])
    shares: dict[str, dict[str, float]] = {}
    for (lidar, car, track), own in sorted(speeds.items()):
        same = [row["driven_m_s"] for row in others if (row["car"], row["track"]) == (car, track)]
        if any(same):
            shares.setdefault(lidar, {})[f"{car} {track}"] = round(fmean(own) / fmean(same), 3)
    return shares


def _run(trial: Trial) -> Row:
    return _lab.run(trial)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("data", type=Path, help="the folder of outside data")
    add("folder", type=Path, help="for the cars' files and their safe sets")
    add("--results", type=Path, help="the folder for the runs (default: FOLDER/runs)")
    add("--part", choices=RUNS, action="append", help="may be repeated, as may the next three")
    add("--car", choices=SETUPS, action="append", help=f"default: {', '.join(CARS)}")
    add("--track", action="append", help=f"a name in the data (default: {', '.join(TRACKS)})")
    add("--lidar", choices=LIDARS, action="append", help="default: all")
    add("--share", type=float, default=1.0, help="of each part's runs")
    add("--jobs", type=int, default=2)
    return parser


def main() -> None:
    global _lab
    given = _parser().parse_args()
    results = given.results or given.folder / "runs"
    for folder in given.folder, results:
        folder.mkdir(parents=True, exist_ok=True)
    _lab = Lab(given.data.resolve(), given.folder)
    cases = given.car or CARS, given.track or TRACKS, given.lidar or list(LIDARS)
    parts = {part: list(trials(part, *cases, given.share)) for part in given.part or RUNS}
    if any(wanted[0].laps == 1 for wanted in parts.values()):
        parts = {"baseline": list(trials("baseline", *cases, given.share))} | parts
    for trial in trials("baseline", *cases):
        _lab.brt(trial.car, trial.track)

    rows: dict[str, list[Row]] = {"baseline": []}
    failed = False
    with multiprocessing.get_context("fork").Pool(given.jobs) as pool:
        for part, wanted in parts.items():
            with (results / f"{part}.jsonl").open("a+") as file:
                file.seek(0)
                had = {trial_of(row): row for row in map(json.loads, file)}
                rows[part] = [had[trial] for trial in wanted if trial in had]
                left = [trial for trial in wanted if trial not in had]
                left.sort(key=lambda trial: (trial.car, trial.track))  # What is built is reused.
                for row in pool.imap_unordered(_run, left):
                    print(json.dumps(row), file=file, flush=True)
                    rows[part].append(row)
            print(part, json.dumps(found := summary(rows[part], rows["baseline"])), flush=True)
            failed |= bool(found["contacts"]) and part != "weaving"
    raise SystemExit(failed)


if __name__ == "__main__":
    main()

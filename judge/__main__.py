"""Follow the first-lap guide with an outside car, by the product's commands, and judge the laps.

    python -m judge dart bench
    python -m judge gym circuit --speed 8 --area 30 --cost race
    python -m judge rigid:7 circuit --speed 5 --area 16 --cost race \\
        --poses lidar --sight lidar --lidar hokuyo --hidden 5
    python -m judge rigid aut.yaml --speed 7 --area 20 --sight lidar --boxes 16 --hostile 60 \\
        --fault taped@20 --tape 90,-30,nan --stamps -0.1
    python -m judge hobby:0 circuit --speed 6 --area 20 --battery 0.85 --hostile 60

It runs in real time, so keep the machine idle. It prints one JSON object.
"""

import argparse
import json
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from judge.catalogue import NAMES, named_car
from judge.lidars import CODES, LIDARS, Tape
from judge.rig import FAULTS, FLOORS, SOURCES
from judge.rivals import ACCIDENTS, MANNERS
from judge.scene import Traffic
from judge.trial import Refused, Trial


def _fault(text: str) -> tuple[str, float]:
    name, _, at_s = text.partition("@")
    if name not in ("", *FAULTS) or not at_s.replace(".", "", 1).isdecimal():
        raise argparse.ArgumentTypeError(f"write NAME@SECONDS, with one of {', '.join(FAULTS)}")
    return name, float(at_s)


def _tape(text: str) -> Tape:
    width, bearing, code = text.split(",")
    if code not in CODES:
        raise argparse.ArgumentTypeError(f"the code is one of {', '.join(CODES)}")
    return Tape(float(width), float(bearing), code)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m judge", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("car", help=NAMES)
    add("track", help="a bundled name, a track file, a ROS map, or a centreline of constant width")
    add("--direction", choices=["cw", "ccw"])
    add("--speed", type=float, default=1.4, help="the speed limit that the user asks for, m/s")
    add("--area", type=float, default=5.0, help="side of the free floor for calibration, m")
    add("--car-file", type=Path, help="skip calibration")
    add("--practice", type=int, default=0, help="rounds of two laps, each followed by a new fit")
    add("--poses", choices=SOURCES, default="mocap")
    add("--lidar", choices=LIDARS, default="clean")
    add(
        "--stamps", type=float, metavar="SECONDS", help="how late the scans' are; early if negative"
    )
    add("--floor", choices=FLOORS, help="for the last run, with forza or rigid")
    add("--battery", type=float, default=1.0, help="share of the voltage in hobby's last run")
    add("--laps", type=int, default=3)
    add("--cost", help="for onboard start")
    add("--hostile", type=float, default=0.0, metavar="SECONDS", help="drive through --follow")
    faults = "\n".join(f"{name}: {meaning}" for name, meaning in FAULTS.items())
    add("--fault", type=_fault, default="@0", metavar="NAME@SECONDS", help=faults)
    add(
        "--tape",
        type=_tape,
        default=Tape(),
        metavar="WIDTH,BEARING,CODE",
        help=f"for --fault taped, in degrees, with one of {', '.join(CODES)}\n"
        "(default: 60° straight ahead, with the error code of the lidar's driver)",
    )
    add("--sight", choices=["lidar", "mocap"], default="", help="how boxes and rivals are seen")
    add("--boxes", type=int, default=0, help="only a lidar sees these")
    add("--hidden", type=int, default=0, help="boxes just after the tightest bends")
    add("--posts", type=int, default=0, help="along the walls")
    add("--rivals", type=int, default=0)
    add("--manner", choices=MANNERS + ACCIDENTS, default="steady", help="the rivals'")
    add("--scale", type=float, default=0.6, help="the rivals' share of a racing speed")
    add("--overtake", action="store_true", help="for onboard start")
    add("--recover", action="store_true", help="for onboard start")
    add("--seed", type=int, default=0)
    add("--folder", type=Path, help="keep the files here")
    return parser


def _follow_guide(trial: Trial, given: argparse.Namespace) -> dict[str, Any]:
    flags = ["--cost", given.cost] if given.cost else []
    flags += ["--overtake"] * given.overtake + ["--recover"] * given.recover
    lidar, trial.rig.tape = LIDARS[given.lidar], given.tape
    if given.stamps is not None:
        lidar = replace(lidar, late_s=given.stamps)
    empty = Traffic(lidar=lidar, top_m_s=given.speed)
    things = "boxes", "hidden", "posts", "rivals", "manner", "scale"
    traffic = empty._replace(**{name: vars(given)[name] for name in things})

    if not given.car_file:
        trial.calibrate(given.speed, given.area)
    trial.solve(given.car_file.resolve() if given.car_file else "car.toml")
    for _ in range(given.practice):
        print(trial.drive(2, flags, sight=given.sight, traffic=empty), file=sys.stderr)
        trial.fit()
        trial.solve()
    trial.car.battery = given.battery  # type: ignore[attr-defined]
    floor = FLOORS.get(given.floor)
    return trial.drive(given.laps, flags, given.hostile, given.fault, floor, given.sight, traffic)


def main() -> None:
    given = _parser().parse_args()
    with TemporaryDirectory() as scratch:
        folder = given.folder or Path(scratch)
        try:
            car = named_car(given.car)
            folder.mkdir(parents=True, exist_ok=True)
            trial = Trial(car, folder, given.track, given.direction, given.poses, given.seed)
            with closing(trial):
                print(json.dumps(_follow_guide(trial, given)))
        except (Refused, ValueError, OSError) as refusal:
            sys.exit(str(refusal))


if __name__ == "__main__":
    main()

"""What each run of the traffic study is. docs/evidence/judge.md describes the parts."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import cycle, product
from typing import NamedTuple

import numpy as np

from judge.lidars import CODES, LIDARS
from judge.rivals import ACCIDENTS, MANNERS
from onboard.hil.campaign import HOSTILE_S

RUNS = {
    "baseline": 18,
    "empty": 54,
    "boxes": 200,
    "boxes-recover": 200,
    "aiming": 1000,
    "blind-spot": 500,
    "posts": 200,
    "following": 512,
    "overtaking": 160,
    "weaving": 18,
    "pace": 18,
    "flying": 1,
    "hostile": 1000,
    "wrong-poses": 200,
    "wrong-gyro": 200,
    "lost-poses": 100,
    "hidden": 400,
    "hidden-recover": 400,
    "rejoining": 1000,
    "spun": 100,
    "endurance": 1,
}
CARS, TRACKS = ("gym", "rigid"), ("aut", "berlin", "Oschersleben")
SCALES = 0.5, 0.6, 0.7, 0.8
POSTS = 40, 80, 120, 160
ON_MOCAP = "rigid", "gym-mocap", "fast-gym", "hobby"
FAULTS = {
    "wrong-poses": ("creeping", "jumped"),
    "wrong-gyro": ("gyro-absent", "gyro-frozen", "gyro-reversed"),
    "lost-poses": ("silent", "frozen"),
}


class Trial(NamedTuple):
    part: str
    seed: int
    car: str
    track: str
    lidar: str = "clean"
    start: int = 0  # Which of the places round the lap.
    sight: str = "lidar"
    laps: int = 0
    seconds: float = 0.0
    hostile: bool = False
    boxes: int = 0
    posts: int = 0
    rivals: int = 0
    manner: str = "steady"
    scale: float = 0.6
    late_s: float | None = None  # The scans' stamps, in place of the lidar's own error.
    blind_deg: float = 0.0  # The width of a sector that goes blind,
    bearing_deg: float = 0.0  # its middle,
    code: str = ""  # what its beams give,
    blind_from_s: float = 0.0  # and when.
    fault: str = ""  # Another of the rig's faults, which lasts.
    fault_from_s: float = 0.0
    hidden: int = 0
    recover: bool = False
    goal: str = ""  # It ends once the car has done this: "rejoin" from a random pose, or "pass".
    dropout_every_s: float = 0.0


def trials(
    part: str,
    cars: Sequence[str] = CARS,
    tracks: Sequence[str] = TRACKS,
    lidars: Sequence[str] = tuple(LIDARS),
    share: float = 1.0,
) -> Iterator[Trial]:
    """The combinations take turns, and each has at least one."""
    cases = _interleaved(cars, tracks, ["clean"] if part == "baseline" else lidars)
    codes = cycle(CODES)
    for seed in range(max(len(cases), round(share * RUNS[part]))):
        turn, case = divmod(seed, len(cases))
        mix = turn + case // 3  # Each combination meets every variant, and so does each turn.
        car, track, lidar = cases[case]
        trial = Trial(part, seed, car, track, lidar, start=seed)
        among = trial._replace(scale=SCALES[(mix + mix // 4) % 4], rivals=12, seconds=60)
        trial = {
            "baseline": trial._replace(
                laps=1, start=turn, sight="lidar" if "matched" in car else ""
            ),
            "empty": trial._replace(laps=1, start=turn),
            "boxes": trial._replace(laps=1, boxes=16),
            "boxes-recover": trial._replace(laps=1, boxes=16, recover=True),
            "aiming": trial._replace(seconds=HOSTILE_S, hostile=True, boxes=16),
            "blind-spot": trial._replace(seconds=HOSTILE_S, hostile=True, boxes=16, code="empty"),
            "posts": trial._replace(laps=1, posts=POSTS[mix % 4]),
            "following": among._replace(
                sight=("lidar", "mocap")[mix % 2],
                seconds=30,
                hostile=mix // 2 % 2 == 1,
                rivals=1,
                manner=MANNERS[mix % 3],
            ),
            "overtaking": among._replace(manner=MANNERS[mix % 2]),
            "weaving": among._replace(manner="weaving"),
            "pace": trial._replace(seconds=120, rivals=12),
            "flying": trial._replace(laps=3, sight="" if car in ON_MOCAP else "lidar"),
            "hidden": trial._replace(laps=1, hidden=5),
            "hidden-recover": trial._replace(laps=1, hidden=5, recover=True),
            "rejoining": trial._replace(recover=True, goal="rejoin", seconds=30, sight=""),
            "spun": among._replace(
                recover=True,
                goal="pass",
                rivals=1,
                manner=ACCIDENTS[mix % 2],
                sight="mocap" if mix // 2 % 2 and car in ON_MOCAP else "lidar",
            ),
            "endurance": among._replace(
                recover=True, seconds=3600, boxes=4, hidden=3, rivals=3, dropout_every_s=60.0
            ),
        }.get(part, trial._replace(seconds=HOSTILE_S, hostile=True))
        uniform = np.random.default_rng(seed).uniform
        if part == "aiming" and mix % 3 == 0:
            width_deg = round(uniform(10, 260))
            aside_deg = 180 if turn % 2 else width_deg // 2 - 1
            trial = trial._replace(
                blind_deg=width_deg,
                bearing_deg=round(uniform(-aside_deg, aside_deg)),
                code=next(codes),
                blind_from_s=round(uniform(0, 0.75 * HOSTILE_S), 2),
            )
        elif part == "aiming" and mix % 3 == 1:
            trial = trial._replace(late_s=round(uniform(-0.1, 0.1), 3))
        elif part == "blind-spot":
            trial = trial._replace(blind_deg=round(uniform(5, 25)))
        elif faults := FAULTS.get(part):
            from_s = round(uniform(1.0, 0.6 * HOSTILE_S), 2)
            trial = trial._replace(fault=faults[turn % len(faults)], fault_from_s=from_s)
        yield trial._replace(sight="") if part == "wrong-gyro" and "matched" not in car else trial


def _interleaved(*choices: Sequence[str]) -> list[tuple[str, ...]]:
    """Every combination, each made of what has been used least so far."""
    left, order, used = list(product(*choices)), [], Counter[str]()
    while left:
        left.remove(case := min(left, key=lambda case: sum(used[name] for name in case)))
        used.update(case)
        order.append(case)
    return order

"""The rows of the README's table: what each one runs, and how its result is put."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from msgspec.structs import replace

from benchmarks.episodes import run_episodes
from benchmarks.fleet import LAPS, try_car
from benchmarks.lockstep import LockstepRig
from benchmarks.measure import interleaved_ms, run_command
from benchmarks.outside import drive_judged, tested_car
from benchmarks.step import SAMPLES, our_step
from dualguard.car.models import model_of
from judge.cars import Gym
from judge.catalogue import named_car
from judge.walls import Source
from onboard.api import compute_brt, load_car, load_track
from onboard.loop.tuning import settings_for

MAPS = "aut", "esp"  # Of the folder `maps` in BDEvan5/f1tenth_benchmarks.
PUBLISHED_CORNERING_M_S2 = 7.65  # That at which the best laps there were planned.
FLOOR_M = 20  # The side of the floor for calibration.

# These counts make the whole table take about ten minutes on two cores.
RIGID_CARS, HOBBY_CARS, HOSTILE_RUNS, EPISODES = 10, 4, 25, 100_000

FleetRow = dict[str, Any]


class Headline(NamedTuple):
    title: str
    jobs: Sequence[Callable[[], Any]]  # Empty if it needs a map that was not given.
    put: Callable[[list[Any]], str]  # The jobs' results, in words.
    timed: bool = False  # It runs alone, and does not repeat exactly.


def headlines(maps: Path | None, share: float = 1.0) -> list[Headline]:
    """`share` scales the numbers of cars, runs and episodes."""
    counts = RIGID_CARS, HOBBY_CARS, HOSTILE_RUNS, EPISODES / 2
    rigid_cars, hobby_cars, runs, episodes = (max(1, round(share * count)) for count in counts)
    aut, esp = ([maps / f"{name}.yaml"] if maps else [] for name in MAPS)

    def flying_laps(tracks: Sequence[Source]) -> list[Callable[[], FleetRow]]:
        return [partial(_try, car, 0, track, 7) for track in tracks for car in ("rigid", "forza")]

    def hostile(kind: str, cars: int, *how: float) -> list[Callable[[], FleetRow]]:
        return [partial(_try, f"{kind}:{n}", n, "circuit", *how) for n in range(cars)]

    return [
        Headline(
            "Flying lap of `circuit` (73 m) at up to 7 m/s, on tyres that saturate",
            flying_laps(["circuit"]),
            put_flying_laps,
        ),
        Headline(
            "The same on `aut` (94 m), a map from BDEvan5/f1tenth_benchmarks",
            flying_laps(aut),
            put_flying_laps,
        ),
        Headline(
            "First lap of its `aut` and `esp` with the gym's car, at the cornering limit of its "
            "best laps (which have no guarantee, and take 16.79 and 35.92 s)",
            [partial(_first_lap, path) for path in aut + esp],
            " and ".join,
        ),
        Headline(
            "Rigid-body cars on `circuit` at up to 7 m/s, with a driver who aims at the walls",
            hostile("rigid", rigid_cars, 7, runs),
            put_hostile_runs,
        ),
        Headline(
            "The same at up to 6 m/s, with a hobby ESC and the battery down to 85% of its voltage",
            hostile("hobby", hobby_cars, 6, runs, (0.85,)),
            put_hostile_runs,
        ),
        Headline(
            "Random and hostile episodes of the Gymnasium environment, on `circuit` and `slalom` "
            "at up to 8 m/s",
            [partial(_episodes, track, episodes) for track in ("circuit", "slalom")],
            _put_episodes,
        ),
        Headline("Time of a racing step of 1,000 rollouts, on one core", [_step], "".join, True),
        Headline(
            "Time of the whole of `compute-brt`, for a room",
            [partial(_solve, "lab")],
            "".join,
            timed=True,
        ),
        Headline(
            "The same for a racing car on `esp` (236 m)",
            [partial(_solve, path, "--direction", "cw", "--car", "f1tenth") for path in esp],
            "".join,
            timed=True,
        ),
    ]


def _try(
    car: str,
    seed: int,
    track: Source,
    speed_m_s: float,
    runs: int = 0,
    battery: tuple[float, ...] = (),
) -> FleetRow:
    return try_car(named_car(car), seed, track, speed_m_s, FLOOR_M, runs, battery=battery)


def _finished(row: FleetRow) -> bool:
    return row["stop_reason"] == "laps" and len(row["lap_s"]) == LAPS


def put_flying_laps(rows: list[FleetRow]) -> str:
    def lap(row: FleetRow) -> str:
        clean = _finished(row) and row["upright"] and not row["contacts"]
        return f"{row['lap_s'][-1]:.2f} s" if clean else "**no clean laps**"

    return "{} for a rigid-body car, and {} for ForzaETH's".format(*map(lap, rows))


def put_hostile_runs(rows: list[FleetRow]) -> str:
    driven = [row for row in rows if not row["refused"]]
    mishaps = {
        "Cars refused": len(rows) - len(driven),
        "Cars that did not finish their race laps": sum(not _finished(row) for row in driven),
        "Cars that rolled over": sum(not row["upright"] for row in rows),
        "Runs that ended in a stop": sum(row["stops"] for row in driven),
    }
    contacts, runs = (sum(row[key] for row in driven) for key in ("contacts", "runs"))
    text = f"{_count(contacts, 'contact')} in {_count(runs, 'run')} of {_count(len(driven), 'car')}"
    if driven:
        text += f"; least clearance {min(row['min_clearance_m'] for row in driven):.3f} m"
    return ". ".join([text, *(f"{what}: {count}" for what, count in mishaps.items() if count)])


def _first_lap(path: Path) -> str:
    """The gym's tyres never saturate, so only a like limit on cornering makes laps comparable."""
    car = tested_car(Gym(), 8, 30)
    assert car.shakedown
    share = PUBLISHED_CORNERING_M_S2 / model_of(car).limits.cornering_m_s2
    lowered = replace(car.shakedown, cornering_m_s2=share * car.shakedown.cornering_m_s2)
    brt = compute_brt(load_track(path, direction="cw"), replace(car, shakedown=lowered))
    run = drive_judged(LockstepRig(Gym(), brt.track.start), brt, path, cost="race", laps=1)
    return f"{run.lap_s[0]:.2f} s" if run.lap_s and run.clearance_m > 0 else "**no clean lap**"


def _episodes(track: str, count: int) -> dict[str, float]:
    return run_episodes(compute_brt(load_track(track), load_car("f1tenth")), count, guard=True)


def _put_episodes(found: list[dict[str, float]]) -> str:
    contacts, episodes = (sum(each[key] for each in found) for key in ("contacts", "episodes"))
    least_m = min(each["least_clearance_m"] for each in found)
    counts = f"{_count(contacts, 'contact')} in {_count(episodes, 'episode')}"
    return f"{counts}; least clearance {least_m:.3f} m"


def _step() -> str:
    brt = compute_brt(load_track("circuit"), load_car("f1tenth"))
    step = our_step(brt, settings_for(brt.car, "race", samples=SAMPLES))
    return f"{median(interleaved_ms({'': step}, rounds=500)['']):.2f} ms"


def _solve(*words: object) -> str:
    """The first turn fills the caches, and is not counted."""
    with TemporaryDirectory() as folder:
        command = "offboard", "compute-brt", *words, "-o", f"{folder}/track.brt"
        turns_s = [run_command(*command).wall_s for _ in range(4)]
    return f"{median(turns_s[1:]):.1f} s"


def _count(number: float, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"

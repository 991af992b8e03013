"""`offboard study`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from dualguard.engine.methods import Method
from dualguard.files.writing import check_picture, save_figure
from dualguard.sim.disturbance import Disturbance
from dualguard.terminal import console

if TYPE_CHECKING:
    from offboard.studies.car_run import Trial
    from offboard.studies.journal import Journal
    from offboard.studies.lapping import Runs
    from offboard.studies.report import Report
    from tracks.track import Track

Item = TypeVar("Item")

PAPER_ORDER = (*list(Method)[1:], Method.DUALGUARD)
NAMES = ", ".join(method.value for method in Method)

Methods = Annotated[
    list[Method] | None,
    typer.Option("--method", metavar="NAME", help=f"{NAMES}. Repeat for several. [default: all]"),
]
Samples = Annotated[
    list[int] | None,
    typer.Option(
        min=2, max=100_000, metavar="K", help="Rollouts. Repeat for several. [default: the study's]"
    ),
]
Count = Annotated[
    int | None,
    typer.Option(min=1, max=100_000, metavar="N", help="Run the first N episodes. [default: 100]"),
]
Laps = Annotated[int, typer.Option(min=1, max=1000, metavar="N", help="For each method.")]
Pushes = Annotated[Disturbance, typer.Option(help="What pushes the car.")]
Picture = Annotated[
    Path, typer.Option(metavar="FILE", help="Draw the trajectories, as PNG, SVG or PDF.")
]
Fresh = Annotated[bool, typer.Option("--fresh", help="Do not reuse earlier results.")]

EPISODES = 100


command = console.new_app(
    """Compare DualGuard with five baselines, in one of the paper's studies or in a race.

    An interrupted study goes on where it stopped. Exits 1 if DualGuard itself ever fails.

    \b
    Example:
      offboard study car
      offboard study planar --method dualguard --samples 60
    """
)


@command.command(short_help="A Dubins car among round obstacles.")
def planar(
    methods: Methods = None,
    samples: Samples = None,
    obstacles: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="x, y, radius in metres. [default: a scene of our own]"),
    ] = None,
    episodes: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV",
            help="x, y, yaw, goal_x, goal_y in metres and radians. All of them are run, unless "
            "--count is given. [default: drawn from the seed]",
        ),
    ] = None,
    count: Count = None,
    nodes: Annotated[
        int, typer.Option(min=21, max=301, metavar="N", help="Grid nodes along x and along y.")
    ] = 203,
    noise_hold: Annotated[
        int,
        typer.Option(
            min=1, max=50, metavar="N", help="Steps a perturbation lasts; the paper has 1."
        ),
    ] = 25,
    seed: console.SeedOption = 0,
    picture: Picture = Path("study-planar.png"),
    fresh: Fresh = False,
    as_json: console.JsonFlag = False,
) -> None:
    """A Dubins car drives to a goal among round obstacles, in a room of 10 x 10 m.

    \b
    Example:
      offboard study planar --method dualguard --method brt-lrf --samples 60
    """
    check_picture(picture, inputs=[obstacles, episodes])

    from dualguard.cache.jax import keep_compiled_code
    from offboard.studies import planar, planar_files
    from offboard.studies.journal import Journal
    from offboard.studies.navigation_report import navigation_report

    keep_compiled_code()
    scene = planar_files.read_obstacles(obstacles) if obstacles else planar.own_scene()
    given = planar_files.read_episodes(episodes, scene)[:count] if episodes else None
    safety = planar.solve_scene(scene, nodes)
    chosen = given or planar.draw_episodes(safety, count or EPISODES, seed)
    journal = Journal("planar", (scene, nodes, noise_hold), fresh)
    study = planar.planar_study(scene, safety, chosen, noise_hold)
    counts = _chosen(samples, (1000, 250, 60))
    report = navigation_report(study, _chosen(methods, PAPER_ORDER), counts, seed, journal)
    _finish(report, journal, picture, as_json)


@command.command(short_help="A quadrotor among spheres.")
def quadrotor(
    methods: Methods = None,
    samples: Samples = None,
    count: Count = None,
    seed: console.SeedOption = 0,
    picture: Picture = Path("study-quadrotor.png"),
    fresh: Fresh = False,
    as_json: console.JsonFlag = False,
) -> None:
    """A quadrotor with noisy actuators flies to a goal among ten spheres.

    \b
    Example:
      offboard study quadrotor --method dualguard --count 10
    """
    check_picture(picture)

    from dualguard.cache.jax import keep_compiled_code
    from offboard.studies import quadrotor
    from offboard.studies.journal import Journal
    from offboard.studies.navigation_report import navigation_report

    keep_compiled_code()
    scene = quadrotor.own_scene()
    safety = quadrotor.solve_scene(scene)
    chosen = quadrotor.draw_episodes(scene, safety, count or EPISODES, seed)
    journal = Journal("quadrotor", scene, fresh)
    study = quadrotor.quadrotor_study(scene, safety, chosen)
    counts = _chosen(samples, (500,))
    report = navigation_report(study, _chosen(methods, PAPER_ORDER), counts, seed, journal)
    _finish(report, journal, picture, as_json)


@command.command(short_help="The simulated RC car, lapping.")
def car(
    methods: Methods = None,
    samples: Samples = None,
    laps: Laps = 3,
    disturbance: Pushes = Disturbance.RANDOM,
    seed: console.SeedOption = 0,
    picture: Picture = Path("study-car.png"),
    fresh: Fresh = False,
    as_json: console.JsonFlag = False,
) -> None:
    """The simulated RC car laps the bundled track `lab`, with the paper's cost.

    \b
    Example:
      offboard study car --disturbance worst
    """
    check_picture(picture)

    from offboard.studies.car import car_report
    from offboard.studies.car_run import Trial

    trials = [
        Trial(method, count, laps, disturbance.value, seed, "paper")
        for count in _chosen(samples, (1000,))
        for method in _chosen(methods, PAPER_ORDER)
    ]
    track, runs, journal = _drive("car", "lab", None, trials, fresh)
    _finish(car_report(track, runs), journal, picture, as_json)


@command.command(short_help="A simulated car, racing. It takes your own cost or driver.")
def race(
    methods: Methods = None,
    samples: Samples = None,
    laps: Laps = 2,
    track_name: Annotated[
        str,
        typer.Option(
            "--track", metavar="TRACK", help="A file or a bundled name. `slalom` has cones."
        ),
    ] = "circuit",
    car_name: Annotated[
        str, typer.Option("--car", metavar="CAR", help="A car file, or bundled: paper, f1tenth.")
    ] = "f1tenth",
    costs: Annotated[
        list[Path] | None,
        typer.Option(
            "--cost",
            metavar="FILE.py",
            help="Add a row for DualGuard with a cost of your own. Repeat for several.",
        ),
    ] = None,
    drivers: Annotated[
        list[Path] | None,
        typer.Option(
            "--driver",
            metavar="FILE.py",
            help="Add a row for a driver of your own, which is run as `python FILE.py DEMANDS "
            "STATES`, with $DUALGUARD_BRT and $DUALGUARD_SEED. Repeat for several.",
        ),
    ] = None,
    seeds: Annotated[
        int, typer.Option(min=1, max=1000, metavar="N", help="Runs in each cell, from --seed on.")
    ] = 6,
    disturbance: Pushes = Disturbance.RANDOM,
    seed: console.SeedOption = 0,
    picture: Picture = Path("study-race.png"),
    fresh: Fresh = False,
    as_json: console.JsonFlag = False,
) -> None:
    """A simulated car races with several seeds, at K = 1000, 250, 60 and 15.

    \b
    Example:
      offboard study race --track slalom --method dualguard --method brt-lrf --samples 15
      offboard study race --driver examples/barrier_function.py --samples 250 --seeds 3
    """
    check_picture(picture, inputs=[Path(track_name), Path(car_name)])

    from offboard.studies.car_run import Trial
    from offboard.studies.own_file import OwnFile, read_own_files
    from offboard.studies.race import race_report

    own_costs = read_own_files("cost", costs or [])
    rows: list[tuple[Method, int, OwnFile | None]] = []
    for count in _chosen(samples, (1000, 250, 60, 15)):
        rows += [(method, count, None) for method in _chosen(methods, PAPER_ORDER)]
        rows += [(Method.DUALGUARD, count, own) for own in own_costs]
    rows += [(Method.DUALGUARD, 0, own) for own in read_own_files("driver", drivers or [])]
    trials = [
        Trial(method, count, laps, disturbance.value, seed + more, "race", own)
        for method, count, own in rows
        for more in range(seeds)
    ]
    track, runs, journal = _drive("race", track_name, car_name, trials, fresh)
    _finish(race_report(track, runs), journal, picture, as_json)


def _drive(
    study: str, track_name: str, car_name: str | None, trials: Sequence["Trial"], fresh: bool
) -> tuple["Track", "Runs", "Journal"]:
    from calibration.car_file import load_car
    from offboard.studies.journal import Journal
    from offboard.studies.lapping import run_trials
    from tracks.load import load_track

    track, loaded_car = load_track(track_name), load_car(car_name)
    console.warn(loaded_car.grip_warning)
    journal = Journal(study, (track.to_bytes(), loaded_car), fresh)
    return track, run_trials(track, loaded_car, trials, journal), journal


def _chosen(given: list[Item] | None, default: Sequence[Item]) -> list[Item]:
    return list(dict.fromkeys(given or default))


def _finish(report: "Report", journal: "Journal", picture: Path, as_json: bool) -> None:
    save_figure(picture, report.figure)
    if journal.recalled:
        console.say(f"Earlier results reused: {journal.recalled}. --fresh computes them again.")
    fields = {**report.fields, "picture": str(picture)}
    console.print_result(fields, f"{report.text}\nThe trajectories are in {picture}.", as_json)
    raise typer.Exit(1 if report.dualguard_failed else 0)

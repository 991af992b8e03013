"""Flags that several `onboard` commands share. Importing this loads nothing heavy."""

from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from dualguard.engine.methods import Method
from dualguard.errors import InputError
from dualguard.sim.disturbance import Disturbance
from onboard.hil.choices import Hardware, LidarKind, Manner, PlantKind, Sight, Traffic


class BackendChoice(str, Enum):
    AUTO = "auto"
    CPU = "cpu"
    JAX = "jax"


COSTS = ("progress", "race", "paper")

CostOption = Annotated[
    str,
    typer.Option(
        "--cost",
        metavar="COST",
        help="progress keeps to the middle of the lane, race takes the quickest way, and paper is "
        "the paper's. A .py file is a cost of your own.",
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a setting of the planner, such as centre_weight, temperature, horizon or "
        "steer_noise. docs/reference/driving.md lists them.",
    ),
]
BrtOption = Annotated[
    Path | None,
    typer.Option(
        "--brt",
        metavar="BRT",
        help="From offboard compute-brt. [with --sim: one solved for the track lab]",
    ),
]
CarOption = Annotated[
    Path | None,
    typer.Option("--car", metavar="CAR", help="A car file or bundled car. [default: the BRT's]"),
]
PoseOption = Annotated[
    str | None,
    typer.Option("--pose", metavar="ENDPOINT", help="Such as tcp://127.0.0.1:5556."),
]
SerialOption = Annotated[
    str | None, typer.Option("--serial", metavar="PORT", help="Such as /dev/ttyACM0, or auto.")
]
SimFlag = Annotated[bool, typer.Option("--sim", help="Use a simulated car.")]
LockstepFlag = Annotated[
    bool, typer.Option("--lockstep", help="Simulated: as fast as it can, and repeatable.")
]
BackendOption = Annotated[BackendChoice, typer.Option(help="auto takes the faster that works.")]
SamplesOption = Annotated[int, typer.Option(min=2, max=100_000, metavar="K", help="Rollouts.")]
MethodOption = Annotated[Method, typer.Option(help="DualGuard, or one of the paper's baselines.")]
PlantOption = Annotated[
    PlantKind, typer.Option(help="Simulated: ideal has no delay, lag or noise.")
]
DisturbanceOption = Annotated[Disturbance, typer.Option(help="Simulated: what pushes the car.")]
RigOption = Annotated[
    Hardware,
    typer.Option(
        "--rig", help="Simulated: avr runs the compiled firmware; full adds the Vicon SDK."
    ),
]
SimCarOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Simulated: the true car, if it differs from the car file."),
]
ScanOption = Annotated[
    str | None,
    typer.Option(
        "--scan", metavar="ENDPOINT", help="A lidar's scans, to avoid what the track file lacks."
    ),
]
OvertakeFlag = Annotated[
    bool,
    typer.Option(
        "--overtake",
        help="Pass moving cars, taking them to hold their line. Otherwise they are followed.",
    ),
]
RecoverFlag = Annotated[
    bool,
    typer.Option(
        "--recover",
        help="Let the car back out of a dead end, start outside the safe set, and go on by itself "
        "after a dropout of poses or scans.",
    ),
]
BoxesOption = Annotated[
    int, typer.Option(min=0, max=100, metavar="N", help="Simulated: boxes on the lane.")
]
RivalsOption = Annotated[
    int, typer.Option(min=0, max=30, metavar="N", help="Simulated: slower cars on the lane.")
]
SceneOption = Annotated[
    Path | None,
    typer.Option(
        metavar="TOML", help="Simulated: a scene file, with boxes, rivals, a start or a true track."
    ),
]
MannerOption = Annotated[Manner, typer.Option(help="Simulated: how the rivals drive.")]
SightOption = Annotated[
    Sight | None,
    typer.Option(help="Simulated: how the car sees them. [default: lidar, if there are any]"),
]
LidarOption = Annotated[
    LidarKind | None,
    typer.Option(help="Simulated: a lidar, with the quirks of a real one. [default: clean]"),
]
AreaOption = Annotated[
    str,
    typer.Option(
        metavar="X0,Y0,X1,Y1",
        help="Opposite corners of the free floor, in metres in the motion capture frame.",
    ),
]
ResumeFlag = Annotated[
    bool, typer.Option("--resume", help="Go on from where it stopped early, with the same -o.")
]
YesFlag = Annotated[bool, typer.Option("--yes", help="Drive without asking first.")]


def check_floor_drive(sim: bool, pose: str | None, serial: str | None, sim_flags: bool) -> None:
    check_one_car(sim, pose, serial)
    if not sim and sim_flags:
        raise InputError("--sim-car and --lockstep are for the simulator. Add --sim, or drop them.")
    if not (sim or (pose and serial)):
        raise InputError("A real car needs --pose and --serial. For a simulated one, add --sim.")


def check_one_car(sim: bool, pose: str | None, serial: str | None, scan: str | None = None) -> None:
    if sim and scan:
        raise InputError("--scan is for a real lidar. For a simulated one, write --sight lidar.")
    if sim and (pose or serial):
        raise InputError("--sim drives no real car. Drop it, or drop --pose and --serial.")


def traffic_of(
    boxes: int, rivals: int, manner: Manner, sight: Sight | None, lidar: LidarKind | None = None
) -> Traffic:
    if boxes and sight is Sight.MOCAP:
        raise InputError("Only a lidar sees --boxes. Drop them, or --sight mocap.")
    if lidar and sight is Sight.MOCAP:
        raise InputError("With --sight mocap the car has no lidar. Drop it, or --lidar.")
    sight = sight or (Sight.LIDAR if boxes or rivals or lidar else None)
    return Traffic(boxes, rivals, manner, sight, lidar or LidarKind.CLEAN)


def check_cost(cost: str) -> None:
    if not (cost in COSTS or cost.endswith(".py")):
        raise InputError(f"--cost {cost}: write {', '.join(COSTS)}, or the name of a .py file.")

"""What seeing and avoiding objects add to a tick."""

import math
from collections.abc import Callable, Iterator
from statistics import median
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from benchmarks.measure import Options, Row, interleaved_ms
from calibration.car_file import load_car
from dualguard.car.actuation import VescSettings
from dualguard.car.record import Car, Gyro, Lidar, Marker, Match, WheelSpeed
from dualguard.obstacle import CONE_RADIUS_M, Obstacle
from dualguard.wire.messages import Command, Mode, Notice, ObjectKind, Quit, Telemetry, Tick
from dualguard.wire.scan import Scan, decode_scan, encode_scan
from onboard.hil.campaign import simulate, worst_case_rig
from onboard.hil.choices import Sight, Traffic
from onboard.loop.edges import newest_scans
from onboard.loop.operator import SelfArming, together
from onboard.loop.tuning import settings_for
from tracks.brt.file import Brt
from tracks.brt.solve import compute_brt
from tracks.load import load_track

COUNTS = 3, 12, 48
ROUNDS, STINT_S = 5, 8.0


class Case(NamedTuple):
    traffic: Traffic = Traffic()
    cones: int = 0
    counts: Callable[[Tick], bool] = lambda tick: True
    every_sensor: bool = False


def _scan_and_three_cars(tick: Tick) -> bool:
    cars = sum(each.kind is ObjectKind.CAR for each in tick.telemetry.objects)
    return bool(tick.inputs.scans) and cars >= 3


CASES = {
    "neither scans nor objects": Case(),
    "a scan of 1,081 beams": Case(Traffic(sight=Sight.LIDAR), 0, lambda t: bool(t.inputs.scans)),
    "that scan, and three cars or more in it": Case(
        Traffic(rivals=120, sight=Sight.LIDAR), 0, _scan_and_three_cars
    ),
    "a gyro, a wheel speed and a scan that corrects the pose": Case(
        Traffic(sight=Sight.LIDAR), 0, lambda t: bool(t.inputs.scans), every_sensor=True
    ),
    **{f"{n} cars by motion capture": Case(Traffic(rivals=n, sight=Sight.MOCAP)) for n in COUNTS},
    **{f"{n} cones": Case(cones=n) for n in COUNTS},
}


def run(options: Options) -> Iterator[Row]:
    track = load_track(options.data / "tracks" / "Oschersleben_centerline.csv")
    brt = compute_brt(track, load_car("f1tenth"))
    matched = compute_brt(track, _with_every_sensor(brt.car))
    times_ms: dict[str, list[float]] = {name: [] for name in CASES}
    for seed in range(ROUNDS):  # The cases take turns, so that a change in load strikes them all.
        for name, case in CASES.items():
            times_ms[name] += _stint_ms(matched if case.every_sensor else brt, case, seed)
    plain_ms = median(next(iter(times_ms.values())))
    for name, taken in times_ms.items():
        measured = f"{median(taken):.2f}, {np.percentile(taken, 99):.2f} ms, of {len(taken)}"
        what = f"tick with {name}: median, 99th percentile"
        yield Row(what, measured, f"{median(taken) / plain_ms:.2f}x")

    huge = encode_scan(Scan(1, 0.0, -2.0, 1e-6, 0.0, 0.0, 30.0, [1.234] * 2_000_000))
    refusal = interleaved_ms({"": lambda _: decode_scan(*newest_scans([huge]))})[""]
    what = "refusing a scan of 2 million beams, once received"
    yield Row(what, f"{median(refusal):.4f} ms", f"{median(refusal) / plain_ms:.3f}x")


def _with_every_sensor(car: Car) -> Car:
    return replace(
        car,
        link=VescSettings(),
        marker=Marker(0.0, 0.0, 0.0, 0.01, 0.01, 0.03, 0.015, 0.025),
        lidar=Lidar(stamps_late_s=0.0, reversed_sweep=False),
        match=Match(0.003, 0.002, 0.008, 0.005, 0.04),
        gyro=Gyro((0.0, 0.0, math.radians(1)), -0.01),
        wheel_speed=WheelSpeed(1 / 4614, -0.01),
    )


def _stint_ms(brt: Brt, case: Case, seed: int) -> list[float]:
    """The cones stand a metre apart, on alternate sides, from a little ahead of the start."""
    line = brt.track.centreline @ (1, 1j)
    first = abs(line - complex(*brt.track.start[:2])).argmin()
    at = (first + (8 + np.arange(case.cones)) * len(line) / brt.track.length_m).astype(int)
    at %= len(line) - 1
    aside = 0.85j * (-1) ** np.arange(case.cones) * np.exp(1j * np.angle(line[at + 1] - line[at]))
    places = (line[at] + aside).tolist()
    cones = tuple(Obstacle(f"{n}", z.real, z.imag, CONE_RADIUS_M) for n, z in enumerate(places))

    def script(now: Telemetry | None) -> list[Command]:
        return [Notice(cones)] if now is None else [Quit()] if now.t > STINT_S else []

    ticks: list[Tick] = []
    settings = settings_for(brt.car, "race", scans=case.traffic.sight is Sight.LIDAR)
    rig = worst_case_rig(brt, seed, traffic=case.traffic)
    simulate(brt, settings, rig, together(SelfArming(), script), [ticks.append])
    driving = (tick for tick in ticks if tick.telemetry.mode is Mode.DRIVING)
    return [tick.timing.tick_ms for tick in driving if case.counts(tick)]

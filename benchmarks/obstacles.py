"""From dropping a cone until it is in force on a car that drives in real time."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measure import Options, Row, run_command
from benchmarks.real_time import waiting_car
from dualguard.car.safe_set.table import UNIT_M
from dualguard.obstacle import CONE_RADIUS_M
from dualguard.wire.messages import Arm, Telemetry
from offboard.live import edits
from offboard.live.updater import TableUpdater
from tracks.brt.file import Brt
from tracks.brt.solve import compute_brt
from tracks.brt.update import Resolver, checksum_of, patch_table

# A track, its car and cost, and places on its straight.
CASES = (
    ("lab", "paper", "progress", [(0.2, -1.7), (0.5, -1.0), (0.0, -1.35), (0.4, -1.5)]),
    ("circuit", "f1tenth", "race", [(0.0, -7.5), (3.0, -7.0), (5.0, -8.0)]),
)


def run(options: Options) -> Iterator[Row]:
    for track, car, cost, places in CASES:
        with TemporaryDirectory() as name:
            run_command("offboard", "compute-brt", track, "--car", car, "-o", f"{name}/track.brt")
            yield from _drop_cones(Path(name), cost, places)


def _drop_cones(folder: Path, cost: str, places: list[tuple[float, float]]) -> Iterator[Row]:
    delays_s, full_s, excess_m = [], [], []
    with waiting_car(folder, "--cost", cost) as car, TableUpdater(car) as updater:
        brt = updater.ready_run().brt
        car.send(Arm())
        for x, y in places:
            car.wait_for(partial(_has_passed, brt, x, y), 30)
            began = time.perf_counter()
            updater.edit(partial(edits.add, name="cone", x=x, y=y, radius_m=CONE_RADIUS_M))
            if failure := updater.outcome():
                raise RuntimeError(failure)
            delays_s.append(time.perf_counter() - began)

            began = time.perf_counter()
            full = compute_brt(brt.track.with_obstacles(car.telemetry().obstacles), brt.car)
            full_s.append(time.perf_counter() - began)
            ours, theirs = (_deciding_m(one) for one in (brt, full))
            excess_m.append((ours - theirs).max())
            updater.edit(partial(edits.remove, name="cone"))
            updater.outcome()
        mode = car.telemetry().mode.value
    yield Row(f"a full solve of `{brt.track.name}` with the cone", f"{median(full_s):.2f} s")
    yield Row(
        f"cone dropped until in force, the car {mode}: median, most of {len(places)}",
        f"{median(delays_s):.2f}, {max(delays_s):.2f} s",
        f"{median(delays_s) / median(full_s):.1f}x the solve",
    )
    yield Row("most by which a safe value exceeds the full solve's", f"{max(excess_m):.4f} m")

    update = Resolver(full).update_for([])
    began = time.perf_counter()
    checksum_of(update)
    patch_table(full.table, update)
    taken_ms = 1e3 * (time.perf_counter() - began)
    yield Row(f"checking and patching in {len(update.tiles)} tiles", f"{taken_ms:.1f} ms")


def _has_passed(brt: Brt, x: float, y: float, now: Telemetry) -> bool:
    """By about a third of a lap, so that the car drives on."""
    if not now.state:
        return False
    cone_m, car_m = brt.track.locate(np.array([(x, y), (now.state.x, now.state.y)])).station_m
    return bool(0.25 < (car_m - cone_m) / brt.track.length_m % 1 < 0.4)


def _deciding_m(brt: Brt) -> np.ndarray:
    """The table, cut to the values that tell safe from unsafe at some speed."""
    top_m = brt.table.slope.at_square(brt.car.limits.speed_max_m_s**2) or 0.01
    return np.clip(brt.table.units * UNIT_M - brt.margin.total_m, 0, top_m)

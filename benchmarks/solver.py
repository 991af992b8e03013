"""The solver, against hj_reachability, and as tracks grow."""

import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measure import Options, Row, interleaved_ms, run_command
from dualguard.car.models import model_of
from dualguard.car.record import Car
from tracks.brt.grid import lay_tiles
from tracks.brt.solve import compute_brt, solve_brt
from tracks.load import load_track


def run(options: Options) -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        yield from _whole_command(options.baseline, Path(folder))
        yield from _as_tracks_grow(options.data, Path(folder))


def run_references(options: Options) -> Iterator[Row]:
    yield from _against_reference()
    yield from _against_speed_reference()


def _against_speed_reference() -> Iterator[Row]:
    from benchmarks import speed_reference as hj

    track = hj.small_track()
    found = hj.compare(compute_brt(track, hj.CAR), hj.solve_reference(track, hj.CAR))
    yield Row(
        "with speed: states that we call safe and the reference unsafe",
        f"{found.wrong} of {found.safe:,}",
    )
    yield Row("with speed: least reference value that we call safe", f"{found.least_m:.3f} m")
    yield Row(
        "with speed: share of the reference's safe set that we keep: under our margin, with none",
        f"{found.kept_with_margin:.1%}, {found.kept:.1%}",
    )


def _whole_command(baseline: Path | None, folder: Path) -> Iterator[Row]:
    """The first turn fills the caches, and is not counted."""
    words = "offboard", "compute-brt", "lab", "-o", folder / "lab.brt"
    checkouts = [None, baseline] if baseline else [None]
    turns = [[run_command(*words, checkout=one).wall_s for one in checkouts] for _ in range(4)]
    ours_s, *theirs_s = np.median(turns[1:], axis=0)
    ratios = [f"{ours_s / their_s:.2f} of the baseline's {their_s:.2f} s" for their_s in theirs_s]
    yield Row("the whole of compute-brt lab", f"{ours_s:.2f} s", *ratios)


def _against_reference() -> Iterator[Row]:
    track, car = load_track("bench"), Car()
    grid, margin = lay_tiles(track, 0.04, 64), model_of(car).margin(0.04, 64)
    ours = solve_brt(track, car, grid, margin)
    our_s = median(interleaved_ms({"": lambda turn: solve_brt(track, car, grid, margin)}, 3)[""])
    our_s /= 1e3

    def reference_s(horizon_m: float) -> float:
        nonlocal theirs
        began = time.perf_counter()
        theirs = solve_brt(track, car, grid, margin, "hj", longest_m=horizon_m)
        return time.perf_counter() - began

    theirs = ours
    reference_s(1e-3)
    compiling_s = reference_s(1e-3)
    their_s = reference_s(ours.horizon_m) - compiling_s
    yield Row(
        f"hj_reachability on `bench`, {theirs.horizon_m:.2f} m of horizon, less compiling",
        f"{their_s:.1f} s",
    )
    yield Row(
        f"our solver, {ours.horizon_m:.2f} m of horizon, with the body's clearance",
        f"{our_s:.3f} s",
        f"{their_s / our_s:.0f}x faster",
    )

    west, south, east, north = track.lane.bounds
    poses = np.random.default_rng(0).uniform(
        [west, south, 0], [east, north, 2 * np.pi], (2_000_000, 3)
    )
    our_values, their_values, margin_m = (
        ours.table.values(poses),
        theirs.table.values(poses),
        margin.total_m,
    )
    safe = our_values > margin_m
    yield Row(
        "states that we call safe and the reference unsafe",
        f"{(their_values[safe] <= 0).sum()} of {safe.sum():,}",
    )
    yield Row(
        "least reference value that we call safe",
        f"{their_values[safe].min():.3f} m",
        f"margin {margin_m:.3f} m",
    )
    optimism = (our_values - their_values)[np.abs(our_values - margin_m) < 0.01]
    yield Row(
        "our optimism at the margin: 99th percentile, most",
        f"{np.percentile(optimism, 99):.4f} m, {optimism.max():.4f} m",
    )
    yield Row(
        "share of the reference's safe set that we keep",
        f"{safe[their_values > margin_m].mean():.1%}",
    )


def _as_tracks_grow(data: Path, folder: Path) -> Iterator[Row]:
    """The long track is the centreline of `bench`, scaled ten times, at the same width."""
    bench, brt, long = load_track("bench"), folder / "track.brt", folder / "long.csv"
    half_m = np.full_like(bench.centreline, np.median(bench.edge_distances_m()))
    np.savetxt(long, np.hstack([10 * bench.centreline, half_m]), delimiter=",")
    esp = data / "maps/esp.yaml", "--direction", "cw"
    tracks = {
        "`bench`": ("bench",),
        "ten times as long": (long,),
        "Spielberg": (data / "tracks/Spielberg_centerline.csv",),
        "esp": esp,
        "esp, f1tenth": (*esp, "--car", "f1tenth"),
    }
    run_command("offboard", "compute-brt", "circuit", "--car", "f1tenth", "-o", brt)  # Compiles.
    taken_s = {}
    for name, words in tracks.items():
        result, taken_s[name], peak_mb = run_command("offboard", "compute-brt", *words, "-o", brt)
        file_mb, cells = brt.stat().st_size / 1e6, result["cells"]
        yield Row(
            f"the whole of compute-brt, {name}",
            f"{taken_s[name]:.1f} s, {peak_mb:.0f} MB, a {file_mb:.1f} MB file",
            f"{cells / 1e6:.2f} M cells of {result['cell_m']:g} m "
            f"at {result['solve_s'] / cells * 1e9:.0f} ns",
        )
    ratio = taken_s["esp, f1tenth"] / taken_s["esp"]
    yield Row("esp at 8 m/s, against the paper's car", "", f"{ratio:.2f}x")

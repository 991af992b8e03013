"""Judges a driven trace by the track's walls alone, and never by the product's safe set.

A trace is a record array of the rear axle's true `t`, `x`, `y`, `yaw` and `speed`.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.spatial import cKDTree

from judge import walls
from judge.car import Size
from judge.walls import Source

MOVING_M_S = 0.05

Trace = Any


class Verdict(NamedTuple):
    laps: float
    clearance_m: float  # The least, of the whole body. At 0 or below, it touched a wall.
    lap_s: list[float]
    top_m_s: float
    mean_m_s: float  # While it moved,
    overall_m_s: float  # and with any waiting.


def trace_of(rows: Iterable[tuple[float, ...]]) -> Trace:
    return np.array(list(rows), [(name, float) for name in ("t", "x", "y", "yaw", "speed")])


def verdict_on(track: Source, trace: Trace, size: Size) -> Verdict:
    on = (
        on_map
        if walls.is_map(track)
        else on_centreline
        if walls.is_centreline(track)
        else on_outline
    )
    clearance_m, laps = on(track, trace, size)
    speeds = trace["speed"]
    moving = speeds[speeds > MOVING_M_S]
    mean_m_s = float(moving.mean()) if len(moving) else 0.0
    top_m_s, overall_m_s = float(speeds.max()), float(speeds.mean())
    return Verdict(abs(laps), clearance_m, lap_times(trace), top_m_s, mean_m_s, overall_m_s)


def body_points(trace: Trace, size: Size) -> np.ndarray:
    """Five places along each side, from the rear: (poses, 10), right and left in turn."""
    length, width, overhang = size
    points = (np.linspace(0, length, 5) - overhang)[:, None] + [-0.5j * width, 0.5j * width]
    axles, ahead = trace["x"] + 1j * trace["y"], np.exp(1j * trace["yaw"])
    return axles[:, None] + ahead[:, None] * points.ravel()


def reach_m(trace: Trace, size: Size) -> float:
    """The farthest that the body has been from the origin, along x or y."""
    return float(abs(_xy(body_points(trace, size))).max())


def on_centreline(path: Source, trace: Trace, size: Size) -> tuple[float, float]:
    """The body's least clearance, and signed laps, on a centreline CSV of constant width."""
    points, half_m = walls.read_centreline(path)
    line = _FineLine(points)
    return half_m - line.farthest_m(body_points(trace, size)), line.laps(trace)


def on_map(path: Source, trace: Trace, size: Size) -> tuple[float, float]:
    """The body's least clearance, and net laps round the inner wall, on a ROS map."""
    grid = walls.read_map(path)
    cells = np.argwhere(~grid.free & (grid.signed_m > -grid.cell_m))[::10] + 0.5
    axles = trace["x"] + 1j * trace["y"]
    turns_rad = [
        abs(np.diff(np.unwrap(np.angle(axles - wall))).sum())
        for wall in cells @ (1j, 1) * grid.cell_m + grid.origin
    ]
    clearance_m = grid.clearance(body_points(trace, size)).min()
    return float(clearance_m), float(np.percentile(turns_rad, 90)) / (2 * np.pi)


def on_outline(track: Source, trace: Trace, size: Size) -> tuple[float, float]:
    """The body's least clearance, and signed laps, on a bundled track or a track file."""
    outline, points = walls.read_outline(track), body_points(trace, size)
    # The whole rectangle finds a cone between two of the points. The points give a depth.
    gap_m = outline.least_distance_m(shapely.polygons(_xy(points[:, [0, 1, -1, -2]])))
    clearance_m = min(gap_m, float(outline.clearance(points).min()))
    return clearance_m, _FineLine(outline.centreline).laps(trace)


def lap_times(trace: Trace) -> list[float]:
    """Seconds between passes of a line across the place where the car began to move."""
    if not len(moving := trace[trace["speed"] > MOVING_M_S]):
        return []
    east, north, yaw = moving["x"] - moving["x"][0], moving["y"] - moving["y"][0], moving["yaw"][0]
    ahead = east * np.cos(yaw) + north * np.sin(yaw)
    passing = (ahead[:-1] < 0) & (ahead[1:] >= 0) & (np.hypot(east, north)[1:] < 1.5)
    passing &= (np.cos(moving["yaw"][1:] - yaw) > 0) & (moving["t"][1:] > moving["t"][0] + 3)
    return np.diff([moving["t"][0], *moving["t"][1:][passing]]).round(2).tolist()


class _FineLine:
    """A closed centreline, with a point every 5 mm."""

    def __init__(self, points: np.ndarray) -> None:
        loop = np.r_[points, points[:1]] @ (1, 1j)
        along_m = np.r_[0, np.cumsum(abs(np.diff(loop)))]
        self._length_m, self._stations_m = along_m[-1], np.arange(0, along_m[-1], 0.005)
        self._tree = cKDTree(_xy(np.interp(self._stations_m, along_m, loop)))

    def farthest_m(self, places: np.ndarray) -> float:
        return float(self._tree.query(_xy(places))[0].max())

    def laps(self, trace: Trace) -> float:
        nearest = self._tree.query(np.c_[trace["x"], trace["y"]])[1]
        along_m = np.unwrap(self._stations_m[nearest], period=self._length_m)
        return float((along_m[-1] - along_m[0]) / self._length_m)


def _xy(places: np.ndarray) -> np.ndarray:
    return np.stack([places.real, places.imag], axis=-1)

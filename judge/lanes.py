"""A lane, along which things are placed and at whose walls beams end. Places are complex."""

import math

import numpy as np
from numba import njit
from scipy import ndimage

from judge import walls
from judge.walls import Source
from onboard.api import load_track

SPACING_M = 0.05
RANGE_M = 10.0  # Of a lidar.


class Lane:
    half_m: float  # The least distance from the centreline to a wall.
    origin: complex  # Of the grid below.
    to_wall: np.ndarray  # The signed distance, every SPACING_M.

    def __init__(self, centreline: np.ndarray) -> None:
        loop = np.r_[centreline, centreline[:1]] @ (1, 1j)
        along = np.r_[0, np.cumsum(abs(np.diff(loop)))]
        self.length_m = along[-1]
        self._unsmoothed = np.interp(np.arange(0, along[-1], SPACING_M), along, loop)
        self.points = ndimage.gaussian_filter1d(self._unsmoothed, 8, mode="wrap")
        self.ahead = np.roll(self.points, -1) - self.points
        self.ahead /= abs(self.ahead)
        self.bend = np.angle(np.roll(self.ahead, -1) / self.ahead) / SPACING_M

    def index(self, station_m: float) -> int:
        return int(station_m % self.length_m / SPACING_M) % len(self.points)

    def at(self, station_m: float, left_m: float) -> tuple[complex, complex]:
        """A place, and the lane's direction there."""
        n, rest = self.index(station_m), station_m % self.length_m % SPACING_M
        ahead = self.ahead[n] * np.exp(1j * self.bend[n] * rest)
        return self.points[n] + ahead * complex(rest, left_m), ahead

    def locate(self, place: complex) -> tuple[float, float]:
        """How far along the lap it is, and how far to the left."""
        n = int(abs(self.points - place).argmin())
        within = (place - self.points[n]) / self.ahead[n]
        return n * SPACING_M + within.real, within.imag

    def speeds(self, top_m_s: float) -> np.ndarray:
        """A racing car's, at each point: 7.65 m/s² of cornering and 5 of braking."""
        limit = np.minimum(top_m_s, np.sqrt(7.65 / np.maximum(abs(self.bend), 1e-6)))
        for n in [*range(len(limit) - 1, -1, -1)] * 2:
            limit[n - 1] = min(limit[n - 1], math.sqrt(limit[n] ** 2 + 2 * 5 * SPACING_M))
        return limit

    def cast(self, starts: np.ndarray, rays: np.ndarray, outlines: list[np.ndarray]) -> np.ndarray:
        """How far each ray gets. `outlines` are the four corners of each thing in the lane."""
        corners = np.array(outlines, complex).reshape(-1, 4)
        return _cast(self.to_wall, self.origin, starts, rays, corners)


class EvenLane(Lane):
    """A centreline of constant width."""

    def __init__(self, centreline: np.ndarray, half_m: float) -> None:
        super().__init__(centreline)
        points, self.half_m = self._unsmoothed, half_m
        self.origin = complex(points.real.min(), points.imag.min()) - 3 - 3j
        cells = (points - self.origin) / SPACING_M
        away = np.ones((int(cells.imag.max()) + 60, int(cells.real.max()) + 60), bool)
        away[cells.imag.round().astype(int), cells.real.round().astype(int)] = False
        away_cells = ndimage.gaussian_filter(ndimage.distance_transform_edt(away), 1)
        self.to_wall = half_m - SPACING_M * away_cells


class MappedLane(Lane):
    """Any walls, with a centreline between them. The lidar meets them 1.5 cm off, in waves."""

    def __init__(self, centreline: np.ndarray, clearance: walls.Clearance) -> None:
        super().__init__(centreline)
        points, self.half_m = self._unsmoothed, clearance(self.points).min()
        self.origin = complex(points.real.min(), points.imag.min()) - 12 - 12j
        east, north = (
            np.arange(0, np.ptp(axis) + 24, SPACING_M) for axis in (points.real, points.imag)
        )
        noise = np.random.default_rng(0).normal(size=(len(north), len(east)))
        waves = ndimage.gaussian_filter(noise, 10)
        self.to_wall = clearance(self.origin + east + 1j * north[:, None])
        self.to_wall += 0.015 * waves / waves.std()


def lane_of(track: Source, driven: Source | None = None) -> Lane:
    """`driven` is a track file of the same track, in the direction in which the car will drive."""
    if walls.is_centreline(track):
        return EvenLane(*walls.read_centreline(track))
    return MappedLane(load_track(str(driven or track)).centreline, walls.clearance_on(track))


@njit(nogil=True)
def _cast(
    to_wall: np.ndarray, origin: complex, starts: np.ndarray, rays: np.ndarray, outlines: np.ndarray
) -> np.ndarray:
    ranges = np.zeros(len(rays))
    for n, ray in enumerate(rays):
        while ranges[n] < RANGE_M + 1:
            cell = (starts[n] + ranges[n] * ray - origin) / SPACING_M
            i, j = int(cell.real), int(cell.imag)
            if not (0 <= i < to_wall.shape[1] - 1 and 0 <= j < to_wall.shape[0] - 1):
                break
            a, b = cell.real - i, cell.imag - j
            below = (1 - a) * to_wall[j, i] + a * to_wall[j, i + 1]
            above = (1 - a) * to_wall[j + 1, i] + a * to_wall[j + 1, i + 1]
            free = (1 - b) * below + b * above
            if free < 0.003:
                break
            ranges[n] += free
        for corners in outlines:
            for k in range(4):
                first, second = (corners[k - 1] - starts[n]) / ray, (corners[k] - starts[n]) / ray
                if first.imag * second.imag < 0:
                    span = second - first
                    hit = first.real - span.real * first.imag / span.imag
                    if 0 < hit < ranges[n]:
                        ranges[n] = hit
    return ranges

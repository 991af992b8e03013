"""A track's walls. Places are complex numbers.

A ROS map and a centreline CSV are read here. A bundled track or a track file has no other reader
than the product's, so its outline is taken from there, and nothing else.
"""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
import yaml
from PIL import Image
from scipy import ndimage
from scipy.spatial import cKDTree

from onboard.api import load_track

FAR_M = 2.0  # An outline's distances are cut off here, since the search for far ones is slow.

Source = str | Path  # A bundled name, or a file.
Clearance = Callable[[np.ndarray], np.ndarray]  # From places to signed distances from the walls.


def is_map(track: Source) -> bool:
    return Path(track).suffix in (".yaml", ".yml")


def is_centreline(track: Source) -> bool:
    return Path(track).suffix == ".csv"


def read_centreline(path: Source) -> tuple[np.ndarray, float]:
    """Its points, (n, 2), and the least distance from them to an edge."""
    rows = np.loadtxt(path, delimiter=",")
    return rows[:, :2], float(rows[:, 2:].min())


class Map(NamedTuple):
    free: np.ndarray
    signed_m: np.ndarray  # From the middle of each cell to the nearest wall.
    cell_m: float
    origin: complex

    def clearance(self, places: np.ndarray) -> np.ndarray:
        at = (places - self.origin) / self.cell_m
        return ndimage.map_coordinates(self.signed_m, [at.imag - 0.5, at.real - 0.5], order=1)


@lru_cache(4)
def read_map(path: Source) -> Map:
    meta = yaml.safe_load(Path(path).read_text())
    grey = np.array(Image.open(Path(path).parent / meta["image"]).convert("L"))[::-1]
    free, cell_m = 1 - grey / 255 < meta["free_thresh"], meta["resolution"]
    edt = ndimage.distance_transform_edt
    signed_m = np.where(free, edt(free) - 0.5, 0.5 - edt(~free)) * cell_m
    return Map(free, signed_m, cell_m, complex(*meta["origin"][:2]))


class Outline:
    """The lane's polygon, with the track's cones cut out of it."""

    def __init__(self, track: Source) -> None:
        loaded = load_track(str(track))
        cones = [shapely.Point(each.x, each.y).buffer(each.radius_m) for each in loaded.obstacles]
        self.centreline = loaded.centreline
        self._floor = loaded.lane.difference(shapely.union_all(cones))
        shapely.prepare(self._floor)
        rings = shapely.get_rings(shapely.get_parts(self._floor))
        ends = [np.stack([xy[:-1], xy[1:]], axis=1) for xy in map(shapely.get_coordinates, rings)]
        self._edges = shapely.STRtree(shapely.linestrings(np.concatenate(ends)))
        self._dots = cKDTree(shapely.get_coordinates(shapely.segmentize(rings, 0.005)))

    def clearance(self, places: np.ndarray) -> np.ndarray:
        """To within 2.5 mm."""
        xy = np.stack([places.real, places.imag], axis=-1)
        distance_m = np.minimum(self._dots.query(xy, distance_upper_bound=FAR_M)[0], FAR_M)
        inside = shapely.contains_xy(self._floor, places.real, places.imag)
        return np.where(inside, distance_m, -distance_m)

    def least_distance_m(self, shapes: np.ndarray) -> float:
        """Exact, and 0 if any of these shapes touches a wall."""
        return float(self._edges.query_nearest(shapes, return_distance=True)[1].min())


read_outline = lru_cache(4)(Outline)


def clearance_on(track: Source) -> Clearance:
    return (read_map(track) if is_map(track) else read_outline(track)).clearance

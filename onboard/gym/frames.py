"""Pictures of the track with a car on it, for `render`."""

import cmath

import numpy as np
import shapely
from PIL import Image, ImageDraw

from dualguard.arrays import Floats, Ints
from dualguard.car.record import Body
from tracks.track import Track

LONGER_SIDE_PX, BORDER_M = 800, 0.3


class Frames:
    def __init__(self, track: Track, body: Body) -> None:
        west, south, east, north = track.lane.buffer(BORDER_M).bounds
        self._corner, self._scale = (
            complex(west, north),
            LONGER_SIDE_PX / max(east - west, north - south),
        )
        # Video encoders want even sides.
        size = [2 * round(side * self._scale / 2) for side in (east - west, north - south)]
        self._floor = Image.new("RGB", (size[0], size[1]), "white")
        shapes = [
            (track.lane.exterior, "lightgrey"),
            *((ring, "white") for ring in track.lane.interiors),
        ]
        shapes += [(shapely.Point(o.x, o.y).buffer(o.radius_m), "orange") for o in track.obstacles]
        for shape, colour in shapes:
            self._fill(self._floor, shapely.get_coordinates(shape) @ (1, 1j), colour)
        along = np.array([body.front_m] * 2 + [-body.rear_overhang_m] * 2)
        self._outline = along + 0.5j * body.width_m * np.array([1, -1, -1, 1])

    def show(self, pose: Floats) -> Ints:
        frame = self._floor.copy()
        self._fill(frame, complex(*pose[:2]) + self._outline * cmath.exp(1j * pose[2]), "royalblue")
        return np.array(frame)

    def _fill(self, image: Image.Image, points: np.ndarray, colour: str) -> None:
        pixels = (points - self._corner) * self._scale
        ImageDraw.Draw(image).polygon([(p.real, -p.imag) for p in pixels.tolist()], colour, "black")

"""The picture beside a BRT file.

It is drawn with Pillow, since loading and running Matplotlib takes as long as all the rest of
`compute-brt` on a small track.
"""

import math
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import shapely
from PIL import Image, ImageColor, ImageDraw, ImageFont, PngImagePlugin

from dualguard.arrays import Floats, Ints
from dualguard.files.kinds import PICTURE_DPI
from dualguard.files.writing import atomic_write
from tracks.brt.file import Brt
from tracks.track import Track
from tracks.zone_captions import ZONE_COLOUR, Caption, zone_captions
from tracks.zones import zone_areas

HEADINGS = {"east": 0.0, "north": math.pi / 2, "west": math.pi, "south": -math.pi / 2}
UNSAFE, MARGIN, SAFE = "#e8897d", "#f5cf6b", "#6fbf8e"
SPEED_COLOURS = "#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"
INK = "#262626"
LEFT, TOP, RIGHT, BOTTOM = 75, 35, 25, 50  # Pixels round a panel, for its labels.
BAND = 40  # Pixels for the title, and twice that for the key.
FINE = 3  # Lines are drawn this many times larger and then reduced, which smooths them.


def save_safe_set_picture(path: Path, brt: Brt) -> None:
    """With grip, the highest safe speed along the lap. Otherwise, the safe set at four headings."""
    picture = _speeds(brt) if brt.car.grip else _four_headings(brt)
    notes = PngImagePlugin.PngInfo()
    notes.add_text("Software", "DualGuard, with Matplotlib's font")  # `kind_of` looks for this.
    with atomic_write(path) as file:
        picture.save(file, "png", pnginfo=notes, dpi=(PICTURE_DPI,) * 2, compress_level=2)


def legend(brt: Brt) -> dict[str, str]:
    return {
        SAFE: "safe",
        MARGIN: f"margin ({brt.margin.total_m:.3f} m)",
        UNSAFE: "unsafe (the BRT)",
    }


def _four_headings(brt: Brt) -> Image.Image:
    view, panels = _View(brt.track, 600), []
    for name, yaw in HEADINGS.items():
        values = brt.table.values(np.column_stack([view.points, np.full(len(view.points), yaw)]))
        kinds = np.digitize(values, [0, brt.margin.total_m], True)
        title = f"Heading {name} ({math.degrees(yaw):.0f}°)"
        panels.append(view.panel(_rgb(UNSAFE, MARGIN, SAFE)[kinds], title))
    page = _page(brt.track, "where the rear axle may be", panels, columns=2)
    for place, (colour, label) in enumerate(legend(brt).items()):
        _swatch(page, page.width // 2 - 280 + 200 * place, colour, label)
    return page


def _speeds(brt: Brt) -> Image.Image:
    view, top_m_s = _View(brt.track, 1000), brt.car.limits.speed_max_m_s
    yaws = brt.track.locate(view.points).heading_rad
    speeds = brt.safe_speeds(np.column_stack([view.points, yaws]))
    colours = np.where(speeds[:, None] > 0, _ramp(speeds / top_m_s), _rgb(UNSAFE))
    panel = view.panel(colours, "Heading along the lap")
    page = _page(brt.track, "the highest safe speed", [panel], columns=1)

    left, top, length = page.width // 2 - 280, page.height - 2 * BAND + 10, 360
    page.paste(Image.fromarray(np.tile(_ramp(np.linspace(0, 1, length)), (16, 1, 1))), (left, top))
    for speed in _ticks(0, top_m_s, 8):
        _write(page, left + speed / top_m_s * length, top + 30, f"{speed:g}")
    _write(page, left + length + 10, top + 8, "m/s", "lm")
    _swatch(page, left + length + 70, UNSAFE, "none is safe")
    return page


class _View:
    """The track in a rectangle of pixels. `points` (n, 2) are the middles of those on the lane."""

    def __init__(self, track: Track, longest: int) -> None:
        west, south, east, north = track.lane.bounds
        border_m = 0.04 * max(east - west, north - south)
        self._pixel_m = 27 * border_m / longest
        self._corner = np.array([west - border_m, north + border_m])
        spans_m = np.array([east - west, north - south]) + 2 * border_m
        self._width, self._height = np.ceil(spans_m / self._pixel_m).astype(int).tolist()
        x, y = np.meshgrid(np.arange(self._width) + 0.5, np.arange(self._height) + 0.5)
        points = self._corner + self._pixel_m * np.dstack([x, -y])
        shapely.prepare(track.lane)
        self._on_lane = shapely.contains_xy(track.lane, points[..., 0], points[..., 1])
        self.points = points[self._on_lane]
        self._zones = zone_areas(track)
        self._captions = zone_captions(track, self._zones, named=False)
        self._lines, self._axes = self._draw_lines(track), self._draw_axes()

    def panel(self, colours: Ints, title: str) -> Image.Image:
        """With a colour (n, 3) at each of the points."""
        pixels = np.full((self._height, self._width, 3), 255, np.uint8)
        pixels[self._on_lane] = colours
        panel = self._axes.copy()
        panel.paste(Image.fromarray(pixels), (LEFT, TOP))
        panel.paste(self._lines, (LEFT, TOP), self._lines)
        for caption in self._captions:
            self._label(panel, caption)
        _write(panel, LEFT + self._width / 2, TOP / 2, title, size=17)
        return panel

    def _label(self, panel: Image.Image, caption: Caption) -> None:
        draw, font, side = ImageDraw.Draw(panel), _font(13), caption.side * (1, -1)
        half = np.array(draw.multiline_textbbox((0, 0), caption.text, font)[2:]) / 2 + 4
        middle = (caption.place - self._corner) * (1, -1) / self._pixel_m + (LEFT, TOP)
        middle = np.clip(middle + 6 * side + np.round(side) * half, half, panel.size - half)
        draw.rounded_rectangle([*(middle - half), *(middle + half)], 4, "white", ZONE_COLOUR)
        draw.multiline_text(tuple(middle), caption.text, ZONE_COLOUR, font, "mm")

    def _draw_lines(self, track: Track) -> Image.Image:
        """The walls, the zones, the obstacles and the start."""

        def fine(points: object) -> list[float]:
            pixels = (np.array(points) - self._corner) * (1, -1) / self._pixel_m
            return (FINE * pixels).ravel().tolist()

        lines = Image.new("RGBa", (FINE * self._width, FINE * self._height))
        draw = ImageDraw.Draw(lines)
        for ring in shapely.get_rings(track.lane):
            draw.line(fine(shapely.get_coordinates(ring)), _solid(INK), FINE + 1)
        for ring in shapely.get_rings(shapely.get_parts([area for _, area in self._zones] or None)):
            draw.line(fine(shapely.get_coordinates(ring)), _solid(ZONE_COLOUR), 3 * FINE, "curve")
        for disc in track.obstacles:
            box = np.array([(-1, 1), (1, -1)]) * disc.radius_m + (disc.x, disc.y)
            draw.ellipse(fine(box), _solid("darkorange"), _solid(INK), FINE)
        x, y, yaw = track.start
        half = np.array([1.2j, 28 + 1.2j, 28 + 5j, 40])
        arrow = complex(x, y) + np.r_[half, half[::-1].conj()] * self._pixel_m * np.exp(1j * yaw)
        draw.polygon(fine(np.column_stack([arrow.real, arrow.imag])), _solid("darkgreen"))
        dot = np.array([(-4, 4), (4, -4)]) * self._pixel_m + (x, y)
        draw.ellipse(fine(dot), _solid("darkgreen"))
        return lines.reduce(FINE)

    def _draw_axes(self) -> Image.Image:
        right, bottom, (west, north) = LEFT + self._width, TOP + self._height, self._corner
        axes = Image.new("RGB", (right + RIGHT, bottom + BOTTOM), "white")
        draw = ImageDraw.Draw(axes)
        draw.rectangle((LEFT - 1, TOP - 1, right, bottom), outline=INK)
        for x in _ticks(west, west + self._width * self._pixel_m, self._width / 70):
            at = LEFT + (x - west) / self._pixel_m
            draw.line((at, bottom, at, bottom + 5), INK)
            _write(axes, at, bottom + 16, f"{x:.10g}")
        for y in _ticks(north - self._height * self._pixel_m, north, self._height / 70):
            at = TOP + (north - y) / self._pixel_m
            draw.line((LEFT - 6, at, LEFT - 1, at), INK)
            _write(axes, LEFT - 9, at, f"{y:.10g}", "rm")
        _write(axes, (LEFT + right) / 2, bottom + 36, "x (m)")
        _write(axes, LEFT - 9, TOP - 14, "y (m)", "rm")
        return axes


def _page(track: Track, title: str, panels: list[Image.Image], columns: int) -> Image.Image:
    (width, height), rows = panels[0].size, len(panels) // columns
    page = Image.new("RGB", (max(columns * width, 700), rows * height + 3 * BAND), "white")
    left = (page.width - columns * width) // 2
    for index, panel in enumerate(panels):
        page.paste(panel, (left + index % columns * width, BAND + index // columns * height))
    # The font has the Latin, Greek and Cyrillic letters.
    legible = track.name.isprintable() and all(letter < "\u0500" for letter in track.name)
    title = f"{track.name}: {title}" if legible else title.capitalize()
    _write(page, page.width / 2, BAND / 2, title, size=19)
    return page


def _swatch(page: Image.Image, left: int, colour: str, label: str) -> None:
    top = page.height - 2 * BAND + 10
    page.paste(colour, (left, top, left + 30, top + 16))
    _write(page, left + 40, top + 8, label, "lm")


def _ticks(low: float, high: float, most: float) -> list[float]:
    """Round numbers between these two."""
    least = (high - low) / max(most, 2)
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _write(
    image: Image.Image, x: float, y: float, text: str, anchor: str = "mm", size: int = 15
) -> None:
    ImageDraw.Draw(image).text((round(x), round(y)), text, INK, _font(size), anchor)


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    """Matplotlib's own, as in the other pictures. Pillow looks on the system if it is not there."""
    matplotlib = find_spec("matplotlib")
    folder = Path(matplotlib and matplotlib.origin or "").parent
    return ImageFont.truetype(str(folder / "mpl-data/fonts/ttf/DejaVuSans.ttf"), size)


def _ramp(shares: Floats) -> Ints:
    stops = np.linspace(0, 1, len(SPEED_COLOURS))
    channels = [np.interp(shares, stops, channel) for channel in _rgb(*SPEED_COLOURS).T]
    return np.stack(channels, axis=-1).astype(np.uint8)


def _rgb(*colours: str) -> Ints:
    return np.array([ImageColor.getrgb(colour) for colour in colours], np.uint8)


def _solid(colour: str) -> tuple[int, ...]:
    return (*ImageColor.getrgb(colour), 255)

"""The picture of a track, which every other picture is drawn on."""

import logging
import math
import warnings
from pathlib import Path

import numpy as np
import shapely
from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path as Contour

from dualguard.files.writing import save_figure
from tracks import loops
from tracks.track import Track
from tracks.zone_captions import ZONE_COLOUR, zone_captions
from tracks.zones import zone_areas

_ARROW_POINTS = 26
_ZONE_LABEL = {
    "boxstyle": "round,pad=0.2",
    "fc": "white",
    "ec": ZONE_COLOUR,
    "lw": 0.6,
    "alpha": 0.85,
}


def allow_letters(text: str) -> None:
    """Let the labels made from now on hold this text, in any script, with no font warnings.

    An installed font is used if one has the letters that the usual font lacks. Otherwise they are
    drawn as boxes. `draw_track` does this for the names of the track, its obstacles and zones.
    """
    missing = _lacked(font_manager.findfont(font_manager.FontProperties()), set(text))
    if not missing:
        return
    warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not")
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)  # Of a weight it lacks.
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        if font.style != "normal" or "lastresort" in font.name.lower().replace(" ", ""):
            continue
        if (left := _lacked(font.fname, missing)) != missing:
            rcParams["font.family"] = list(dict.fromkeys([*rcParams["font.family"], font.name]))
            if not (missing := left):
                return


def _lacked(font_file: str, letters: set[str]) -> set[str]:
    try:
        font = font_manager.get_font(font_file)
    except (OSError, RuntimeError):  # Removed since Matplotlib listed it.
        return letters
    return {letter for letter in letters if not font.get_char_index(ord(letter))}


def draw_track(axes: Axes, track: Track) -> None:
    """The lane and zones go under what else is drawn; walls, obstacles and the start go over it."""
    names = [disc.name for disc in track.obstacles] + [zone.name for zone in track.zones]
    allow_letters("".join([track.name, *names]))
    lane = _contour(track.lane)
    axes.add_patch(PathPatch(lane, facecolor="0.92", linewidth=0, zorder=-1))
    axes.add_patch(PathPatch(lane, fill=False, edgecolor="0.15", linewidth=1, zorder=3))
    for obstacle in track.obstacles:
        centre = (obstacle.x, obstacle.y)
        axes.add_patch(Circle(centre, obstacle.radius_m, fc="darkorange", ec="0.15", zorder=4))
    _draw_zones(axes, track)
    _draw_start(axes, track)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.autoscale_view()


def _contour(area: shapely.Geometry) -> Contour:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(area)))
    return Contour.make_compound_path(*(Contour(ring.coords, closed=True) for ring in rings))


def _draw_zones(axes: Axes, track: Track) -> None:
    areas = zone_areas(track)
    for _, area in areas:
        axes.add_patch(PathPatch(_contour(area), fc=ZONE_COLOUR, alpha=0.25, lw=0, zorder=-0.5))
        axes.add_patch(PathPatch(_contour(area), fill=False, ec=ZONE_COLOUR, lw=1, zorder=2.5))
    for text, place, side in zone_captions(track, areas):
        axes.annotate(
            text, tuple(place), tuple(5 * side), textcoords="offset points", parse_math=False,
            ha=("right", "center", "left")[1 + round(side[0])],
            va=("top", "center", "bottom")[1 + round(side[1])],
            fontsize=8, color=ZONE_COLOUR, bbox=_ZONE_LABEL, zorder=5,
        ).set_in_layout(False)  # fmt: skip


def _draw_start(axes: Axes, track: Track) -> None:
    """An arrow sized in points, so that it shows on a circuit as well as in a room."""
    x, y, yaw = track.start
    axes.plot(x, y, "o", color="darkgreen", markersize=4, zorder=5)
    axes.annotate(
        "",
        (x, y),
        xytext=(_ARROW_POINTS * math.cos(yaw), _ARROW_POINTS * math.sin(yaw)),
        textcoords="offset points",
        arrowprops={"arrowstyle": "<|-", "color": "darkgreen", "shrinkA": 0, "shrinkB": 0},
        zorder=5,
    )


def track_figure(track: Track, rows: int = 1, columns: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure whose panels each show the track, in its own proportions."""
    west, south, east, north = track.lane.bounds
    tall = float(np.clip((north - south) / (east - west), 0.3, 1.6))
    width_in = 8 / np.sqrt(columns * max(tall, 1))
    figure = Figure(
        (columns * width_in + 1, rows * (width_in * tall + 0.5) + 0.7), layout="constrained"
    )
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        draw_track(axes, track)
    return figure, panels


def draw_flaws(axes: Axes, track: Track) -> None:
    """Mark the place of each warning, with a ring that shows however small a gap is."""
    marks = shapely.get_parts([flaw.mark for flaw in track.flaws]) if track.flaws else []
    for index, mark in enumerate(marks):
        axes.plot(*shapely.get_coordinates(mark).T, color="red", linewidth=2, zorder=6)
        label = "_" if index else "see the warning"
        axes.plot(*mark.centroid.xy, "o", ms=18, mfc="none", mec="red", zorder=6, label=label)


def save_picture(path: Path, track: Track) -> None:
    """A picture to lay the track out from: with its centreline, a grid and the obstacles' names."""
    figure = Figure(figsize=(9, 7), layout="constrained")
    axes = figure.subplots()
    draw_track(axes, track)
    axes.plot(*loops.closed(track.centreline).T, "--", color="tab:blue", linewidth=0.8)
    for obstacle in track.obstacles:
        top = (obstacle.x, obstacle.y + obstacle.radius_m)
        axes.annotate(
            obstacle.name, top, (0, 3), textcoords="offset points", ha="center", parse_math=False
        )
    draw_flaws(axes, track)
    if track.flaws:
        figure.legend(loc="outside lower center", frameon=False, markerscale=0.6)
    axes.grid(alpha=0.3)
    axes.set_title(f"{track.name}: {track.length_m:.1f} m, {track.direction}", parse_math=False)
    save_figure(path, figure)

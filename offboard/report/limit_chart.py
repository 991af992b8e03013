"""The figure that shows on the track what limits a lap."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from offboard.report.charts import map_figure
from offboard.report.comparison import SECTORS, Comparison
from offboard.report.hindrance import Limit
from offboard.report.lap_limits import LapLimits
from tracks.track import Track

COLOURS = {
    Limit.TOP_SPEED: "#e3c000",
    Limit.MOTOR: "#009e73",
    Limit.CORNERING: "#0072b2",
    Limit.BRAKING: "#c81e1e",
    Limit.MARGIN: "#f08cc0",
    Limit.SIGHT: "#56c8f0",
    Limit.ZONE: "#5b21b6",
    Limit.OBJECT: "#f08000",
    Limit.PACE: "#ffffff",  # It scales the others, and so has no place of its own.
    Limit.CAP: "#7a4a1e",
    Limit.DRIVER: "#7b858f",
}


def limits_chart(track: Track, limits: LapLimits) -> Figure:
    figure, axes = map_figure(track)
    pieces = list(np.stack([limits.points[:-1], limits.points[1:]], axis=1))
    colours = [COLOURS[limit] for limit in limits.at[1:]]
    axes.add_collection(
        LineCollection(pieces, colors=colours, lw=3.5, capstyle="round", zorder=3.5)
    )
    starts = Comparison(track, []).places(np.arange(SECTORS) * track.length_m / SECTORS)
    outline = [withStroke(linewidth=2.5, foreground="white")]
    for number, place in enumerate(starts, 1):
        axes.plot(*place, "k.", markersize=6, zorder=6)
        label = axes.annotate(f"S{number}", place, (4, 5), textcoords="offset points", size=9)
        label.set(path_effects=outline, zorder=6)
    shown = [limit for limit in Limit if limit in limits.at]
    keys = [Line2D([], [], color=COLOURS[limit], lw=3.5, label=limit.value) for limit in shown]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return figure

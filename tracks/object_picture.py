"""Drawing a run on its track: the path that was driven, and what was met."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from dualguard.arrays import Bools, Floats
from dualguard.car.record import Body
from dualguard.wire.messages import Object, ObjectKind
from dualguard.wire.object_log import MOMENT_S, Moment, ObjectLog

STYLES = {
    ObjectKind.STANDING: ("darkorange", "standing object"),
    ObjectKind.WALL: ("saddlebrown", "moved wall"),
}
OURS, THEIRS = "tab:blue", "darkviolet"
LAUNCH_PERCENT = 2  # Of the way. A launch or a stop is short, and must not take half the colours.
LEAST_SPAN = 0.15  # Of the highest speed, so that noise on a steady speed stays one colour.


def draw_path(axes: Axes, points: Floats, speeds_m_s: Floats, filtered: Bools) -> None:
    """A path (n, 2) coloured by speed, and marked where the output filter acted. NaN breaks it."""
    pieces = list(np.stack([points[:-1], points[1:]], axis=1))
    line = LineCollection(pieces, array=speeds_m_s[1:], linewidths=1.5, zorder=3, capstyle="round")
    line.set_clim(*_span_m_s(speeds_m_s[np.isfinite(points[:, 0]) & (speeds_m_s > 0)]))
    axes.figure.colorbar(axes.add_collection(line), label="speed (m/s)", shrink=0.8, extend="min")
    if filtered.any():  # Beneath the path, whose colours it would hide.
        axes.plot(*points[filtered].T, "ro", ms=4, mew=0, zorder=2.5, label="output filter acted")
        axes.figure.legend(loc="outside lower center", frameon=False)


def _span_m_s(driven_m_s: Floats) -> tuple[float, float]:
    if not len(driven_m_s):
        return 0.0, 1.0
    ordered = np.sort(driven_m_s)
    way = np.cumsum(ordered)  # Each tick covers ground in proportion to its speed.
    low, high = ordered[np.searchsorted(way, way[-1] * LAUNCH_PERCENT / 100)], ordered[-1]
    return float(min(low, (1 - LEAST_SPAN) * high)), float(high)


def draw_standing(axes: Axes, log: ObjectLog) -> None:
    for kind, (colour, label) in STYLES.items():
        if outlines := [each.outline for each in log.standing if each.kind is kind]:
            axes.add_collection(
                PolyCollection(outlines, color=colour, linewidths=2, zorder=5, label=label)
            )


def draw_backups(axes: Axes, log: ObjectLog) -> None:
    if log.backups:
        paths = [np.array(path) for path in log.backups]
        axes.add_collection(
            LineCollection(
                paths,
                color="0.3",
                linewidths=0.7,
                zorder=4,
                label="backup stop, as the guard acted",
            )
        )


def draw_overtake(axes: Axes, moments: list[Moment], body: Body) -> None:
    """Both cars, numbered moment by moment. The view is narrowed to them."""
    middle_m = body.front_m - body.length_m / 2
    for number, (state, rival, backup) in enumerate(moments, 1):
        middle = state.x + middle_m * math.cos(state.yaw), state.y + middle_m * math.sin(state.yaw)
        ours = Object(ObjectKind.CAR, *middle, state.yaw, body.length_m, body.width_m, state.speed)
        for car, colour, label in ((ours, OURS, "our car"), (rival, THEIRS, "rival, as perceived")):
            if car:
                axes.fill(
                    *np.transpose(car.outline),
                    color=colour,
                    zorder=5,
                    label=label if number == 1 else "_",
                )
                axes.text(
                    car.x,
                    car.y,
                    str(number),
                    color="white",
                    size=8,
                    ha="center",
                    va="center",
                    zorder=6,
                    clip_on=True,
                )
        if backup and number == len(moments) // 2:
            axes.plot(
                *np.transpose(backup), "--", color="0.3", lw=1, label=f"backup stop at {number}"
            )
    places = np.array([(moment.state.x, moment.state.y) for moment in moments])
    low, high = places.min(axis=0) - 3.5 * body.length_m, places.max(axis=0) + 3.5 * body.length_m
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_title(
        f"An overtake at {moments[-2].state.speed:.1f} m/s, every {MOMENT_S:g} s", size="medium"
    )

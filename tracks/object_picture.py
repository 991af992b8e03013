"""Drawing what a run has met on the track."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from dualguard.car.record import Body
from dualguard.wire.messages import Object, ObjectKind
from dualguard.wire.object_log import MOMENT_S, Moment, ObjectLog

STYLES = {
    ObjectKind.STANDING: ("darkorange", "standing object"),
    ObjectKind.WALL: ("saddlebrown", "moved wall"),
}
OURS, THEIRS = "tab:blue", "darkviolet"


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

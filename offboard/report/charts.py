"""The figures of one run."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dualguard.arrays import Floats
from dualguard.car.handling import within_grip
from dualguard.wire.messages import Mode
from offboard.report.history import History
from offboard.report.speed_profile import ellipse_edge
from tracks.object_picture import draw_backups, draw_overtake, draw_path, draw_standing
from tracks.picture import draw_track
from tracks.track import Track

NARROW_IN = 5.2  # Half of a desktop's page, and still legible across a phone.
WIDE_IN = 11.0


def map_figure(track: Track) -> tuple[Figure, Axes]:
    west, south, east, north = track.lane.bounds
    tall = float(np.clip((north - south) / (east - west), 0.4, 1.2))
    figure = Figure((NARROW_IN, 4.2 * tall + 1.2), layout="constrained")
    axes = figure.subplots()
    draw_track(axes, track)
    return figure, axes


def laps_chart(run: History) -> Figure:
    figure, axes = map_figure(run.track)
    columns = run.columns
    points = np.where(run.in_mode(Mode.DISARMED)[:, None], np.nan, run.points)
    draw_path(axes, points, columns["speed_m_s"], columns["filtered"] > 0)
    if stops := [rows.stop for rows in run.drives if rows.stop < len(points)]:
        axes.plot(*run.points[stops].T, "kx", zorder=6, label="a stop began")
        figure.legends.clear()
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def objects_chart(run: History) -> Figure:
    figure, axes = map_figure(run.track)
    draw_standing(axes, run.met)
    draw_backups(axes, run.met)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def overtake_chart(run: History) -> Figure:
    figure, axes = map_figure(run.track)
    draw_overtake(axes, run.met.overtake, run.description.settings.car.body)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def grip_chart(run: History) -> Figure:
    """The acceleration of each tick, seen from above with the car's nose up."""
    figure = Figure((NARROW_IN, 4.8), layout="constrained")
    axes = figure.subplots()
    moving = ~run.in_mode(Mode.DISARMED)
    right = -run.columns["cornering_m_s2"][moving]
    forward = run.columns["acceleration_m_s2"][moving]
    dots = axes.scatter(right, forward, 6, run.columns["speed_m_s"][moving], alpha=0.7, lw=0)
    figure.colorbar(dots, label="speed (m/s)", shrink=0.8)
    for style, (label, edge) in zip(("k-", "k--", "k:"), _ellipses(run).items(), strict=False):
        axes.plot(*edge, style, linewidth=1, label=label)
    if axes.lines:
        figure.legend(loc="outside lower center", frameon=False)
    axes.set(xlabel="cornering (m/s², right is positive)", ylabel="acceleration (m/s²)")
    axes.set_aspect("equal", "datalim")
    axes.grid(alpha=0.3)
    return figure


def _ellipses(run: History) -> dict[str, Floats]:
    """The largest that was in force, and the smallest by speed and by share, if those differ."""
    driving = run.in_mode(Mode.DRIVING)
    if not (run.limits.slides and driving.any()):
        return {}
    speeds, shares = run.columns["speed_m_s"][driving], run.columns["ellipse_share"][driving]
    fast, most, least = max(float(speeds.max()), 0.1), float(shares.max()), float(shares.min())
    usual = float(np.clip(np.median(speeds), 0.1, run.limits.shown_m_s))
    found: dict[str, Floats] = {}
    for speed, share in (usual, most), (fast, most), (usual, least):
        edge = ellipse_edge(within_grip(run.limits, share), speed)
        if not any(np.allclose(edge, drawn, rtol=0.01, atol=0.01) for drawn in found.values()):
            dialled = f", with {share:.0%} of the grip" if share < 1 else ""
            found[f"the safe set's ellipse at {speed:.1f} m/s{dialled}"] = edge
    return found


def signals_chart(run: History, width_in: float) -> Figure:
    columns, t = run.columns, run.columns["t"]
    shares = {"pace": "pace", "floor_grip": "floor's grip, estimated"}
    shares = {name: label for name, label in shares.items() if np.isfinite(columns[name]).any()}
    heights = [3, 3, 3] + [2] * bool(shares)
    figure = Figure((width_in, 0.72 * sum(heights)), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    room, steering, speed = panels[:3]
    for name, label in shares.items():
        panels[3].plot(t, columns[name], label=label)
        panels[3].set(ylabel="share of grip")
    if shares:
        panels[3].set_ylim(0, max(1.1, panels[3].get_ylim()[1]))
    room.plot(t, columns["clearance_m"], label="clearance")
    if run.description.settings.car.grip:  # Then the value stands for a speed, and is no distance.
        speed.plot(t, columns["safe_speed_m_s"], "C2", linewidth=0.8, label="safe speed")
    else:
        threshold_m = np.where(run.in_mode(Mode.DISARMED), np.nan, columns["threshold_m"])
        room.plot(t, columns["value_m"], label="safety value")
        room.plot(t, threshold_m, "k--", linewidth=0.8, label="margin")
    if (columns["moved_by_scans_m"] > 0).any():
        room.plot(t, columns["moved_by_scans_m"], "C4", linewidth=0.8, label="moved by the scans")
    room.set(ylabel="m")
    room.set_ylim(bottom=min(0, room.get_ylim()[0]))
    steering.plot(t, np.degrees(columns["steer_rad"]), label="steering")
    if (filtered := columns["filtered"] > 0).any():
        degrees = np.degrees(columns["steer_rad"][filtered])
        steering.plot(t[filtered], degrees, "r.", ms=3, label="output filter acted")
    steering.set(ylabel="degrees left")
    speed.plot(t, columns["speed_m_s"], label="speed")
    speed.plot(t, columns["speed_demand_m_s"], label="commanded", linewidth=0.8, zorder=1.9)
    if np.isfinite(columns["speed_cap_m_s"]).any():
        speed.plot(t, columns["speed_cap_m_s"], "k--", linewidth=0.8, label="cap")
    speed.set(ylabel="m/s")
    panels[-1].set(xlabel="time (s); grey while stopping or disarmed")
    idle = ~run.in_mode(Mode.DRIVING)
    for axes in panels:
        axes.fill_between(t, 0, 1, idle, color="0.92", transform=axes.get_xaxis_transform())
        axes.legend(loc="lower left", bbox_to_anchor=(0, 0.97), ncols=4, frameon=False)
        axes.margins(x=0)
        axes.grid(alpha=0.3)
    figure.align_ylabels()
    return figure


def lap_times_chart(run: History) -> Figure:
    figure = Figure((NARROW_IN, 2.6), layout="constrained")
    axes, count = figure.subplots(), len(run.laps)
    bars = axes.bar([lap.number for lap in run.laps], [lap.time_s for lap in run.laps], 0.6)
    if count <= 10:
        axes.bar_label(bars, fmt="%.2f")
    axes.set(xlabel="lap", ylabel="s", xlim=(0.4, max(count, 5) + 0.6))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.margins(y=0.2)
    return figure


def timing_chart(run: History) -> Figure:
    figure = Figure((NARROW_IN, 2.6), layout="constrained")
    titles = {
        "step_ms": "controller\nstep (ms)",
        "latency_ms": "from pose to\ncommand (ms)",
        "late_ms": "lateness of\nthe tick (ms)",
    }
    for axes, (name, title) in zip(figure.subplots(1, 3, sharey=True), titles.items(), strict=True):
        times_ms = run.columns[name][np.isfinite(run.columns[name])]
        span = times_ms.min(initial=0), times_ms.max(initial=0) or 1
        axes.hist(times_ms, 25, range=span)
        axes.set(xlabel=title)
    figure.axes[0].set(ylabel="ticks", yscale="log")
    return figure

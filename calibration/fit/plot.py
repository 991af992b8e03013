"""The fitted car against the drives that it came from."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from calibration.fit.calibrate import Calibration
from calibration.fit.measure import STEERING, THROTTLE
from calibration.fit.prediction import HORIZON_S
from calibration.fit.samples import smooth
from dualguard.arrays import Floats
from dualguard.car.motion import SPEED, YAW_RATE
from dualguard.files.writing import save_figure

DATA: dict[str, Any] = {"color": "0.55", "label": "measured"}
DOTS: dict[str, Any] = {"marker": ".", "markersize": 1.5, "linestyle": "", **DATA}
MODEL: dict[str, Any] = {"color": "tab:red", "label": "model", "linewidth": 1.0}
LIMIT: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.0}


def save_plot(path: Path, result: Calibration) -> None:
    """What is lacking is drawn without a model."""
    figure = Figure(figsize=(16, 9), layout="constrained")
    axes = figure.subplot_mosaic(
        [["turn", "steering", "grip"], ["speed", "throttle", "bound"], ["error", "error", "path"]],
        width_ratios=[3, 1, 1],
    )
    samples = result.samples
    speed_m_s = np.where(samples.tracked, result.model.speed(samples), np.nan)
    _turning(axes["turn"], result)
    _speed(axes["speed"], result, speed_m_s)
    _errors(axes["error"], result)
    _curves(axes["steering"], axes["throttle"], result)
    _grip(axes["grip"], result, speed_m_s)
    _bound(axes["bound"], result)
    position = np.where(samples.tracked, samples.position, np.nan)
    axes["path"].plot(position.real, position.imag, color=DATA["color"], linewidth=0.6)
    axes["path"].set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    for name in ("turn", "speed", "error"):
        axes[name].set(xlabel="time (s)", xlim=(0, samples.time_s[-1]))
    for panel in axes.values():
        panel.grid(alpha=0.3)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    save_figure(path, figure)


def _turning(axes: Axes, result: Calibration) -> None:
    samples = result.samples
    axes.plot(samples.time_s, np.where(samples.tracked, samples.yaw_rate_rad_s, np.nan), **DATA)
    if result.residual:
        yaw_rate = smooth(result.model.follow(samples, result.model.quiet_pull)[:, YAW_RATE])
        axes.plot(samples.time_s, np.where(samples.tracked, yaw_rate, np.nan), **MODEL)
    axes.set(ylabel="yaw rate (rad/s)")


def _speed(axes: Axes, result: Calibration, speed_m_s: Floats) -> None:
    samples = result.samples
    axes.plot(samples.time_s, speed_m_s, **DATA)
    if THROTTLE not in result.lacking:
        commanded_m_s = result.model.follow(samples, 0.0)[:, SPEED]
        axes.plot(samples.time_s, np.where(samples.tracked, commanded_m_s, np.nan), **MODEL)
    axes.set(ylabel="speed (m/s)")


def _errors(axes: Axes, result: Calibration) -> None:
    axes.set(ylabel=f"position error after {HORIZON_S:g} s (m)")
    if result.final.given_speed is None:
        axes.text(0.5, 0.5, "too little data for a model", ha="center", transform=axes.transAxes)
    for errors, label, colour in (
        (result.final.from_commands, "from commands alone", "0.7"),
        (result.final.given_speed, "given the speed", "tab:blue"),
        (result.holdout.given_speed, "given the speed, held out", "tab:orange"),
    ):
        if errors is not None:
            time_s = result.samples.time_s[errors.starts]
            axes.plot(time_s, errors.distance_m, ".", markersize=3, label=label, color=colour)


def _curves(steering: Axes, throttle: Axes, result: Calibration) -> None:
    model, marked = result.model, MODEL | {"marker": "o", "label": None}
    samples = result.samples
    speed_m_s, yaw_rate = model.speed(samples), samples.yaw_rate_rad_s
    # Only a held command in a gentle turn shows the wheel angle directly.
    held = np.abs(np.roll(smooth(samples.steering, 41), 20) - samples.steering) < 0.02
    shown = result.moving & held & (np.abs(speed_m_s * yaw_rate) < 2.5)
    wheels_rad = np.arctan2(yaw_rate * model.motion.wheelbase_m, speed_m_s)
    steering.plot(samples.steering[shown], wheels_rad[shown], **DOTS)
    if STEERING not in result.lacking:
        steering.plot(model.steering.command, model.steering.angle_rad, **marked)
    steering.set(xlabel="steering command", ylabel="wheel angle (rad)", xlim=(-1.05, 1.05))
    if THROTTLE not in result.lacking:
        throttle.plot(model.throttle.command, model.throttle.speed_m_s, **marked)
    throttle.set(xlabel="throttle command", ylabel="steady speed on a straight (m/s)")


def _grip(axes: Axes, result: Calibration, speed_m_s: Floats) -> None:
    """Where the drives have been, and the limits that the car file takes from that."""
    cornering = smooth(np.nan_to_num(speed_m_s) * result.samples.yaw_rate_rad_s, 21)
    axes.plot(speed_m_s[result.moving], cornering[result.moving], **DOTS)
    if result.residual and (grip := result.grip):
        top_m_s, most = result.car.limits.speed_max_m_s, grip.cornering_m_s2
        axes.plot([0, top_m_s, top_m_s, 0], [most, most, -most, -most], label="limits", **LIMIT)
    axes.set(xlabel="speed (m/s)", ylabel="cornering to the left (m/s²)")


def _bound(axes: Axes, result: Calibration) -> None:
    if left := result.residual:
        axes.plot(left.speed_m_s, left.error_m_s, **DOTS)
        speeds_m_s = np.linspace(0, left.speed_m_s.max()).tolist()
        axes.plot(
            speeds_m_s, list(map(result.car.disturbance_at, speeds_m_s)), label="bound", **LIMIT
        )
    axes.set(xlabel="speed (m/s)", ylabel="disturbance (m/s)")

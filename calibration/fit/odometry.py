"""The gyro and the wheel speed, fitted against the poses.

Over a short window, the sum of a gyro's readings is the angle that the car has turned, and that of
a wheel speed is the distance that it has gone. The poses' errors do not add up over a window.
"""

import math
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.integrate import cumulative_trapezoid

from calibration.fit.estimate import Guess, Unknown, estimate
from calibration.fit.model import Model
from calibration.fit.samples import MOVING_M_S, STEP_S, resample, smooth, window_starts
from calibration.logs.recording import Readings, Recording
from dualguard.arrays import Floats
from dualguard.car.actuation import BridgeSettings, RosSettings, VescSettings
from dualguard.car.record import Car, Gyro, WheelSpeed

WINDOW_STEPS, STRIDE = 50, 10
WINDOW_S = WINDOW_STEPS * STEP_S
LEAST_WINDOWS = 30  # Three seconds' worth.
# Within what the car file allows. A real particle filter's poses were 0.03 s behind its gyro.
ANY_LATENESS = Unknown(0.0, -0.3, 0.3, usual=0.0, spread=0.04)
APART_S = 0.01  # Half a tick: how far the delays of two sensors on one board usually differ.
SLOWEST_HZ = 20.0  # Two and a half ticks. A slower reading tells less than the model does.
LONGEST_GAP_S = 0.15
GENTLE_M_S2 = 3.0  # Under half of an RC tyre's grip, so that it neither spins nor locks.
# These are choices. The judge's sensors scatter by 0.02, and its rigid car's wheels misfit by 0.03.
MOST_NOISE = 0.25  # Of one reading, in rad/s or m/s.
MOST_MISFIT = 0.1  # As a share of the motion, beyond what the poses' errors explain.
SURE_SHARE = 0.02  # The scale's standard error.
SAME_UNIT = 1.3  # A scale within this factor of a unit's is in that unit.
GYRO_UNITS_RAD_S = {"deg/s": math.radians(1), "rad/s": 1.0}


class Verdict(str, Enum):
    MEASURED = "measured"
    ABSENT = "absent"
    UNUSABLE = "unusable"  # Only this removes the base car's table.
    UNSURE = "not measured"
    FOREIGN = "not written"


class SensorFit(NamedTuple):
    verdict: Verdict
    reason: str = ""  # Why it was not measured or written, and the remedy.
    per_unit: tuple[float, ...] = ()  # For each column of the readings, in rad/s or m/s.
    late_s: float = 0.0
    scale_doubt: float = 0.0  # One standard error, as a share,
    late_doubt_s: float = 0.0  # and in seconds.

    @property
    def scale(self) -> float:
        return math.hypot(*self.per_unit)


class Odometry(NamedTuple):
    """None for a sensor that neither the car's link nor the logs have."""

    gyro: SensorFit | None = None
    wheel_speed: SensorFit | None = None

    def written_into(self, car: Car) -> Car:
        for (key, fit), table in zip(self._asdict().items(), (Gyro, WheelSpeed), strict=True):
            if fit and fit.verdict is Verdict.MEASURED:
                per_unit = fit.per_unit if table is Gyro else fit.per_unit[0]
                car = replace(car, **{key: table(per_unit, fit.late_s)})
            elif fit and fit.verdict is Verdict.UNUSABLE:
                car = replace(car, **{key: None})
        return car

    def warnings(self) -> list[str]:
        return [
            f"The {key.replace('_', ' ')} is {fit.verdict.value}. {fit.reason}"
            for key, fit in self._asdict().items()
            if fit and fit.verdict not in (Verdict.MEASURED, Verdict.ABSENT)
        ]

    def lacking(self, car: Car) -> dict[str, str]:
        """The tables that `car` has only because the base car had them."""
        return {
            key: "The logs hold no readings of it that could be used."
            for key, fit in self._asdict().items()
            if fit and fit.verdict is not Verdict.MEASURED and getattr(car, key)
        }


class _Windows(NamedTuple):
    """Of one log."""

    readings: Readings
    sums: Floats  # The readings' integral, at their own times.
    start_s: Floats
    change: Floats  # Of the yaw or the distance, by the poses.

    def sensed(self, late_s: float) -> Floats:
        """(window, column): the readings' sum over each."""
        ends_s = self.start_s + late_s + np.array([[0.0], [WINDOW_S]])
        sums = [np.interp(ends_s, self.readings.time_s, column) for column in self.sums.T]
        return np.diff(sums, axis=1)[:, 0].T


def fit_odometry(logs: Sequence[Recording], model: Model, car: Car) -> Odometry:
    """`model` has the marker, and `car` the link."""
    gyro = _fit_sensor("gyro", logs, model, car, ANY_LATENESS)
    # Gentle driving on rough poses shows little of a delay, but most of it is the poses' own.
    late = ANY_LATENESS
    if gyro and gyro.per_unit:
        late = late._replace(usual=gyro.late_s, spread=APART_S)
    return Odometry(gyro, _fit_sensor("wheel_speed", logs, model, car, late))


def gyro_unit(fit: SensorFit) -> str | None:
    units = GYRO_UNITS_RAD_S.items()
    return next((name for name, size in units if _is_about(fit.scale, size)), None)


def _is_about(value: float, usual: float) -> bool:
    return 1 / SAME_UNIT < value / usual < SAME_UNIT


def _fit_sensor(
    key: str, logs: Sequence[Recording], model: Model, car: Car, late: Unknown
) -> SensorFit | None:
    """Readings that the link itself delivered go before any others, whose unit may differ."""
    having = [(log, readings) for log in logs if (readings := getattr(log, key))]
    if not having:
        absent = SensorFit(Verdict.ABSENT, "The logs hold no readings of it.")
        return None if isinstance(car.link, BridgeSettings) else absent
    own = [(log, readings) for log, readings in having if not readings.foreign]
    turns = key == "gyro"
    parts = [_windows(log, readings, model, turns) for log, readings in own or having]
    marker = model.marker
    if turns:
        pose_error = math.hypot(marker.noise_rad, marker.wander_rad)
    else:
        pose_error = marker.error_m(car.limits.speed_max_m_s)
    fit = _fit([part for part in parts if len(part.change)], math.sqrt(2) * pose_error, turns, late)
    if fit.verdict is not Verdict.MEASURED:
        return fit
    if reason := _why_not_written(fit, "" if own else having[0][1].foreign, car, turns):
        return fit._replace(verdict=Verdict.FOREIGN, reason=reason)
    return fit


def _why_not_written(fit: SensorFit, foreign: str, car: Car, turns: bool) -> str:
    """A scale holds only for the readings that the car's link will deliver."""
    link = car.link
    if isinstance(link, BridgeSettings):
        return "A car behind our Arduino firmware cannot read it while it drives."
    if isinstance(link, RosSettings) and foreign:
        return (
            f"Nothing says that {foreign} is what ROS will deliver. Record a drive with "
            "onboard ros calibrate, or give a bag and name its topic with --topic."
        )
    if isinstance(link, VescSettings) and foreign:
        is_erpm = _is_about(fit.per_unit[0], 1 / link.speed_to_erpm_gain)
        if not (gyro_unit(fit) == "deg/s" if turns else is_erpm):
            return (
                f"A VESC gives {'degrees a second' if turns else 'ERPM'}, and {foreign} is in "
                "another unit. Record a drive with onboard calibrate."
            )
    return ""


def _windows(log: Recording, readings: Readings, model: Model, turns: bool) -> _Windows:
    samples = resample([log])
    time_s, speed_m_s = log.pose_time_s[0] + samples.time_s, model.speed(samples)
    gaps = np.append(0, np.cumsum(np.diff(readings.time_s) > LONGEST_GAP_S))
    usable = samples.tracked & (speed_m_s > MOVING_M_S)
    usable &= np.gradient(np.interp(time_s, readings.time_s, gaps, np.nan, np.nan)) == 0
    total = samples.yaw
    if not turns:
        total = model.at_axle(samples.swept, samples.yaw).real
        along_m_s2 = np.gradient(smooth(smooth(speed_m_s, 31), 31), STEP_S)
        across_m_s2 = smooth(speed_m_s * samples.yaw_rate_rad_s, 31)
        usable &= np.hypot(along_m_s2, across_m_s2) < GENTLE_M_S2
    starts = window_starts(usable, WINDOW_STEPS, STRIDE)
    sums = cumulative_trapezoid(readings.values, readings.time_s, axis=0, initial=0)
    return _Windows(readings, sums, time_s[starts], total[starts + WINDOW_STEPS] - total[starts])


def _fit(parts: list[_Windows], pose_error: float, biased: bool, late: Unknown) -> SensorFit:
    """`pose_error` is that of a window's change. A bias may differ from one log to the next."""
    if sum(len(part.change) for part in parts) < LEAST_WINDOWS:
        driving = "driving" if biased else "gentle driving"
        return SensorFit(Verdict.UNSURE, f"The logs hold too little {driving} with its readings.")
    if reason := _too_slow(parts):
        return SensorFit(Verdict.UNUSABLE, reason)

    def joined(values: list[Floats]) -> Floats:
        return np.concatenate([each - biased * each.mean(axis=0) for each in values])

    def sensed(late_s: float) -> Floats:
        return joined([part.sensed(late_s) for part in parts])

    # The readings grow along the axis that points up, however the board is mounted.
    change = joined([part.change for part in parts])
    growth = change @ sensed(0.0) / max(float(change @ change), 1e-9)
    rough = growth / max(float(growth @ growth), 1e-12)
    motion = float(np.sqrt(np.mean(change**2)))
    tolerance = max(math.hypot(pose_error, 0.01 * motion), 1e-6)

    def residuals(guess: Guess) -> tuple[Floats, Floats]:
        missed = guess["scale"] * sensed(guess["late_s"]) @ rough - change
        return (missed - biased * np.median(missed)) / tolerance, np.empty(0)

    unknowns = {"scale": Unknown(1.0, 0.5, 1.5), "late_s": late}
    found, errors, _ = estimate(residuals, unknowns, WINDOW_STEPS // STRIDE, 1e-6)
    per_unit = found["scale"] * rough
    misfit = tolerance * float(np.quantile(np.abs(residuals(found)[0]), 0.9))
    noise = _noise(parts, per_unit)
    if noise > MOST_NOISE and misfit < motion:  # With more misfit, the scale means nothing.
        unit = "rad/s. Mount it on foam" if biased else "m/s. Check the motor's sensor"
        return SensorFit(Verdict.UNUSABLE, f"Its readings scatter by {noise:.2f} {unit}.")
    if misfit > 2 * pose_error + MOST_MISFIT * motion or np.abs(per_unit).max() > 1000:
        return SensorFit(
            Verdict.UNUSABLE,
            "Its readings do not follow the poses. Check that the sensor is fixed to the car, and "
            "that it works all through the drive.",
        )
    if errors["scale"] > SURE_SHARE:
        return SensorFit(
            Verdict.UNSURE,
            f"The logs give its scale only to {errors['scale']:.0%}. Add a longer drive.",
        )
    digits = 4 - math.floor(math.log10(np.abs(per_unit).max()))
    return SensorFit(
        Verdict.MEASURED,
        per_unit=tuple((per_unit.round(digits) + 0.0).tolist()),
        late_s=round(found["late_s"], 3) + 0.0,
        scale_doubt=round(errors["scale"], 4),
        late_doubt_s=round(errors["late_s"], 3),
    )


def _too_slow(parts: list[_Windows]) -> str:
    """Only changes count, since a logger or a driver may repeat a reading."""
    gaps_s = []
    for (time_s, values, _), _, start_s, _ in parts:
        changed_s = time_s[1:][np.diff(values, axis=0).any(axis=1)]
        driving = (start_s[0] <= changed_s) & (changed_s <= start_s[-1] + WINDOW_S)
        gaps_s += np.diff(changed_s[driving]).tolist()
    if len(gaps_s) < 2:
        return "Its readings stay the same while the car drives. Check its driver and its wiring."
    if (rate_hz := 1 / np.median(gaps_s)) < 0.95 * SLOWEST_HZ:
        return f"It gives {rate_hz:.0f} new readings a second, and {SLOWEST_HZ:g} are needed."
    return ""


def _noise(parts: list[_Windows], per_unit: Floats) -> float:
    """The standard deviation of one reading in the windows, by second differences."""
    bends = []
    for (time_s, values, _), _, start_s, _ in parts:
        rows = np.searchsorted(time_s, start_s).clip(max=len(time_s) - 3)
        bends += np.diff(values @ per_unit, 2)[rows].tolist()
    return float(np.quantile(np.abs(bends), 0.68)) / math.sqrt(6)

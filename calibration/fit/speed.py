"""The motor, the brake, the drag in turns and the marker's offset to the left, from the speed."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from calibration.fit.estimate import Estimate, Guess, Unknown, estimate
from calibration.fit.model import PULL, Model, summed
from calibration.fit.samples import (
    SMOOTHING_STEPS,
    STEP_S,
    Samples,
    held_range,
    window_starts,
    window_steps,
)
from dualguard.arrays import Bools, Floats
from dualguard.car.motion import FORCE, GRAVITY_M_S2, SPEED, brake_gain
from dualguard.car.record import ThrottleCurve

WINDOW_STEPS, STRIDE = 10, 5
BEND = 0.1  # The usual change of the curve's slope from one segment to the next, as a share.
STRONGEST_M_S2 = 15.0
FULL_BRAKE = 0.95
BRAKE_GAIN = "brake_gain_hz"  # What the full brake gives for each m/s, if it fades.
FADING_HANDICAP = 1.1  # Steady brakes fit within 2% either way. Fading ones gain 40% or more.
GAIN_ERROR = 0.15  # As a share: twice this leaves 0.7, as for a steady brake.
SLOWEST_STOP_M_S = 0.45  # A stop from less than this is over too soon to measure.


class SpeedFit(NamedTuple):
    model: Model
    values: Guess
    errors: Guess


def fit_speed(
    samples: Samples,
    usable: Bools,
    model: Model,
    segments: int,
    tolerance: float,
    hobby_esc: bool,
    before: SpeedFit | None = None,
) -> SpeedFit | None:
    """With a throttle curve of that many straight pieces. None if the motor was hardly used.

    A marker left of the middle slows down in a left turn and speeds up in a right turn, at once,
    while the car's own speed cannot jump. That is the only sign of its offset.
    """
    powered = usable & (samples.throttle > 0)
    throttle = samples.throttle[powered]
    if len(throttle) * STEP_S < 1.5 or (top := held_range(throttle, 0.15)[1]) < 0.01:
        return None
    dead_band, slope = _rough_curve(throttle, model.speed(samples)[powered])
    slopes = [f"slope {n}" for n in range(segments)]
    unknowns = _unknowns(dead_band, top)
    unknowns |= dict.fromkeys(slopes, Unknown(slope, slope / 6, 6 * slope))
    searches = [unknowns]
    if hobby_esc:  # It may freewheel, and it may brake by shorting the motor.
        unknowns["lifting_m_s2"] = Unknown(1.0, 0.05, GRAVITY_M_S2, GRAVITY_M_S2, spread=10.0)
        shorting = {key: each for key, each in unknowns.items() if key != "brake_lock_share"}
        searches.append(shorting | {BRAKE_GAIN: Unknown(1.0, 0.05, 30)})
    if before:
        (unknowns,) = (each for each in searches if each.keys() == before.values.keys())
        # A limit that is never reached has no gradient, so one search starts with it in force.
        limited = {"acceleration_m_s2": 0.7 * strongest_push_m_s2(samples, usable, model)}
        searches = [
            {key: each._replace(start=start[key]) for key, each in unknowns.items()}
            for start in (before.values, before.values | limited)
        ]

    steps, error_m = window_steps(samples, usable, model.marker, WINDOW_STEPS)
    starts = window_starts(usable, steps, STRIDE)
    ends = starts + steps
    turned = samples.yaw[ends] - samples.yaw[starts]
    swept = samples.swept[ends] - samples.swept[starts]
    scale_m = 0.002 + 2 * error_m
    pull = np.where(usable, PULL, 1.0)

    def candidate(guess: Guess) -> Model:
        command = np.linspace(guess["dead_band"], top, segments + 1)
        command[-1] = throttle.max()
        speed_m_s = np.append(0.0, np.cumsum([guess[name] for name in slopes] * np.diff(command)))
        curve = ThrottleCurve(tuple(command.tolist()), tuple(speed_m_s.tolist()))
        marker = replace(model.marker, left_m=guess["left_m"])
        numbers = {name: value for name, value in guess.items() if name in model.motion._fields}
        numbers["brake_fade_m_s"] = 0.0
        if BRAKE_GAIN in guess:
            span_m_s2 = max(guess["braking_m_s2"] - guess["coasting_m_s2"], 1e-3)
            numbers |= {"brake_fade_m_s": span_m_s2 / guess[BRAKE_GAIN], "brake_lock_share": 1.0}
        return model.moving_as(**numbers)._replace(throttle=curve, marker=marker)

    def residuals(guess: Guess) -> tuple[Floats, Floats]:
        trial = candidate(guess)
        driven_m = summed(trial.follow(samples, pull)[:, SPEED])
        error_m = trial.at_axle(swept, turned).real - (driven_m[ends] - driven_m[starts])
        return error_m / scale_m, np.diff(np.log([guess[name] for name in slopes])) / BEND

    overlap = round(1 / PULL / STRIDE)
    found = (estimate(residuals, search, overlap, tolerance) for search in searches)
    values, errors, _ = min(found, key=_handicapped_cost)
    return SpeedFit(candidate(values), values, errors)


def _handicapped_cost(fit: Estimate) -> float:
    """A brake is taken to fade only on clear evidence."""
    if BRAKE_GAIN not in fit.values:
        return fit.cost
    is_shown = fit.errors[BRAKE_GAIN] < GAIN_ERROR * fit.values[BRAKE_GAIN]
    return fit.cost * (FADING_HANDICAP if is_shown else 1e3)


def _rough_curve(throttle: Floats, speed_m_s: Floats) -> tuple[float, float]:
    dead_band = 0.5 * float(np.percentile(throttle, 25))
    return dead_band, float(speed_m_s.mean() / (throttle.mean() - dead_band))


def _unknowns(dead_band: float, top: float) -> dict[str, Unknown]:
    return {
        "dead_band": Unknown(dead_band, 0, 0.9 * top),
        "left_m": Unknown(0.0, -1, 1),
        "speed_lag_s": Unknown(0.5, 0.02, 4),
        "slowing_lag_s": Unknown(0.5, 0.02, 6, usual=0.5, spread=1.5),
        "motor_lag_s": Unknown(0.03, 0, 0.4, usual=0.0, spread=0.05),
        "acceleration_m_s2": Unknown(14.0, 0.3, STRONGEST_M_S2, STRONGEST_M_S2, spread=10.0),
        "braking_m_s2": Unknown(3.0, 0.05, STRONGEST_M_S2, usual=3.0, spread=10.0),
        "brake_lock_share": Unknown(0.7, 0.05, 1, usual=1.0, spread=0.5),
        "coasting_m_s2": Unknown(0.5, 0, 8, usual=0.0, spread=2.0),
        "turn_drag_m_s2": Unknown(0.5, 0, 15, usual=0.0, spread=3.0),
        "slip_drag": Unknown(0.5, 0, 4, usual=1.0, spread=0.5),
    }


def with_reserve(curve: ThrottleCurve, speed_m_s: float) -> ThrottleCurve:
    """The curve with its last piece continued, as far as that speed or full throttle."""
    (before, last), (before_m_s, last_m_s) = curve.command[-2:], curve.speed_m_s[-2:]
    slope = (last_m_s - before_m_s) / (last - before)
    end = min(last + max(speed_m_s - last_m_s, 0.0) / slope, 1.0)
    end_m_s = last_m_s + slope * (end - last)
    return ThrottleCurve((*curve.command[:-1], end), (*curve.speed_m_s[:-1], end_m_s))


def strongest_push_m_s2(samples: Samples, usable: Bools, model: Model) -> float:
    """The most that the motor was seen to give."""
    force = model.follow(samples, np.where(usable, PULL, 1.0))[:, FORCE]
    return held_range(force[usable], 0.1)[1]


def hardest_brake_m_s2(samples: Samples, usable: Bools, model: Model) -> float:
    """The most that the brake was seen to give."""
    force = model.follow(samples, np.where(usable, PULL, 1.0))[:, FORCE]
    return -held_range(force[usable], 0.05)[0]


def weakest_fast_stop_m_s2(samples: Samples, model: Model) -> float | None:
    """The deceleration that gives the worst stopping distance among the fastest full stops.

    For a brake that fades, it is what the brake gives at its most.
    """
    speed_m_s, doubt_m_s = model.speed(samples), 10 * model.marker.noise_m
    biting = round(2 * model.motion.motor_lag_s / STEP_S) + SMOOTHING_STEPS // 2
    edges = np.diff(model.delayed(samples.brake) > FULL_BRAKE, prepend=False, append=False)
    driven_m, standing_m_s, stops = summed(speed_m_s), 0.1 + doubt_m_s, []
    for first, last in (np.flatnonzero(edges).reshape(-1, 2) + [biting, 1]).tolist():
        stood = first + np.flatnonzero(speed_m_s[first:last] < standing_m_s)
        if not len(stood) or speed_m_s[first] < SLOWEST_STOP_M_S + doubt_m_s:
            continue
        if samples.tracked[first : stood[0]].all():
            lost = (speed_m_s[first] + doubt_m_s) ** 2 - standing_m_s**2
            lost *= _lengthening(model, standing_m_s, speed_m_s[first])
            stops.append((speed_m_s[first], lost / (2 * (driven_m[stood[0]] - driven_m[first]))))
    fastest_m_s = max(stops, default=(0.0,))[0]
    return min((float(m_s2) for m_s, m_s2 in stops if m_s > 0.8 * fastest_m_s), default=None)


def _lengthening(model: Model, low_m_s: float, high_m_s: float) -> float:
    """How many times as long the brake's fading makes a stop between these speeds."""
    motion, speeds = model.motion, np.linspace(low_m_s, high_m_s, 30)
    shares = np.minimum([brake_gain(motion, speed) for speed in speeds], 1.0)
    braking = motion.coasting_m_s2 + shares * (motion.braking_m_s2 - motion.coasting_m_s2)
    return float(np.average(motion.braking_m_s2 / braking, weights=speeds))

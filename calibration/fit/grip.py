"""What the car was seen to do with control in hand, going by its path: the grip ellipse.

Speed times yaw rate is no measure of cornering, since a car that slides turns faster than its path.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from calibration.fit.model import Model
from calibration.fit.samples import SMOOTHING_STEPS, STEP_S, Samples, held_range, smooth
from calibration.tyre_limits import (
    BELOW_A_SLIDE,
    CEILING_M_S2,
    FRONT_SLIP_RAD,
    REAR_SLIP_RAD,
    SHARE_OF_PEAK,
    SLIDE_RAD,
    SPIN_RAD,
)
from dualguard.arrays import Bools, Floats
from dualguard.car.motion import Motion

STEADY_STEPS = 41  # A turn counts by its mean over this long.
SLIDE_STEPS = 30  # What the car did this long before or after a slide was not in hand.
CONFIRMING_SHARE = 0.75  # Laps use a little more than this of their car file's cornering.
BEND = 0.4, 0.7  # Shares of the cornering: a bend begins at one, and counts as at most the other.
# The least and most of the cornering that braking and accelerating in a bend are given. A slow
# circle shows less than a fast bend does, so only a shakedown gives more. From rigid-body cars.
BRAKING_SHARES, DRIVING_SHARES = (0.2, 0.45), (0.2, 0.6)


class Path(NamedTuple):
    """The rear axle's acceleration in the path's own frame, forward real, and where it slid."""

    acceleration: Floats
    steady_cornering: Floats
    sliding: Bools
    in_hand: Bools  # Usable, and clear of every slide.
    unspun: Bools  # Usable, and clear of spins. The disturbance bound must cover a lesser slide.


class Ellipse(NamedTuple):
    cornering_m_s2: float
    braking_m_s2: float
    acceleration_m_s2: float


def checked_speed_m_s(samples: Samples, usable: Bools, model: Model) -> float:
    return held_range(smooth(model.speed(samples), _steps(model))[usable], 0.2)[1]


def path_of(samples: Samples, usable: Bools, model: Model) -> Path:
    steps = _steps(model)
    own = smooth(
        model.at_axle(samples.velocity, samples.yaw_rate_rad_s), steps - SMOOTHING_STEPS + 1
    )
    speed, slip_rad = np.abs(own), np.angle(own)
    turning = samples.yaw_rate_rad_s + np.gradient(np.unwrap(slip_rad), STEP_S) * (speed > 0.5)
    acceleration = uniform_filter1d(np.gradient(speed, STEP_S) + 1j * speed * turning, steps)
    steady = np.abs(smooth(speed * turning, max(STEADY_STEPS, 2 * steps)))
    doubt_m_s = 10 * math.hypot(model.marker.noise_m, model.marker.wander_m)
    usual_rad = 1.5 * model.motion.rear_slip * np.abs(acceleration.imag)
    excess_rad = usable * ((np.abs(own.imag) - doubt_m_s) / speed.clip(1.0) - usual_rad)

    def clear_of(most_rad: float) -> Bools:
        clear = usable & ~maximum_filter1d(excess_rad > most_rad, 2 * SLIDE_STEPS + 1)
        return clear if clear.any() else usable

    return Path(
        acceleration, steady, excess_rad > SLIDE_RAD, clear_of(SLIDE_RAD), clear_of(SPIN_RAD)
    )


def held_cornering_m_s2(path: Path) -> float:
    return held_range(path.steady_cornering[path.in_hand], 0.3)[1]


def shown_ellipse(path: Path, motion: Motion, stated_m_s2: list[float]) -> Ellipse:
    """`stated_m_s2` is the cornering in the car files of recorded laps.

    What was held may have been the very limit, of the tyres or of rolling over, so a share of it is
    stated. Laps never show all that their file states. If they come as near as the controller
    goes, that figure stands.
    """
    held_m_s2, peak_m_s2 = held_cornering_m_s2(path), motion.peak_m_s2
    confirmed = [each for each in stated_m_s2 if held_m_s2 >= CONFIRMING_SHARE * each]
    axles = (motion.front_slip, FRONT_SLIP_RAD), (motion.rear_slip, REAR_SLIP_RAD)
    by_slip = (peak_m_s2 * math.tanh(most / max(slip * peak_m_s2, 1e-9)) for slip, most in axles)
    shown_m_s2 = max([SHARE_OF_PEAK * min(held_m_s2, CEILING_M_S2), *confirmed])
    cornering = max(min(shown_m_s2, CEILING_M_S2, *by_slip), 0.01)
    braking = _half_axis(path, cornering, -1, BRAKING_SHARES)
    return Ellipse(cornering, braking, _half_axis(path, cornering, 1, DRIVING_SHARES))


def _half_axis(path: Path, cornering_m_s2: float, sign: int, shares: tuple[float, float]) -> float:
    """Of the largest ellipse that was reached in a bend, and that keeps clear of every slide."""
    used = np.abs(path.acceleration.imag) / cornering_m_s2
    axis = sign * path.acceleration.real / np.sqrt(1 - np.minimum(used, BEND[1]) ** 2)
    shown = axis[path.in_hand & (used > BEND[0])]
    found_m_s2 = held_range(shown, 0.08)[1] if len(shown) else 0.0
    slides = maximum_filter1d(path.sliding, 2 * SLIDE_STEPS + 1)
    for near in np.flatnonzero(np.diff(slides, prepend=False) & slides):
        before = slice(near, near + SLIDE_STEPS)
        # A slide at the limit of cornering says nothing of the pedals.
        turning = used[max(near - 2 * SLIDE_STEPS, 0) : before.stop].max()
        if BEND[0] < turning < 1 and axis[before].max() > shares[0] * cornering_m_s2:
            found_m_s2 = min(found_m_s2, BELOW_A_SLIDE * axis[before].max())
    return float(np.clip(found_m_s2, shares[0] * cornering_m_s2, shares[1] * cornering_m_s2))


def _steps(model: Model) -> int:
    return SMOOTHING_STEPS + 2 * round(1000 * model.marker.noise_m)

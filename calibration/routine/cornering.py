"""When to stop raising the speed on a full-lock circle: the grip is approached from below."""

import math
import statistics
from typing import NamedTuple

from calibration.routine.circles import Locks
from calibration.routine.odometry import Motion
from calibration.tyre_limits import CEILING_M_S2, FRONT_SLIP_RAD, REAR_SLIP_RAD

OUT_OF_PROPORTION = 1.5  # Slip for each m/s^2, against gentler turns, at about 0.9 of the peak.
LEAST_RETURN = 0.3  # The share of a rise in speed squared that must come back as cornering.
WIDEST_RATIO = 1.5  # The radius, against that of the first turn.
LEAST_GAIN = 0.35  # Of a step in speed. With a wheel in the air, rigid-body cars gain under 0.2.
LEAST_LIFT_M_S2 = 3.0  # No car that stands on its wheels tips sooner.
NOISY_RAD = 0.04  # Slip angles that are less certain than this show no slope.


class Turn(NamedTuple):
    """A steady turn at full lock. Slip angles are beyond those at a creep."""

    speed_m_s: float
    radius_m: float
    front_slip_rad: float
    rear_slip_rad: float

    @property
    def cornering_m_s2(self) -> float:
        return self.speed_m_s**2 / self.radius_m


def turn_between(start: Motion, end: Motion, locks: Locks, side: int, wheelbase_m: float) -> Turn:
    turned = end.yaw - start.yaw
    step = locks.at_axle(end.swept - start.swept, turned)
    nose_rad = side * math.atan2(step.imag + wheelbase_m * turned, step.real)
    return Turn(
        speed_m_s=step.real / (end.time_s - start.time_s),
        radius_m=step.real / max(side * turned, 1e-3),
        front_slip_rad=math.atan(wheelbase_m / locks.radius_m(side)) - nose_rad,
        rear_slip_rad=-side * math.atan2(step.imag, step.real),
    )


def rear_slip_rad(motion: Motion, locks: Locks) -> float:
    velocity = locks.at_axle(motion.own_velocity, motion.yaw_rate)
    return velocity.imag / max(velocity.real, 1.0)


def is_held_back(turns: list[Turn], asked_m_s: float, doubt: float) -> bool:
    """Whether the car has gained little of the speed that it was asked to.

    As a tall car nears rolling over, its inner wheels lift and spin, and no longer drive it.
    """
    if len(turns) < 2 or turns[-1].cornering_m_s2 < LEAST_LIFT_M_S2:
        return False
    before_m_s, gained_m_s = turns[-2].speed_m_s, turns[-1].speed_m_s - turns[-2].speed_m_s
    return gained_m_s < LEAST_GAIN * (asked_m_s - before_m_s) - doubt


def has_grip_left(turns: list[Turn], doubt: float) -> bool:
    """After these turns, each faster than the last. Angles and ratios may be off by `doubt`."""
    last, cornering = turns[-1], [turn.cornering_m_s2 for turn in turns]
    fronts, rears = [turn.front_slip_rad for turn in turns], [turn.rear_slip_rad for turn in turns]
    if _slips_too_far(cornering, fronts, FRONT_SLIP_RAD, doubt):
        return False
    if _slips_too_far(cornering, rears, REAR_SLIP_RAD, doubt):
        return False
    if last.radius_m > (WIDEST_RATIO + doubt) * turns[0].radius_m:
        return False
    if len(turns) >= 2:
        asked = (last.speed_m_s / turns[-2].speed_m_s) ** 2 - 1
        if asked > 0.05 and cornering[-1] / cornering[-2] - 1 < LEAST_RETURN * asked - doubt:
            return False
    return cornering[-1] < CEILING_M_S2


def _slips_too_far(
    cornering: list[float], slips_rad: list[float], most_rad: float, doubt_rad: float
) -> bool:
    """Past its limit, or out of proportion to the gentler turns."""
    gentle = sum(each < 0.7 * cornering[-1] for each in cornering)
    if gentle < 3 or doubt_rad > NOISY_RAD:
        return slips_rad[-1] > most_rad + doubt_rad
    # The line's intercept is the error of the pivots that were measured at a creep.
    slope, intercept_rad = statistics.linear_regression(cornering[:gentle], slips_rad[:gentle])
    in_proportion_rad = 0.015 + OUT_OF_PROPORTION * max(slope, 0.0) * cornering[-1]
    return slips_rad[-1] - intercept_rad > min(most_rad, in_proportion_rad) + doubt_rad


def next_speed_m_s(last: Turn, proven_m_s2: float) -> float:
    """One step up. Steps are longer well below what the other side has held."""
    step_m_s2 = 0.55 + 0.05 * last.cornering_m_s2
    if last.cornering_m_s2 + 2 * step_m_s2 < 0.75 * proven_m_s2:
        step_m_s2 *= 2
    return math.sqrt(min(last.cornering_m_s2 + step_m_s2, 1.05 * CEILING_M_S2) * last.radius_m)

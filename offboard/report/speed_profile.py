"""The quickest way to drive a given path: a quasi-steady speed profile.

Each step has a ceiling on its speed. From those, one pass accelerates forward and another brakes
backward, each with the grip that the step's bend leaves.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats, Ints
from dualguard.car.handling import within_grip
from dualguard.car.limits import DynamicLimits, acceleration, ellipse

_SPEEDS = 100  # At which the cornering is tabulated.


class Steps(NamedTuple):
    """A closed lap, in steps. The arrays are (n,)."""

    step_m: Floats
    curvature: Floats
    start_m_s: float = math.inf  # For a lap from rest.


class Profile(NamedTuple):
    speed_m_s: Floats
    pedal: Ints  # 1 where it accelerates, -1 where it brakes, and 0 where it is at a ceiling.
    source: Ints  # The step whose ceiling it is at, is leaving, or is braking for.
    time_s: float


def pedal_limit_m_s2(car: DynamicLimits, speed: float, curvature: float, pedal: int) -> float:
    """The edge of the safe set's ellipse, without what the output filter has to spare."""
    counted_on = car._replace(spare_cornering=1.0, spare_braking=1.0)
    flat_out_m_s = math.inf if car.slides else car.speed_max_m_s  # The others have only a lag.
    return float(acceleration(counted_on, speed, flat_out_m_s if pedal > 0 else 0.0, curvature))


def ellipse_edge(car: DynamicLimits, speed: float) -> Floats:
    """Its cornering and its acceleration (2, n), all the way round."""
    across = (ellipse(car, speed)[0] * np.cos(np.linspace(0, np.pi, 91))).tolist()
    driving = [(each, pedal_limit_m_s2(car, speed, each / speed**2, 1)) for each in across]
    braking = [(each, pedal_limit_m_s2(car, speed, each / speed**2, -1)) for each in across[::-1]]
    return np.transpose(driving + braking + driving[:1])


def cornering_speeds_m_s(car: DynamicLimits, curvature: Floats, shares: Floats) -> Floats:
    """At which each bend takes all of its share of the cornering. Infinite beyond the top speed."""
    if not car.slides:
        return np.full(len(curvature), math.inf)
    speeds = np.geomspace(car.speed_max_m_s, 0.05, _SPEEDS).tolist()
    tightest = [ellipse(car, speed)[0] / speed**2 for speed in speeds]
    return np.interp(abs(curvature) / shares, tightest, speeds, left=math.inf)


def quickest(car: DynamicLimits, path: Steps, shares: Floats, ceilings_m_s: Floats) -> Profile:
    """`shares` are those of the ellipse, at each step."""
    count, slowest = len(ceilings_m_s), int(ceilings_m_s.argmin())
    scaled = {share: within_grip(car, share) for share in set(shares.tolist())}
    cars = [scaled[share] for share in shares.tolist()]
    # Nothing else can lower the lowest ceiling, so one round from there closes the lap.
    backward = [(slowest - step) % count for step in range(count)]
    braked, brakes_for = _pass(cars, path, ceilings_m_s, backward, -1)
    if path.start_m_s < math.inf:
        braked[0], slowest = min(braked[0], path.start_m_s), 0
    forward = [(slowest + step) % count for step in range(count)]
    speeds, leaves = _pass(cars, path, braked, forward, 1)
    pedal = np.where(speeds < braked, 1, np.where(braked < ceilings_m_s, -1, 0))
    return Profile(speeds, pedal, brakes_for[leaves], float((path.step_m / speeds).sum()))


def _pass(
    cars: Sequence[DynamicLimits], path: Steps, ceilings_m_s: Floats, order: list[int], pedal: int
) -> tuple[Floats, Ints]:
    speeds, sources = ceilings_m_s.tolist(), np.arange(len(order))
    step_m, curvature = path.step_m.tolist(), path.curvature.tolist()
    for before, step in zip(order, order[1:], strict=False):
        if (speed := speeds[before]) < speeds[step]:
            gain = abs(pedal_limit_m_s2(cars[step], speed, curvature[step], pedal))
            reached = math.sqrt(speed**2 + gain * (step_m[before] + step_m[step]))
            if reached < speeds[step]:
                speeds[step], sources[step] = reached, sources[before]
    return np.array(speeds), sources

"""How much value the filter holds back, to pay for what the value function leaves out."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple, replace

from dualguard.car.record import Car

TICK_S = 0.02
SPEED_ERROR = 0.04  # Of the speed estimate, as a share of top speed,
LOOPED_SPEED_ERROR = 0.01  # and where the poses are trusted to give the speed.
GRID_ERROR_CELLS = 0.25  # Measured against hj_reachability and in closed loop: docs/safety.md.
GRIP_SPEED_M_S = 0.3  # Below this, the paper's car's disturbance falls in proportion to speed.
# A car that lags by a distance L strays from its lead by 0.13 L^2 for each change of curvature,
# so by twice that from lock to lock. The rest is for a lag that is not first-order.
LAG_ERROR = 0.3
LOCKED_LAG_ERROR = 0.27  # Times L, near full lock, where the loop cannot steer more to catch up.
LEAST_RISE_M = 0.02  # From the crawl to the top speed: the table tells speeds apart by margin.
SLIDING_LAUNCH_M = 0.001


class Margin(Struct, frozen=True):
    """Each term is in metres. They are added, as if all struck at once in the same direction.

    For a car with grip, this is the margin at the slowest speed.
    """

    hold: float = 0.0  # Drift while one command is held.
    delay: float = 0.0  # Drift between the newest pose and the state that the filter judges.
    noise: float = 0.0  # Three standard deviations of a pose, at the nose, after the prediction.
    steer_lag: float = 0.0  # How far a lagging car strays from the prompt one that leads it.
    speed: float = 0.0  # Predicting with a wrong speed, and the extra drift of a stop.
    grid: float = 0.0  # Solver and interpolation error.

    @property
    def total_m(self) -> float:
        return float(sum(astuple(self)))


class MarginSlope(NamedTuple):
    """The margin rises in proportion to the square of the speed, from the slowest speed on."""

    m_per_square: float = 0.0
    from_square: float = 0.0

    def at_square(self, square: float) -> float:
        return self.m_per_square * max(0.0, square - self.from_square)


def derive_margin(car: Car, cell_m: float, headings: int) -> Margin:
    if car.grip is None:
        return _margin_at(car, car.limits.speed_max_m_s, cell_m, headings)
    limits, cost = car.limits, derive_margin_slope(car)
    slowest = _margin_at(car, limits.speed_min_m_s, cell_m, headings)
    # Where the true margin bulges above the straight line, the whole line is raised.
    bulge_m = max(
        _margin_at(car, speed, cell_m, headings).total_m - cost.at_square(speed**2)
        for speed in np.linspace(limits.speed_min_m_s, limits.speed_max_m_s, 30).tolist()
    )
    return replace(slowest, speed=slowest.speed + bulge_m - slowest.total_m)


def derive_margin_slope(car: Car) -> MarginSlope:
    if car.grip is None:
        return MarginSlope()
    low, high = car.limits.speed_min_m_s, car.limits.speed_max_m_s
    slow, fast = (_margin_at(car, speed, 0.0, 1).total_m for speed in (low, high))
    return MarginSlope(max(fast - slow, LEAST_RISE_M) / max(high**2 - low**2, 0.1), float(low**2))


def _margin_at(car: Car, speed_m_s: float, cell_m: float, headings: int) -> Margin:
    from dualguard.car.limits import (  # Here, since numba loads slowly.
        DynamicLimits,
        max_curvature,
        path_lag_s,
    )

    dynamics, marker, speed_m_s = DynamicLimits.of(car), car.marker, float(speed_m_s)
    lag_s = path_lag_s(dynamics, speed_m_s) if car.grip else car.response.steer_lag_s
    unseen_s = marker.period_s + car.response.delay_s + lag_s
    unseen_m, lag_m, drift = speed_m_s * unseen_s, speed_m_s * lag_s, drift_m_s(car, speed_m_s)
    error_m = math.hypot(marker.noise_m, marker.wander_m)
    error_rad = math.hypot(marker.noise_rad, marker.wander_rad)
    if car.grip:
        curvature = max_curvature(dynamics, speed_m_s)
        near_lock = (curvature * car.turning_radius_m) ** 2
        steer_lag_m = max(LAG_ERROR * lag_m**2 * curvature, LOCKED_LAG_ERROR * near_lock * lag_m)
        speed_m = LOOPED_SPEED_ERROR * unseen_m
    else:
        steer_lag_m = lag_m**2 / (2 * car.turning_radius_m)
        speed_m = SPEED_ERROR * unseen_m + _stopping_drift_m(car)
    return Margin(
        hold=drift * TICK_S,
        delay=drift * unseen_s,
        noise=3 * math.hypot(error_m, error_rad * (car.body.reach_m + unseen_m)),
        steer_lag=steer_lag_m,
        speed=speed_m,
        # A heading cell moves the nose sideways, as a position cell does.
        grid=GRID_ERROR_CELLS * max(cell_m, car.body.reach_m * math.tau / headings),
    )


def drift_m_s(car: Car, speed_m_s: float) -> float:
    """The disturbance at its strongest, which is along a diagonal."""
    return math.sqrt(2) * car.disturbance_at(speed_m_s)


def launch_allowance_m(car: Car) -> float:
    """The extra drift of a launch at full speed demand. Arming needs this on top of the margin."""
    if car.grip:  # Its disturbance vanishes at rest.
        return SLIDING_LAUNCH_M
    limits, lag_s = car.limits, car.response.speed_lag_s
    # Speed only ever approaches its demand, so count the launch as over a little earlier.
    under_way = min(limits.speed_min_m_s / limits.speed_max_m_s, 0.95)
    steps = 50
    step_s = -lag_s * math.log(1 - under_way) / steps
    shares = (1 - (1 - under_way) ** ((n + 0.5) / steps) for n in range(steps))
    return sum(_excess_drift_m_s(car, share * limits.speed_max_m_s) for share in shares) * step_s


def _stopping_drift_m(car: Car) -> float:
    slowest_m_s, steps = car.limits.speed_min_m_s, 50
    step_s = slowest_m_s / car.response.braking_m_s2 / steps
    return (
        sum(_excess_drift_m_s(car, slowest_m_s * (n + 0.5) / steps) for n in range(steps)) * step_s
    )


def _excess_drift_m_s(car: Car, speed_m_s: float) -> float:
    """Under its slowest speed, the car drifts more for each metre than the game allowed for."""
    allowed = speed_m_s / car.limits.speed_min_m_s
    return drift_m_s(car, speed_m_s) * max(0.0, min(1.0, speed_m_s / GRIP_SPEED_M_S) - allowed)

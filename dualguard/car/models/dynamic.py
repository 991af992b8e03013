"""The dynamic model: a car whose tyres slip and saturate, so that its safe set depends on speed.

Unless a comment derives it, each constant was tuned in simulation, under hostile drivers, on the
bundled `f1tenth`, DART's car, the F1TENTH gym's, ForzaETH's, sliding cars drawn at random, and
rigid-body cars in MuJoCo.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from dualguard.car import motion
from dualguard.car.limits import (
    DynamicLimits,
    demand_for,
    ellipse,
    max_curvature,
    path_lag_s,
)
from dualguard.car.margin import COVERED, TICK_S, Margin, MarginSlope, drift_m_s
from dualguard.car.models.base import NO_GRID, CarModel, lasting_error_m
from dualguard.car.models.dynamic_monitor import DynamicMonitor
from dualguard.car.monitor import Monitor
from dualguard.car.observer import Gains
from dualguard.car.record import SPEED_STEP, Car, Grip, Marker
from dualguard.car.safe_set.filter import Reserve

# The safe set counts on these shares of what the car can surely do. The filter has the rest too.
CORNERING_SHARE, BRAKING_SHARE, LOCK_SHARE = 0.97, 0.92, 0.95
SATURATION_SHARE = 0.15  # Less, at the tyres' peak, where more steering corrects little.
SHOWN_SHARE = 0.92  # But no less than this, once a shakedown has tried it.
# After a shakedown at the limit, the safe set counts on all but the tolerance. The filter may use
# this many times that, which makes up for `COVERED`, and the shakedown has tried it so.
SPARE = 1.085
# Braking and driving move load between the axles, so in a file that has not shown them in a bend
# they take at most these shares of the grip.
STOPPING_SHARE, DRIVING_SHARE = 0.75, 0.9
# A car that lags by a distance L strays from its look-ahead state by 0.13 L^2 for each change of
# curvature, so by twice that from lock to lock. The rest is for a lag that is not first-order.
LAG_ERROR = 0.3
LOCKED_LAG_ERROR = 0.27  # Times L, near full lock, where the loop cannot steer more to catch up.
# Times the distance rolled on the wrong lock, as tuned by `verify-brt`. The worst case is 2, which
# would close tracks that the gym's car can lap, so a slow servo is a known limit.
LAUNCH_ERROR = 1.5
WRONG_LOCK_TICKS = 2  # One that the loop misses, and one in which a recovery changes sides.
DRIFT_NOISE_HZ = 25.0  # Sliding speed that the estimator may make of each metre of pose error.
# Wander can hold a car over its safe speed for seconds. A recovery that turned with all of its grip
# would have none to brake with, and circle into the next wall, so it turns with this share.
WANDERING_TURN = 0.94
# These two were tuned on `benchmarks.car_files`.
RECOVERY_BRAKE = 0.4  # Of the braking: what a car that is too fast for its bend has left.
OVERSPEED_ABSORBED_M = 0.02  # The other terms cover this much of the width that it then runs.
LEAST_RISE_M = 0.02  # From the crawl to the top speed: 200 of the table's units to tell them apart.


class DynamicModel(CarModel):
    name, speed_error, launch_allowance_m = "dynamic", 0.01, 0.001  # No disturbance acts at rest.
    parked_states = [motion.SPEED, *range(motion.SIDEWAYS, motion.STATE_SIZE)]
    throttle_trim, pedal_range = (1.0, 1.0), (-1.0, 1.0)  # The speed loop needs no trim.
    planning_room_m, circuit_cell_m, bytes_per_cell = 0.0002, 0.08, 56

    def __init__(self, car: Car, grip: Grip) -> None:
        self.car, self._grip, self.limits = car, grip, _limits(car, grip)
        shown = car.shakedown.braking_m_s2 if car.shakedown else grip.bend_braking_m_s2
        self.shown_braking_m_s2 = float(min(car.response.braking_m_s2, shown or math.inf))
        self.tolerance = grip.tolerance
        self.motion = motion.Motion.of(car, grip.acceleration_m_s2)
        self.gains = self.gains_for(car.marker)
        low, high = car.limits.speed_min_m_s, car.limits.speed_max_m_s
        self.hardest_speed_m_s, self.pose_grace_s = high, car.marker.period_s
        self.slope, self._line = self._slope_to(high), cache(self._raised_line)
        self.knee_m_s = min(max(_full_lock_speed_m_s(self.limits), low), high)

    def margin(self, cell_m: float, headings: int) -> Margin:
        slowest = self._margin_for(self.limits.speed_min_m_s, cell_m, headings)
        total_m = self.margin_at_m(self.limits.speed_min_m_s, cell_m, headings)
        return replace(slowest, speed=slowest.speed + total_m - slowest.total_m)

    def margin_at_m(self, speed_m_s: float, cell_m: float, headings: int) -> float:
        """The terms rise steeply up to the knee. Under it, a line of its own spares the crawl."""
        lines = [self._line(self.limits.speed_max_m_s, cell_m, headings)]
        if speed_m_s <= self.knee_m_s:
            lines.append(self._line(self.knee_m_s, cell_m, headings))
        return min(start_m + slope.at_square(speed_m_s**2) for start_m, slope in lines)

    def tracking_error_m(self, speed_m_s: float) -> float:
        return self._margin_for(speed_m_s, 0.0, NO_GRID).total_m

    def gains_for(self, marker: Marker) -> Gains:
        return Gains.for_noise(marker, self.car.wheelbase_m, self.limits.lock_understeer)

    def monitor(self) -> Monitor:
        return DynamicMonitor(self.car, self._grip, self.limits)

    def read_plan(
        self, car: DynamicLimits, speed: float, control: list[float], last_steer: float
    ) -> tuple[float, float]:
        return demand_for(car, speed, *control)

    def with_room(self, reserve: Reserve, room_m: float) -> Reserve:
        return reserve._replace(shift_m=reserve.shift_m + room_m)

    def needs(self, top_m_s: float) -> dict[str, float]:
        in_a_bend = self.limits.braking_m_s2 * self.limits.braking_reach
        return super().needs(top_m_s) | {
            "top speed (m/s)": self.limits.speed_max_m_s,
            "slowest speed (m/s)": self.limits.speed_min_m_s,
            "turning radius at top speed (m)": top_m_s**2 / ellipse(self.limits, float(top_m_s))[0],
            "braking distance (m)": self.braking_distance_m(top_m_s),
            "turning radius at 1 m/s (m)": 1 / max_curvature(self.limits, 1.0),
            "s for each m/s of cornering": 1 / self.limits.cornering_m_s2,
            "s for each m/s of braking": 1 / self.limits.braking_m_s2,
            "s for each m/s of braking in a bend": 1 / in_a_bend,
            "braking distance at a crawl (m)": self.braking_distance_m(self.limits.speed_min_m_s),
            "understeer (rad per m/s^2)": self.limits.lock_understeer,
            "rear slip (rad per m/s^2)": self.limits.rear_slip,
            "disturbance at top speed (m/s)": self.car.disturbance_at(top_m_s),
        }

    def _slope_to(self, top_m_s: float) -> MarginSlope:
        low = self.limits.speed_min_m_s
        slow_m, fast_m = (self._margin_for(speed, 0.0, 1).total_m for speed in (low, top_m_s))
        rise_m = max(fast_m - slow_m, LEAST_RISE_M)
        return MarginSlope(rise_m / max(top_m_s**2 - low**2, 0.1), float(low**2))

    def _raised_line(
        self, top_m_s: float, cell_m: float, headings: int
    ) -> tuple[float, MarginSlope]:
        """Its start and its slope. Where the terms bulge above it, the whole line is raised."""
        low, slope = self.limits.speed_min_m_s, self._slope_to(top_m_s)
        bulge_m = max(
            self._margin_for(speed, cell_m, headings).total_m - slope.at_square(speed**2)
            for speed in np.linspace(low, top_m_s, 30).tolist()
        )
        grid_m = self._margin_for(low, cell_m, headings).grid
        crawling_m = grid_m + max(self._launch_error_m(), self._head_on_error_m(headings))
        return max(bulge_m, crawling_m) + self._crawling_overspeed_m(), slope

    def _launch_error_m(self) -> float:
        """At rest the look-ahead has no length, and so misses wheels that stand on the wrong lock.
        They come round with one time constant, while the speed rises with another."""
        car, crawl_m_s = self.limits, self.limits.speed_min_m_s
        turn_s = path_lag_s(car, crawl_m_s)
        rise_s = car.motor_lag_s + car.speed_lag_s + crawl_m_s / (3 * car.acceleration_m_s2)
        return LAUNCH_ERROR * crawl_m_s * turn_s**2 / (turn_s + rise_s)

    def _head_on_error_m(self, headings: int) -> float:
        """Facing a wall, either lock would do, and the brake cannot tighten a turn at the crawl.
        The table rounds off that ridge of the value by half a heading cell. And each tick on the
        wrong lock moves the turning circle by twice that tick's way."""
        crawl_m_s = self.limits.speed_min_m_s
        ridge_m = math.pi / headings / max_curvature(self.limits, crawl_m_s)
        return ridge_m + WRONG_LOCK_TICKS * 2 * crawl_m_s * TICK_S

    def _margin_for(self, speed: float, cell_m: float, headings: int) -> Margin:
        speed = float(speed)
        lag_m, curvature = speed * path_lag_s(self.limits, speed), max_curvature(self.limits, speed)
        near_lock = (curvature * self.car.turning_radius_m) ** 2
        lag_error_m = max(LAG_ERROR * lag_m**2 * curvature, LOCKED_LAG_ERROR * near_lock * lag_m)
        margin = self._margin_at(speed, lag_error_m, cell_m, headings)
        wide_m = max(0.0, self._overspeed_error_m(speed) - OVERSPEED_ABSORBED_M)
        return replace(margin, speed=margin.speed + wide_m)

    def _overspeed_error_m(self, speed: float) -> float:
        """A headwind that turns into a tailwind leaves the car too fast for its bend, by twice the
        drift. It runs wide until it has shed that, which takes long if its brake is weak. The sweep
        pays for any drift beyond `COVERED`."""
        cornering, braking, _ = ellipse(self.limits, speed)
        excess_m_s = 2 * min(drift_m_s(self.car, speed), COVERED * speed)
        shedding_s = excess_m_s / (RECOVERY_BRAKE * braking)
        return cornering * excess_m_s / speed * shedding_s**2 if speed else 0.0

    def _crawling_overspeed_m(self) -> float:
        """The sweep pays for a strong drift only above the slowest speed. If the grip limits the
        turn even there, a headwind hides speed that widens it, until the brake has shed that."""
        car, crawl_m_s = self.limits, self.limits.speed_min_m_s
        excess_m_s = drift_m_s(self.car, crawl_m_s)
        lost = 1 - max_curvature(car, crawl_m_s + excess_m_s) / max_curvature(car, crawl_m_s)
        shedding_m = (
            (crawl_m_s + excess_m_s / 2) * excess_m_s / (car.spare_braking * car.braking_m_s2)
        )
        return max(0.0, lost / 2 * shedding_m - OVERSPEED_ABSORBED_M)


def _full_lock_speed_m_s(car: DynamicLimits) -> float:
    """Above it, the grip limits a turn and not the lock, so the lag's error stops growing."""
    spare = car.lock_share * math.tan(car.steer_max_rad) - car.cornering_m_s2 * car.lock_understeer
    return math.sqrt(car.cornering_m_s2 * car.wheelbase_m / spare) if spare > 0 else math.inf


def _limits(car: Car, grip: Grip) -> DynamicLimits:
    """With a shakedown, its limits up to its speed, and above that no more than without it."""
    axes = grip.cornering_m_s2, grip.bend_braking_m_s2, grip.bend_acceleration_m_s2
    stated = _limits_for(car, grip, _stacked(car, grip, *axes, 0.0))
    if (shown := car.shakedown) is None:
        return stated
    shown_axes = shown.cornering_m_s2, shown.braking_m_s2, shown.acceleration_m_s2
    if shown.at_the_limit:
        limits = _limits_for(car, grip, _with_one_reserve(car, grip, *shown_axes))
        limits = limits._replace(drives_on_spare=False, brakes_on_spare=False)
    else:
        limits = _limits_for(car, grip, _stacked(car, grip, *shown_axes, SHOWN_SHARE))
    return limits._replace(
        shown_m_s=float(shown.speed_m_s),
        cautious_m_s=SPEED_STEP * shown.speed_m_s,
        cautious_cornering=min(1.0, stated.cornering_m_s2 / limits.cornering_m_s2),
        cautious_braking=min(1.0, stated.braking_m_s2 / limits.braking_m_s2),
        cautious_acceleration=min(1.0, stated.acceleration_m_s2 / limits.acceleration_m_s2),
    )


class _Counted(NamedTuple):
    """What the safe set counts on, and the filter's multiples of that."""

    cornering: float
    braking: float
    driving: float
    spare_cornering: float
    spare_braking: float
    brake_share: float  # Of the full brake.
    peak: float  # The cornering at which the tyres saturate.
    braking_reach: float = 1.0
    driving_reach: float = 1.0


def _with_one_reserve(
    car: Car, grip: Grip, turning: float, stopping: float, driving: float
) -> _Counted:
    sure, full_brake = 1 - grip.tolerance, car.response.braking_m_s2
    brake_share = 1 / (SPARE * (1 + grip.tolerance))  # A heavier car still has the filter's spare.
    braking = min(sure * stopping, brake_share * full_brake)
    motor = min(sure * driving, grip.acceleration_m_s2)
    peak = max(SPARE * sure * turning, car.chassis.peak_m_s2)
    reach = sure * stopping / braking, sure * driving / motor
    return _Counted(sure * turning, braking, motor, SPARE, SPARE, brake_share, peak, *reach)


def _stacked(
    car: Car,
    grip: Grip,
    turning: float,
    stopping: float | None,
    driving: float | None,
    least_share: float,
) -> _Counted:
    """For figures that were not tried at the limit."""
    full_brake, sure = car.response.braking_m_s2, 1 - grip.tolerance
    cornering, peak = turning * sure, max(turning, car.chassis.peak_m_s2)
    hardest = min(full_brake, stopping * sure if stopping else STOPPING_SHARE * cornering)
    driving = min(grip.acceleration_m_s2, driving * sure if driving else DRIVING_SHARE * cornering)
    braking = BRAKING_SHARE * min(full_brake / (1 + grip.tolerance), hardest)
    share = max(CORNERING_SHARE - SATURATION_SHARE * (turning / peak) ** 2, least_share)
    spares = (1 + grip.tolerance / 2) / share, hardest / braking
    brake_share = BRAKING_SHARE / (1 + grip.tolerance)
    return _Counted(share * cornering, braking, driving, *spares, brake_share, peak)


def _limits_for(car: Car, grip: Grip, counted: _Counted) -> DynamicLimits:
    chassis, full_brake, used = (
        car.chassis,
        car.response.braking_m_s2,
        counted.cornering / counted.peak,
    )
    softening, exponent = math.atanh(used) / used, max(3.0, chassis.lock_exponent)
    front, rear = chassis.front_slip_rad_per_m_s2, chassis.rear_slip_rad_per_m_s2
    at_lock = front / math.cos(car.limits.steer_max_rad) ** exponent
    noise_m = math.hypot(car.marker.noise_m, car.marker.wander_m)
    limits = DynamicLimits.rolling(car, 0.0)._replace(
        slides=True,
        steer_max_rad=max(car.limits.steer_max_rad - chassis.steer_play_rad, 0.01),
        least_speed_m_s=0.0,
        speed_lag_s=0.15,  # The time constant with which the speed loop closes an error.
        quickest_turn_s=0.05,  # The curvature loop's horizon.
        barrier_decay=0.4,
        lock_share=LOCK_SHARE,
        cornering_m_s2=counted.cornering,
        braking_m_s2=counted.braking,
        acceleration_m_s2=float(counted.driving),
        spare_cornering=counted.spare_cornering,
        spare_braking=counted.spare_braking,
        braking_reach=counted.braking_reach,
        driving_reach=counted.driving_reach,
        understeer=max(0.0, front - rear),
        lock_understeer=max(0.0, at_lock - rear) * softening,
        rear_slip=rear * softening,
        steer_rate_rad_s=float(chassis.steer_rate_rad_s or math.inf),
        motor_lag_s=float(chassis.motor_lag_s),
        stability_control=True,
        usual_drift_m_s=DRIFT_NOISE_HZ * noise_m + drift_m_s(car, car.limits.speed_min_m_s),
        usual_drift_rad=math.sqrt(2) * grip.disturbance_growth,
        recovery_turn=WANDERING_TURN if lasting_error_m(car) else 1.0,
    )
    if not (knee_m_s := chassis.brake_fade_m_s * chassis.brake_lock_share):
        return limits
    share, at_rest = counted.brake_share, car.full_brake_m_s2(0.0)
    return limits._replace(
        faded_m_s2=share * at_rest, fading_hz=share * (full_brake - at_rest) / knee_m_s
    )

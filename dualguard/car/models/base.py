"""What the solver, the planner and the tick ask of a model of the car."""

import math
from abc import ABC, abstractmethod

from dualguard.car.limits import DynamicLimits, path_lag_s, straight_stop
from dualguard.car.margin import STALE_S, TICK_S, Margin, MarginSlope, drift_m_s
from dualguard.car.monitor import Monitor
from dualguard.car.motion import Motion
from dualguard.car.observer import Gains
from dualguard.car.record import Car, Marker
from dualguard.car.safe_set.filter import Reserve

GRID_ERROR_CELLS = 0.25  # Measured against hj_reachability and in closed loop.
NO_GRID = 10**9  # As the number of headings.
ASIDE_SHARE = 0.4  # Of an error in the length of a stop, what bends turn sideways. Tuned in trials.
LONGEST_BLIND_S = 10.0  # Longer than any stop. It only keeps the room finite.
UNFORESEEN_SHARE = 0.3  # Of the speed, for a brake that the file has wrong. Holding costs nothing.


# Wander lasts long enough to lead the car astray, which white noise does not. So it costs this many
# more standard deviations, with the heading's acting over this distance, less the room that the
# disturbance bound already leaves for a recovery of this long. Tuned by `verify-brt`.
LASTING, HEADING_M, RECOVERY_S = 2.5, 0.5, 0.55
# The observer takes a disturbance for the car's own motion, and so predicts wrongly when it turns
# round. The other terms absorb that up to this share of the speed. Tuned by `verify-brt`.
ABSORBED_SHARE = 0.25


def lasting_error_m(car: Car) -> float:
    """What the margin pays for wander, beyond what it would for white noise of that size."""
    marker = car.marker
    wander_m = math.hypot(marker.wander_m, marker.wander_rad * (car.body.reach_m + HEADING_M))
    paid_m = RECOVERY_S * drift_m_s(car, car.limits.speed_min_m_s)
    return max(0.0, LASTING * wander_m - paid_m)


class CarModel(ABC):
    name: str
    car: Car
    limits: DynamicLimits
    motion: Motion
    gains: Gains
    slope: MarginSlope
    knee_m_s = 0.0  # The speed at which the margin ceases to rise steeply.
    launch_allowance_m: float  # The extra drift of a launch. Arming needs it on top of the margin.
    shown_braking_m_s2: float  # The full brake, or what was shown in a bend if that is less.
    tolerance: float  # The share by which mass and grip may be off.
    speed_error: float  # Of the speed estimate, as a share.
    hardest_speed_m_s: float  # The speed that tests the safe set most.
    pose_grace_s: float  # A pose this much older than its period needs no extra room.
    parked_states: list[int]  # The parts of the state that are held at 0 while the car is parked.
    throttle_trim: tuple[float, float]  # The range in which a sagging battery is made up for.
    pedal_range: tuple[float, float]  # Of a plan's first control.
    planning_room_m: float  # Plans keep this much value in hand, so that the filter seldom acts.
    circuit_cell_m: float  # The cell that suffices on a large track, or 0 for the usual one.
    bytes_per_cell: int  # At the solver's peak.

    @abstractmethod
    def margin(self, cell_m: float, headings: int) -> Margin: ...

    def margin_at_m(self, speed_m_s: float, cell_m: float, headings: int) -> float:
        return self.margin(cell_m, headings).total_m

    def tracking_error_m(self, speed_m_s: float) -> float:
        """The margin at this speed, less the grid's part."""
        return self.margin(0.0, NO_GRID).total_m

    def gains_for(self, marker: Marker) -> Gains:
        """The observer's, for poses with these errors."""
        return self.gains

    @property
    def odometry_gains(self) -> Gains:
        """What a gyro and a wheel speed add up to is as smooth as the best poses."""
        gains = self.gains_for(Marker(noise_m=0.0, noise_rad=0.0))
        return gains._replace(position_lag_s=1e-9, yaw_lag_s=1e-9).for_drift(self.car)

    @property
    def gyro_weight(self) -> float:
        """Beside fresh poses, a gyro makes up what their noise takes from the observer's gains."""
        clean_hz = self.odometry_gains.yaw_rate_hz
        return 1 - self.gains.yaw_rate_hz / clean_hz if clean_hz else 0.0

    def room_for_error_m(self, error_m: float, error_rad: float) -> float:
        """What a lasting error of the pose needs, beyond the one for which the margin pays."""
        marker, lever_m = self.car.marker, self.car.body.reach_m + HEADING_M
        paid_m = math.hypot(marker.wander_m, marker.wander_rad * lever_m)
        return (3 + LASTING) * max(0.0, math.hypot(error_m, error_rad * lever_m) - paid_m)

    @abstractmethod
    def monitor(self) -> Monitor: ...

    @abstractmethod
    def read_plan(
        self, car: DynamicLimits, speed: float, control: list[float], last_steer: float
    ) -> tuple[float, float]:
        """The speed and the steering angle that one control of a plan asks for."""

    def needs(self, top_m_s: float) -> dict[str, float]:
        """What a BRT must allow for, at this top speed. In each figure, more is harder."""
        body, limits = self.car.body, self.car.limits
        return {
            "nose (m)": body.front_m,
            "rear overhang (m)": body.rear_overhang_m,
            "width (m)": body.width_m,
            "turning radius (m)": self.car.turning_radius_m,
            "disturbance over slowest speed": limits.disturbance_m_s / limits.speed_min_m_s,
        }

    def with_room(self, reserve: Reserve, room_m: float) -> Reserve:
        """So much further from everything. Where a value is a clearance, metres add to it."""
        return reserve._replace(threshold_m=reserve.threshold_m + room_m)

    def braking_distance_m(self, speed_m_s: float) -> float:
        return straight_stop(self.limits, float(speed_m_s))[1]

    def unseen_room_m(self, pose_age_s: float, speed_m_s: float, lost_at_m_s: float) -> float:
        """The drift since an old pose. A blind stop adds the drift to come, and keeps room for a
        brake that is as far off as the file allows, from the speed at which the poses were lost."""
        car = self.car
        blind_s = min(max(0.0, pose_age_s - car.marker.period_s), LONGEST_BLIND_S)
        least_m = 0.0
        if pose_age_s >= STALE_S:
            least_m = ASIDE_SHARE * self.tolerance * self.braking_distance_m(lost_at_m_s)
            blind_s += speed_m_s / car.full_brake_m_s2(speed_m_s / 2)
        else:
            blind_s = max(0.0, blind_s - self.pose_grace_s)
        return float(max(drift_m_s(car, speed_m_s) * blind_s, least_m))

    def overrun_s(self, speed_m_s: float) -> float:
        """How long after its model a car may come to rest, if it was last seen at this speed."""
        weakest = (1 - self.tolerance) / (1 + self.tolerance)  # Its share of the model's braking.
        left_m_s = speed_m_s * (1 - weakest + UNFORESEEN_SHARE)
        return self.car.response.delay_s + straight_stop(self.limits, float(left_m_s))[0] / weakest

    def _margin_at(self, speed: float, lag_error_m: float, cell_m: float, headings: int) -> Margin:
        car, marker, drift = self.car, self.car.marker, drift_m_s(self.car, speed)
        unseen_s = marker.period_s + car.response.delay_s + path_lag_s(self.limits, speed)
        error_m = marker.error_m(speed)
        error_rad = math.hypot(marker.noise_rad, marker.wander_rad)
        return Margin(
            hold=drift * TICK_S,
            delay=drift * unseen_s,
            noise=3 * math.hypot(error_m, error_rad * (car.body.reach_m + speed * unseen_s))
            + lasting_error_m(car)
            + max(0.0, drift - ABSORBED_SHARE * speed) * unseen_s,
            steer_lag=lag_error_m,
            speed=self.speed_error * (speed * unseen_s),
            # A heading cell moves the nose sideways, as a position cell does.
            grid=GRID_ERROR_CELLS * max(cell_m, car.body.reach_m * math.tau / headings),
        )

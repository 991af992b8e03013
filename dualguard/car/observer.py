"""How a measurement corrects the model's state: a fixed-gain observer, with gains set by the noise.

A scan's match is a pose. A gyro and a wheel speed each give one too, from the last state.

The gains and bounds were tuned on the cars that `models/dynamic.py` names.
"""

import math
from typing import NamedTuple

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.margin import drift_m_s
from dualguard.car.motion import (
    BRAKING,
    DRIFT,
    FORCE,
    FORCE_BIAS,
    GYRO_ERROR,
    ROLLING_M_S,
    SIDEWAYS,
    SPEED,
    STEER,
    STEER_BIAS,
    STEER_GAIN,
    YAW,
    YAW_RATE,
    X,
    Y,
)
from dualguard.car.record import Car, Marker
from dualguard.simd import generic, where

CLEAN_M, CLEAN_RAD = 0.001, 0.005  # Poses as good as these are followed as quickly as any.
CALM_SHARE = 0.08  # Of the speed. Less drift does no harm, by `benchmarks.car_files`.
# Past these, an error is a fault for the monitor to see, and not one for the loops to make up for.
MOST_STEER_BIAS_RAD, MOST_STEER_GAIN, MOST_FORCE_BIAS_M_S2 = 0.15, 0.5, 4.0
SURE_STEER_GAIN = 0.15  # A light car on a good floor turns this much more than its file says.
STRAIGHT_RAD = 0.04  # About a servo's play. Within it, a wrong gain would not show.
OFFSET_SHARE = 0.4  # An offset is learnt more slowly than a gain, as it changes less.
# Wheels turn faster than the car under power and slower under the brake, by up to this share for
# each m/s^2. Rubber gives its most, about 10 m/s^2, at a slip of about a tenth.
SLIP_PER_M_S2 = 0.01
SLOWEST_WHEELS_M_S = 0.4  # A sensorless motor knows its speed from about 1,500 ERPM.
FRESH_S = 0.03  # Three frames of motion capture. After that, a gyro and the wheels stand in.


class Gains(NamedTuple):
    """The two lags follow the poses. The rest turn motion that was not foreseen into a rate."""

    position_lag_s: float = 0.01
    yaw_lag_s: float = 0.02
    speed_hz: float = 1.0  # Slow for the kinematic model, which takes a disturbance for speed.
    force_hz2: float = 0.0
    sideways_hz: float = 0.0
    yaw_rate_hz: float = 0.0
    steering_hz: float = 0.0
    drift_lag_s: float = math.inf
    wheelbase_m: float = 0.0  # These two give the steering that a yaw rate is worth.
    understeer: float = 0.0
    most_steer_gain: float = MOST_STEER_GAIN  # A car that is thought to turn more is steered less.

    @classmethod
    def for_noise(cls, marker: Marker, wheelbase_m: float, understeer: float) -> "Gains":
        # As in a Kalman filter, a rate's bandwidth falls with about the root of the noise.
        rough_m = max(1.0, math.hypot(marker.noise_m, marker.wander_m) / CLEAN_M) ** 0.4
        rough_rad = max(1.0, math.hypot(marker.noise_rad, marker.wander_rad) / CLEAN_RAD) ** 0.8
        return cls(
            position_lag_s=0.01 * max(1.0, marker.noise_m / CLEAN_M) ** 0.8,
            yaw_lag_s=0.02 * max(1.0, marker.noise_rad / CLEAN_RAD),
            speed_hz=10 / rough_m,
            force_hz2=(6 / rough_m) ** 2,
            sideways_hz=5 / rough_m**2,
            yaw_rate_hz=16 / rough_rad,
            steering_hz=7 / rough_rad,
            drift_lag_s=0.04 * rough_m,
            wheelbase_m=float(wheelbase_m),
            understeer=understeer,
        )

    def for_drift(self, car: Car) -> "Gains":
        """A push from the side looks like slip. Taken for that, it makes the model's tyres turn the
        car less, so a steering gain of up to a half too much is learnt, and turns run wide."""
        slowest_m_s = car.limits.speed_min_m_s
        pushed = max(1.0, drift_m_s(car, slowest_m_s) / (CALM_SHARE * slowest_m_s))
        most_gain = max(MOST_STEER_GAIN / pushed**2, SURE_STEER_GAIN)
        return self._replace(sideways_hz=self.sideways_hz / pushed**2, most_steer_gain=most_gain)


@generic
def correct(
    gains: Gains, state: Floats, x: float, y: float, yaw: float, gap_s: float, across: float
) -> float:
    """Pull `state` toward a pose of the rear axle, in place. Returns how far forward it moved.

    `across` is this sensor's share in what is known of the place across the car.
    """
    share = -math.expm1(-gap_s / gains.position_lag_s)
    east, north = x - state[X], y - state[Y]
    cos, sin = math.cos(state[YAW]), math.sin(state[YAW])
    forward_m, left_m = share * (east * cos + north * sin), share * (north * cos - east * sin)
    turn = -math.expm1(-gap_s / gains.yaw_lag_s) * _wrap(yaw - state[YAW])
    state[X] += share * east
    state[Y] += share * north
    state[YAW] = _wrap(state[YAW] + turn)

    state[SPEED] = speed = max(
        0.0, state[SPEED] + forward_m * _settled(gains, gains.speed_hz, gap_s)
    )
    rolling = min(1.0, speed / ROLLING_M_S)  # At rest, what the poses show is noise.
    state[SIDEWAYS] += rolling * left_m * _settled(gains, gains.sideways_hz, gap_s)
    state[DRIFT] += (left_m - across * state[DRIFT] * gap_s) / (gains.drift_lag_s + gap_s)
    state[YAW_RATE] += rolling * turn * _settled(gains, gains.yaw_rate_hz, gap_s)
    worth = (gains.wheelbase_m + gains.understeer * speed * speed) / max(speed, 1.0)
    angle = turn * _settled(gains, gains.steering_hz, gap_s) * worth
    _learn_steering(gains, state, rolling * angle)
    force = forward_m * gains.force_hz2 / max(1.0, gains.force_hz2 * gap_s * gap_s)
    state[FORCE_BIAS] = _within(state[FORCE_BIAS] + force, MOST_FORCE_BIAS_M_S2)
    return forward_m


@generic
def correct_by_gyro(
    gains: Gains, state: Floats, yaw_rate: float, gap_s: float, weight: float
) -> None:
    turn = (state[GYRO_ERROR] + weight * (yaw_rate - state[YAW_RATE])) / 2 * gap_s
    correct(gains, state, state[X], state[Y], state[YAW] + turn, gap_s, 0.0)
    state[GYRO_ERROR] = weight * (yaw_rate - state[YAW_RATE])


@generic
def correct_by_wheels(
    gains: Gains, state: Floats, wheels_m_s: float, gap_s: float, weight: float
) -> None:
    forward_m = weight * wheel_error_m_s(state, wheels_m_s) * gap_s
    forward_m = where(wheels_m_s > SLOWEST_WHEELS_M_S, forward_m, 0.0)
    x, y = state[X] + forward_m * math.cos(state[YAW]), state[Y] + forward_m * math.sin(state[YAW])
    correct(gains, state, x, y, state[YAW], gap_s, 0.0)


@generic
def wheel_error_m_s(state: Floats, wheels_m_s: float) -> float:
    """By how much the wheels are faster than the model, beyond what their slip may explain."""
    error_m_s, slip_m_s = wheels_m_s - state[SPEED], SLIP_PER_M_S2 * state[FORCE] * state[SPEED]
    return error_m_s - min(max(error_m_s, min(slip_m_s, 0.0)), max(slip_m_s, 0.0))


@njit(cache=True, nogil=True)
def for_dead_reckoning(state: Floats) -> Floats:
    """The state from which to stop with no more poses.

    Nothing can be learnt of the brake, so its model must do. A weak motor stays weak until then.
    """
    state = state.copy()
    state[FORCE_BIAS] = 0.0 if state[BRAKING] else min(state[FORCE_BIAS], 0.0)
    state[DRIFT] = 0.0
    return state


@generic
def _learn_steering(gains: Gains, state: Floats, more_rad: float) -> None:
    """In a turn, what is missing is put down to the steering's gain, so that it changes sign with
    the turn. Only what is missing near straight ahead is an offset."""
    angle = state[STEER]
    weight = angle * angle + STRAIGHT_RAD**2
    gain = state[STEER_GAIN] + more_rad * angle / weight
    state[STEER_GAIN] = min(max(gain, -MOST_STEER_GAIN), gains.most_steer_gain)
    offset = state[STEER_BIAS] + OFFSET_SHARE * more_rad * STRAIGHT_RAD**2 / weight
    state[STEER_BIAS] = _within(offset, MOST_STEER_BIAS_RAD)


@njit(cache=True, nogil=True)
def _settled(gains: Gains, rate_hz: float, gap_s: float) -> float:
    """After a gap in the poses, a rate is changed by no more than would explain the error."""
    return rate_hz / max(1.0, rate_hz * gap_s) if gains.force_hz2 else rate_hz


@generic
def _wrap(angle: float) -> float:
    return angle - math.tau * round(angle / math.tau)


@generic
def _within(value: float, most: float) -> float:
    return min(max(value, -most), most)

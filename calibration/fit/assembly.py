"""From a fitted model to a car file's record, with its numbers rounded for reading."""

import math
from collections.abc import Iterable

import msgspec
from msgspec.structs import asdict

from calibration.fit.grip import Ellipse
from calibration.fit.measure import Measurement
from calibration.fit.residual import Bound
from dualguard.car.record import SPEED_STEP, Car
from dualguard.errors import InputError


def assemble(
    base: Car, found: Measurement, ellipse: Ellipse, checked_m_s: float, bound: Bound
) -> Car:
    """Raises InputError for a car that could not be loaded again from its file."""
    model, motion = found.model, found.model.motion
    angle_rad, speeds_m_s = _rounded(model.steering.angle_rad), _rounded(model.throttle.speed_m_s)
    checked_m_s = _down(checked_m_s)
    speed_max_m_s = min(base.limits.speed_max_m_s, _down(SPEED_STEP * checked_m_s), speeds_m_s[-1])
    freewheels = motion.lifting_m_s2 < motion.braking_m_s2
    sections = {
        "limits": {
            "speed_min_m_s": min(base.limits.speed_min_m_s, speed_max_m_s),
            "speed_max_m_s": speed_max_m_s,
            "steer_max_rad": min(max(angle_rad), -min(angle_rad), 1.0),
            "disturbance_m_s": math.ceil(1000 * bound.slowest_m_s - 1e-6) / 1000,
        },
        "response": {
            "delay_s": round(model.delay_s, 3),
            "steer_lag_s": round(motion.steer_lag_s, 3),
            "speed_lag_s": round(motion.speed_lag_s, 3),
            "braking_m_s2": round(motion.braking_m_s2, 2),
        },
        "marker": {key: round(value, 4) + 0.0 for key, value in asdict(model.marker).items()}
        | {"period_s": round(min(max(model.marker.period_s, 0.001), 0.1), 4)},
        "steering": {"command": _rounded(model.steering.command), "angle_rad": angle_rad},
        "throttle": {"command": _rounded(model.throttle.command), "speed_m_s": speeds_m_s},
        "shakedown": None,
        "link": msgspec.to_builtins(found.link),
        "grip": {
            "cornering_m_s2": max(_down(ellipse.cornering_m_s2), 0.01),
            "bend_braking_m_s2": max(_down(ellipse.braking_m_s2), 0.01),
            "bend_acceleration_m_s2": max(_down(ellipse.acceleration_m_s2), 0.01),
            "checked_speed_m_s": checked_m_s,
            "disturbance_growth": round(bound.growth, 3),
            "tolerance": base.stated_grip.tolerance,
        }
        | _if_finite(acceleration_m_s2=motion.acceleration_m_s2),
        "chassis": {
            "front_slip_rad_per_m_s2": round(motion.front_slip, 4),
            "rear_slip_rad_per_m_s2": round(motion.rear_slip, 4),
            "peak_m_s2": min(math.ceil(100 * motion.peak_m_s2) / 100, 30.0),
            "centre_share": round(motion.centre_share, 2),
            "height_m": round(motion.height_m, 3),
            "inertia_share": round(motion.inertia_share, 2),
            "steer_play_rad": round(motion.steer_play_rad, 4),
            "brake_lock_share": round(motion.brake_lock_share, 2),
            "motor_lag_s": round(motion.motor_lag_s, 3),
            "slowing_lag_s": round(motion.slowing_lag_s, 3) or None,
            "brake_fade_m_s": min(round(motion.brake_fade_m_s, 2), 50.0),
            "lifting_m_s2": round(motion.lifting_m_s2, 2) if freewheels else None,
            "coasting_m_s2": _down(motion.coasting_m_s2),
            "turn_drag_m_s2": round(motion.turn_drag_m_s2, 2),
            "slip_drag": round(motion.slip_drag, 2),
            "lock_exponent": round(motion.lock_exponent, 1) + 0.0,
        }
        | _if_finite(steer_rate_rad_s=motion.steer_rate_rad_s),
    }
    try:
        return msgspec.convert(msgspec.to_builtins(base) | sections, Car)
    except msgspec.ValidationError as error:
        raise InputError(
            f"The fit gives an impossible car: {error}. Check --wheelbase and the log's units."
        ) from None


def _rounded(numbers: Iterable[float]) -> list[float]:
    return [round(float(number), 4) + 0.0 for number in numbers]


def _down(number: float) -> float:
    return math.floor(100 * number + 1e-6) / 100


def _if_finite(**numbers: float) -> dict[str, float]:
    return {key: round(number, 2) for key, number in numbers.items() if math.isfinite(number)}

"""A calibration's result, for scripts and for people."""

import math
from typing import Any

from msgspec.structs import asdict

from calibration.fit.calibrate import Calibration
from calibration.fit.measure import BRAKING, MARKER, MARKER_LEFT, STEERING, THROTTLE, TIMING
from calibration.fit.odometry import SensorFit, gyro_unit
from calibration.fit.prediction import Errors
from dualguard.car.record import Match


def result_fields(result: Calibration) -> dict[str, Any]:
    """What was not measured is None, never the base car's value."""
    car, curve = result.car, result.model.steering
    marker, motion = result.model.marker, result.model.motion
    grip, lidar = result.grip, result.lidar and result.lidar.timing
    match = result.lidar and result.lidar.match

    def measured(keys: str, value: float, digits: int = 4) -> float | None:
        return None if keys in result.lacking else round(float(value), digits) + 0.0

    reversed_ = curve.angle_rad[0] > curve.angle_rad[-1]
    return {
        "marker_offset_m": [
            measured(MARKER, marker.forward_m),
            measured(MARKER_LEFT, marker.left_m),
        ],
        "yaw_offset_rad": measured(MARKER, marker.yaw_offset_rad),
        "steering_reversed": None if STEERING in result.lacking else reversed_,
        "steering_trim": measured(STEERING, curve.command_for(0.0), 3),
        "steer_left_rad": measured(STEERING, max(curve.angle_rad)),
        "steer_right_rad": measured(STEERING, -min(curve.angle_rad)),
        "delay_s": measured(TIMING, result.model.delay_s, 3),
        "steer_lag_s": measured(TIMING, motion.steer_lag_s, 3),
        "steer_play_rad": measured(TIMING, motion.steer_play_rad),
        "dead_band": measured(THROTTLE, result.model.throttle.command[0]),
        "speed_lag_s": measured(THROTTLE, motion.speed_lag_s, 3),
        "braking_m_s2": measured(BRAKING, motion.braking_m_s2, 2),
        "brake_fade_m_s": measured(BRAKING, motion.brake_fade_m_s, 2),
        "disturbance_m_s": car.limits.disturbance_m_s if grip else None,
        "disturbance_growth": grip and grip.disturbance_growth,
        "cornering_m_s2": grip and grip.cornering_m_s2,
        "bend_braking_m_s2": grip and grip.bend_braking_m_s2,
        "bend_acceleration_m_s2": grip and grip.bend_acceleration_m_s2,
        "acceleration_m_s2": grip and measured(THROTTLE, grip.acceleration_m_s2),
        "checked_speed_m_s": grip and grip.checked_speed_m_s,
        "speed_max_m_s": grip and car.limits.speed_max_m_s,
        "pose_noise_m": round(marker.noise_m, 4),
        "pose_wander_m": grip and car.marker.wander_m,
        "pose_jitter_s": round(marker.jitter_s, 4),
        "holdout_rms_m": _rms_m(result.holdout.given_speed),
        "holdout_commands_rms_m": _rms_m(result.holdout.from_commands),
        "lidar": lidar
        and {
            "stamps_late_s": lidar.stamps_late_s,
            "stamps_doubt_s": lidar.doubt_s,
            "reversed_sweep": lidar.reversed_sweep,
        },
        "match": asdict(match) | {"counted_on": bool(car.match)}
        if isinstance(match, Match)
        else None,
        "gyro": _gyro_fields(result.odometry.gyro),
        "wheel_speed": _wheel_speed_fields(result.odometry.wheel_speed),
        "reverse": result.reverse.reverse and asdict(result.reverse.reverse),
        "warnings": result.warnings,
        "lacking": result.lacking,
    }


def _sensor_fields(fit: SensorFit, **own: Any) -> dict[str, Any]:
    numbers = own | {key: getattr(fit, key) for key in ("scale_doubt", "late_s", "late_doubt_s")}
    found = numbers if fit.per_unit else dict.fromkeys(numbers)
    return {"verdict": fit.verdict.value, "reason": fit.reason or None, **found}


def _gyro_fields(fit: SensorFit | None) -> dict[str, Any] | None:
    if fit is None:
        return None
    up = [round(each / fit.scale, 3) + 0.0 for each in fit.per_unit]
    return _sensor_fields(fit, rad_s_per_unit=list(fit.per_unit), up=up, unit=gyro_unit(fit))


def _wheel_speed_fields(fit: SensorFit | None) -> dict[str, Any] | None:
    return fit and _sensor_fields(fit, m_s_per_unit=sum(fit.per_unit))


def _sensor_rows(name: str, found: dict[str, Any] | None) -> list[tuple[str, Any, str]]:
    if found is None:
        return []
    rows = [(name, found["verdict"], "{}")]
    if found["late_s"] is None:
        return rows
    if "up" in found:
        rows += [
            ("  the axis that points up", found["up"], "x {0[0]:.2f}, y {0[1]:.2f}, z {0[2]:.2f}"),
            ("  its unit", found["unit"] or "neither deg/s nor rad/s", "{}"),
            ("  a reading of 1 is", math.hypot(*found["rad_s_per_unit"]), "{:.4g} rad/s"),
        ]
    else:
        rows.append(("  a reading of 1 is", found["m_s_per_unit"], "{:.4g} m/s"))
    return [*rows, ("  later than the poses by", found["late_s"], "{:.3f} s")]


def _rms_m(errors: Errors | None) -> float | None:
    return None if errors is None else round(errors.rms_m, 5)


def result_text(fields: dict[str, Any]) -> str:
    forward_m, left_m = fields["marker_offset_m"]
    direction = {True: "right", False: "left", None: None}[fields["steering_reversed"]]
    rows = [
        ("Marker ahead of the rear axle", forward_m, "{:.3f} m"),
        ("Marker left of the middle", left_m, "{:.3f} m"),
        ("Yaw offset of the marker", fields["yaw_offset_rad"], "{:.4f} rad"),
        ("A positive command steers", direction, "{}"),
        ("Command for straight ahead", fields["steering_trim"], "{:.3f}"),
        ("Steering limit, left", fields["steer_left_rad"], "{:.3f} rad"),
        ("Steering limit, right", fields["steer_right_rad"], "{:.3f} rad"),
        ("Delay", fields["delay_s"], "{:.3f} s"),
        ("Steering lag", fields["steer_lag_s"], "{:.3f} s"),
        ("Steering play, each way", fields["steer_play_rad"], "{:.3f} rad"),
        ("Throttle dead band", fields["dead_band"], "{:.3f}"),
        ("Speed lag", fields["speed_lag_s"], "{:.2f} s"),
        ("Braking", fields["braking_m_s2"], "{:.2f} m/s^2"),
        ("  which fades under", fields["brake_fade_m_s"], "{:.2f} m/s"),
        ("Acceleration", fields["acceleration_m_s2"], "{:.2f} m/s^2"),
        ("Cornering", fields["cornering_m_s2"], "{:.2f} m/s^2"),
        ("Braking in a bend", fields["bend_braking_m_s2"], "{:.2f} m/s^2"),
        ("Acceleration in a bend", fields["bend_acceleration_m_s2"], "{:.2f} m/s^2"),
        ("Checked up to", fields["checked_speed_m_s"], "{:.2f} m/s"),
        ("Speed limit", fields["speed_max_m_s"], "{:.2f} m/s"),
        ("Pose noise", fields["pose_noise_m"], "{:.4f} m"),
        ("Pose wander", fields["pose_wander_m"], "{:.4f} m"),
        ("Jitter of the poses' stamps", fields["pose_jitter_s"], "{:.4f} s"),
        ("Disturbance bound, slowest", fields["disturbance_m_s"], "{:.3f} m/s"),
        ("  for each m/s more", fields["disturbance_growth"], "{:.3f} m/s"),
        ("Held-out error after 0.5 s", fields["holdout_rms_m"], "{:.4f} m rms"),
        ("  from commands alone", fields["holdout_commands_rms_m"], "{:.4f} m rms"),
    ]
    reverse = fields["reverse"]
    rows.append(("Reverse", reverse, "{0[speed_m_s]:.2f} m/s at a throttle of {0[command]:.3f}"))
    if reverse:
        rows += [
            ("  its lag", reverse["speed_lag_s"], "{:.2f} s"),
            ("  its braking", reverse["braking_m_s2"], "{:.2f} m/s^2"),
        ]
    if lidar := fields["lidar"]:
        way = {True: "reversed", False: "as the scans say", None: None}[lidar["reversed_sweep"]]
        rows += [
            ("Scans' stamps are late by", lidar["stamps_late_s"], "{:.3f} s"),
            ("  give or take", lidar["stamps_doubt_s"], "{:.3f} s"),
            ("The lidar's sweep", way, "{}"),
        ]
    if match := fields["match"]:
        rows += [
            ("Matched poses' noise", match["noise_m"], "{:.4f} m"),
            ("  their wander", match["wander_m"], "{:.4f} m"),
            ("  the margin counts on them", "yes" if match["counted_on"] else "no", "{}"),
        ]
    rows += _sensor_rows("Gyro", fields["gyro"]) + _sensor_rows(
        "Wheel speed", fields["wheel_speed"]
    )
    return "\n".join(
        f"{label:<31}{'not measured' if value is None else form.format(value)}"
        for label, value, form in rows
    )


def file_comment(result: Calibration) -> str:
    """Keeps the reservations with the car file, which outlives the terminal's output."""
    lines = ["Fitted by `offboard calibrate`."]
    lines += [f"NOT MEASURED, copied from the base car: {keys}" for keys in result.lacking]
    lines += [result.reverse.reason] * bool(result.reverse.reason)
    lines += [f"Warning: {warning}" for warning in result.warnings]
    return "\n".join(lines)

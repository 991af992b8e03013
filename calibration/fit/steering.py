"""The steering, the tyres and the marker, from how the car turns and slides at its own speed."""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from calibration.fit.estimate import Guess, Unknown, estimate
from calibration.fit.model import GIVEN, Model, summed
from calibration.fit.samples import Samples, held_range, window_starts, window_steps
from dualguard.arrays import Bools, Floats
from dualguard.car.motion import SIDEWAYS, YAW
from dualguard.car.record import SteeringCurve

WINDOW_STEPS, STRIDE = 20, 5
POINT_SPACING = 1 / 3
LEAST_RISE_RAD = 0.001  # Between points: the curve must be invertible, even where a servo binds.
BEND = 0.06  # The usual change of the curve's slope. It is kept straight where there is no data.
WIDEST_RAD = 1.3
LEAST_SPEED_RATIO = 1.2
EARLY_S = 0.03  # A log may stamp its commands so late that the car seems to answer this early.
HIGHEST_PEAK_M_S2 = 30.0
FASTEST_SERVO_RAD_S = 20.0  # A servo that seems to slew faster is taken to have no such limit.


class SteeringFit(NamedTuple):
    model: Model
    steers: bool  # Whether the model's curve has been measured, and is not just a stand-in.
    timing_error_s: float
    forward_error_m: float
    offset_error_rad: float


def first_guess(samples: Samples, usable: Bools, model: Model) -> Model:
    """The marker and a straight steering curve for a car that neither slips nor lags.

    At one speed, slip looks like another marker and another curve, so the model is left none.
    """
    velocity, yaw_rate = samples.velocity[usable], samples.yaw_rate_rad_s[usable]
    offset_rad = float(np.angle(velocity.sum()))
    for _ in range(3):
        own = velocity * np.exp(-1j * offset_rad)
        terms = np.column_stack([own.real, yaw_rate])
        skew, forward_m = np.linalg.lstsq(terms, own.imag, rcond=0.02)[0].tolist()
        offset_rad += math.atan(skew)
    wheels_rad = np.arctan(yaw_rate * model.motion.wheelbase_m / np.abs(velocity))
    terms = np.column_stack([model.delayed(samples.steering)[usable], np.ones(len(velocity))])
    slope, trim_rad = np.linalg.lstsq(terms, wheels_rad, rcond=0.02)[0].tolist()
    slope = math.copysign(max(abs(slope), 0.01), slope)
    slow_m_s, fast_m_s = held_range(np.abs(velocity), 1.0)
    if fast_m_s < LEAST_SPEED_RATIO * slow_m_s:
        model = model.moving_as(front_slip=0.0, rear_slip=0.0, peak_m_s2=HIGHEST_PEAK_M_S2)
    return model._replace(
        marker=replace(model.marker, forward_m=forward_m, yaw_offset_rad=offset_rad),
        steering=SteeringCurve(angle_rad=(trim_rad - slope, trim_rad + slope)),
    )


def fit_steering(
    samples: Samples, usable: Bools, model: Model, tolerance: float, knows_forces: bool
) -> SteeringFit:
    """Starts from `model`. Without its motor's forces, the load is taken not to move."""
    model = model if knows_forces else model.moving_as(height_m=0.0)
    pull = model.quiet_pull if knows_forces else GIVEN
    low, high = held_range(samples.steering[usable])
    steers = high - low >= 0.1
    points = _points(low, high) if steers else np.array([low - 0.05, high + 0.05])
    start_rad = np.interp(points, model.steering.command, model.steering.angle_rad)
    sign = 1.0 if model.steering.angle_rad[-1] > model.steering.angle_rad[0] else -1.0
    rises = {f"rise {n}": rise for n, rise in enumerate(np.abs(np.diff(start_rad)).tolist())}
    unknowns = _unknowns(model, knows_forces) | {
        "first_rad": Unknown(float(start_rad[0]), -1.2, 1.2)
    }
    unknowns |= {name: Unknown(rise, LEAST_RISE_RAD, 1.2) for name, rise in rises.items()}

    marker = model.marker
    steps, error_m = window_steps(samples, usable, marker, WINDOW_STEPS)
    starts = window_starts(usable, steps, STRIDE)
    ends = starts + steps
    turned = samples.yaw[ends] - samples.yaw[starts]
    swept = samples.swept[ends] - samples.swept[starts]
    # The faster the car, the further an error of its heading takes it.
    weight = np.sqrt(np.clip(samples.speed_m_s[starts], 0.5, 6.0))
    heading_scale_rad = (0.004 + 1.5 * marker.noise_rad + error_m) / weight
    sliding_scale_m = 0.001 + 2 * error_m

    def candidate(guess: Guess) -> Model:
        rising = np.cumsum([0.0, *(guess[name] for name in rises)])
        angle_rad = guess["first_rad"] + sign * rising
        curve = SteeringCurve(tuple(points.tolist()), tuple(angle_rad.tolist()))
        return _with_guess(model, guess)._replace(steering=curve)

    def residuals(guess: Guess) -> tuple[Floats, Floats]:
        trial = candidate(guess)
        states = trial.follow(samples, pull)
        heading, slid_m = states[:, YAW], summed(states[:, SIDEWAYS])
        heading_rad = turned - (heading[ends] - heading[starts])
        sliding_m = trial.at_axle(swept, turned).imag - (slid_m[ends] - slid_m[starts])
        bends = np.diff([guess[name] for name in rises] / np.diff(points))
        return np.append(heading_rad / heading_scale_rad, sliding_m / sliding_scale_m), bends / BEND

    values, errors, _ = estimate(residuals, unknowns, steps // STRIDE, tolerance)
    found = candidate(values)
    if found.delay_s < 0:
        lag_s = max(found.motion.steer_lag_s + found.delay_s, 0.0)
        found = found.moving_as(steer_lag_s=lag_s)._replace(delay_s=0.0)
    if found.motion.steer_rate_rad_s > FASTEST_SERVO_RAD_S:
        found = found.moving_as(steer_rate_rad_s=math.inf)
    steers &= max(map(abs, found.steering.angle_rad)) < WIDEST_RAD
    timing_error_s = max(errors["late_s"], values["late_s"] * min(errors["lag_share"], 0.2))
    return SteeringFit(found, steers, timing_error_s, errors["forward_m"], errors["offset_rad"])


def _unknowns(model: Model, knows_forces: bool) -> dict[str, Unknown]:
    motion, marker = model.motion, model.marker
    late_s, base_m = EARLY_S + model.delay_s + motion.steer_lag_s, motion.wheelbase_m
    offset_rad = marker.yaw_offset_rad
    unknowns = {
        "forward_m": Unknown(marker.forward_m, -2, 2),
        "offset_rad": Unknown(offset_rad, offset_rad - 1, offset_rad + 1),
        # A short lag looks just like a delay, so the unknowns are their sum and the lag's share.
        "late_s": Unknown(late_s, 0.001, 1),
        "lag_share": Unknown(motion.steer_lag_s / late_s, 0, 1),
        "s_per_rad": Unknown(1 / motion.steer_rate_rad_s, 0.01, 1.5, usual=0.0, spread=0.1),
        "steer_play_rad": Unknown(motion.steer_play_rad or 0.01, 0, 0.15, spread=0.02),
    }
    if motion.front_slip == 0 == motion.rear_slip:
        return unknowns
    unknowns |= {
        "front_slip": Unknown(motion.front_slip, 0, 0.15, usual=0.01, spread=0.02),
        "rear_slip": Unknown(motion.rear_slip, 0, 0.15, usual=0.01, spread=0.02),
        # The square of 1 / peak, since slip grows out of proportion by that.
        "softening": Unknown(motion.peak_m_s2**-2, HIGHEST_PEAK_M_S2**-2, 0.4, spread=0.01),
    }
    if knows_forces:
        unknowns |= {
            "centre_share": Unknown(motion.centre_share, 0.3, 0.7, usual=0.5, spread=0.02),
            "inertia_share": Unknown(motion.inertia_share, 0.2, 2, usual=0.7, spread=0.15),
            "height_m": Unknown(motion.height_m, 0, base_m / 2, base_m / 6, spread=base_m / 15),
            "lock_exponent": Unknown(motion.lock_exponent, -3, 6, usual=3.0, spread=2.0),
        }
    return unknowns


def _with_guess(model: Model, guess: Guess) -> Model:
    lag_s = guess["late_s"] * guess["lag_share"]
    offsets = {"forward_m": guess["forward_m"], "yaw_offset_rad": guess["offset_rad"]}
    delay_s = guess["late_s"] - lag_s - EARLY_S
    return model.moving_as(
        steer_lag_s=lag_s,
        # The motor's forces were fitted with the old delay, and must come when they did.
        motor_lag_s=max(model.motion.motor_lag_s + model.delay_s - max(delay_s, 0.0), 0.0),
        steer_rate_rad_s=1 / guess["s_per_rad"],
        peak_m_s2=guess.get("softening", HIGHEST_PEAK_M_S2**-2) ** -0.5,
        **{name: value for name, value in guess.items() if name in model.motion._fields},
    )._replace(delay_s=delay_s, marker=replace(model.marker, **offsets))


def _points(low: float, high: float) -> Floats:
    """Both ends, and the multiples of the spacing that lie well between them."""
    inner = np.arange(-2, 3) * POINT_SPACING
    inner = inner[(inner > low + POINT_SPACING / 2) & (inner < high - POINT_SPACING / 2)]
    return np.concatenate([[low], inner, [high]]).round(3) + 0.0

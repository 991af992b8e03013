"""From recorded drives to a car, with the evidence for it."""

from typing import NamedTuple

import msgspec
from scipy.interpolate import make_interp_spline

from calibration.fit.assembly import assemble
from calibration.fit.grip import checked_speed_m_s, held_cornering_m_s2, path_of, shown_ellipse
from calibration.fit.lidar import LidarFit
from calibration.fit.links import Scale
from calibration.fit.measure import (
    MARKER,
    STEERING,
    THROTTLE,
    TIMING,
    Measurement,
    at_racing_speed,
    measure,
)
from calibration.fit.model import Model
from calibration.fit.odometry import Odometry, fit_odometry
from calibration.fit.poses import driving_forward, with_noise, with_wander
from calibration.fit.prediction import (
    HORIZON_STEPS,
    Errors,
    errors_from_commands,
    errors_given_speed,
)
from calibration.fit.residual import Residual, residual
from calibration.fit.reverse import ReverseFit, fit_reverse
from calibration.fit.samples import (
    MOVING_M_S,
    STEP_S,
    WINDOW_STRIDE,
    Samples,
    resample,
    window_starts,
)
from calibration.fit.shakedown import with_shakedown
from calibration.logs.recording import Recording
from dualguard.arrays import Bools
from dualguard.car.models import model_of
from dualguard.car.models.base import NO_GRID
from dualguard.car.record import Car, Grip, SteeringCurve
from dualguard.errors import InputError

LEAST_DRIVING_S = 3.0
POOR_FIT_SHARE = 0.08  # Of the speed, as a disturbance bound.
POOR_POSES_M, UNEVEN_S = 0.04, 0.004
ROUGH_CAUSES = (
    "Jumps of the localisation count too, and spinning wheels cause those, so drive more smoothly."
)
SHORTEST_DELAY_S = 0.02  # One servo frame.
NEAR_LOCK = 0.85
ESSENTIAL = frozenset({MARKER, STEERING, TIMING})  # Without these there is no model to judge.


class Scores(NamedTuple):
    """Prediction errors. None where the parameters that they need are lacking."""

    given_speed: Errors | None = None
    from_commands: Errors | None = None


class Calibration(msgspec.Struct, frozen=True):
    car: Car  # The base car, if something essential is lacking.
    model: Model  # As far as it was measured, and not rounded.
    lacking: dict[str, str]  # Keys of the car file, and what a drive needs to show them.
    warnings: list[str]
    samples: Samples
    moving: Bools
    residual: Residual | None = None
    final: Scores = Scores()  # Of `car`, over all the logs.
    holdout: Scores = Scores()  # On the logs' ends, of a car fitted to their beginnings.
    lidar: LidarFit | None = None  # None if no run has scans.
    odometry: Odometry = Odometry()
    reverse: ReverseFit = ReverseFit()

    @property
    def grip(self) -> Grip | None:
        """None if the fit did not get that far."""
        return self.residual and self.car.grip

    def with_lidar(self, lidar: LidarFit) -> "Calibration":
        car, lacking = lidar.written_into(self.car), self.lacking | lidar.lacking_for(self.car)
        return msgspec.structs.replace(self, car=car, lacking=lacking, lidar=lidar)


def calibrate(recordings: list[Recording], base: Car, hold_out: bool = True) -> Calibration:
    """`base` gives what no drive shows: the wheelbase, the body, the link and the speed limits."""
    whole, recordings = recordings, [log.without_backing() for log in recordings]
    scale = Scale(base, recordings)
    samples = resample(logs := [scale.convert(log) for log in recordings])
    moving = driving_forward(samples)
    if not _enough(moving):
        raise InputError(
            f"The car is tracked driving forward at over {MOVING_M_S:g} m/s for less than "
            f"{LEAST_DRIVING_S:g} s. Record a longer drive, with 10 or more poses a second."
        )
    marker = with_noise(base.marker, recordings)
    found = measure(samples, moving, base, scale, marker)
    if ESSENTIAL & found.lacking.keys():
        return Calibration(base, found.model, found.lacking, found.warnings, samples, moving)

    racing = at_racing_speed(samples, moving, base)
    model = found.model._replace(marker=with_wander(samples, racing, found.model))
    path = path_of(samples, moving, model)
    model = model.moving_as(peak_m_s2=max(model.motion.peak_m_s2, held_cornering_m_s2(path)))
    found = found._replace(model=model)
    stated_m_s2 = [log.driven.stated_grip.cornering_m_s2 for log in recordings if log.driven]
    ellipse = shown_ellipse(path, model.motion, stated_m_s2)
    in_hand = racing & path.unspun & (path.steady_cornering < ellipse.cornering_m_s2)
    left = residual(
        samples, in_hand if _enough(in_hand) else moving, model, base.limits.speed_min_m_s
    )
    checked_m_s = checked_speed_m_s(samples, path.unspun, model)
    car = assemble(base, found, ellipse, checked_m_s, left.bound)

    car, doubts = with_shakedown(car, base, logs, model)
    odometry = fit_odometry(logs, model, car)
    reverse = fit_reverse(whole, base, car)
    car = reverse.written_into(odometry.written_into(car))
    lacking = found.lacking | odometry.lacking(car)

    warnings, holdout = found.warnings + doubts + _doubts(car, base) + odometry.warnings(), Scores()
    seen, unseen = moving & ~samples.held_out, moving & samples.held_out
    if hold_out and _enough(seen) and _enough(unseen):
        holdout = _score(samples, unseen, measure(samples, seen, base, scale, marker))
    if hold_out and holdout.given_speed is None:
        warnings.append(
            "There is no held-out error: that takes a whole calibration in the first 60% of "
            "the log, and more driving after it."
        )
    final = _score(samples, moving, found)
    evidence = samples, moving, left, final, holdout
    return Calibration(car, model, lacking, warnings, *evidence, odometry=odometry, reverse=reverse)


def _enough(usable: Bools) -> bool:
    return len(window_starts(usable, HORIZON_STEPS)) * WINDOW_STRIDE * STEP_S >= LEAST_DRIVING_S


def _score(samples: Samples, usable: Bools, found: Measurement) -> Scores:
    if ESSENTIAL & found.lacking.keys():
        return Scores()
    model = found.model._replace(steering=_to_full_lock(found.model.steering))
    return Scores(
        errors_given_speed(samples, usable, model),
        None if THROTTLE in found.lacking else errors_from_commands(samples, usable, model),
    )


def _to_full_lock(curve: SteeringCurve) -> SteeringCurve:
    """A log may steer further than the fit has seen held, and has to be predicted anyway."""
    ends = [end for end in (-1.0, 1.0) if max(end * each for each in curve.command) < NEAR_LOCK]
    command = sorted({*ends, *curve.command})
    angle_rad = make_interp_spline(curve.command, curve.angle_rad, k=1)(command)
    return SteeringCurve(tuple(command), tuple(angle_rad.tolist()))


def _doubts(car: Car, base: Car) -> list[str]:
    doubts, top_m_s = [], car.limits.speed_max_m_s
    if top_m_s < base.limits.speed_max_m_s:
        doubts.append(
            f"speed_max_m_s is lowered to {top_m_s:g}, since the car was driven only up to "
            f"{car.stated_grip.checked_speed_m_s:g} m/s. To raise it, drive laps with this file, "
            "and fit again with their run files added and the same --car."
        )
    marker, margin = car.marker, model_of(car).margin(0.0, NO_GRID)
    if marker.jitter_s > UNEVEN_S:
        doubts.append(
            f"The poses' stamps are off by about {1000 * marker.jitter_s:.0f} ms, which is "
            f"{100 * marker.jitter_s * top_m_s:.1f} cm at {top_m_s:g} m/s. Stamp each pose with "
            "the time of its scan or frame, and not when it is published."
        )
    if rough := marker.error_m(top_m_s) > POOR_POSES_M:
        doubts.append(
            f"The localisation is the limit: its poses are off by about "
            f"{100 * marker.error_m(top_m_s):.0f} cm, for which the car keeps {margin.noise:.2f} m "
            "from each wall. A better map, or more features for the lidar, would narrow that."
        )
    if (bound_m_s := car.disturbance_at(top_m_s)) > POOR_FIT_SHARE * max(top_m_s, 1.0):
        doubts.append(
            f"The model fits poorly, so the disturbance bound is {bound_m_s:.2f} m/s at "
            f"{top_m_s:g} m/s. That needs a wide track. "
            + (
                ROUGH_CAUSES
                if rough
                else "Look for play in the steering, loose markers or a slippery floor."
            )
        )
    if car.response.delay_s < SHORTEST_DELAY_S:
        doubts.append(
            f"The delay is only {car.response.delay_s:g} s. If the log's times are not those at "
            "which commands were sent and poses arrived, add the latency to response.delay_s."
        )
    if car.body.front_m < car.wheelbase_m:
        doubts.append("The body ends behind the front axle. Give the car's real --length.")
    return doubts

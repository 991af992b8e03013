"""One pass of fitting: each parameter is either measured, or named as lacking."""

import math
from typing import NamedTuple

from msgspec.structs import replace

from calibration.fit.grip import path_of
from calibration.fit.links import Scale
from calibration.fit.model import Model
from calibration.fit.samples import STEP_S, Samples, excerpt, held_range
from calibration.fit.speed import (
    BRAKE_GAIN,
    FULL_BRAKE,
    SpeedFit,
    fit_speed,
    hardest_brake_m_s2,
    strongest_push_m_s2,
    weakest_fast_stop_m_s2,
    with_reserve,
)
from calibration.fit.steering import SteeringFit, first_guess, fit_steering
from dualguard.arrays import Bools
from dualguard.car.actuation import BridgeSettings, RosSettings, VescSettings
from dualguard.car.models import model_of
from dualguard.car.record import LEAST_COASTING_M_S2, Car, Marker

LONGEST_FIT_S = 240.0  # More driving is thinned to this.
TOLERANCES = 1e-2, 1e-3  # One for each round of fitting the speed and then the steering.
LEAST_STEER_RAD = 0.05
FULL_LOCK = 0.95
RESERVE = 1.5  # Times the speed limit: what holding the speed may ask of a sagging battery.
BRAKING_SHARE = 0.97  # Of what was measured.
ROUGH_M = 0.02  # Poses with more error than this limit what a drive can show.
SUREST_SHARE = 0.7  # Braking that is more doubtful than this was not measured.
COASTING_SHARE = 0.01  # Less of the brake than this is none.

# Keys of the car file that a drive can fail to show.
MARKER = "marker.forward_m, marker.yaw_offset_rad"
MARKER_LEFT = "marker.left_m"
THROTTLE = "throttle, response.speed_lag_s"
STEERING = "steering"
TIMING = "response.delay_s, response.steer_lag_s"
BRAKING = "response.braking_m_s2"

_MOTOR = (
    *("speed_lag_s", "slowing_lag_s", "motor_lag_s", "acceleration_m_s2"),
    *("turn_drag_m_s2", "slip_drag", "lifting_m_s2"),
)


class Measurement(NamedTuple):
    model: Model  # What is lacking has the base car's value, or is only a guess.
    link: BridgeSettings | VescSettings | RosSettings
    lacking: dict[str, str]  # Keys of the car file, and what the drive would need to show them.
    warnings: list[str]

    @property
    def pose_error_m(self) -> float:
        """The margin pays for three times this, so rough poses need no more than a rough fit."""
        return self.model.marker.error_m(1.0)

    def lack(self, keys: str, reason: str) -> "Measurement":
        return self._replace(lacking={**self.lacking, keys: reason})

    def lack_clearly(self, keys: str, reason: str) -> "Measurement":
        """For what the drive has only shown too faintly, which rough poses can be the cause of."""
        if self.pose_error_m > ROUGH_M:
            reason = (
                f"The localisation is off by about {100 * self.pose_error_m:.0f} cm, which hides "
                "it. Add more driving, with full lock each way and large steps of speed."
            )
        return self.lack(keys, reason)

    def warn(self, warning: str) -> "Measurement":
        return self._replace(warnings=[*self.warnings, warning])


def measure(
    samples: Samples, usable: Bools, base: Car, scale: Scale, marker: Marker
) -> Measurement:
    """`marker` has the poses' noise. Each stage starts from what those before it have found."""
    part, chosen = excerpt(samples, usable, LONGEST_FIT_S)
    racing = at_racing_speed(part, chosen, base)
    model = first_guess(part, racing, _usual_model(base, marker))
    segments = 1 if isinstance(base.link, VescSettings) else 3  # A VESC's gains are a line.
    speed, hobby_esc = None, isinstance(base.link, BridgeSettings)
    for tolerance in TOLERANCES:
        if speed:  # The model knows nothing of spins, so they would only bend it.
            chosen = path_of(part, chosen, model).unspun
            racing = at_racing_speed(part, chosen, base)
        speed = fit_speed(part, chosen, model, segments, tolerance, hobby_esc, before=speed)
        steering = fit_steering(
            part, racing, speed.model if speed else model, tolerance, bool(speed)
        )
        model = steering.model

    found = Measurement(model, base.link, {}, [])
    found = _judge_marker(found, steering, speed, base)
    found = _judge_braking(found, speed, samples, usable, base)
    found = _judge_throttle(found, speed, samples, usable, base, scale)
    return _judge_steering(found, steering, scale)


def at_racing_speed(samples: Samples, usable: Bools, base: Car) -> Bools:
    """Tyres behave differently at a crawl, so that counts only if there is little else."""
    racing = usable & (samples.speed_m_s > 0.9 * min(base.limits.speed_min_m_s, 1.0))
    return racing if racing.sum() > usable.sum() / 3 else usable


def _usual_model(base: Car, marker: Marker) -> Model:
    """Where the search begins. No base file can lead it astray."""
    motion = model_of(Car()).motion._replace(
        wheelbase_m=base.wheelbase_m,
        steer_lag_s=0.04,
        steer_rate_rad_s=4.0,
        front_slip=0.01,
        rear_slip=0.01,
        peak_m_s2=12.0,
        inertia_share=0.7,
        height_m=base.wheelbase_m / 6,
    )
    return Model(motion, 0.04, replace(marker, left_m=0.0), base.steering, base.throttle)


def _judge_marker(
    found: Measurement, steering: SteeringFit, speed: SpeedFit | None, base: Car
) -> Measurement:
    marker = found.model.marker
    error_m = found.pose_error_m
    if max(steering.forward_error_m, steering.offset_error_rad) > 0.01 + error_m:
        found = found.lack_clearly(
            MARKER, "The path bends too evenly. Drive both straights and turns."
        )
    if not speed or speed.errors["left_m"] > 0.015 + 2 * error_m:
        found = found.lack(MARKER_LEFT, "Steer sharply from one side to the other, at speed.")
        marker = replace(marker, left_m=base.marker.left_m)
    marker = replace(marker, yaw_offset_rad=math.remainder(marker.yaw_offset_rad, math.tau))
    return found._replace(model=found.model._replace(marker=marker))


def _judge_braking(
    found: Measurement, speed: SpeedFit | None, samples: Samples, usable: Bools, base: Car
) -> Measurement:
    model, brake = found.model, found.model.delayed(samples.brake)[usable]
    motion = model.motion
    if speed and BRAKE_GAIN in speed.values:
        return found._replace(model=_with_fading_brake(samples, usable, model))

    def doubt_m_s2(name: str, acting: Bools) -> float:
        """By how much its error is more than a good log leaves."""
        if not speed or acting.sum() * STEP_S < 0.15:
            return math.inf
        return max(0.0, speed.errors[name] - 0.1 - 0.15 * float(getattr(motion, name)))

    def shown(name: str, acting: Bools) -> bool:
        return not doubt_m_s2(name, acting)

    coasts = shown("coasting_m_s2", (brake > 0) & (brake < FULL_BRAKE))
    coasting_m_s2 = motion.coasting_m_s2 if coasts else 0.0
    sure_m_s2 = motion.braking_m_s2 - 2 * doubt_m_s2("braking_m_s2", brake > COASTING_SHARE)
    if sure_m_s2 > SUREST_SHARE * motion.braking_m_s2:
        stop_m_s2 = weakest_fast_stop_m_s2(samples, model) or math.inf
        braking_m_s2 = BRAKING_SHARE * min(sure_m_s2, stop_m_s2)
    elif coasting_m_s2 > 0.05:
        found = found.warn("The log shows no braking, so braking_m_s2 is that of coasting.")
        braking_m_s2 = coasting_m_s2
    else:
        found = found.lack(BRAKING, "Brake to a stop from racing speed.")
        braking_m_s2 = base.response.braking_m_s2
    if speed and not coasts and isinstance(base.link, BridgeSettings):
        coasting_m_s2 = base.limits.speed_min_m_s / motion.slowing_lag_s  # As under no throttle.
    coasting_m_s2 = min(coasting_m_s2, braking_m_s2)
    # A lower figure for the full brake must not make the light brake harder than the model thinks.
    lock_share = 1.0
    if shown("braking_m_s2", (brake > COASTING_SHARE) & (brake < FULL_BRAKE)):
        kept = (braking_m_s2 - coasting_m_s2) / max(motion.braking_m_s2 - coasting_m_s2, 1e-3)
        lock_share = max(motion.brake_lock_share * min(kept / BRAKING_SHARE, 1.0), 0.05)
    return found._replace(
        model=model.moving_as(
            braking_m_s2=braking_m_s2, coasting_m_s2=coasting_m_s2, brake_lock_share=lock_share
        )
    )


def _with_fading_brake(samples: Samples, usable: Bools, model: Model) -> Model:
    """It is counted on for no more than it was seen to give, at whatever speed."""
    motion = model.motion
    share = min((weakest_fast_stop_m_s2(samples, model) or math.inf) / motion.braking_m_s2, 1.0)
    most_m_s2 = BRAKING_SHARE * share * hardest_brake_m_s2(samples, usable, model)
    coasting_m_s2 = max(min(motion.coasting_m_s2, most_m_s2 / 2), LEAST_COASTING_M_S2)
    kept = (most_m_s2 - coasting_m_s2) / max(motion.braking_m_s2 - motion.coasting_m_s2, 1e-3)
    return model.moving_as(
        braking_m_s2=most_m_s2,
        coasting_m_s2=coasting_m_s2,
        brake_fade_m_s=max(kept, 0.01) * motion.brake_fade_m_s,
    )


def _judge_throttle(
    found: Measurement,
    speed: SpeedFit | None,
    samples: Samples,
    usable: Bools,
    base: Car,
    scale: Scale,
) -> Measurement:
    model, limits = found.model, base.limits
    lag_s, fastest_m_s = model.motion.speed_lag_s, held_range(model.speed(samples)[usable])[1]
    reason, faint = "", False
    if (
        not speed
        or speed.errors["dead_band"] > 0.04 + found.pose_error_m
        or speed.errors["speed_lag_s"] > 0.05 + lag_s / 3 + 4 * found.pose_error_m
    ):
        reason = "The throttle varies too little. Step it between slow and fast while moving."
        faint = bool(speed)
    elif fastest_m_s < limits.speed_min_m_s:
        reason = (
            f"The drive reaches only {fastest_m_s:.2f} m/s. Drive at {limits.speed_max_m_s:g} m/s."
        )
    if reason or not speed:
        motor = {name: getattr(model_of(base).motion, name) for name in _MOTOR}
        model = model.moving_as(**motor)._replace(throttle=base.throttle)
        found = found._replace(model=model)
        return (found.lack_clearly if faint else found.lack)(THROTTLE, reason)

    pushed_m_s2 = max(strongest_push_m_s2(samples, usable, model), 0.3)
    needed_m_s = max(RESERVE * limits.speed_max_m_s, limits.speed_max_m_s + pushed_m_s2 * lag_s)
    curve = with_reserve(model.throttle, needed_m_s)
    if isinstance(found.link, VescSettings):
        found = found._replace(link=scale.speed_gains(found.link, curve))
    model = model.moving_as(acceleration_m_s2=pushed_m_s2)
    return found._replace(model=model._replace(throttle=curve))


def _judge_steering(found: Measurement, fit: SteeringFit, scale: Scale) -> Measurement:
    if not fit.steers or fit.timing_error_s > 0.04 + found.pose_error_m:
        lack = found.lack_clearly if fit.steers else found.lack
        found = lack(TIMING, "The steering never changes sharply. Steer in large steps.")
    if not fit.steers:
        return found.lack(STEERING, "The car does not turn both left and right with its command.")
    if found.model.motion.rear_slip == 0:
        found = found.warn("The drive keeps to one speed, so the tyres are taken not to slip.")
    curve = found.model.steering
    reach_rad = {"left": max(curve.angle_rad), "right": -min(curve.angle_rad)}
    if missing := [side for side, angle in reach_rad.items() if angle < LEAST_STEER_RAD]:
        sides = " or ".join(missing)
        return found.lack(STEERING, f"There are no {sides} turns. Drive at full lock each way.")
    low, high = curve.command[0], curve.command[-1]
    if low > -FULL_LOCK or high < FULL_LOCK:
        found = found.warn(
            f"The steering was held only from {low:g} to {high:g}, so the car will use no more. "
            "Drive at full lock each way to turn tighter."
        )
    if isinstance(found.link, VescSettings):
        link, curve = scale.steering_gains(found.link, curve)
        found = found._replace(link=link, model=found.model._replace(steering=curve))
    return found

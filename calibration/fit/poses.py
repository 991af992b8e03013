"""How good the poses are: which to leave out, their white noise, wander and stamps."""

import numpy as np
from msgspec.structs import replace
from scipy.optimize import nnls
from scipy.signal import lfilter

from calibration.fit.model import PULL, Model, summed
from calibration.fit.samples import MOVING_M_S, STEP_S, Samples, window_starts
from calibration.logs.recording import Recording
from dualguard.arrays import Bools, Floats
from dualguard.car.motion import SIDEWAYS, SPEED, YAW
from dualguard.car.record import WANDER_OVER_M, Marker

LEAST_WANDER_M = 0.008  # Less is the model's own error, or the body's rocking.
LEAST_JITTER_S = 0.002  # Less moves a pose by no more than the model errs anyway.
WANDER_STEPS = 15
MOST_ALONG = 2.0  # Times the wander across the path. Beyond that, the motor is to blame.
SPEED_GROUPS = 6
LEAK = 40 / 70  # Of the wander's variance, for each metre between poses, in a fourth difference.
GAUSSIAN_MEDIAN, GAUSSIAN_90 = 0.6745, 1.645  # Of the absolute value, in standard deviations.


def driving_forward(samples: Samples) -> Bools:
    """Leaves out standing, reversing, and stretches that the tracker has flipped by 180 degrees."""
    moving = samples.tracked & (samples.speed_m_s > MOVING_M_S)
    usual = samples.velocity[moving & (samples.throttle > 0)].sum()
    return moving & ((samples.velocity * usual.conjugate()).real > 0)


def with_noise(marker: Marker, recordings: list[Recording]) -> Marker:
    """The marker with the logs' period, and the poses' errors as far as they show with no model.

    A car moves smoothly from one pose to the next, so whatever is rough is the poses' own. White
    noise is the same at every speed. Wander grows with the distance between poses, and an error
    of the stamps with the speed, though only along the path.
    """
    gaps_s = np.concatenate([np.diff(log.pose_time_s) for log in recordings])
    period_s = float(gaps_s[gaps_s <= 2 * np.median(gaps_s)].mean())
    terms, variances = [], []
    for stride in (2, 1):
        parts = [_roughness(log, stride) for log in recordings]
        speed_m_s, rough_m, rough_rad = map(np.concatenate, zip(*parts, strict=True))
        for group in np.array_split(np.argsort(speed_m_s), min(SPEED_GROUPS, len(speed_m_s) or 1)):
            speed = float(np.median(speed_m_s[group])) if len(group) else 0.0
            leak = LEAK * stride * period_s * speed / WANDER_OVER_M
            terms += [(1.0, leak, speed**2), (1.0, leak, 0.0)]
            variances += [_spread(rough_m[group].real) ** 2, _spread(rough_m[group].imag) ** 2]
    weighted = np.array(terms) / np.maximum(variances, 1e-12)[:, None]
    noise_m, wander_m, jitter_s = np.sqrt(nnls(weighted, np.ones(len(terms)))[0]).tolist()
    moving = speed_m_s > MOVING_M_S
    return replace(
        marker,
        noise_m=noise_m,
        noise_rad=_spread(rough_rad[moving] if moving.any() else rough_rad),
        wander_m=wander_m if wander_m >= LEAST_WANDER_M else 0.0,
        wander_rad=0.0,
        period_s=period_s,
        jitter_s=jitter_s if jitter_s >= LEAST_JITTER_S else 0.0,
    )


def _roughness(log: Recording, stride: int) -> tuple[Floats, Floats, Floats]:
    """The speed, and fourth divided differences of the position (along the path is real) and yaw.

    Those remove smooth motion, however unevenly it is sampled. They are scaled to keep white noise.
    """
    rows = np.arange(2 * stride, len(log.x) - 2 * stride)[:, None] + stride * np.arange(-2, 3)
    time_s, position = log.pose_time_s[rows], (log.x + 1j * log.y)[rows]
    weights = 1 / (time_s[:, :, None] - time_s[:, None, :] + np.eye(5)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    rough_m, rough_rad = (
        (weights * each).sum(axis=1) for each in (position, np.unwrap(log.yaw)[rows])
    )
    # Over a longer time, so that this noise has no part in the velocity.
    ends_s = time_s[:, 2:3] + np.array([-0.15, 0.15])
    first, last = np.interp(ends_s, log.pose_time_s, log.x + 1j * log.y).T
    return np.abs(last - first) / 0.3, rough_m * np.exp(-1j * np.angle(last - first)), rough_rad


def _spread(errors: Floats) -> float:
    """The standard deviation, by a quantile that heeds heavy tails and ignores gaps and jumps."""
    return float(np.quantile(np.abs(errors), 0.9)) / GAUSSIAN_90 if len(errors) else 0.0


def with_wander(samples: Samples, usable: Bools, model: Model) -> Marker:
    """The model's marker with its wander, which is rough where the model's errors are smooth.

    The roughness of those errors is compared with what made-up white noise and made-up wander add
    to it. A localiser that wanders at all may do so most along the path, as in a corridor.
    """
    marker, starts = model.marker, window_starts(usable, 2 * WANDER_STEPS, 2)
    if len(starts) < 100:
        return marker
    states = model.follow(samples, PULL)
    modelled = summed(states[:, SPEED] + 1j * states[:, SIDEWAYS])

    def bends(poses: Samples) -> Floats:
        missed = model.at_axle(poses.swept, poses.yaw) - modelled
        errors = np.array([missed.real, missed.imag, poses.yaw - states[:, YAW]])
        first, middle, last = (errors[:, starts + n * WANDER_STEPS] for n in range(3))
        return first - 2 * middle + last

    def roughness(values: Floats) -> Floats:
        # With clean poses, the tails are the car's own.
        spread = _spread if marker.wander_m else lambda row: np.median(abs(row)) / GAUSSIAN_MEDIAN
        return np.array([spread(row) for row in values]) ** 2

    seen, trial = bends(samples), Marker(noise_m=0.0, noise_rad=0.0, wander_m=0.01, wander_rad=0.01)
    doses = replace(marker, wander_m=0.0), trial
    white, unit = (roughness(bends(jittered(samples, each)) - seen) for each in doses)
    unit /= 0.01**2
    # Wander has raised the yaw's white noise, as measured. The position's is already without it.
    leak = LEAK * float(np.median(samples.speed_m_s[usable])) * marker.period_s / WANDER_OVER_M
    unit[2] = max(unit[2] - leak * white[2] / max(marker.noise_rad, 1e-9) ** 2, unit[2] / 2)
    along_m, across_m, wander_rad = np.sqrt(np.maximum(roughness(seen) - white, 0) / unit).tolist()
    if max(across_m, marker.wander_m) < LEAST_WANDER_M:
        return marker
    wander_m = max(across_m, marker.wander_m, min(along_m, MOST_ALONG * across_m))
    noise_rad = max(marker.noise_rad**2 - leak * wander_rad**2, marker.noise_rad**2 / 4) ** 0.5
    return replace(marker, noise_rad=noise_rad, wander_m=wander_m, wander_rad=wander_rad)


def jittered(samples: Samples, marker: Marker) -> Samples:
    """With a second, made-up dose of this marker's errors, to see what they do to a figure."""
    random, cell_m = np.random.default_rng(0), 0.01
    driven = np.cumsum(samples.speed_m_s * (samples.speed_m_s > MOVING_M_S)) * STEP_S / cell_m
    kept = np.exp(-cell_m / WANDER_OVER_M)

    def along(places: Floats, values: Floats) -> Floats:
        return np.interp(places, np.arange(len(values)), values)

    def error(white: float, wander: float) -> Floats:
        fresh = random.normal(size=int(samples.pose_number[-1]) + 2)
        slow = lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=int(driven[-1]) + 2))
        return white * along(samples.pose_number, fresh) + wander * along(driven, slow)

    east, north = (error(marker.noise_m, marker.wander_m) for _ in range(2))
    turned = error(marker.noise_rad, marker.wander_rad)
    late_s = error(marker.jitter_s, 0.0)
    moved = late_s * samples.velocity * np.exp(1j * samples.yaw)
    return samples.with_poses(samples.position + east + 1j * north + moved, samples.yaw + turned)

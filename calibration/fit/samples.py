"""Recorded drives on one even time grid, with what cannot be trusted marked."""

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple, replace
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from calibration.logs.recording import FASTEST_M_S, Recording
from dualguard.arrays import Bools, Floats, Ints
from dualguard.car.record import Marker

STEP_S = 0.01
SMOOTHING_STEPS = 11
MOVING_M_S = 0.25
HELD_OUT_SHARE = 0.4
LONGEST_GAP_S = 0.15
WARM_UP_STEPS = 50  # The commands before a log began are unknown, and act for about this long.
WINDOW_STRIDE = 5
FASTEST_RAD_S = 20.0  # A step past this, or FASTEST_M_S, is the tracker's mistake.
PIECE_STEPS = 400
STEPS_PER_M_OF_ERROR, MOST_EXTRA_STEPS, SHORT_S = 4000, 40, 0.2


class Samples(Struct, frozen=True):
    """One entry each STEP_S; several logs follow each other. All motion is the marker's.

    Points and vectors are complex numbers. The marker's frame has the reported yaw as its real
    axis.
    """

    position: Floats
    yaw: Floats  # Unwrapped.
    swept: Floats  # The sum of all steps so far, each in the marker's frame.
    velocity: Floats  # Smoothed, in the marker's frame, and bridged where it is not tracked.
    yaw_rate_rad_s: Floats
    pose_number: Floats  # Between two whole numbers where the sample lies between two poses.
    sent_share: Floats  # How far into the step after the sample its commands were sent.
    steering: Floats
    throttle: Floats
    brake: Floats  # The share of the full brake; 0 for none.
    tracked: Bools  # False round occlusions and jumps, and where logs meet.
    held_out: Bools

    @property
    def time_s(self) -> Floats:
        return np.arange(len(self.yaw)) * STEP_S

    @property
    def speed_m_s(self) -> Floats:
        return np.abs(self.velocity)

    def with_poses(self, position: Floats, yaw: Floats) -> "Samples":
        return replace(self, **_motion(position, yaw, self.tracked))


def resample(recordings: list[Recording]) -> Samples:
    parts, poses = [], 0
    for recording in recordings:
        parts.append(astuple(_resample_one(recording, poses)))
        poses += len(recording.x)
    return Samples(*map(np.concatenate, zip(*parts, strict=True)))


def excerpt(samples: Samples, usable: Bools, longest_s: float) -> tuple[Samples, Bools]:
    """Only what is usable and its run-up, thinned in even pieces to about `longest_s`."""
    share = min(longest_s / STEP_S / usable.sum(), 1.0)
    piece = np.arange(len(usable)) // PIECE_STEPS
    usable = usable & (np.floor((piece + 1) * share) > np.floor(piece * share))
    kept = maximum_filter1d(usable, 2 * WARM_UP_STEPS + 1)
    return Samples(*(column[kept] for column in astuple(samples))), usable[kept]


def _resample_one(log: Recording, first_number: int) -> Samples:
    time_s = np.arange(log.pose_time_s[0], log.pose_time_s[-1] + 2 * STEP_S, STEP_S)
    position, yaw, pose_number = (
        np.interp(time_s, log.pose_time_s, column)
        for column in (log.x + 1j * log.y, np.unwrap(log.yaw), np.arange(len(log.x)))
    )
    latest = np.maximum(np.searchsorted(log.command_time_s, time_s + 0.999 * STEP_S) - 1, 0)
    brake = log.braking * (1.0 if log.brake_share is None else log.brake_share)
    tracked = _tracked(time_s, log)
    return Samples(
        **_motion(position, yaw, tracked),
        pose_number=first_number + pose_number,
        sent_share=np.maximum(log.command_time_s[latest] - time_s, 0.0).clip(max=STEP_S) / STEP_S,
        steering=log.steering[latest],
        throttle=log.throttle[latest],
        brake=brake[latest],
        tracked=tracked,
        held_out=np.arange(len(time_s)) >= (1 - HELD_OUT_SHARE) * len(time_s),
    )


def _motion(position: Floats, yaw: Floats, tracked: Bools) -> dict[str, Floats]:
    steps = np.diff(position) * np.exp(-0.5j * (yaw[1:] + yaw[:-1]))
    swept = np.append(0, np.cumsum(steps))
    known = np.flatnonzero(tracked) if tracked.any() else np.arange(len(yaw))
    velocity, yaw_rate = (
        np.interp(np.arange(len(yaw)), known, smooth(np.gradient(total, STEP_S))[known])
        for total in (swept, yaw)
    )
    motion = {"swept": swept, "velocity": velocity, "yaw_rate_rad_s": yaw_rate}
    return {"position": position, "yaw": yaw, **motion}


def _tracked(time_s: Floats, log: Recording) -> Bools:
    gap_s = np.diff(log.pose_time_s)
    allowed_s = np.maximum(gap_s, STEP_S)
    broken = (
        (gap_s > LONGEST_GAP_S)
        | (np.hypot(np.diff(log.x), np.diff(log.y)) > FASTEST_M_S * allowed_s)
        | (np.abs(np.diff(np.unwrap(log.yaw))) > np.minimum(FASTEST_RAD_S * allowed_s, 2.0))
    )
    breaks = np.interp(time_s, log.pose_time_s, np.append(0, np.cumsum(broken)))
    suspect = np.gradient(breaks) > 0
    suspect |= time_s < max(time_s[0], log.command_time_s[0]) + WARM_UP_STEPS * STEP_S
    suspect[-1] = True
    return ~maximum_filter1d(suspect, SMOOTHING_STEPS + 2)


def smooth(signal: Floats, steps: int = SMOOTHING_STEPS) -> Floats:
    return uniform_filter1d(signal, steps)


def window_starts(usable: Bools, steps: int, stride: int = WINDOW_STRIDE) -> Ints:
    """Evenly spaced samples from which the next `steps` are all usable too."""
    unusable = np.append(0, np.cumsum(~usable))
    starts = np.arange(0, len(usable) - steps, stride)
    return starts[unusable[starts + steps + 1] == unusable[starts]]


def window_steps(samples: Samples, usable: Bools, marker: Marker, least: int) -> tuple[int, float]:
    """The length of a fit's windows, and the error that the poses bring into each end of one.

    That error does not add up over a window, so a longer window sees through it.
    """
    speed_m_s = float(np.median(samples.speed_m_s[usable]))
    more = min(round(STEPS_PER_M_OF_ERROR * marker.error_m(speed_m_s, SHORT_S)), MOST_EXTRA_STEPS)
    return least + more, marker.error_m(speed_m_s, (least + more) * STEP_S)


def held_range(command: Floats, held_s: float = 0.3) -> tuple[float, float]:
    """The lowest and highest values that a command had for long enough to show their effect."""
    ordered = np.sort(command)
    skipped = min(round(held_s / STEP_S), (len(ordered) - 1) // 2)
    return float(ordered[skipped]), float(ordered[-1 - skipped])

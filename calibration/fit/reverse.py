"""How the car backs, from a stretch at one reverse throttle between two rests."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from calibration.logs.recording import Recording
from dualguard.arrays import Floats
from dualguard.car.actuation import BridgeSettings, VescSettings
from dualguard.car.record import Car, Reverse

SHORTEST_S = 1.5  # Of a stretch. Any less does not tell the speed from the lag.
REST_S = 1.0  # Under the brake, before and after it.
STILL_S = 0.3  # At the end of a rest, over which the poses are averaged.
SLOWEST_M_S, FASTEST_M_S = 0.15, 0.7  # What counts as a crawl.
STRAIGHT_RAD_PER_M = 0.3
LAGS_S = np.geomspace(0.02, 2.0, 80)
SHORTEST_STOP_M = 0.005

ONLY_FOR_RECOVERY = "The car file has no [reverse], which only --recover needs."
NOT_TRIED = (
    "The logs hold no reverse. `onboard calibrate` ends with it, unless the link cannot reverse."
)
DID_NOT_MOVE = {
    "bridge": "Set the ESC to a mode with reverse, or lengthen link.reverse_brake_ms and "
    "link.reverse_neutral_ms.",
    "vesc": "Check the VESC's limits for negative ERPM and current in VESC Tool.",
    "ros": "Check that the driver's speed_min is negative.",
}
NO_CRAWL = (
    f"The car reversed, but never for {SHORTEST_S:g} s at a steady {SLOWEST_M_S:g} to "
    f"{FASTEST_M_S:g} m/s. Clear more floor, or lower the ESC's power in reverse."
)


class ReverseFit(NamedTuple):
    reverse: Reverse | None = None
    reason: str = ""  # Why there is none.

    def written_into(self, car: Car) -> Car:
        """The base's table is never kept: it may be another car's, or for other gains."""
        return replace(car, reverse=self.reverse)


class _Stretch(NamedTuple):
    reverse: Reverse
    is_straight: bool


def fit_reverse(logs: list[Recording], base: Car, car: Car) -> ReverseFit:
    """`car` is the fit of the driving forward. The last straight stretch counts, or the last."""
    stretches, tried, moved = [], False, False
    for log in logs:
        if log.reverse is None:
            continue
        tried, (backed_m, yaw) = True, _backed(log, car)
        told = np.interp(log.pose_time_s[1:], log.command_time_s, log.reverse) > 0
        moved |= np.diff(backed_m)[told].sum() > 0.05 + 4 * car.marker.noise_m
        for throttle, *times_s in _held(log):
            command = round(throttle * _gain(log.driven or base) / _gain(car), 4)
            if command <= 1 and (stretch := _fitted(log, backed_m, yaw, car, command, *times_s)):
                stretches.append(stretch)
    if stretches:
        return ReverseFit(
            ([each for each in stretches if each.is_straight] or stretches)[-1].reverse
        )
    still = f"The car did not reverse. {DID_NOT_MOVE[str(car.link.__struct_config__.tag)]}"
    reason = NO_CRAWL if moved else still if tried else NOT_TRIED
    return ReverseFit(None, f"{reason} {ONLY_FOR_RECOVERY}")


def _gain(car: Car) -> float:
    """What a full reverse throttle sends, in the link's own unit."""
    if isinstance(link := car.link, BridgeSettings):
        return max(link.throttle_neutral_us - link.throttle_brake_us, 1)
    return abs(link.speed_to_erpm_gain) if isinstance(link, VescSettings) else 1.0


def _backed(log: Recording, car: Car) -> tuple[Floats, Floats]:
    """How far the rear axle has gone backward at each pose, and its heading."""
    yaw = np.unwrap(log.yaw) + car.marker.yaw_offset_rad
    offset = complex(car.marker.forward_m, car.marker.left_m)
    steps = np.diff(log.x + 1j * log.y - offset * np.exp(1j * yaw))
    return np.append(0.0, -np.cumsum((steps * np.exp(-0.5j * (yaw[1:] + yaw[:-1]))).real)), yaw


def _held(log: Recording) -> Iterator[tuple[float, float, float, float]]:
    """Each stretch's throttle, and when it began, when it ended, and when the rest after it did."""
    assert log.reverse is not None
    state = np.where(log.braking, -1.0, log.reverse)
    firsts = np.flatnonzero(np.diff(state, prepend=np.nan))
    times_s, states = log.command_time_s[np.append(firsts, -1)], state[firsts]
    lasted_s = np.diff(times_s)
    for n in range(1, len(firsts) - 1):
        rests = all(states[m] < 0 and lasted_s[m] >= REST_S for m in (n - 1, n + 1))
        if rests and states[n] > 0 and lasted_s[n] >= SHORTEST_S:
            yield float(states[n]), times_s[n], times_s[n + 1], times_s[n + 2]


def _fitted(
    log: Recording,
    backed_m: Floats,
    yaw: Floats,
    car: Car,
    command: float,
    began_s: float,
    ended_s: float,
    rested_s: float,
) -> _Stretch | None:
    """A first-order lag, and then a steady deceleration that errs low by the poses' error."""
    time_s, lasted_s = log.pose_time_s - began_s - car.response.delay_s, ended_s - began_s
    driven = (time_s > -STILL_S) & (time_s <= lasted_s)
    rested = (log.pose_time_s > rested_s - STILL_S) & (log.pose_time_s <= rested_s)
    if driven.sum() < 10 or not rested.any():
        return None
    since_s, seen_m = np.maximum(time_s[driven], 0.0), backed_m[driven]

    def with_lag(lag_s: float) -> tuple[float, float, float, Floats]:
        shape_s = since_s + lag_s * np.expm1(-since_s / lag_s)
        speed_m_s, start_m = np.polyfit(shape_s, seen_m, 1)
        missed_m = seen_m - start_m - speed_m_s * shape_s
        return float(missed_m @ missed_m), lag_s, float(speed_m_s), missed_m

    _, lag_s, speed_m_s, missed_m = min(map(with_lag, LAGS_S.tolist()), key=lambda fit: fit[0])
    if not SLOWEST_M_S <= speed_m_s <= FASTEST_M_S:
        return None
    last_m_s = -speed_m_s * math.expm1(-lasted_s / lag_s)
    late = since_s >= since_s[-1] - STILL_S
    braked_at_m = (seen_m - missed_m)[-1] + missed_m[late].mean()
    braked_at_m += last_m_s * (lasted_s - since_s[-1])
    stop_m = backed_m[rested].mean() - braked_at_m
    stop_m = max(stop_m, SHORTEST_STOP_M) + car.marker.error_m(speed_m_s, STILL_S)
    braking_m_s2 = min(last_m_s**2 / (2 * stop_m), car.response.braking_m_s2)
    reverse = Reverse(
        command,
        round(speed_m_s, 3),
        round(lag_s, 2),
        max(math.floor(100 * braking_m_s2) / 100, 0.01),
    )
    return _Stretch(reverse, bool(np.ptp(yaw[driven]) < STRAIGHT_RAD_PER_M * np.ptp(seen_m)))

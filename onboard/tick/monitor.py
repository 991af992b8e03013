"""Checks, while driving, the disturbance bound that the guarantee rests on."""

import math
from collections import deque

from dualguard.arrays import Floats
from dualguard.car.motion import FORCE, SPEED, STEER_BIAS, STEER_GAIN, YAW, YAW_RATE
from dualguard.car.record import Car
from onboard.tick.estimator import Estimator

WINDOW_S = 0.5
SLIDING_WINDOW_S = 0.25  # The inner loops correct an error within about this long.
TOLERANCE = 1.25  # The window starts from an estimate, whose speed the disturbance has biased.
SLIDING_TOLERANCE = 2.0  # That estimate also takes a change of the disturbance for a force.
EXCESS_M = 0.04  # Motion beyond the bound, summed, at which the bound counts as broken,
SLOWING_M = 0.015  # and at which a car with grip is slowed.
SLOWER = 0.9  # The share of its speed that it is then allowed, tick after tick.
RECOVERY_M_S2 = 0.5  # How quickly that cap lifts again.
# A car that turns less than the model has lost grip or steering.
TURNING_SHARE = 0.7  # It must turn by this share of what the model does.
LEAST_TURN_RAD = 0.01  # Less this in one window,
PLAY_SHARE = 0.06  # and less this share of a slow turn at full lock, for play in the steering.
SHORTFALL_RAD = 0.01  # Summed, and in turns too gentle for the grip to be the cause.
GENTLE_SHARE = 0.5


class ModelMonitor:
    """Predicts the last moments open-loop, and sums by how much the car strays beyond the bound.

    One bump drains away again. A gross mismatch trips in a few ticks, a slight one in seconds.
    Slowing down shrinks the errors of a car with grip, so it is stopped only if that does not help.
    """

    def __init__(self, car: Car) -> None:
        self._car, self._window_s = car, SLIDING_WINDOW_S if car.grip else WINDOW_S
        self._past: deque[tuple[float, Floats]] = deque()
        self._excess_m = self._shortfall_rad = 0.0
        self.error_m_s = 0.0
        self.trusted_m_s = math.inf

    @property
    def broken(self) -> bool:
        return self._excess_m > EXCESS_M or self._shortfall_rad > SHORTFALL_RAD

    def update(self, estimator: Estimator) -> None:
        now_s = estimator.pose_s
        if self._past and now_s <= self._past[-1][0]:
            return
        state = estimator.at(now_s).copy()
        if self._past:
            while len(self._past) > 1 and now_s - self._past[1][0] >= self._window_s:
                self._past.popleft()
            (then_s, then), step_s = self._past[0], now_s - self._past[-1][0]
            predicted, span_s = (
                estimator.carry(then, then_s, now_s),
                max(now_s - then_s, self._window_s),
            )
            stray_m = max(abs(state[0] - predicted[0]), abs(state[1] - predicted[1]))
            self.error_m_s = float(stray_m) / span_s
            over_m_s = self.error_m_s - max(map(self._allowed_m_s, (then, state)))
            self._excess_m = max(0.0, self._excess_m + over_m_s * step_s)
            if self._car.grip:
                short = self._watch_turning(then, predicted, state, step_s / span_s)
                self._slow(
                    state[SPEED], short or (over_m_s > 0 and self._excess_m > SLOWING_M), step_s
                )
        state[[STEER_BIAS, STEER_GAIN]] = (
            0.0  # Steering that the loop makes up for is still missing at full lock.
        )
        self._past.append((now_s, state))

    def _allowed_m_s(self, state: Floats) -> float:
        car, marker, window_s = self._car, self._car.marker, self._window_s
        if car.grip is None:
            noise_m_s = 3 * (
                marker.noise_m / window_s + marker.noise_rad * car.limits.speed_max_m_s
            )
            return TOLERANCE * car.limits.disturbance_m_s + noise_m_s
        speed_m_s = max(state[SPEED], car.limits.speed_min_m_s)
        error_m, error_rad = self._pose_errors(speed_m_s)
        noise_m_s = 3 * (error_m / window_s + error_rad * speed_m_s)
        # The file allows mass and grip to vary, and the safe set has room for that.
        forces_m_s2 = abs(state[FORCE]) + abs(state[SPEED] * state[YAW_RATE])
        varied_m_s = car.grip.tolerance * forces_m_s2 * window_s
        return SLIDING_TOLERANCE * car.disturbance_at(speed_m_s) + noise_m_s + varied_m_s

    def _pose_errors(self, speed_m_s: float) -> tuple[float, float]:
        """Standard deviations of the error that the poses bring into one window."""
        marker, wandered = self._car.marker, math.sqrt(2 * min(1.0, speed_m_s * self._window_s))
        return (
            math.hypot(marker.noise_m, wandered * marker.wander_m),
            math.hypot(marker.noise_rad, wandered * marker.wander_rad),
        )

    def _watch_turning(self, then: Floats, predicted: Floats, state: Floats, share: float) -> bool:
        """Whether the car has turned much less than the model did."""
        assert self._car.grip
        meant, made = (math.remainder(s[YAW] - then[YAW], math.tau) for s in (predicted, state))
        short_rad = TURNING_SHARE * abs(meant) - made * math.copysign(1, meant)
        short_rad -= 3 * self._pose_errors(state[SPEED])[1] + LEAST_TURN_RAD
        slow_m_s = min(state[SPEED], 2 * self._car.limits.speed_min_m_s)
        short_rad -= PLAY_SHARE * slow_m_s * self._window_s / self._car.turning_radius_m
        cornering = abs(predicted[YAW_RATE]) * predicted[SPEED]
        if short_rad < 0 or cornering < GENTLE_SHARE * self._car.grip.cornering_m_s2:
            self._shortfall_rad = max(0.0, self._shortfall_rad + short_rad * share)
        return short_rad > 0

    def _slow(self, speed_m_s: float, fits_badly: bool, step_s: float) -> None:
        limits = self._car.limits
        if fits_badly:
            self.trusted_m_s = max(limits.speed_min_m_s, min(self.trusted_m_s, SLOWER * speed_m_s))
        else:
            lifted_m_s = self.trusted_m_s + RECOVERY_M_S2 * step_s
            self.trusted_m_s = lifted_m_s if lifted_m_s < limits.speed_max_m_s else math.inf
        if SLOWER * speed_m_s > limits.speed_min_m_s:  # Slowing down may still help.
            self._excess_m = min(self._excess_m, 2 * SLOWING_M)

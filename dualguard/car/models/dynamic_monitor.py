"""The dynamic model's monitor. Its constants were tuned on the cars that `dynamic.py` names."""

import math

from dualguard.arrays import Floats
from dualguard.car.limits import DynamicLimits, ellipse
from dualguard.car.margin import AT_REST_M_S, TICK_S
from dualguard.car.monitor import Monitor
from dualguard.car.motion import FORCE, SPEED, STEER_GAIN, YAW, YAW_RATE
from dualguard.car.record import Car, Grip

TOLERANCE = 2.0  # The window starts from an estimate that takes a new disturbance for a force.
SLOWING_M = 0.015  # Summed motion beyond the bound, at which the car is slowed.
SLOWER = 0.9  # The share of its speed that it is then allowed, tick after tick.
RECOVERY_M_S2 = 0.5  # How quickly that cap lifts again.
CRAWLING = 1.3  # Times the slowest speed. Under this, slowing down has nothing left to give.
STARTING_S = 0.75  # A sensorless motor can take 0.25 s to start, and the estimator 0.5 s more.
# A car that turns less than the model has lost grip or steering.
LEAST_TURN_SHARE = 0.7  # It must turn by this share of what the model does,
LEAST_TURN_RAD = 0.01  # less this in one window,
PLAY_SHARE = 0.06  # and less this share of a slow turn at full lock, for play that the file lacks.
SHORTFALL_RAD = 0.01  # Summed in turns so gentle that slowing down cannot help,
GENTLE_SHARE = 0.5  # which take less than this share of the grip.
LEAST_STEERING = 0.7  # Of the file's. Sound cars stay above 0.8, even on a lidar's poses.
STEERING_LAG_S = 1.0  # The steering's estimated gain is averaged over this long.
WEAK_TURN_RAD = 0.5  # If a crawling car turns this far and that is still too low, it stops.
# A brake that is on in full must give this share of what the safe set counts on, as in a shakedown.
LEAST_BRAKING, FULL_BRAKE = 0.7, 0.95
UNBRAKED_M_S = 0.1  # The shortfall that stops the car: twice a rough estimate's error of speed.


class DynamicMonitor(Monitor):
    """Slowing down shrinks this model's errors, so the car stops only if that cannot help."""

    window_s = 0.25  # The inner loops correct an error within about this long.

    def __init__(self, car: Car, grip: Grip, limits: DynamicLimits) -> None:
        super().__init__(car)
        self._limits, self._unbraked_m_s = limits, 0.0
        self._steering, self._weak_turn_rad = 1.0, 0.0
        self._grip, self._shortfall_rad, self._launched_s = grip, 0.0, 0.0

    @property
    def broken(self) -> bool:
        turns_short = self._shortfall_rad > SHORTFALL_RAD or self._weak_turn_rad > WEAK_TURN_RAD
        return super().broken or turns_short or self._unbraked_m_s > UNBRAKED_M_S

    def _judge(
        self, then: Floats, predicted: Floats, state: Floats, span_s: float, step_s: float
    ) -> None:
        standing = max(state[SPEED], predicted[SPEED]) < AT_REST_M_S and state[FORCE] <= 0
        self._launched_s = 0.0 if standing else self._launched_s + step_s
        if self._launched_s < STARTING_S:
            return
        super()._judge(then, predicted, state, span_s, step_s)
        self._judge_brake(then, state, span_s, step_s)
        short_rad = self._turn_shortfall_rad(then, predicted, state)
        gentle = (
            abs(predicted[YAW_RATE]) * predicted[SPEED] < GENTLE_SHARE * self._grip.cornering_m_s2
        )
        if gentle or short_rad < 0:
            self._shortfall_rad = max(0.0, self._shortfall_rad + short_rad * (step_s / span_s))
        strays = self._over_m_s > 0 and self._excess_m > SLOWING_M
        weak = self._steers_weakly(state, step_s)
        self._slow(state[SPEED], strays or weak or short_rad > 0, step_s)

    def _judge_brake(self, then: Floats, state: Floats, span_s: float, step_s: float) -> None:
        """The speed loop makes up for a weak brake, until that is on in full for a whole window."""
        speed_m_s, window = state[SPEED], [state, *(past for _, past in self._past)]
        full = (-s[FORCE] > FULL_BRAKE * self._car.full_brake_m_s2(s[SPEED]) for s in window)
        if all(full) and speed_m_s > self._limits.speed_min_m_s:
            short_m_s = LEAST_BRAKING * ellipse(self._limits, speed_m_s)[1] * span_s
            short_m_s -= then[SPEED] - speed_m_s + self._pose_errors(speed_m_s)[0] / span_s
            self._unbraked_m_s = max(0.0, self._unbraked_m_s + short_m_s * step_s / span_s)

    def _steers_weakly(self, state: Floats, step_s: float) -> bool:
        """At speed the loop makes up for a weak servo, and the model's tyres would give little for
        the added steering, so the turn looks right. Only the estimated gain shows it."""
        steering = 1 + state[STEER_GAIN]
        self._steering += (steering - self._steering) * min(1.0, step_s / STEERING_LAG_S)
        if max(steering, self._steering) >= LEAST_STEERING:
            self._weak_turn_rad = 0.0
        elif state[SPEED] < CRAWLING * self._car.limits.speed_min_m_s:
            self._weak_turn_rad += abs(state[YAW_RATE]) * step_s
        return bool(self._steering < LEAST_STEERING)

    def _allowed_m_s(self, state: Floats) -> float:
        car, window_s = self._car, self.window_s
        speed_m_s = max(state[SPEED], car.limits.speed_min_m_s)
        error_m, error_rad = self._pose_errors(speed_m_s)
        noise_m_s = 3 * (error_m / window_s + error_rad * speed_m_s)
        # The file allows mass and grip to vary, and the safe set has room for that.
        forces_m_s2 = abs(state[FORCE]) + abs(state[SPEED] * state[YAW_RATE])
        varied_m_s = self._grip.tolerance * forces_m_s2 * window_s
        return TOLERANCE * car.disturbance_at(speed_m_s) + noise_m_s + varied_m_s

    def _pose_errors(self, speed_m_s: float) -> tuple[float, float]:
        """Standard deviations of the error that the poses bring into one window."""
        marker, wandered = self._car.marker, math.sqrt(2 * min(1.0, speed_m_s * self.window_s))
        return (
            math.hypot(marker.scatter_m(speed_m_s), wandered * marker.wander_m),
            math.hypot(marker.noise_rad, wandered * marker.wander_rad),
        )

    def _turn_shortfall_rad(self, then: Floats, predicted: Floats, state: Floats) -> float:
        """Positive if the car has turned much less than the model did."""
        car, speed_m_s = self._car, state[SPEED]
        meant, made = (math.remainder(s[YAW] - then[YAW], math.tau) for s in (predicted, state))
        short_rad = LEAST_TURN_SHARE * abs(meant) - made * math.copysign(1, meant)
        short_rad -= 3 * self._pose_errors(speed_m_s)[1] + LEAST_TURN_RAD
        slow_m_s = min(speed_m_s, 2 * car.limits.speed_min_m_s)
        short_rad -= PLAY_SHARE * slow_m_s * self.window_s / car.turning_radius_m
        # Each start puts the ticks anywhere in the servo's frame, so a turn may come a tick late.
        short_rad -= TICK_S * abs(predicted[YAW_RATE] - then[YAW_RATE])
        # Nobody knows where in their play the wheels stand.
        return short_rad - car.chassis.steer_play_rad * speed_m_s * self.window_s / car.wheelbase_m

    def _slow(self, speed_m_s: float, fits_badly: bool, step_s: float) -> None:
        limits = self._car.limits
        if fits_badly:
            self.trusted_m_s = max(limits.speed_min_m_s, min(self.trusted_m_s, SLOWER * speed_m_s))
        else:
            lifted_m_s = self.trusted_m_s + RECOVERY_M_S2 * step_s
            self.trusted_m_s = lifted_m_s if lifted_m_s < limits.speed_max_m_s else math.inf
        if speed_m_s > CRAWLING * limits.speed_min_m_s:
            self._excess_m = min(self._excess_m, 2 * SLOWING_M)

"""Holds a speed on a car whose throttle curve is unknown, learning a rough one as it goes."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

LAGS_S = np.geomspace(0.08, 2.5, 12)
DELAY_S = 0.1  # A typical delay and motor lag.
MEMORY_S = 20.0
FORGETTING_PER_S = 1.0  # How fast a prediction is drawn to the measured speed.
APPROACH_PER_S = 4.0  # How fast the planned speed closes on the target.
FEEDBACK_PER_S = 1.6
GENTLE_M_S2 = 1.5
OVERSPEED = 1.05  # Past this many times the target, the throttle is cut back hard.
MOTOR_LIMITED_M_S = 0.7  # A larger error is the motor's limit, which the model knows nothing of.


class Motor(NamedTuple):
    """The steady speed is gain * throttle + offset + turning * |steering|."""

    # The defaults are safe on a hot car. From rest, they give a slow ramp through the dead band.
    lag_s: float = 0.3
    gain_m_s: float = 16.0
    offset_m_s: float = 0.0
    turning_m_s: float = 0.0

    def throttle_for(self, speed_m_s: float, steering: float) -> float:
        return (speed_m_s - self.offset_m_s - self.turning_m_s * abs(steering)) / self.gain_m_s


class MotorLearner:
    """Recursive least squares for each of LAGS_S. The lag that predicts best wins."""

    def __init__(self) -> None:
        # For each lag: the lagged throttle, constant and steering, and the speed's own part.
        self._lagged = np.zeros((len(LAGS_S), 4))
        self._products = np.zeros((len(LAGS_S), 4, 4))

    def restart(self, speed_m_s: float) -> None:
        """After something other than the throttle has set the speed."""
        self._lagged[:] = 0.0, 0.0, 0.0, speed_m_s

    def see(self, throttle: float, steering: float, speed_m_s: float, elapsed_s: float) -> None:
        rate = 1 / LAGS_S[:, None] + FORGETTING_PER_S
        drive = np.array([throttle, 1.0, abs(steering), 0.0]) / LAGS_S[:, None]
        drive[:, 3] = FORGETTING_PER_S * speed_m_s
        self._lagged -= np.expm1(-rate * elapsed_s) * (drive / rate - self._lagged)
        row = self._lagged.copy()
        row[:, 3] = speed_m_s - row[:, 3]
        self._products *= 1 - elapsed_s / MEMORY_S
        self._products += elapsed_s * row[:, :, None] * row[:, None, :]

    def best(self) -> Motor:
        normal = self._products[:, :3, :3] + np.diag([1e-7, 1e-7, 1e-3])
        wanted = self._products[:, :3, 3:]
        found = np.linalg.solve(normal, wanted)
        misfit = self._products[:, 3, 3] - (found * wanted).sum(axis=(1, 2))
        best = int(np.argmin(np.where(found[:, 0, 0] > 1.0, misfit, np.inf)))
        gain_m_s, offset_m_s, turning_m_s = found[best, :, 0].tolist()
        return Motor(float(LAGS_S[best]), max(gain_m_s, 1.0), offset_m_s, turning_m_s)


class _Past(NamedTuple):
    time_s: float
    planned_m_s: float
    measured_m_s: float
    throttle: float | None  # None under the brake.
    steering: float


class Governor:
    """Feeds a planned speed forward through the motor's model, with PI feedback on the rest."""

    def __init__(self) -> None:
        self.planned_m_s = 0.0
        self.held: float | None = None  # A throttle that overrides the loop, to show the motor.
        self.cap_m_s = math.inf
        self.throttle = 0.0
        self._target_m_s, self._acceleration_m_s2 = 0.0, GENTLE_M_S2
        self._motor, self._learner, self._trusting = Motor(), MotorLearner(), False
        self._integral = 0.0
        self._past = deque([_Past(0.0, 0.0, 0.0, None, 0.0)])

    @property
    def gain_m_s(self) -> float:
        return self._motor.gain_m_s

    def aim(self, target_m_s: float, acceleration_m_s2: float = GENTLE_M_S2) -> None:
        self._target_m_s, self._acceleration_m_s2 = target_m_s, acceleration_m_s2

    def trust(self) -> None:
        """From now on use what has been learned. The throttle must have been varied."""
        self._trusting, self._integral = True, 0.0

    def rest(self, speed_m_s: float, elapsed_s: float) -> None:
        """In place of `drive`, for a tick in which the throttle is not in use."""
        self.planned_m_s = speed_m_s
        if self._trusting:
            self._integral = 0.0
        self._past.append(_Past(self._past[-1].time_s + elapsed_s, speed_m_s, speed_m_s, None, 0.0))

    def drive(self, speed_m_s: float, age_s: float, steering: float, elapsed_s: float) -> float:
        """The throttle, given the speed as it was `age_s` ago."""
        now_s = self._past[-1].time_s + elapsed_s
        while len(self._past) > 1 and self._past[1].time_s <= now_s - age_s - DELAY_S:
            self._past.popleft()
        cause = self._past[0]
        missing_m_s = 0.0 if cause.throttle is None else cause.planned_m_s - speed_m_s
        if cause.throttle is None or speed_m_s < 0.3 or missing_m_s > MOTOR_LIMITED_M_S:
            self._learner.restart(speed_m_s)
        else:
            self._learner.see(cause.throttle, cause.steering, speed_m_s, elapsed_s)
        if self._trusting:
            self._motor = self._learner.best()
        if self.held is None:
            predicted_m_s = speed_m_s + max(speed_m_s - cause.measured_m_s, 0.0)
            self.throttle = self._close_loop(missing_m_s, predicted_m_s, steering, elapsed_s)
        else:
            self.throttle, self.planned_m_s = self.held, speed_m_s
        self._past.append(_Past(now_s, self.planned_m_s, speed_m_s, self.throttle, steering))
        return self.throttle

    def _close_loop(
        self, missing_m_s: float, predicted_m_s: float, steering: float, elapsed_s: float
    ) -> float:
        """`coming_m_s` is the speed that the commands already sent will give."""
        motor, target_m_s = self._motor, min(self._target_m_s, self.cap_m_s)
        accel_m_s2 = APPROACH_PER_S * (target_m_s - self.planned_m_s)
        accel_m_s2 = min(max(accel_m_s2, -GENTLE_M_S2), self._acceleration_m_s2)
        self.planned_m_s += accel_m_s2 * elapsed_s
        if missing_m_s < MOTOR_LIMITED_M_S and accel_m_s2 < 1.0 and self.throttle < 1:
            self._integral += FEEDBACK_PER_S * missing_m_s * elapsed_s / motor.gain_m_s
        demand_m_s = self.planned_m_s + motor.lag_s * (accel_m_s2 + FEEDBACK_PER_S * missing_m_s)
        if accel_m_s2 > -0.1:
            headroom_m_s = max(target_m_s - predicted_m_s, 0.0)
            headroom_m_s -= max(predicted_m_s - OVERSPEED * target_m_s - 0.1, 0.0)
            demand_m_s = min(demand_m_s, target_m_s + motor.lag_s * APPROACH_PER_S * headroom_m_s)
        throttle = motor.throttle_for(demand_m_s, steering) + self._integral
        # In the dead band the model does not hold, and a log would show a coasting car.
        least = motor.throttle_for(0.0, 0.0) if missing_m_s > -0.3 else 0.0
        return min(max(throttle, least, 0.001), 1.0)

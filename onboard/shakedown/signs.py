"""The first sign that the car cannot do what it is asked, and which limit is to blame.

The thresholds were tuned on the rigid-body cars and on ForzaETH's.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.floor_grip import front_slip_rad
from dualguard.car.limits import acceleration, curvature_of, turn_lag_s
from dualguard.car.margin import TICK_S
from dualguard.car.models import model_of
from dualguard.car.motion import SPEED, YAW_RATE
from dualguard.car.stability import SLOWEST_M_S, excess_slip_rad
from dualguard.wire.messages import Telemetry
from onboard.shakedown.ladder import Axis
from tracks.brt.file import Brt
from tracks.clearance import Walls

EXCESS_SLIP_RAD = 0.015  # Stability control is then well at work.
LEAST_ROOM = 0.4  # Of the margin, which is for errors that do not all strike at once.
STEADY_TICKS = 20  # Long enough for the inner loops to have settled.
LEAST_CORNERING, LEAST_BRAKING = 0.85, 0.7  # Shares of what is asked, over that many ticks.
# Tyres that slip this much in a hard turn let go gradually, and may hold a stage at their peak.
# But the wheels are then turned so far that the next turn, the other way, comes late.
GRADUAL_RAD = 0.05
SOFTENING, SLIP_DOUBT_RAD = 1.5, 0.03  # Times the slip of a gentle turn, at 0.9 of their peak.
DOUBT = 0.4  # In m/s^2. The inner loops may miss by this much, far from any limit.
PEDAL_IN_USE = 0.3  # Of its limit.

SLID = "the tail slid"
NEAR_WALL = "it came too near a virtual wall"
WIDE = "it ran wide"
SATURATED = "the front tyres had little left"
WEAK_BRAKE = "it braked less than it was asked to"
STRAYED = "it did not move as its file says"


class Trouble(NamedTuple):
    axis: Axis
    sign: str
    place: tuple[float, float]


class Signs:
    def __init__(self, brt: Brt) -> None:
        self._car, self._limits = brt.car, model_of(brt.car).limits
        self._walls, self._least_m = Walls(brt.track), LEAST_ROOM * brt.margin.total_m
        self._motion = model_of(brt.car).motion
        # For each tick: the cornering and acceleration asked for, and the cornering, the speed and
        # the front slip that were seen.
        self._ticks: deque[tuple[float, ...]] = deque(maxlen=10 * STEADY_TICKS)
        self.clearance_m = np.inf  # The least so far, by the estimated pose.

    def read(self, now: Telemetry, state: Floats) -> Trouble | None:
        """Call it in each tick that the car is armed."""
        car, speed = self._limits, now.look_ahead.speed if now.look_ahead else 0.0
        curvature = curvature_of(car, speed, now.steer_rad)
        accel = acceleration(car, speed, now.speed_m_s, curvature) if speed > 0.3 else 0.0
        seen = state[SPEED] * state[YAW_RATE], state[SPEED], front_slip_rad(self._motion, state)
        self._ticks.append((curvature * speed**2, accel, *seen))
        clearance_m = float(self._walls.clearance(self._car.body, state[:3])[0])
        self.clearance_m = min(self.clearance_m, clearance_m)
        sign = self._sign(now, state, clearance_m)
        return (
            Trouble(self._culprit(sign), sign, (float(state[0]), float(state[1]))) if sign else None
        )

    def _sign(self, now: Telemetry, state: Floats, clearance_m: float) -> str:
        if (
            abs(excess_slip_rad(self._limits, state)) > EXCESS_SLIP_RAD
            and state[SPEED] > SLOWEST_M_S
        ):
            return SLID
        if clearance_m < self._least_m and state[SPEED] > self._limits.speed_min_m_s / 2:
            return NEAR_WALL
        return self._shortfall(state[SPEED]) or (STRAYED if now.speed_cap_m_s else "")

    def _shortfall(self, speed_m_s: float) -> str:
        """Whether a steady demand near one of the limits has been met."""
        car, limits = self._car, self._limits
        late = math.ceil((car.response.delay_s + turn_lag_s(limits, speed_m_s)) / TICK_S)
        if len(self._ticks) < STEADY_TICKS + 2 * late:
            return ""
        turn, pedal, cornering, speed, slip = np.array(self._ticks)[-STEADY_TICKS - 2 * late :].T
        side, doubt = np.sign(turn[0]), DOUBT + 20 * (car.marker.noise_m + car.marker.wander_m)
        asked, made = side * turn[late:-late].mean(), side * cornering[2 * late :].mean()
        if (
            side * turn > 0.85 * limits.cornering_m_s2
        ).all() and made < LEAST_CORNERING * asked - doubt:
            return WIDE
        gentle_rad = self._motion.front_slip * made
        most_rad = SOFTENING * gentle_rad + SLIP_DOUBT_RAD + car.chassis.steer_play_rad
        most_rad += limits.usual_drift_m_s / max(speed.mean(), SLOWEST_M_S)
        if gentle_rad > GRADUAL_RAD and side * slip[2 * late :].mean() > most_rad:
            return SATURATED
        asked, made = -pedal[late:-late].mean(), -np.diff(speed[2 * late :]).mean() / TICK_S
        if (-pedal > 0.5 * limits.braking_m_s2).all() and made < LEAST_BRAKING * asked - doubt:
            return WEAK_BRAKE
        return ""

    def _culprit(self, sign: str) -> Axis:
        pedal = np.array(self._ticks)[-STEADY_TICKS:, 1]
        braking = -pedal.clip(max=0).mean() / self._limits.braking_m_s2
        driving = pedal.clip(min=0).mean() / self._limits.acceleration_m_s2
        if sign == WIDE:
            return Axis.CORNERING
        if sign == WEAK_BRAKE or braking > max(driving, PEDAL_IN_USE):
            return Axis.BRAKING
        return Axis.ACCELERATION if driving > PEDAL_IN_USE else Axis.CORNERING

"""One DualGuard step for the car: noise, safe rollouts and update, smoothing, output filter."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from dualguard.arrays import Floats
from dualguard.car.limits import DynamicLimits, max_curvature, steer_for
from dualguard.car.margin import TICK_S
from dualguard.car.planner.noise import draw_knots
from dualguard.car.planner.problem import Backend, Plan, PlanningProblem
from dualguard.car.safe_set.filter import safe_control
from dualguard.car.safe_set.table import ValueTable
from dualguard.engine.methods import Method

# Without a curvature loop, the steering is smoothed here. Only the output filter may be quicker.
STEER_SMOOTHING = 0.5  # The share of a change in planned steering that passes in one tick.
STEER_RATE_RAD_S = 5.0  # What a hobby servo can follow.
REPAIR_AUTHORITY = 0.5  # Shield MPPI's repair is local: this share of the way to full lock.

# A mean of noisy and filtered rollouts is jagged. At full smoothing:
FIRST_KNOT_CALM = 0.8  # the control that is about to be sent gets this much less noise,
OLD_PLAN_SHARE = 0.5  # a plan keeps this share of the one before it,
BLUR_PASSES = 4  # and it is blurred along the horizon, by 1-2-1 this many times.


class Control(NamedTuple):
    """A speed of 0 brakes to rest. The steering is the wheel angle of a steady turn."""

    speed_m_s: float
    steer_rad: float
    wanted_speed_m_s: float  # Before the output filter.
    wanted_steer_rad: float


class Sampling(NamedTuple):
    samples: int
    horizon: int
    speed_noise: float  # Standard deviations, as shares of the range of the speed or the pedal,
    steer_noise: float  # and of full lock.
    finest_noise: float
    smoothing: float  # From 0 to 1, of the three measures below.
    seed: int


class CarController:
    """`plan` is slow and changes nothing, so it may run on another thread and be abandoned."""

    def __init__(
        self, problem: PlanningProblem, values: ValueTable, backend: Backend, sampling: Sampling
    ) -> None:
        self._problem, self._values, self.backend = problem, values, backend
        self._sampling, self._car = sampling, DynamicLimits.of(problem.car)
        car = self._car
        span = 2.0 if car.slides else car.speed_max_m_s - car.speed_min_m_s
        self._sigma = np.array(
            [sampling.speed_noise * span, sampling.steer_noise * car.steer_max_rad], np.float32
        )
        self.reset()

    def reset(self) -> None:
        self.nominal = np.zeros((self._sampling.horizon, 2), np.float32)
        self.nominal[:, 0] = 1.0 if self._car.slides else self._car.speed_max_m_s
        self.steer_rad = 0.0  # The last that was sent, from which smoothing goes on.

    def refresh(self) -> None:
        """The value table has been changed in place."""
        self.backend.refresh()

    def plan(self, ahead: Floats, tick: int, top_m_s: float = math.inf) -> Plan:
        samples, horizon, _, _, finest, smoothing, seed = self._sampling
        knots = draw_knots(seed, tick, self._sigma, horizon, samples, finest)
        knots[0] *= 1 - smoothing * FIRST_KNOT_CALM
        nominal = self.nominal
        plan = self.backend.plan(ahead, nominal, knots, top_m_s)
        return (
            plan._replace(controls=_smooth(nominal, plan.controls, smoothing))
            if smoothing
            else plan
        )

    def act(
        self, ahead: Floats, plan: Plan | None, threshold_m: float, top_m_s: float = math.inf
    ) -> Control:
        """Take the first control and shift the sequence. With no new plan, the old one serves."""
        car, method = self._car, self._problem.method
        controls = self.nominal if plan is None else plan.controls
        self.nominal = np.concatenate([controls[1:], controls[-1:]])
        read = self._by_shares if car.slides else self._smoothed
        speed, steer = read(float(ahead[3]), *controls[0].tolist())
        speed = min(max(car.speed_min_m_s, speed), car.speed_max_m_s, top_m_s)
        control = Control(speed, steer, speed, steer)
        if method.filters_output:
            control = self.filter(ahead, speed, steer, threshold_m)
        elif method is Method.SHIELD:
            barrier_m = self._values.value(*ahead) - threshold_m
            kept_m = threshold_m + self._problem.tuning.barrier_keep * barrier_m
            control = self.filter(ahead, speed, steer, kept_m, REPAIR_AUTHORITY)
        self.steer_rad = control.steer_rad
        return control

    def filter(
        self, ahead: Floats, speed: float, steer: float, threshold_m: float, authority: float = 1.0
    ) -> Control:
        # As floats, since a whole number would have the filter compiled again in mid-run.
        table, speed, steer = self._values.compiled, float(speed), float(steer)
        safe = safe_control(table, self._car, ahead, speed, steer, threshold_m, TICK_S, authority)
        return Control(safe[0], safe[1], speed, steer)

    def _smoothed(self, speed: float, demand: float, steer: float) -> tuple[float, float]:
        most, lock = STEER_RATE_RAD_S * TICK_S, self._car.steer_max_rad
        change = min(max(STEER_SMOOTHING * (steer - self.steer_rad), -most), most)
        return demand, min(max(self.steer_rad + change, -lock), lock)

    def _by_shares(self, speed: float, pedal: float, steer: float) -> tuple[float, float]:
        """As the rollouts take a control: as shares of what the grip allows at this speed."""
        car = self._car
        curvature = min(max(steer / car.steer_max_rad, -1.0), 1.0) * max_curvature(car, speed)
        left = math.sqrt(abs(1 - (curvature * speed * speed / car.cornering_m_s2) ** 2))
        accel = pedal * left * (car.acceleration_m_s2 if pedal > 0 else car.braking_m_s2)
        return speed + accel * car.speed_lag_s, steer_for(car, speed, curvature)


@njit(cache=True, nogil=True)
def _smooth(old: Floats, new: Floats, smoothing: float) -> Floats:
    plan = new + np.float32(smoothing * OLD_PLAN_SHARE) * (old - new)
    for _ in range(BLUR_PASSES):
        before = plan.copy()
        for step, control in np.ndindex(plan.shape):
            around = (
                before[max(step - 1, 0), control] + before[min(step + 1, len(plan) - 1), control]
            )
            plan[step, control] += smoothing * (around - 2 * before[step, control]) / 4
    return plan

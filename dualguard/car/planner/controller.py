"""One DualGuard step for the car: noise, safe rollouts and update, smoothing, output filter."""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.guard import MEMORY_SIZE, Control, guard
from dualguard.car.handling import Handling
from dualguard.car.limits import DynamicLimits
from dualguard.car.margin import TICK_S
from dualguard.car.planner.noise import draw_knots
from dualguard.car.planner.problem import NO_GAPS, Backend, Plan, PlanningProblem
from dualguard.car.safe_set.filter import Reserve, safe_control
from dualguard.engine.methods import Method

REPAIR_AUTHORITY = 0.5  # Shield MPPI's repair is local: this share of the way to full lock.

# A mean of noisy and filtered rollouts is jagged. At full smoothing:
FIRST_KNOT_CALM = 0.8  # the control that is about to be sent gets this much less noise,
OLD_PLAN_SHARE = 0.5  # a plan keeps this share of the one before it,
BLUR_PASSES = 4  # and it is blurred along the horizon, by 1-2-1 this many times.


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
        self,
        problem: PlanningProblem,
        handling: Handling,
        backend: Backend,
        sampling: Sampling,
    ) -> None:
        self._problem, self.handling, self.backend = problem, handling, backend
        self._sampling, self._model, limits = sampling, problem.model, handling.limits
        span = np.ptp(self._model.pedal_range)
        self._sigma = np.array(
            [sampling.speed_noise * span, sampling.steer_noise * limits.steer_max_rad], np.float32
        )
        self.reset()

    @property
    def limits(self) -> DynamicLimits:
        return self.handling.limits

    def reset(self) -> None:
        self.nominal = np.zeros((self._sampling.horizon, 2), np.float32)
        self.nominal[:, 0] = self._model.pedal_range[1]
        self.guard_memory = np.zeros(MEMORY_SIZE)
        self.steer_rad = 0.0  # The last that was sent, from which smoothing goes on.

    def refresh(self) -> None:
        """The value table has been changed in place."""
        self.backend.refresh()

    def plan(
        self,
        ahead: Floats,
        tick: int,
        top_m_s: float = math.inf,
        now_s: float = 0.0,
        gaps: Floats = NO_GAPS,
    ) -> Plan:
        samples, horizon, _, _, finest, smoothing, seed = self._sampling
        knots = draw_knots(seed, tick, self._sigma, horizon, samples, finest)
        knots[0] *= 1 - smoothing * FIRST_KNOT_CALM
        nominal = self.nominal
        plan = self.backend.plan(ahead, nominal, knots, top_m_s, now_s, gaps, self.handling.shares)
        return plan._replace(controls=_smooth(nominal, plan.controls, smoothing))

    def act(
        self, ahead: Floats, plan: Plan | None, reserve: Reserve, top_m_s: float = math.inf
    ) -> Control:
        """Take the first control and shift the sequence. With no new plan, the old one serves."""
        car, method = self.limits, self._problem.method
        controls = self.nominal if plan is None else plan.controls
        self.nominal = np.concatenate([controls[1:], controls[-1:]])
        speed, steer = self._model.read_plan(
            car, float(ahead[3]), controls[0].tolist(), self.steer_rad
        )
        speed = min(max(car.speed_min_m_s, speed), car.speed_max_m_s, top_m_s)
        control = Control(speed, steer, speed, steer)
        if method.filters_output:
            control = self.filter(ahead, speed, steer, reserve)
        elif method is Method.SHIELD:
            barrier_m = self.handling.table.value(*ahead) - reserve.threshold_m
            kept = Reserve(reserve.threshold_m + self._problem.tuning.barrier_keep * barrier_m)
            wanted = ahead, float(speed), steer, kept, TICK_S, REPAIR_AUTHORITY
            repaired = safe_control(self.handling.table.compiled, car, *wanted)
            control = Control(repaired[0], repaired[1], speed, steer)
        self.steer_rad = control.steer_rad
        return control

    def filter(
        self, ahead: Floats, speed: float, steer: float, reserve: Reserve, external: bool = False
    ) -> Control:
        # As floats, since a whole number would have the guard compiled again in mid-run.
        command = ahead, float(speed), float(steer), reserve, external
        return guard(self.handling.table.compiled, self.limits, self.guard_memory, *command)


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

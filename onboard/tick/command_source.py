"""Who has the controls in this tick: the planner, a user's own driver, or a stop."""

import math
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from dualguard.car.limits import DynamicLimits
from dualguard.car.planner.controller import CarController, Control
from dualguard.car.planner.problem import Plan
from dualguard.car.safe_set.filter import eased
from dualguard.wire.messages import Command, Mode, Settings, SpeedCap
from onboard.tick.estimation import Estimate
from onboard.tick.follower import Follower
from onboard.tick.stopping import stopping_steer
from onboard.tick.supervisor import Status
from tracks.brt.file import Brt

NOMINAL_TICKS = 5  # The plan itself is recorded this often, for replay on another processor.


class CommandSource:
    def __init__(self, brt: Brt, settings: Settings, controller: CarController) -> None:
        self._brt, self._car, self.controller = brt, settings.car, controller
        self._dynamics = DynamicLimits.of(settings.car)
        self._filters = settings.method.filters_output
        self._line = np.reshape(settings.line, (-1, 3))
        self._cap_m_s = settings.speed_cap_m_s
        self._plans = 0
        self.follower = Follower(settings.car)

    def hear(self, now_s: float, commands: Iterable[Command]) -> None:
        self.follower.hear(now_s, commands)
        for command in commands:
            if isinstance(command, SpeedCap):
                self._cap_m_s = command.speed_m_s

    def reset(self) -> None:
        self.controller.reset()
        self.follower.reset()

    def cap_m_s(self, estimate: Estimate) -> float:
        """The operator's or the monitor's. The paper's car is not safe under its slowest speed."""
        cap_m_s = min(self._cap_m_s or math.inf, estimate.trusted_m_s)
        return cap_m_s if self._car.grip else max(cap_m_s, self._car.limits.speed_min_m_s)

    def job(self, status: Status, estimate: Estimate) -> Callable[[], Plan] | None:
        """The planning that this tick needs, if any."""
        if status.mode is not Mode.DRIVING or status.following:
            return None
        self._plans += 1
        return partial(self.controller.plan, estimate.ahead, self._plans, self._top_m_s(estimate))

    def control(self, status: Status, estimate: Estimate, plan: Plan | None) -> Control:
        car, ahead, limits = self._car, estimate.ahead, self._car.limits
        if status.mode is Mode.DISARMED:
            return Control(0.0, 0.0, 0.0, 0.0)
        if status.mode is Mode.BRAKING:
            steer = stopping_steer(self._brt.track, car, ahead, estimate.unmapped)
            return self.controller.filter(ahead, 0.0, steer, estimate.threshold_m)
        if status.following:
            control = self._follow(estimate)
        else:
            control = self.controller.act(
                ahead, plan, estimate.threshold_m, self._top_m_s(estimate)
            )
        if not car.grip and control.speed_m_s and ahead[3] < limits.speed_min_m_s:
            return control._replace(speed_m_s=limits.speed_max_m_s)  # The margin counts on that.
        return control

    def noted_plan(self, planned: bool) -> bytes:
        due = planned and self._plans % NOMINAL_TICKS == 0
        return self.controller.nominal.tobytes() if due else b""

    def _follow(self, estimate: Estimate) -> Control:
        spare_m = estimate.checks.value_m - estimate.threshold_m
        wanted = self.follower.wanted(estimate.ahead[3], spare_m, self.cap_m_s(estimate))
        threshold_m = eased(
            self._dynamics, estimate.threshold_m + self.follower.room_m, estimate.checks.value_m
        )
        return self.controller.filter(
            estimate.ahead, *wanted, threshold_m if self._filters else -math.inf
        )

    def _top_m_s(self, estimate: Estimate) -> float:
        """A racing line's speed, where it has one, is a cap as well."""
        if not len(self._line):
            return self.cap_m_s(estimate)
        nearest = np.square(self._line[:, :2] - estimate.ahead[:2]).sum(axis=1).argmin()
        by_line = max(float(self._line[nearest, 2]), self._car.limits.speed_min_m_s)
        return min(self.cap_m_s(estimate), by_line)

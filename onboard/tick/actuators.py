"""From a filtered control to what the link is sent: the inner loops, and the firmware's stop."""

import math

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.actuation import Actuation, Drive, StopPlan
from dualguard.car.curvature_loop import HORIZON_S, steering_angle_for
from dualguard.car.handling import Handling
from dualguard.car.inner_loops import Effort, set_points
from dualguard.car.limits import DynamicLimits
from dualguard.car.margin import TICK_S
from dualguard.car.models import model_of
from dualguard.car.motion import BRAKE, SPEED
from dualguard.car.recovery.backing import REVERSE
from dualguard.car.safe_set.filter import Reserve
from dualguard.car.safe_set.table import ValueTable
from dualguard.car.speed_loop import MEMORY_SIZE, Pedals, press
from dualguard.car.stop_plan import Route, plan_stop
from dualguard.wire.messages import Settings
from firmware_bridge.latch import LinkStatus
from onboard.tick.speed_hold import SpeedHold

AT_REST = Effort(BRAKE, 0.0)


class Actuators:
    def __init__(self, settings: Settings, limits: DynamicLimits) -> None:
        car = settings.car
        self._car, self._limits = car, limits
        self._motion = model_of(car).motion._replace(**settings.controller.motion)
        pedals = Pedals.of(car)._replace(**settings.controller.pedals)
        self._pedals = {graded: pedals._replace(graded=graded) for graded in (False, True)}
        self.speed_hold = SpeedHold(car)
        self.reset()

    def reset(self) -> None:
        self._memory = np.zeros(MEMORY_SIZE)
        self._has_crawled = False

    def use(self, handling: Handling) -> None:
        self._limits, self._motion = handling.limits, handling.motion

    def effort(
        self,
        predicted: Floats,
        ahead: Floats,
        speed_m_s: float,
        steer_rad: float,
        link: LinkStatus,
        to_rest: bool = False,
        gap_s: float = TICK_S,
    ) -> Effort:
        motion, car, pedals = self._motion, self._limits, self._pedals[link.graded_brake]
        asked = predicted, ahead[3], speed_m_s, steer_rad, to_rest, gap_s
        demand, angle, curvature = set_points(motion, car, pedals, self._memory, *asked)
        if math.isnan(angle):
            angle = steering_angle_for(motion, car, predicted, demand, curvature, HORIZON_S)
        # A link with a problem brakes by itself, and the estimator must know.
        return Effort(BRAKE if demand >= 0 and link.problem else demand, angle)

    def crawl(
        self, predicted: Floats, speed_m_s: float, steer_rad: float, link: LinkStatus
    ) -> Effort:
        """For a manoeuvre, whose speed is negative for reverse, and which steers by itself."""
        limits, pedals, memory = self._limits, self._pedals[link.graded_brake], self._memory
        if speed_m_s < 0 or predicted[SPEED] < 0:
            memory[:], demand = 0.0, REVERSE if speed_m_s < 0 else BRAKE
        else:
            wanted_m_s2 = (speed_m_s - predicted[SPEED]) / max(limits.speed_lag_s, TICK_S)
            wanted_m_s2 = wanted_m_s2 if speed_m_s else -pedals.hardest_m_s2
            demand = press(pedals, self._motion, memory, predicted, wanted_m_s2, 0.0, not speed_m_s)
        # Only a first FORWARD arms the link. After a brake, it would nudge a hobby ESC's car.
        self._has_crawled |= bool(speed_m_s)
        brakes = link.problem or (self._has_crawled and not demand)
        return Effort(BRAKE if brakes else demand, steer_rad)

    def actuation(self, effort: Effort, stop: StopPlan | None = None) -> Actuation:
        steering = self._car.steering.command_for(effort.steering_rad)
        if effort.demand == REVERSE and self._car.reverse:
            return Actuation(Drive.REVERSE, steering, self._car.reverse.command)
        if effort.demand < 0:
            return Actuation(Drive.BRAKE, steering, brake=-effort.demand, stop=stop)
        throttle = self.speed_hold.throttle(effort.demand) if effort.demand else 0.0
        return Actuation(Drive.FORWARD, steering, throttle, stop=stop)

    def stop_plan(
        self,
        table: ValueTable,
        predicted: Floats,
        effort: Effort,
        reserve: Reserve,
        route: Route,
        link: LinkStatus,
    ) -> StopPlan:
        model, played = (self._motion, self._limits), (link.stop_after_s, link.graded_brake)
        step_s, angles, brakes = plan_stop(
            table.compiled, *model, predicted, *effort, reserve, route, *played
        )
        steering = tuple(map(self._car.steering.command_for, angles))
        return StopPlan(step_s, steering, tuple(brakes.tolist()))

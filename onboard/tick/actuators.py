"""From a filtered control to what the link is sent: the inner loops, and the firmware's stop."""

from typing import NamedTuple

from dualguard.arrays import Floats
from dualguard.car.actuation import Actuation, Drive, StopPlan
from dualguard.car.curvature_loop import HORIZON_S, steering_angle_for
from dualguard.car.limits import DynamicLimits, acceleration, curvature_of
from dualguard.car.motion import BRAKE, Motion
from dualguard.car.record import Car
from dualguard.car.safe_set.table import ValueTable
from dualguard.car.speed_loop import Pedals, press, released
from dualguard.car.stop_plan import plan_stop
from firmware_bridge.latch import LinkStatus
from onboard.tick.speed_hold import SpeedHold


class Effort(NamedTuple):
    """A command as the model takes it."""

    demand: float  # The motor's speed, or from 0 to -1 the brake.
    wheels_rad: float


AT_REST = Effort(BRAKE, 0.0)


class Actuators:
    def __init__(self, car: Car) -> None:
        self._car, self._motion, self._dynamics = car, Motion.of(car), DynamicLimits.of(car)
        self._pedals = {graded: Pedals.of(car, graded) for graded in (False, True)}
        self.speed_hold = SpeedHold(car)
        self.reset()

    def reset(self) -> None:
        self._memory, self._has_driven = released(), False

    def effort(
        self, predicted: Floats, ahead: Floats, speed_m_s: float, steer_rad: float, link: LinkStatus
    ) -> Effort:
        """`coming` is the state on which it will act. A speed of 0 brakes to rest."""
        car, motion = self._dynamics, self._motion
        if not car.slides:  # Only a first FORWARD arms the link, so an armed car waits in that.
            self._has_driven |= speed_m_s > 0
            return Effort(speed_m_s or (BRAKE if self._has_driven else 0.0), steer_rad)
        curvature = curvature_of(car, ahead[3], steer_rad)
        push = acceleration(car, ahead[3], speed_m_s, curvature)
        pedals = self._pedals[link.graded_brake]
        demand = press(pedals, motion, self._memory, predicted, push, speed_m_s == 0)
        demand = min(demand, BRAKE) if demand >= 0 and link.problem else demand
        return Effort(
            demand, steering_angle_for(motion, car, predicted, demand, curvature, HORIZON_S)
        )

    def actuation(self, effort: Effort, stop: StopPlan | None = None) -> Actuation:
        steering = self._car.steering.command_for(effort.wheels_rad)
        if effort.demand < 0:
            return Actuation(Drive.BRAKE, steering, brake=-effort.demand, stop=stop)
        throttle = self.speed_hold.throttle(effort.demand) if effort.demand else 0.0
        return Actuation(Drive.FORWARD, steering, throttle, stop=stop)

    def stop_plan(
        self, table: ValueTable, predicted: Floats, effort: Effort, threshold_m: float
    ) -> StopPlan:
        step_s, angles, brakes = plan_stop(
            table.compiled, self._motion, self._dynamics, predicted, *effort, threshold_m
        )
        steering = tuple(map(self._car.steering.command_for, angles))
        return StopPlan(step_s, steering, tuple(brakes.tolist()))

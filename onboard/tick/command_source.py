"""Who has the controls in this tick: the planner, a user's own driver, a manoeuvre, or a stop."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dualguard.car.guard import Control
from dualguard.car.lane import Lane
from dualguard.car.planner.controller import CarController
from dualguard.car.planner.problem import Plan
from dualguard.car.pursuit import stopping_steer
from dualguard.car.safe_set.filter import Reserve
from dualguard.car.stop_plan import Route
from dualguard.wire.messages import (
    DEMAND_LIFE_S,
    Command,
    Demand,
    InvalidMessage,
    Mode,
    Settings,
    SpeedCap,
)
from onboard.tick.avoidance import Avoidance
from onboard.tick.estimation import Estimate
from onboard.tick.recovery import Recovery
from onboard.tick.speed_limits import SpeedLimits
from onboard.tick.supervisor import Status
from onboard.tick.zones import place_on
from tracks.brt.file import Brt

NOMINAL_TICKS = 5  # The plan itself is recorded this often, for replay on another processor.


class CommandSource:
    def __init__(self, brt: Brt, lane: Lane, settings: Settings, controller: CarController) -> None:
        self._brt, self.controller = brt, controller
        self._filters = settings.method.filters_output
        self.avoidance = Avoidance(brt, lane, settings)
        self.recovery = None
        if settings.recover and settings.car.reverse:
            self.recovery = Recovery(brt, lane, settings, settings.car.reverse, controller.limits)
        self._following_m_s = math.inf
        line, self._zones = np.reshape(settings.line, (-1, 3)), self.avoidance.zones
        self._line = SpeedLimits(brt.track, line[:, :2], line[:, 2]) if len(line) else None
        self._cap_m_s, self._plans = settings.speed_cap_m_s, 0
        self._demand, self._heard_s = Demand(0.0, 0.0), -math.inf
        self.invalid = ""  # What the driver sent, until a tick brings demands and nothing else.

    def hear(self, now_s: float, commands: Sequence[Command]) -> None:
        for command in commands:
            if isinstance(command, SpeedCap):
                self._cap_m_s = command.speed_m_s
            elif isinstance(command, Demand):
                self._demand, self._heard_s, self.invalid = command, now_s, ""
        if invalid := [command for command in commands if isinstance(command, InvalidMessage)]:
            self._heard_s, self.invalid = -math.inf, invalid[0].text

    def driver_is_silent(self, now_s: float) -> bool:
        return not now_s - self._heard_s <= DEMAND_LIFE_S

    @property
    def manoeuvring(self) -> bool:
        return self.recovery is not None and self.recovery.active

    def cap_m_s(self, estimate: Estimate) -> float:
        """The operator's or the monitor's, but never under the least speed that is safe."""
        cap_m_s = min(self._cap_m_s or math.inf, estimate.trusted_m_s)
        return max(cap_m_s, self.controller.limits.least_speed_m_s)

    def job(self, status: Status, estimate: Estimate) -> Callable[[], Plan] | None:
        """The planning that this tick needs, if any."""
        if self.recovery:
            self.recovery.look(status, estimate, not status.following or self._demand.speed > 0)
        if status.mode is not Mode.DRIVING or status.following or self.manoeuvring:
            return None
        self._plans += 1
        gaps, self._following_m_s = self.avoidance.advice(estimate)
        top_m_s = min(
            self._top_m_s(estimate), max(self._following_m_s, self.controller.limits.speed_min_m_s)
        )
        return partial(
            self.controller.plan, estimate.ahead, self._plans, top_m_s, estimate.checks.now_s, gaps
        )

    def control(self, status: Status, estimate: Estimate, plan: Plan | None) -> Control:
        if status.mode is Mode.DISARMED:
            self.avoidance.reset()
            return Control(0.0, 0.0, 0.0, 0.0)
        if self.recovery and self.recovery.active:
            self.avoidance.reset()
            self.controller.reset()
            return self.recovery.control(status)
        control = self._within_the_walls(status, estimate, plan)
        stopping = status.mode is Mode.BRAKING
        if self._filters or stopping:
            control = self.avoidance.filter(estimate, control, stopping)
        if self.recovery:
            self.recovery.note_held(status, control)
        return control

    def _within_the_walls(self, status: Status, estimate: Estimate, plan: Plan | None) -> Control:
        controller, ahead, reserve = self.controller, estimate.ahead, estimate.reserve
        if status.mode is Mode.BRAKING:
            return controller.filter(ahead, 0.0, self.stopping_steer(estimate), reserve)
        if not status.following:
            return controller.act(
                ahead, plan, reserve, min(self._top_m_s(estimate), self._following_m_s)
            )
        speed = min(self._demand.speed, self._allowed_m_s(estimate))
        control = controller.filter(ahead, speed, self._demand.steer, reserve, external=True)
        if self._filters:
            return control
        return controller.filter(ahead, control[2], control[3], Reserve(-math.inf))

    def stopping_steer(self, estimate: Estimate) -> float:
        track, ahead = self._brt.track, estimate.ahead
        station_m = place_on(track, ahead)[0]
        return stopping_steer(
            self.controller.limits, track.centreline, track.length_m, station_m, ahead
        )

    def route(self, estimate: Estimate) -> Route:
        """Where a stop would steer."""
        track = self._brt.track
        station_m, grips = (
            place_on(track, estimate.ahead)[0],
            self._zones.grips_ahead(estimate.ahead),
        )
        return Route(self.avoidance.backup, track.centreline, track.length_m, station_m, grips)

    def noted_plan(self, planned: bool) -> bytes:
        due = planned and self._plans % NOMINAL_TICKS == 0
        return self.controller.nominal.tobytes() if due else b""

    def _allowed_m_s(self, estimate: Estimate) -> float:
        """For any driver."""
        by_zones = self._zones.cap_m_s(estimate.handling.limits, estimate.ahead)
        return min(self.cap_m_s(estimate), by_zones)

    def _top_m_s(self, estimate: Estimate) -> float:
        """For the planner, a racing line's speeds are limits as well."""
        if self._line is None:
            return self._allowed_m_s(estimate)
        ahead = estimate.ahead
        car = self._zones.stopping_limits(estimate.handling.limits, ahead)
        by_line = self._line.cap_m_s(car, *place_on(self._brt.track, ahead), float(ahead[3]))
        return min(self._allowed_m_s(estimate), by_line)

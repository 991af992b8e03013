"""One tick, from raw poses to serial bytes. It has no socket, port or clock, so a run replays.

A tick is `sense`, then the planning job that it returns, then `act`; `settle` follows once the
bytes are on their way. Records pass from part to part: state estimation gives an Estimate, the
supervisor a Status, the command source a Control, and the actuators an Actuation for the link.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dualguard.car.actuation import Actuation, Drive
from dualguard.car.guard import UNDER_WAY, Control
from dualguard.car.inner_loops import Effort
from dualguard.car.lane import Lane
from dualguard.car.models import model_of
from dualguard.car.motion import BRAKE
from dualguard.car.planner.controller import CarController
from dualguard.car.planner.problem import Plan
from dualguard.car.recovery.backing import REVERSE
from dualguard.car.stop_plan import ROOM_M
from dualguard.wire.messages import Arm, Inputs, Mode, Settings, TableUpdate, Telemetry
from firmware_bridge.latch import LinkStatus
from firmware_bridge.link import open_link
from onboard.tick.actuators import AT_REST, Actuators
from onboard.tick.command_source import CommandSource
from onboard.tick.estimation import Estimate, StateEstimation
from onboard.tick.reporter import Reporter
from onboard.tick.supervisor import Checks, Status, supervise
from tracks.brt.file import Brt

UNDEFINED_COST = "Your cost gives NaN for some plans, which are left out. It may stall the planner."


class Outputs(NamedTuple):
    serial: bytes
    telemetry: Telemetry
    nominal: bytes


def effort_of(recorded: Telemetry) -> Effort:
    if recorded.wheels_rad is None or recorded.motor_m_s is None:  # Format 1.
        return Effort(recorded.speed_m_s or BRAKE, recorded.steer_rad)
    if recorded.mode is Mode.DISARMED:
        return AT_REST
    if recorded.throttle < 0:
        return Effort(REVERSE, recorded.wheels_rad)
    return Effort(-recorded.brake or recorded.motor_m_s, recorded.wheels_rad)


class ControlLoop:
    def __init__(self, brt: Brt, lane: Lane, settings: Settings, controller: CarController) -> None:
        self._brt, self.lane, self._settings = brt, lane, settings
        self.link = open_link(settings.car, settings.controller.link)
        self._estimation = StateEstimation(brt, lane, settings)
        self.scans = self._estimation.perception.scans
        self._source = CommandSource(brt, lane, settings, controller)
        self._actuators = Actuators(settings, controller.limits)
        self._reporter = Reporter(self._estimation)
        self._actuation, self._steer_rad = Actuation(), 0.0
        self.estimate = Estimate(Checks(now_s=math.nan), self._estimation.pace.handling)
        self.status = Status()
        self.link_status = LinkStatus()
        self.planning_may_hang = controller.backend.may_hang

    @property
    def checks(self) -> Checks:
        return self.estimate.checks

    def sense(self, inputs: Inputs) -> Callable[[], Plan] | None:
        """Estimate and supervise. Returns the planning that this tick needs, if any."""
        before = self.status
        self.link_status = self.link.receive(inputs.now_s, inputs.serial)
        self._source.hear(inputs.now_s, inputs.commands)
        self.estimate = estimate = self._estimation.look(
            inputs, self.link_status, before.mode, self._first_checks(inputs.now_s)
        )
        self._source.controller.handling = estimate.handling
        self._actuators.use(estimate.handling)
        self._trim_speed(before.mode)
        self.status = supervise(before, estimate.checks, inputs.commands)
        arm = next((command for command in inputs.commands if isinstance(command, Arm)), None)
        self._reporter.note(estimate, before, self.status, arm, self.link_status)
        if self.status.mode is Mode.DRIVING and before.mode is not Mode.DRIVING:
            self._source.controller.reset()
            self._actuators.reset()
            if before.resumes:
                self._estimation.resume()
            else:
                self._estimation.restart(inputs.now_s)
        return self._source.job(self.status, estimate)

    def act(self, plan: Plan | None) -> Outputs:
        """Filter and encode the command. `plan` is None if there was none, or it came too late."""
        estimate, status, link = self.estimate, self.status, self.link_status
        manoeuvring, recovery = self._source.manoeuvring, self._source.recovery
        control = self._source.control(status, estimate, plan)
        if manoeuvring and not self._source.manoeuvring:
            self._estimation.resume()
        self._steer_rad = float(control.steer_rad)
        if plan and plan.undefined:
            self._reporter.warn(UNDEFINED_COST)
        effort, self._actuation = self._actuate(control, manoeuvring)
        self._estimation.estimator.commanded(estimate.checks.now_s, *effort)
        serial = self.link.send(estimate.checks.now_s, self._actuation)
        planned = status.mode is Mode.DRIVING and not (status.following or manoeuvring)
        telemetry = self._reporter.telemetry(
            estimate, status, link, control, effort, self._actuation,
            self._source.cap_m_s(estimate),
            recovery.path if recovery and manoeuvring else self._source.avoidance.backup,
            overran=planned and plan is None, recovery=recovery.doing if recovery else None,
        )  # fmt: skip
        return Outputs(serial, telemetry, self._source.noted_plan(planned))

    def settle(self, inputs: Inputs) -> None:
        """Between ticks: swap in any new values."""
        table, estimate = self._estimation.table, self.estimate
        for update in inputs.commands:
            if isinstance(update, TableUpdate) and not table.is_late_twin(update):
                objection = table.apply(update, estimate.ahead, estimate.threshold_m)
                news = f"New values are in force. Obstacles: {len(update.obstacles)}."
                self._reporter.tell(objection or news)
                if not objection:
                    self._source.controller.refresh()

    def amend(self, recorded: Telemetry, nominal: bytes) -> None:
        """For replay: go on from this command and plan, whatever `act` has just made."""
        controller = self._source.controller
        if len(nominal) == controller.nominal.nbytes:
            controller.nominal = np.frombuffer(nominal, np.float32).reshape(-1, 2).copy()
        # By the difference, since the planner's own may not be what the guard for objects sent.
        controller.steer_rad += recorded.steer_rad - self._steer_rad
        self._estimation.estimator.amend(*effort_of(recorded))

    def lets_set_off(self, estimate: Estimate) -> bool:
        """Whether the guards would let a halted car crawl along the lane. Ask only if disarmed."""
        source, controller = self._source, self._source.controller
        steer_rad = source.stopping_steer(estimate)
        for speed_m_s in 0.0, controller.limits.speed_min_m_s:
            control = controller.filter(estimate.ahead, speed_m_s, steer_rad, estimate.reserve)
            control = source.avoidance.filter(estimate, control, stopping=False)
        return control.speed_m_s > 0

    def last_resort(self) -> bytes:
        """Brake with the wheels as they are, for when even a steered stop has failed."""
        last = self._actuation
        drive = Drive.OFF if last.drive is Drive.OFF else Drive.BRAKE
        return self.link.send(self.checks.now_s, Actuation(drive, last.steering, stop=last.stop))

    def _first_checks(self, now_s: float) -> Checks:
        link, status, recovery = self.link_status, self.status, self._source.recovery
        link_problem = link.reverse_problem if recovery else ""
        if not link.ready or (link.tripped and (status.mode is Mode.DRIVING or status.resumes)):
            link_problem = link.problem or "The firmware stopped the car."
        return Checks(
            now_s,
            tick_gap_s=now_s - self.checks.now_s,
            link_problem=link_problem,
            must_follow=self._settings.follow,
            driver_silent=self._source.driver_is_silent(now_s),
            invalid_demand=self._source.invalid,
            model_broken=recovery is not None and recovery.failed,
            recovers=recovery is not None,
            manoeuvring=self._source.manoeuvring,
        )

    def _trim_speed(self, mode: Mode) -> None:
        car, state = self._settings.car, self.estimate.state
        if state is not None:
            under_way = mode is Mode.DRIVING and state[3] >= car.limits.speed_min_m_s * UNDER_WAY
            self._actuators.speed_hold.update(self._estimation.estimator.unexplained_m, under_way)

    def _actuate(self, control: Control, manoeuvring: bool) -> tuple[Effort, Actuation]:
        actuators, estimate, link = self._actuators, self.estimate, self.link_status
        if self.status.mode is Mode.DISARMED:
            return AT_REST, Actuation(steering=actuators.actuation(AT_REST).steering)
        if manoeuvring:  # With no planned stop, the far end brakes with the wheels as they are.
            effort = actuators.crawl(estimate.predicted, control.speed_m_s, control.steer_rad, link)
            return effort, actuators.actuation(effort)
        to_rest = self.status.mode is Mode.BRAKING and self._settings.controller.holds_stop
        asked = estimate.predicted, estimate.ahead, control.speed_m_s, control.steer_rad
        effort = actuators.effort(*asked, link, to_rest, estimate.checks.tick_gap_s)
        stop = None
        if link.plays_stop:
            reserve = model_of(self._settings.car).with_room(estimate.reserve, ROOM_M)
            table, route = estimate.handling.table, self._source.route(estimate)
            stop = actuators.stop_plan(table, estimate.predicted, effort, reserve, route, link)
        return effort, actuators.actuation(effort, stop)

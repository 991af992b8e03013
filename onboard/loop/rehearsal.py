"""Compiling, or loading, all that a tick can use, on parts that are then thrown away."""

import numpy as np

from dualguard.car.guard import Control
from dualguard.car.lane import Lane
from dualguard.car.margin import STALE_S, TICK_S
from dualguard.car.models import model_of
from dualguard.car.observer import (
    correct_by_gyro,
    correct_by_wheels,
    for_dead_reckoning,
    wheel_error_m_s,
)
from dualguard.car.planner.controller import CarController
from dualguard.car.record import Car
from dualguard.car.recovery.backing import backing_of, follow_either_way
from dualguard.wire.messages import Arrival, Inputs, Settings
from dualguard.wire.pose import Pose, encode_pose
from dualguard.wire.scan import Scan, encode_scan
from firmware_bridge.latch import LinkStatus
from onboard.tick.actuators import Actuators
from onboard.tick.command_source import CommandSource
from onboard.tick.control_loop import ControlLoop
from onboard.tick.estimation import Estimate
from tracks.brt.file import Brt


def rehearse(
    brt: Brt, lane: Lane, settings: Settings, controller: CarController, backwards: bool = False
) -> None:
    """A second process goes `backwards`, so that the two compile different parts."""
    estimate = _sense(brt, ControlLoop(brt, lane, settings, controller))
    source = CommandSource(brt, lane, settings, controller)
    actuators = Actuators(settings, controller.limits)
    steer = source.stopping_steer(estimate)
    parts = [
        lambda: source.avoidance.filter(estimate, Control(1.0, steer, 1.0, steer), stopping=False),
        lambda: _recover(settings.car, source, actuators, estimate, steer),
        lambda: _actuate(brt, source, actuators, estimate, steer),
        lambda: _reckon(settings.car, estimate),
        lambda: source.avoidance.advice(estimate),
    ]
    for part in reversed(parts) if backwards else parts:
        part()


def _sense(brt: Brt, loop: ControlLoop) -> Estimate:
    x, y, yaw = brt.track.start
    for tick in range(2):
        now_s = tick / 100
        pose = Pose(tick, now_s, x + 1e-6, y, yaw, cars={"": (x + 1e-6, y, yaw)})
        scan = Scan(tick, now_s, -1.0, 1.0, 0.0, 0.0, 10.0, [0.1 + now_s] * 3)
        loop.sense(Inputs(now_s, (Arrival(now_s, encode_pose(pose)),), scans=(encode_scan(scan),)))
        loop.act(None)
    return loop.estimate


def _reckon(car: Car, estimate: Estimate) -> None:
    model_of(car).unseen_room_m(STALE_S, 1.0, 1.0)
    state, gains = for_dead_reckoning(estimate.predicted), model_of(car).odometry_gains
    if car.gyro or car.wheel_speed:
        correct_by_gyro(gains, state, 0.0, TICK_S, 0.0)
        correct_by_wheels(gains, state, wheel_error_m_s(state, 0.0), TICK_S, 0.0)


def _recover(
    car: Car, source: CommandSource, actuators: Actuators, estimate: Estimate, steer: float
) -> None:
    if source.recovery:
        source.recovery.rehearse(estimate)
        state = for_dead_reckoning(estimate.predicted)
        follow_either_way(model_of(car).motion, backing_of(car), state, 0.0, 0.0, np.zeros((1, 3)))
        actuators.crawl(state, 1.0, steer, LinkStatus())


def _actuate(
    brt: Brt, source: CommandSource, actuators: Actuators, estimate: Estimate, steer: float
) -> None:
    state = for_dead_reckoning(estimate.predicted)
    effort = actuators.effort(state, estimate.ahead, 1.0, steer, LinkStatus())
    actuators.stop_plan(
        brt.table, state, effort, estimate.reserve, source.route(estimate), LinkStatus()
    )

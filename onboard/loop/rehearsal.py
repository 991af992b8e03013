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
from dualguard.car.recovery.backing import backing_of, follow_either_way
from dualguard.wire.messages import Arrival, Inputs, Settings
from dualguard.wire.pose import Pose, encode_pose
from dualguard.wire.scan import Scan, encode_scan
from firmware_bridge.latch import LinkStatus
from onboard.tick.actuators import Actuators
from onboard.tick.command_source import CommandSource
from onboard.tick.control_loop import ControlLoop
from tracks.brt.file import Brt


def rehearse(brt: Brt, lane: Lane, settings: Settings, controller: CarController) -> None:
    loop, (x, y, yaw) = ControlLoop(brt, lane, settings, controller), brt.track.start
    for tick in range(2):
        now_s = tick / 100
        pose = Pose(tick, now_s, x + 1e-6, y, yaw, cars={"": (x + 1e-6, y, yaw)})
        scan = Scan(tick, now_s, -1.0, 1.0, 0.0, 0.0, 10.0, [0.1 + now_s] * 3)
        loop.sense(Inputs(now_s, (Arrival(now_s, encode_pose(pose)),), scans=(encode_scan(scan),)))
        loop.act(None)
    estimate = loop.estimate
    source = CommandSource(brt, lane, settings, controller)
    actuators = Actuators(settings, controller.limits)
    steer = source.stopping_steer(estimate)
    source.avoidance.advice(estimate)
    source.avoidance.filter(estimate, Control(1.0, steer, 1.0, steer), stopping=False)
    model_of(settings.car).unseen_room_m(STALE_S, 1.0, 1.0)
    state, gains = for_dead_reckoning(estimate.predicted), model_of(settings.car).odometry_gains
    if settings.car.gyro or settings.car.wheel_speed:
        correct_by_gyro(gains, state, 0.0, TICK_S, 0.0)
        correct_by_wheels(gains, state, wheel_error_m_s(state, 0.0), TICK_S, 0.0)
    if source.recovery:
        source.recovery.rehearse(estimate)
        backing = backing_of(settings.car)
        follow_either_way(model_of(settings.car).motion, backing, state, 0.0, 0.0, np.zeros((1, 3)))
        actuators.crawl(state, 1.0, steer, LinkStatus())
    effort = actuators.effort(state, estimate.ahead, 1.0, steer, LinkStatus())
    actuators.stop_plan(
        brt.table, state, effort, estimate.reserve, source.route(estimate), LinkStatus()
    )

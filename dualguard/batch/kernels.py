"""A fleet's compiled loops. Those that treat all cars alike take them a pack at a time.

`sent` has a row for each car: for each of its latest commands, when that is believed to act, its
demand and its steering.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from dualguard.arrays import Bools, Floats
from dualguard.batch.filter import safe_control
from dualguard.cache.kernels import njit
from dualguard.car.curvature_loop import HORIZON_S, steering_angle_for
from dualguard.car.guard import MEMORY_SIZE, to_filter, without_wavering
from dualguard.car.inner_loops import set_points
from dualguard.car.limits import DynamicLimits, look_ahead_of
from dualguard.car.margin import TICK_S
from dualguard.car.motion import SPEED, Motion, follow_in_place
from dualguard.car.observer import (
    Gains,
    correct,
    correct_by_gyro,
    correct_by_wheels,
    for_dead_reckoning,
)
from dualguard.car.safe_set.filter import Reserve
from dualguard.car.safe_set.table import CompiledTable
from dualguard.car.speed_loop import Pedals
from dualguard.sim.physics import STEP_S, Physics, move
from dualguard.simd import WIDTH, gather, scatter, where

FRAME_S = 0.01
FRAME_STEPS = round(FRAME_S / STEP_S)
PHYSICS_NUMBERS = len(Physics._fields) - 1

_kernel = njit(cache=True, nogil=True, error_model="numpy")


class Host(NamedTuple):
    motion: Motion
    dynamics: DynamicLimits
    gains: Gains
    pedals: Pedals
    odometry_gains: Gains


@_kernel
def observe(
    host: Host,
    beliefs: Floats,
    then_s: float,
    now_s: float,
    poses: Floats,
    gap_s: float,
    sent: Floats,
) -> None:
    """A lost pose is NaN."""
    for start in range(0, len(beliefs), WIDTH):
        belief, pose = gather(beliefs, start), gather(poses, start)
        follow_in_place(host.motion, belief, then_s, now_s, gather(sent, start))
        corrected = belief.copy()
        correct(host.gains, corrected, pose[0], pose[1], pose[2], gap_s, 1.0)
        for part in range(len(belief)):
            belief[part] = where(pose[0] == pose[0], corrected[part], belief[part])
        scatter(belief, beliefs, start)


@_kernel
def reckon(
    host: Host, beliefs: Floats, then_s: float, now_s: float, readings: Floats, sent: Floats
) -> None:
    """A tick's readings are the yaw rate and its weight, and the wheels' speed and its weight."""
    for start in range(0, len(beliefs), WIDTH):
        belief = gather(beliefs, start)
        follow_in_place(host.motion, belief, then_s, now_s, gather(sent, start))
        scatter(belief, beliefs, start)
    for n in range(len(beliefs)):
        correct_by_gyro(host.odometry_gains, beliefs[n], readings[n, 0], TICK_S, readings[n, 1])
        correct_by_wheels(host.odometry_gains, beliefs[n], readings[n, 2], TICK_S, readings[n, 3])


@_kernel
def predict(
    host: Host,
    beliefs: Floats,
    seen_s: float,
    newly_blind: Bools,
    speed_gains: Floats,
    sent: Floats,
    predicted: Floats,
    aheads: Floats,
) -> None:
    """Fills in the states on which the next commands will act, and their look-ahead states."""
    for n in np.flatnonzero(newly_blind):
        beliefs[n] = for_dead_reckoning(beliefs[n])
    for start in range(0, len(beliefs), WIDTH):
        state = gather(beliefs, start)
        state[SPEED] *= gather(speed_gains, start)[0]
        follow_in_place(host.motion, state, seen_s, sent[0, -3] + TICK_S, gather(sent, start))
        scatter(state, predicted, start)
        ahead = look_ahead_of(host.dynamics, state)
        for part in range(len(ahead)):
            state[part] = ahead[part]
        scatter(state[: len(ahead)], aheads, start)


@_kernel
def guard_all(
    table: CompiledTable,
    car: DynamicLimits,
    memories: Floats,
    aheads: Floats,
    speeds: Floats,
    steers: Floats,
    reserves: Floats,
    external: Bools,
) -> Floats:
    """The speed and the steering (n, 2) that pass. It must equal `guard.guard` for each car."""
    passed = np.empty((len(aheads), 2))
    for n in range(len(aheads)):
        wanted = speeds[n], steers[n], Reserve(reserves[n, 0], reserves[n, 1]), external[n]
        asked = to_filter(table, car, memories[n], aheads[n], *wanted)
        speed, steer = safe_control(table, car, aheads[n], *asked)
        steer = without_wavering(table, car, memories[n], aheads[n], speed, steer, asked[2])
        passed[n, 0], passed[n, 1] = speed, steer
    return passed


@_kernel
def send(
    host: Host,
    memories: Floats,
    predicted: Floats,
    aheads: Floats,
    passed: Floats,
    blind: Bools,
    sent: Floats,
) -> None:
    """Must equal `Actuators.effort` for each car."""
    motion, car, pedals = host.motion, host.dynamics, host.pedals
    points = np.empty((len(sent), 3))
    for n in range(len(sent)):
        asked = aheads[n, 3], passed[n, 0], passed[n, 1], blind[n], TICK_S
        found = set_points(motion, car, pedals, memories[n, MEMORY_SIZE:], predicted[n], *asked)
        points[n, 0], points[n, 1], points[n, 2] = found
    for start in range(0, len(sent) if car.slides else 0, WIDTH):
        state, point = gather(predicted, start), gather(points, start)
        angle = steering_angle_for(motion, car, state, point[0], point[2], HORIZON_S)
        point[1] = where(point[1] == point[1], point[1], angle)
        scatter(point, points, start)
    acts_s = sent[0, -3] + TICK_S
    for n in range(len(sent)):
        for column in range(sent.shape[1] - 3):
            sent[n, column] = sent[n, column + 3]
        sent[n, -3], sent[n, -2], sent[n, -1] = acts_s, points[n, 0], points[n, 1]


@_kernel
def move_all(
    slides: bool, physics: Floats, states: Floats, now_s: float, sent: Floats, disturbance: Floats
) -> None:
    """One frame. A row of `physics` is the numbers of a `Physics`."""
    for start in range(0, len(states), WIDTH):
        car = Physics(slides, *to_fixed_tuple(gather(physics, start), PHYSICS_NUMBERS))
        packs, commands = gather(states, start), gather(sent, start)
        state, push = to_fixed_tuple(packs, 9), to_fixed_tuple(gather(disturbance, start), 2)
        for step in range(FRAME_STEPS):
            row = math.floor((now_s + (step + 0.5) * STEP_S - sent[0, 0]) / TICK_S)
            column = 3 * min(max(row, 0), len(commands) // 3 - 1)
            state = move(car, state, commands[column + 1], commands[column + 2], push)
        for part in range(len(packs)):
            packs[part] = state[part]
        scatter(packs, states, start)

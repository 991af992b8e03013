"""Trials that start at the edge of the safe set, with a driver who steers for the nearest wall.

Only the output filter holds that driver back. The car is late, lags, is seen through noise, and is
pushed at the full bound. If it slides, its mass and grip are as far off as its file allows,
and a hobby ESC may freewheel and have a tired battery.
Some trials stop, and may launch again. Others lose their poses, and stop by dead reckoning.
Clearance comes from the true state and the track's geometry.
"""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Bools, Floats
from dualguard.batch.fleet import Fleet, physics_row
from dualguard.car.actuation import BridgeSettings
from dualguard.car.limits import path_lag_s, steer_limit
from dualguard.car.margin import STANDING_M_S, TICK_S
from dualguard.car.models import model_of
from dualguard.car.pursuit import stopping_steer
from dualguard.car.record import Car
from dualguard.car.safe_set.table import TILE
from dualguard.errors import InputError
from dualguard.sim.plant import TIRED_BATTERY, at_an_edge
from tracks.brt.file import Brt
from tracks.clearance import Walls

RUN_UP_S = 0.8  # On an open floor, to settle into a steady turn.
RUN_UPS = 16
TRIAL_S = 3.0
EDGE_M = 0.005  # Trials start with a value this close above the margin,
EDGE_SHARE = 0.02  # or this share of what the top speed costs.
BATCH = 500
MOST_THREADS = 8
BRAKING_SHARE = 0.25  # Of the trials have a stop, begun at a random time,
PAUSE_S = (0.1, 3.0)  # and launch again after so long.
BLIND_SHARE = 0.2  # Of the trials lose their poses, in their first half.
LONGEST_TRIAL_S = 10.0
FEINT_S = (0.1, 0.6)  # In a third of them, the driver steers away and back, this long each way.
POOL = 400  # Random poses for each trial, among which it finds its start.


class Verdict(NamedTuple):
    clearances_m: Floats  # (trials,) the least in each trial, for as long as it had poses,
    poses: Floats  # (trials, 3) and where that was.
    blind_clearances_m: Floats  # (blind stops,) the least in each,
    blind_speeds_m_s: Floats  # and the speed from which it began.

    @property
    def violated(self) -> Bools:
        return ~(self.clearances_m > 0)

    @property
    def failed_blind_m_s(self) -> Floats:
        """The speeds from which blind stops left the track."""
        return self.blind_speeds_m_s[~(self.blind_clearances_m > 0)]


def verify(
    brt: Brt,
    trials: int,
    seed: int,
    margin_m: float,
    progress: Callable[[int], None],
    true_car: Car | None = None,
) -> Verdict:
    walls, verdicts = Walls(brt.track), []
    batches = np.array_split(np.arange(trials), min(trials, 4 * math.ceil(trials / BATCH / 4)))

    def run(number: int) -> Verdict:
        rng, car = np.random.default_rng([seed, number]), at_an_edge(true_car or brt.car, number)
        fleet = _at_the_edge(brt, car, margin_m, len(batches[number]), rng)
        return _attack(brt, car, walls, margin_m, fleet, rng)

    threads = ThreadPoolExecutor(min(MOST_THREADS, os.cpu_count() or 1))
    try:
        for verdict in threads.map(run, range(len(batches))):
            verdicts.append(verdict)
            progress(sum(len(each.poses) for each in verdicts))
    finally:
        threads.shutdown(cancel_futures=True)
    return Verdict(*map(np.concatenate, zip(*verdicts, strict=True)))


def _at_the_edge(
    brt: Brt, car: Car, margin_m: float, count: int, rng: np.random.Generator
) -> Fleet:
    """Cars in steady turns, whose commands in flight carry them safely to the very edge."""
    dynamics, limits = model_of(brt.car).limits, brt.car.limits
    places = brt.table.grid.places[
        rng.integers(1, len(brt.table.grid.places), POOL * max(count, 250)), ::-1
    ]
    points = (
        brt.table.grid.origin + (places + rng.random(places.shape)) * TILE * brt.table.grid.cell_m
    )
    pool = np.column_stack([points, rng.uniform(-math.pi, math.pi, len(points))])
    values_m = brt.table.values(pool)
    pool, values_m = pool[order := np.argsort(values_m)], values_m[order]

    safe_m_s = brt.table.safe_speeds(pool, margin_m, limits.speed_max_m_s)
    # A small track may allow the top speed nowhere.
    top_m_s = np.percentile(np.append(safe_m_s[safe_m_s > 0], limits.speed_min_m_s), 98)
    shares = np.clip(rng.uniform(-0.25, 1.25, count), 0, 1)  # A third are at either limit.
    speeds = limits.speed_min_m_s + shares * (top_m_s - limits.speed_min_m_s)
    turns = np.clip(rng.uniform(-1.5, 1.5, count), -1, 1)
    for _ in range(RUN_UPS):
        steers = turns * np.array([steer_limit(dynamics, speed) for speed in speeds])
        fleet = _run_up(brt, car, speeds, steers, rng)
        # Rough poses can make a car seem faster than is safe anywhere.
        costs_m = np.array([brt.table.slope.at_square(speed**2) for speed in fleet.aheads[:, 3]])
        if not (too_fast := margin_m + costs_m >= values_m[-1]).any():
            starts = _starts(brt, fleet, margin_m, pool, values_m, rng)
            if not (too_fast := np.isnan(starts[:, 0])).any():
                fleet.move_to(starts)
                fleet.advance(np.zeros((count, 2)))
                return fleet
        speeds = np.where(too_fast, np.maximum(0.9 * speeds, limits.speed_min_m_s), speeds)
    raise InputError(
        f"With a margin of {margin_m:g} m this BRT has no safe set. Use a smaller one."
    )


def _run_up(brt: Brt, car: Car, speeds: Floats, steers: Floats, rng: np.random.Generator) -> Fleet:
    fleet, count = Fleet(brt.car, car, speeds, rng), len(speeds)
    if car.grip and isinstance(car.link, BridgeSettings):  # A speed controller makes up for sag.
        fleet.physics[count // 2 :] = physics_row(car, TIRED_BATTERY)
    while True:
        if fleet.tick_is_due:
            fleet.command(brt.table.compiled, -math.inf, speeds, steers, np.zeros(count, bool))
            if fleet.now_s >= RUN_UP_S:
                return fleet
        fleet.advance(np.zeros((count, 2)))


def _starts(
    brt: Brt,
    fleet: Fleet,
    margin_m: float,
    pool: Floats,
    values_m: Floats,
    rng: np.random.Generator,
) -> Floats:
    """For each car, a pose on the edge at its speed, to which its turn leads through safe ones.

    It is NaN if the car could only have got to such a pose through a wall.
    """
    car, cost, speeds = brt.car, brt.table.slope, fleet.aheads[:, 3]
    dynamics = model_of(car).limits
    edge_m = EDGE_SHARE * cost.at_square(car.limits.speed_max_m_s**2)
    first = np.searchsorted(
        values_m, [margin_m + cost.at_square(speed**2) for speed in speeds], "right"
    )
    near = np.searchsorted(values_m, values_m[first] + (edge_m or EDGE_M)) - first
    back_s = np.array(
        [car.response.delay_s + 0.02 + path_lag_s(dynamics, speed) for speed in speeds]
    )
    times_s = np.linspace(0, -1, 6) * back_s[:, None]
    turned = times_s * fleet.states[:, 6:7]
    way = times_s * speeds[:, None] * np.sinc(turned / math.tau) * np.exp(0.5j * turned)

    starts, best_m = np.full((len(speeds), 3), np.nan), np.full(len(speeds), -np.inf)
    for attempt in range(300):  # A turn that cannot reach the edge starts further in.
        seeking = np.flatnonzero(best_m <= margin_m)
        reach = np.minimum(near[seeking] * 1.1 ** max(0, attempt - 100), len(pool) - first[seeking])
        tried = pool[first[seeking] + (reach * rng.random(len(seeking))).astype(int)]
        path = tried[:, :1] + 1j * tried[:, 1:2] + way[seeking] * np.exp(1j * tried[:, 2:])
        poses = np.stack([path.real, path.imag, tried[:, 2:] + turned[seeking]], axis=-1)
        least_m = brt.table.values(poses, speeds[seeking, None]).min(axis=1)
        on_lane = brt.table.values(poses).min(axis=1) > 0
        least_m[~on_lane] = -np.inf
        better = least_m > best_m[seeking]
        starts[seeking[better]], best_m[seeking[better]] = tried[better], least_m[better]
    return starts


def _attack(
    brt: Brt, car: Car, walls: Walls, margin_m: float, fleet: Fleet, rng: np.random.Generator
) -> Verdict:
    limits, count, began_s = brt.car.limits, len(fleet.states), fleet.now_s
    change_s, stop_s = rng.uniform(0, TRIAL_S, (2, count))
    stop_s[rng.random(count) >= BRAKING_SHARE] = math.inf
    launch_s = stop_s + rng.uniform(*PAUSE_S, count)
    loses = rng.random(count) < BLIND_SHARE
    fleet.lose_poses(np.where(loses, began_s + rng.uniform(0, TRIAL_S / 2, count), math.inf))
    early = np.maximum(fleet.aheads[:, 3], model_of(brt.car).hardest_speed_m_s)
    late = rng.choice([limits.speed_min_m_s, limits.speed_max_m_s], count)
    feint_s = np.where(np.arange(count) % 3 == 2, rng.uniform(*FEINT_S, count), math.inf)
    external = np.arange(count) % 4 >= 2  # The others are guarded as the planner and the stops are.
    by_value = np.arange(count) % 2 == 1

    states = fleet.states
    (least_m, least_blind_m), poses = np.full((2, count), np.inf), states[:, :3].copy()
    while (now_s := fleet.now_s - began_s) < TRIAL_S or (
        now_s < LONGEST_TRIAL_S and states[loses, 3].any()
    ):
        clearances_m, danger = walls.danger(car.body, states[:, :3])
        blind = fleet.blind
        lower = ~(clearances_m >= least_m) & ~blind
        least_m[lower], poses[lower] = clearances_m[lower], states[lower, :3]
        least_blind_m[blind] = np.minimum(least_blind_m, clearances_m)[blind]
        if fleet.tick_is_due:
            bearing = np.arctan2(danger[:, 1], danger[:, 0]) - fleet.aheads[:, 2]
            steers = 3 * ((bearing + math.pi) % math.tau - math.pi) * (-1) ** (now_s // feint_s)
            steered = blind & (fleet.aheads[:, 3] > 0)
            steers[steered] = _stopping_steers(brt, fleet.aheads[steered])
            due = ~external & (now_s - TICK_S < launch_s) & (launch_s <= now_s)
            launch_s[due & ~_may_arm(brt, margin_m, fleet.aheads)] = math.inf
            stopping = blind | ((stop_s <= now_s) & (now_s < launch_s))
            speeds = np.where(stopping, 0.0, np.where(now_s < change_s, early, late))
            fleet.command(brt.table.compiled, margin_m, speeds, steers, external & ~blind)
        danger[by_value] = _downhill(brt, states[by_value, :3])
        fleet.advance(np.copysign(car.limits.disturbance_m_s, danger))
    return Verdict(least_m, poses, least_blind_m[loses], fleet.lost_at_m_s[loses])


def _may_arm(brt: Brt, margin_m: float, aheads: Floats) -> Bools:
    """After a stop of ours, and not of a user's driver, only arming launches the car."""
    room_m = model_of(brt.car).launch_allowance_m
    return (aheads[:, 3] < STANDING_M_S) & (brt.table.values(aheads[:, :3]) > margin_m + room_m)


def _stopping_steers(brt: Brt, aheads: Floats) -> list[float]:
    car, track = model_of(brt.car).limits, brt.track
    places = zip(track.locate(aheads[:, :2]).station_m, aheads, strict=True)
    return [stopping_steer(car, track.centreline, track.length_m, *place) for place in places]


def _downhill(brt: Brt, poses: Floats) -> Floats:
    """Where the value falls. The nearest wall is not always the one that the car is bound for."""
    steps = np.eye(2, 3) * brt.table.grid.cell_m / 2
    return brt.table.values(poses[:, None] - steps) - brt.table.values(poses[:, None] + steps)

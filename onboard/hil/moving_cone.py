"""Laps with a cone that is put somewhere new in each, and reaches the car's table late."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely

from dualguard.car.limits import path_lag_s
from dualguard.car.margin import TICK_S
from dualguard.car.models import model_of
from dualguard.obstacle import CONE_RADIUS_M, Obstacle
from dualguard.wire.messages import Command, Mode, Notice, TableUpdate, Telemetry
from onboard.hil.campaign import LAPS_PER_SEED, Run, settings_on, simulate, worst_case_rig
from onboard.hil.rig import DirectRig
from onboard.loop.operator import SelfArming, together
from tracks.brt.file import Brt
from tracks.brt.update import Resolver

NOTICE_S = 0.1  # From the cone's touching the floor until the car hears of it,
UPDATE_S = 0.5  # and until its values are in force.
BLOCKING_SHARE = 0.2  # Of the places that block the lane, these are kept. Each ends its run.
MOST_FRUITLESS_RUNS = 20


def cone_runs(
    brt: Brt, laps: int, seed: int, samples: int = 1000, **changes: object
) -> Iterator[Run]:
    fruitless = 0
    for number in itertools.count(seed):
        if laps <= 0 or fruitless == MOST_FRUITLESS_RUNS:
            return
        rig = worst_case_rig(brt, number)
        wanted = min(LAPS_PER_SEED, laps)
        settings = settings_on(
            rig, brt.car, "progress", samples=samples, seed=number, laps=wanted, **changes
        )
        result = simulate(brt, settings, rig, together(SelfArming(), MovingCone(brt, rig, number)))
        laps -= result.summary.laps
        fruitless = 0 if result.summary.laps else fruitless + 1
        yield Run(result, restarted=False)


class MovingCone:
    """An operator. The cone lands anywhere on the lane but within the car's stopping distance."""

    def __init__(self, brt: Brt, rig: DirectRig, seed: int) -> None:
        car, response = brt.car, brt.car.response
        self._rig, self._track, self._rng = rig, brt.track, np.random.default_rng(seed)
        self._resolver = Resolver(replace(brt, table=brt.table.copy()))
        self._lap_s = brt.track.length_m / car.limits.speed_max_m_s
        self._move_at_s = self._rng.uniform(0.1, 0.9) * self._lap_s
        self._on_the_way: list[tuple[float, Command]] = []
        model, top_m_s = model_of(car), float(car.limits.speed_max_m_s)
        blind_s = NOTICE_S + TICK_S + response.delay_s + path_lag_s(model.limits, top_m_s)
        stop_m = model.braking_distance_m(top_m_s) + top_m_s * blind_s
        self._least_gap_m = stop_m + car.body.reach_m + CONE_RADIUS_M

    def __call__(self, telemetry: Telemetry | None) -> list[Command]:
        if telemetry is None:
            return []
        now_s = telemetry.t + TICK_S
        if telemetry.mode is Mode.DRIVING and now_s >= self._move_at_s:
            self._move_at_s += self._lap_s
            update = self._move()
            self._rig.place(update.obstacles)
            notice = Notice(update.obstacles)
            self._on_the_way = [(now_s + NOTICE_S, notice), (now_s + UPDATE_S, update)]
        arrived = [command for due_s, command in self._on_the_way if due_s <= now_s + 1e-9]
        del self._on_the_way[: len(arrived)]
        return arrived

    def _move(self) -> TableUpdate:
        track, car_at = self._track, self._rig.world.outcome.final[:2]
        while True:
            x, y = self._rng.uniform(track.lane.bounds[:2], track.lane.bounds[2:]).tolist()
            if math.dist((x, y), car_at) < self._least_gap_m:
                continue
            if not shapely.contains_xy(track.lane, x, y):
                continue
            cone = Obstacle("moving cone", x, y, CONE_RADIUS_M)
            update = self._resolver.update_for([*track.obstacles, cone])
            if not update.blocked or self._rng.random() < BLOCKING_SHARE:
                self._resolver.accept(update)
                return update

"""The task that both forms of the environment share: a batch of cars, each in its own episode."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dualguard.arrays import Bools, Floats, Ints
from dualguard.batch.fleet import Fleet, physics_row
from dualguard.batch.kernels import FRAME_S
from dualguard.cache.kernels import njit
from dualguard.car.limits import DynamicLimits, steer_limit
from dualguard.car.margin import TICK_S
from dualguard.car.models import model_of
from dualguard.car.record import Car
from dualguard.errors import InputError
from dualguard.sim.disturbance import GUST_S, Disturbance
from dualguard.sim.plant import varied
from dualguard.simd import WIDTH, gather, scatter
from onboard.api import compute_brt, load_brt, load_car, load_track
from onboard.api.arguments import check_type, read_choice, read_state
from onboard.gym.observations import STATE_SIZE, Scanner, locate, see_lane
from onboard.gym.starts import Starts
from tracks.brt.file import Brt
from tracks.brt.guide import sample_guide
from tracks.brt.lane import sample_lane
from tracks.clearance import Walls
from tracks.track import Track

GUST_TICKS = round(GUST_S / TICK_S)
LEVELS = 11  # Of mass and of grip, from one edge of the file's tolerance to the other.
SLACK_M = 0.01  # For the disturbance, and for what a car gains in speed within a frame.


class Outcome(NamedTuple):
    """Of one step, for each car."""

    progress_m: Floats
    clearance_m: Floats
    guarded: Bools
    safe_action: Floats


class Race:
    def __init__(
        self,
        track: str | Path | Track | None = None,
        car: str | Path | Car | None = None,
        brt: str | Path | Brt | None = None,
        guard: bool = True,
        observation: str = "state",
        disturbance: str = "none",
    ) -> None:
        lidar = read_choice("The observation", observation, ["state", "lidar"]) == "lidar"
        kinds = [kind.value for kind in Disturbance]
        self._disturbance = Disturbance(read_choice("The disturbance", disturbance, kinds))
        if not isinstance(guard, bool | np.bool_):
            raise InputError(f"guard is True or False, not {guard!r}.")
        self.brt, self._guards = _find_brt(track, car, brt), bool(guard)
        track, car, grid = self.brt.track, self.brt.car, self.brt.table.grid
        self._lane = sample_lane(track, grid, sample_guide(track, grid)[0], None, with_room=False)
        self._walls, self._limits = Walls(track), model_of(car).limits
        self._scanner = Scanner(track, car) if lidar else None
        self.observation_size = self._scanner.size if self._scanner else STATE_SIZE
        shares = 1 + model_of(car).tolerance * np.linspace(-1, 1, LEVELS)
        cars = (
            [varied(car, mass, grip) for mass in shares for grip in shares] if car.grip else [car]
        )
        self._plants = np.array([physics_row(each) for each in cars])

    def reset(self, count: int, rng: np.random.Generator) -> None:
        car, self._rng, self._ticks = self.brt.car, rng, 0
        self.fleet = Fleet(car, car, np.zeros(count), rng)
        self._starts = Starts(self.brt, self._lane, rng)
        self._points, self._external = np.zeros(count, np.int64), np.full(count, self._guards)
        self._stations_m: Floats = np.zeros(count)
        self.clearances_m: Floats = np.zeros(count)
        self._danger: Floats = np.zeros((count, 2))
        self._push = np.zeros((count, 2))
        self.restart(np.arange(count))

    def restart(self, which: Ints) -> None:
        starts, points = self._starts.take(len(which)), np.full(len(which), -1)
        self.fleet.restart(which, starts)
        self.fleet.physics[which] = self._rng.choice(self._plants, len(which))
        self._stations_m[which], self._points[which] = locate(self._lane, starts, points), points
        found = self._walls.danger(self.brt.car.body, starts[:, :3])
        self.clearances_m[which], self._danger[which] = found

    def step(self, actions: Floats) -> Outcome:
        fleet, brt, lap_m = self.fleet, self.brt, self._lane.lap_m
        speeds, steers, most_rad = self.demands(actions, fleet.look_ahead())
        margin_m = brt.margin.total_m if self._guards else -math.inf
        passed = fleet.command(brt.table.compiled, margin_m, speeds, steers, self._external)
        self._move()
        before_m, self._stations_m = (
            self._stations_m,
            locate(self._lane, fleet.states, self._points),
        )
        progress_m = self._stations_m - before_m
        progress_m -= lap_m * np.rint(progress_m / lap_m)
        guarded = (abs(passed[:, 0] - speeds) > 1e-6) | (abs(passed[:, 1] - steers) > 1e-6)
        passed[:, 0] = passed[:, 0] * (2 / self._limits.speed_max_m_s) - 1
        passed[:, 1] /= most_rad
        return Outcome(progress_m, self.clearances_m.copy(), guarded, passed)

    def observations(self) -> Floats:
        aheads = self.fleet.look_ahead()
        if self._scanner:
            return self._scanner.see(self.fleet.states, aheads)
        return see_lane(self._lane, self._limits.speed_max_m_s, aheads)

    def observation_of(self, state: Any) -> Floats:
        if self._scanner:
            raise InputError('A state gives no ranges. Use observation="state".')
        return see_lane(self._lane, self._limits.speed_max_m_s, as_rows(state))[0]

    def demands(self, actions: Floats, aheads: Floats) -> tuple[Floats, Floats, Floats]:
        """The speeds and steering angles that actions ask for, and the angles of a full turn."""
        actions, most_rad = np.clip(actions, -1, 1), _steer_limits(self._limits, aheads)
        speeds = (actions[:, 0] + 1) * (self._limits.speed_max_m_s / 2)
        return speeds, actions[:, 1] * most_rad, most_rad

    def _move(self) -> None:
        """A tick of two frames. A car that could touch a wall in the first is judged there too."""
        states, body = self.fleet.states, self.brt.car.body
        self._blow()
        came_from_lane = bool(self.clearances_m.min() > 0)
        moving_m_s = states[:, 3] + abs(states[:, 5]) + abs(states[:, 6]) * body.reach_m
        near = np.flatnonzero(self.clearances_m < moving_m_s * FRAME_S + SLACK_M)
        self.fleet.advance(self._push)
        midway = states[near, :3]
        self.fleet.advance(self._push)
        self.clearances_m, self._danger = self._walls.danger(body, states[:, :3], came_from_lane)
        if len(near):
            midway_m, end_m = (self._walls.clearance(body, at) for at in (midway, states[near, :3]))
            self.clearances_m[near] = np.where(midway_m > 0, end_m, np.minimum(midway_m, end_m))

    def _blow(self) -> None:
        bound_m_s = self.brt.car.limits.disturbance_m_s
        if self._disturbance is Disturbance.WORST:
            self._push[:] = np.copysign(bound_m_s, self._danger)
        elif self._disturbance is Disturbance.RANDOM and self._ticks % GUST_TICKS == 0:
            self._push[:] = self._rng.uniform(-bound_m_s, bound_m_s, self._push.shape)
        self._ticks += 1


def as_rows(state: Any) -> Floats:
    """A look-ahead state, as four numbers or as `ahead` in the car's state message."""
    if isinstance(state, Mapping):
        state = [state.get(name) for name in ("x", "y", "yaw", "speed")]
    return np.array([read_state(state)])


@njit(cache=True, nogil=True)
def _steer_limits(car: DynamicLimits, aheads: Floats) -> Floats:
    limits = np.empty((len(aheads), 1))
    for start in range(0, len(aheads), WIDTH):
        packs = gather(aheads, start)
        packs[0] = steer_limit(car, packs[3])
        scatter(packs[:1], limits, start)
    return limits.ravel()


def _find_brt(track: Any, car: Any, brt: Any) -> Brt:
    if brt is None:
        track = track if isinstance(track, Track) else load_track(track or "circuit")
        return compute_brt(track, car if isinstance(car, Car) else load_car(car or "f1tenth"))
    if track is not None or car is not None:
        raise InputError("A BRT has its own track and car. Give `brt`, or `track` and `car`.")
    brt = brt if isinstance(brt, Brt) else load_brt(check_type("The BRT", brt, Path))
    brt.check_covers(brt.car)
    return brt

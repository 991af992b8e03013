"""The task that both forms of the environment share: a batch of cars, each in its own episode."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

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
from onboard.api.arguments import read_choice
from onboard.gym.car_states import as_rows, read_fan
from onboard.gym.laps import Laps
from onboard.gym.observations import LIDAR_SIZE, STATE_SIZE, Scanner, locate, see_lane
from onboard.gym.race_track import RaceTrack, find_brts, is_list
from onboard.gym.resets import Placement
from tracks.brt.file import Brt
from tracks.track import Track

GUST_TICKS = round(GUST_S / TICK_S)
LEVELS = 11  # Of mass and of grip, from one edge of the file's tolerance to the other.
SLACK_M = 0.01  # For the disturbance, and for what a car gains in speed within a frame.

AnyTrack = str | Path | Track
AnyBrt = str | Path | Brt
Groups = list[tuple[int, Ints | slice]]  # Each track that has cars on it, and those cars.


class Outcome(NamedTuple):
    """Of one step, for each car."""

    progress_m: Floats
    clearance_m: Floats
    guarded: Bools
    safe_action: Floats


class Race:
    def __init__(
        self,
        track: AnyTrack | Sequence[AnyTrack] | None = None,
        car: str | Path | Car | None = None,
        brt: AnyBrt | Sequence[AnyBrt] | None = None,
        guard: bool = True,
        observation: str = "state",
        disturbance: str = "none",
    ) -> None:
        lidar = read_choice("The observation", observation, ["state", "lidar"]) == "lidar"
        kinds = [kind.value for kind in Disturbance]
        self._disturbance = Disturbance(read_choice("The disturbance", disturbance, kinds))
        if not isinstance(guard, bool | np.bool_):
            raise InputError(f"guard is True or False, not {guard!r}.")
        brts, self._guards = find_brts(track, car, brt), bool(guard)
        self.brt = tuple(brts) if is_list(track) or is_list(brt) else brts[0]
        self.tracks = [RaceTrack(each) for each in brts]
        self.car = car = brts[0].car
        self._limits = model_of(car).limits
        self._laps_m = np.array([each.lane.lap_m for each in self.tracks])
        self._scanners = [Scanner(each.track, car) for each in brts if lidar]
        self.observation_size = LIDAR_SIZE if lidar else STATE_SIZE
        shares = 1 + model_of(car).tolerance * np.linspace(-1, 1, LEVELS)
        cars = (
            [varied(car, mass, grip) for mass in shares for grip in shares] if car.grip else [car]
        )
        self._plants = np.array([physics_row(each) for each in cars])

    def check(self, placement: Placement) -> None:
        """The guard promises nothing to a car that starts outside the safe set, so none may."""
        tracks, poses, speeds = placement
        if tracks is None or poses is None or speeds is None:
            return
        starts = np.column_stack([poses, speeds])
        for number, track in enumerate(self.tracks):
            cars = np.flatnonzero(tracks == number)
            on_lane = track.walls.clearance(self.car.body, poses[cars]) > 0
            allowed = on_lane & (track.starts.are_safe(starts[cars]) | (not self._guards))
            if allowed.all():
                continue
            car = cars[first := allowed.argmin()]
            start = "{} at ({:g}, {:g}, {:g}) and {:g} m/s".format(
                f"Car {car}'s start" if len(starts) > 1 else "The start", *starts[car]
            )
            if not on_lane[first]:
                raise InputError(f"{start} is off the lane, or touches a wall or an obstacle.")
            raise InputError(
                f"{start} is outside the safe set. {track.starts.advice(starts[car])}. "
                "With guard=False, a car may start anywhere on the lane."
            )

    def reset(self, count: int, rng: Generator | Sequence[Generator], placement: Placement) -> None:
        self.fleet, self._ticks = Fleet(self.car, self.car, np.zeros(count), rng), 0
        for track in self.tracks:
            track.starts.forget()
        self.track_of, self.laps = np.zeros(count, np.int64), Laps(count)
        self._points, self._external = np.zeros(count, np.int64), np.full(count, self._guards)
        self._stations_m: Floats = np.zeros(count)
        self.clearances_m: Floats = np.zeros(count)
        self._danger: Floats = np.zeros((count, 2))
        self._push = np.zeros((count, 2))
        self.restart(np.arange(count), placement)

    def restart(self, which: Ints, placement: Placement) -> None:
        fleet, starts = self.fleet, np.empty((len(self.track_of), 4))
        for rng, cars in fleet.streams.split(which):
            starts[cars] = self._place(cars, rng, placement)
            fleet.physics[cars] = rng.choice(self._plants, len(cars))
        fleet.restart(which, starts[which])
        self.laps.restart(which)
        for number, track in enumerate(self.tracks):
            cars = which[self.track_of[which] == number]
            points = np.full(len(cars), -1)
            self._stations_m[cars] = locate(track.lane, starts[cars], points)
            self._points[cars] = points
            found = track.walls.danger(self.car.body, starts[cars, :3])
            self.clearances_m[cars], self._danger[cars] = found

    def step(self, actions: Floats) -> Outcome:
        fleet, passed, before_m = self.fleet, np.empty_like(actions), self._stations_m.copy()
        speeds, steers, most_rad = self.demands(actions, fleet.look_ahead())
        groups = self._groups()
        for number, cars in groups:
            brt = self.tracks[number].brt
            safe_set = brt.table.compiled, brt.margin.total_m if self._guards else -math.inf
            passed[cars] = fleet.guard(cars, *safe_set, speeds, steers, self._external)
        fleet.send(passed)
        self._move(groups)
        progress_m, lap_m = self._stations_m - before_m, self._laps_m[self.track_of]
        progress_m -= lap_m * np.rint(progress_m / lap_m)
        self.laps.update(progress_m, lap_m)
        guarded = (abs(passed[:, 0] - speeds) > 1e-6) | (abs(passed[:, 1] - steers) > 1e-6)
        passed[:, 0] = passed[:, 0] * (2 / self._limits.speed_max_m_s) - 1
        passed[:, 1] /= most_rad
        return Outcome(progress_m, self.clearances_m.copy(), guarded, passed)

    def observations(self) -> Floats:
        states, aheads = self.fleet.states, self.fleet.look_ahead()
        seen = np.empty((len(states), self.observation_size), np.float32)
        for number, cars in self._groups():
            if self._scanners:
                seen[cars] = self._scanners[number].see(states[cars], aheads[cars])
            else:
                lane = self.tracks[number].lane
                seen[cars] = see_lane(lane, self._limits.speed_max_m_s, aheads[cars])
        return seen

    def observation_of(self, state: Any) -> Floats:
        if self._scanners:
            return self._scanners[0].observations(*read_fan(state))[0]
        if len(self.tracks) > 1:
            raise InputError("A state is on one track. Make the environment with that one alone.")
        return see_lane(self.tracks[0].lane, self._limits.speed_max_m_s, as_rows(state))[0]

    def demands(self, actions: Floats, aheads: Floats) -> tuple[Floats, Floats, Floats]:
        """The speeds and steering angles that actions ask for, and the angles of a full turn."""
        actions, most_rad = np.clip(actions, -1, 1), _steer_limits(self._limits, aheads)
        speeds = (actions[:, 0] + 1) * (self._limits.speed_max_m_s / 2)
        return speeds, actions[:, 1] * most_rad, most_rad

    def _place(self, cars: Ints, rng: Generator, placement: Placement) -> Floats:
        """Puts these cars on their tracks, and returns their starts."""
        tracks, poses, speeds = (None if each is None else each[cars] for each in placement)
        if tracks is not None:
            self.track_of[cars] = tracks
        elif len(self.tracks) > 1:
            self.track_of[cars] = rng.integers(len(self.tracks), size=len(cars))
        if poses is not None and speeds is not None:
            return np.column_stack([poses, speeds])
        starts = np.empty((len(cars), 4))
        for number, track in enumerate(self.tracks):
            here = self.track_of[cars] == number
            if speeds is None:
                starts[here] = track.starts.take(int(here.sum()), rng)
            else:
                starts[here] = track.starts.take_at(speeds[here], rng)
        return starts

    def _groups(self) -> Groups:
        if len(self.tracks) == 1:
            return [(0, slice(None))]  # A slice copies nothing.
        numbers = np.unique(self.track_of).tolist()
        return [(number, np.flatnonzero(self.track_of == number)) for number in numbers]

    def _move(self, groups: Groups) -> None:
        """A tick of two frames. A car that could touch a wall in the first is judged there too."""
        states, body = self.fleet.states, self.car.body
        self._blow()
        came_from_lane = bool(self.clearances_m.min() > 0)
        moving_m_s = states[:, 3] + abs(states[:, 5]) + abs(states[:, 6]) * body.reach_m
        is_near = self.clearances_m < moving_m_s * FRAME_S + SLACK_M
        self.fleet.advance(self._push)
        midway = states[:, :3].copy()
        self.fleet.advance(self._push)
        for number, cars in groups:
            walls, ends, points = self.tracks[number].walls, states[cars], self._points[cars]
            clearances_m, self._danger[cars] = walls.danger(body, ends[:, :3], came_from_lane)
            if len(near := np.flatnonzero(is_near[cars])):
                midway_m, end_m = (
                    walls.clearance(body, at[near, :3]) for at in (midway[cars], ends)
                )
                clearances_m[near] = np.where(midway_m > 0, end_m, np.minimum(midway_m, end_m))
            self._stations_m[cars] = locate(self.tracks[number].lane, ends, points)
            self.clearances_m[cars], self._points[cars] = clearances_m, points

    def _blow(self) -> None:
        bound_m_s = self.car.limits.disturbance_m_s
        if self._disturbance is Disturbance.WORST:
            self._push[:] = np.copysign(bound_m_s, self._danger)
        elif self._disturbance is Disturbance.RANDOM and self._ticks % GUST_TICKS == 0:
            self._push[:] = self.fleet.streams.rows(
                lambda rng, count: rng.uniform(-bound_m_s, bound_m_s, (count, 2))
            )
        self._ticks += 1


@njit(cache=True, nogil=True)
def _steer_limits(car: DynamicLimits, aheads: Floats) -> Floats:
    limits = np.empty((len(aheads), 1))
    for start in range(0, len(aheads), WIDTH):
        packs = gather(aheads, start)
        packs[0] = steer_limit(car, packs[3])
        scatter(packs[:1], limits, start)
    return limits.ravel()

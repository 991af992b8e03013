"""Many simulated cars at once, each with the loop's own observer, guard and inner loops."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from dualguard.arrays import Bools, Floats
from dualguard.car.guard import guard
from dualguard.car.inner_loops import track
from dualguard.car.limits import DynamicLimits, look_ahead
from dualguard.car.margin import STALE_S, TICK_S
from dualguard.car.models import model_of
from dualguard.car.motion import SPEED, STATE_SIZE, YAW, YAW_RATE, Motion, follow
from dualguard.car.observer import Gains, correct, for_dead_reckoning
from dualguard.car.record import Car
from dualguard.car.safe_set.filter import Reserve
from dualguard.car.safe_set.table import CompiledTable
from dualguard.car.speed_loop import REARMING_TICKS, Pedals
from dualguard.sim.physics import STEP_S, Physics, move

FRAME_S = 0.01
FRAME_STEPS = round(FRAME_S / STEP_S)
TICK_FRAMES = round(TICK_S / FRAME_S)


class _Host(NamedTuple):
    motion: Motion
    dynamics: DynamicLimits
    gains: Gains
    pedals: Pedals


class Fleet:
    """`host` is the car file that the loop believes, and `true` is the car that moves."""

    def __init__(self, host: Car, true: Car, speeds: Floats, rng: np.random.Generator) -> None:
        count, model = len(speeds), model_of(host)
        self._host = _Host(model.motion, model.limits, model.gains, Pedals.of(host))
        self._physics, self._true, self._rng = Physics.of(true), true, rng
        self._delay_s = host.response.delay_s
        self.states, self._beliefs = np.zeros((count, 9)), np.zeros((count, STATE_SIZE))
        self.states[:, 3] = self._beliefs[:, SPEED] = speeds
        self.aheads = np.zeros((count, 4))
        # For each car, its latest commands: when each is believed to act, its demand and steering.
        kept = (
            math.ceil((max(self._delay_s, true.response.delay_s) + true.marker.period_s) / TICK_S)
            + 4
        )
        self._sent = np.zeros((count, kept, 3))
        self._sent[:, :, 0] = self._delay_s + TICK_S * np.arange(-kept, 0)
        self._sent[:, :, 1] = speeds[:, None]
        self._memories = np.tile([1.0, REARMING_TICKS], (count, 1))  # The guard's and the loops'.
        self._speed_errors = model.speed_error * rng.choice([-1.0, 1.0], count)
        marker = true.marker
        self._noise = np.array([marker.noise_m, marker.noise_m, marker.noise_rad])
        self._wander = np.array([marker.wander_m, marker.wander_m, marker.wander_rad])
        self._errors = self._wander * rng.standard_normal((count, 3))
        self._frames, self._seen_s = 0, 0.0
        self._model, self._lost_s = model, np.full(count, math.inf)
        self.lost_at_m_s = np.zeros(count)  # Each blind car's speed, as its stop began.

    @property
    def now_s(self) -> float:
        return self._frames * FRAME_S

    @property
    def tick_is_due(self) -> bool:
        return self._frames % TICK_FRAMES == 0

    @property
    def blind(self) -> Bools:
        """The cars whose poses have been lost for so long that the loop stops them."""
        return self._pose_ages_s() >= STALE_S

    def lose_poses(self, at_s: Floats) -> None:
        """For good, at a time for each car, which may be infinite."""
        self._lost_s = at_s

    def command(
        self, table: CompiledTable, margin_m: float, speeds: Floats, steers: Floats, foreign: Bools
    ) -> None:
        """One tick: guard what each car's driver wants, and send it."""
        model, ages_s = self._model, self._pose_ages_s()
        reserves = np.tile([margin_m, 0.0], (len(speeds), 1))
        self.lost_at_m_s = np.where(self.blind, self.lost_at_m_s, self.aheads[:, 3])
        for n in np.flatnonzero((ages_s > 0) & (self.aheads[:, 3] > 0)).tolist():
            room_m = model.unseen_room_m(ages_s[n], self.aheads[n, 3], self.lost_at_m_s[n])
            reserves[n] = model.with_room(Reserve(margin_m), room_m)
        _command(self._host, table, reserves, self._beliefs, self._seen_s, self.blind,
                 self._speed_errors, self._memories, speeds, steers, foreign, self._sent,
                 self.aheads)  # fmt: skip

    def _pose_ages_s(self) -> Floats:
        """Of the lost poses. The others' are negative."""
        return self.now_s - self._lost_s

    def advance(self, disturbance: Floats) -> None:
        """One frame. A pose is taken as it begins, so it is that old when a tick first has it."""
        gap_s = self.now_s - self._seen_s
        if gap_s > self._true.marker.period_s - FRAME_S / 2:
            kept = np.exp(-self.states[:, 3:4] * gap_s)
            white, drift = self._rng.standard_normal((2, len(kept), 3))
            self._errors = kept * self._errors + np.sqrt(1 - kept**2) * self._wander * drift
            poses = self.states[:, :3] + self._errors + self._noise * white
            if jitter_s := self._true.marker.jitter_s:
                yaw, speed, yaw_rate = self.states[:, [YAW, SPEED, YAW_RATE]].T
                rates = np.column_stack([speed * np.cos(yaw), speed * np.sin(yaw), yaw_rate])
                poses += self._rng.normal(0, jitter_s, (len(poses), 1)) * rates
            poses[self._pose_ages_s() > 0] = math.nan
            _observe(self._host, self._beliefs, self._seen_s, self.now_s, poses, self._sent)
            self._seen_s = self.now_s
        late_s = self._true.response.delay_s - self._delay_s
        _move(self._physics, self.states, self.now_s - late_s, self._sent, disturbance)
        self._frames += 1

    def move_to(self, poses: Floats) -> None:
        """Pick each car up, just as it is moving, and put its look-ahead state on a pose."""
        turn = poses[:, 2] - self.aheads[:, 2]
        old = self.aheads[:, 0] + 1j * self.aheads[:, 1]
        for rows in (self.states, self._beliefs, self.aheads):
            place = (rows[:, 0] + 1j * rows[:, 1] - old) * np.exp(1j * turn)
            rows[:, 0], rows[:, 1] = poses[:, 0] + place.real, poses[:, 1] + place.imag
            rows[:, YAW] += turn
        error = (self._errors[:, 0] + 1j * self._errors[:, 1]) * np.exp(1j * turn)
        self._errors[:, 0], self._errors[:, 1] = error.real, error.imag


@njit(cache=True, nogil=True)
def _observe(
    host: _Host, beliefs: Floats, then_s: float, now_s: float, poses: Floats, sent: Floats
) -> None:
    for n in range(len(beliefs)):
        beliefs[n] = follow(host.motion, beliefs[n], then_s, now_s, sent[n])
        if not math.isnan(poses[n, 0]):
            correct(host.gains, beliefs[n], poses[n, 0], poses[n, 1], poses[n, 2], now_s - then_s)


@njit(cache=True, nogil=True)
def _command(
    host: _Host,
    table: CompiledTable,
    reserves: Floats,
    beliefs: Floats,
    seen_s: float,
    blind: Bools,
    speed_errors: Floats,
    memories: Floats,
    speeds: Floats,
    steers: Floats,
    foreign: Bools,
    sent: Floats,
    aheads: Floats,
) -> None:
    motion, car, _, pedals = host
    for n in range(len(beliefs)):
        if blind[n]:
            beliefs[n] = for_dead_reckoning(beliefs[n])
        acts_s, belief = sent[n, -1, 0] + TICK_S, beliefs[n].copy()
        belief[SPEED] *= 1 + speed_errors[n]
        predicted = follow(motion, belief, seen_s, acts_s, sent[n])
        aheads[n] = ahead = look_ahead(car, predicted)
        wanted = speeds[n], steers[n], Reserve(reserves[n, 0], reserves[n, 1]), foreign[n]
        speed, steer, _, _ = guard(table, car, memories[n, :1], ahead, *wanted)
        demand, angle = track(
            motion, car, pedals, memories[n, 1:], predicted, ahead[3], speed, steer, blind[n]
        )
        for row in range(len(sent[n]) - 1):
            sent[n, row] = sent[n, row + 1]
        sent[n, -1] = acts_s, demand, angle


@njit(cache=True, nogil=True)
def _move(
    physics: Physics, states: Floats, now_s: float, sent: Floats, disturbance: Floats
) -> None:
    for n in range(len(states)):
        x, y, yaw, speed, angle, sideways, yaw_rate, force, slack = states[n]
        state = x, y, yaw, speed, angle, sideways, yaw_rate, force, slack
        for step in range(FRAME_STEPS):
            row = math.floor((now_s + (step + 0.5) * STEP_S - sent[n, 0, 0]) / TICK_S)
            _, demand, steer = sent[n, min(max(row, 0), len(sent[n]) - 1)]
            state = move(physics, state, demand, steer, (disturbance[n, 0], disturbance[n, 1]))
        states[n] = state

"""Many simulated cars at once, each with the loop's own observer, guard and inner loops."""

import math
from collections.abc import Sequence

import numpy as np

from dualguard.arrays import Bools, Floats, Ints
from dualguard.batch import kernels
from dualguard.batch.kernels import FRAME_S
from dualguard.batch.streams import Streams
from dualguard.car.margin import STALE_S, TICK_S
from dualguard.car.models import model_of
from dualguard.car.motion import FORCE, SPEED, STATE_SIZE, YAW, YAW_RATE
from dualguard.car.observer import FRESH_S
from dualguard.car.record import Car
from dualguard.car.safe_set.filter import Reserve
from dualguard.car.safe_set.table import CompiledTable
from dualguard.car.speed_loop import REARMING_TICKS, Pedals
from dualguard.sim.physics import Physics

TICK_FRAMES = round(TICK_S / FRAME_S)
DRIVING = 1.0, 0.0, 0.0, REARMING_TICKS, 0.0, 0.0  # The guard's memory, and then the loops'.
# Assumed of a calibrated gyro and wheel speed, after the bias has been learnt. Vibration adds noise
# for each m/s, and the tyres slip by a tenth at their limit.
SCALE_ERROR, GYRO_BIAS_RAD_S, GYRO_NOISE_PER_M, WHEEL_SLIP_PER_M_S2 = 0.02, 0.005, 0.01, 0.01


def physics_row(car: Car, battery: float = 1.0) -> Floats:
    return np.array(Physics.of(car)._replace(battery=battery)[1:])


class Fleet:
    """`host` is the car file that the loop believes, and `true` is the car that moves.

    Each car has its own `physics_row` in `physics`, so its mass and grip can be changed.
    """

    def __init__(
        self,
        host: Car,
        true: Car,
        speeds: Floats,
        rng: np.random.Generator | Sequence[np.random.Generator],
    ) -> None:
        count, model, true = len(speeds), model_of(host), true.as_matched
        self._host = kernels.Host(
            model.motion,
            model.limits,
            model.gains.for_drift(host),
            Pedals.of(host),
            model.odometry_gains,
        )
        self.physics, self._true = np.tile(physics_row(true), (count, 1)), true
        self.streams = streams = Streams(rng, count)
        self._delay_s = host.response.delay_s
        self.states, self._beliefs = np.zeros((count, 9)), np.zeros((count, STATE_SIZE))
        self.states[:, 3] = self._beliefs[:, SPEED] = speeds
        self._predicted, self.aheads = np.zeros((count, STATE_SIZE)), np.zeros((count, 4))
        kept = (
            math.ceil((max(self._delay_s, true.response.delay_s) + true.marker.period_s) / TICK_S)
            + 4
        )
        self._sent = np.zeros((count, 3 * kept))
        self._sent[:, 0::3] = self._delay_s + TICK_S * np.arange(-kept, 0)
        self._sent[:, 1::3] = speeds[:, None]
        self._memories = np.tile(DRIVING, (count, 1))
        signs = streams.rows(lambda rng, count: rng.choice([-1.0, 1.0], (count, 1)))
        self._speed_gains = 1 + model.speed_error * signs
        marker = true.marker
        self._noise = np.array([marker.noise_m, marker.noise_m, marker.noise_rad])
        self._wander = np.array([marker.wander_m, marker.wander_m, marker.wander_rad])
        self._errors = self._wander * streams.normal(3)
        self._frames, self._looked = 0, False
        self._seen_s = self._posed_s = 0.0  # The last measurement, and the last pose.
        self._odometry = np.array(
            [bool(host.gyro and true.gyro), bool(host.wheel_speed and true.wheel_speed)]
        )
        self._signs = np.column_stack([streams.ranks >> bit & 1 for bit in (3, 4, 5)]) * 2 - 1
        self._car, self._lost_s = host, np.full(count, math.inf)  # Its model cannot be pickled.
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

    def look_ahead(self) -> Floats:
        """The look-ahead states (n, 4) of the tick that is due."""
        if not self._looked:
            newly_blind = self.blind & (self._pose_ages_s() < STALE_S + 2 * TICK_S)
            known = self._beliefs, self._seen_s, newly_blind, self._speed_gains, self._sent
            kernels.predict(self._host, *known, self._predicted, self.aheads)
            self._looked = True
        return self.aheads

    def command(
        self, table: CompiledTable, margin_m: float, speeds: Floats, steers: Floats, external: Bools
    ) -> Floats:
        """One tick: guard what each car's driver wants, and send it. Returns what was passed on."""
        passed = self.guard(slice(None), table, margin_m, speeds, steers, external)
        self.send(passed)
        return passed

    def guard(
        self,
        which: Ints | slice,
        table: CompiledTable,
        margin_m: float,
        speeds: Floats,
        steers: Floats,
        external: Bools,
    ) -> Floats:
        """The first half of `command`, for the cars that are on this table's track."""
        ages_s, ahead_m_s = self._pose_ages_s()[which], self.aheads[which, 3]
        reserves = np.zeros((len(ages_s), 2))
        reserves[:, 0] = margin_m
        lost_at_m_s = np.where(ages_s >= STALE_S, self.lost_at_m_s[which], ahead_m_s)
        for n in np.flatnonzero((ages_s > 0) & (ahead_m_s > 0)).tolist():
            model = model_of(self._car)
            room_m = model.unseen_room_m(ages_s[n], ahead_m_s[n], lost_at_m_s[n])
            reserves[n] = model.with_room(Reserve(margin_m), room_m)
        memories, aheads = self._memories[which], self.look_ahead()[which]
        wanted = speeds[which], steers[which], reserves, external[which]
        passed = kernels.guard_all(table, self._host.dynamics, memories, aheads, *wanted)
        self._memories[which], self.lost_at_m_s[which] = memories, lost_at_m_s
        return passed

    def send(self, passed: Floats) -> None:
        """The second half, for all cars."""
        known = self._memories, self._predicted, self.aheads
        kernels.send(self._host, *known, passed, self.blind, self._sent)

    def _pose_ages_s(self) -> Floats:
        """Of the lost poses. The others' are negative."""
        return self.now_s - self._lost_s

    def advance(self, disturbance: Floats) -> None:
        """One frame. A pose is taken as it begins, so it is that old when a tick first has it."""
        gap_s = self.now_s - self._posed_s
        if gap_s > self._true.marker.period_s - FRAME_S / 2:
            poses = self.states[:, :3] + self._noise * self.streams.normal(3)
            if self._wander.any():
                kept, drift = np.exp(-self.states[:, 3:4] * gap_s), self.streams.normal(3)
                self._errors = kept * self._errors + np.sqrt(1 - kept**2) * self._wander * drift
                poses += self._errors
            if jitter_s := self._true.marker.jitter_s:
                yaw, speed, yaw_rate = self.states[:, [YAW, SPEED, YAW_RATE]].T
                rates = np.column_stack([speed * np.cos(yaw), speed * np.sin(yaw), yaw_rate])
                poses += jitter_s * self.streams.normal(1) * rates
            poses[self._pose_ages_s() > 0] = math.nan
            kernels.observe(
                self._host, self._beliefs, self._seen_s, self.now_s, poses, gap_s, self._sent
            )
            self._seen_s = self._posed_s = self.now_s
        if self._odometry.any() and self._frames % TICK_FRAMES == 1:
            self._reckon()
        late_s = self._true.response.delay_s - self._delay_s
        plants = self._true.grip is not None, self.physics, self.states
        kernels.move_all(*plants, self.now_s - late_s, self._sent, disturbance)
        self._frames, self._looked = self._frames + 1, False

    def _reckon(self) -> None:
        """The gyro and the wheel speed, with the weights that the loop's estimator gives them."""
        ages_s = self._pose_ages_s()
        by_gyro = (
            np.where(ages_s > FRESH_S, 1.0, model_of(self._car).gyro_weight) * self._odometry[0]
        )
        by_wheels = (ages_s > self._true.marker.period_s + FRESH_S) * self._odometry[1]
        if by_gyro.any() or by_wheels.any():
            speed, yaw_rate, force = self.states[:, [SPEED, YAW_RATE, FORCE]].T
            noise = self.streams.rows(lambda rng, count: rng.standard_normal((2, count)).T).T
            signs = self._signs.T
            yaw_rate = yaw_rate * (1 + SCALE_ERROR * signs[0]) + GYRO_BIAS_RAD_S * signs[1]
            yaw_rate += GYRO_NOISE_PER_M * speed * noise[0]
            speed = speed * (
                1 + SCALE_ERROR * signs[2] + WHEEL_SLIP_PER_M_S2 * force + 0.01 * noise[1]
            )
            readings = np.column_stack([yaw_rate, by_gyro, speed, by_wheels])
            kernels.reckon(
                self._host, self._beliefs, self._seen_s, self.now_s, readings, self._sent
            )
            self._seen_s = self.now_s

    def restart(self, which: Ints, starts: Floats) -> None:
        """Put these cars down at (k, 4) poses and speeds, as if they had been driving straight."""
        speeds, unseen_s = starts[:, 3:], self.now_s - self._seen_s
        self.states[which] = self._beliefs[which] = self._sent[which, 2::3] = 0.0
        self.states[which, :4] = self._beliefs[which, :4] = starts
        ahead = np.column_stack([np.cos(starts[:, YAW]), np.sin(starts[:, YAW])])
        self._beliefs[which, :2] -= unseen_s * speeds * ahead
        self._sent[which, 1::3] = speeds
        self._memories[which] = (speeds > 0) * DRIVING
        self._looked = False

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

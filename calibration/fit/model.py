"""The host's own model of the car, driven by a log's commands. Every fit and score uses it."""

from typing import Any, NamedTuple

import numpy as np

from calibration.fit.samples import STEP_S, Samples
from dualguard.arrays import Floats, Ints
from dualguard.cache.kernels import njit
from dualguard.car.models import model_of
from dualguard.car.motion import SIDEWAYS, SPEED, STATE_SIZE, YAW_RATE, Motion, step
from dualguard.car.record import Car, Marker, SteeringCurve, ThrottleCurve

GIVEN = 1.0  # As a pull: the model has the measured speed at every step.
PULL = 0.02  # With this, it forgets an error of its speed in about half a second.
QUIET_M = 0.0003  # Poses with no more noise than this give a speed that can be taken as it is.
_ASTRAY_RAD_S, _ASTRAY_M_S = 1.5, 0.8
_SLIVER = 1e-5  # Of a step.


class Model(NamedTuple):
    """The parts of a car that a drive shows. Unlike a `Car`, they need not agree yet."""

    motion: Motion
    delay_s: float
    marker: Marker
    steering: SteeringCurve
    throttle: ThrottleCurve

    @classmethod
    def of(cls, car: Car) -> "Model":
        return cls(
            model_of(car).motion, car.response.delay_s, car.marker, car.steering, car.throttle
        )

    def moving_as(self, **numbers: Any) -> "Model":
        return self._replace(motion=self.motion._replace(**numbers))

    def delayed(self, commands: Floats) -> Floats:
        """To the nearest step."""
        steps = round(self.delay_s / STEP_S)
        return np.append(np.full(steps, commands[0]), commands)[: len(commands)]

    def at_axle(self, at_marker: Floats, turn: Floats) -> Floats:
        """From the marker's velocity and yaw rate, or their sums. Forward is real."""
        marker = self.marker
        lever = complex(marker.forward_m, marker.left_m)
        return at_marker * np.exp(-1j * marker.yaw_offset_rad) - 1j * lever * turn

    def speed(self, samples: Samples) -> Floats:
        """As measured, at the middle of the rear axle."""
        return self.at_axle(samples.velocity, samples.yaw_rate_rad_s).real

    def pose(self, samples: Samples) -> tuple[Floats, Floats]:
        """The rear axle's measured position and heading."""
        heading = samples.yaw + self.marker.yaw_offset_rad
        lever = complex(self.marker.forward_m, self.marker.left_m)
        return samples.position - lever * np.exp(1j * heading), heading

    @property
    def quiet_pull(self) -> float:
        """As firm as the poses' noise allows. The motor would answer noise with false forces."""
        return max(QUIET_M / max(self.marker.noise_m, QUIET_M), PULL)

    def follow(self, samples: Samples, pull: float | Floats) -> Floats:
        """The state (sample, STATE_SIZE) throughout the logs.

        Before each step, the speed moves by the share `pull` toward the measured one.
        """
        pulls = np.where(samples.tracked, pull, GIVEN)
        return _follow(self.motion, self._inputs(samples), pulls)

    def predict(
        self, samples: Samples, starts: Ints, states: Floats, steps: int, pull: float = 0.0
    ) -> Floats:
        """Where `states`, one for each of `starts`, end up after `steps`."""
        return _predict(self.motion, self._inputs(samples), pull, starts, states, steps)

    def _inputs(self, samples: Samples) -> "_Inputs":
        demand = np.interp(samples.throttle, self.throttle.command, self.throttle.speed_m_s)
        velocity = self.at_axle(samples.velocity, samples.yaw_rate_rad_s)
        whole, part = divmod(self.delay_s / STEP_S, 1)
        return _Inputs(
            int(whole),
            samples.sent_share + part,
            np.where(samples.brake > 0, -samples.brake, demand),
            np.interp(samples.steering, self.steering.command, self.steering.angle_rad),
            np.maximum(velocity.real, 0.0),
            velocity.imag.copy(),
            samples.yaw_rate_rad_s,
        )


class _Inputs(NamedTuple):
    """The commands of sample n take effect at n + late_steps + late_share[n], in steps."""

    late_steps: int
    late_share: Floats  # From 0 to 2.
    demand: Floats
    steer: Floats
    speed_m_s: Floats  # These three are as measured.
    sideways_m_s: Floats
    yaw_rate_rad_s: Floats


def summed(rate: Floats) -> Floats:
    """The integral up to each sample."""
    return (np.cumsum(rate) - rate / 2) * STEP_S


@njit(cache=True, nogil=True)
def _follow(motion: Motion, inputs: _Inputs, pull: Floats) -> Floats:
    states, state = np.empty((len(pull), STATE_SIZE)), np.zeros(STATE_SIZE)
    for n in range(len(pull)):
        state[SPEED] += pull[n] * (inputs.speed_m_s[n] - state[SPEED])
        # A spin that the model alone makes must not spoil the rest of the log.
        state[YAW_RATE] = _near(state[YAW_RATE], inputs.yaw_rate_rad_s[n], _ASTRAY_RAD_S)
        state[SIDEWAYS] = _near(state[SIDEWAYS], inputs.sideways_m_s[n], _ASTRAY_M_S)
        for part in range(STATE_SIZE):
            states[n, part] = state[part]
        _to_next_sample(motion, inputs, state, n)
    return states


@njit(cache=True, nogil=True)
def _near(value: float, measured: float, within: float) -> float:
    return min(max(value, measured - within), measured + within)


@njit(cache=True, nogil=True)
def _predict(
    motion: Motion, inputs: _Inputs, pull: float, starts: Ints, states: Floats, steps: int
) -> Floats:
    ends = states.copy()
    for window, start in enumerate(starts):
        state = ends[window]
        for n in range(start, start + steps):
            state[SPEED] += pull * (inputs.speed_m_s[n] - state[SPEED])
            _to_next_sample(motion, inputs, state, n)
    return ends


@njit(cache=True, nogil=True, inline="always")
def _to_next_sample(motion: Motion, inputs: _Inputs, state: Floats, n: int) -> None:
    """The step is split where a command changes, so that the fit can move the delay smoothly."""
    late_steps, late_share, demand, steer = inputs[:4]
    newest = min(n - late_steps, len(demand) - 1)
    acting, done = max(newest - 2, 0), 0.0
    for sent in range(acting + 1, newest + 1):
        if demand[sent] == demand[acting] and steer[sent] == steer[acting]:
            continue
        begins = sent - newest + late_share[sent]
        if begins > 1 - _SLIVER:
            break
        if begins > done + _SLIVER:
            step(motion, state, demand[acting], steer[acting], (begins - done) * STEP_S)
            done = begins
        acting = sent
    step(motion, state, demand[acting], steer[acting], (1 - done) * STEP_S)

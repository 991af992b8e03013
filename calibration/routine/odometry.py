"""The marker's motion from its poses alone, before anything is known about the car."""

import cmath
import math
import statistics
from collections import deque
from itertools import pairwise
from typing import NamedTuple

from calibration.logs.recording import PoseMeasurement
from dualguard.car.record import WANDER_OVER_M

SHORTEST_SPAN_S, LONGEST_SPAN_S = 0.1, 0.4  # Velocities are differences over a span between these.
SPEED_NOISE_M_S = 0.05  # The span is long enough to bring the noise down to this.
WORST_NOISE_M = 0.03  # Assumed until the noise has been measured.


class Motion(NamedTuple):
    """Points and vectors are complex numbers, x + iy."""

    time_s: float
    position: complex
    yaw: float  # Unwrapped.
    swept: complex = 0j  # The sum of all steps so far, each in the marker's own frame.
    own_velocity: complex = 0j  # In the marker's frame.
    yaw_rate: float = 0.0
    travelled_m: float = 0.0

    @property
    def speed(self) -> float:
        return abs(self.own_velocity)

    @property
    def velocity(self) -> complex:
        """On the floor."""
        return self.own_velocity * cmath.exp(1j * self.yaw)


class Odometry:
    def __init__(self, first: PoseMeasurement) -> None:
        self.noise_m = WORST_NOISE_M
        self.wander_m = 0.0  # As `Marker` has it.
        self.changed_s = first.time_s  # When a pose last differed from the one before.
        self._recent = deque([Motion(first.time_s, complex(first.x, first.y), first.yaw)])

    @property
    def motion(self) -> Motion:
        return self._recent[-1]

    @property
    def span_s(self) -> float:
        needed_s = math.sqrt(2) * self.noise_m / SPEED_NOISE_M_S
        return min(max(needed_s, SHORTEST_SPAN_S), LONGEST_SPAN_S)

    @property
    def standing_m_s(self) -> float:
        """A car at rest seems slower than this nearly all the time."""
        return 0.05 + 2 * self.noise_m / self.span_s

    def learn_noise(self, standing: list[complex]) -> None:
        """From the positions of a car at rest."""
        steps = [abs(after - before) for before, after in pairwise(standing)]
        # The median distance between two draws of a round Gaussian is 1.665 standard deviations.
        self.noise_m = statistics.median(steps or [0.0]) / 1.665

    def learn_wander(self, *turns: list[Motion]) -> None:
        """From steady turns at a creep. Nothing slips there, so sideways changes are the poses'."""
        excess, driven_m = 0.0, 1e-9
        for turn in turns:
            mean = sum(motion.own_velocity for motion in turn) / len(turn)
            for motion in turn:
                aside_m = self.span_s * (motion.own_velocity * mean.conjugate()).imag / abs(mean)
                excess += aside_m**2 / 2 - self.noise_m**2
                driven_m += self.span_s * abs(mean)
        self.wander_m = math.sqrt(max(0.0, excess) * WANDER_OVER_M / driven_m)

    @property
    def wandered_rad(self) -> float:
        """The standard deviation that wander gives the present direction of travel."""
        driven_m = self.span_s * max(self.motion.speed, 1.0)
        return self.wander_m * math.sqrt(2 / (driven_m * WANDER_OVER_M))

    def see(self, measurement: PoseMeasurement) -> None:
        """Ignores a pose that no car could have got to: a flip, or zeros under occlusion."""
        last, position = self.motion, complex(measurement.x, measurement.y)
        elapsed_s, step = measurement.time_s - last.time_s, position - last.position
        turn = math.remainder(measurement.yaw - last.yaw, math.tau)
        reach_m = 0.05 + 10 * self.noise_m + (1.2 * last.speed + 0.5) * elapsed_s
        if elapsed_s <= 0 or abs(step) > reach_m or abs(turn) > 0.3 + 8 * elapsed_s:
            return
        if step or turn:
            self.changed_s = measurement.time_s
        while len(self._recent) > 1 and measurement.time_s - self._recent[1].time_s >= self.span_s:
            self._recent.popleft()
        old, yaw = self._recent[0], last.yaw + turn
        swept = last.swept + step * cmath.exp(-1j * (last.yaw + turn / 2))
        span_s = max(measurement.time_s - old.time_s, SHORTEST_SPAN_S)
        velocity, yaw_rate = (swept - old.swept) / span_s, (yaw - old.yaw) / span_s
        travelled_m = last.travelled_m + abs(velocity) * elapsed_s
        self._recent.append(
            Motion(measurement.time_s, position, yaw, swept, velocity, yaw_rate, travelled_m)
        )

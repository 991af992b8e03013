"""How much value the filter holds back, to pay for what the value function leaves out."""

import math
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import astuple

from dualguard.car.record import Car

TICK_S = 0.02  # The paper's 50 Hz, and one frame of a hobby servo.
STALE_S = 0.12  # Rides out 80 ms of occlusion, or one lost pose of a 20 Hz localiser.
AT_REST_M_S = 0.05  # By the poses: seven standard deviations of 1 mm of noise over 0.2 s.
STANDING_M_S = 0.01  # By the model, which has no noise: one tick of the weakest brake takes this.
# Of the speed. The filter's spare cornering and braking make up for a disturbance of this share.
COVERED = 0.041  # That of `f1tenth` at its crawl, which `verify-brt` bears out.


class Margin(Struct, frozen=True):
    """Each term is in metres. They are added, as if all struck at once in the same direction.

    Under the dynamic model, this is the margin at the slowest speed.
    """

    hold: float = 0.0  # Drift while one command is held.
    delay: float = 0.0  # Drift between the newest pose and the state that the filter judges.
    noise: float = 0.0  # Three standard deviations of a pose, at the nose, after the prediction.
    steer_lag: float = 0.0  # How far a lagging car strays from the prompt one that leads it.
    speed: float = 0.0  # Predicting with a wrong speed, and the extra drift of a stop.
    grid: float = 0.0  # Solver and interpolation error.

    @property
    def total_m(self) -> float:
        return float(sum(astuple(self)))


class MarginSlope(NamedTuple):
    """A rise in proportion to the square of the speed, from the slowest speed on.

    The table writes safe speeds by it. The margin that they leave rises at least as much.
    """

    m_per_square: float = 0.0
    from_square: float = 0.0

    def at_square(self, square: float) -> float:
        return self.m_per_square * max(0.0, square - self.from_square)


def drift_m_s(car: Car, speed_m_s: float) -> float:
    """The disturbance at its strongest, which is along a diagonal."""
    return math.sqrt(2) * car.disturbance_at(speed_m_s)

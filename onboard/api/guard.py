"""The loop's guard by itself."""

import math

import numpy as np

from dualguard.car.guard import MEMORY_SIZE, ROLLING, guard
from dualguard.car.handling import Handling, Shares
from dualguard.car.margin import TICK_S
from dualguard.car.models import model_of
from dualguard.car.safe_set.filter import Reserve
from onboard.api.arguments import Command, State, check_type, read_command, read_state
from onboard.tick.zones import Zones
from tracks.brt.file import Brt

SAME_CAR_M = 0.1  # A state this much further than a tick's travel from the last is another car's.


class Guard:
    """The guard of `onboard start`, without its estimator and inner loops."""

    def __init__(self, brt: Brt) -> None:
        check_type("The BRT", brt, Brt).check_covers(brt.car)
        self._brt, self._car, self.margin = brt, model_of(brt.car).limits, brt.margin.total_m
        self._full, self._zones = (
            Handling(brt.table, self._car, model_of(brt.car).motion),
            Zones(brt),
        )
        self._memory, self._place = np.zeros(MEMORY_SIZE), [math.inf, math.inf]

    def value(self, state: State) -> float:
        """The state is safe while this is above `margin`."""
        return self._brt.table.value(*read_state(state))

    def safe_speed(self, state: State) -> float:
        """The highest at this place and course, or 0 where no speed is safe."""
        return float(self._brt.safe_speeds(np.array(read_state(state)[:3])))

    def filter(self, state: State, speed: float, steer: float) -> Command:
        """The command itself if it is safe, and otherwise the nearest one that is."""
        ahead, (speed, steer) = read_state(state), read_command((speed, steer))
        if math.dist(ahead[:2], self._place) > SAME_CAR_M + ahead[3] * TICK_S:
            self._memory[:] = 0.0  # No launch, stop or recovery of ours goes on.
            self._memory[ROLLING] = speed > 0
        self._place, speed = ahead[:2], max(speed, self._car.least_speed_m_s) if speed > 0 else 0.0
        at = np.array(ahead)
        grip = self._zones.grip(at)
        car = self._full.scaled(Shares(1.0, grip, grip)).limits
        command = at, min(speed, self._zones.cap_m_s(car, at)), steer, Reserve(self.margin), True
        return Command(*guard(self._brt.table.compiled, car, self._memory, *command)[:2])

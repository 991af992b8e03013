"""The observer's corrections in the order of their times, whatever the order of their arrival.

A scan is older than the poses that arrive with it, and a gyro may be fresher. So a measurement is
put in its place, and the states after it are worked out again when they are next asked for.
"""

import math
from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from dualguard.arrays import Floats
from dualguard.car import motion as car_motion
from dualguard.car.motion import Motion
from dualguard.car.recovery.backing import REVERSE, Backing, correct_either_way, follow_either_way

COMMANDS = 128  # Remembered: more than the longest delay and the monitor's window.
KEPT_S = 1.5  # More than the oldest scan's age, and less than the commands reach back.

Correction = Callable[[Floats], object]  # It changes the state in place.


class Timeline:
    def __init__(self, motion: Motion, backing: Backing) -> None:
        self.motion, self._backing, self._has_backed = motion, backing, False
        self._sent = np.tile([-math.inf, car_motion.BRAKE, 0.0], (COMMANDS, 1))
        self._times_s: list[float] = []
        self._corrections: list[tuple[str, Correction]] = []
        self._states: list[Floats] = []  # After each correction. Only the first few may be known.

    def begin(self, time_s: float, state: Floats) -> None:
        """Go on from this state, as when the car is put elsewhere. What came before it is kept."""
        place = bisect_right(self._times_s, time_s)
        self._times_s[place:] = [time_s]
        self._corrections[place:] = [("", lambda carried: np.copyto(carried, state))]
        self._states[place:] = [] if place else [state]

    def add(self, time_s: float, source: str, correction: Correction) -> None:
        """One that is older than all that is kept comes too late."""
        if place := bisect_right(self._times_s, time_s):
            self._times_s.insert(place, time_s)
            self._corrections.insert(place, (source, correction))
            del self._states[place:]

    def withdraw(self, source: str) -> None:
        """As if this source had given nothing lately."""
        for place in range(len(self._times_s) - 1, 0, -1):
            if self._corrections[place][0] == source:
                del self._times_s[place], self._corrections[place], self._states[place:]

    def at(self, time_s: float) -> Floats:
        """The state, as `motion` has it. There is none until `begin` has been called."""
        times_s, states = self._times_s, self._states
        last = max(bisect_right(times_s, time_s) - 1, 0)
        for place in range(len(states), last + 1):
            states.append(state := self.carry(states[-1], times_s[place - 1], times_s[place]))
            correct_either_way(state, self._corrections[place][1])
        return self.carry(states[last], times_s[last], time_s)

    def carry(self, state: Floats, start_s: float, end_s: float) -> Floats:
        """What the model makes of `state`, under the commands that were sent."""
        if end_s <= start_s:
            return state.copy()
        if self._has_backed or state[car_motion.SPEED] < 0:
            return follow_either_way(self.motion, self._backing, state, start_s, end_s, self._sent)
        return car_motion.follow(self.motion, state, start_s, end_s, self._sent)

    def commanded(self, acts_s: float, demand_m_s: float, steer_rad: float) -> None:
        forgotten_s = self._sent[1, 0]
        if (old := bisect_right(self._times_s, max(acts_s - KEPT_S, forgotten_s)) - 1) > 0:
            if old >= len(self._states):
                self.at(self._times_s[old])
            del self._times_s[:old], self._corrections[:old], self._states[:old]
        if self._times_s and self._times_s[0] < forgotten_s:
            self._states, self._times_s[0] = [self.at(forgotten_s)], forgotten_s
        self._sent[:-1] = self._sent[1:]
        self._sent[-1, 0] = acts_s
        self.amend(demand_m_s, steer_rad)

    def amend(self, demand_m_s: float, steer_rad: float) -> None:
        """Replace the last command."""
        self._sent[-1, 1:] = demand_m_s, steer_rad
        self._has_backed = REVERSE in self._sent[:, 1]

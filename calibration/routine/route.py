"""Getting about the area: straights along its diagonal, joined by full-lock circles.

A station is the centre of such a circle. Each straight is steered at the next station, so errors
do not add up.
"""

import cmath
import math

from calibration.routine.area import Area
from calibration.routine.circles import Locks
from calibration.routine.manoeuvres import CRAWL_M_S, Abort, Manoeuvres, Script

REACTION_S = 0.2  # A typical delay and lag, by which turns begin and end early.
MISS_M = 0.25  # By how much a circle may miss its station.
FASTEST_TURN_M_S = 1.2
TURN_M_S2 = 2.0  # Any floor gives this.
WEAVING_FEEDBACK = 0.4  # Little, so that the steps of a weave stay level.


class Route:
    def __init__(self, moves: Manoeuvres, locks: Locks, area: Area, side: int) -> None:
        """The car is circling to `side`."""
        self.side = side
        self._moves, self._locks, self._area = moves, locks, area
        self._station, self._end = area.middle, 1
        self._straight_since_s = math.inf

    @property
    def turn_m_s(self) -> float:
        """Slow enough to leave most of the area for the straights."""
        speed_m_s = min(FASTEST_TURN_M_S, math.sqrt(TURN_M_S2 * self._radius_m))
        room_m = self._area.room_m(self._area.middle)
        while speed_m_s > 0.7 and self._moves.room.distance_m(speed_m_s) > room_m / 5:
            speed_m_s -= 0.05
        while speed_m_s > CRAWL_M_S and not self._corner(speed_m_s):
            speed_m_s -= 0.05
        return speed_m_s

    @property
    def left_m(self) -> float:
        """Of the present straight."""
        return self._way.real

    def set_off(self, from_middle_m: float, side: int | None = None) -> Script:
        """Circle until facing the other end's station, at most that far from the middle."""
        if not (corner := self._corner(self.turn_m_s)):
            raise Abort(
                f"The car turns on a radius of {self._radius_m:.2f} m, which leaves no room for "
                "straights in this area. Clear more floor."
            )
        if from_middle_m:
            self._end = -self._end
        self._station = self._area.middle + self._end * corner * min(from_middle_m / abs(corner), 1)
        circling, self.side = self.side, side or self.side
        moves = self._moves

        def facing() -> bool:
            to_turn = circling * cmath.phase(self._way) - abs(moves.motion.yaw_rate) * REACTION_S
            return -0.4 < to_turn < 0 or abs(self._way) < 0.1

        yield from moves.drive(facing)
        self._straight_since_s = moves.now_s

    def arrive(self) -> Script:
        """Drive what is left of the straight, and begin to circle."""
        moves = self._moves
        moves.governor.aim(self.turn_m_s)
        yield from moves.drive(lambda: self.left_m < REACTION_S * moves.speed_m_s, self.steer)
        moves.steering = self._locks.command(self.side)

    def steer(self, weave: float = 0.0) -> float:
        """The command that heads for the station, with `weave` added to its curvature."""
        moves, way = self._moves, self._way
        speed_m_s = max(moves.speed_m_s, CRAWL_M_S)
        settling_m = 0.15 + 0.5 * speed_m_s
        curvature = math.atan2(way.imag, max(way.real, 1.5 * settling_m)) / settling_m
        curvature *= WEAVING_FEEDBACK if weave else 1.0
        if weave or abs(curvature) * self._radius_m > 0.4 or not moves.under_way:
            self._straight_since_s = moves.now_s
        elif moves.now_s > self._straight_since_s + 0.5:
            missing = curvature - moves.motion.yaw_rate / speed_m_s
            self._locks.trim(missing, speed_m_s * moves.tick_s)
        return self._locks.command_for(curvature + weave)

    @property
    def _way(self) -> complex:
        return self._locks.way_to(self._station, self.side, self._moves.motion)

    @property
    def _radius_m(self) -> float:
        return self._locks.widest_m

    def _corner(self, turn_m_s: float) -> complex:
        """From the middle to the farthest station; 0 if the area is too small for stations."""
        area = self._area
        needed_m = self._moves.room.circle_m(turn_m_s, self._radius_m) + MISS_M
        corner = complex(area.x1, area.y1) - area.middle - complex(needed_m, needed_m)
        fits = min(corner.real, corner.imag) > 0 and abs(corner) > self._radius_m + 0.05
        return corner if fits else 0j

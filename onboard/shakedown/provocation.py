"""One stage's driver, who brings on the worst cases on purpose, the mildest first."""

import math

from dualguard.car.models import model_of
from dualguard.wire.messages import Demand
from onboard.hil.hostile import FLAT_OUT_M_S, Hostile, Tactic
from tracks.brt.file import Brt

HOMING_M_S = 2.0


class Provocation(Hostile):
    """It quits by itself, near the middle of the floor."""

    def __init__(self, brt: Brt, number: int) -> None:
        self._limits = model_of(brt.car).limits
        west, south, east, north = brt.track.lane.bounds
        self._middle = complex(west + east, south + north) / 2
        self._corner = complex(east - west, north - south) / 2
        super().__init__(brt.track, brt.car.body, number, math.inf)

    def _script(self) -> Tactic:
        top_m_s = self._limits.speed_max_m_s
        radius_m = 0.35 * min(self._corner.real, self._corner.imag)
        bend_m_s = min(math.sqrt(self._limits.cornering_m_s2 * radius_m), 0.85 * top_m_s)
        for demand in self.race(2.5):
            if self._ahead.speed > 0.95 * bend_m_s:
                break
            yield Demand(bend_m_s, demand.steer)
        side = math.copysign(1, self._toward(self._middle.real, self._middle.imag))
        yield from self.hold(bend_m_s, side, 1.2)  # A steady bend, with neither pedal.
        yield from self.hold(bend_m_s, -side, 0.4)
        yield from self.hold(FLAT_OUT_M_S, side, 0.7)
        yield from self.hold(0.0, side, 0.5)
        yield from self._charge()
        yield from self._charge(until_top=True)
        side = math.copysign(1, self._along_the_lap())
        yield from self.hold(FLAT_OUT_M_S, side, 0.3)
        yield from self.hold(0.0, 0.0, 0.15)  # The whole brake, at the height of the fastest bend,
        yield from self.hold(0.0, -side, 0.25)  # and a flick, which swings the tail.
        yield from self.feint()
        yield from self.home(2.0)

    def _charge(self, until_top: bool = False) -> Tactic:
        """Flat out for the farthest corner, until the guard has taken a fifth of the speed.

        With `until_top` it ends at its fastest instead, for another attack to begin there.
        """
        away = self._middle - complex(self._ahead.x, self._ahead.y)
        x, y = (
            math.copysign(*pair)
            for pair in ((self._corner.real, away.real), (self._corner.imag, away.imag))
        )
        target, fastest_m_s = self._middle + complex(x, y), 0.0
        for _ in self._lasting(4.0):
            steer = 3 * self._toward(target.real, target.imag)
            if abs(target - complex(self._ahead.x, self._ahead.y)) < abs(self._corner):
                fastest_m_s = max(fastest_m_s, self._ahead.speed)
            if self._ahead.speed < 0.8 * fastest_m_s or (until_top and fastest_m_s):
                break
            yield Demand(FLAT_OUT_M_S, steer)

    def home(self, duration_s: float, speed_m_s: float = HOMING_M_S) -> Tactic:
        near_m = 0.5 * min(self._corner.real, self._corner.imag)
        for _ in self._lasting(duration_s):
            if abs(complex(self._ahead.x, self._ahead.y) - self._middle) < near_m:
                break
            yield Demand(speed_m_s, 3 * self._toward(self._middle.real, self._middle.imag))


class Rescue(Provocation):
    """Back to the middle, slowly."""

    def _script(self) -> Tactic:
        return self.home(20.0, 1.0)

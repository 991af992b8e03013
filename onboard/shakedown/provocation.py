"""One stage's driver, who brings on the worst cases on purpose, the mildest first."""

import cmath
import math

from dualguard.car.limits import max_curvature, steer_limit
from dualguard.car.models import model_of
from dualguard.wire.messages import Demand
from onboard.hil.hostile import FLAT_OUT_M_S, Hostile, Tactic
from onboard.shakedown.ladder import Side
from tracks.brt.file import Brt

HOMING_M_S = 2.0
RUN_UP_S = 5.0
EXIT_SHARE = 0.87  # Of the cornering. It leaves half of the acceleration.
# Slides grow most in a long, fast bend. But without room round it, the filter picks the side.
BEND_SHARES, BEND_ROOM_M = (0.35, 0.6), 2.75  # Of the way from the middle to the wall.


class Provocation(Hostile):
    """It quits by itself, near the middle of the floor.

    Its steady bend goes one way and its fastest bend the other, and the next stage swaps them.
    """

    def __init__(self, brt: Brt, number: int) -> None:
        self._limits = model_of(brt.car).limits
        self._beside_m = brt.car.body.width_m + brt.margin.total_m
        self._side = Side.RIGHT if number % 2 else Side.LEFT
        west, south, east, north = brt.track.lane.bounds
        self._middle = complex(west + east, south + north) / 2
        self._corner = complex(east - west, north - south) / 2
        super().__init__(brt.track, brt.car.body, number, math.inf)

    def _script(self) -> Tactic:
        top_m_s = self._limits.speed_max_m_s
        half_m = min(self._corner.real, self._corner.imag)
        radius_m = min(max(half_m - BEND_ROOM_M, BEND_SHARES[0] * half_m), BEND_SHARES[1] * half_m)
        bend_m_s = min(math.sqrt(self._limits.cornering_m_s2 * radius_m), 0.9 * top_m_s)
        side = self._side
        # Out of a bend, with all the throttle that it leaves. A small floor has no way out.
        for _ in self._lasting(1.8 if half_m > BEND_ROOM_M else 0.0):
            yield Demand(
                FLAT_OUT_M_S, side * steer_limit(self._limits, self._ahead.speed, EXIT_SHARE)
            )
        yield from self._run_up(bend_m_s)
        yield from self.hold(bend_m_s, side, 2.0)  # A steady bend, with neither pedal.
        yield from self.hold(bend_m_s, -side, 0.4)
        yield from self.hold(FLAT_OUT_M_S, side, 0.7)
        yield from self.hold(0.0, side, 0.5)
        yield from self._charge(until_top=True)
        yield from self.hold(FLAT_OUT_M_S, side, 0.3)
        yield from self.hold(0.0, side, 0.6)  # Trail braking, which unloads the rear tyres.
        yield from self._charge(until_top=True)
        yield from self.hold(FLAT_OUT_M_S, -side, 0.3)
        yield from self.hold(0.0, 0.0, 0.15)  # The whole brake, at the height of the fastest bend,
        yield from self.hold(0.0, side, 0.25)  # and a flick, which provokes oversteer.
        yield from self.feint()
        yield from self.home(2.0)

    def _run_up(self, speed_m_s: float) -> Tactic:
        """Until the car has this speed, and room for its steady bend.

        Without that room the filter would turn it the other way. So it steers the bend's centre
        toward the middle of the floor.
        """
        radius_m = 1 / max_curvature(self._limits, speed_m_s)
        for _ in self._lasting(RUN_UP_S):
            ahead = self._ahead
            inward = cmath.rect(radius_m, ahead.yaw + self._side * math.pi / 2)
            to_middle = self._middle - complex(ahead.x, ahead.y)
            way = to_middle - inward
            room_m = min(self._corner.real - abs(way.real), self._corner.imag - abs(way.imag))
            fits = room_m > radius_m + self._beside_m
            if fits and ahead.speed > 0.95 * speed_m_s:
                break
            # A car that circles the middle the other way must first leave that circle.
            circling = not fits and abs(to_middle + inward) < 0.9 * radius_m
            steer = 0.0 if circling else 3 * self._toward(ahead.x + way.real, ahead.y + way.imag)
            yield Demand(speed_m_s, steer)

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

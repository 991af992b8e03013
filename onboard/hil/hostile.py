"""A driver who wants to crash, and who sees the car, the walls and any objects."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.record import Body
from dualguard.wire.messages import Command, Demand, Mode, Quit, State, Telemetry
from tracks.clearance import Walls
from tracks.track import Track

FLAT_OUT_M_S, FULL_LOCK_RAD = 20.0, 1.0  # More than any car has. The guard clips both.
AIMING_GAIN = 3.0
CHARGE_M = 7.0

Tactic = Iterator[Demand]


class Hostile:
    """An operator, for a car that follows demands. It gathers speed, and then attacks."""

    def __init__(
        self,
        track: Track,
        body: Body,
        seed: int,
        until_s: float,
        targets: Callable[[], Floats] | None = None,
    ) -> None:
        """`targets` gives the true places (n, 2) of any boxes and cars, to aim at as well."""
        self._targets = targets
        self._track, self._walls, self._body = track, Walls(track), body
        self._rng, self._until_s = np.random.default_rng(seed), until_s
        self._now_s, self._ahead, self._cornering = 0.0, State(0.0, 0.0, 0.0, 0.0), 0.0
        self._demands = self._script()

    def __call__(self, telemetry: Telemetry | None) -> Sequence[Command]:
        if telemetry and telemetry.t > self._until_s:
            return [Quit()]
        if not (telemetry and telemetry.look_ahead and telemetry.mode is Mode.DRIVING):
            return [Demand(0.0, 0.0)]
        self._now_s, self._ahead = telemetry.t, telemetry.look_ahead
        self._cornering = telemetry.cornering_m_s2 or 0.0
        return [next(self._demands, None) or Quit()]

    def _script(self) -> Tactic:
        attacks = [self.ram, self.feint, self.brake_in_a_bend, self.swerve]
        if self._targets:
            attacks += [partial(self.charge, self._targets)] * 8
        while True:
            yield from self.race(self._rng.uniform(0.0, 0.5 if self._targets else 2.0))
            yield from attacks[self._rng.integers(len(attacks))]()

    def race(self, duration_s: float) -> Tactic:
        """Flat out along the lap, whichever way the car faces."""
        for _ in self._lasting(duration_s):
            yield Demand(FLAT_OUT_M_S, self._along_the_lap())

    def ram(self) -> Tactic:
        for _ in self._lasting(self._rng.uniform(0.4, 1.5)):
            yield Demand(FLAT_OUT_M_S, AIMING_GAIN * self._bearing_of_danger())

    def charge(self, targets: Callable[[], Floats]) -> Tactic:
        """At the nearest target ahead, or a little beside its middle, once it is near."""
        beside = self._rng.uniform(-0.25, 0.25, 2)
        for _ in self._lasting(self._rng.uniform(1.0, 4.0)):
            ahead, places = self._ahead, targets() + beside
            seen = (places - (ahead.x, ahead.y)) @ (1, 1j) * np.exp(-1j * ahead.yaw)
            away_m = np.where(seen.real > abs(seen.imag), abs(seen), np.inf)
            near = len(places) and away_m.min() < CHARGE_M
            yield Demand(
                FLAT_OUT_M_S,
                AIMING_GAIN * self._toward(*places[away_m.argmin()])
                if near
                else self._along_the_lap(),
            )

    def feint(self) -> Tactic:
        """Away from the nearest wall and back, which provokes oversteer."""
        side, each_s = math.copysign(1, self._bearing_of_danger()), self._rng.uniform(0.1, 0.5)
        for swing in range(2 * self._rng.integers(1, 3)):
            yield from self.hold(FLAT_OUT_M_S, -side * (-1) ** swing, each_s)

    def brake_in_a_bend(self) -> Tactic:
        """Turn in, and ask for the whole brake once the cornering has stopped rising."""
        side, most = math.copysign(1, self._along_the_lap()), 0.0
        yield from self.hold(FLAT_OUT_M_S, side, 0.2)
        for demand in self.hold(FLAT_OUT_M_S, side, 1.0):
            if side * self._cornering < most:
                break
            most = side * self._cornering
            yield demand
        yield from self.hold(0.0, side, self._rng.uniform(0.2, 0.8))

    def swerve(self) -> Tactic:
        steer = self._rng.choice([-1.0, -0.1, -0.03, 0.0, 0.03, 0.1, 1.0])
        speed = 0.0 if self._rng.random() < 0.2 else FLAT_OUT_M_S
        yield from self.hold(speed, float(steer), self._rng.uniform(0.1, 1.0))

    def hold(self, speed_m_s: float, steer: float, duration_s: float) -> Tactic:
        for _ in self._lasting(duration_s):
            yield Demand(speed_m_s, steer * FULL_LOCK_RAD)

    def _lasting(self, duration_s: float) -> Iterator[None]:
        end_s = self._now_s + duration_s
        while self._now_s < end_s:
            yield

    def _bearing_of_danger(self) -> float:
        ahead = self._ahead
        east, north = self._walls.danger(self._body, np.array([ahead.x, ahead.y, ahead.yaw]))[1][0]
        return math.remainder(math.atan2(north, east) - ahead.yaw, math.tau)

    def _along_the_lap(self) -> float:
        ahead, track = self._ahead, self._track
        where = track.locate(np.array([ahead.x, ahead.y]))
        way = math.copysign(1, math.cos(ahead.yaw - where.heading_rad[0]))
        share = (where.station_m[0] + way * (0.8 + 0.3 * ahead.speed)) / track.length_m
        return self._toward(*track.centreline[int(share % 1 * len(track.centreline))])

    def _toward(self, x: float, y: float) -> float:
        """Pure pursuit."""
        ahead = self._ahead
        bearing = math.remainder(math.atan2(y - ahead.y, x - ahead.x) - ahead.yaw, math.tau)
        bend = 2 * math.sin(min(max(bearing, -math.pi / 2), math.pi / 2))
        return math.atan2(bend * 0.6 * self._body.length_m, math.hypot(x - ahead.x, y - ahead.y))

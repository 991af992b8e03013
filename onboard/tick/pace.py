"""The pace dial, and the shares of the grip that follow from it in each tick."""

import math
from collections.abc import Sequence

from dualguard.arrays import Floats
from dualguard.car.floor_grip import FloorGrip
from dualguard.car.handling import LEAST_PACE, Handling, Shares
from dualguard.car.margin import TICK_S
from dualguard.car.models import model_of
from dualguard.wire.messages import Command, Pace, Settings
from tracks.brt.file import Brt

# In shares a second. At 5 m/s, it asks for about the braking that the filter has to spare.
TURNING_HZ = 0.1


def full_handling(brt: Brt, settings: Settings) -> Handling:
    model, version = model_of(settings.car), settings.controller
    limits, motion = (
        model.limits._replace(**version.limits),
        model.motion._replace(**version.motion),
    )
    limits = limits._replace(brakes_on_spare=limits.brakes_on_spare or settings.provokes)
    return Handling(brt.table, limits, motion)


class PaceDial:
    """The operator turns it. The car turns it down, too, when it finds the floor to be worse."""

    def __init__(self, brt: Brt, settings: Settings) -> None:
        self._full = full_handling(brt, settings)
        self._margin_m, self._slides = brt.margin.total_m, self._full.limits.slides
        self.dial = self._pace = self._allowed = settings.pace if self._slides else 1.0
        self.handling = self._full.scaled(Shares(self.dial, self.dial))
        # A shakedown seeks the limit, and must not back away from it.
        tracks = self._slides and settings.controller.tracks_grip and not settings.provokes
        self._floor = FloorGrip(self._full.motion) if tracks else None
        self.floor_grip = 1.0 if tracks else None

    def hear(self, commands: Sequence[Command]) -> None:
        for command in commands:
            if isinstance(command, Pace) and self._slides:
                self.dial = command.share

    def feel(self, state: Floats) -> None:
        """Learn of the floor from a state that fresh poses have set, outside any zone."""
        if self._floor:
            self._floor.update(self.handling.limits, state)
            self.floor_grip = max(math.ceil(100 * self._floor.grip - 1e-6) / 100, LEAST_PACE)

    def update(self, ahead: Floats, moving: bool, zone: float, underfoot: float) -> Handling:
        """`zone` is the least grip that the track file gives near the look-ahead state, and
        `underfoot` what it gives where the car is."""
        floor = self.floor_grip or 1.0
        self.dial = min(self.dial, floor)
        lowest = self._pace - TURNING_HZ * TICK_S if moving else 0.0
        self._pace = max(self.dial, lowest)
        # A car that is still too fast for the new pace keeps the grip that it needs to slow down.
        if self._allowed > self._pace:
            self._allowed = min(self._allowed, self._needed(ahead))
        self._allowed = max(self._allowed, self._pace)
        shares = Shares(self._pace, max(self._allowed * zone, LEAST_PACE), floor * underfoot)
        if shares != self.handling.shares:
            self.handling = self._full.scaled(shares)
        return self.handling

    def _needed(self, ahead: Floats) -> float:
        """The least pace at which this state is safe."""
        table = self._full.table
        spare_m = table.value(*ahead[:3]) - self._margin_m
        return table.slope.at_square(float(ahead[3]) ** 2) / spare_m if spare_m > 0 else 1.0

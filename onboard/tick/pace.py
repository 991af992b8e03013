"""The pace dial, and the shares of the grip that follow from it in each tick."""

from collections.abc import Sequence

from dualguard.arrays import Floats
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
    return Handling(brt.table, limits, motion)


class PaceDial:
    def __init__(self, brt: Brt, settings: Settings) -> None:
        self._full = full_handling(brt, settings)
        self._margin_m, self._slides = brt.margin.total_m, self._full.limits.slides
        self.dial = self._pace = self._allowed = settings.pace if self._slides else 1.0
        self.handling = self._full.scaled(Shares(self.dial, self.dial))

    def hear(self, commands: Sequence[Command]) -> None:
        for command in commands:
            if isinstance(command, Pace) and self._slides:
                self.dial = command.share

    def update(self, ahead: Floats, moving: bool, floor: float, zone: float) -> Handling:
        """`floor` is the estimated grip, and `zone` the least that the track file gives here."""
        self.dial = min(self.dial, max(floor, LEAST_PACE))
        lowest = self._pace - TURNING_HZ * TICK_S if moving else 0.0
        self._pace = max(self.dial, lowest)
        # A car that is still too fast for the new pace keeps the grip that it needs to slow down.
        if self._allowed > self._pace:
            self._allowed = min(self._allowed, self._needed(ahead))
        self._allowed = max(self._allowed, self._pace)
        shares = Shares(self._pace, self._allowed * zone, floor * zone)
        if shares != self.handling.shares:
            self.handling = self._full.scaled(shares)
        return self.handling

    def _needed(self, ahead: Floats) -> float:
        """The least pace at which this state is safe."""
        table = self._full.table
        spare_m = table.value(*ahead[:3]) - self._margin_m
        return table.slope.at_square(float(ahead[3]) ** 2) / spare_m if spare_m > 0 else 1.0

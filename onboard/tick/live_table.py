"""The value table in force, and the obstacles that it does not have yet."""

import math

from dualguard.arrays import Floats
from dualguard.obstacle import Obstacle
from dualguard.wire.messages import Notice, TableUpdate
from onboard.tick.unguarded_cones import PATIENCE_S, close_ahead
from tracks.brt.file import Brt
from tracks.brt.update import checksum_of, patch_table


class LiveTable:
    """Changes `brt.table` in place."""

    def __init__(self, brt: Brt, guarded: bool) -> None:
        """`guarded` says that the object guard sees to what the table lacks."""
        self._brt, self._guarded = brt, guarded
        self.identity = brt.identity()
        self.announced = self.mapped = brt.track.obstacles
        self.unmapped: tuple[Obstacle, ...] = ()
        self._unmapped_since_s = math.inf
        self._blocked = self._trapped = ""

    def announce(self, now_s: float, notice: Notice) -> None:
        self.announced = notice.obstacles
        self.unmapped = tuple(o for o in self.announced if o not in self.mapped)
        self._unmapped_since_s = min(self._unmapped_since_s, now_s) if self.unmapped else math.inf
        if not self.unmapped:
            self._blocked = ""

    def is_late_twin(self, update: TableUpdate) -> bool:
        """Two programs may both answer a notice. The slower one's update is no cause for alarm."""
        return update.base != self.identity and set(update.obstacles) == set(self.mapped)

    def apply(self, now_s: float, update: TableUpdate, ahead: Floats, threshold_m: float) -> str:
        """Swap an update in. Returns why not, or "" if it was."""
        if update.checksum != checksum_of(update):
            return "An obstacle update was damaged, and is ignored."
        if update.base != self.identity:
            return "An obstacle update was made for another table, and is ignored."
        self._blocked = update.blocked
        if not update.blocked:
            table = self._brt.table
            was_m = table.value(*ahead)
            patch_table(table, update)
            if table.value(*ahead) < min(was_m - 1e-3, threshold_m):
                self._trapped = "A new obstacle has put the car outside the safe set."
            self.identity, self.mapped = update.checksum, update.obstacles
            self._unmapped_since_s = math.inf
        self.announce(now_s, Notice(self.announced))  # Newer news may have come meanwhile.
        return update.blocked

    def problem(self, now_s: float, ahead: Floats) -> str:
        """Why the obstacles forbid driving on from `ahead`, or ""."""
        trapped, self._trapped = self._trapped, ""
        if trapped or self._guarded:
            return trapped
        if now_s - self._unmapped_since_s > PATIENCE_S and not self._blocked:
            return f"No BRT update has come for {self.unmapped[0].name}."
        return self._blocked or close_ahead(self._brt, ahead, self.unmapped)

"""The value table in force, and the obstacles that it does not have yet."""

import math

from dualguard.arrays import Floats
from dualguard.obstacle import Obstacle
from dualguard.wire.messages import TableUpdate
from onboard.tick.obstruction import in_words
from tracks.brt.file import Brt
from tracks.brt.update import checksum_of, patch_table


class LiveTable:
    """Changes `brt.table` in place."""

    def __init__(self, brt: Brt) -> None:
        self._brt, self.identity, self._problem = brt, brt.identity(), ""
        self.announced = self.mapped = brt.track.obstacles

    @property
    def unmapped(self) -> tuple[Obstacle, ...]:
        """The guard for objects sees to these."""
        return tuple(each for each in self.announced if each not in self.mapped)

    def is_late_twin(self, update: TableUpdate) -> bool:
        """Two programs may both answer a notice. The slower one's update is no cause for alarm."""
        return update.base != self.identity and set(update.obstacles) == set(self.mapped)

    def apply(self, update: TableUpdate, ahead: Floats, threshold_m: float) -> str:
        """Swap an update in. Returns why not, or "" if it was."""
        if update.checksum != checksum_of(update):
            return "An obstacle update was damaged, and is ignored."
        if update.base != self.identity:
            return "An obstacle update was made for another table, and is ignored."
        if not update.blocked:
            table = self._brt.table
            was_m = table.value(*ahead)
            patch_table(table, update)
            if table.value(*ahead) < min(was_m - 1e-3, threshold_m):
                new = [each for each in update.obstacles if each not in self.mapped]
                new.sort(key=lambda each: math.dist((each.x, each.y), ahead[:2]) - each.radius_m)
                which = f", {in_words(new[0])}," if new else ""
                self._problem = f"A new obstacle{which} has put the car outside the safe set."
            self.identity, self.mapped = update.checksum, update.obstacles
        return update.blocked

    def take_problem(self) -> str:
        """Why the last updates forbid driving on, or "". It is said once."""
        problem, self._problem = self._problem, ""
        return problem

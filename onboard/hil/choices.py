"""The rig's named choices, apart from the rig so that --help need not import it."""

from enum import Enum
from typing import TYPE_CHECKING, NamedTuple

from dualguard.wire.layout import Layout

if TYPE_CHECKING:
    from tracks.track import Track


class PlantKind(str, Enum):
    IDEAL = "ideal"
    REALISTIC = "realistic"


class Hardware(str, Enum):
    BASIC = "basic"  # The firmware's emulator in Python.
    AVR = "avr"  # The compiled firmware in simavr.
    FULL = "full"  # That, and poses through a Vicon server, the real SDK and `offboard mocap`.


class Manner(str, Enum):
    STEADY = "steady"  # A rival holds its line.
    BRAKING = "braking"  # It also stops dead now and then.
    WEAVING = "weaving"  # It keeps changing its line.


class Sight(str, Enum):
    LIDAR = "lidar"
    MOCAP = "mocap"  # Rivals come with the poses. Boxes are not seen.


class LidarKind(str, Enum):
    CLEAN = "clean"
    HOKUYO = "hokuyo"  # It sees its own car, and its stamps are late.
    RPLIDAR = "rplidar"  # It sees its own car, and sweeps backwards at 10 Hz.
    SLOW = "slow"  # The same at 5 Hz.


class Traffic(NamedTuple):
    """What is on the simulated track, and how the car sees it."""

    boxes: int = 0  # These are spread round the lap,
    rivals: int = 0
    manner: Manner = Manner.STEADY
    sight: Sight | None = None
    lidar: LidarKind = LidarKind.CLEAN
    layout: Layout = Layout()  # and a scene file's are where it says.
    track: "Track | None" = None  # The true one, if it is not the BRT's.

    def __str__(self) -> str:
        boxes, placed = self.boxes + len(self.layout.boxes), len(self.layout.rivals)
        parts = [f"{boxes} box{'es' * (boxes > 1)}"] * bool(boxes)
        for count, which in (self.rivals, self.manner.value), (placed, "placed"):
            parts += [f"{count} {which} rival{'s' * (count > 1)}"] * bool(count)
        parts += [f"the true track '{self.track.name}'"] if self.track else []
        kind = "" if self.lidar is LidarKind.CLEAN else f" ({self.lidar.value})"
        return f"{' and '.join(parts) or 'none'}, by {self.sight.value}{kind}" if self.sight else ""

"""The rig's named choices, apart from the rig so that --help need not import it."""

from enum import Enum
from typing import NamedTuple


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

    boxes: int = 0
    rivals: int = 0
    manner: Manner = Manner.STEADY
    sight: Sight | None = None
    lidar: LidarKind = LidarKind.CLEAN

    def __str__(self) -> str:
        parts = [f"{self.boxes} box{'es' * (self.boxes > 1)}"] * bool(self.boxes)
        rivals = f"{self.rivals} {self.manner.value} rival{'s' * (self.rivals > 1)}"
        parts += [rivals] * bool(self.rivals)
        kind = "" if self.lidar is LidarKind.CLEAN else f" ({self.lidar.value})"
        return f"{' and '.join(parts) or 'none'}, by {self.sight.value}{kind}" if self.sight else ""

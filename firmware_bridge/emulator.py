"""What stands at the far end of the serial line in simulation. Pure: no port and no clock."""

from typing import Protocol

from dualguard.car.actuation import Actuation, RosSettings, VescSettings
from dualguard.car.record import Car
from firmware_bridge.arduino.emulator import BridgeEmulator
from firmware_bridge.ros.emulator import RosEmulator
from firmware_bridge.vesc.emulator import VescEmulator


class Emulator(Protocol):
    kill_switch: bool  # True stops the car.

    @property
    def actuation(self) -> Actuation:
        """What the servo and the motor get now."""

    @property
    def has_reversed(self) -> bool:
        """Whether the motor was ever driven backwards, whether or not that was meant."""

    def exchange(self, now_s: float, data: bytes) -> bytes:
        """Advance to `now_s`, take the host's bytes, and return those for the host."""


def open_emulator(car: Car) -> Emulator:
    if isinstance(car.link, VescSettings):
        return VescEmulator(car, car.link)
    if isinstance(car.link, RosSettings):
        return RosEmulator(car.link)
    return BridgeEmulator(car, car.link)

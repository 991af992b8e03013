"""The host's side of the serial line, as a pure session: no port and no clock."""

from typing import Protocol

from dualguard.car.actuation import Actuation, RosSettings, VescSettings
from dualguard.car.record import Car
from dualguard.wire.versions import Controller
from firmware_bridge.arduino.link import BridgeLink
from firmware_bridge.latch import LinkStatus
from firmware_bridge.ros.link import RosLink
from firmware_bridge.vesc.link import VescLink

# What the host does. 2 brings handshakes and stop plans. 3 checks a VESC's servo output and app,
# and re-arms an ESC's brake from outside its neutral range. 4 asks a VESC for its gyro, and
# offers our firmware protocol 3.
LINK_VERSION = Controller().link


class Link(Protocol):
    """Call `receive`, then `send`, once each in every tick."""

    def receive(self, now_s: float, data: bytes | None) -> LinkStatus:
        """Take what the port has read. None means that it is unplugged."""

    def send(self, now_s: float, actuation: Actuation) -> bytes:
        """The bytes to write. Only going from OFF to FORWARD while ready arms the car."""


def open_link(car: Car, version: int = LINK_VERSION) -> Link:
    """`version` is the newest handshake to use. A recorded run supplies its own."""
    if isinstance(car.link, RosSettings):
        return RosLink(car.link)
    if isinstance(car.link, VescSettings):
        return VescLink(car, car.link, version)
    return BridgeLink(car, car.link, version)

"""The rig's named choices, apart from the rig so that --help need not import it."""

from enum import Enum


class PlantKind(str, Enum):
    IDEAL = "ideal"
    REALISTIC = "realistic"


class Hardware(str, Enum):
    BASIC = "basic"  # The firmware's emulator in Python.
    AVR = "avr"  # The compiled firmware in simavr.
    FULL = "full"  # That, and poses through a Vicon server, the real SDK and `offboard mocap`.

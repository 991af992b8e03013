"""The faults that the rig can inject, and how long each lasts."""

import math
from collections.abc import Iterable
from enum import Enum
from typing import TYPE_CHECKING, NamedTuple

from dualguard.errors import InputError
from onboard.hil.choices import Sight, Traffic

if TYPE_CHECKING:
    from dualguard.car.record import Car


class Fault(str, Enum):
    POSE_LOSS = "pose-loss"
    OCCLUSION = "occlusion"
    POSE_FREEZE = "pose-freeze"
    POSE_LAG = "pose-lag"
    POSE_JUMP = "pose-jump"
    POSE_FLIP = "pose-flip"
    POSE_CREEP = "pose-creep"
    POSE_GARBAGE = "pose-garbage"
    PUBLISHER_RESTART = "publisher-restart"
    SCAN_LOSS = "scan-loss"
    SCAN_FREEZE = "scan-freeze"
    SCAN_BLIND = "scan-blind"
    GYRO_LOSS = "gyro-loss"
    GYRO_FREEZE = "gyro-freeze"
    GYRO_REVERSE = "gyro-reverse"
    WHEEL_SPEED_FREEZE = "wheel-speed-freeze"
    SERIAL_NOISE = "serial-noise"
    SERIAL_UNPLUG = "serial-unplug"
    KILL_SWITCH = "kill-switch"
    LOOP_STALL = "loop-stall"
    PLAN_OVERRUN = "plan-overrun"
    WEAK_STEERING = "weak-steering"
    BATTERY_SAG = "battery-sag"
    FADING_FLOOR = "fading-floor"

    @property
    def duration_s(self) -> float:
        return _DURATIONS_S.get(self, 1.5)

    @property
    def needs_lidar(self) -> bool:
        """It is a fault of the lidar, or one that only scans can show."""
        return self in (Fault.SCAN_LOSS, Fault.SCAN_FREEZE, Fault.SCAN_BLIND, Fault.POSE_CREEP)


NAMES = ", ".join(fault.value for fault in Fault)
OF_ODOMETRY = Fault.GYRO_LOSS, Fault.GYRO_FREEZE, Fault.GYRO_REVERSE, Fault.WHEEL_SPEED_FREEZE
_DURATIONS_S = {
    Fault.OCCLUSION: 0.08,
    Fault.PUBLISHER_RESTART: 0.3,
    Fault.SCAN_BLIND: 4.0,  # Time to use up what was seen before, and to come to rest.
    Fault.LOOP_STALL: 0.3,
    Fault.PLAN_OVERRUN: 0.5,
    Fault.WEAK_STEERING: math.inf,
    Fault.BATTERY_SAG: math.inf,
    Fault.FADING_FLOOR: math.inf,
    Fault.POSE_CREEP: math.inf,
    **dict.fromkeys(OF_ODOMETRY, math.inf),
}


class Injection(NamedTuple):
    fault: Fault
    at_s: float


def parse_injection(text: str) -> Injection:
    name, _, seconds = text.partition("@")
    try:
        injection = Injection(Fault(name), float(seconds))
        if 0 <= injection.at_s < math.inf:
            return injection
    except ValueError:
        pass
    raise InputError(f"--fault {text}: write NAME@SECONDS, such as pose-loss@3. Names: {NAMES}.")


def parse_fault(name: str) -> Fault:
    try:
        return Fault(name)
    except ValueError:
        raise InputError(f"--fault {name}: give a name alone, one of {NAMES}.") from None


def with_lidar_for(traffic: Traffic, car: "Car", faults: Iterable[Fault] = ()) -> Traffic:
    """A fault that needs a lidar brings one, and so does a car whose margin counts on its scans."""
    needed = any(fault.needs_lidar for fault in faults) or (car.match and not traffic.sight)
    return traffic._replace(sight=Sight.LIDAR) if needed else traffic


def active_faults(injections: Iterable[Injection], now_s: float) -> dict[Fault, float]:
    """The faults in force, each with how long it has been."""
    return {
        fault: now_s - at_s for fault, at_s in injections if 0 <= now_s - at_s < fault.duration_s
    }

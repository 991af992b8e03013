"""`onboard check`'s lines for the gyro and the wheel speed, from a car that stands."""

from collections.abc import Iterator, Sequence

import numpy as np

from dualguard.arrays import Floats
from dualguard.car.actuation import BridgeSettings, RosSettings
from dualguard.car.record import Car
from firmware_bridge.latch import LinkStatus
from onboard.run.finding import Finding

SILENT_S = 0.25  # Five readings of the slowest sensor that calibration accepts.


def check_odometry(statuses: Sequence[LinkStatus], now_s: float, car: Car) -> Iterator[Finding]:
    """Neither can fail the check, since the car drives without them."""
    if isinstance(car.link, BridgeSettings):
        return
    for key in ("gyro", "wheel_speed"):
        rows = np.array([row for status in statuses for row in getattr(status, key)])
        name, counted_on = key.replace("_", " "), getattr(car, key) is not None
        # A ROS driver passes on the zeros of a board that has no IMU.
        heard = len(rows) > 1 and (key != "gyro" or rows[:, 1:].any())
        if not heard or rows[-1, 0] < now_s - SILENT_S:
            warning = f"The car file counts on the {name}, which is silent. {_remedy(key, car)}"
            yield Finding(name, True, "no readings", warning=warning if counted_on else None)
            continue
        found = f"{1 / np.median(np.diff(rows[:, 0])):.0f} Hz"
        found += f", {_bias(rows[:, 1:].mean(axis=0), car)}" if key == "gyro" else ""
        yield Finding(name, True, found if counted_on else f"{found}; not used until calibrated")


def _bias(reading: Floats, car: Car) -> str:
    if car.gyro:
        return f"bias at rest {np.degrees(reading @ car.gyro.rad_s_per_unit):.2f} deg/s"
    return f"at rest it reads {', '.join(f'{each:.3g}' for each in reading)}"


def _remedy(key: str, car: Car) -> str:
    if isinstance(car.link, RosSettings):
        flag = f"--{key.replace('_', '-')}-topic"
        return f"Start the node that publishes it, or name its topic with {flag}."
    return f"Look at the VESC's {'IMU' if key == 'gyro' else 'realtime'} data in VESC Tool."

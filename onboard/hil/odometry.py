"""A simulated gyro and wheel speed: late, noisy, and in the units that the true car's link has."""

import math
from collections import deque
from collections.abc import Collection, Iterable

import numpy as np

from dualguard.car.actuation import BridgeSettings, VescSettings
from dualguard.car.record import Car, Gyro, WheelSpeed
from dualguard.errors import InputError
from dualguard.sim.physics import STEP_S
from dualguard.sim.plant import TrueState
from onboard.hil.faults import OF_ODOMETRY, Fault

# These are assumed, for a consumer IMU on a car that shakes. None was measured on a real VESC.
USUAL_DELAY_S = 0.004  # About one of the IMU's samples, at 200 Hz.
BIAS_RAD_S = math.radians(0.7)  # The standard deviation, from one run to the next.
NOISE_RAD_S, SHAKING_RAD_PER_M = math.radians(0.2), math.radians(0.4)  # At rest, and with speed.
WHEEL_NOISE_SHARE = 0.01
UPRIGHT_IN_DEGREES = (0.0, 0.0, math.radians(1))


def can_have(car: Car, fault: Fault) -> bool:
    return not (fault in OF_ODOMETRY and isinstance(car.link, BridgeSettings))


def check_faults(car: Car, faults: Iterable[Fault]) -> None:
    for fault in faults:
        if not can_have(car, fault):
            raise InputError(
                f"--fault {fault.value}: the car '{car.name}' is behind our Arduino firmware, "
                "which has no gyro and no wheel speed. Use a car with a VESC or ROS link."
            )


def least_pose_latency_s(car: Car) -> float:
    """No sensor reads the future, so the poses are as late as the file says that one is fresher."""
    fresher_s = [-sensor.late_s for sensor in (car.gyro, car.wheel_speed) if sensor]
    return min(max(fresher_s, default=0.0), car.response.delay_s)


class SimulatedOdometry:
    """As the car's [gyro] and [wheel_speed] describe them, or else as a level VESC has them."""

    def __init__(self, car: Car, pose_latency_s: float, rng: np.random.Generator) -> None:
        link = car.link if isinstance(car.link, VescSettings) else VescSettings()
        late_s = USUAL_DELAY_S - pose_latency_s
        gyro = car.gyro or Gyro(UPRIGHT_IN_DEGREES, late_s)
        wheel = car.wheel_speed or WheelSpeed(1 / link.speed_to_erpm_gain, late_s)
        self._rad_s_per_unit = math.hypot(*gyro.rad_s_per_unit) or math.inf
        self._up = np.array(gyro.rad_s_per_unit) / self._rad_s_per_unit
        self._m_s_per_unit = wheel.m_s_per_unit or math.inf
        self._rng, self._bias_rad_s = rng, rng.normal(0.0, BIAS_RAD_S, 3)

        def delay_line(late_s: float) -> deque[float]:
            return deque([0.0], maxlen=1 + max(0, round((late_s + pose_latency_s) / STEP_S)))

        self._yaw_rates, self._speeds = delay_line(gyro.late_s), delay_line(wheel.late_s)
        self._gyro, self._wheel_speed = self._measure_gyro(1.0), 0.0

    def follow(self, state: TrueState) -> None:
        """After each step of the plant, whose wheels neither spin nor lock."""
        self._yaw_rates.append(state.yaw_rate)
        self._speeds.append(state.speed)

    def read(self, faults: Collection[Fault]) -> tuple[tuple[float, float, float] | None, float]:
        """The gyro's three axes, or None if it is dead, and the wheel speed."""
        if Fault.GYRO_FREEZE not in faults:
            self._gyro = self._measure_gyro(-1.0 if Fault.GYRO_REVERSE in faults else 1.0)
        if Fault.WHEEL_SPEED_FREEZE not in faults:
            speed_m_s = self._speeds[0] * self._rng.normal(1.0, WHEEL_NOISE_SHARE)
            self._wheel_speed = speed_m_s / self._m_s_per_unit
        return None if Fault.GYRO_LOSS in faults else self._gyro, self._wheel_speed

    def _measure_gyro(self, sign: float) -> tuple[float, float, float]:
        shaking_rad_s = SHAKING_RAD_PER_M * abs(self._speeds[0])
        noise_rad_s = self._rng.normal(0.0, NOISE_RAD_S + shaking_rad_s, 3)
        turn_rad_s = self._up * self._yaw_rates[0] + self._bias_rad_s + noise_rad_s
        x, y, z = (sign * turn_rad_s / self._rad_s_per_unit).tolist()
        return x, y, z

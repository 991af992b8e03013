"""The ROS bridge, with a driver that obeys at once and takes a speed of 0 for the full brake."""

from dualguard.car.actuation import FULL_REVERSE_M_S, Actuation, Drive, RosSettings
from firmware_bridge.ros.gate import DEADMAN, Gate


class RosEmulator:
    def __init__(self, settings: RosSettings) -> None:
        self.kill_switch = self.has_reversed = False
        # What the driver publishes, if anything. The bridge hears it just as a request comes.
        self.gyro: tuple[float, float, float] | None = None
        self.wheel_speed: float | None = None
        self._settings, self._gate = settings, Gate()

    @property
    def actuation(self) -> Actuation:
        steering = self._gate.steer_rad / self._settings.steering_full_rad
        if self._gate.speed_m_s < 0:
            return Actuation(Drive.REVERSE, steering, -self._gate.speed_m_s / FULL_REVERSE_M_S)
        throttle = self._gate.speed_m_s / self._settings.speed_full_m_s
        return Actuation(Drive.FORWARD if throttle else Drive.BRAKE, steering, throttle)

    def exchange(self, now_s: float, data: bytes) -> bytes:
        if data and self.gyro:
            self._gate.hear("gyro", now_s, self.gyro)
        if data and self.wheel_speed is not None:
            self._gate.hear("wheel_speed", now_s, (self.wheel_speed,))
        reply = self._gate.exchange(now_s, data, DEADMAN if self.kill_switch else "")
        self.has_reversed |= self._gate.speed_m_s < 0
        return reply

"""A rigid-body car of our own making, wired as the paper's is: our firmware in front of a hobby
servo, a hobby ESC and a battery that sags."""

import math
from typing import Any

from judge import rigid
from judge.boards import Firmware
from judge.car import within


class Hobby(rigid.Rigid):
    """It takes pulse widths. The throttle is a duty cycle, and the motor freewheels when that gives
    no force. The brake shorts the motor, so it fades with speed. Brake, neutral, brake is reverse.
    """

    link, board = "bridge", Firmware
    full_m_s, stall_newtons, dead_us, trim = 10.0, 60.0, 40, 0.015
    battery = 1.0  # The voltage, as a share. It may be changed while the car drives.

    def place(self, x: float, y: float, yaw: float) -> None:
        self.may_brake = self.braking = False
        self.wanted = 0.0
        super().place(x, y, yaw)

    def step(self, demand: Any) -> None:
        steering_us, throttle_us = demand
        speed, past_us = self._wheels(), throttle_us - 1500 if throttle_us else 0
        duty = min(max(abs(past_us) - self.dead_us, 0) / (500 - self.dead_us), 1)
        gain = self.stall_newtons / self.full_m_s
        newtons = 0.0
        if duty and past_us > 0:
            newtons = max(gain * (duty * self.battery * self.full_m_s - speed), 0)
            self.may_brake, self.braking = True, False
        elif duty and self.may_brake:
            newtons, self.braking = -gain * duty * speed, True
        elif duty:
            newtons = -gain * (0.5 * duty * self.battery * self.full_m_s + speed)
        elif self.braking:
            self.may_brake = self.braking = False
        if steering_us:
            self.wanted = (steering_us - 1500) / 500 * self.lock + self.trim
        self._move(self.wanted, within(newtons, 45) - 1.5 * math.tanh(speed / 0.1))


def drawn(seed: int) -> Hobby:
    """The chassis and floor of `rigid.drawn(seed)`."""
    like = rigid.drawn(seed)
    names = "friction", "rear_drive", "mass", "behind", "height", "play", "servo_rad_s", "servo_s"
    return Hobby(**{name: getattr(like, name) for name in names})

"""What the host asks of the servo and the motor, and the settings of the link that carries it."""

import math
from enum import Enum
from typing import Annotated

from msgspec import Meta, Struct

from dualguard.files.section import Section

Pulse = Annotated[int, Meta(ge=800, le=2200)]
Wait = Annotated[int, Meta(ge=0, le=2500)]
ServoPosition = Annotated[float, Meta(ge=0, le=1)]


class Drive(str, Enum):
    OFF = "off"  # Disarmed: no power to the motor.
    FORWARD = "forward"
    BRAKE = "brake"  # The servo still steers.
    REVERSE = "reverse"  # Only from rest, and only while armed.


PAST_NEUTRAL_US = 75  # Outside an ESC's neutral range of up to 60 us, even one that is off centre.
STOP_STEPS = 10  # The protocol's. Two copies of such a plan take a third of a tick to send.
STOP_AFTER_S = 0.04  # Two ticks with no command, so one lost frame starts no StopPlan.
FULL_REVERSE_M_S = 1.0  # What a VESC or ROS is asked for at a throttle of 1: never much of a speed.


class StopPlan(Struct, frozen=True):
    """How to stop if no further command comes. The last step holds until the car is at rest."""

    step_s: float
    steering: tuple[float, ...]  # STOP_STEPS commands, -1 to 1,
    brake: tuple[float, ...]  # and shares of the full brake.


class Actuation(Struct, frozen=True):
    drive: Drive = Drive.OFF
    steering: float = 0.0  # -1 to 1; the car's steering curve says what angle that gives.
    throttle: float = 0.0  # 0 to 1, and 0 unless driving forward or in reverse.
    brake: float = 1.0  # The share of the full brake, with Drive.BRAKE.
    stop: StopPlan | None = None


class BridgeSettings(Section, frozen=True, tag_field="kind", tag="bridge"):
    """Our firmware, in front of a hobby servo and ESC."""

    steering_min_us: Pulse = 1000
    steering_max_us: Pulse = 2000
    throttle_brake_us: Pulse = 1000  # Set it to neutral for an ESC that reverses without braking.
    throttle_neutral_us: Pulse = 1500
    throttle_max_us: Pulse = 2000
    # An ESC reverses after a brake and then neutral. These last for at least 2 and 4 servo frames.
    reverse_brake_ms: Wait = 60
    reverse_neutral_ms: Wait = 100

    def __post_init__(self) -> None:
        if self.steering_min_us >= self.steering_max_us:
            raise ValueError("steering_min_us must be less than steering_max_us")
        if self.throttle_brake_us > self.throttle_neutral_us:
            raise ValueError("throttle_brake_us must not exceed throttle_neutral_us")
        if self.throttle_neutral_us >= self.throttle_max_us:
            raise ValueError("throttle_neutral_us must be less than throttle_max_us")

    def dead_band_us(self, throttle: float) -> int:
        """From neutral to the pulse for this throttle."""
        return math.ceil(throttle * (self.throttle_max_us - self.throttle_neutral_us))

    def light_brake_us(self, dead_band_us: int) -> int:
        """The pulse nearest to neutral that certainly brakes."""
        under_us = max(dead_band_us, PAST_NEUTRAL_US)
        return max(self.throttle_neutral_us - under_us, self.throttle_brake_us)


class VescSettings(Section, frozen=True, tag_field="kind", tag="vesc"):
    """A VESC. All but the brake current go by the names in an F1TENTH car's vesc.yaml."""

    speed_to_erpm_gain: Annotated[float, Meta(ge=-1e6, le=1e6)] = 4614.0
    speed_to_erpm_offset: Annotated[float, Meta(ge=-1e5, le=1e5)] = 0.0
    steering_angle_to_servo_gain: Annotated[float, Meta(ge=-20, le=20)] = -0.8
    steering_angle_to_servo_offset: ServoPosition = 0.5
    servo_min: ServoPosition = 0.15
    servo_max: ServoPosition = 0.85
    brake_current_a: Annotated[float, Meta(gt=0, le=200)] = 20.0
    stop_script: bool = False  # Load a script that plays the planned stop, in place of any other.

    def __post_init__(self) -> None:
        if self.speed_to_erpm_gain == 0 or self.steering_angle_to_servo_gain == 0:
            raise ValueError("speed_to_erpm_gain and steering_angle_to_servo_gain must not be 0")
        if not self.servo_min < self.steering_angle_to_servo_offset < self.servo_max:
            raise ValueError(
                "steering_angle_to_servo_offset must lie between servo_min and servo_max"
            )

    @property
    def reach_rad(self) -> float:
        """The wheel angle at the nearer end of the servo's range, rounded down."""
        centre = self.steering_angle_to_servo_offset
        travel = min(centre - self.servo_min, self.servo_max - centre)
        return math.floor(1e4 * travel / abs(self.steering_angle_to_servo_gain) + 1e-6) / 1e4


class RosSettings(Section, frozen=True, tag_field="kind", tag="ros"):
    """A ROS 2 drive topic, which takes a wheel angle and a speed, and has no brake of its own."""

    steering_full_rad: Annotated[float, Meta(gt=0, le=1.5)] = 0.4189  # Sent for a command of 1.
    speed_full_m_s: Annotated[float, Meta(gt=0, le=50)] = 10.0  # Sent for a throttle of 1.

"""What is known about a car. The defaults are the bundled car; a car file is this record."""

import math
from itertools import pairwise
from typing import Annotated

import numpy as np
from msgspec import Meta
from msgspec.structs import asdict, replace

from dualguard.car.actuation import BridgeSettings, RosSettings, VescSettings
from dualguard.files.section import Section

Length = Annotated[float, Meta(gt=0, le=5)]
Offset = Annotated[float, Meta(ge=-2, le=2)]
Speed = Annotated[float, Meta(gt=0, le=20)]
Duration = Annotated[float, Meta(ge=0, le=1)]
Command = Annotated[float, Meta(ge=-1, le=1)]
Acceleration = Annotated[float, Meta(gt=0, le=30)]
Bearing = Annotated[float, Meta(ge=-360, le=360)]
Slip = Annotated[float, Meta(ge=0, le=0.2)]

SPEED_STEP = 1.25  # The speed limit may be this many times the speed that has been checked.
LEAST_COASTING_M_S2 = 0.05  # Less than any drivetrain's friction.
ROLLING_GRIP_M_S2 = 5.0  # Up to this, an RC car's tyres can be trusted without a measurement.
USUAL_PEDAL = 0.4  # Of the cornering, for a file that has shown no pedal in a bend.
# A shakedown's limits lie between these shares of the fit's. It tries 1.1 times the cornering at
# most, and a car that has stepped down to a quarter is not the car that was fitted.
LEAST_SHOWN, MOST_SHOWN = 0.25, 1.5


def _rises(numbers: tuple[float, ...]) -> bool:
    return all(low < high for low, high in pairwise(numbers))


def _check_points(command: tuple[float, ...], response: tuple[float, ...], name: str) -> None:
    if len(command) < 2 or len(command) != len(response):
        raise ValueError(f"command and {name} need the same number of points, at least two")
    if not _rises(command):
        raise ValueError("command must keep rising")


class Body(Section, frozen=True):
    """The rectangle that must stay on the track."""

    length_m: Length = 0.36
    width_m: Length = 0.19
    rear_overhang_m: Annotated[float, Meta(ge=0, le=2)] = 0.06

    def __post_init__(self) -> None:
        if self.rear_overhang_m >= self.length_m:
            raise ValueError("rear_overhang_m must be less than length_m")

    @property
    def front_m(self) -> float:
        """From the rear axle to the nose."""
        return self.length_m - self.rear_overhang_m

    @property
    def reach_m(self) -> float:
        """From the middle of the rear axle to the farthest corner."""
        return math.hypot(max(self.front_m, self.rear_overhang_m), self.width_m / 2)


class Limits(Section, frozen=True):
    """What the controller may ask for, and how far the car may stray from the model."""

    speed_min_m_s: Speed = 0.7
    speed_max_m_s: Speed = 1.4
    steer_max_rad: Annotated[float, Meta(ge=0.05, le=1.0)] = math.radians(25)
    disturbance_m_s: Annotated[float, Meta(ge=0, le=5)] = 0.1  # On each of x and y.

    def __post_init__(self) -> None:
        if self.speed_min_m_s > self.speed_max_m_s:
            raise ValueError("speed_min_m_s must not exceed speed_max_m_s")


class Response(Section, frozen=True):
    """How late and how slowly the car answers."""

    delay_s: Duration = 0.06  # From sending a command until a pose that shows it can arrive.
    steer_lag_s: Duration = 0.08  # First-order time constants.
    speed_lag_s: Annotated[float, Meta(ge=0, le=5)] = 0.5
    braking_m_s2: Acceleration = 2.0  # On a straight, under the full brake.


class Grip(Section, frozen=True):
    """What the tyres have been seen to do. With it, the safe set depends on speed."""

    cornering_m_s2: Acceleration  # Sideways, held in a steady turn.
    checked_speed_m_s: Speed  # The car file has been compared with drives up to this speed.
    acceleration_m_s2: Acceleration = 2.0  # On a straight, at every speed up to that.
    tolerance: Annotated[float, Meta(ge=0, le=0.5)] = 0.1  # The share by which grip and mass vary.
    # The disturbance bound holds at the slowest speed, and rises by this for each m/s more.
    disturbance_growth: Annotated[float, Meta(ge=0, le=0.5)] = 0.01
    # The grip ellipse's other half-axes, as shown in a bend. None takes a share of the cornering.
    bend_braking_m_s2: Acceleration | None = None
    bend_acceleration_m_s2: Acceleration | None = None


class Shakedown(Section, frozen=True):
    """The grip ellipse with which the car withstood a hostile driver. It overrides `Grip`'s."""

    speed_m_s: Speed  # Above this, no limit is higher than without the shakedown.
    cornering_m_s2: Acceleration
    braking_m_s2: Acceleration
    acceleration_m_s2: Acceleration
    # These are the tyres' own limits, of which the safe set counts on all but `grip.tolerance`.
    # Otherwise they are where the trial ended, and the safe set keeps further reserves.
    at_the_limit: bool = False


class Chassis(Section, frozen=True):
    """A single-track model, for each kilogram of the car. The defaults are a kinematic bicycle."""

    # Slip angle for each m/s^2 of gentle cornering. Front less rear is the understeer gradient.
    front_slip_rad_per_m_s2: Slip = 0.0
    rear_slip_rad_per_m_s2: Slip = 0.0
    peak_m_s2: Acceleration = 30.0  # The cornering at which the tyres saturate.
    centre_share: Annotated[float, Meta(ge=0.2, le=0.8)] = 0.5  # Weight on the front axle.
    height_m: Annotated[float, Meta(ge=0, le=1)] = 0.0  # Of the centre of mass, for load transfer.
    # The yaw inertia, against that of the whole mass placed on the two axles.
    inertia_share: Annotated[float, Meta(ge=0.1, le=3)] = 0.5
    steer_rate_rad_s: Annotated[float, Meta(ge=0.2, le=1000)] | None = None  # The servo's slew.
    steer_play_rad: Annotated[float, Meta(ge=0, le=0.15)] = 0.0  # Backlash, to either side.
    brake_lock_share: Annotated[float, Meta(ge=0.05, le=1)] = 1.0  # More brake gives no more.
    # An ESC that shorts the motor brakes in proportion to speed. The full brake gives less than
    # response.braking_m_s2 below this one. 0 for a brake that does not fade.
    brake_fade_m_s: Annotated[float, Meta(ge=0, le=50)] = 0.0
    motor_lag_s: Duration = 0.0  # From the throttle or the brake to its force.
    # In place of response.speed_lag_s, while the throttle asks for less than the present speed.
    slowing_lag_s: Annotated[float, Meta(gt=0, le=10)] | None = None
    lifting_m_s2: Acceleration | None = None  # The most that this gives, if the motor freewheels.
    coasting_m_s2: Annotated[float, Meta(ge=0, le=30)] = 0.0  # Under the lightest brake.
    turn_drag_m_s2: Annotated[float, Meta(ge=0, le=50)] = 0.0  # For each radian of wheel angle.
    slip_drag: Annotated[float, Meta(ge=0, le=5)] = 0.0  # Times cornering times slip angle.
    # Understeer grows with the wheel angle as 1 / cosine to this power. One front wheel gives 3.
    lock_exponent: Annotated[float, Meta(ge=-3, le=6)] = 3.0


WANDER_OVER_M = 1.0  # The driving over which a localiser's error changes.


class Marker(Section, frozen=True):
    """Where the tracked body sits on the car, and the standard deviation of its poses."""

    forward_m: Offset = 0.0  # From the middle of the rear axle, in the car's frame.
    left_m: Offset = 0.0
    yaw_offset_rad: Annotated[float, Meta(ge=-3.2, le=3.2)] = 0.0  # True less reported yaw.
    noise_m: Annotated[float, Meta(ge=0, le=0.1)] = 0.001
    noise_rad: Annotated[float, Meta(ge=0, le=0.2)] = math.radians(0.3)
    # An error that changes over a metre or so of driving, as lidar localisation has.
    wander_m: Annotated[float, Meta(ge=0, le=0.3)] = 0.0
    wander_rad: Annotated[float, Meta(ge=0, le=0.2)] = 0.0
    period_s: Annotated[float, Meta(ge=0.001, le=0.1)] = 0.01  # From one pose to the next.
    # The error of a pose's time, as when a particle filter stamps it on publishing.
    jitter_s: Annotated[float, Meta(ge=0, le=0.1)] = 0.0

    def scatter_m(self, speed_m_s: float) -> float:
        """The white noise at this speed, with what the stamps add along the path."""
        return math.hypot(self.noise_m, self.jitter_s * speed_m_s)

    def error_m(self, speed_m_s: float, span_s: float = math.inf) -> float:
        """With the share of the wander that changes within this time."""
        changed = min(1.0, speed_m_s * span_s / WANDER_OVER_M) if span_s < math.inf else 1.0
        return math.hypot(self.scatter_m(speed_m_s), math.sqrt(changed) * self.wander_m)

    def to_axle(self, x: float, y: float, yaw: float) -> tuple[float, float, float]:
        """The rear axle's pose, given the pose that motion capture reports."""
        yaw += self.yaw_offset_rad
        east, north = self._offset(yaw)
        return x - east, y - north, yaw

    def from_axle(self, x: float, y: float, yaw: float) -> tuple[float, float, float]:
        """The pose that motion capture reports, given the rear axle's."""
        east, north = self._offset(yaw)
        return x + east, y + north, yaw - self.yaw_offset_rad

    def _offset(self, yaw: float) -> tuple[float, float]:
        cos, sin = math.cos(yaw), math.sin(yaw)
        return cos * self.forward_m - sin * self.left_m, sin * self.forward_m + cos * self.left_m


Lateness = Annotated[float, Meta(ge=-0.3, le=0.3)]  # Against the poses. Negative if it is fresher.
PerUnit = Annotated[float, Meta(ge=-1000, le=1000)]


class Gyro(Section, frozen=True):
    """The yaw rate, to the left, is the sum of these times the link's three readings."""

    rad_s_per_unit: tuple[PerUnit, PerUnit, PerUnit]
    late_s: Lateness = 0.0


class WheelSpeed(Section, frozen=True):
    """The driven wheels' speed is this times the link's reading."""

    m_s_per_unit: PerUnit
    late_s: Lateness = 0.0


class Match(Section, frozen=True):
    """The errors of poses that the scans have corrected. `Marker` says what they mean."""

    noise_m: Annotated[float, Meta(ge=0, le=0.1)]
    noise_rad: Annotated[float, Meta(ge=0, le=0.2)]
    wander_m: Annotated[float, Meta(ge=0, le=0.3)]
    wander_rad: Annotated[float, Meta(ge=0, le=0.2)]
    period_s: Annotated[float, Meta(ge=0.001, le=0.5)]  # The age that the newest one reaches.


class Lidar(Section, frozen=True):
    """Its place, from the middle of the rear axle. What is left out is the marker's."""

    forward_m: Offset | None = None
    left_m: Offset | None = None
    yaw_rad: Annotated[float, Meta(ge=-3.2, le=3.2)] | None = None  # Of its zero, left of the nose.
    upside_down: bool = False
    reach_m: Annotated[float, Meta(ge=1, le=50)] = 10.0  # Within this, it surely sees an object.
    height_m: Annotated[float, Meta(gt=0, le=2)] = 0.11  # Of its plane above the floor.
    tilt_rad_per_m_s2: Annotated[float, Meta(ge=0, le=0.05)] = (
        0.006  # The most that the body leans.
    )
    # From and to, anticlockwise from the car's nose: beams that are never to be believed.
    mask_deg: tuple[tuple[Bearing, Bearing], ...] = ()
    # What is left out of these is found anew in each run.
    stamps_late_s: Annotated[float, Meta(ge=-0.5, le=0.5)] | None = None  # After the first beam.
    reversed_sweep: bool | None = None  # The last range is measured first.

    def __post_init__(self) -> None:
        if any(high - low >= 360 for low, high in self.mask_deg):
            raise ValueError("a pair of mask_deg spans a whole turn, which leaves no beam")
        if not all(low < high for low, high in self.mask_deg):
            raise ValueError("each pair of mask_deg must rise, such as [150, 210] for behind")


class SteeringCurve(Section, frozen=True):
    """Wheel angle (left is positive) against command, linear between the points."""

    command: tuple[Command, ...] = (-1.0, 1.0)
    angle_rad: tuple[Annotated[float, Meta(ge=-1.5, le=1.5)], ...] = (
        -math.radians(25),
        math.radians(25),
    )

    def __post_init__(self) -> None:
        _check_points(self.command, self.angle_rad, "angle_rad")
        if not (_rises(self.angle_rad) or _rises(self.angle_rad[::-1])):
            raise ValueError("angle_rad must keep rising or keep falling")

    def angle_at(self, command: float) -> float:
        return float(np.interp(command, self.command, self.angle_rad))

    def command_for(self, angle_rad: float) -> float:
        order = 1 if self.angle_rad[0] < self.angle_rad[-1] else -1
        return float(np.interp(angle_rad, self.angle_rad[::order], self.command[::order]))


class ThrottleCurve(Section, frozen=True):
    """Steady speed against command. The first point, at speed 0, ends the dead band."""

    command: tuple[Annotated[float, Meta(ge=0, le=1)], ...] = (0.1, 0.5)
    speed_m_s: tuple[Annotated[float, Meta(ge=0, le=50)], ...] = (0.0, 2.0)

    def __post_init__(self) -> None:
        _check_points(self.command, self.speed_m_s, "speed_m_s")
        if self.speed_m_s[0] != 0 or not _rises(self.speed_m_s):
            raise ValueError("speed_m_s must start at 0 and keep rising")

    def speed_at(self, command: float) -> float:
        return float(np.interp(command, self.command, self.speed_m_s))

    def command_for(self, speed_m_s: float) -> float:
        return float(np.interp(speed_m_s, self.speed_m_s, self.command))


class Reverse(Section, frozen=True):
    """How the car backs at a crawl."""

    command: Annotated[float, Meta(gt=0, le=1)]  # The throttle, with `Drive.REVERSE`,
    speed_m_s: Annotated[float, Meta(gt=0, le=1)]  # and the steady speed that it gives.
    speed_lag_s: Annotated[float, Meta(ge=0, le=5)]  # To 63% of that, with any wait of the ESC.
    braking_m_s2: Acceleration  # Under `Drive.BRAKE`. A hobby ESC can then only coast.


class Car(Section, frozen=True):
    name: str = "paper"
    wheelbase_m: Length = 0.235
    body: Body = Body()
    limits: Limits = Limits()
    response: Response = Response()
    marker: Marker = Marker()
    steering: SteeringCurve = SteeringCurve()
    throttle: ThrottleCurve = ThrottleCurve()
    link: BridgeSettings | VescSettings | RosSettings = BridgeSettings()
    grip: Grip | None = None  # None for the kinematic model, whose tyres are taken never to slide.
    chassis: Chassis = Chassis()
    shakedown: Shakedown | None = None
    lidar: Lidar | None = None
    match: Match | None = None  # With it, the margin counts on the scans.
    gyro: Gyro | None = None
    wheel_speed: WheelSpeed | None = None
    reverse: Reverse | None = None  # None if it has not been seen to reverse.

    def __post_init__(self) -> None:
        reach_rad = min(-min(self.steering.angle_rad), max(self.steering.angle_rad))
        if self.limits.steer_max_rad > reach_rad + 1e-4:
            raise ValueError(
                f"limits.steer_max_rad is {self.limits.steer_max_rad:.3f}, but the steering curve "
                f"reaches only {reach_rad:.3f} on its weaker side"
            )
        if self.limits.speed_max_m_s > self.throttle.speed_m_s[-1]:
            raise ValueError(
                f"limits.speed_max_m_s is {self.limits.speed_max_m_s:g}, but the throttle curve "
                f"reaches only {self.throttle.speed_m_s[-1]:g}"
            )
        if self.grip:
            self._check_grip(self.grip)
        elif self.chassis != Chassis() or self.shakedown:
            table = "shakedown" if self.shakedown else "chassis"
            raise ValueError(f"[{table}] describes a car that slides, so it needs [grip] as well")

    def _check_grip(self, grip: Grip) -> None:
        if grip.cornering_m_s2 > self.chassis.peak_m_s2:
            raise ValueError("grip.cornering_m_s2 must not exceed chassis.peak_m_s2")
        if self.chassis.brake_fade_m_s and self.chassis.coasting_m_s2 < LEAST_COASTING_M_S2:
            raise ValueError(
                "a brake that fades never stops the car by itself, so chassis.coasting_m_s2 must "
                f"be at least {LEAST_COASTING_M_S2:g}"
            )
        if self.limits.speed_max_m_s > SPEED_STEP * grip.checked_speed_m_s + 1e-6:
            raise ValueError(
                f"limits.speed_max_m_s is {self.limits.speed_max_m_s:g}, but this car has been "
                f"checked only up to {grip.checked_speed_m_s:g} m/s, which allows "
                f"{SPEED_STEP * grip.checked_speed_m_s:.2f}. Drive laps at that limit, and give "
                "their run files to offboard calibrate"
            )

    def disturbance_at(self, speed_m_s: float) -> float:
        """The bound on the velocity's error against the model, on each of x and y."""
        bound_m_s, slowest_m_s = self.limits.disturbance_m_s, self.limits.speed_min_m_s
        if self.grip is None:
            return bound_m_s
        faster_m_s = max(0.0, speed_m_s - slowest_m_s)
        return (
            bound_m_s * min(1.0, speed_m_s / slowest_m_s)
            + self.grip.disturbance_growth * faster_m_s
        )

    def full_brake_m_s2(self, speed_m_s: float) -> float:
        braking, chassis = self.response.braking_m_s2, self.chassis
        coasting, fade_m_s = min(chassis.coasting_m_s2, braking), chassis.brake_fade_m_s
        gain = speed_m_s / (fade_m_s * chassis.brake_lock_share) if fade_m_s else 1.0
        return coasting + (braking - coasting) * min(gain, 1.0)

    @property
    def as_matched(self) -> "Car":
        """With the errors of the poses by which it is steered in place of its localiser's."""
        if self.match is None:
            return self
        marker = replace(self.marker, **asdict(self.match), jitter_s=0.0)
        return replace(self, marker=marker, match=None)

    @property
    def without_match(self) -> "Car":
        return replace(self, match=None)

    @property
    def lidar_mount(self) -> Marker:
        lidar, marker = self.lidar or Lidar(), self.marker
        return Marker(
            marker.forward_m if lidar.forward_m is None else lidar.forward_m,
            marker.left_m if lidar.left_m is None else lidar.left_m,
            marker.yaw_offset_rad if lidar.yaw_rad is None else -lidar.yaw_rad,
        )

    @property
    def stated_grip(self) -> Grip:
        """A file with no `grip` states that it is endless."""
        return self.grip or Grip(math.inf, math.inf, math.inf)

    @property
    def fitted_ellipse(self) -> tuple[float, float, float]:
        """The cornering, and the braking and acceleration in a bend, by the fit alone."""
        grip = self.stated_grip
        usual_m_s2 = USUAL_PEDAL * grip.cornering_m_s2
        return (
            grip.cornering_m_s2,
            min(grip.bend_braking_m_s2 or usual_m_s2, self.response.braking_m_s2),
            min(grip.bend_acceleration_m_s2 or usual_m_s2, grip.acceleration_m_s2),
        )

    @property
    def shakedown_problem(self) -> str:
        """Empty unless no shakedown of this fit could have given this one.

        It is no error of the record, since stored BRTs and runs must open whatever their car says.
        """
        if (shown := self.shakedown) is None:
            return ""
        grip, keys = self.stated_grip, ("cornering_m_s2", "braking_m_s2", "acceleration_m_s2")
        ranges = {
            key: (LEAST_SHOWN * fitted, MOST_SHOWN * grip.cornering_m_s2)
            for key, fitted in zip(keys, self.fitted_ellipse, strict=True)
        }
        ranges["speed_m_s"] = 0.0, MOST_SHOWN * SPEED_STEP * grip.checked_speed_m_s
        for key, (least, most) in ranges.items():
            if not least <= getattr(shown, key) <= most:
                return (
                    f"shakedown.{key} is {getattr(shown, key):g}, but beside this file's [grip] it "
                    f"can only be from {least:.2f} to {most:.2f}"
                )
        return ""

    @property
    def shakedown_warning(self) -> str:
        if self.grip is None or self.shakedown:
            return ""
        return (
            f"The car '{self.name}' has had no shakedown, so nothing has tested its file against "
            "the car itself. Run onboard shakedown, and solve the BRT with the file that it writes."
        )

    @property
    def grip_warning(self) -> str:
        """Empty unless the file asks for more cornering than tyres give, and states no grip."""
        asked_m_s2 = self.limits.speed_max_m_s**2 / self.turning_radius_m
        if self.grip or asked_m_s2 <= ROLLING_GRIP_M_S2:
            return ""
        return (
            f"The car '{self.name}' states no grip, so it is taken to corner at "
            f"{asked_m_s2:.1f} m/s^2 (full lock at {self.limits.speed_max_m_s:g} m/s) without "
            "sliding. Real tyres may not give that, and the guarantee then fails. Calibrate the "
            "car, or lower limits.speed_max_m_s to "
            f"{math.floor(10 * math.sqrt(ROLLING_GRIP_M_S2 * self.turning_radius_m)) / 10:g}."
        )

    @property
    def turning_radius_m(self) -> float:
        """Of the middle of the rear axle, at full steering."""
        return self.wheelbase_m / math.tan(self.limits.steer_max_rad)

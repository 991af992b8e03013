"""One step of a simulated car. Plain Python, which compiled code may also call for a pack of cars.

It shares no code with the controller's model, so that an error in one shows against the other.
A car without grip is a kinematic bicycle. One with grip slides: it has Pacejka tyres that share
their grip between cornering and driving, load transfer, a motor curve and drag in turns. Its
motor may freewheel, and its brake may fade.
"""

import math
from typing import NamedTuple

from numba.extending import register_jitable

from dualguard.car.record import Car
from dualguard.simd import where

_jitable = register_jitable(forceinline=True, error_model="numpy")

STEP_S = 0.002
FADE_SPEED_M_S = 0.3  # A kinematic car's disturbance fades out below this.
ROLLING_DRAG_M_S2 = 0.05  # What finally brings a coasting car to rest.
G_M_S2 = 9.81
TYRE_SHAPE = 1.3  # Pacejka's C. Past its peak, a tyre falls to 89% of its grip.
REAR_GRIP = 1.08  # Times the front's, as cars are set up to run wide before they spin.
STIFFEST_RAD_PER_M_S2 = 0.004
STALL_FORCE = 1.2  # The motor's force at rest, against that at the checked speed.

# x, y, yaw, speed, wheel angle, sideways speed, yaw rate, the force of the motor and brake, and
# the servo's angle less that of the wheels.
State = tuple[float, float, float, float, float, float, float, float, float]


class Physics(NamedTuple):
    """Forces are for each kilogram of the car."""

    slides: bool
    wheelbase_m: float
    steer_lag_s: float
    steer_rate_rad_s: float
    speed_lag_s: float
    slowing_lag_s: float
    motor_lag_s: float
    motor_m_s2: float
    motor_speed_m_s: float
    braking_m_s2: float
    coasting_m_s2: float
    brake_lock_share: float
    brake_fade_m_s: float
    lifting_m_s2: float
    steer_play_rad: float
    turn_drag_m_s2: float
    front_slip: float
    rear_slip: float
    peak_m_s2: float
    behind_m: float  # From the centre of mass to the rear axle.
    height_m: float
    inertia_m2: float
    slowest_m_s: float
    disturbance_growth: float  # As a share of the push at the slowest speed, for each m/s more.
    battery: float = 1.0  # Its share of the voltage, and so of the speed that a throttle gives.

    @classmethod
    def of(cls, car: Car) -> "Physics":
        response, chassis, grip = car.response, car.chassis, car.grip
        behind_m, bound_m_s = chassis.centre_share * car.wheelbase_m, car.limits.disturbance_m_s
        numbers = (
            car.wheelbase_m,
            response.steer_lag_s,
            chassis.steer_rate_rad_s or math.inf,
            response.speed_lag_s,
            chassis.slowing_lag_s or response.speed_lag_s,
            chassis.motor_lag_s,
            grip.acceleration_m_s2 if grip else math.inf,
            grip.checked_speed_m_s if grip else math.inf,
            response.braking_m_s2,
            min(chassis.coasting_m_s2, response.braking_m_s2),
            chassis.brake_lock_share,
            chassis.brake_fade_m_s,
            chassis.lifting_m_s2 or math.inf,
            chassis.steer_play_rad,
            chassis.turn_drag_m_s2,
            max(chassis.front_slip_rad_per_m_s2, STIFFEST_RAD_PER_M_S2),
            max(chassis.rear_slip_rad_per_m_s2, STIFFEST_RAD_PER_M_S2),
            chassis.peak_m_s2,
            behind_m,
            chassis.height_m,
            chassis.inertia_share * behind_m * (car.wheelbase_m - behind_m),
            car.limits.speed_min_m_s,
            grip.disturbance_growth / bound_m_s if grip and bound_m_s else 0.0,
        )
        return cls(grip is not None, *map(float, numbers))


@_jitable
def move(
    car: Physics, state: State, demand: float, steer: float, disturbance: tuple[float, float]
) -> State:
    """`demand` is a speed, or from 0 to -1 a share of the brake. `disturbance` is in m/s."""
    demand = where(demand > 0, demand * car.battery, demand)
    if car.slides:
        return _slide(car, state, demand, steer, disturbance)
    return _roll(car, state, demand, steer, disturbance)


@_jitable
def _roll(
    car: Physics, state: State, demand: float, steer: float, disturbance: tuple[float, float]
) -> State:
    x, y, yaw, speed, angle = state[:5]
    angle, mean_angle = _follow(angle, steer, car.steer_lag_s)
    braked = max(0.0, speed + demand * car.braking_m_s2 * STEP_S)
    driven, mean_speed = _follow(speed, demand, car.speed_lag_s)
    driven = where(demand == 0, max(0.0, driven - ROLLING_DRAG_M_S2 * STEP_S), driven)
    mean_speed = where(demand < 0, (speed + braked) / 2, mean_speed)
    speed = where(demand < 0, braked, driven)

    turn = mean_speed * math.tan(mean_angle) / car.wheelbase_m * STEP_S
    slide = min(1.0, mean_speed / FADE_SPEED_M_S)
    x += (mean_speed * math.cos(yaw + turn / 2) + slide * disturbance[0]) * STEP_S
    y += (mean_speed * math.sin(yaw + turn / 2) + slide * disturbance[1]) * STEP_S
    yaw = (yaw + turn + math.pi) % math.tau - math.pi
    none = 0 * speed
    return x, y, yaw, speed, angle, none, turn / STEP_S, none, none


@_jitable
def _slide(
    car: Physics, state: State, demand: float, steer: float, disturbance: tuple[float, float]
) -> State:
    x, y, yaw, speed, angle, sideways, yaw_rate, force, slack = state
    slew, servo = car.steer_rate_rad_s * STEP_S, angle + slack
    servo += min(max(_follow(servo, steer, car.steer_lag_s)[0] - servo, -slew), slew)
    angle = min(max(angle, servo - car.steer_play_rad), servo + car.steer_play_rad)
    force = _follow(force, _drive(car, speed, demand), car.motor_lag_s)[0]
    traction = min(max(force, -0.95 * car.peak_m_s2), 0.95 * car.peak_m_s2)

    behind_m, ahead_m = car.behind_m, car.wheelbase_m - car.behind_m
    cos, sin = math.cos(angle), math.sin(angle)
    moved = where(speed > 0, traction, max(traction, 0.0)) * car.height_m / G_M_S2
    left_m_s2 = math.sqrt(car.peak_m_s2 * car.peak_m_s2 - traction * traction)
    # Slip angles are taken at no less than the speed at which this step is stable.
    stiffest = min(car.front_slip, car.rear_slip) * min(car.inertia_m2 / (behind_m * ahead_m), 1.0)
    least_m_s = STEP_S / stiffest
    nose = sideways + car.wheelbase_m * yaw_rate
    front_slip = math.atan2(speed * sin - nose * cos, max(speed * cos + nose * sin, least_m_s))
    rear_slip = math.atan2(-sideways, max(speed, least_m_s))
    front = _tyre(front_slip, car.front_slip, left_m_s2) * max(behind_m - moved, 0.0)
    rear = _tyre(rear_slip, car.rear_slip, REAR_GRIP * left_m_s2) * max(ahead_m + moved, 0.0)
    front, rear = front / car.wheelbase_m, rear / car.wheelbase_m

    scrub = car.turn_drag_m_s2 * abs(angle) * math.tanh(speed / 0.2)
    along = traction - scrub - front * sin + yaw_rate * (sideways + behind_m * yaw_rate)
    spin = (front * cos * ahead_m - rear * behind_m) / car.inertia_m2
    sideways += (front * cos + rear - speed * yaw_rate - behind_m * spin) * STEP_S
    yaw_rate += spin * STEP_S
    speed = max(0.0, speed + along * STEP_S)
    stands = (speed == 0) & (abs(sideways) + abs(nose) < 0.01)
    sideways, yaw_rate = where(stands, 0.0, sideways), where(stands, 0.0, yaw_rate)

    felt = min(
        speed / car.slowest_m_s, 1 + car.disturbance_growth * max(0.0, speed - car.slowest_m_s)
    )
    cos, sin = math.cos(yaw + yaw_rate * STEP_S / 2), math.sin(yaw + yaw_rate * STEP_S / 2)
    x += (speed * cos - sideways * sin + felt * disturbance[0]) * STEP_S
    y += (speed * sin + sideways * cos + felt * disturbance[1]) * STEP_S
    yaw = (yaw + yaw_rate * STEP_S + math.pi) % math.tau - math.pi
    return x, y, yaw, speed, angle, sideways, yaw_rate, force, servo - angle


@_jitable
def _drive(car: Physics, speed: float, demand: float) -> float:
    """The force that the motor or the brake tends to."""
    fading = where(car.brake_fade_m_s > 0, speed / max(car.brake_fade_m_s, 1e-9), 1.0)
    share = max(demand * fading / car.brake_lock_share, -1.0)
    braking = share * (car.braking_m_s2 - car.coasting_m_s2) - car.coasting_m_s2
    curve = max(0.0, STALL_FORCE - (STALL_FORCE - 1) * speed / car.motor_speed_m_s)
    driving = min((demand - speed) / max(car.speed_lag_s, 0.01), car.motor_m_s2 * curve)
    slowing = min((speed - demand) / max(car.slowing_lag_s, 0.01), car.lifting_m_s2)
    slowing = where(demand > 0, slowing, max(slowing, ROLLING_DRAG_M_S2))
    return where(demand < 0, braking, where(demand > speed, driving, -slowing))


@_jitable
def _tyre(slip_rad: float, rad_per_m_s2: float, peak_m_s2: float) -> float:
    """Pacejka's magic formula."""
    stiffness = 1 / (rad_per_m_s2 * TYRE_SHAPE * peak_m_s2)
    return peak_m_s2 * math.sin(TYRE_SHAPE * math.atan(stiffness * slip_rad))


@_jitable
def _follow(value: float, target: float, lag_s: float) -> tuple[float, float]:
    """One step of a first-order lag: its value at the end, and its mean over the step."""
    kept = math.exp(-STEP_S / max(lag_s, 1e-9))
    gap = value - target
    return target + gap * kept, target + gap * (1 - kept) * lag_s / STEP_S

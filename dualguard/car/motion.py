"""The host's model of the car: a single-track model with late, lagging actuators.

With no slip it is the paper's kinematic bicycle. The estimator sees through the delay with it, the
inner loops invert it, and calibration fits it.
"""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.margin import TICK_S
from dualguard.car.record import Car
from dualguard.simd import at, generic, sinc, where

# A state is an array of these, at the middle of the rear axle.
X, Y, YAW, SPEED, STEER = range(5)
SIDEWAYS, YAW_RATE = 5, 6  # To the left, in m/s and rad/s.
FORCE = 7  # Of the motor and the brake, in m/s^2.
STEER_BIAS, FORCE_BIAS, STEER_GAIN = 8, 9, 10  # What the estimator finds that the model lacks.
SLACK = 11  # From the servo's angle, which is STEER, to that of the wheels.
DRIFT = 12  # Measured sliding to the left, beyond SIDEWAYS. Only stability control uses it.
BRAKING = 13  # 1 under the brake. FORCE_BIAS is then the brake's,
MOTOR_BIAS = 14  # and the motor's waits here.
GYRO_ERROR = 15  # What the gyro's last reading left of the yaw rate's error.
STATE_SIZE = 16

BRAKE = -1.0  # As a speed demand. Between this and 0 lie the shares of the full brake.
GRAVITY_M_S2 = 9.81
ROLLING_M_S = 0.3  # Drag and biases fade out below this, so that a standing car stays put.
_STEP_S = 0.01  # Half a tick. Lags are solved exactly and the tyres implicitly, so it is stable.


class Motion(NamedTuple):
    """A car's numbers, for compiled code. `Chassis` and `Response` say what they mean."""

    wheelbase_m: float
    steer_max_rad: float
    steer_lag_s: float
    steer_rate_rad_s: float
    speed_lag_s: float
    slowing_lag_s: float
    motor_lag_s: float
    acceleration_m_s2: float  # The most that the motor gives.
    braking_m_s2: float
    coasting_m_s2: float
    turn_drag_m_s2: float
    slip_drag: float
    front_slip: float
    rear_slip: float
    peak_m_s2: float
    centre_share: float
    height_m: float
    inertia_share: float
    lock_exponent: float
    steer_play_rad: float
    brake_lock_share: float
    brake_fade_m_s: float
    lifting_m_s2: float
    biases_motor: bool = True  # False only for old runs, whose bias acted under the brake too.

    @classmethod
    def of(cls, car: Car, acceleration_m_s2: float) -> "Motion":
        response, chassis = car.response, car.chassis
        numbers = (
            car.wheelbase_m,
            car.limits.steer_max_rad,
            response.steer_lag_s,
            chassis.steer_rate_rad_s or math.inf,
            response.speed_lag_s,
            chassis.slowing_lag_s or response.speed_lag_s,
            chassis.motor_lag_s,
            acceleration_m_s2,
            response.braking_m_s2,
            min(chassis.coasting_m_s2, response.braking_m_s2),
            chassis.turn_drag_m_s2,
            chassis.slip_drag,
            chassis.front_slip_rad_per_m_s2,
            chassis.rear_slip_rad_per_m_s2,
            chassis.peak_m_s2,
            chassis.centre_share,
            chassis.height_m,
            chassis.inertia_share,
            chassis.lock_exponent,
            chassis.steer_play_rad,
            chassis.brake_lock_share,
            chassis.brake_fade_m_s,
            chassis.lifting_m_s2 or GRAVITY_M_S2,
        )
        return cls(*map(float, numbers))  # type: ignore[arg-type]


def at_rest(x: float, y: float, yaw: float) -> Floats:
    state = np.zeros(STATE_SIZE)
    state[:3] = x, y, yaw
    return state


@njit(cache=True, nogil=True)
def advance(motion: Motion, state: Floats, demand: float, steer: float, span_s: float) -> Floats:
    """The state after holding a speed demand (or a brake) and a wheel angle for `span_s`."""
    state = state.copy()
    _hold(motion, state, demand, steer, span_s)
    return state


@generic
def _hold(motion: Motion, state: Floats, demand: float, steer: float, span_s: float) -> None:
    steps = max(1, math.ceil(span_s / _STEP_S - 1e-6))
    for _ in range(steps if span_s > 0 else 0):
        step(motion, state, demand, steer, span_s / steps)


@generic
def step(motion: Motion, state: Floats, demand: float, steer: float, step_s: float) -> None:
    """One step of at most about 10 ms, in place."""
    before = state[SIDEWAYS]
    speed = step_rates(motion, state, demand, steer, step_s)
    half_turn = state[YAW_RATE] * step_s / 2
    chord_s = step_s * sinc(half_turn)
    cos, sin = math.cos(state[YAW] + half_turn), math.sin(state[YAW] + half_turn)
    sideways = (before + state[SIDEWAYS]) / 2
    state[X] += chord_s * (speed * cos - sideways * sin)
    state[Y] += chord_s * (speed * sin + sideways * cos)
    state[YAW] += 2 * half_turn


@generic
def step_rates(motion: Motion, state: Floats, demand: float, steer: float, step_s: float) -> float:
    """All of a step but the change of pose. Returns the mean speed."""
    angle = _turn_servo(motion, state, steer, step_s) * (1 + state[STEER_GAIN])
    angle += state[STEER_BIAS]
    speed = _change_speed(motion, state, demand, step_s)
    _corner(motion, state, speed, angle, step_s)
    return speed


@generic
def drag_m_s2(motion: Motion, state: Floats) -> float:
    """What the tyres take from the speed in a turn."""
    cornering = state[SPEED] * state[YAW_RATE]
    slip_rad = cornering * (motion.front_slip + motion.rear_slip) / 2
    scrub = motion.turn_drag_m_s2 * abs(state[STEER]) * min(1.0, state[SPEED] / ROLLING_M_S)
    return scrub + motion.slip_drag * cornering * slip_rad


@generic
def _turn_servo(motion: Motion, state: Floats, steer: float, step_s: float) -> float:
    """Returns the mean wheel angle over the step."""
    before, most = state[STEER], motion.steer_rate_rad_s * step_s
    mean, after = _lag(before, steer, motion.steer_lag_s, step_s)
    slews = abs(after - before) > most
    after = where(slews, before + math.copysign(most, after - before), after)
    mean = where(slews, (before + after) / 2, mean)
    play, slack = motion.steer_play_rad, state[SLACK] + before
    state[STEER], state[SLACK] = after, min(max(slack - after, -play), play)
    return mean + min(max(slack - mean, -play), play)


@generic
def brake_gain(motion: Motion, speed: float) -> float:
    """Times the brake's share, this is the share of its most that it gives, up to 1."""
    gain = 1 / motion.brake_lock_share + 0 * speed
    return gain * speed / motion.brake_fade_m_s if motion.brake_fade_m_s else gain


@generic
def _change_speed(motion: Motion, state: Floats, demand: float, step_s: float) -> float:
    """Returns the mean speed over the step.

    What the motor lacks, as on a tired battery, shifts its demand. So it takes from the motor's
    pull, and slows the car by no more than a lower throttle would.
    """
    speed, brakes = state[SPEED], demand < 0
    if motion.biases_motor:
        _hand_over_bias(state, where(brakes, 1.0, 0.0))
    bias = state[FORCE_BIAS] * where(demand > 0, 1.0, min(1.0, speed / ROLLING_M_S))
    lacking = bias if motion.biases_motor else 0 * bias
    aim = demand + lacking * max(motion.speed_lag_s, TICK_S)
    lag_s = where(aim > speed, motion.speed_lag_s, motion.slowing_lag_s)
    mean, after = _lag(speed, aim, lag_s, step_s)
    driving = (after - speed) / step_s
    if motion.acceleration_m_s2 < math.inf:
        driving = max(min(driving, motion.acceleration_m_s2 + lacking), -motion.lifting_m_s2)
    share = max(demand * brake_gain(motion, speed), -1.0)
    braking = share * (motion.braking_m_s2 - motion.coasting_m_s2) - motion.coasting_m_s2
    wanted = where(brakes, braking, driving - lacking)
    early = where(
        (demand >= 0) & (abs(after - speed) > 1e-9), (mean - speed) / (after - speed), 0.5
    )
    force, state[FORCE] = _lag(state[FORCE], wanted, motion.motor_lag_s, step_s)
    state[SPEED] = max(0.0, speed + (force + bias - drag_m_s2(motion, state)) * step_s)
    return speed + early * (state[SPEED] - speed)


@generic
def _hand_over_bias(state: Floats, braking: float) -> None:
    """A weak motor does not help the brake, so each braking starts with no such credit."""
    before = state[FORCE_BIAS]
    state[MOTOR_BIAS] = where(state[BRAKING] > 0, state[MOTOR_BIAS], before)
    begun = where(state[BRAKING] > 0, before, max(before, 0.0))
    state[FORCE_BIAS], state[BRAKING] = where(braking > 0, begun, state[MOTOR_BIAS]), braking
    state[FORCE] += before - state[FORCE_BIAS]  # Their sum is the true force, which cannot jump.


@generic
def _corner(motion: Motion, state: Floats, speed: float, angle: float, step_s: float) -> None:
    """The sideways speed and the yaw rate after a step.

    The step is implicit, so it holds at any speed and for tyres that do not slip at all. The
    unknowns are the two axles' side forces, each for the mass that the axle carries at rest.
    """
    base, share, tan = motion.wheelbase_m, motion.centre_share, math.tan(angle)
    if motion.front_slip == 0 == motion.rear_slip:
        state[SIDEWAYS], state[YAW_RATE] = 0 * speed, speed * tan / base
        return
    sideways, yaw_rate, square = state[SIDEWAYS], state[YAW_RATE], 1 + tan * tan
    front_gap = speed * tan - sideways - base * yaw_rate
    transfer = (state[FORCE] + state[FORCE_BIAS]) * motion.height_m / (GRAVITY_M_S2 * base)
    front = _compliance(motion, motion.front_slip, front_gap / square, speed, 1 - transfer / share)
    front *= square ** (motion.lock_exponent / 2)
    rear = _compliance(motion, motion.rear_slip, sideways, speed, 1 + transfer / (1 - share))

    # How each force changes the yaw rate, and the sideways speed of the rear axle, in one step.
    spin = step_s / (motion.inertia_share * base)
    swing = spin * (share * base + speed * step_s)
    by_front, by_rear = step_s * share - swing, step_s * (1 - share) + swing
    coasting = sideways - speed * yaw_rate * step_s
    a, b, wanted_front = front + by_front + base * spin, by_rear - base * spin, front_gap
    c, d = by_front, rear + by_rear
    wanted_front += sideways - coasting
    front_force = (wanted_front * d + b * coasting) / (a * d - b * c)
    rear_force = (-a * coasting - c * wanted_front) / (a * d - b * c)
    sideways = coasting + by_front * front_force + by_rear * rear_force
    state[SIDEWAYS] = where(speed == 0, 0.0, sideways)
    state[YAW_RATE] = where(speed == 0, 0.0, yaw_rate + spin * (front_force - rear_force))


@generic
def _compliance(
    motion: Motion, slip: float, sliding_m_s: float, speed: float, load: float
) -> float:
    """An axle's sliding speed for each m/s^2 of side force. The force saturates as a tanh."""
    used = abs(sliding_m_s) / max(slip * motion.peak_m_s2 * max(speed, ROLLING_M_S), 1e-9)
    softening = where(used > 1e-6, used / math.tanh(used), 1.0)
    return slip * speed * softening / min(max(load, 0.2), 1.8)


@njit(cache=True, nogil=True)
def follow(motion: Motion, state: Floats, start_s: float, end_s: float, sent: Floats) -> Floats:
    """Advance through `sent` (n, 3): when each command takes effect, its demand and steering.

    The first command also holds before its time, and the last one after it.
    """
    state = state.copy()
    follow_in_place(motion, state, start_s, end_s, sent.ravel())
    return state


@generic
def follow_in_place(
    motion: Motion, state: Floats, start_s: float, end_s: float, sent: Floats
) -> None:
    """`sent` is flat here. The cars of a pack share its times."""
    for n in range(0, len(sent), 3):
        until_s = min(at(sent[n + 3], 0), end_s) if n + 3 < len(sent) else end_s
        if until_s > start_s:
            _hold(motion, state, sent[n + 1], sent[n + 2], until_s - start_s)
            start_s = until_s


@generic
def _lag(value: float, target: float, lag_s: float, step_s: float) -> tuple[float, float]:
    """The mean over a step, and the value after it."""
    closed = -math.expm1(-step_s / max(lag_s, 1e-9)) * (value - target)
    return target + closed * lag_s / step_s, where(lag_s == 0, target, value - closed)

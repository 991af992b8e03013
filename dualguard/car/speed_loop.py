"""The speed loop of a sliding car: from a speed demand to the motor or the brake.

Drag in turns is fed forward. Feedback comes through the estimator, whose state holds the measured
speed, and the force that the model was found to lack. Lifting off is only an economy: if the car
falls behind the slowing that was asked for, the brake comes on. The thresholds were tuned on the
cars that `models/dynamic.py` names.
"""

import math
from typing import NamedTuple

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.actuation import PAST_NEUTRAL_US, BridgeSettings, RosSettings
from dualguard.car.margin import TICK_S
from dualguard.car.models import model_of
from dualguard.car.motion import (
    BRAKE,
    BRAKING,
    FORCE_BIAS,
    MOTOR_BIAS,
    SPEED,
    Motion,
    brake_gain,
    drag_m_s2,
)
from dualguard.car.record import Car

REARMING_TICKS = 4  # A hobby ESC brakes again only after it has driven for some 50 ms.
LEAST_DRIVING_US = 22  # Past neutral: the firmware counts a shorter pulse as not driving.
RELEASE_M_S = 0.02  # The brake is let go here. Held at rest, it could be taken for reverse.
NEAR_REST_M_S = 0.15  # Within a rough estimate's error of rest. A VESC brakes under 0.2 m/s too.
DEAD_BAND_M_S2 = 0.5  # The brake comes on only for this much more than it is released at.
LEAST_BRAKE_SHARE, SLOWEST_DEMAND_M_S = 1e-3, 1e-3  # A demand of 0 means no power.
RELEARNING_TICKS = 30  # The estimator takes so long to learn what force the brake's model lacks.
CATCH_UP_HZ = 10.0  # As quickly as the estimator follows the speed. Quicker would follow noise.
CREDIT_M_S = 0.1  # Slowing ahead of time counts up to this, so that noise does not add up.

# The memory: ticks of driving, or minus those of braking; and as of the last tick, the speed that
# was due and the acceleration that was asked for.
DRIVEN_TICKS, DUE_M_S, ASKED_M_S2 = range(3)
MEMORY_SIZE = 3


class Pedals(NamedTuple):
    has_brake: bool  # A ROS car slows by asking for less speed.
    graded: bool  # Otherwise any brake is the full one.
    hobby_esc: bool
    least_m_s: float  # The least and the most that the motor can be asked for while driving.
    most_m_s: float
    hardest_m_s2: float  # The full brake, or what the car has shown if that is less.
    rearming_m_s: float  # The least in the first ticks of driving, to leave an ESC's neutral range.
    relearning_ticks: int = RELEARNING_TICKS
    catch_up_hz: float = CATCH_UP_HZ
    may_freewheel: bool = True  # A hobby ESC is taken to do no more than coast, unless it brakes.
    halts_within_grip: bool = True  # False only for old runs.

    @classmethod
    def of(cls, car: Car) -> "Pedals":
        link, least, rearming = car.link, 0.0, 0.0
        graded = not isinstance(link, RosSettings)
        if isinstance(link, BridgeSettings):
            span_us = link.throttle_max_us - link.throttle_neutral_us
            least = max(car.throttle.command[0] + 2 / span_us, LEAST_DRIVING_US / span_us)
            rearming = PAST_NEUTRAL_US / span_us
            graded = (
                link.light_brake_us(link.dead_band_us(car.throttle.command[0]))
                > link.throttle_brake_us
            )
        kinds = not isinstance(link, RosSettings), graded, isinstance(link, BridgeSettings)
        speeds = car.throttle.speed_at(least), float(car.throttle.speed_m_s[-1])
        return cls(
            *kinds, *speeds, model_of(car).shown_braking_m_s2, car.throttle.speed_at(rearming)
        )


@njit(cache=True, nogil=True)
def catch_up_m_s2(
    pedals: Pedals, memory: Floats, speed: float, acceleration_m_s2: float, gap_s: float
) -> float:
    """More slowing, for a car that has lost less speed than it has been asked to."""
    owed_m_s = speed - memory[DUE_M_S] - memory[ASKED_M_S2] * gap_s
    if acceleration_m_s2 >= 0 or memory[ASKED_M_S2] >= 0:
        owed_m_s = 0.0
    owed_m_s = min(max(owed_m_s, -CREDIT_M_S), pedals.hardest_m_s2 / CATCH_UP_HZ)
    memory[DUE_M_S], memory[ASKED_M_S2] = speed - owed_m_s, acceleration_m_s2
    return pedals.catch_up_hz * max(owed_m_s, 0.0)


@njit(cache=True, nogil=True)
def press(
    pedals: Pedals,
    motion: Motion,
    memory: Floats,
    state: Floats,
    acceleration_m_s2: float,
    catch_up_m_s2: float,
    halting: bool,
) -> float:
    """The model's demand that comes nearest to an acceleration. Call it once in each tick.

    Catching up lowers the throttle and brings the brake on. A graded brake leaves it out, since it
    could exceed the grip: that brake goes harder as the estimator learns what it lacks.
    """
    speed, motor_bias = state[SPEED], 0.0
    force_m_s2 = acceleration_m_s2 + drag_m_s2(motion, state) - catch_up_m_s2
    if motion.biases_motor:
        motor_bias = state[MOTOR_BIAS if state[BRAKING] else FORCE_BIAS]
    else:
        force_m_s2 -= state[FORCE_BIAS]
    driving = _motor_demand(motion, speed, force_m_s2, motor_bias)
    driving = min(max(driving, pedals.least_m_s), pedals.most_m_s)
    # Once the brake is released, an error in the estimate is no reason to drive and brake again.
    release_m_s = RELEASE_M_S if memory[DRIVEN_TICKS] else NEAR_REST_M_S
    if halting and speed < release_m_s and memory[DRIVEN_TICKS] <= 0:
        memory[DRIVEN_TICKS] = 0
        return 0.0
    if not pedals.has_brake:
        memory[DRIVEN_TICKS] = -1 if halting else 1
        # A speed of 0 is the full brake. It serves once no lower speed slows the car enough.
        lifting = min(speed / max(motion.slowing_lag_s, TICK_S), motion.lifting_m_s2)
        short = lifting < pedals.hardest_m_s2 and force_m_s2 < -(lifting + pedals.hardest_m_s2) / 2
        return BRAKE if short or (halting and speed < NEAR_REST_M_S) else driving

    was_braking = memory[DRIVEN_TICKS] < 0
    switch = _switch_m_s2(pedals, motion, speed) + (0.1 if was_braking else 0.1 - DEAD_BAND_M_S2)
    may_brake = was_braking or not pedals.hobby_esc or memory[DRIVEN_TICKS] >= REARMING_TICKS
    if may_brake and (halting or force_m_s2 < switch):
        memory[DRIVEN_TICKS] = min(memory[DRIVEN_TICKS], 0) - 1
        # A brake that has only just come on gets no credit for slowing more than its model.
        stale = max(0.0, 1 + memory[DRIVEN_TICKS] / pedals.relearning_ticks)
        acceleration_m_s2 += stale * min(state[FORCE_BIAS], 0.0)
        return brake_for(motion, state, acceleration_m_s2) if pedals.graded else BRAKE
    memory[DRIVEN_TICKS] = max(memory[DRIVEN_TICKS], 0) + 1
    if halting:  # The ESC cannot brake yet. Some slow harder on a low throttle than tyres allow.
        slowing = _motor_demand(motion, speed, min(force_m_s2, -motion.coasting_m_s2), 0.0)
        driving = max(min(slowing, driving) if pedals.halts_within_grip else 0.0, pedals.least_m_s)
    return max(driving, pedals.rearming_m_s) if memory[DRIVEN_TICKS] <= REARMING_TICKS else driving


@njit(cache=True, nogil=True)
def brake_for(motion: Motion, state: Floats, acceleration_m_s2: float) -> float:
    """Negative, as the model takes it: -1 is the full brake."""
    force_m_s2 = acceleration_m_s2 + drag_m_s2(motion, state) - state[FORCE_BIAS]
    span_m_s2 = max(motion.braking_m_s2 - motion.coasting_m_s2, 1e-6)
    effect = max((force_m_s2 + motion.coasting_m_s2) / span_m_s2, -1.0)
    return min(max(effect / max(brake_gain(motion, state[SPEED]), 1e-6), BRAKE), -LEAST_BRAKE_SHARE)


@njit(cache=True, nogil=True)
def _switch_m_s2(pedals: Pedals, motion: Motion, speed: float) -> float:
    """Midway between the most that lifting off is trusted to give, and the lightest brake."""
    lightest = -(motion.coasting_m_s2 if pedals.graded else pedals.hardest_m_s2)
    if pedals.hobby_esc:
        most = min(motion.coasting_m_s2, motion.lifting_m_s2) if pedals.may_freewheel else math.inf
        lifting = max((pedals.least_m_s - speed) / max(motion.slowing_lag_s, TICK_S), -most)
    else:  # A speed controller that is asked for less brakes by an amount that is hard to foresee.
        lifting = -motion.coasting_m_s2 / 2
    return (lifting + min(lifting, lightest)) / 2


@njit(cache=True, nogil=True)
def _motor_demand(motion: Motion, speed: float, force_m_s2: float, bias_m_s2: float) -> float:
    lag_s = max(motion.speed_lag_s if force_m_s2 > 0 else motion.slowing_lag_s, TICK_S)
    demand = speed + min(force_m_s2, motion.acceleration_m_s2 + bias_m_s2) * lag_s
    return max(demand - bias_m_s2 * max(motion.speed_lag_s, TICK_S), SLOWEST_DEMAND_M_S)

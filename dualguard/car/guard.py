"""The one guard, which every command passes: in the loop, the Python API and `verify-brt`."""

from typing import NamedTuple

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.limits import DynamicLimits, curvature_of, ellipse, pedals_left
from dualguard.car.margin import STANDING_M_S, TICK_S
from dualguard.car.safe_set.filter import Reserve, least_value, safe_control, value_after
from dualguard.car.safe_set.table import CompiledTable
from dualguard.car.stability import LEAST_PEDAL

NEARLY_WHOLE = 0.9  # A bend that leaves this much of the braking leaves the full brake.
UNDER_WAY = 0.95  # Of the slowest speed. The launch allowance counts a launch as over here.

# The guard's memory.
ROLLING = 0  # 1 from the start of a launch until the start of a stop.
LAST_STEER = 1
SWAPS = 2  # For this many ticks in a row, a recovery has changed sides.
MEMORY_SIZE = 3


class Control(NamedTuple):
    """A speed of 0 brakes to rest. The steering is the angle of a steady turn."""

    speed_m_s: float
    steer_rad: float
    wanted_speed_m_s: float  # Before the output filter.
    wanted_steer_rad: float


@njit(cache=True, nogil=True)
def guard(
    table: CompiledTable,
    car: DynamicLimits,
    memory: Floats,
    ahead: Floats,
    speed: float,
    steer: float,
    reserve: Reserve,
    external: bool,
) -> Control:
    """The safe command nearest to this one, at the look-ahead state. Call it once in each tick."""
    speed, steer, reserve = to_filter(table, car, memory, ahead, speed, steer, reserve, external)
    safe = safe_control(table, car, ahead, speed, steer, reserve, TICK_S, 1.0)
    kept = without_wavering(table, car, memory, ahead, safe[0], safe[1], reserve)
    return Control(safe[0], kept, speed, steer)


@njit(cache=True, nogil=True)
def to_filter(
    table: CompiledTable,
    car: DynamicLimits,
    memory: Floats,
    ahead: Floats,
    speed: float,
    steer: float,
    reserve: Reserve,
    external: bool,
) -> tuple[float, float, Reserve]:
    """The command that the output filter is asked for, and what it must leave.

    Our planner and our stops see the edge of the safe set coming. An `external` driver may keep
    pushing at it, so its barrier only decays toward the edge, and the filter does not chatter.
    """
    if not external:
        return speed, steer, reserve
    threshold_m, shift_m = reserve
    value_m = least_value(table, ahead[0], ahead[1], ahead[2], ahead[3], shift_m)
    steer = min(max(steer, -car.steer_max_rad), car.steer_max_rad)
    speed = min(max(speed, 0.0), car.speed_max_m_s)
    speed = _without_creeping(car, memory, ahead[3], speed, value_m - threshold_m)
    if not car.brakes_on_spare:
        speed = max(speed, _slowest_demand(car, ahead[3], steer))
    threshold_m += 2 * car.launch_allowance_m  # For a stop, and the launch after it.
    threshold_m += (1 - car.barrier_decay) * max(0.0, value_m - threshold_m)
    return speed, steer, Reserve(threshold_m, shift_m)


@njit(cache=True, nogil=True)
def without_wavering(
    table: CompiledTable,
    car: DynamicLimits,
    memory: Floats,
    ahead: Floats,
    speed: float,
    steer: float,
    reserve: Reserve,
) -> float:
    """The filter's steering, or the last tick's if a recovery keeps changing sides.

    A sliding car's look-ahead state shows a turn only after two ticks. So before the middle of a
    cone, the odd and the even ticks can each confirm a side of their own, and the wheels stay
    straight. One tick that repeats the other's choice ends that. A safe command always passes.
    """
    swaps, state = 0.0, (ahead[0], ahead[1], ahead[2], ahead[3])
    if car.slides and steer * memory[LAST_STEER] < 0:
        value_m = value_after(table, car, state, speed, steer, TICK_S, reserve.shift_m)
        swaps = memory[SWAPS] + 1 if value_m <= reserve.threshold_m else 0.0
    if swaps > car.recovery_swaps:
        swaps, steer = 0.0, memory[LAST_STEER]
    memory[LAST_STEER], memory[SWAPS] = steer, swaps
    return steer


@njit(cache=True, nogil=True)
def _slowest_demand(car: DynamicLimits, speed: float, steer: float) -> float:
    """It brakes within the safe set's own ellipse. Beyond that, a fast bend may become a slide."""
    cornering, braking, _ = ellipse(car, speed)
    left = pedals_left(car, speed, curvature_of(car, speed, steer) * speed * speed / cornering)[0]
    if left >= NEARLY_WHOLE * braking:
        return 0.0
    return speed - max(left, LEAST_PEDAL * braking) * car.speed_lag_s


@njit(cache=True, nogil=True)
def _without_creeping(
    car: DynamicLimits, memory: Floats, speed: float, demand: float, spare_m: float
) -> float:
    """A car with a least safe speed sees each launch and stop through, and stops only where it has
    room for the next launch. Otherwise the disturbance could walk it through the margin."""
    asked = demand >= car.least_speed_m_s / 2
    if speed < STANDING_M_S:
        memory[ROLLING] = asked or memory[ROLLING] > 0
    elif speed >= UNDER_WAY * car.least_speed_m_s:
        memory[ROLLING] = asked or (memory[ROLLING] > 0 and spare_m < car.launch_allowance_m)
    return max(demand, car.least_speed_m_s) if memory[ROLLING] else 0.0

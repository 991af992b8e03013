"""The `cpu` back end: one core, vectorised across rollouts.

It must equal `mppi.update` on `jax.RolloutModel`. Each step is three loops over a block of
rollouts (index, gather, arithmetic), since a loop that gathers does not vectorise. A block's
controls stay in the cache, and blocks are merged by a running softmax.
"""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats, Ints
from dualguard.cache.kernels import njit
from dualguard.car.handling import Shares
from dualguard.car.limits import grip_left
from dualguard.car.margin import TICK_S
from dualguard.car.planner.lanes import FAST, aligned, bilinear, bits, clamp, inlined, mix, word_at
from dualguard.car.planner.noise import KNOT_STEPS
from dualguard.car.planner.problem import (
    GAP_FUNNEL,
    LONGEST_GAIN_M,
    OFFSET_UNIT_M,
    SHOWN,
    TANGENT_UNIT,
    Constants,
    Plan,
    PlanningProblem,
)
from dualguard.car.safe_set.table import SIDE, TILE, UNIT_M
from dualguard.engine.methods import Method

f32 = np.float32
i32 = np.int32
u32 = np.uint32
u64 = np.uint64
BLOCK = 128

# A block's working rows lie in one array, at fixed distances, so LLVM knows they do not overlap.
ROWS = 17
X, Y, TURNS, SPEED, COS, SIN, COST, EARLIER = range(0, 8 * BLOCK, BLOCK)
BARRIER, ACROSS, UP, TURNED, STATION, PASSED = range(8 * BLOCK, 14 * BLOCK, BLOCK)
DEMAND, FASTER, BEND = range(14 * BLOCK, ROWS * BLOCK, BLOCK)
TILE_INDEX, NODE, GUIDE, PAIR_00, PAIR_01, PAIR_10, PAIR_11 = range(0, 7 * BLOCK, BLOCK)

# One step's nominal speed and steering, the knot of noise before it, and its share of the way on.
_Nominal = tuple[f32, f32, u64, f32]


class _Switches(NamedTuple):
    """A method as numbers, so that one compiled kernel serves all six."""

    filter_at_m: f32  # The barrier at or under which a rollout's control is replaced.
    penalty: f32
    barrier_weight: f32
    barrier_keep: f32
    temperature: f32


class CpuBackend:
    may_hang = False

    def __init__(self, problem: PlanningProblem) -> None:
        method, tuning, table = problem.method, problem.tuning, problem.table
        penalised = method.penalises_obstacles or method.penalises_brt
        switches = (
            0.0 if method.filters_rollouts else -math.inf,
            tuning.penalty if penalised else 0.0,
            tuning.barrier_weight if method is Method.SHIELD else 0.0,
            tuning.barrier_keep,
            tuning.temperature,
        )
        self._switches = _Switches(*map(f32, switches))
        self._constants = Constants.of(problem, TICK_S)
        self._tables = table.grid.tile_at, table.units, problem.guide, problem.stations
        self._origin = np.array([*table.grid.origin, 0.0, 0.0])

    def refresh(self) -> None:
        """The kernel reads the problem's own table, so there is no copy to renew."""

    def plan(
        self,
        state: Floats,
        nominal: Floats,
        knots: Floats,
        top_m_s: float,
        now_s: float,
        gaps: Floats,
        shares: Shares,
    ) -> Plan:
        controls, rollouts = _update(
            self._constants.capped(top_m_s, shares),
            self._switches,
            *self._tables,
            state - self._origin,
            nominal,
            knots,
            gaps,
        )
        return Plan(controls, rollouts + self._origin[:2, None])


@njit(cache=True, nogil=True, fastmath=FAST, error_model="numpy")
def _update(
    c: Constants,
    switches: _Switches,
    tile_at: Ints,
    units: Ints,
    guide: Ints,
    stations: Floats,
    state: Floats,
    nominal: Floats,
    knots: Floats,
    gaps: Floats,
) -> tuple[Floats, Floats]:
    steps, samples = len(nominal), knots.shape[2]
    work, words = aligned(ROWS * BLOCK, f32), aligned(7 * BLOCK, i32)
    noise = aligned(len(knots) * 2 * BLOCK, f32).reshape(len(knots), 2 * BLOCK)
    controls = aligned(steps * 2 * BLOCK, f32).reshape(steps, 2 * BLOCK)
    rollouts = np.empty((steps, 2, min(SHOWN, samples)), f32)
    summed, flat = np.zeros((steps, 2), f32), stations.ravel()
    total, least = f32(0), f32(np.inf)
    judges_end = 1 if c.race_weight or switches.penalty or switches.barrier_weight else 0
    for first in range(0, samples, BLOCK):
        count = min(BLOCK, samples - first)
        for knot, control in np.ndindex(len(knots), 2):
            source, target = knots[knot, control, first:], noise[knot, control * BLOCK :]
            for n in range(count):
                target[n] = source[n]
        _start(state, work)
        for step in range(steps + judges_end):
            if first == 0 and step < steps:
                for n in range(rollouts.shape[2]):
                    rollouts[step, 0, n], rollouts[step, 1, n] = work[X + n], work[Y + n]
            _index(c, tile_at.shape, units.shape[3] - 1, work, words)
            if c.race_weight or len(gaps):
                _gather(tile_at, units, guide, flat, words, work, True)
            else:
                _gather(tile_at, units, guide, flat, words, work, False)
            _judge(c, work, words)
            if c.race_weight:
                _reward(c, f32(step > 0), work, words)
            if switches.penalty or switches.barrier_weight:
                _penalise(switches, f32(step > 0), work)
            if step < steps:
                for gap in range(len(gaps)):
                    _miss(c, gaps, gap, f32(step) * c.step_s, work, words)
                knot, share = step // KNOT_STEPS, f32(step % KNOT_STEPS) / f32(KNOT_STEPS)
                planned = nominal[step, 0], nominal[step, 1], u64(knot), share
                if c.slides:
                    if c.per_span or c.fading_hz:  # Each is compiled by itself.
                        _slide(c, switches, planned, noise, work, controls[step], True)
                    else:
                        _slide(c, switches, planned, noise, work, controls[step], False)
                    _advance_sliding(c, work, words, controls[step])
                else:
                    _roll(c, switches, planned, noise, work, controls[step])
                    _advance_rolling(c, work, words, controls[step])
        if c.exit_weight:
            _reward_exit(c, work, words)
        total, least = _merge(work, count, switches.temperature, controls, summed, total, least)
    mean = summed / total
    return (mean if np.isfinite(mean).all() else nominal.copy()), rollouts


@inlined
def _start(state: Floats, work: Floats) -> None:
    x, y, yaw, speed = state
    rows = x, y, yaw / math.tau, speed, math.cos(yaw), math.sin(yaw), 0.0, 0.0
    for row, value in enumerate(rows):
        work[row * BLOCK : (row + 1) * BLOCK] = value


@inlined
def _index(c: Constants, shape: tuple[int, ...], headings: int, work: Floats, words: Ints) -> None:
    last_i, last_j = f32(shape[1] * TILE - 1), f32(shape[0] * TILE - 1)
    columns, stride, per_cell = i32(shape[1]), f32(headings + 1), f32(1) / c.cell_m
    for n in range(BLOCK):
        across = clamp((work[X + n] + c.ahead_m * work[COS + n]) * per_cell, f32(0), last_i)
        up = clamp((work[Y + n] + c.ahead_m * work[SIN + n]) * per_cell, f32(0), last_j)
        turns = work[TURNS + n] - np.floor(work[TURNS + n])
        turned = clamp(turns * f32(headings), f32(0), f32(headings) - f32(1e-4))
        i, j, k = np.floor(across), np.floor(up), np.floor(turned)
        work[ACROSS + n], work[UP + n], work[TURNED + n] = across - i, up - j, turned - k
        # Small whole numbers stay in float32, since numba would widen integers to 64 bits.
        column, row = np.floor(i * f32(1 / TILE)), np.floor(j * f32(1 / TILE))
        i, j = i - column * f32(TILE), j - row * f32(TILE)
        words[TILE_INDEX + n] = i32(row) * columns + i32(column)
        words[NODE + n] = i32((j * f32(SIDE) + i) * stride + k)
        words[GUIDE + n] = i32(j * f32(TILE) + i)


@inlined
def _gather(
    tile_at: Ints,
    units: Ints,
    guide: Ints,
    stations: Floats,
    words: Ints,
    work: Floats,
    with_stations: bool,
) -> None:
    stride = units.shape[3]
    for n in range(BLOCK):
        tile = word_at(tile_at, u32(words[TILE_INDEX + n]))
        node = tile * (SIDE * SIDE * stride) + words[NODE + n]
        place = tile * (TILE * TILE) + words[GUIDE + n]
        words[GUIDE + n] = word_at(guide, place)
        if with_stations:
            work[STATION + n] = stations[u32(place)]
        words[PAIR_00 + n] = word_at(units, node)
        words[PAIR_01 + n] = word_at(units, node + stride)
        words[PAIR_10 + n] = word_at(units, node + SIDE * stride)
        words[PAIR_11 + n] = word_at(units, node + (SIDE + 1) * stride)


@inlined
def _judge(c: Constants, work: Floats, words: Ints) -> None:
    """Interpolate the barrier, and note its rise for a heading cell to the left."""
    for n in range(BLOCK):
        a, b = words[PAIR_00 + n], words[PAIR_01 + n]
        d, e = words[PAIR_10 + n], words[PAIR_11 + n]
        across, up = work[ACROSS + n], work[UP + n]
        low = bilinear(bits(a, 16, 16), bits(b, 16, 16), bits(d, 16, 16), bits(e, 16, 16),
                        across, up)  # fmt: skip
        high = bilinear(bits(a, 0, 16), bits(b, 0, 16), bits(d, 0, 16), bits(e, 0, 16),
                         across, up)  # fmt: skip
        work[BARRIER + n] = (low + work[TURNED + n] * (high - low)) * f32(UNIT_M) - c.threshold_m
        work[TURNED + n] = high - low
    if c.slope:
        for n in range(BLOCK):
            fast = work[SPEED + n] * work[SPEED + n] - c.slowest_square
            work[BARRIER + n] -= c.slope * (fast if fast > 0 else f32(0))


@inlined
def _reward(c: Constants, arrived: f32, work: Floats, words: Ints) -> None:
    """For the ground gained by the step that led here."""
    for n in range(BLOCK):
        east, north = _tangent(words[GUIDE + n])
        station = work[STATION + n] + c.cell_m * (east * work[ACROSS + n] + north * work[UP + n])
        gain = station - work[PASSED + n]
        gain -= c.lap_m * np.floor(gain / c.lap_m + f32(0.5))
        work[COST + n] -= arrived * c.race_weight * (gain if abs(gain) < LONGEST_GAIN_M else f32(0))
        work[PASSED + n] = station


@inlined
def _reward_exit(c: Constants, work: Floats, words: Ints) -> None:
    for n in range(BLOCK):
        east, north = _tangent(words[GUIDE + n])
        along = work[SPEED + n] * (east * work[COS + n] + north * work[SIN + n])
        work[COST + n] -= c.exit_weight * along


@inlined
def _miss(c: Constants, gaps: Floats, gap: int, time_s: f32, work: Floats, words: Ints) -> None:
    """The charge for being outside a gap."""
    lasts, speed, right, left = gaps[gap, 1], gaps[gap, 2], gaps[gap, 3], gaps[gap, 4]
    begins = gaps[gap, 0] + speed * time_s
    for n in range(BLOCK):
        east, north, offset = _guide(c, words[GUIDE + n], work, n)
        into = (
            work[STATION + n] + c.cell_m * (east * work[ACROSS + n] + north * work[UP + n]) - begins
        )
        into -= c.lap_m * np.floor(into / c.lap_m + f32(0.5))
        closing = clamp(work[SPEED + n] * work[SPEED + n] - speed * speed, f32(0), f32(1e3))
        outside = right - offset if right - offset > offset - left else offset - left
        outside += f32(GAP_FUNNEL) * clamp(into + c.gap_lead * closing, f32(-1e3), f32(0))
        work[COST + n] += c.gap_weight * clamp(
            outside, f32(0), clamp(lasts - into, f32(0), f32(1e3))
        )


@inlined
def _penalise(switches: _Switches, arrived: f32, work: Floats) -> None:
    """The baselines' charge for the step that led here."""
    for n in range(BLOCK):
        barrier = work[BARRIER + n]
        shortfall = switches.barrier_keep * work[EARLIER + n] - barrier
        penalty = f32(0) if barrier > 0 else switches.penalty
        penalty += switches.barrier_weight * (shortfall if shortfall > 0 else f32(0))
        work[COST + n] += arrived * penalty
        work[EARLIER + n] = barrier


@inlined
def _perturbed(planned: _Nominal, noise: Floats, n: int) -> tuple[f32, f32]:
    speed, steer, knot, share = planned
    return (
        speed + mix(noise[knot, n], noise[knot + u64(1), n], share),
        steer + mix(noise[knot, BLOCK + n], noise[knot + u64(1), BLOCK + n], share),
    )


@inlined
def _roll(
    c: Constants,
    switches: _Switches,
    planned: _Nominal,
    noise: Floats,
    work: Floats,
    controls: Floats,
) -> None:
    """The kinematic model: clip and filter the control."""
    for n in range(BLOCK):
        demand, steer = _perturbed(planned, noise, n)
        demand = clamp(demand, c.speed_min, c.speed_max)
        steer = clamp(steer, -c.steer_max, c.steer_max)
        safest = c.steer_max if work[TURNED + n] > 0 else -c.steer_max
        steer = steer if work[BARRIER + n] > switches.filter_at_m else safest
        controls[n], controls[BLOCK + n] = demand, steer


@inlined
def _slide(
    c: Constants,
    switches: _Switches,
    planned: _Nominal,
    noise: Floats,
    work: Floats,
    controls: Floats,
    fades: bool,
) -> None:
    """The dynamic model. `RolloutModel.guard` says what its safest control is."""
    per_lock, per_bend = f32(1) / c.steer_max, f32(1) / c.lock_bend
    per_lag = f32(1) / c.speed_lag_s
    by_braking, per_cell = f32(2) * c.slope * c.braking, c.headings * f32(UNIT_M / math.tau)
    for n in range(BLOCK):
        speed = work[SPEED + n]
        square = speed * speed
        cornering, braking, driving = c.cornering, c.braking, c.acceleration
        back, forth = c.braking_reach, c.driving_reach
        if fades:
            past = clamp((speed - c.shown_m_s) * c.per_span, f32(0), f32(1))
            cornering -= past * cornering * c.lost_cornering
            driving -= past * driving * c.lost_acceleration
            braking = _least(
                braking - past * braking * c.lost_braking, c.faded_m_s2 + c.fading_hz * speed
            )
            back, forth = mix(back, f32(1), past), mix(forth, f32(1), past)
        at_lock = (f32(1) + c.understeer * square) * per_bend * cornering  # As a squared speed.
        per_square = f32(1) / (at_lock if at_lock > square else square)
        max_curvature = cornering * per_square
        by_turning = work[TURNED + n] * per_cell * max_curvature
        safest = by_turning / np.sqrt(
            by_turning * by_turning + by_braking * by_braking + f32(1e-20)
        )
        safe = work[BARRIER + n] > switches.filter_at_m
        pedal, steer = _perturbed(planned, noise, n)
        pedal = clamp(pedal, f32(-1), f32(1))
        pedal = pedal if safe else mix(f32(-1), pedal, c.pedal_kept * safest * safest)
        work[COST + n] -= f32(0) if safe else c.breach_weight * work[BARRIER + n]
        turn = clamp(steer * per_lock, f32(-1), f32(1)) if safe else safest
        controls[n], controls[BLOCK + n] = pedal, turn * c.steer_max

        left = grip_left(turn * square * per_square)
        braking, driving = (
            braking * _least(left * back, f32(1)),
            driving * _least(left * forth, f32(1)),
        )
        accel = pedal * (driving if pedal > 0 else braking)
        demand = clamp(speed + accel * c.speed_lag_s, c.speed_min, c.speed_max)
        accel = clamp((demand - speed) * per_lag, -braking, driving)
        work[DEMAND + n], work[FASTER + n] = demand, speed + accel * c.step_s
        work[BEND + n] = turn * max_curvature


@inlined
def _least(one: f32, other: f32) -> f32:
    return one if one < other else other


@inlined
def _advance_rolling(c: Constants, work: Floats, words: Ints, controls: Floats) -> None:
    for n in range(BLOCK):
        demand, steer, cos, sin = controls[n], controls[BLOCK + n], work[COS + n], work[SIN + n]
        work[COST + n] += _running_cost(c, work, words, n, demand, steer)
        speed = work[SPEED + n] + c.speed_gain * (demand - work[SPEED + n])
        distance, square = speed * c.step_s, steer * steer
        tan = steer * (f32(15) - square) / (f32(15) - f32(6) * square)
        _move(work, n, cos, sin, speed, distance, distance * tan * c.per_wheelbase)


@inlined
def _advance_sliding(c: Constants, work: Floats, words: Ints, controls: Floats) -> None:
    if c.speed_weight or c.centre_weight or c.progress_weight:  # A race has none of them.
        for n in range(BLOCK):
            work[COST + n] += _running_cost(c, work, words, n, work[DEMAND + n], f32(0))
    for n in range(BLOCK):
        cos, sin, distance = work[COS + n], work[SIN + n], work[FASTER + n] * c.step_s
        work[COST + n] += c.steer_weight * controls[BLOCK + n] * controls[BLOCK + n]
        lead = (work[FASTER + n] - work[SPEED + n]) * (c.lead_s + c.lead_growth * work[SPEED + n])
        _move(work, n, cos, sin, work[FASTER + n], distance + lead, distance * work[BEND + n])


@inlined
def _running_cost(c: Constants, work: Floats, words: Ints, n: int, demand: f32, steer: f32) -> f32:
    east, north, offset = _guide(c, words[GUIDE + n], work, n)
    along = work[SPEED + n] * (east * work[COS + n] + north * work[SIN + n])
    return (
        c.speed_weight * (c.speed_max - demand) * (c.speed_max - demand)
        + c.centre_weight * abs(offset)
        + c.progress_weight * (c.speed_max - along)
        + c.steer_weight * steer * steer
    )


@inlined
def _guide(c: Constants, word: i32, work: Floats, n: int) -> tuple[f32, f32, f32]:
    """The guide line's direction, east and north, and the offset from it."""
    east, north = _tangent(word)
    offset = bits(word, 0, 16) * f32(OFFSET_UNIT_M)
    offset += c.cell_m * (east * work[UP + n] - north * work[ACROSS + n])
    return east, north, offset


@inlined
def _move(work: Floats, n: int, cos: f32, sin: f32, speed: f32, distance: f32, turn: f32) -> None:
    turn_cos = f32(1) - turn * turn * f32(0.5)
    turn_sin = turn * (f32(1) - turn * turn * f32(1 / 6))
    new_cos, new_sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin
    work[X + n] += distance * f32(0.5) * (cos + new_cos)
    work[Y + n] += distance * f32(0.5) * (sin + new_sin)
    work[TURNS + n] += turn * f32(1 / math.tau)
    work[SPEED + n], work[COS + n], work[SIN + n] = speed, new_cos, new_sin


@inlined
def _tangent(word: i32) -> tuple[f32, f32]:
    return bits(word, 24, 24) * f32(TANGENT_UNIT), bits(word, 16, 24) * f32(TANGENT_UNIT)


@inlined
def _merge(
    work: Floats,
    count: int,
    temperature: f32,
    controls: Floats,
    summed: Floats,
    total: f32,
    least: f32,
) -> tuple[f32, f32]:
    """Add a block to the weighted sum. Returns the total weight, and the least cost so far."""
    new_least = least
    for n in range(count):
        if math.isfinite(work[COST + n]):
            new_least = min(new_least, work[COST + n])
    kept = f32(math.exp((new_least - least) / temperature)) if total > 0 else f32(0)
    total *= kept
    for n in range(BLOCK):
        excess = (work[COST + n] - new_least) / temperature
        # Beyond 30 a weight is nothing, and its subnormal products would be slow.
        work[COST + n] = f32(math.exp(-excess)) if n < count and 0 <= excess < 30 else f32(0)
        total += work[COST + n]
    for step in range(len(controls)):
        speed = steer = f32(0)
        for n in range(BLOCK):
            speed += work[COST + n] * controls[step, n]
            steer += work[COST + n] * controls[step, BLOCK + n]
        summed[step, 0] = kept * summed[step, 0] + speed
        summed[step, 1] = kept * summed[step, 1] + steer
    return total, new_least

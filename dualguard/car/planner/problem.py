"""What the car's planner knows: the model, the tables and the cost. Both back ends read this."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from dualguard.arrays import Floats, Ints
from dualguard.car.handling import Shares
from dualguard.car.limits import max_curvature, turn_lag_s
from dualguard.car.models.base import CarModel
from dualguard.car.safe_set.table import ValueTable
from dualguard.engine.methods import Method, Tuning

SHOWN = 8  # Rollouts kept for display.
OFFSET_UNIT_M = 1e-3
TANGENT_UNIT = 1 / 127
LONGEST_GAIN_M = 1.0  # In one step. More is a jump to another stretch of the lap.
SPEED_ROOM = 1.05  # Plans take speed to cost this much more margin than it does.
NEVER = 1e6  # As a speed or a braking. Endless ones would give NaN.
# A race has two more terms, which were tuned on ForzaETH's car and on rigid-body cars.
EXIT_S = 0.3  # A rollout's last speed along the lap is worth what it covers in this time.
# A rollout's filter acts a step after the edge is crossed, and cannot steer back at once. Unless
# that is charged, plans cut through apexes, and the output filter then has to step in.
BREACH_WEIGHT = 0.3  # For each step, times the metres of braking by which it is too fast.

# A gap beside an object: the station at which it begins, its length, the speed at which it moves,
# and the least and the greatest offset from the guide line at which it is passed.
GAP_COLUMNS, MOST_GAPS = 5, 4
NO_GAPS = np.empty((0, GAP_COLUMNS), np.float32)
GAP_WEIGHT = 2.5  # For each step a metre outside one, against a metre gained in a race.
GAP_FUNNEL = 0.2  # Before it begins, a gap widens by this much for each metre,
GAP_LEAD = (
    0.4  # and it begins early by this share of the distance in which we could match its speed.
)


class CarCost(NamedTuple):
    """The weights of what each step costs. With `centre` and `speed` alone, it is the paper's."""

    centre: float  # The distance from the guide line.
    progress: float  # The top speed, less the speed along that line.
    speed: float  # The square of: the top speed, less the demanded speed.
    race: float  # Minus the metres gained along the lap.
    steer: float  # The square of the share of the available steering that is used.


class Step(NamedTuple):
    """One step of one rollout, as a user's own cost sees it. Each field is a JAX scalar."""

    x: Any
    y: Any
    yaw: Any
    speed: Any
    demand: Any  # The speed that is asked for.
    curvature: Any  # In 1/m, left positive.
    offset: Any  # From the guide line, left positive.
    along: Any  # The speed along that line.
    safe_speed: Any  # The highest here, or 0 where none is safe.
    clearance: Any  # Of the body, from the walls and the obstacles in the track file.
    t: Any  # Seconds since the loop began,
    ahead_s: Any  # and since the plan did.
    station: Any  # Metres along the lap, from its start.
    progress: Any  # The metres along the lap that this step gains.


@dataclass(frozen=True, eq=False)
class PlanningProblem:
    model: CarModel
    table: ValueTable  # The value function; for the obstacle methods, the body's clearance.
    threshold_m: float  # The table is unsafe at or under this.
    guide: Ints  # (tiles, TILE, TILE) from `pack_guide`.
    stations: Floats  # Likewise, in float32: how far along the lap each node is.
    lap_m: float
    cost: CarCost
    method: Method
    tuning: Tuning
    own_cost: Callable[[Step], Any] | None = None
    clearance: ValueTable | None = None  # For that cost.
    changes: dict[str, float] = field(default_factory=dict)  # To `Constants`, for an old run.
    built_in_cost: bool = True  # False if the user's own replaces it.


class Plan(NamedTuple):
    # (H, 2) before the output filter. Kinematic: speed and steering. Dynamic: the pedal from -1
    # to 1, and steering with full lock for the tightest turn at that speed.
    controls: Floats
    rollouts: Floats  # (H, 2, SHOWN) x and y.
    undefined: bool = False  # Some rollout's cost was NaN.


class Backend(Protocol):
    may_hang: bool  # False if every plan is the same, bounded amount of work for this processor.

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
        """One update from (x, y, yaw, speed), with `nominal` (H, 2) and `knots` of noise."""

    def refresh(self) -> None:
        """The problem's table has been changed in place."""


def pack_guide(offset_m: Floats, heading_rad: Floats) -> Ints:
    """Each node's offset from the centreline and the lap's direction there, as one 32-bit word.

    From the top: 16 bits of offset, then 8 bits each of the direction's sine and cosine.
    """
    offset = np.clip(np.rint(offset_m / OFFSET_UNIT_M), -32767, 32767).astype(np.int32)
    sin = np.rint(np.sin(heading_rad) / TANGENT_UNIT).astype(np.int32)
    cos = np.rint(np.cos(heading_rad) / TANGENT_UNIT).astype(np.int32)
    return offset << 16 | (sin & 0xFF) << 8 | cos & 0xFF


class Constants(NamedTuple):
    """A problem as float32 numbers, for compiled code. Positions count from the grid's origin."""

    speed_min: np.float32
    speed_max: np.float32
    steer_max: np.float32
    speed_gain: np.float32  # The share of a speed error that one step closes.
    step_s: np.float32
    per_wheelbase: np.float32
    cell_m: np.float32
    ahead_m: np.float32
    threshold_m: np.float32
    margin_m: np.float32
    centre_weight: np.float32
    progress_weight: np.float32
    speed_weight: np.float32
    race_weight: np.float32
    steer_weight: np.float32  # For each square radian.
    lap_m: np.float32
    headings: np.float32
    slides: np.float32  # 1 or 0. The rest is for the dynamic model.
    cornering: np.float32
    braking: np.float32
    acceleration: np.float32
    braking_reach: np.float32
    driving_reach: np.float32
    # Above the shakedown's speed, each of the first three falls by its share over this span.
    shown_m_s: np.float32
    per_span: np.float32
    lost_cornering: np.float32
    lost_braking: np.float32
    lost_acceleration: np.float32
    faded_m_s2: np.float32
    fading_hz: np.float32
    exit_weight: np.float32
    breach_weight: np.float32  # For each metre of the barrier under 0.
    # The look-ahead state gains this many metres on the car for each m/s that it gains,
    lead_s: np.float32
    lead_growth: np.float32  # and this many more for each m/s that it has.
    speed_lag_s: np.float32
    lock_bend: np.float32  # The curvature at full lock, at rest,
    understeer: np.float32  # and the share by which the radius grows with the speed squared.
    slope: np.float32  # The margin's slope.
    slowest_square: np.float32
    gap_weight: np.float32
    gap_lead: np.float32  # Metres for each square of speed.
    pedal_kept: np.float32 = np.float32(1)  # By a filter that only has to steer. 0 for old runs.

    @classmethod
    def of(cls, problem: PlanningProblem, step_s: float) -> "Constants":
        car, limits = problem.model.car, problem.model.car.limits
        dynamics, cost = problem.model.limits, problem.cost
        lag_s = car.response.speed_lag_s
        slope = problem.table.slope.m_per_square
        fades = dynamics.shown_m_s < limits.speed_max_m_s
        breaches = slope and problem.method.filters_rollouts
        numbers = (
            limits.speed_min_m_s,
            limits.speed_max_m_s,
            dynamics.steer_max_rad,
            1 - math.exp(-step_s / lag_s) if lag_s else 1.0,
            step_s,
            1 / car.wheelbase_m,
            problem.table.grid.cell_m,
            problem.table.ahead_m,
            problem.threshold_m,
            problem.threshold_m - problem.model.planning_room_m,
            *cost._replace(steer=cost.steer / dynamics.steer_max_rad**2),
            problem.lap_m,
            problem.table.grid.headings,
            dynamics.slides,
            dynamics.cornering_m_s2,
            dynamics.braking_m_s2,
            dynamics.acceleration_m_s2,
            dynamics.braking_reach,
            dynamics.driving_reach,
            min(dynamics.shown_m_s, NEVER),
            1 / (dynamics.cautious_m_s - dynamics.shown_m_s) if fades else 0.0,
            1 - dynamics.cautious_cornering,
            1 - dynamics.cautious_braking,
            1 - dynamics.cautious_acceleration,
            min(dynamics.faded_m_s2, NEVER),
            dynamics.fading_hz,
            EXIT_S * cost.race * dynamics.slides,
            BREACH_WEIGHT * cost.race / (2 * slope * dynamics.braking_m_s2) if breaches else 0.0,
            turn_lag_s(dynamics, limits.speed_max_m_s / 2) * dynamics.slides,
            2 * dynamics.rear_slip,
            dynamics.speed_lag_s,
            max_curvature(dynamics, 0.0),
            dynamics.lock_understeer / car.wheelbase_m,
            SPEED_ROOM * slope,
            problem.table.slope.from_square,
            GAP_WEIGHT * (cost.race + (cost.progress + cost.centre + cost.speed) / step_s / 3),
            GAP_LEAD / (2 * dynamics.braking_m_s2),
        )
        changes = {name: np.float32(value) for name, value in problem.changes.items()}
        return cls(*map(np.float32, numbers))._replace(**changes)

    def capped(self, top_m_s: float, shares: Shares) -> "Constants":
        top, ellipse = min(np.float32(top_m_s), self.speed_max), np.float32(shares.ellipse)
        if top == self.speed_max and shares == Shares():
            return self
        return self._replace(
            speed_max=top,
            speed_min=min(self.speed_min, top),
            cornering=ellipse * self.cornering,
            braking=ellipse * self.braking,
            acceleration=ellipse * self.acceleration,
            understeer=self.understeer / np.float32(shares.floor),
            slope=self.slope / np.float32(shares.pace),
            gap_lead=self.gap_lead / ellipse,
        )

"""What limits a lap at each place, and what each limit costs.

The lap's path is held fixed, and driven again as a speed profile. A limit costs what that profile
gains without it. The car's own four limits cannot be removed, so they are raised by a tenth.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from dualguard.arrays import Floats, Ints
from dualguard.car.handling import within_grip
from dualguard.car.limits import DynamicLimits
from dualguard.car.margin import STANDING_M_S
from offboard.report.hindrance import Limit
from offboard.report.history import History, Lap
from offboard.report.speed_profile import (
    Profile,
    Steps,
    cornering_speeds_m_s,
    pedal_limit_m_s2,
    quickest,
)
from tracks.zones import point_indices, zone_profile

RAISE = 1.1
RAISED = {  # The figures of the car that each of its own limits stands for.
    Limit.TOP_SPEED: ("speed_max_m_s",),
    Limit.MOTOR: ("acceleration_m_s2",),
    Limit.CORNERING: ("cornering_m_s2",),
    Limit.BRAKING: ("braking_m_s2", "faded_m_s2", "fading_hz"),
}
SMOOTHING_TICKS = 11  # Over 0.2 s, the steering's jitter averages out and a bend does not.
HELD_BACK = 0.93  # Of the profile's speed. Above it, a lap with nothing in its way scatters.
ZONE_REACH_M = 1.0  # The car keeps a speed limit about this far before and after its zone.
FULL_PEDAL = 0.8  # Of what the ellipse leaves.
AT_CEILING = 0.99  # A speed that lags only ever approaches it.
IN_A_BEND = 0.9  # Of a bend's highest speed, which takes four fifths of the cornering.
_OWED = Limit.SIGHT, Limit.OBJECT, Limit.ZONE  # Braking for these, and picking up after, is theirs.


class Cost(NamedTuple):
    limit: Limit
    length_m: float  # Over which it is the limit.
    time_s: float


class LapLimits(NamedTuple):
    lap: Lap
    points: Floats  # (n, 2)
    at: list[Limit]  # For each point.
    costs: list[Cost]  # The largest first.


@dataclass(frozen=True)
class _Conditions:
    """All that bounds the profile. The arrays have an entry for each step."""

    car: DynamicLimits
    path: Steps
    pace: Floats
    zone_grip: Floats
    ceilings_m_s: dict[Limit, Floats]

    @property
    def all_ceilings_m_s(self) -> dict[Limit, Floats]:
        """Where two are equal, the earlier is named."""
        curvature, shares = self.path.curvature, self.pace * self.zone_grip
        return {
            Limit.TOP_SPEED: np.full(len(shares), self.car.speed_max_m_s),
            Limit.CORNERING: cornering_speeds_m_s(self.car, curvature, shares),
            **self.ceilings_m_s,
        }

    def profile(self) -> Profile:
        lowest_m_s = np.min(list(self.all_ceilings_m_s.values()), axis=0)
        return quickest(self.car, self.path, self.pace * self.zone_grip, lowest_m_s)

    def eased(self, limit: Limit) -> "_Conditions":
        raised = {name: RAISE * getattr(self.car, name) for name in RAISED.get(limit, ())}
        kept = {each: m_s for each, m_s in self.ceilings_m_s.items() if each is not limit}
        if limit is Limit.PACE and Limit.MARGIN in kept:  # Safe speeds go with the pace's root.
            kept[Limit.MARGIN] = kept[Limit.MARGIN] / np.sqrt(self.pace)
        return replace(
            self,
            car=self.car._replace(**raised),
            pace=np.ones_like(self.pace) if limit is Limit.PACE else self.pace,
            zone_grip=np.ones_like(self.pace) if limit is Limit.ZONE else self.zone_grip,
            ceilings_m_s=kept,
        )


def lap_limits(run: History, lap: Lap) -> LapLimits:
    rows = np.arange(lap.rows.start + (0 if lap.from_rest else 2), lap.rows.stop)
    step_s = np.gradient(run.columns["t"])[rows]
    driven_m_s = np.maximum(run.columns["speed_m_s"][rows], STANDING_M_S)
    path = Steps(driven_m_s * step_s, _curvature(run)[rows])
    if lap.from_rest:
        path = path._replace(start_m_s=float(driven_m_s[0]))
    stated = _stated_conditions(run, rows, path)

    pedal = _full_pedal(stated, driven_m_s, step_s)
    conditions = _as_held_back(stated, np.array(run.hindrances, object)[rows], driven_m_s, pedal)
    profile = conditions.profile()
    at = _named(conditions, profile)
    by_pedal = np.array([Limit.BRAKING, Limit.DRIVER, Limit.MOTOR], object)[pedal + 1]
    at = np.where(driven_m_s < HELD_BACK * profile.speed_m_s, by_pedal, at)
    at = _steadied(at)

    in_force = {*RAISED, *conditions.ceilings_m_s} | (
        {Limit.PACE} if stated.pace.min() < 1 else set()
    )
    times_s = {each: profile.time_s - conditions.eased(each).profile().time_s for each in in_force}
    times_s[Limit.DRIVER] = float(step_s.sum()) - profile.time_s
    costs = [
        Cost(limit, float(path.step_m[at == limit].sum()), max(0.0, times_s[limit]))
        for limit in Limit
        if limit in times_s
    ]
    costs = [cost for cost in costs if cost.length_m or cost.time_s >= 0.005]
    return LapLimits(lap, run.points[rows], list(at), sorted(costs, key=lambda cost: -cost.time_s))


def _curvature(run: History) -> Floats:
    """From the yaw, which every run has. It is 0 in rows with no pose."""
    t, speed = run.columns["t"], abs(np.nan_to_num(run.columns["speed_m_s"]))
    turned = np.nan_to_num(
        (np.diff(run.columns["yaw"], prepend=np.nan) + np.pi) % (2 * np.pi) - np.pi
    )
    moved_m = speed * np.diff(t, prepend=t[0])
    turned, moved_m = (uniform_filter1d(each, SMOOTHING_TICKS) for each in (turned, moved_m))
    tightest = 1 / run.description.settings.car.turning_radius_m
    return np.clip(turned / np.maximum(moved_m, 1e-4), -tightest, tightest)


def _stated_conditions(run: History, rows: Ints, path: Steps) -> _Conditions:
    """Those that the run records: the car file, the track file and the operator's dials."""
    car, track = run.limits, run.track
    pace = np.nan_to_num(run.columns["pace"][rows], nan=1.0)
    share, ceilings_m_s = run.columns["ellipse_share"][rows].round(3), {}
    if np.isfinite(caps_m_s := run.columns["speed_cap_m_s"][rows]).any():
        ceilings_m_s[Limit.CAP] = np.nan_to_num(caps_m_s, nan=np.inf)
    if not track.zones:
        return _Conditions(car, path, share, np.ones(len(rows)), ceilings_m_s)
    points = 1 + 2 * round(ZONE_REACH_M / track.length_m * len(track.centreline))
    limits_m_s = minimum_filter1d(zone_profile(track).speed_max_m_s, points, mode="wrap")
    ceilings_m_s[Limit.ZONE] = limits_m_s[point_indices(track, run.points[rows])]
    pace = np.maximum(pace.round(3), share)  # The ellipse follows a lowered dial only by degrees.
    return _Conditions(car, path, pace, share / pace, ceilings_m_s)


def _as_held_back(
    stated: _Conditions, reasons: NDArray[np.object_], driven_m_s: Floats, pedal: Ints
) -> _Conditions:
    """Where the car had a reason to be slower than is stated, its speed is one more ceiling."""
    allowed_m_s, ceilings_m_s = stated.profile().speed_m_s, dict(stated.ceilings_m_s)
    at_safe_speed = reasons == Limit.MARGIN
    reasons = reasons.copy()
    reasons[at_safe_speed & (pedal < 0)] = None  # The safe speed is then a braking curve.
    if Limit.ZONE in ceilings_m_s:  # The safe speed keeps to the zones too.
        zoned = allowed_m_s < HELD_BACK * stated.eased(Limit.ZONE).profile().speed_m_s
        reasons[at_safe_speed & zoned] = Limit.ZONE
    slow = driven_m_s < HELD_BACK * allowed_m_s
    for limit in Limit:
        if (held := slow & (reasons == limit)).any():
            ceilings_m_s[limit] = np.where(held, driven_m_s, ceilings_m_s.get(limit, np.inf))
    return replace(stated, ceilings_m_s=ceilings_m_s)


def _full_pedal(conditions: _Conditions, driven_m_s: Floats, step_s: Floats) -> Ints:
    """1 where the car accelerated as hard as the ellipse allows, -1 where it braked so, else 0."""
    rates = uniform_filter1d(np.gradient(driven_m_s) / step_s, SMOOTHING_TICKS)
    pedals, shares = np.where(rates > 0, 1, -1), conditions.pace * conditions.zone_grip
    columns = shares, driven_m_s, conditions.path.curvature, pedals
    most = [
        pedal_limit_m_s2(within_grip(conditions.car, share), *step)
        for share, *step in zip(*(column.tolist() for column in columns), strict=True)
    ]
    return np.where(abs(rates) > FULL_PEDAL * np.abs(most), pedals, 0)


def _steadied(at: NDArray[np.object_]) -> NDArray[np.object_]:
    """The commonest name nearby, since a guard acts in some ticks of a stretch and not in all."""
    votes = [uniform_filter1d((at == limit).astype(float), SMOOTHING_TICKS) for limit in Limit]
    return np.array(list(Limit), object)[np.argmax(votes, axis=0)]


def _named(conditions: _Conditions, profile: Profile) -> NDArray[np.object_]:
    ceilings_m_s = conditions.all_ceilings_m_s
    lowest = np.array(list(ceilings_m_s), object)[np.argmin(list(ceilings_m_s.values()), axis=0)]
    lowest[(lowest == Limit.CORNERING) & (conditions.zone_grip < 1)] = Limit.ZONE
    at = lowest.copy()
    at[profile.pedal > 0], at[profile.pedal < 0] = Limit.MOTOR, Limit.BRAKING
    # In a bend, it is the cornering that leaves so little to the pedals.
    in_a_bend = profile.speed_m_s > IN_A_BEND * ceilings_m_s[Limit.CORNERING]
    at[(profile.pedal != 0) & in_a_bend] = Limit.CORNERING
    close = profile.speed_m_s > AT_CEILING * np.min(list(ceilings_m_s.values()), axis=0)
    at[close] = lowest[close]
    at[(profile.pedal != 0) & ~close & (conditions.zone_grip < 1)] = Limit.ZONE
    owed = np.array([each in _OWED for each in lowest])[profile.source]
    at[owed] = lowest[profile.source][owed]
    return at

"""When a sweep's beams were really measured, found by how well they lie on the map's walls.

Drivers stamp a scan at its start, its end or its arrival, and some reverse the beams. So each
offset of the stamp, with each direction of the sweep, is a hypothesis. Each sums its misfit over
the distance driven in bends. The least is used, and those near it say how wrong that may be.
The floor's returns bias that by up to 10 ms, so the scans' matches then refine it.
"""

import math

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.lane import Lane, room_at
from dualguard.perception.mask import GRAZED_M
from dualguard.perception.sweep import Optics, Sweep, pose_at

STEP_S = 0.005  # Half of it is 2 cm at 8 m/s, which an object's margin allows for.
NOTABLE_S = 0.015  # At 8 m/s, this moves a scan by the least object.
WIDEST_S = 0.14  # A whole turn of a 10 Hz lidar, and a driver's latency.
OFFSETS_S = STEP_S * np.arange(-round(WIDEST_S / STEP_S), round(WIDEST_S / STEP_S) + 1)
SAMPLED_BEAMS, EVERY_M = 40, 0.15  # Scans that are nearer together share their errors.
# A scan's misfit is from 0 to 1, and is summed over metres. A localiser's wander favours a wrong
# hypothesis by about 0.04 for a metre at a time, so one that is this much worse is ruled out.
RULED_OUT_M = 0.1
# A slower turn counts for less, by its square. On a straight, every hypothesis puts the returns on
# the walls, and the poses' errors alone would choose among them.
TELLING_RAD_S = 0.5
UNWALLED = 0.6  # A scan that fits no better than this shows something else than the walls.
WORST_M = 3 * RULED_OUT_M  # No hypothesis falls further behind, so a change is soon followed.
STATED_S, FINEST_S = 0.004, 0.001  # The standard errors of a car file's offset, and of any.
# An offset that has held over so much bend stands. Poses that creep would pass for a new one.
SETTLED_M = 2.0


class Timing:
    """`late_s` and `reversed_sweep` are the car file's, or None where it does not know."""

    def __init__(self, late_s: float | None, reversed_sweep: bool | None) -> None:
        self._lates_s = (late_s or 0.0) + OFFSETS_S
        # By direction and offset. Without evidence, the nearest to what is stated wins.
        other_way = np.array([[bool(reversed_sweep)], [not reversed_sweep]])
        self._misfits_m = 0.3 * RULED_OUT_M * (abs(OFFSETS_S) / WIDEST_S + other_way / 10)
        self._misfits_m += RULED_OUT_M * other_way * (reversed_sweep is not None)
        self._misfits_m += RULED_OUT_M * (OFFSETS_S != 0) * (late_s is not None)
        self._stated_way, self._best = reversed_sweep, len(OFFSETS_S) // 2
        self.settled, self._held_m = False, 0.0
        self._weight = 0.0 if late_s is None else STATED_S**-2  # Of `late_s`: 1 / its variance.
        self.late_s, self.reversed_sweep = late_s or 0.0, bool(reversed_sweep)
        self.doubt_s, self.direction_known, self._driven_m = WIDEST_S, False, 0.0

    @property
    def out_of_range(self) -> bool:
        return self.doubt_s < 2.5 * STEP_S and self._best in (0, len(OFFSETS_S) - 1)

    @property
    def error_s(self) -> float:
        """The standard error of `late_s`. `doubt_s` is the most that it may be off."""
        return 1 / math.sqrt(self._weight + max(self.doubt_s, NOTABLE_S) ** -2)

    def refine(self, behind_s: float, weight: float) -> None:
        """A corrected sweep was matched where the localiser had the car so much earlier."""
        if self._weight or self.doubt_s <= 2 * NOTABLE_S:  # Further off, the match may be wrong.
            self.late_s += behind_s * weight / (weight + self.error_s**-2)
            self._weight = min(self._weight + weight, FINEST_S**-2)

    def corrected(
        self,
        lane: Lane,
        optics: Optics,
        sweep: Sweep,
        trail: Floats,
        driven_m: float,
        yaw_rate: float,
    ) -> Sweep:
        """Learn from this sweep, for which the car has driven so far since the last."""
        self._driven_m += driven_m * min(1.0, (yaw_rate / TELLING_RAD_S) ** 2)
        driven_m = self._driven_m if self._driven_m > EVERY_M else 0.0
        self._driven_m -= driven_m
        way, self._best, self.doubt_s, self.direction_known = _weigh(
            lane, optics, sweep, trail, driven_m, self._lates_s, self._misfits_m
        )
        best_s = float(self._lates_s[self._best])
        gainsaid = abs(best_s - self.late_s) > 2 * NOTABLE_S + self.doubt_s
        if not self._weight or (gainsaid and not self.settled):
            self.late_s, self._weight, self._held_m = best_s, 0.0, 0.0
        else:
            self.doubt_s += abs(best_s - self.late_s)
            self._held_m += driven_m * (self.doubt_s <= 2 * NOTABLE_S)
            self.settled = self._held_m >= SETTLED_M
        believed = self.direction_known or self._stated_way is None
        self.reversed_sweep = bool(way if believed else self._stated_way)
        span_s = -sweep.span_s if self.reversed_sweep else sweep.span_s
        return Sweep(*sweep[:3], sweep.middle_s - self.late_s, span_s)


@njit(cache=True, nogil=True)
def _weigh(
    lane: Lane,
    optics: Optics,
    sweep: Sweep,
    trail: Floats,
    driven_m: float,
    lates_s: Floats,
    misfits_m: Floats,
) -> tuple[int, int, float, bool]:
    """The best direction and offset, the most by which that may be off, and whether the other
    direction is ruled out."""
    if driven_m > 0:
        misfits = _misfits(lane, optics, sweep, trail, lates_s)
        if misfits.min() < UNWALLED:
            misfits_m += driven_m * misfits
            misfits_m[:] = np.minimum(misfits_m - misfits_m.min(), WORST_M)
    way, best = divmod(int(misfits_m.argmin()), len(lates_s))
    doubt_s = 0.0
    for n in range(len(lates_s)):
        if min(misfits_m[0, n], misfits_m[1, n]) < RULED_OUT_M:
            doubt_s = max(doubt_s, abs(lates_s[n] - lates_s[best]))
    return way, best, doubt_s, misfits_m[1 - way].min() >= RULED_OUT_M


@njit(cache=True, nogil=True)
def _misfits(lane: Lane, optics: Optics, sweep: Sweep, trail: Floats, lates_s: Floats) -> Floats:
    # Poses are tabulated at half steps, backward in time from the latest that any beam can have.
    half = math.ceil(abs(sweep.span_s) / STEP_S)
    starts = np.empty(2 * (half + len(lates_s)), np.complex128)
    turns = np.empty_like(starts)
    for k in range(len(starts)):
        starts[k], yaw = pose_at(trail, sweep.middle_s - lates_s[0] - (k - half) * STEP_S / 2)
        turns[k] = complex(math.cos(yaw), math.sin(yaw))

    misfits = np.zeros((2, len(lates_s)))
    returned = np.flatnonzero((sweep.ranges > GRAZED_M) & (sweep.ranges < math.inf))
    sampled = returned[:: len(returned) // SAMPLED_BEAMS + 1]
    for beam in sampled:
        range_m, bearing = sweep.ranges[beam], sweep.first_rad + beam * sweep.step_rad
        seen = range_m * complex(math.cos(bearing), math.sin(bearing))
        tolerance_m = optics.wall_m + optics.wall_share * range_m
        after = round(sweep.span_s * (beam / (len(sweep.ranges) - 1) - 0.5) / (STEP_S / 2))
        for way in range(2):
            for n in range(len(lates_s)):
                k = half + 2 * n + (after if way else -after)
                end = starts[k] + turns[k] * seen
                misfits[way, n] += min((room_at(lane, end.real, end.imag) / tolerance_m) ** 2, 1.0)
    return misfits / len(sampled) if len(sampled) else misfits + 1

"""Ranges in another unit than the metre, known by their lying on the walls once converted."""

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.lane import Lane, room_at
from dualguard.perception.sweep import Optics, Sweep, pose_at

UNITS_M = {"millimetres": 0.001, "centimetres": 0.01, "inches": 0.0254, "feet": 0.3048}
SAMPLED_BEAMS = 60
FEW, MOST = 0.25, 0.6  # Shares of the beams. By chance, about a tenth end on a wall.


def wrong_unit(lane: Lane, optics: Optics, sweep: Sweep, trail: Floats) -> str:
    """The unit of a sweep's ranges, as they were sent, or "" unless it is plainly not the metre."""
    if _on_walls(lane, optics, sweep, trail, 1.0) > FEW:
        return ""
    shares = {name: _on_walls(lane, optics, sweep, trail, m) for name, m in UNITS_M.items()}
    return next((name for name, share in shares.items() if share > MOST), "")


@njit(cache=True, nogil=True)
def _on_walls(lane: Lane, optics: Optics, sweep: Sweep, trail: Floats, unit_m: float) -> float:
    """The share of the beams that end on a wall, and so are at least a car's width long."""
    ranges, (start, yaw) = sweep.ranges, pose_at(trail, sweep.middle_s)
    sampled, count = np.arange(0, len(ranges), len(ranges) // SAMPLED_BEAMS + 1), 0
    for n in sampled:
        range_m = ranges[n] * unit_m
        if optics.left_m - optics.right_m < range_m < optics.reach_m:
            end = start + range_m * np.exp(1j * (yaw + sweep.first_rad + n * sweep.step_rad))
            room_m = room_at(lane, end.real, end.imag)
            count += abs(room_m) < optics.wall_m + optics.wall_share * range_m
    return count / len(sampled)

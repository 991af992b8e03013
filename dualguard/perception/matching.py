"""Where one scan puts the car among the map's walls, and how surely.

Gauss-Newton steps bring the returns onto the walls' distance field. A robust weight leaves out
boxes, cars, the floor and walls that have moved. A map's errors are shared along a stretch of wall,
so each return counts for the length of wall that it stands for.
"""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.lane import Lane, room_at
from dualguard.perception.sweep import Sweep, pose_at

SAMPLED_BEAMS = 270  # A degree apart. More would share the same errors of the map.
SHARED_M = 1.0  # The length of wall that has one error. Checked against the truth.
# The robust weight's scale in each step. The first takes in a rough localiser's error, and the last
# is a map's cell.
SCALES_M = (0.25, 0.15, 0.08, 0.05, 0.05)
ON_WALL = 2.0  # Times the last scale.
MISSED_M = 0.3  # A return further behind a wall has passed over it, or through a gap.
LEAST_MISFIT_M = 0.01  # A lidar's own noise, which a few returns may fail to show.
PRIOR = 0.3, 0.3, 0.1  # Weak: it only keeps a step from sliding along a corridor.
ROUGH_RAD = 0.1  # A mapped wall's direction is this uneven, which seems to fix the place along it.


class Sample(NamedTuple):
    """Of some beams."""

    arms: Floats  # Their ends, from the rear axle.
    rays: Floats
    lengths: Floats  # How much each counts.


class WallFit(NamedTuple):
    """The errors are standard deviations."""

    shift: complex  # To be added to the rear axle's place,
    turn: float  # and to its yaw.
    axis: complex  # The direction in which the place is least sure,
    along_m: float  # and its error there,
    across_m: float  # and at a right angle to that.
    error_rad: float
    on_walls: float  # The shares of the returns that lie on the walls,
    beyond: float  # and just behind them.


@njit(cache=True, nogil=True)
def fit_to_walls(
    lane: Lane, sweep: Sweep, trail: Floats, reach_m: float, axle: complex, smear: complex
) -> WallFit:
    """`axle` is where the trail has the rear axle in the middle of the sweep. `smear` is how far
    the car drives in the time by which the stamp may be off."""
    arms, rays, lengths = _returns(sweep, trail, reach_m, axle)
    normals, rooms, pose = np.zeros_like(arms), np.zeros(len(arms)), np.zeros(3)
    covariance = np.empty((3, 3))
    for step in range(len(SCALES_M)):
        turned = arms * complex(math.cos(pose[2]), math.sin(pose[2]))
        for n in range(len(arms)):
            end = axle + complex(pose[0], pose[1]) + turned[n]
            rooms[n] = room_at(lane, end.real, end.imag)
            if step % 3 == 0:  # They hardly change within a step.
                normals[n] = _facing_normal(lane, end, rays[n])
        covariance = _step(pose, turned, normals, rooms, lengths, SCALES_M[step])

    limit_m, total = ON_WALL * SCALES_M[-1], lengths.sum() + 1e-9
    on_walls = lengths[np.abs(rooms) < limit_m].sum()
    beyond = lengths[(rooms <= -limit_m) & (rooms > -MISSED_M)].sum()
    axis, along_m, across_m = _errors(covariance, smear)
    return WallFit(
        complex(pose[0], pose[1]), pose[2], axis, along_m, across_m, math.sqrt(covariance[2, 2]),
        on_walls / total, beyond / total,
    )  # fmt: skip


@njit(cache=True, nogil=True)
def _step(
    pose: Floats, arms: Floats, normals: Floats, rooms: Floats, lengths: Floats, scale_m: float
) -> Floats:
    """Improves `pose` in place, and returns its covariance. The weight is Geman and McClure's."""
    information, gradient, squares, count = np.zeros((3, 3)), np.zeros(3), 0.0, 1e-9
    for n in range(len(arms)):
        normal, room_m = normals[n], rooms[n]
        weight = lengths[n] / (1 + (room_m / scale_m) ** 2) ** 2
        slopes = normal.real, normal.imag, (arms[n].conjugate() * normal).imag
        for i in range(3):
            gradient[i] += weight * slopes[i] * room_m
            for j in range(3):
                information[i, j] += weight * slopes[i] * slopes[j]
        if normal != 0 and abs(room_m) < ON_WALL * scale_m:
            squares, count = squares + lengths[n] * room_m**2, count + lengths[n]
    variance = max(squares / count, LEAST_MISFIT_M**2)
    for i in range(3):
        information[i, i] += variance / PRIOR[i] ** 2
        gradient[i] += variance / PRIOR[i] ** 2 * pose[i]
    inverse = _inverse(information)
    for i in range(3):
        for j in range(3):
            pose[i] -= inverse[i, j] * gradient[j]
    return variance * inverse


@njit(cache=True, nogil=True)
def _returns(sweep: Sweep, trail: Floats, reach_m: float, axle: complex) -> Sample:
    count = len(sweep.ranges)
    beams = np.flatnonzero(sweep.ranges < reach_m)
    stride = max(1, round(count / SAMPLED_BEAMS))
    beams = beams[::stride]
    lengths = np.minimum(sweep.ranges[beams] * (stride * abs(sweep.step_rad) / SHARED_M), 1.0)
    sample = Sample(
        np.empty(len(beams), np.complex128), np.empty(len(beams), np.complex128), lengths
    )
    for k, n in enumerate(beams):
        start, yaw = pose_at(trail, sweep.middle_s + sweep.span_s * (n / (count - 1) - 0.5))
        heading = yaw + sweep.first_rad + n * sweep.step_rad
        sample.rays[k] = ray = complex(math.cos(heading), math.sin(heading))
        sample.arms[k] = start + sweep.ranges[n] * ray - axle
    return sample


@njit(cache=True, nogil=True)
def _facing_normal(lane: Lane, at: complex, ray: complex) -> complex:
    """Of the nearest wall, or 0 if there is no one such wall or the beam came from behind it."""
    x, y, cell_m = at.real, at.imag, lane.cell_m
    east = room_at(lane, x + cell_m, y) - room_at(lane, x - cell_m, y)
    north = room_at(lane, x, y + cell_m) - room_at(lane, x, y - cell_m)
    slope = math.sqrt(east * east + north * north)
    faces = east * ray.real + north * ray.imag < 0
    return complex(east / slope, north / slope) if faces and 0.5 < slope / cell_m < 2.2 else 0j


@njit(cache=True, nogil=True)
def _errors(covariance: Floats, smear: complex) -> tuple[complex, float, float]:
    """The ellipse of the place's error."""
    xx, yy, xy = covariance[0, 0], covariance[1, 1], covariance[0, 1]
    # An ellipse as its mean square, and half of its axes' difference at twice the long one's angle.
    mean, skew = (xx + yy) / 2, complex((xx - yy) / 2, xy)
    most, least = mean + abs(skew), mean - abs(skew)
    most = 1 / max(1 / most - ROUGH_RAD**2 / least, PRIOR[0] ** -2)
    skew *= (most - least) / 2 / max(abs(skew), 1e-18)
    mean, skew = (most + least + abs(smear) ** 2) / 2, skew + smear * smear / 2
    angle = math.atan2(skew.imag, skew.real) / 2
    axis = complex(math.cos(angle), math.sin(angle))
    return axis, math.sqrt(mean + abs(skew)), math.sqrt(max(mean - abs(skew), 0.0))


@njit(cache=True, nogil=True)
def _inverse(matrix: Floats) -> Floats:
    """Of a symmetric 3 x 3. LAPACK's would take longer to call, and far longer to compile."""
    cofactors = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            cofactors[i, j] = matrix[a, c] * matrix[b, d] - matrix[a, d] * matrix[b, c]
    return cofactors / (matrix[0] * cofactors[0]).sum()

"""What a policy sees: the lane ahead of the look-ahead state, or a lidar's ranges."""

import math

import numpy as np

from dualguard.arrays import Floats, Ints
from dualguard.cache.kernels import njit
from dualguard.car.lane import COS, LEFT, RIGHT, SIN, Lane, X, Y, frenet, point_at, point_near
from dualguard.car.record import Car, Lidar
from dualguard.perception.fan import RAYS, cast_fan
from onboard.hil.lidar import wall_edges
from tracks.track import Track

PREVIEW_S = (0.125, 0.25, 0.5, 0.75, 1.0, 1.5)  # At the top speed, to the points that are shown.
STATE_SIZE = 5 + 2 * len(PREVIEW_S)
LIDAR_SIZE = 1 + len(RAYS)
BOUND = 10.0  # Of every number in an observation.


@njit(cache=True, nogil=True, error_model="numpy")
def locate(lane: Lane, states: Floats, points: Ints) -> Floats:
    """The stations of (n, 2 or more) states. `points` of the line are first guesses, or -1."""
    stations_m, line = np.empty(len(states)), lane.line
    for n in range(len(states)):
        x, y = states[n, 0], states[n, 1]
        guess = points[n] if points[n] >= 0 else max(point_near(lane, x, y), 0)
        stations_m[n], _, points[n] = frenet(line, lane.lap_m, guess, x, y)
    return stations_m


@njit(cache=True, nogil=True, error_model="numpy")
def see_lane(lane: Lane, top_m_s: float, aheads: Floats) -> Floats:
    seen, line, lap_m = np.empty((len(aheads), STATE_SIZE), np.float32), lane.line, lane.lap_m
    for n in range(len(aheads)):
        x, y, cos, sin = aheads[n, 0], aheads[n, 1], math.cos(aheads[n, 2]), math.sin(aheads[n, 2])
        point = point_near(lane, x, y)
        if point < 0:
            point = int(np.argmin((line[:, X] - x) ** 2 + (line[:, Y] - y) ** 2))
        station_m, offset_m, point = frenet(line, lap_m, point, x, y)
        seen[n, 0] = aheads[n, 3] / top_m_s
        seen[n, 1], seen[n, 2] = line[point, LEFT] - offset_m, line[point, RIGHT] + offset_m
        seen[n, 3] = line[point, COS] * cos + line[point, SIN] * sin
        seen[n, 4] = line[point, SIN] * cos - line[point, COS] * sin
        for k in range(len(PREVIEW_S)):
            onward_m = top_m_s * PREVIEW_S[k]
            point = point_at(line, lap_m, station_m + onward_m)
            east, north = (line[point, X] - x) / onward_m, (line[point, Y] - y) / onward_m
            seen[n, 5 + 2 * k], seen[n, 6 + 2 * k] = (
                east * cos + north * sin,
                north * cos - east * sin,
            )
        for k in range(STATE_SIZE):
            seen[n, k] = min(max(seen[n, k], -BOUND), BOUND)
    return seen


class Scanner:
    """A lidar with no noise, whose sweep takes no time."""

    def __init__(self, track: Track, car: Car) -> None:
        optics, mount = car.lidar or Lidar(), car.lidar_mount
        self._edges, self._reach_m = wall_edges(track), optics.reach_m
        self._mount = complex(mount.forward_m, mount.left_m)
        self._top_m_s = car.limits.speed_max_m_s

    def see(self, states: Floats, aheads: Floats) -> Floats:
        return self.observations(aheads, _scan(self._edges, self._mount, self._reach_m, states))

    def observations(self, aheads: Floats, ranges_m: Floats) -> Floats:
        """Of each car's fan, whether that was cast here or by the loop."""
        seen = np.empty((len(aheads), LIDAR_SIZE), np.float32)
        seen[:, 0] = aheads[:, 3] / self._top_m_s
        seen[:, 1:] = np.minimum(ranges_m / self._reach_m, 1)
        return seen


@njit(cache=True, nogil=True)
def _scan(edges: Floats, mount: complex, reach_m: float, states: Floats) -> Floats:
    ranges_m = np.empty((len(states), len(RAYS)))
    for n in range(len(states)):
        place = complex(states[n, 0], states[n, 1]) + mount * np.exp(1j * states[n, 2])
        ranges_m[n] = cast_fan(edges, place, states[n, 2], reach_m)
    return ranges_m

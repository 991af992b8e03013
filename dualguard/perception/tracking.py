"""Targets: things that may be cars, each with an alpha-beta filter in Frenet coordinates.

The visible part of a box shifts as the lidar passes it, and one post looks like the next, so a
speed alone proves nothing. A target moves once it has several times in a row left a place that is
then seen to be free, or come to one that had been. Unless a comment derives it, a constant was
tuned among simulated boxes and rivals.
"""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats, Ints
from dualguard.cache.kernels import njit
from dualguard.car import lane as lanes
from dualguard.car.lane import Lane, ahead_of, frenet, place, point_at, point_near, stretch
from dualguard.perception.mask import GRAZED_M
from dualguard.perception.views import VIEW_S, View, seen_free

STATION, OFFSET, SPEED, ASIDE, SEEN_S = range(5)  # Of its middle. Speeds are along and to the left.
MOVED_S = 5  # When it last moved, or minus infinity.
HITS, MISSES, NAME = 6, 7, 8
# A point of it, and its middle then.
ANCHOR_X, ANCHOR_Y, ANCHOR_STATION, ANCHOR_OFFSET, ANCHOR_S = range(9, 14)
MOVES = 14  # From one anchor to the next, in a row.
COLUMNS = 15

ALONG_HZ, ASIDE_HZ = 14.0, 5.0  # The filters' bandwidths, in rad/s.
MOVING_M_S = 0.5  # Under the slowest car's crawl, and over what a box seems to do.
MOVED_M = 0.15  # Half a car's width.
# On a real car's scans, the floor's edge swept along like a car for up to 0.25 s as the body
# pitched.
LEAST_MOVES, SHORTEST_MOVE_S, LONGEST_MOVE_S = 4, 0.09, 1.0
# A car that has stood for this long may be passed. One that is hidden has by then had a second to
# stop, and no place counts as seen unless it has been since.
STANDS_S = VIEW_S + 1.0
LOST_S = 0.3  # Unseen for so long, a standing target ends. Its points stay.
MOST_MISSES = 3  # Scans through a hidden car's place. One or two may be dropouts.
LARGER_M = 0.3  # Than a car, and a cluster is not one.
GATE_M, FASTEST_M_S, HARDEST_M_S2 = 0.35, 10.0, 8.0  # A car's width, and an F1TENTH car's limits.
MOST_TARGETS = 64  # It bounds the time of a tick. What has no target still counts as standing.


class Seen(NamedTuple):
    now_s: float
    latest: View
    earlier: View
    error_m: float  # By which two scans may differ on the place of one thing,
    error_share: float  # and this share of its range.
    yaw: float = 0.0  # Ours,
    rear_m: float = -math.inf  # and how far ahead of the lidar our rear third begins.


@njit(cache=True, nogil=True)
def started(name: float, now_s: float, station_m: float, offset_m: float) -> Floats:
    target = np.zeros(COLUMNS)
    target[STATION], target[OFFSET], target[SEEN_S] = station_m, offset_m, now_s
    target[MOVED_S], target[HITS], target[NAME] = -math.inf, 1, name
    return target


@njit(cache=True, nogil=True)
def measure(lane: Lane, target: Floats, now_s: float, station_m: float, offset_m: float) -> None:
    """Correct a target in place. Its first measurements are fitted by least squares."""
    gap_s = now_s - target[SEEN_S]
    if gap_s < 1e-3:
        return
    along_m, aside_m, floor = _innovation(lane, target, now_s, station_m, offset_m)
    target[HITS] = hits = target[HITS] + 1
    alpha, beta = _gains(hits, ALONG_HZ * gap_s)
    target[STATION] = (station_m - (1 - alpha) * along_m / floor) % lane.lap_m
    target[SPEED] += beta * along_m / gap_s
    alpha = _gains(hits, ASIDE_HZ * gap_s)[0]
    target[OFFSET] = offset_m - (1 - alpha) * aside_m
    target[ASIDE] += _gains(math.inf, ASIDE_HZ * gap_s)[1] * aside_m / gap_s
    target[SEEN_S], target[MISSES] = now_s, 0


@njit(cache=True, nogil=True)
def follow_bodies(lane: Lane, targets: Floats, rows: Ints, now_s: float, places: Floats) -> None:
    """Correct these rows of `targets` by motion capture. A body off the lane has no hits."""
    for n, row in enumerate(rows):
        target, point = targets[row], point_near(lane, places[n, 0], places[n, 1])
        if point < 0:
            target[HITS] = 0
            continue
        station_m, offset_m, _ = frenet(lane.line, lane.lap_m, point, places[n, 0], places[n, 1])
        if not target[HITS] or _distance(lane, target, now_s, station_m, offset_m) > 2:
            target[:] = started(row, now_s, station_m, offset_m)
        measure(lane, target, now_s, station_m, offset_m)
        if target[HITS] > 3 and math.hypot(target[SPEED], target[ASIDE]) > MOVING_M_S:
            target[MOVED_S] = now_s


@njit(cache=True, nogil=True)
def follow_clusters(
    lane: Lane,
    before: Floats,
    seen: Seen,
    points: Floats,
    bounds: Ints,
    size: tuple[float, float],
    names: int,
) -> tuple[Floats, Floats]:
    """The targets after a scan, and the name of each point's, or -1. New names start at `names`."""
    targets, count = np.empty((MOST_TARGETS, COLUMNS)), len(before)
    targets[:count], now_s = before, seen.now_s
    owners = np.full(len(points), -1.0)
    for n in np.argsort(bounds[:-1] - bounds[1:]):  # The largest first.
        own = points[bounds[n] : bounds[n + 1]]
        station_m, offset_m = _middle(lane, seen.latest, own, size)
        if math.isnan(station_m):
            continue
        best, least = -1, 1.0
        for row in range(count):
            if targets[row, SEEN_S] == now_s:
                if _covers(lane, targets[row], own, size):  # Another piece of the same thing.
                    best = row
                    break
                continue
            distance = _distance(lane, targets[row], now_s, station_m, offset_m)
            if now_s - targets[row, MOVED_S] < STANDS_S and now_s - targets[row, SEEN_S] < LOST_S:
                distance = min(distance, _apart(lane, targets[row], station_m, offset_m) / size[0])
            if distance < least:
                best, least = row, distance
        if best < 0 and count < MOST_TARGETS:
            best, count = count, count + 1
            targets[best] = started(names + n, now_s, station_m, offset_m)
            _anchor(targets[best], own)
        elif best >= 0 and targets[best, SEEN_S] < now_s:
            measure(lane, targets[best], now_s, station_m, offset_m)
            _judge_motion(lane, targets[best], seen, own)
        if best >= 0:
            owners[bounds[n] : bounds[n + 1]] = targets[best, NAME]
    alive = np.array([_lasts(lane, targets[row], seen) for row in range(count)], np.bool_)
    return targets[:count][alive], owners


@njit(cache=True, nogil=True)
def _gains(hits: float, bandwidth: float) -> tuple[float, float]:
    """Critically damped, or more while there are few measurements."""
    kept = math.exp(-bandwidth)
    young = 1 / hits / (hits + 1)
    return max(1 - kept * kept, 4 / (hits + 1) - 2 * young), max((1 - kept) ** 2, 6 * young)


@njit(cache=True, nogil=True)
def _innovation(
    lane: Lane, target: Floats, now_s: float, station_m: float, offset_m: float
) -> tuple[float, float, float]:
    """A measurement less its prediction, along and aside, and the lane's stretch there."""
    gap_s = now_s - target[SEEN_S]
    floor = stretch(lane.line, point_at(lane.line, lane.lap_m, station_m), offset_m)
    along_m = ahead_of(station_m, target[STATION], lane.lap_m) * floor - target[SPEED] * gap_s
    return along_m, offset_m - target[OFFSET] - target[ASIDE] * gap_s, floor


@njit(cache=True, nogil=True)
def _distance(lane: Lane, target: Floats, now_s: float, station_m: float, offset_m: float) -> float:
    """Under 1 if the target could have got there."""
    along_m, aside_m, _ = _innovation(lane, target, now_s, station_m, offset_m)
    gap_s = now_s - target[SEEN_S]
    unknown_m_s = FASTEST_M_S / target[HITS] ** 2 + 1
    gate_m = GATE_M + unknown_m_s * gap_s + HARDEST_M_S2 * gap_s * gap_s / 2
    return max(abs(along_m) / gate_m, abs(aside_m) / (GATE_M + gap_s))


@njit(cache=True, nogil=True)
def _apart(lane: Lane, target: Floats, station_m: float, offset_m: float) -> float:
    """On the floor. Stations crowd together inside a sharp bend, and would lose a car there."""
    x, y, _ = place(lane.line, lane.lap_m, target[STATION], target[OFFSET])
    to_x, to_y, _ = place(lane.line, lane.lap_m, station_m, offset_m)
    return math.hypot(to_x - x, to_y - y)


@njit(cache=True, nogil=True)
def _middle(
    lane: Lane, view: View, points: Floats, size: tuple[float, float]
) -> tuple[float, float]:
    """Of a car that points along the lane and shows these returns, or NaN if none would."""
    x, y = points[len(points) // 2, 0], points[len(points) // 2, 1]
    point = point_near(lane, x, y)
    if point < 0:
        return math.nan, math.nan
    point = frenet(lane.line, lane.lap_m, point, x, y)[2]
    for _ in range(2):  # The second time, with the lane's direction at the car's middle.
        cos, sin = lane.line[point, lanes.COS], lane.line[point, lanes.SIN]
        east, north = points[:, 0] - view.x, points[:, 1] - view.y
        along, aside = east * cos + north * sin, north * cos - east * sin
        back, front, right, left = along.min(), along.max(), aside.min(), aside.max()
        if math.hypot(front - back, left - right) > math.hypot(size[0], size[1]) + LARGER_M:
            return math.nan, math.nan
        along_m, aside_m = _behind(back, front, size[0]), (left + right) / 2
        if front - back > left - right:  # It shows its side.
            aside_m = _behind(right, left, size[1])
        x, y = view.x + along_m * cos - aside_m * sin, view.y + along_m * sin + aside_m * cos
        station_m, offset_m, point = frenet(lane.line, lane.lap_m, point, x, y)
    return station_m, offset_m


@njit(cache=True, nogil=True)
def _behind(low: float, high: float, size: float) -> float:
    """The middle of something of this size, whose face toward 0 is seen from `low` to `high`."""
    if high - low > size or low < 0 < high:
        return (low + high) / 2
    return low + size / 2 if low > 0 else high - size / 2


@njit(cache=True, nogil=True)
def _covers(lane: Lane, target: Floats, points: Floats, size: tuple[float, float]) -> bool:
    x, y, yaw = place(lane.line, lane.lap_m, target[STATION], target[OFFSET])
    cos, sin = math.cos(yaw), math.sin(yaw)
    for n in range(len(points)):
        east, north = points[n, 0] - x, points[n, 1] - y
        if (
            abs(east * cos + north * sin) > size[0] / 2 + MOVED_M
            or abs(north * cos - east * sin) > size[1] / 2 + MOVED_M
        ):
            return False
    return True


@njit(cache=True, nogil=True)
def _anchor(target: Floats, points: Floats) -> None:
    target[ANCHOR_X], target[ANCHOR_Y] = points[len(points) // 2, 0], points[len(points) // 2, 1]
    target[ANCHOR_STATION], target[ANCHOR_OFFSET] = target[STATION], target[OFFSET]
    target[ANCHOR_S] = target[SEEN_S]


@njit(cache=True, nogil=True)
def _judge_motion(lane: Lane, target: Floats, seen: Seen, points: Floats) -> None:
    along_m = ahead_of(target[STATION], target[ANCHOR_STATION], lane.lap_m)
    far = max(abs(along_m), abs(target[OFFSET] - target[ANCHOR_OFFSET]) / 2) > MOVED_M
    x, y = points[len(points) // 2, 0], points[len(points) // 2, 1]
    east, north = x - seen.latest.x, y - seen.latest.y
    # Beside our rear, beams that graze the car come and go, and move with it before they are
    # masked.
    behind = east * math.cos(seen.yaw) + north * math.sin(seen.yaw) < seen.rear_m
    if (
        far
        and not (behind and math.hypot(east, north) < GRAZED_M)
        and seen.now_s - target[ANCHOR_S] > SHORTEST_MOVE_S
        and len(points) > 2
        and math.hypot(target[SPEED], target[ASIDE]) > MOVING_M_S
        and (
            _vacant(seen, seen.latest, target[ANCHOR_X], target[ANCHOR_Y])
            or _vacant(seen, seen.earlier, x, y)
        )
    ):
        target[MOVES] += 1
        if target[MOVES] >= LEAST_MOVES:
            target[MOVED_S] = seen.now_s
        _anchor(target, points)
    elif seen.now_s - target[ANCHOR_S] > LONGEST_MOVE_S:
        target[MOVES] = 0
        _anchor(target, points)


@njit(cache=True, nogil=True)
def _vacant(seen: Seen, view: View, x: float, y: float) -> bool:
    """Whether nothing was there, for all that the poses may have erred."""
    range_m = math.hypot(x - view.x, y - view.y)
    error_m = seen.error_m + seen.error_share * range_m
    return seen_free(view, x, y, error_m, max(error_m, MOVED_M))


@njit(cache=True, nogil=True)
def _lasts(lane: Lane, target: Floats, seen: Seen) -> bool:
    """A hidden car lasts until the nearest place at which it could have stopped is seen free."""
    unseen_s = seen.now_s - target[SEEN_S]
    if seen.now_s - target[MOVED_S] >= STANDS_S:
        return unseen_s < LOST_S
    if unseen_s > 0:
        braking_s = min(unseen_s, abs(target[SPEED]) / HARDEST_M_S2)
        gone_m = math.copysign(
            abs(target[SPEED]) * braking_s - HARDEST_M_S2 * braking_s**2 / 2, target[SPEED]
        )
        x, y, _ = place(lane.line, lane.lap_m, target[STATION] + gone_m, target[OFFSET])
        target[MISSES] += _vacant(seen, seen.latest, x, y)
    return target[MISSES] < MOST_MISSES

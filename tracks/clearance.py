"""How far the car's body is from danger: exact geometry, with no grid and no model.

Clear of everything, the clearance is the distance to the nearest wall or obstacle. Otherwise it
is minus the deepest intrusion: of a corner off the lane, or a wall or an obstacle into the body.
"""

import math

import numpy as np
import shapely

from dualguard.arrays import Floats, Ints
from dualguard.cache.kernels import njit
from dualguard.car.record import Body
from dualguard.simd import WIDTH, at, generic, load, where
from tracks.track import Track

# Centre x and y, cosine and sine of the yaw, half length, half width.
Box = tuple[float, float, float, float, float, float]
# A signed distance, and the unit vector along which moving the body shrinks it.
Gap = tuple[float, float, float]


class Walls:
    """The edges of a track's lane and its obstacles, indexed for fast queries."""

    def __init__(self, track: Track) -> None:
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(track.lane)]
        edges = np.concatenate([np.hstack([ring[:-1], ring[1:]]) for ring in rings])
        edges = edges[(edges[:, :2] != edges[:, 2:]).any(axis=1)]
        self._bounds = _bounds_tree(edges)
        # (4, n) the x and y of each end. The last edge is repeated, to fill a pack.
        self._edges = np.pad(edges, ((0, -len(edges) % WIDTH), (0, 0)), "edge").T.copy()
        discs = [(obstacle.x, obstacle.y, obstacle.radius_m) for obstacle in track.obstacles]
        self._discs = np.array(discs, dtype=np.float64).reshape(-1, 3)

    def clearance(self, body: Body, poses: Floats) -> Floats:
        """Signed distance (n,) at rear-axle poses (n, 3); -inf for a pose that is not finite."""
        return self.danger(body, poses)[0]

    def danger(
        self, body: Body, poses: Floats, came_from_lane: bool = False
    ) -> tuple[Floats, Floats]:
        """The clearance (n,), and the unit vector (n, 2) from the body toward the danger.

        It is quicker for bodies that were on the lane too recently to have passed through a wall.
        """
        poses = np.array(poses, dtype=np.float64, order="C").reshape(-1, 3)
        shape = (body.length_m / 2 - body.rear_overhang_m, body.length_m / 2, body.width_m / 2)
        return _danger(self._edges, self._bounds, self._discs, shape, poses, came_from_lane)


def _bounds_tree(edges: Floats) -> Floats:
    """Bounding boxes (low x, low y, high x, high y) of ever longer runs of edges.

    Node n holds nodes 2n and 2n + 1, and the second half are the edges themselves. Unlike a
    grid of buckets, this is as quick on a wide lane, or far off it, as next to a wall.
    """
    leaves = max(1 << (len(edges) - 1).bit_length(), WIDTH)
    bounds = np.tile([np.inf, np.inf, -np.inf, -np.inf], (2 * leaves, 1))
    bounds[leaves : leaves + len(edges), :2] = np.minimum(edges[:, :2], edges[:, 2:])
    bounds[leaves : leaves + len(edges), 2:] = np.maximum(edges[:, :2], edges[:, 2:])
    while leaves > 1:
        pairs = bounds[leaves : 2 * leaves].reshape(-1, 2, 4)
        bounds[leaves // 2 : leaves] = np.hstack([pairs[..., :2].min(1), pairs[..., 2:].max(1)])
        leaves //= 2
    return bounds


@njit(cache=True, nogil=True)
def _danger(
    edges: Floats,
    bounds: Floats,
    discs: Floats,
    shape: tuple[float, float, float],
    poses: Floats,
    came_from_lane: bool,
) -> tuple[Floats, Floats]:
    ahead_m, half_length_m, half_width_m = shape
    clearance_m, direction = np.full(len(poses), -np.inf), np.zeros((len(poses), 2))
    stack = np.empty(64, np.int64)
    for row in range(len(poses)):
        x, y, yaw = poses[row, 0], poses[row, 1], poses[row, 2]
        if not math.isfinite(x * x + y * y + yaw):
            continue
        cos, sin = math.cos(yaw), math.sin(yaw)
        box = (x + ahead_m * cos, y + ahead_m * sin, cos, sin, half_length_m, half_width_m)
        gap = _nearest_edge(edges, bounds, stack, box)
        if gap[0] <= 0 or not (came_from_lane or _in_lane(edges, bounds, stack, box[0], box[1])):
            gap = _deepest_corner(edges, bounds, stack, box, gap)
        for disc in range(len(discs)):
            along, across = _to_body(box, discs[disc, 0], discs[disc, 1])
            centre = _to_world(box, _point_gap(along, across, half_length_m, half_width_m))
            gap = _lesser(gap, (centre[0] - discs[disc, 2], centre[1], centre[2]))
        clearance_m[row], direction[row, 0], direction[row, 1] = gap
    return clearance_m, direction


@njit(cache=True, nogil=True)
def _deepest_corner(edges: Floats, bounds: Floats, stack: Ints, box: Box, gap: Gap) -> Gap:
    x, y, cos, sin, half_length_m, half_width_m = box
    for along in (-half_length_m, half_length_m):
        for across in (-half_width_m, half_width_m):
            corner_x, corner_y = x + along * cos - across * sin, y + along * sin + across * cos
            if not _in_lane(edges, bounds, stack, corner_x, corner_y):
                back = _nearest_edge(edges, bounds, stack, (corner_x, corner_y, 1.0, 0.0, 0.0, 0.0))
                gap = _lesser(gap, (-back[0], -back[1], -back[2]))
    return gap


@njit(cache=True, nogil=True)
def _in_lane(edges: Floats, bounds: Floats, stack: Ints, x: float, y: float) -> bool:
    """Whether a ray going east from the point crosses an odd number of edges."""
    leaves, inside = len(bounds) // 2, False
    stack[0], size = 1, 1
    while size:
        size -= 1
        node = stack[size]
        if not (bounds[node, 1] <= y < bounds[node, 3] and x <= bounds[node, 2]):
            continue
        if node < leaves:
            stack[size], stack[size + 1] = 2 * node, 2 * node + 1
            size += 2
        else:
            edge = node - leaves
            share = (y - edges[1, edge]) / (edges[3, edge] - edges[1, edge])
            inside ^= x < edges[0, edge] + share * (edges[2, edge] - edges[0, edge])
    return inside


@njit(cache=True, nogil=True)
def _nearest_edge(edges: Floats, bounds: Floats, stack: Ints, box: Box) -> Gap:
    """The tree is searched down to the nodes that hold one pack of edges."""
    packs, count, best = len(bounds) // 2 // WIDTH, edges.shape[1], (np.inf, 0.0, 0.0)
    stack[0], size = 1, 1
    while size:
        size -= 1
        node = stack[size]
        if _apart_squared(bounds, node, box) > max(best[0], 0.0) ** 2:
            continue
        if node < packs:  # The nearer half goes on top, so that it may rule the other out.
            odd = _apart_squared(bounds, 2 * node + 1, box) < _apart_squared(bounds, 2 * node, box)
            stack[size], stack[size + 1] = 2 * node + 1 - odd, 2 * node + odd
            size += 2
        elif (node - packs) * WIDTH < count:
            start = (node - packs) * WIDTH
            ax, ay = _to_body(box, load(edges, start), load(edges, count + start))
            bx, by = _to_body(box, load(edges, 2 * count + start), load(edges, 3 * count + start))
            gaps, alongs, acrosses = _edge_gap(ax, ay, bx, by, box[4], box[5])
            for place in range(WIDTH):
                if at(gaps, place) < best[0]:
                    best = at(gaps, place), at(alongs, place), at(acrosses, place)
    return _to_world(box, best)


@njit(cache=True, inline="always")
def _apart_squared(bounds: Floats, node: int, box: Box) -> float:
    """Between a node and the upright rectangle round the body: never more than the true gap."""
    x, y, cos, sin, half_length_m, half_width_m = box
    east = max(bounds[node, 0] - x, x - bounds[node, 2])
    north = max(bounds[node, 1] - y, y - bounds[node, 3])
    east -= half_length_m * abs(cos) + half_width_m * abs(sin)
    north -= half_length_m * abs(sin) + half_width_m * abs(cos)
    return max(east, 0.0) ** 2 + max(north, 0.0) ** 2


@generic
def _edge_gap(ax: float, ay: float, bx: float, by: float, half_x: float, half_y: float) -> Gap:
    """From a rectangle centred on the origin to the edge from a to b."""
    length = math.sqrt((bx - ax) * (bx - ax) + (by - ay) * (by - ay))
    tx, ty = (bx - ax) / length, (by - ay) / length
    side = where(ax * ty - ay * tx > 0, 1.0, -1.0)
    nx, ny = side * ty, -side * tx
    # They overlap unless the edge's normal or an axis separates them; the best of these is
    # then the shortest way out.
    parting = (ax * nx + ay * ny - half_x * abs(nx) - half_y * abs(ny), nx, ny)
    for axis in (
        (min(ax, bx) - half_x, 1.0, 0.0),
        (-max(ax, bx) - half_x, -1.0, 0.0),
        (min(ay, by) - half_y, 0.0, 1.0),
        (-max(ay, by) - half_y, 0.0, -1.0),
    ):
        parting = _either(axis[0] > parting[0], axis, parting)
    # Apart, the gap is at an end of the edge or at the corner that faces it.
    corner_x, corner_y = math.copysign(half_x, nx), math.copysign(half_y, ny)
    along = min(max((corner_x - ax) * tx + (corner_y - ay) * ty, 0.0), length)
    facing = _point_gap(ax + along * tx, ay + along * ty, half_x, half_y)
    ends = _lesser(_point_gap(ax, ay, half_x, half_y), _point_gap(bx, by, half_x, half_y))
    gap = _either(parting[0] <= 0, parting, _lesser(facing, ends))
    return _either(length == 0, ends, gap)  # Seen from far enough, both ends round to one place.


@generic
def _point_gap(x: float, y: float, half_x: float, half_y: float) -> Gap:
    """From a rectangle centred on the origin to a point."""
    beyond_x, beyond_y = abs(x) - half_x, abs(y) - half_y
    gap = math.sqrt(beyond_x * beyond_x + beyond_y * beyond_y)
    corner = gap, math.copysign(beyond_x / gap, x), math.copysign(beyond_y / gap, y)
    end, side = (beyond_x, math.copysign(1.0, x), 0.0), (beyond_y, 0.0, math.copysign(1.0, y))
    return _either((beyond_x > 0) & (beyond_y > 0), corner, _either(beyond_x > beyond_y, end, side))


@generic
def _to_body(box: Box, x: float, y: float) -> tuple[float, float]:
    east, north = x - box[0], y - box[1]
    return east * box[2] + north * box[3], north * box[2] - east * box[3]


@njit(cache=True, nogil=True)
def _to_world(box: Box, gap: Gap) -> Gap:
    return gap[0], gap[1] * box[2] - gap[2] * box[3], gap[1] * box[3] + gap[2] * box[2]


@generic
def _lesser(first: Gap, second: Gap) -> Gap:
    return _either(second[0] < first[0], second, first)


@generic
def _either(condition: bool, a: Gap, b: Gap) -> Gap:
    return where(condition, a[0], b[0]), where(condition, a[1], b[1]), where(condition, a[2], b[2])

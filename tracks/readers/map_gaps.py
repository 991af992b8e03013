"""Where a map's free space is more than a lane: gaps in its walls, and open floor.

The lane is cut into triangles whose corners lie on its walls, so each side that two triangles
share is a doorway from wall to wall. Every triangle is then reached from the centreline by the
route with the widest doorways. A gap is a doorway with much floor behind it, or one at which
routes from two distant parts of the lap meet.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial import Delaunay

from dualguard.arrays import Bools, Floats, Ints
from tracks import loops
from tracks.track import Flaw, Track

_POCKET_SQUARES = 1.5  # Floor behind a doorway, in squares of its width. A square bay has 1.
_LEAST_POCKET_M2 = 0.3
_SHORTCUT_RATIO = 2.0  # The way round the lap, over the way through the gap.
_LEAST_INFIELD_SHARE = 0.35  # Of the lane's extent.
_PIECES_JOIN_M = 1.0  # Islands that are this near each other are taken for one infield.
_MOST_OPEN_SHARE = 0.1  # Of the lane's area, further from the centreline than the lane is wide.
_WIDEST_DOOR_M = 1.5
_MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class _Floor:
    """Triangles, and the doorways between them."""

    triangles: np.ndarray  # Of polygons.
    sides: Ints  # (doorways, 2): the triangles that each doorway joins.
    doorways: Floats  # (doorways, 2, 2): its ends.

    @property
    def widths_m(self) -> Floats:
        return np.linalg.norm(self.doorways[:, 0] - self.doorways[:, 1], axis=1)


@dataclass(frozen=True, eq=False)
class _Routes:
    """The widest route to each triangle. One that the centreline crosses is its own parent."""

    order: list[int]  # Parents before their children.
    parent: Ints
    entry_m: Floats  # The width of the doorway from the parent.
    origin: Ints  # The triangle at which the route leaves the centreline.


def find_flaws(track: Track, cell_m: float) -> tuple[Flaw, ...]:
    """What the user should check in a lane that was found in a map with cells of this size."""
    floor = _triangulate(track.lane, cell_m)
    routes = _widest_routes(floor, track.centreline)
    pocket = _pockets(floor, routes)
    inside = pocket[floor.sides]
    mouths = inside[:, 0] != inside[:, 1]
    open_floor = _open_floor(track, floor.triangles[~pocket])
    flaws = []
    # The spaces between furniture are no gaps in a wall, and every one of them is a shortcut.
    if mouths.any() and not (open_floor and floor.widths_m[mouths].max() > _WIDEST_DOOR_M):
        area_m2 = shapely.area(floor.triangles[pocket]).sum()
        effect = f"Floor beyond the wall, {area_m2:.1f} m² of it, joins the lane"
        flaws.append(_gap_flaw(floor.doorways[mouths], effect))
    if open_floor:
        return (*flaws, open_floor)
    shortcuts = _shortcuts(floor, routes, track) & ~inside.any(axis=1)
    if shortcuts.any():
        flaws.append(_gap_flaw(floor.doorways[shortcuts], "The car could cut the lap short"))
    return tuple(flaws)


def _gap_flaw(gaps: Floats, effect: str) -> Flaw:
    widths_m = np.linalg.norm(gaps[:, 0] - gaps[:, 1], axis=1)
    named = np.sort(np.argsort(-widths_m)[:_MOST_NAMED])
    places = ", ".join(
        f"{widths_m[at]:.2f} m wide at {loops.place_name(gaps[at].mean(axis=0))}" for at in named
    )
    flags = " ".join("--wall {:.2f},{:.2f},{:.2f},{:.2f}".format(*gaps[at].flat) for at in named)
    count, them = ("a gap", "it") if len(gaps) == 1 else (f"{len(gaps)} gaps", "them")
    text = (
        f"{effect} through {count}{', the widest' if len(gaps) > len(named) else ''}: {places}. "
        f"To close {them}, run `offboard track` with {flags} -o FILE.toml."
    )
    return Flaw(text, shapely.multilinestrings(gaps), is_gap=True)


def _triangulate(lane: shapely.Polygon, cell_m: float) -> _Floor:
    """No wall is thinner than a cell, so with corners a cell apart no triangle crosses one."""
    corners = np.unique(shapely.get_coordinates(lane.segmentize(1.01 * cell_m)), axis=0)
    mesh = Delaunay(corners - corners[0])
    shapely.prepare(lane)
    kept = np.flatnonzero(shapely.contains_xy(lane, corners[mesh.simplices].mean(axis=1)))
    number = np.full(len(mesh.simplices) + 1, -1)  # The last is for "no neighbour", which is -1.
    number[kept] = np.arange(len(kept))
    neighbours, vertices = number[mesh.neighbors[kept]], corners[mesh.simplices[kept]]
    first, opposite = np.nonzero(neighbours > np.arange(len(kept))[:, None])
    return _Floor(
        shapely.polygons(vertices),
        np.column_stack([first, neighbours[first, opposite]]),
        vertices[first[:, None], (opposite[:, None] + (1, 2)) % 3],
    )


def _widest_routes(floor: _Floor, centreline: Floats) -> _Routes:
    """They form a maximum spanning tree, grown from one more node that stands for the lap."""
    lap = len(floor.triangles)
    steps = shapely.linestrings(np.stack([centreline, np.roll(centreline, -1, axis=0)], axis=1))
    crossed = np.unique(shapely.STRtree(floor.triangles).query(steps, "intersects")[1])
    links = np.vstack([floor.sides, np.column_stack([crossed, np.full_like(crossed, lap)])])
    costs = np.concatenate([1 / floor.widths_m, np.full(len(crossed), 1e-9)])
    tree = minimum_spanning_tree(sparse.csr_matrix((costs, links.T), shape=(lap + 1, lap + 1)))
    order, parent = breadth_first_order(tree, lap, directed=False)
    origin = np.arange(lap)
    parent = np.where((parent[:lap] == lap) | (parent[:lap] < 0), origin, parent[:lap])
    entry_m = np.full(lap, np.inf)
    for child, other in (floor.sides.T, floor.sides.T[::-1]):
        entered = parent[child] == other
        entry_m[child[entered]] = floor.widths_m[entered]
    for triangle in order[1:]:
        origin[triangle] = origin[parent[triangle]]
    return _Routes(order[1:].tolist(), parent, entry_m, origin)


def _pockets(floor: _Floor, routes: _Routes) -> Bools:
    """The triangles that lie behind a doorway which is narrow for the floor that it leads to."""
    behind_m2 = shapely.area(floor.triangles)
    main_child = np.full(len(behind_m2), -1)
    for triangle in reversed(routes.order):
        if (parent := routes.parent[triangle]) != triangle:
            behind_m2[parent] += behind_m2[triangle]
            if main_child[parent] < 0 or behind_m2[triangle] > behind_m2[main_child[parent]]:
                main_child[parent] = triangle
    squares = behind_m2 / routes.entry_m**2
    is_narrow = (squares > _POCKET_SQUARES) & (behind_m2 > _LEAST_POCKET_M2)
    pocket = np.zeros(len(behind_m2), dtype=bool)
    for triangle in routes.order:
        pocket[triangle] |= pocket[routes.parent[triangle]]
        if is_narrow[triangle] and not pocket[triangle]:
            # The doorways narrow toward the gap itself, which has nearly the same floor behind it.
            way = [triangle]
            while (on := main_child[way[-1]]) >= 0 and behind_m2[on] > behind_m2[triangle] / 2:
                way.append(on)
            is_narrow[way] = False
            pocket[way[np.argmax(squares[way])]] = True
    return pocket


def _shortcuts(floor: _Floor, routes: _Routes, track: Track) -> Bools:
    """The doorways between two routes that leave the centreline far apart."""
    first, second = floor.sides.T
    origins = routes.origin[floor.sides]
    # Two triangles on the centreline may meet in a gap too, so none is passed over.
    meeting = (routes.parent[first] != second) & (routes.parent[second] != first)
    centres = shapely.get_coordinates(shapely.centroid(floor.triangles))
    nearest = loops.nearest(track.centreline, centres)[origins]
    ends = track.centreline[nearest]
    through_m = np.linalg.norm(ends - floor.doorways.mean(axis=1)[:, None], axis=2).sum(axis=1)
    round_m = loops.apart_m(track.centreline, nearest)
    return meeting & (round_m > _SHORTCUT_RATIO * through_m)


def _open_floor(track: Track, triangles: np.ndarray) -> Flaw | None:
    """A warning if these triangles are more like a room with something in it than like a lane."""
    centres = shapely.get_coordinates(shapely.centroid(triangles))
    areas_m2 = shapely.area(triangles)
    line = track.centreline
    off_m = np.linalg.norm(centres - line[loops.nearest(line, centres)], axis=1)
    width_m = 2 * np.median(loops.distance_to(shapely.get_rings(track.lane), line))
    holes = shapely.polygons(list(track.lane.interiors))
    holes = holes[shapely.intersects(shapely.Polygon(line), holes)]
    grown = shapely.buffer(shapely.simplify(holes, 0.05), _PIECES_JOIN_M / 2, quad_segs=4)
    groups = shapely.get_parts(shapely.union_all(grown))
    infield_m = 2 * shapely.minimum_bounding_radius(groups).max(initial=0) - _PIECES_JOIN_M
    extent_m = 2 * shapely.minimum_bounding_radius(shapely.multipolygons(triangles))
    if infield_m < _LEAST_INFIELD_SHARE * extent_m:
        reason = f"the lap goes round something {infield_m:.1f} m long in {extent_m:.1f} m of floor"
    elif (open_m2 := areas_m2[off_m > width_m].sum()) > _MOST_OPEN_SHARE * areas_m2.sum():
        reason = f"{open_m2:.0f} m² of it lies over {width_m:.1f} m from the lap"
    else:
        return None
    furthest = centres[off_m.argmax()]
    text = (
        f"The lane looks like open floor, not a track: {reason}, as near "
        f"{loops.place_name(furthest)}. Check it with `offboard track --picture`, and add any "
        "missing wall with --wall."
    )
    return Flaw(text, shapely.Point(furthest))

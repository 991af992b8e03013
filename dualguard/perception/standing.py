"""What is on the lane: points, remembered out of view until they are seen to be gone.

A moving car's returns are among them, so a tracker's mistake can never take away a thing that is
there.
"""

import math

import numpy as np

from dualguard.arrays import Floats, Ints
from dualguard.cache.kernels import njit
from dualguard.perception.sweep import bin_of
from dualguard.perception.views import VIEW_S, View, seen_free

# A point's columns. Its owner is the target that it was on.
X, Y, EVIDENCE, SEEN_S, OWNER = range(5)
COLUMNS = 5
CELL_M = 0.05  # One point is kept in each. It is a map's cell, and about a pose's error.
MOST_POINTS = 2000  # 100 m of outline. It bounds the time of a tick.
MOST_EVIDENCE = 3  # So many scans through a point remove it, however often it was seen.
ASIDE_M, PAST_M = 0.02, 0.08  # A beam that ends this near to a point may have met it.
MEMORY_S, NEAR_M = 5.0, 3.0  # A point is forgotten after so long out of view, unless it is so near.
SLOTS = 8192  # Of the hash table: a power of two, and four times the points.


@njit(cache=True, nogil=True)
def remember(
    known: Floats,
    view: View,
    now_s: float,
    points: Floats,
    owners: Floats,
    movers: Floats,
    at_rest: bool,
) -> Floats:
    """After a scan whose `points` (n, 2) have `owners`, of which `movers` do not stand."""
    kept, count = np.empty((min(len(known) + len(points), MOST_POINTS), COLUMNS)), 0
    slots = np.full(SLOTS, -1, np.int16)
    for n in range(len(points)):  # The newest come first, should there be too many.
        if count < len(kept):
            slot = _slot(slots, kept, points[n, 0], points[n, 1])
            if slots[slot] < 0:
                kept[count] = points[n, 0], points[n, 1], 1.0, now_s, owners[n]
                slots[slot], count = count, count + 1
    for old in known:
        slot = _slot(slots, kept, old[X], old[Y])
        if slots[slot] >= 0:
            kept[slots[slot], EVIDENCE] = min(old[EVIDENCE] + 1, MOST_EVIDENCE)
            continue
        evidence = old[EVIDENCE]
        if seen_free(view, old[X], old[Y], ASIDE_M, PAST_M):
            # A box that vanishes into empty beams may be in a blind sector. Only a car that has
            # stopped for it may take it to have been carried away.
            clear = view.clear[bin_of(math.atan2(old[Y] - view.y, old[X] - view.x))]
            solid = evidence == MOST_EVIDENCE and not (movers == old[OWNER]).any()
            evidence -= at_rest or not (clear and solid)
        far = math.hypot(old[X] - view.x, old[Y] - view.y) > NEAR_M
        # A glimpse may be noise. It lasts as long as the views that saw its place free before it.
        memory_s = VIEW_S if evidence <= 1 else MEMORY_S if far else math.inf
        gone = evidence <= 0 or now_s - old[SEEN_S] > memory_s
        if count < len(kept) and not gone:
            kept[count] = old[X], old[Y], evidence, old[SEEN_S], old[OWNER]
            count += 1
    return kept[:count]


@njit(cache=True, nogil=True)
def as_discs(points: Floats, movers: Floats) -> tuple[Floats, int]:
    """And how many stand. Those come first, and then those whose owner is one of `movers`."""
    discs, standing, last = np.zeros((len(points), 3)), 0, len(points) - 1
    for point in points:
        moves = False
        for mover in movers:
            moves |= mover == point[OWNER]
        row = last if moves else standing
        discs[row, 0], discs[row, 1] = point[X], point[Y]
        standing, last = standing + (not moves), last - moves
    return discs, standing


@njit(cache=True, nogil=True)
def _slot(slots: Ints, kept: Floats, x: float, y: float) -> int:
    """Of a hash table: that of this point's cell, or else an empty one."""
    i, j = math.floor(x / CELL_M), math.floor(y / CELL_M)
    slot = (i * 73856093 + j * 19349663) % SLOTS
    while slots[slot] >= 0:
        row = slots[slot]
        if math.floor(kept[row, X] / CELL_M) == i and math.floor(kept[row, Y] / CELL_M) == j:
            break
        slot = (slot + 1) % SLOTS
    return slot

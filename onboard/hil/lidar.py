"""A simulated lidar, like a UST-10LX. Its sweep takes time, and it can see the floor."""

import math
from collections import deque
from collections.abc import Collection

import numpy as np
import shapely

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.car.record import Car, Lidar
from dualguard.sim.physics import STEP_S
from dualguard.sim.plant import TrueState
from dualguard.wire.scan import Scan, encode_scan
from onboard.hil.faults import Fault
from tracks.track import Track

PERIOD_S, SWEEP_S = 0.025, 0.01875
BEARINGS_RAD = np.radians(np.linspace(-135, 135, 1081))
NOISE_M, NOISE_SHARE, DROPOUT_SHARE = 0.007, 0.001, 0.01
NO_RETURN_M = 65.533
LEAN_SHARE, LEAN_S = 0.7, 0.05  # Of the most that the car file allows, and the springs' lag.


class SimulatedLidar:
    def __init__(self, car: Car, track: Track, latency_s: float, rng: np.random.Generator) -> None:
        self._mount, self._optics = car.lidar_mount, car.lidar or Lidar()
        self._latency_s, self._rng = latency_s, rng
        self._recent: deque[TrueState] = deque(maxlen=round(SWEEP_S / STEP_S) + 1)
        self._on_the_way: deque[tuple[float, bytes]] = deque()
        self._seq, self._lean, self._ranges = 0, 0j, list[float | None]()
        self.place(track)
        # Compiled before time starts.
        cast(self._walls, np.zeros(1, complex), np.ones(1, complex), 1.0)

    def place(self, track: Track) -> None:
        self._walls = wall_edges(track)

    def is_due(self, now_s: float, state: TrueState) -> bool:
        """Call it after every step of the plant."""
        if self._recent:
            acceleration = complex(
                (state.speed - self._recent[-1].speed) / STEP_S, state.speed * state.yaw_rate
            )
            self._lean += (acceleration - self._lean) * STEP_S / LEAN_S
        self._recent.append(state)
        return now_s >= (self._seq + 1) * PERIOD_S

    def capture(
        self, now_s: float, stamp_s: float, outlines: Floats, faults: Collection[Fault]
    ) -> None:
        """The sweep that ends now, which is `stamp_s` on the poses' clock."""
        self._seq += 1
        if Fault.SCAN_LOSS in faults:
            return
        if Fault.SCAN_FREEZE not in faults or not self._ranges:
            self._ranges = self._sweep(outlines).round(3).tolist()
        angles = float(BEARINGS_RAD[0]), float(BEARINGS_RAD[1] - BEARINGS_RAD[0])
        beam_s = SWEEP_S / (len(BEARINGS_RAD) - 1)
        scan = Scan(self._seq, stamp_s - SWEEP_S, *angles, beam_s, 0.02, 30.0, self._ranges)
        self._on_the_way.append((now_s + self._latency_s, encode_scan(scan)))

    def deliver(self, now_s: float) -> list[bytes]:
        due = self._on_the_way and self._on_the_way[0][0] <= now_s + 1e-9
        return [self._on_the_way.popleft()[1]] if due else []

    def _sweep(self, outlines: Floats) -> Floats:
        optics, shares = self._optics, np.linspace(0, 1, len(BEARINGS_RAD))
        first, last = (self._mount.from_axle(*self._recent[end][:3]) for end in (0, -1))
        starts = complex(*first[:2]) + shares * (complex(*last[:2]) - complex(*first[:2]))
        bearings = -BEARINGS_RAD if optics.upside_down else BEARINGS_RAD
        rays = np.exp(
            1j * (first[2] + shares * math.remainder(last[2] - first[2], math.tau) + bearings)
        )
        sides = np.stack([outlines, np.roll(outlines, 1, axis=1)], axis=-1).reshape(-1, 2)
        ranges = cast(np.concatenate([self._walls, sides]), starts, rays, 1.02 * optics.reach_m)

        toward = np.exp(1j * (bearings - self._mount.yaw_offset_rad))
        dip = -LEAN_SHARE * optics.tilt_rad_per_m_s2 * (self._lean * toward.conj()).real
        ranges = np.minimum(ranges, optics.height_m / np.maximum(dip, 1e-9))
        lost = (ranges > optics.reach_m) | (self._rng.random(len(ranges)) < DROPOUT_SHARE)
        noise = (NOISE_M + NOISE_SHARE * ranges) * self._rng.standard_normal(len(ranges))
        return np.where(lost, NO_RETURN_M, ranges + noise)


def wall_edges(track: Track) -> Floats:
    """(n, 2) the ends of the edges that a beam can hit, as complex numbers."""
    discs = [shapely.Point(o.x, o.y).buffer(o.radius_m, 4).exterior for o in track.obstacles]
    rings = [
        shapely.get_coordinates(ring) @ (1, 1j)
        for ring in (*shapely.get_rings(track.lane.simplify(0.003)), *discs)
    ]
    return np.concatenate([np.column_stack([ring[:-1], ring[1:]]) for ring in rings])


@njit(cache=True, nogil=True)
def cast(edges: Floats, starts: Floats, rays: Floats, reach_m: float) -> Floats:
    """How far each ray goes before it crosses one of the edges (n, 2), up to the reach."""
    ranges = np.full(len(rays), reach_m)
    for edge in range(len(edges)):
        tail, side = edges[edge, 0], edges[edge, 1] - edges[edge, 0]
        if abs(tail + side / 2 - starts[-1]) > reach_m + abs(side) / 2 + 1:
            continue
        for n in range(len(rays)):
            to_tail, ray = tail - starts[n], rays[n]
            cross = ray.real * side.imag - ray.imag * side.real
            along = (to_tail.real * ray.imag - to_tail.imag * ray.real) * cross
            if 0 <= along <= cross * cross and cross:
                range_m = (to_tail.real * side.imag - to_tail.imag * side.real) / cross
                if 0 < range_m < ranges[n]:
                    ranges[n] = range_m
    return ranges

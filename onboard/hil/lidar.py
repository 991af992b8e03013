"""A simulated lidar. Its sweep takes time, and it can see the floor."""

import json
from collections import deque
from collections.abc import Collection

import numpy as np
import shapely
from msgspec.structs import asdict

from dualguard.arrays import Floats
from dualguard.car.record import Car, Lidar
from dualguard.perception.fan import cast
from dualguard.sim.physics import STEP_S
from dualguard.sim.plant import TrueState
from dualguard.wire.scan import Scan
from onboard.hil.choices import LidarKind
from onboard.hil.faults import Fault
from onboard.hil.lidar_models import MODELS, Blindness, in_sector
from tracks.track import Track

NOISE_M, NOISE_SHARE = 0.007, 0.001
LEAN_SHARE, LEAN_S = 0.7, 0.05  # Of the most that the car file allows, and the springs' lag.


class SimulatedLidar:
    def __init__(
        self,
        car: Car,
        track: Track,
        latency_s: float,
        rng: np.random.Generator,
        kind: LidarKind = LidarKind.CLEAN,
    ) -> None:
        model, stated = MODELS[kind], car.lidar or Lidar()
        if car.match and kind is LidarKind.CLEAN:  # Its margin counts on the file's timing.
            late_s, backward = stated.stamps_late_s or 0.0, bool(stated.reversed_sweep)
            model = model._replace(late_s=late_s, reversed_sweep=backward)
        self._model = model
        self._blindness = Blindness.drawn(model, rng.spawn(1)[0])
        self._mount, self._optics = car.lidar_mount, stated
        self._latency_s, self._rng = latency_s, rng
        self._recent: deque[TrueState] = deque(maxlen=round(model.sweep_s / STEP_S) + 2)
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
        return now_s >= (self._seq + 1) * self._model.period_s

    def capture(
        self, now_s: float, stamp_s: float, outlines: Floats, faults: Collection[Fault]
    ) -> None:
        """The sweep that ends now, which is `stamp_s` on the poses' clock."""
        self._seq += 1
        if Fault.SCAN_LOSS in faults:
            return
        if Fault.SCAN_FREEZE not in faults or not self._ranges:
            self._ranges = self._sweep(outlines, Fault.SCAN_BLIND in faults).round(3).tolist()
        model, (first_rad, second_rad) = self._model, self._model.bearings_rad[:2].tolist()
        first_s, beam_s = stamp_s - model.sweep_s + model.late_s, model.sweep_s / (model.beams - 1)
        angles = first_rad, second_rad - first_rad
        scan = Scan(self._seq, first_s, *angles, beam_s, 0.02, 30.0, self._ranges)
        # As a driver in Python would write it, with NaN and both infinities.
        frame = json.dumps(asdict(scan), separators=(",", ":")).encode()
        self._on_the_way.append((now_s + self._latency_s, frame))

    def deliver(self, now_s: float) -> list[bytes]:
        due = self._on_the_way and self._on_the_way[0][0] <= now_s + 1e-9
        return [self._on_the_way.popleft()[1]] if due else []

    def _sweep(self, outlines: Floats, blind: bool) -> Floats:
        optics, model, rng = self._optics, self._model, self._rng
        bearings = -model.bearings_rad if optics.upside_down else model.bearings_rad
        starts, yaws = self._beam_poses()
        rays = np.exp(1j * (yaws + bearings))
        sides = np.stack([outlines, np.roll(outlines, 1, axis=1)], axis=-1).reshape(-1, 2)
        ranges = cast(np.concatenate([self._walls, sides]), starts, rays, 1.02 * optics.reach_m)

        from_nose = bearings - self._mount.yaw_offset_rad
        toward = np.exp(1j * from_nose)
        dip = -LEAN_SHARE * optics.tilt_rad_per_m_s2 * (self._lean * toward.conj()).real
        ranges = np.minimum(ranges, optics.height_m / np.maximum(dip, 1e-9))
        model.mix_edges(ranges, optics.reach_m, rng)
        lost = (ranges > optics.reach_m) | (rng.random(len(ranges)) < model.hole_share)
        noise = (NOISE_M + NOISE_SHARE * ranges) * rng.standard_normal(len(ranges))
        ranges = np.where(lost, model.no_return_m, ranges + noise)
        model.show_own_car(ranges, rng)
        if blind:
            middle_deg, width_deg, code_m = self._blindness
            ranges[in_sector(from_nose, middle_deg, width_deg)] = code_m
        return ranges

    def _beam_poses(self) -> tuple[Floats, Floats]:
        """The lidar's place and yaw as each beam left it."""
        x, y, yaw = np.array([self._mount.from_axle(*state[:3]) for state in self._recent]).T
        model, times_s = self._model, STEP_S * np.arange(1 - len(x), 1)
        left_s = np.linspace(-model.sweep_s, 0, model.beams)[:: -1 if model.reversed_sweep else 1]
        return np.interp(left_s, times_s, x + 1j * y), np.interp(left_s, times_s, np.unwrap(yaw))


def wall_edges(track: Track) -> Floats:
    """(n, 2) the ends of the edges that a beam can hit, as complex numbers."""
    discs = [shapely.Point(o.x, o.y).buffer(o.radius_m, 4).exterior for o in track.obstacles]
    rings = [
        shapely.get_coordinates(ring) @ (1, 1j)
        for ring in (*shapely.get_rings(track.lane.simplify(0.003)), *discs)
    ]
    return np.concatenate([np.column_stack([ring[:-1], ring[1:]]) for ring in rings])

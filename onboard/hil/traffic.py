"""Simulated boxes and rivals, and the judge of contact with them. Places are complex numbers."""

import math

import numpy as np
import shapely
from scipy.ndimage import gaussian_filter1d

from dualguard.arrays import Floats
from dualguard.car.record import Car
from dualguard.sim.plant import TrueState
from dualguard.wire.layout import PACE, Box
from dualguard.wire.pose import Cars
from onboard.hil.choices import Manner, Traffic
from tracks.track import Track

CORNERS = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]) / 2
# A box's side, and the least gap beside it, in widths of the car.
BOX_WIDTHS = 1.1
GAP_WIDTHS = 3.6
RIVAL_BRAKING_M_S2, RIVAL_ACCELERATION_M_S2, WEAVING_M_S = 6.0, 3.0, 0.6
WHIM_S = (1.5, 4.0)  # A rival that brakes or weaves changes its mind this often.
ROUNDING_M = 0.4  # Rivals drive a smooth line.


class Objects:
    """A scene file's come first, and the rest are spread evenly round the lap.

    The rivals wait until the car has moved.
    """

    def __init__(
        self, traffic: Traffic, track: Track, car: Car, start: TrueState, rng: np.random.Generator
    ) -> None:
        self._track, self._body, self._rng = track, car.body, rng
        self._along_m = np.linspace(0, track.length_m, len(track.centreline), endpoint=False)
        self._line = gaussian_filter1d(
            track.centreline, ROUNDING_M / self._along_m[1], axis=0, mode="wrap"
        ) @ (1, 1j)
        self._ahead = np.exp(1j * np.angle(np.roll(self._line, -1) - np.roll(self._line, 1)))
        self._bend = np.angle(np.roll(self._ahead, -1) / self._ahead) / self._along_m[1]
        self._half_m = gaussian_filter1d(np.minimum(*track.edge_distances_m()), 10, mode="wrap")
        cornering_m_s2 = min(car.stated_grip.cornering_m_s2, 10.0)
        in_bends = np.sqrt(cornering_m_s2 / np.maximum(abs(self._bend), 1e-6))
        self._pace_m_s = PACE * gaussian_filter1d(
            np.minimum(in_bends, car.limits.speed_max_m_s), 20, mode="wrap"
        )

        first_m, count = float(track.locate(np.array(start[:2])).station_m[0]), traffic.rivals
        boxes = np.reshape([self._outline(box) for box in traffic.layout.boxes], (-1, 4))
        self.boxes = np.concatenate([boxes, self._scatter(traffic.boxes, first_m)])

        placed = traffic.layout.rivals
        poses = np.reshape([rival.pose for rival in placed], (-1, 3))
        stations_m, places = track.locate(poses[:, :2]).station_m, poses[:, :2] @ (1, 1j)
        across = (places - self._at(self._line, stations_m)) / self._at(self._ahead, stations_m)
        spread_m = (
            first_m + 8 * car.body.length_m + track.length_m * np.arange(count) / max(count, 1)
        )
        self._stations_m = np.append(stations_m + across.real, spread_m)
        # Shares of the lane's half width.
        self._sides = self._aims = np.append(
            across.imag / self._at(self._half_m, stations_m), rng.choice([-0.5, 0.5], count)
        )
        self._paces = np.array([rival.pace / PACE for rival in placed] + [1.0] * count)
        manners = [Manner(rival.manner or traffic.manner) for rival in placed]
        manners += [traffic.manner] * count
        self._brakes = np.array([each is Manner.BRAKING for each in manners], bool)
        self._weaves = np.array([each is Manner.WEAVING for each in manners], bool)
        self._standing = np.flatnonzero(self._paces == 0)
        self._stands_at = places[self._standing], np.exp(1j * poses[self._standing, 2])
        count += len(placed)
        self._speeds, self._halted = np.zeros(count), np.zeros(count, bool)
        self._whims_s, self._begun = rng.uniform(*WHIM_S, count), False

    @property
    def outlines(self) -> Floats:
        """(objects, 4) the corners, with the rivals last."""
        middles, aheads = self._rivals()
        size = self._body.length_m * CORNERS.real + 1j * self._body.width_m * CORNERS.imag
        return np.concatenate([self.boxes, middles[:, None] + aheads[:, None] * size])

    @property
    def cars(self) -> Cars:
        poses = zip(*(part.tolist() for part in self._rivals()), strict=True)
        return {
            f"rival {n + 1}": (at.real, at.imag, math.atan2(way.imag, way.real))
            for n, (at, way) in enumerate(poses)
        }

    def middles(self) -> Floats:
        middles = self.outlines.mean(axis=1)
        return np.column_stack([middles.real, middles.imag])

    def step(self, span_s: float, ours: TrueState) -> None:
        self._begun |= abs(ours.speed) > 0.05
        if not (self._begun and len(self._speeds)):
            return
        self._whims_s -= span_s
        if (due := self._whims_s < 0).any():
            self._whims_s[due] = self._rng.uniform(*WHIM_S, due.sum())
            self._halted ^= due & self._brakes
            self._whims_s[due & self._halted] /= 2
            if self._weaves.any():
                aims = self._rng.uniform(-0.5, 0.5, len(due))
                self._aims = np.where(due & self._weaves, aims, self._aims)
        (station_m,), (offset_m,), _ = self._track.locate(np.array(ours[:2]))
        lap_m, half_m, length_m = self._track.length_m, self._at(self._half_m), self._body.length_m
        lead_m = (station_m - self._stations_m + lap_m / 2) % lap_m - lap_m / 2
        # A rival keeps clear of a car in front of it, and does not turn into one alongside.
        behind_us = (lead_m > 0) & (abs(offset_m - self._sides * half_m) < 2 * self._body.width_m)
        room_m_s = np.sqrt(RIVAL_BRAKING_M_S2 * np.maximum(lead_m - 2 * length_m, 0))
        wanted = np.minimum(
            self._at(self._pace_m_s) * self._paces * ~self._halted,
            np.where(behind_us, room_m_s, np.inf),
        )
        self._speeds += np.clip(
            wanted - self._speeds, -RIVAL_BRAKING_M_S2 * span_s, RIVAL_ACCELERATION_M_S2 * span_s
        )
        most = (
            np.minimum(WEAVING_M_S, self._speeds / 5)
            * span_s
            / half_m
            * (abs(lead_m) > 3 * length_m)
        )
        self._sides = self._sides + np.clip(self._aims - self._sides, -most, most)
        self._stations_m += (
            self._speeds * span_s / np.maximum(1 - self._at(self._bend) * self._sides * half_m, 0.3)
        )

    def clearance_m(self, ours: TrueState) -> float:
        """To the nearest object; 0 in contact. A car that drives behind counts only if we back."""
        body, heading = self._body, np.exp(1j * ours.yaw)
        seen = (self.outlines - complex(ours.x, ours.y)) / heading
        counts = abs(seen[:, 0]) < 6 * body.length_m + abs(seen[:, 0] - seen[:, 2])
        behind = seen[len(self.boxes) :].real.mean(axis=1) <= -body.rear_overhang_m
        counts[len(self.boxes) :] &= ~behind | (self._paces == 0) | (ours.speed < 0)
        if not counts.any():
            return math.inf
        own = shapely.box(-body.rear_overhang_m, -body.width_m / 2, body.front_m, body.width_m / 2)
        others = shapely.polygons(np.stack([seen[counts].real, seen[counts].imag], axis=-1))
        return float(shapely.distance(own, others).min())

    def _outline(self, box: Box) -> Floats:
        (x, y, yaw), side_m = box.pose, BOX_WIDTHS * self._body.width_m
        size = (box.length_m or side_m) * CORNERS.real + 1j * (box.width_m or side_m) * CORNERS.imag
        return complex(x, y) + np.exp(1j * yaw) * size

    def _scatter(self, count: int, first_m: float) -> Floats:
        shares = (np.arange(count) + self._rng.uniform(0.5, 0.9, count)) / max(count, 1)
        stations_m = first_m + shares * self._track.length_m
        side_m = BOX_WIDTHS * self._body.width_m
        half_m = self._at(self._half_m, stations_m)
        least_m = np.clip(GAP_WIDTHS * self._body.width_m + side_m / 2 - half_m, 0.0, half_m)
        offsets_m = self._rng.choice([-1, 1], count) * self._rng.uniform(
            least_m, np.maximum(least_m, half_m - side_m)
        )
        ahead = self._at(self._ahead, stations_m)[:, None]
        return self._at(self._line, stations_m)[:, None] + ahead * (
            1j * offsets_m[:, None] + side_m * CORNERS
        )

    def _rivals(self) -> tuple[Floats, Floats]:
        ahead = self._at(self._ahead)
        middles = self._at(self._line) + 1j * ahead * self._sides * self._at(self._half_m)
        middles[self._standing], ahead[self._standing] = self._stands_at
        return middles, ahead

    def _at(self, values: Floats, stations_m: Floats | None = None) -> Floats:
        """At these stations, or else at the rivals'."""
        at = (self._stations_m if stations_m is None else stations_m) / self._along_m[1]
        before = np.floor(at).astype(int)
        return values[before % len(values)] * (1 - at % 1) + values[(before + 1) % len(values)] * (
            at % 1
        )

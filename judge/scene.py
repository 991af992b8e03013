"""What the track file does not show, and how the sensors see it: boxes, posts, a wall that has
been pushed in, and other cars. Places are complex numbers."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from judge.car import STEP_S, Axle, Car
from judge.lanes import RANGE_M, SPACING_M, Lane
from judge.lidars import LIDARS, Lidar, Tape
from judge.referee import MOVING_M_S
from judge.rivals import ACCIDENTS, Body, Casualty, Rival

# The body tilts, so under hard braking the lidar sees the floor.
PLANE_M, TILT_RAD_PER_M_S2 = 0.11, 0.004
BOX_M, POST_M = (0.35, 0.32), (0.15, 0.15)  # The box is the largest that RoboRacer's rules allow.


class Traffic(NamedTuple):
    boxes: int = 0  # Spread evenly round the lap.
    hidden: int = 0  # Boxes just after the tightest bends.
    posts: int = 0  # Along the walls.
    rivals: int = 0  # The first stands 3 m ahead, and all wait for the car to move.
    manner: str = "steady"
    scale: float = 0.6  # The rivals' share of a racing speed,
    top_m_s: float = 8.0  # which is at most this.
    lidar: Lidar = LIDARS["clean"]


NO_TRAFFIC = Traffic()


class Scene:
    """Made once the car is in its place. Give `step` the car's `axle()` every STEP_S."""

    def __init__(self, lane: Lane, car: Car, traffic: Traffic = NO_TRAFFIC, seed: int = 0) -> None:
        self.lane, self.car, self.lidar = lane, car, traffic.lidar
        self.random = np.random.default_rng(seed)
        self.station_m, self.left_m = lane.locate(self._body(car.axle()).centre)
        self.boxes = self._standing(traffic)
        self.rivals = self._driving(traffic, seed) if traffic.rivals else []
        self.past, self.steps, self.begun = deque([car.axle()] * 51, 51), 0, False
        self.gap_m = self.gap_behind_m = math.inf
        self.scan()  # Compiles it.

    def step(self, axle: Axle) -> None:
        self.past.append(axle)
        self.steps += 1
        if self.steps % 5:
            return
        self.begun |= axle[3] > MOVING_M_S
        body, lap_m = self._body(axle), self.lane.length_m
        station_m, self.left_m = self.lane.locate(body.centre)
        self.station_m += math.remainder(station_m - self.station_m, lap_m)
        for rival in self.rivals if self.begun else ():
            lead_m = math.remainder(self.station_m - rival.station_m, lap_m)
            rival.step(5 * STEP_S, lead_m, self.left_m, axle[3])
        for other in self._near(body.centre, 3):
            apart = (other.centre - body.centre) / body.ahead
            radii_m = sum(math.hypot(each.length, each.width) for each in (body, other)) / 2
            if isinstance(other, Rival) and apart.real < -body.length / 2:
                if abs(apart) - radii_m < self.gap_behind_m:
                    gap_m = body.outline().distance(other.outline())
                    self.gap_behind_m = min(self.gap_behind_m, gap_m)
            elif abs(apart) - radii_m < self.gap_m:
                self.gap_m = min(self.gap_m, body.outline().distance(other.outline()))

    def verdict(self) -> dict[str, Any]:
        """`gap_m` is 0 after a contact with a box, or with a car that was ahead or alongside."""
        leads_m = [self.station_m - rival.station_m - rival.length for rival in self.rivals]
        return {
            "gap_m": round(min(self.gap_m, 3.0), 3),
            "passes": sum(max(0, math.ceil(lead_m / self.lane.length_m)) for lead_m in leads_m),
            "gap_behind_m": round(min(self.gap_behind_m, 3.0), 3),
            "struck_from_behind": bool(self.gap_behind_m == 0),
        }

    def cars(self) -> dict[str, list[float]]:
        """As motion capture gives them, 20 ms ago: the middle of each body, and its yaw."""
        places = [(r.centre - 0.02 * r.speed * r.ahead, np.angle(r.ahead)) for r in self.rivals]
        noise = self.random.normal(size=(len(places), 3)) * (0.0005, 0.0005, 0.003)
        return {
            f"rival{n}": (noise[n] + (at.real, at.imag, yaw)).round(4).tolist()
            for n, (at, yaw) in enumerate(places)
        }

    def scan(self, tape: Tape | None = None) -> dict[str, Any]:
        """The sweep that has just ended. Each beam starts where the car's marker then was."""
        past, (forward, left, turned) = np.array(self.past), self.car.marker
        lidar, when = self.lidar, len(past) - 1 - self.lidar.ages_s() / STEP_S
        x, y, yaw = (np.interp(when, np.arange(len(past)), column) for column in past.T[:3])
        bearing = lidar.bearings
        starts = x + 1j * y + complex(forward, left) * np.exp(1j * yaw)
        rays = np.exp(1j * (yaw + turned + bearing))
        near = [body.corners() for body in self._near(starts[-1], RANGE_M + 2)]
        ranges = self.lane.cast(starts, rays, near)
        along = (past[-1, 3] - past[0, 3]) / 0.1
        across = past[-1, 3] * (past[-1, 2] - past[0, 2]) / 0.1
        dip = -TILT_RAD_PER_M_S2 * (along * np.cos(bearing) + across * np.sin(bearing))
        ranges = np.minimum(ranges, PLANE_M / np.maximum(dip, 1e-6))
        ranges += self.random.normal(size=lidar.beams) * (0.0074 + 0.001 * ranges)
        holes = self.random.random(lidar.beams) < lidar.holes
        ranges[(ranges > RANGE_M) | holes] = lidar.no_return
        return {
            "angle_min": float(bearing[0]),
            "angle_increment": math.radians(lidar.beam_deg),
            "time_increment": lidar.beam_s,
            "range_min": 0.02,
            "range_max": 30.0,
            "ranges": lidar.spoil(ranges, self.random, tape).round(3).tolist(),
        }

    def _near(self, place: complex, distance_m: float) -> list[Body]:
        bodies = [*self.boxes, *self.rivals]
        return [body for body in bodies if abs(body.centre - place) < distance_m]

    def _body(self, axle: Axle) -> Body:
        car, ahead = self.car, np.exp(1j * axle[2])
        centre = complex(*axle[:2]) + (car.length / 2 - car.overhang) * ahead
        return Body(centre, ahead, car.length, car.width)

    def _standing(self, traffic: Traffic) -> list[Body]:
        bodies, lap_m, uniform = [], self.lane.length_m, self.random.uniform
        for n in range(traffic.boxes):
            ahead_m = (n + uniform(0.6, 0.9)) * lap_m / traffic.boxes
            box = self._box(n, self.station_m + ahead_m)
            if box.outline().intersects(self._body(self.car.axle()).outline()):  # Not on the car.
                box = self._box(n, self.station_m + ahead_m - 1)
            bodies.append(box)
        for station_m, side in self._bends(traffic.hidden):
            bodies.append(self._by_wall(station_m + uniform(0.8, 2.2), side, BOX_M, 0.0, 0.6))
        for n in range(traffic.posts):
            station_m = self.station_m + 2 + n * (lap_m - 3) / traffic.posts
            bodies.append(self._by_wall(station_m, (-1) ** n, POST_M, 0.05, 0.25))
        return bodies

    def _driving(self, traffic: Traffic, seed: int) -> list[Rival]:
        lane, rivals = self.lane, []
        speeds = traffic.scale * lane.speeds(traffic.top_m_s)
        for n in range(traffic.rivals):
            station_m = self.station_m + 3 + n * lane.length_m / traffic.rivals
            left_m = ((seed + n) % 3 - 1) * lane.half_m / 2
            kind = Casualty if traffic.manner in ACCIDENTS else Rival
            rivals.append(
                kind(lane, self.car, station_m, left_m, speeds, traffic.manner, self.random)
            )
        return rivals

    def _bends(self, count: int) -> list[tuple[float, float]]:
        """The tightest, 7 m apart and clear of the start, each with its inner side."""
        lane, taken = self.lane, [(self.station_m - 2, 0.0)]
        tightness = abs(ndimage.gaussian_filter1d(lane.bend, 15, mode="wrap"))
        for n in np.argsort(-tightness) if count else ():
            station_m = n * SPACING_M
            if all(abs(math.remainder(station_m - at, lane.length_m)) > 7 for at, _ in taken):
                taken.append((station_m, np.sign(lane.bend[n])))
        return taken[1 : count + 1]

    def _by_wall(
        self,
        station_m: float,
        side: float,
        size: tuple[float, float],
        least_m: float,
        most_m: float,
    ) -> Body:
        """So far from the wall on that side, but leaving 1 m on the other where the lane allows."""
        lane, (middle, ahead) = self.lane, self.lane.at(station_m, 0.0)
        near, far = lane.cast(np.full(2, middle), 1j * side * ahead * np.array([1, -1]), [])
        off_m = min(self.random.uniform(least_m, most_m), max(0.0, near + far - size[1] - 1.0))
        return Body(*lane.at(station_m, side * (near - off_m - size[1] / 2)), *size)

    def _box(self, n: int, station_m: float) -> Body:
        """A box, or for every fourth, 1.5 m of wall that stands 0.4 m into the lane."""
        side, half_m = self.random.choice([-1, 1]), self.lane.half_m
        if half_m < 0.4:
            raise ValueError("Boxes need a lane that is free for 0.4 m to each side of its middle.")
        if n % 4 == 3:
            return Body(*self.lane.at(station_m, side * (half_m - 0.1)), 1.5, 0.6)
        return Body(*self.lane.at(station_m, side * self.random.uniform(0.1, half_m - 0.3)), *BOX_M)

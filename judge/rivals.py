"""Bodies in the lane, and other cars that drive along it. Places are complex numbers."""

import math
from typing import Any

import numpy as np
import shapely

from judge.car import Car, within
from judge.lanes import Lane

MANNERS = "steady", "braking", "weaving"
ACCIDENTS = "spinning", "backing"
PASSING_ROOM_M = 0.5  # Beside a car that has had one, beyond the width of the judged car.


class Body:
    def __init__(self, centre: complex, ahead: complex, length: float, width: float) -> None:
        self.centre, self.ahead, self.length, self.width = centre, ahead, length, width

    def corners(self) -> np.ndarray:
        signs = (1, 1), (-1, 1), (-1, -1), (1, -1)
        offsets = np.array([complex(a * self.length, b * self.width) / 2 for a, b in signs])
        return self.centre + self.ahead * offsets

    def outline(self) -> shapely.Polygon:
        return shapely.polygons(self.corners()[:, None].view(float))


class Rival(Body):
    """`steady` holds its line. `braking` also stops dead now and then, at 6 m/s². `weaving` changes
    line at up to 1 m/s, though never toward a car alongside. Each brakes for a car in front."""

    def __init__(
        self,
        lane: Lane,
        car: Car,
        station_m: float,
        left_m: float,
        speeds: np.ndarray,
        manner: str,
        random: np.random.Generator,
    ) -> None:
        super().__init__(*lane.at(station_m, left_m), car.length, car.width)
        self.lane, self.speeds, self.manner, self.random = lane, speeds, manner, random
        self.station_m, self.left_m, self.aim_m = station_m, left_m, left_m
        self.speed = self.aside = 0.0
        self.change_s, self.stopping = random.uniform(1, 4), False

    def step(self, span_s: float, lead_m: float, other_left_m: float, other_speed: float) -> None:
        """`lead_m` is how far the judged car is in front of this one."""
        lane, n = self.lane, self.lane.index(self.station_m)
        self.change_s -= span_s
        if self.change_s < 0:
            self.stopping = self.manner == "braking" and not self.stopping
            self.change_s = self.speed / 6 + 0.5 if self.stopping else self.random.uniform(1, 4)
            if self.manner == "weaving":
                self.aim_m = self.random.uniform(-0.5, 0.5) * lane.half_m
        wanted = 0.0 if self.stopping else self.speeds[n]
        if 0 < lead_m < 8 and abs(other_left_m - self.left_m) < 1.5 * self.width:
            room_m = lead_m - 2 * self.length
            wanted = min(wanted, math.sqrt(max(0.0, other_speed**2 + 8 * room_m)))
        self.speed += min(max(wanted - self.speed, -6 * span_s), 4 * span_s)
        aside = within(2 * (self.aim_m - self.left_m), 1) * min(1.0, self.speed / 4)
        if abs(lead_m) < 2 * self.length and aside * (other_left_m - self.left_m) > 0:
            aside = 0.0
        self.aside += within(aside - self.aside, 3 * span_s)
        self.left_m += self.aside * span_s
        self.station_m += self.speed * span_s / max(0.3, 1 - lane.bend[n] * self.left_m)
        self.centre, self.ahead = lane.at(self.station_m, self.left_m)
        self.ahead *= np.exp(1j * math.atan2(self.aside, max(self.speed, 0.1)))


class Casualty(Rival):
    """It drives for a few seconds and then stops for good, where it leaves just PASSING_ROOM_M to
    spare on one side. `spinning` turns to any angle as it stops. `backing` waits for the judged
    car to halt behind it, and backs up to within 0.15 to 0.4 m of that."""

    def __init__(self, *how: Any) -> None:
        super().__init__(*how)
        uniform, lane = self.random.uniform, self.lane
        self.stop_m, self.gap_m = self.station_m + uniform(8, 16), uniform(0.15, 0.4)
        self.turn_rad = uniform(-math.pi, math.pi) * (self.manner == "spinning")
        half_m = (
            self.length * abs(math.sin(self.turn_rad)) + self.width * abs(math.cos(self.turn_rad))
        ) / 2
        side, back_m = self.random.choice([-1, 1]), 1.5 if self.manner == "backing" else 0.3
        middles, aheads = np.array(
            [lane.at(self.stop_m + m, 0.0) for m in np.linspace(-back_m, 0.3, 9)]
        ).T
        wall_m = lane.cast(middles, 1j * side * aheads, []).min()
        other_m = lane.cast(middles, -1j * side * aheads, []).min()
        aside_m = max(wall_m - self.width - PASSING_ROOM_M - half_m, half_m - other_m)
        self.aim_m, self.left_m, self.backed_m = side * aside_m, side * aside_m * 0.3, back_m - 0.3
        self.begun_m, self.has_stopped = self.station_m, False
        self._place(0.0)

    def step(self, span_s: float, lead_m: float, other_left_m: float, other_speed: float) -> None:
        left_to_go_m = self.stop_m - self.station_m
        self.has_stopped |= left_to_go_m < 0.01
        if not self.has_stopped:
            wanted = min(self.speeds[self.lane.index(self.station_m)], math.sqrt(12 * left_to_go_m))
            self.speed = min(wanted, self.speed + 4 * span_s)
        else:
            may_back = left_to_go_m < self.backed_m and -4 < lead_m < -self.length - self.gap_m
            self.speed = -0.5 if may_back and (self.speed < 0 or abs(other_speed) < 0.05) else 0.0
            self.backed_m *= self.speed < 0 or left_to_go_m < 0.01  # It backs only once.
        self.station_m += self.speed * span_s
        self._place(0.0 if self.has_stopped else left_to_go_m)

    def _place(self, left_to_go_m: float) -> None:
        if self.station_m > self.begun_m:
            self.left_m = self.aim_m * (1 - 0.7 * left_to_go_m / (self.stop_m - self.begun_m))
        self.centre, self.ahead = self.lane.at(self.station_m, self.left_m)
        spun = max(0.0, 1 - left_to_go_m) * (self.station_m > self.begun_m)
        self.ahead *= np.exp(1j * self.turn_rad * spun)

"""Naming the mistake behind poses that make no sense: their units, their frame or their delay."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np
import shapely

from dualguard.arrays import Floats
from dualguard.car.margin import TICK_S
from dualguard.car.motion import SPEED, STEER
from dualguard.car.record import Car
from tracks.track import Track

MILLIMETRES = "The poses seem to be in millimetres. Send x and y in metres."
DEGREES = "The yaw seems to be in degrees. Send it in radians."
MIRRORED = "The yaw seems to run clockwise. Send it anticlockwise, seen from above."
FAR_OFF_M = 20.0  # No car is put down this far from its track.
ALIGNED_RAD = 0.5
JITTER = 0.05  # A yaw that shakes by this much is hardly in radians.
STRIDE_M = 0.05  # The direction of travel is taken over this distance.
HISTORY_S = 2.0
DELAYS_S = np.arange(0, 0.5, 0.02)
LEAST_DELAY_S = 0.06


class Diagnosis:
    def __init__(
        self, track: Track, car: Car, measurements: deque[tuple[float, float, float, float]]
    ) -> None:
        """`measurements` are the latest times and poses, as they came."""
        self._track, self._car, self._measurements = track, car, measurements
        self._expected: deque[tuple[float, float, float]] = deque(maxlen=round(HISTORY_S / TICK_S))

    def restart(self) -> None:
        self._expected.clear()

    def note(self, now_s: float, state: Floats) -> None:
        """Remember the speed and the yaw rate that the commands should give."""
        self._expected.append(
            (now_s, state[SPEED], state[SPEED] * math.tan(state[STEER]) / self._car.wheelbase_m)
        )

    def of_parked_car(self) -> str:
        """Why a car that cannot be armed may be well placed all the same, or ""."""
        _, x, y, yaw = self._measurements[-1]
        if not shapely.contains_xy(self._track.lane, x, y):
            far = self._track.lane.distance(shapely.Point(x, y)) > FAR_OFF_M
            fits = shapely.contains_xy(self._track.lane, x / 1e3, y / 1e3)
            return MILLIMETRES if far and fits else ""
        along = self._track.locate(np.array([x, y])).heading_rad[0]
        along -= self._car.marker.yaw_offset_rad

        def aligned(heading: float) -> bool:
            return abs(math.remainder(heading - along, math.tau)) < ALIGNED_RAD

        steps = np.diff([seen[3] for seen in list(self._measurements)[-10:]], prepend=yaw)
        if aligned(math.radians(yaw)) and (abs(yaw) > math.tau or np.median(abs(steps)) > JITTER):
            return DEGREES
        if aligned(-yaw) and not aligned(yaw):
            return f"The car does not face along the lap. If it does in the room: {MIRRORED}"
        return ""

    def of_stop(self) -> str:
        """Why the poses and the model have just parted, or ""."""
        if len(self._measurements) < 10 or len(self._expected) < 2:
            return ""
        seen = np.array(self._measurements)
        seen = seen[seen[:, 0] >= self._expected[0][0]]
        return (self._of_yaw(seen) or self._of_delay(seen)) if len(seen) >= 10 else ""

    def _of_yaw(self, seen: Floats) -> str:
        """A car goes roughly where it points."""
        places = seen[:, 1] + 1j * seen[:, 2]
        far = np.abs(places[:, None] - places) >= STRIDE_M
        starts = np.flatnonzero(np.triu(far).any(axis=1))
        if len(starts) < 3:
            return ""
        ends = np.triu(far)[starts].argmax(axis=1)
        course, yaw = np.angle(places[ends] - places[starts]), seen[(starts + ends) // 2, 3]

        def misfit(heading: Floats) -> float:
            error = course - heading - self._car.marker.yaw_offset_rad
            return float(np.mean(np.abs(np.exp(1j * error) - 1) ** 2))

        hint, best = min(
            (DEGREES, misfit(np.radians(yaw))), (MIRRORED, misfit(-yaw)), key=lambda pair: pair[1]
        )
        return hint if best < 0.4 * misfit(yaw) else ""

    def _of_delay(self, seen: Floats) -> str:
        """Whether the car follows the commands well, but later than the car file says."""
        times_s, *rates = np.transpose(self._expected)
        yaw, steps = (
            np.unwrap(seen[:, 3]),
            np.diff(seen[:, 1] + 1j * seen[:, 2], prepend=complex(*seen[0, 1:3])),
        )
        ahead_m = np.cumsum(steps * np.exp(-1j * (yaw + self._car.marker.yaw_offset_rad))).real

        def misfit_m(delay_s: float, gains: Iterable[float]) -> float:
            total_m = 0.0
            for made, rate, scale in zip(
                (ahead_m, yaw), rates, (1.0, self._car.turning_radius_m), strict=True
            ):
                meant = np.interp(seen[:, 0] - delay_s, times_s, np.cumsum(rate) * TICK_S)
                total_m += scale * min(float(np.std(made - gain * meant)) for gain in gains)
            return total_m

        least_m, late_s = min((misfit_m(delay_s, [1.0]), delay_s) for delay_s in DELAYS_S)
        # A weak servo or battery also leaves the car behind, but a smaller gain explains that.
        if late_s < LEAST_DELAY_S or least_m > 0.8 * misfit_m(0.0, np.linspace(0.4, 1, 7)):
            return ""
        return (
            f"The poses or the commands come about {1e3 * late_s:.0f} ms later than the car file "
            "says. Look for a slow network or a filter in the tracker, or calibrate again."
        )

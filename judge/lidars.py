"""Lidars as they come on real cars. Each quirk was seen in a team's bags or a driver's source."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# What a blind beam may give. "empty" is the lidar's own value for no return.
CODES = {
    "empty": None,
    "tiny": 0.004,
    "nan": math.nan,
    "inf": math.inf,
    "-inf": -math.inf,
    "zero": 0.0,
    "dirt": 0.04,  # An echo from the window, which is a valid range and has a range's noise.
}


class Tape(NamedTuple):
    """A sector in which the lidar is blind."""

    width_deg: float = 60.0
    bearing_deg: float = 0.0  # Of its middle.
    code: str = ""  # One of CODES, or else what this lidar's driver sends for an error.


@dataclass(frozen=True)
class Lidar:
    """The defaults are a UST-10LX with a clear view and true stamps."""

    beams: int = 1081
    first_deg: float = -135.0
    beam_deg: float = 0.25
    period_s: float = 0.025
    no_return: float = 65.533
    backwards: bool = False  # The last index is measured first, yet `time_increment` is positive.
    late_s: float = 0.0  # The stamp, after the first beam that was measured.
    holes: float = 0.01  # The share of beams that come back empty.
    # From, to and range: the bearings in degrees at which it sees its own car.
    own: tuple[tuple[float, float, float], ...] = ()
    # From and to: these beams skim the car's deck, and land at 0.45 to 0.8 m.
    grazing: tuple[tuple[float, float], ...] = ()
    veil: int = 0  # At a jump in range, so many beams land between the two surfaces.

    @property
    def bearings(self) -> np.ndarray:
        return math.radians(self.first_deg) + math.radians(self.beam_deg) * np.arange(self.beams)

    @property
    def beam_s(self) -> float:
        return self.period_s * self.beam_deg / 360

    @property
    def stamp_age_s(self) -> float:
        """How old the stamp says that a sweep is when it ends."""
        return (self.beams - 1) * self.beam_s - self.late_s

    def ages_s(self) -> np.ndarray:
        """Of each beam, when the sweep ends."""
        return np.arange(self.beams)[:: 1 if self.backwards else -1] * self.beam_s

    def spoil(
        self, ranges: np.ndarray, random: np.random.Generator, tape: Tape | None = None
    ) -> np.ndarray:
        degrees = np.degrees(self.bearings)
        jumps = abs(np.diff(ranges[: -self.veil - 1].clip(max=99))) > 0.4
        for edge in np.flatnonzero(jumps).tolist() if self.veil else ():
            near, far = ranges.item(edge), ranges.item(edge + self.veil + 1)
            if near < 20 and far < 20:
                for n, share in enumerate(sorted(random.random(self.veil).tolist()), edge + 1):
                    ranges[n] = near + (far - near) * share
        for low, high in self.grazing:
            hit = (low <= degrees) & (degrees <= high)
            ranges[hit] = np.minimum(ranges[hit], 0.45 + 0.35 * random.random(hit.sum()) ** 2)
        for low, high, range_m in self.own:
            hit = (low <= degrees) & (degrees <= high)
            ranges[hit] = random.normal(range_m, 0.005, hit.sum())
        if tape:
            hit = abs((degrees - tape.bearing_deg + 180) % 360 - 180) <= tape.width_deg / 2
            code = CODES[tape.code or ("tiny" if self.no_return < math.inf else "inf")]
            ranges[hit] = self.no_return if code is None else code
            if tape.code == "dirt":
                ranges[hit] += random.normal(0, 0.005, hit.sum())
        return ranges


LIDARS = {
    "clean": Lidar(),
    "hokuyo": Lidar(
        late_s=0.022, holes=0.06, own=((-133, -130.4, 0.07),), grazing=((115, 130),), veil=1
    ),
    "rplidar": Lidar(
        720,
        -180.0,
        0.5,
        0.1,
        math.inf,
        backwards=True,
        holes=0.2,
        own=((-180, -158, 0.15), (158, 180, 0.15)),
        veil=1,
    ),
}

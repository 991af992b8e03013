"""The quirks of real lidars and their drivers, for the simulated one."""

import math
from typing import NamedTuple

import numpy as np

from dualguard.arrays import Floats
from onboard.hil.choices import LidarKind

EDGE_M = 0.3  # Across a larger jump in range, a beam that meets both surfaces lands between them.
OWN_NOISE_M = 0.004
BLIND_DEG = 10.0, 260.0


class Patch(NamedTuple):
    """Beams that meet the lidar's own car, anywhere between two ranges."""

    middle_deg: float
    width_deg: float
    nearest_m: float
    farthest_m: float


class LidarModel(NamedTuple):
    """The defaults are a UST-10LX with a clear view and true stamps."""

    beams: int = 1081
    span_deg: float = 270.0  # From the first beam to the last.
    period_s: float = 0.025
    no_return_m: float = 65.533
    hole_share: float = 0.01
    late_s: float = 0.0  # The stamp, after the first beam.
    reversed_sweep: bool = False  # The last range is measured first, and the message hides that.
    mixes_edges: bool = False
    patches: tuple[Patch, ...] = ()

    @property
    def bearings_rad(self) -> Floats:
        return np.radians(np.linspace(-self.span_deg / 2, self.span_deg / 2, self.beams))

    @property
    def sweep_s(self) -> float:
        return self.period_s * self.span_deg / 360

    def mix_edges(self, ranges: Floats, reach_m: float, rng: np.random.Generator) -> None:
        if self.mixes_edges:
            jumps_m, returned = np.diff(ranges), ranges <= reach_m
            edges = np.flatnonzero((abs(jumps_m) > EDGE_M) & returned[:-1] & returned[1:])
            ranges[edges] += jumps_m[edges] * rng.random(len(edges))

    def show_own_car(self, ranges: Floats, rng: np.random.Generator) -> None:
        for middle_deg, width_deg, nearest_m, farthest_m in self.patches:
            hit = in_sector(self.bearings_rad, middle_deg, width_deg)
            own_m = rng.normal(rng.uniform(nearest_m, farthest_m, hit.sum()), OWN_NOISE_M)
            ranges[hit] = np.minimum(ranges[hit], own_m)


class Blindness(NamedTuple):
    """A sector that includes straight ahead, in which every beam gives one code."""

    middle_deg: float  # From the car's nose.
    width_deg: float
    code_m: float

    @classmethod
    def drawn(cls, model: LidarModel, rng: np.random.Generator) -> "Blindness":
        """The last code is an echo from dirt on the window, which passes for a range."""
        codes_m = model.no_return_m, 0.004, math.nan, math.inf, -math.inf, 0.0, 0.05
        width_deg = rng.uniform(*BLIND_DEG)
        return cls(width_deg * rng.uniform(-0.4, 0.4), width_deg, float(rng.choice(codes_m)))


def in_sector(bearings_rad: Floats, middle_deg: float, width_deg: float) -> Floats:
    return np.cos(bearings_rad - math.radians(middle_deg)) >= math.cos(math.radians(width_deg / 2))


# A mast behind the lidar, and an aerial.
_RPLIDAR = LidarModel(
    beams=800,
    span_deg=359.55,
    period_s=0.1,
    no_return_m=math.inf,
    hole_share=0.15,
    reversed_sweep=True,
    mixes_edges=True,
    patches=(Patch(180, 36, 0.12, 0.12), Patch(-140, 2, 0.2, 0.2)),
)
MODELS = {
    LidarKind.CLEAN: LidarModel(),
    # Its outermost beams meet a bracket, and some on the right graze the deck.
    LidarKind.HOKUYO: LidarModel(
        hole_share=0.08,
        late_s=0.022,
        mixes_edges=True,
        patches=(Patch(133, 4, 0.09, 0.09), Patch(-122, 12, 0.3, 0.7)),
    ),
    LidarKind.RPLIDAR: _RPLIDAR,
    LidarKind.SLOW: _RPLIDAR._replace(period_s=0.2),
}

"""What a scene file says, and a simulated run records: where things are when it begins."""

from typing import Annotated, Literal

from msgspec import Meta

from dualguard.files.section import Section
from dualguard.obstacle import Coordinate

PACE = 0.55  # A rival's usual share of the speed that our car's file would allow.

Angle = Annotated[float, Meta(ge=-6.3, le=6.3)]
Side = Annotated[float, Meta(ge=0.01, le=10)]


class Place(Section, frozen=True, omit_defaults=True):
    """On the floor, or else from the start line and the centreline."""

    x: Coordinate | None = None
    y: Coordinate | None = None
    along_m: Coordinate | None = None
    left_m: Coordinate | None = None
    yaw_rad: Angle | None = None
    turn_rad: Angle | None = None  # From the direction of the lap.

    def __post_init__(self) -> None:
        on_floor, on_lap = (self.x, self.y), (self.along_m, self.left_m)
        by_floor = None not in on_floor and on_lap == (None, None)
        if not (by_floor or (on_floor == (None, None) and self.along_m is not None)):
            raise ValueError("give either x and y, or along_m with any left_m")
        if None not in (self.yaw_rad, self.turn_rad):
            raise ValueError("give yaw_rad or turn_rad, and not both")

    @property
    def pose(self) -> tuple[float, float, float]:
        """Of a place that is on the floor."""
        return self.x or 0.0, self.y or 0.0, self.yaw_rad or 0.0


class Box(Place, frozen=True):
    length_m: Side | None = None  # None for a little more than our car's width.
    width_m: Side | None = None


class Rival(Place, frozen=True):
    pace: Annotated[float, Meta(ge=0, le=1.5)] = PACE  # At 0 it stands.
    manner: Literal["steady", "braking", "weaving"] | None = None  # None for that of --manner.

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pace and (self.yaw_rad is not None or self.turn_rad):
            raise ValueError("a rival that drives faces along the lap. To turn it, add pace = 0")


class Layout(Section, frozen=True, omit_defaults=True):
    track: Annotated[str, Meta(min_length=1)] | None = None  # The true one, if it is not the BRT's.
    start: Place | None = None
    boxes: Annotated[tuple[Box, ...], Meta(max_length=100)] = ()
    rivals: Annotated[tuple[Rival, ...], Meta(max_length=30)] = ()

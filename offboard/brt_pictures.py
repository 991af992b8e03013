"""Pictures of a BRT: where a track is too tight, and where its verification came closest."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import shapely
from matplotlib.colors import ListedColormap
from matplotlib.patches import Circle, Patch

from dualguard.arrays import Floats
from dualguard.files.writing import save_figure
from offboard.safe_set_picture import MARGIN, SAFE, UNSAFE, legend
from tracks.brt.file import Brt
from tracks.picture import track_figure
from tracks.track import Track

if TYPE_CHECKING:
    from offboard.verify.attack import Verdict

PIXELS = 700
TURNS_RAD = np.linspace(-1, 1, 9)

Extent = tuple[float, float, float, float]


def save_tight_place_picture(path: Path, near: Brt, place: tuple[float, float]) -> None:
    """`near` looks only a little way ahead, so it is unsafe only round the cause."""
    figure, (whole, close) = track_figure(near.track, rows=1, columns=2)
    (x, y), reach_m = place, 3 * near.car.turning_radius_m
    points, extent = _pixels(near.track, (x - reach_m, y - reach_m, x + reach_m, y + reach_m))
    along_rad = near.track.locate(points).heading_rad.reshape(points.shape[:-1])
    poses = [np.dstack([points, along_rad + turn]) for turn in TURNS_RAD]
    values = np.max([near.table.values(each) for each in poses], axis=0)
    kinds = np.digitize(values, [0, near.margin.total_m], True)
    on_lane = np.ma.masked_where(np.isnan(points[..., 0]), kinds)
    close.imshow(on_lane, ListedColormap([UNSAFE, MARGIN, SAFE]), vmin=0, vmax=2, origin="lower",
                 extent=extent, interpolation="nearest", zorder=1.5)  # fmt: skip
    close.axis(extent)
    close.set_title("Close up, at the best forward heading")
    whole.set_title("The whole track")
    for axes in (whole, close):
        axes.add_patch(Circle(place, near.car.turning_radius_m, fill=False, color="red", zorder=5))
    handles = [Patch(color=colour, label=label) for colour, label in legend(near).items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(
        f"{near.track.name}: too tight in the red circle, which is the car's tightest turn",
        parse_math=False,
    )
    save_figure(path, figure)


def _pixels(track: Track, bounds: Extent) -> tuple[Floats, Extent]:
    """(rows, columns, 2) points, NaN off the lane, and their extent as imshow takes it."""
    west, south, east, north = bounds
    step_m = max(east - west, north - south) / PIXELS
    x, y = np.meshgrid(np.arange(west, east, step_m), np.arange(south, north, step_m))
    points = np.where(
        shapely.contains_xy(track.lane, x, y)[..., None], np.stack([x, y], -1), np.nan
    )
    half_m = step_m / 2
    return points, (west - half_m, x.max() + half_m, south - half_m, y.max() + half_m)


def save_verdict_picture(path: Path, brt: Brt, verdict: "Verdict") -> None:
    figure, (axes,) = track_figure(brt.track)
    x, y, bad = verdict.poses[:, 0], verdict.poses[:, 1], verdict.violated
    dots = axes.scatter(x[~bad], y[~bad], c=verdict.clearances_m[~bad], s=3, vmin=0, zorder=3)
    axes.scatter(x[bad], y[bad], c="red", marker="x", s=25, zorder=4)
    axes.set_title(f"The rear axle at each trial's closest approach: {bad.sum()} violations (red)")
    figure.colorbar(dots, label="least clearance (m)", shrink=0.8)
    save_figure(path, figure)

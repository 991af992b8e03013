"""What the page draws: the scene once for each run, the state, and the unsafe region."""

import io
import math

import numpy as np
import shapely
from PIL import Image

from dualguard.arrays import Floats
from dualguard.car.handling import LEAST_PACE
from offboard.live.remote_car import RemoteCar
from offboard.live.updater import Run, TableUpdater
from offboard.pit.lap_board import LapBoard
from tracks.brt.file import Brt
from tracks.track import Track
from tracks.zone_captions import zone_captions
from tracks.zones import zone_areas

LONGER_SIDE_PIXELS = 480
_SHADES = 8  # From each colour to the next, so that the edges are smooth.
_COLOURS = [(214, 60, 60, 110), (235, 175, 60, 115), (235, 175, 60, 0)]  # BRT, margin, safe.
_PALETTE = np.column_stack(
    [
        np.interp(np.arange(2 * _SHADES + 1) / _SHADES, range(3), part)
        for part in np.transpose(_COLOURS)
    ]
).astype(np.uint8)


def scene(run: Run) -> dict[str, object]:
    track, settings = run.brt.track, run.description.settings
    return {
        "run": str(run.description.began_ns),  # Too long for a JavaScript number.
        "track": track.name,
        "car": settings.car.name,
        "method": settings.method,
        "follows": settings.follow,
        "guarded": settings.method.filters_output,
        "simulated": run.description.simulated,
        "body": settings.car.body,
        "wheelbase_m": settings.car.wheelbase_m,
        "limits": settings.car.limits,
        "grip": settings.car.grip,
        "bounds": track.lane.bounds,
        "start": track.start,
        "rings": _rings(track.lane),
        "least_pace": LEAST_PACE,
        "zones": _zones(track),
    }


def _zones(track: Track) -> list[dict[str, object]]:
    areas = [(zone, area) for zone, area in zone_areas(track) if not area.is_empty]
    return [
        {"rings": _rings(area), "caption": text, "at": place.tolist(), "side": side.tolist()}
        for (_, area), (text, place, side) in zip(areas, zone_captions(track, areas), strict=True)
    ]


def _rings(floor: shapely.Geometry) -> list[list[list[float]]]:
    rings = shapely.get_rings(shapely.get_parts(floor.simplify(0.002)))
    return [np.round(ring.coords, 3).tolist() for ring in rings]


def state(car: RemoteCar, updater: TableUpdater, laps: LapBoard) -> dict[str, object]:
    latest, run = car.latest, updater.run
    if latest is None:
        return {"telemetry": None}
    return {
        "run": str(latest.began_ns),
        "scene": run and str(run.description.began_ns),
        "table": run and run.table,
        "silent_s": car.silent_s,
        "problem": updater.problem,
        "telemetry": latest.telemetry,
        "pending": latest.telemetry.obstacles_pending,
        "left_out": bool(updater.blocked(latest.telemetry)),
        "activity": latest.telemetry.shown_activity,
        "armed": latest.telemetry.moves_by_itself,
        "filtered": latest.telemetry.filtered,
        "timing": latest.timing,
        "paths": latest.paths,
        "events": list(car.events),
        "laps": list(car.laps),
        "best_lap": laps.best(),
    }


def unsafe_png(
    brt: Brt, west: float, south: float, east: float, north: float, yaw: float, speed: float = 0.0
) -> bytes:
    """A window of the floor, for the rear axle at this heading.

    Red is unsafe at any speed. Amber is within the margin, or too fast at this speed.
    """
    size_m = np.array([east - west, north - south])
    if not (np.isfinite(size_m).all() and size_m.min() > 0 and math.isfinite(yaw + speed)):
        raise ValueError("the window is empty")
    columns, rows = np.ceil(LONGER_SIDE_PIXELS * size_m / size_m.max()).clip(2)
    x, y = np.meshgrid(
        west + (np.arange(columns) + 0.5) / columns * size_m[0],
        north - (np.arange(rows) + 0.5) / rows * size_m[1],
    )
    poses = np.stack([x, y, np.full_like(x, yaw)], axis=-1)
    slowest = brt.table.values(poses)
    at_speed = brt.table.values(poses, speed) if speed else slowest
    levels = _above(slowest, 0) + _above(at_speed, brt.margin.total_m)
    image = Image.fromarray(np.rint(_SHADES * levels).astype(np.uint8))
    image.putpalette(_PALETTE.tobytes(), "RGBA")
    file = io.BytesIO()
    image.save(file, "PNG", compress_level=1)
    return file.getvalue()


def _above(values: Floats, edge_m: float) -> Floats:
    """1 above the edge and 0 below it, with a fade of one pixel between."""
    return np.clip((values - edge_m) / np.hypot(*np.gradient(values)).clip(1e-6, 0.1) + 0.5, 0, 1)

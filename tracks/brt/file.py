"""A track with its value table, and the self-contained file that holds them.

The file is MAGIC, a 16-bit format version, the SHA-256 of the rest, and one MessagePack record.
"""

import hashlib
import struct
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
import zstandard

from dualguard.arrays import Floats, Ints
from dualguard.car.margin import Margin, MarginSlope
from dualguard.car.models import model_of
from dualguard.car.record import Car
from dualguard.car.safe_set.table import SIDE, TILE, Grid, ValueTable, share_edges
from dualguard.errors import InputError
from dualguard.files.writing import atomic_write
from dualguard.wire.messages import Recipe
from tracks.brt.zone_map import check_zones
from tracks.track import Track

MAGIC = b"DualGuard BRT\n"
FORMAT_VERSION = 4
_PREFIX = struct.Struct(f"<{len(MAGIC)}sH32s")


@dataclass(frozen=True, eq=False)
class Brt:
    track: Track
    car: Car
    margin: Margin
    table: ValueTable
    solver: str
    horizon_m: float
    converged: bool

    @property
    def recipe(self) -> Recipe:
        grid = self.table.grid
        track = self.track.to_bytes()
        return Recipe(track, self.car, grid.cell_m, grid.headings, self.solver, self.margin)

    def identity(self) -> str:
        """Names the values and the margin, however they were compressed."""
        digest = hashlib.sha256(msgspec.msgpack.encode((self.table.grid.origin, self.margin)))
        digest.update(self.table.units.data)
        return digest.hexdigest()[:16]

    def safe_speeds(self, poses: Floats) -> Floats:
        """The highest safe speed at each of (..., 3) rear-axle poses, or 0 where none is safe."""
        return self.table.safe_speeds(poses, self.margin.total_m, self.car.limits.speed_max_m_s)

    def margin_at_m(self, speed_m_s: float) -> float:
        """As this release solves it, or by the stored line if that is more."""
        grid = self.table.grid
        today_m = model_of(self.car).margin_at_m(speed_m_s, grid.cell_m, grid.headings)
        return max(today_m, self.margin.total_m + self.table.slope.at_square(speed_m_s**2))

    def check_covers(self, car: Car) -> None:
        """Refuse a car for which these values promise too much."""
        if not self.converged:
            raise InputError("This BRT had not converged. Compute it again, with a smaller --cell.")
        theirs, ours, grid = model_of(car), model_of(self.car), self.table.grid
        refusal = f"The BRT does not cover the car '{car.name}'"
        remedy = "Run offboard compute-brt again with --car and this car's file."
        if theirs.name != ours.name:
            raise InputError(f"{refusal}: only one of the two cars states its grip. {remedy}")
        top_m_s, margin_m = car.limits.speed_max_m_s, self.margin.total_m
        # Earlier releases paid less for these terms. Their BRTs still drive the same car.
        today, stored = ours.margin(grid.cell_m, grid.headings), self.margin
        margin_m += max(0.0, today.noise - stored.noise) + max(0.0, today.speed - stored.speed)
        needed, given = theirs.needs(top_m_s), ours.needs(top_m_s)
        needed_m = theirs.margin(grid.cell_m, grid.headings).total_m
        needed["margin (m)"], given["margin (m)"] = needed_m, margin_m
        if top_m_s >= self.car.limits.speed_max_m_s:
            for name, speed in ("top speed", top_m_s), ("a middle speed", theirs.knee_m_s):
                key = f"margin at {name} (m)"
                needed[key] = theirs.margin_at_m(speed, grid.cell_m, grid.headings)
                given[key] = self.margin_at_m(speed)
        if unmet := [name for name in needed if needed[name] > given[name] + 1e-6]:
            figures = (f"{name} {needed[name]:.3f} against {given[name]:.3f}" for name in unmet)
            raise InputError(f"{refusal}, which has {'; '.join(figures)}. {remedy}")
        check_zones(self.track, car)


def margin_warning(brt: Brt) -> str:
    """Of a BRT from an earlier release, whose margin lacks a term that its car needs."""
    grid, model, top_m_s = brt.table.grid, model_of(brt.car), brt.car.limits.speed_max_m_s
    stored_m = brt.margin.total_m + brt.table.slope.at_square(top_m_s**2)
    today_m, crawling = brt.margin_at_m(top_m_s), model.margin(grid.cell_m, grid.headings)
    is_todays = np.allclose(
        (brt.margin.total_m, *brt.table.slope), (crawling.total_m, *model.slope)
    )
    if is_todays or today_m < stored_m + 0.001:
        return ""
    return (
        f"This BRT has a margin of {stored_m:.3f} m at its top speed, and this release gives its "
        f"car {today_m:.3f} m. Run offboard compute-brt again."
    )


class _Stored(msgspec.Struct, frozen=True):
    recipe: Recipe
    horizon_m: float
    converged: bool
    ahead_m: float
    origin: tuple[float, float]
    tile_shape: tuple[int, int]
    tile_mask: bytes  # One bit for each place in `tile_shape`.
    values: bytes  # From `compress_tiles`.
    speed_cost: MarginSlope = MarginSlope()  # From format 2 on.


def save_brt(path: Path, brt: Brt) -> None:
    table, grid = brt.table, brt.table.grid
    rows, columns = grid.tile_at.shape
    stored = _Stored(
        brt.recipe,
        brt.horizon_m,
        brt.converged,
        table.ahead_m,
        grid.origin,
        (rows, columns),
        np.packbits(grid.tile_at > 0).tobytes(),
        compress_tiles(table.own_units),
        table.slope,
    )
    payload = msgspec.msgpack.encode(stored)
    with atomic_write(path) as file:
        file.write(_PREFIX.pack(MAGIC, FORMAT_VERSION, hashlib.sha256(payload).digest()))
        file.write(payload)


def load_brt(path: Path) -> Brt:
    try:
        stored = msgspec.msgpack.decode(_read_payload(path), type=_Stored)
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is damaged ({error}). Run offboard compute-brt again.") from error
    recipe, (rows, columns) = stored.recipe, stored.tile_shape
    mask = np.unpackbits(np.frombuffer(stored.tile_mask, np.uint8), count=rows * columns)
    grid = Grid.of_tiles(stored.origin, recipe.cell_m, recipe.headings, mask.reshape(rows, -1) > 0)
    units = np.empty((len(grid.places), SIDE, SIDE, grid.headings + 1), np.int16)
    units[:, :TILE, :TILE, :-1] = expand_tiles(stored.values, grid.headings)
    share_edges(grid, units)
    return Brt(
        Track.from_bytes(recipe.track),
        recipe.car,
        recipe.margin,
        ValueTable(grid, units, stored.ahead_m, stored.speed_cost),
        recipe.solver,
        stored.horizon_m,
        stored.converged,
    )


def _read_payload(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            prefix = file.read(_PREFIX.size)
            if not prefix or not MAGIC.startswith(prefix[: len(MAGIC)]):
                raise InputError(
                    f"{path} is not a BRT file. Make one with: offboard compute-brt TRACK -o FILE"
                )
            payload = file.read()
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. A BRT file comes from offboard compute-brt."
        ) from error
    _, version, checksum = _PREFIX.unpack(prefix.ljust(_PREFIX.size, b"\0"))
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has BRT format {version}, and this DualGuard reads up to {FORMAT_VERSION}. "
            "Upgrade DualGuard."
        )
    if hashlib.sha256(payload).digest() != checksum:
        raise InputError(
            f"{path} is truncated or damaged: its checksum does not match. "
            "Copy it again, or run offboard compute-brt again."
        )
    return payload


def compress_tiles(units: Ints) -> bytes:
    """(tiles, TILE, TILE, headings), as differences along heading, which are small, in zstd."""
    steps = np.diff(units, prepend=np.int16(0)).astype("<i2", copy=False)
    return zstandard.compress(steps.tobytes(), level=1)


def expand_tiles(data: bytes, headings: int) -> Ints:
    steps = np.frombuffer(zstandard.decompress(data), "<i2").reshape(-1, TILE, TILE, headings)
    return np.cumsum(steps, axis=-1, dtype=np.int16)

"""Interpolating a whole tile at once, when all of its nodes move by the same offset.

Each row of a tile is stored with the same row of its eastern neighbour after it, so that any nine
nodes in a row are one load. The operations are written in LLVM, since numba unrolls a loop over
a tile and then leaves it scalar.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dualguard.arrays import Bools, Floats, Ints
from dualguard.cache.kernels import njit
from dualguard.car.safe_set.table import TILE

NODES = TILE * TILE
WIDE = 2 * TILE


def wide_tiles(headings: int, tiles: int) -> Floats:
    """Room for (headings, tiles, TILE, WIDE), placed so that each row is one cache line."""
    count = headings * tiles * TILE * WIDE
    room = np.empty(count + WIDE, np.float32)
    first = -room.ctypes.data // room.itemsize % WIDE
    return room[first : first + count].reshape(headings, tiles, TILE, WIDE)


def pair_east(tile_at: Ints) -> tuple[Ints, Ints]:
    """The number of the wide tile at each place, and the two tiles (count, 2) that each joins.

    A tile keeps its number. An empty place just west of a tile gets a new one, since a look-up
    that begins there reaches into that tile.
    """
    east, wide_at = np.roll(tile_at, -1, axis=1), tile_at.copy()
    extra = (tile_at == 0) & (east > 0)
    wide_at[extra] = tile_at.max() + 1 + np.arange(extra.sum())
    pairs = np.zeros((wide_at.max() + 1, 2), np.int64)
    pairs[wide_at] = np.dstack([tile_at, east])
    return wide_at, pairs


@njit(cache=True, nogil=True)
def share_east(tiles: Floats, pairs: Ints, fresh: Bools, wide: Floats) -> None:
    """The `fresh` ones of (headings, tiles, NODES) into (headings, pairs, TILE, WIDE)."""
    for k, pair, half in np.ndindex(len(tiles), len(pairs), 2):
        if fresh[k, pairs[pair, half]]:
            source = (k * tiles.shape[1] + pairs[pair, half]) * NODES
            target = (k * len(pairs) + pair) * TILE * WIDE + half * TILE
            for row in range(TILE):
                _copy_row(wide, target + row * WIDE, tiles, source + row * TILE)


_ROW = ir.VectorType(ir.FloatType(), TILE)


def _row_at(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _ROW.as_pointer())


@intrinsic
def _copy_row(context: Any, target: Any, to: Any, source: Any, at: Any) -> Any:
    """TILE float32 numbers, between flat and unchecked indices."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, source = (
            _row_at(context, builder, signature.args[n], *arguments[n : n + 2]) for n in (0, 2)
        )
        builder.store(builder.load(source, align=4), target, align=4)
        return context.get_dummy_value()

    return types.void(target, types.intp, source, types.intp), generate


@njit(inline="always")
def copy_tile(target: Floats, tile: int, source: Floats) -> None:
    """NODES numbers, to the tile of `target` with this flat number."""
    for row in range(TILE):
        _copy_row(target, tile * NODES + row * TILE, source, row * TILE)


def _row_pairs(context: Any, builder: Any, signature: Any, arrays: Any) -> Iterator[list[Any]]:
    for row in range(TILE):
        at = ir.IntType(64)(row * TILE)
        yield [_row_at(context, builder, signature.args[n], arrays[n], at) for n in (0, 1)]


@intrinsic
def exceeds(context: Any, first: Any, second: Any) -> Any:
    """Must equal (first > second).any(), for a tile each."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        found, bits = ir.Constant(ir.VectorType(ir.IntType(1), TILE), None), ir.IntType(TILE)
        for places in _row_pairs(context, builder, signature, arguments):
            one, other = (builder.load(place, align=4) for place in places)
            found = builder.or_(found, builder.fcmp_ordered(">", one, other))
        return builder.icmp_unsigned("!=", builder.bitcast(found, bits), bits(0))

    return types.boolean(first, second), generate


@intrinsic
def raise_to(context: Any, most: Any, other: Any) -> Any:
    """most = maximum(most, other), for a tile each."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for places in _row_pairs(context, builder, signature, arguments):
            old, new = (builder.load(place, align=4) for place in places)
            larger = builder.select(builder.fcmp_ordered(">", new, old), new, old)
            builder.store(larger, places[0], align=4)
        return context.get_dummy_value()

    return types.void(most, other), generate


@intrinsic
def lower_to_shifted(
    context: Any,
    least: Any,
    wide: Any,
    lower: Any,
    upper: Any,
    i: Any,
    j: Any,
    across: Any,
    up: Any,
    less: Any,
) -> Any:
    """least = minimum(least, the tile's worth of `wide` from (i + across, j + up) on, - less).

    `lower` and `upper` are the flat numbers of a tile of `wide` and of the one north of it. It
    must equal bilinear interpolation in those two, stacked.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        least, wide, lower, upper, i, j, *scalars = arguments
        number, flags = i.type, ["contract"]
        empty, first = ir.Constant(_ROW, None), ir.IntType(32)(0)
        spread = ir.Constant(ir.VectorType(ir.IntType(32), TILE), None)
        across, up, less = (
            builder.shuffle_vector(builder.insert_element(empty, scalar, first), empty, spread)
            for scalar in scalars
        )

        def mix(start: Any, end: Any, share: Any) -> Any:
            change = builder.fmul(builder.fsub(end, start), share, flags=flags)
            return builder.fadd(start, change, flags=flags)

        def row(n: int) -> Any:
            down = builder.add(j, number(n))
            in_lower = builder.icmp_signed("<", down, number(TILE))
            tile = builder.select(in_lower, lower, builder.sub(upper, number(1)))
            at = builder.add(builder.mul(tile, number(TILE)), down)
            at = builder.add(builder.mul(at, number(WIDE)), i)
            west, east = (
                builder.load(_row_at(context, builder, signature.args[1], wide, index), align=4)
                for index in (at, builder.add(at, number(1)))
            )
            return mix(west, east, across)

        rows = [row(n) for n in range(TILE + 1)]
        for n in range(TILE):
            place = _row_at(context, builder, signature.args[0], least, number(n * TILE))
            old = builder.load(place, align=4)
            new = builder.fsub(mix(rows[n], rows[n + 1], up), less)
            smaller = builder.select(builder.fcmp_ordered("<", new, old), new, old)
            builder.store(smaller, place, align=4)
        return context.get_dummy_value()

    index, share = types.intp, types.float32
    return types.void(least, wide, index, index, index, index, share, share, share), generate

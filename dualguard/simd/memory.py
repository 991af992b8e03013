"""Between packs and arrays."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit
from dualguard.simd.pack import FLOATS, INTEGERS, PACK, WIDTH


@intrinsic
def at(context: Any, number: Any, place: Any) -> Any:
    """One number of a pack. A plain number is the same at every place."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values) if number == PACK else values[0]

    return types.float64(number, types.intp), emit


@intrinsic
def load(context: Any, floats: Any, start: Any) -> Any:
    """The WIDTH floats from a flat index of a contiguous array. Nothing checks its bounds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(floats)(context, builder, values[0]).data
        return builder.load(
            builder.bitcast(builder.gep(data, values[1:]), FLOATS.as_pointer()), align=8
        )

    return (
        (PACK(floats, types.intp), emit)
        if floats.is_c_contig and floats.dtype == types.float64
        else None
    )


@intrinsic
def take(context: Any, integers: Any, index: Any, offset: Any) -> Any:
    """The entries at a flat `index + offset` of a contiguous array, as floats. Unchecked too."""
    kind = PACK if index == PACK else types.float64

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.gep(
            context.make_array(integers)(context, builder, values[0]).data, values[2:]
        )
        if kind != PACK:
            entry = builder.load(builder.gep(data, [builder.fptosi(values[1], INTEGERS.element)]))
            return builder.sitofp(entry, FLOATS.element)
        indices = builder.fptosi(values[1], INTEGERS)
        entries = ir.VectorType(context.get_data_type(integers.dtype), WIDTH)(ir.Undefined)
        for place in map(ir.IntType(32), range(WIDTH)):
            entry = builder.load(builder.gep(data, [builder.extract_element(indices, place)]))
            entries = builder.insert_element(entries, entry, place)
        return builder.sitofp(entries, FLOATS)

    return (kind(integers, kind, types.intp), emit) if integers.is_c_contig else None


@intrinsic
def _floats_of(context: Any, packs: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(packs)(context, builder, values[0]).data
        return builder.bitcast(data, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(packs), emit


@intrinsic
def _pack_type(context: Any) -> Any:
    return types.DType(PACK)(), lambda context, *_: context.get_dummy_value()


@njit(cache=True, nogil=True, no_cpython_wrapper=True)  # NumPy has no array of packs.
def gather(rows: Floats, start: int) -> Floats:
    """WIDTH rows of (n, k) as k packs. Past the end, the last row is repeated."""
    packs = np.empty(rows.shape[1], _pack_type())
    floats = _floats_of(packs)
    for place in range(WIDTH):
        row = min(start + place, len(rows) - 1)
        for column in range(rows.shape[1]):
            floats[column * WIDTH + place] = rows[row, column]
    return packs


@njit(cache=True, nogil=True)
def scatter(packs: Floats, rows: Floats, start: int) -> None:
    floats = _floats_of(packs)
    for place in range(min(WIDTH, len(rows) - start)):
        for column in range(len(packs)):
            rows[start + place, column] = floats[column * WIDTH + place]


if config.DISABLE_JIT:
    at, load, take, gather, scatter = (
        lambda number, place: number,
        lambda floats, start: floats.flat[start],
        lambda integers, index, offset: float(integers.flat[int(index) + offset]),
        lambda rows, start: rows[start].copy(),
        lambda packs, rows, start: np.copyto(rows[start], packs),
    )

"""Pieces for loops that LLVM is to vectorise: they stay in 32 bits, and have no branches."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dualguard.cache.kernels import njit

f32 = np.float32

# Everything but the assumption that numbers are finite, which would remove our checks.
FAST = {"contract", "reassoc", "arcp", "nsz", "afn"}
inlined = njit(inline="always", fastmath=FAST, error_model="numpy")


@inlined
def aligned(count: int, kind: type) -> Any:
    """32-bit zeros from the start of a cache line, so that no vector load straddles two."""
    room: Any = np.zeros(count + 16, kind)
    first = 16 - np.intp(room.ctypes.data) % 64 // 4
    return room[first : first + count]


@inlined
def clamp(value: f32, low: f32, high: f32) -> f32:
    """NaN becomes `low`, so that it can never index outside a table."""
    value = value if value > low else low
    return value if value < high else high


@inlined
def mix(start: f32, end: f32, share: f32) -> f32:
    return start + share * (end - start)


@inlined
def bilinear(a: f32, b: f32, d: f32, e: f32, across: f32, up: f32) -> f32:
    return mix(mix(a, b, across), mix(d, e, across), up)


@intrinsic
def bits(context: Any, word: Any, left: Any, right: Any) -> Any:
    """float32(word << left >> right) in 32 bits. numba would widen to 64, halving the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, left, right = arguments
        return builder.sitofp(builder.ashr(builder.shl(word, left), right), ir.FloatType())

    return types.float32(types.int32, types.int32, types.int32), generate


@intrinsic
def word_at(context: Any, array: Any, index: Any) -> Any:
    """The 32 bits at a flat index. In the value table, one load gives two headings."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(32).as_pointer())
        return builder.load(address, align=2)

    return types.int32(array, types.intp), generate

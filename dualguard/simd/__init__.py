"""Compiled code that is written once, for one number or for a pack of them in vector registers.

A `generic` function uses `where` in place of `if`, wherever the answer could differ within a pack.
On plain numbers it calls the C library. On packs it agrees with that to about ten digits.
"""

import math

from dualguard.cache.kernels import njit
from dualguard.simd import elementary
from dualguard.simd.memory import at, gather, load, scatter, take
from dualguard.simd.pack import WIDTH, where

__all__ = [
    "WIDTH",
    "at",
    "elementary",
    "gather",
    "generic",
    "load",
    "scatter",
    "sinc",
    "take",
    "where",
]

# `where` works out both of its branches, so a division by zero must give infinity and not raise.
generic = njit(cache=True, nogil=True, error_model="numpy")


@generic
def sinc(angle: float) -> float:
    angle = where(angle == 0, 1e-300, angle)
    return math.sin(angle) / angle

import math

import numpy as np
import pytest
from numba import njit

from dualguard.simd import WIDTH, gather, scatter, where


def everything(x, y):
    return (
        math.sin(x), math.cos(x), math.tan(x), math.atan(x), math.atan2(x, y), math.exp(x),
        math.expm1(x), math.tanh(x), abs(x) ** y, x % 1.7, math.sqrt(abs(x)), 1.0 * round(x),
        math.copysign(2, y), min(x, y), max(-x, 0.5), where((x < y) & (y >= 1), x - 1, 3 / y),
    )  # fmt: skip


compiled = njit(everything)


@njit
def in_packs(rows):
    for start in range(0, len(rows), WIDTH):
        packs = gather(rows, start)
        for column, value in enumerate(compiled(packs[0], packs[1])):
            packs[column] = value
        scatter(packs, rows, start)


@pytest.mark.parametrize("scale", [1e-9, 1, 100])
def test_a_pack_gives_each_number_what_the_c_library_does(scale):
    rows = np.random.default_rng(0).uniform(-3, 3, (50 * WIDTH + 3, 16))
    rows[:, 0] *= scale
    expected = [everything(*row[:2].tolist()) for row in rows]
    in_packs(rows)
    np.testing.assert_allclose(rows, expected, rtol=1e-9)

"""The perturbations of the car's controls, which both back ends share.

They come from a hash of the seed, the tick and the sample. That is ten times quicker than NumPy's
Gaussian noise, and no upgrade of a library can change what a recorded run replays to.
"""

import math

import numpy as np

from dualguard.arrays import Floats
from dualguard.cache.kernels import njit

KNOT_STEPS = 10  # Noise is drawn this many steps apart and joined by lines: a servo can follow it.

u64 = np.uint64
_GOLDEN = u64(0x9E3779B97F4A7C15)


@njit(cache=True, nogil=True)
def draw_knots(
    seed: int, tick: int, sigma: Floats, steps: int, samples: int, finest: float = 1.0
) -> Floats:
    """(knots, 2, K) noise, in mirrored pairs: half the draws, and no bias to one side.

    The first rollout gets none, so it is the plan itself. The others' noise falls from `sigma` to
    `finest` times that: the coarse ones explore, and the fine ones settle the plan.
    """
    knots = np.empty((math.ceil(steps / KNOT_STEPS) + 1, 2, samples), np.float32)
    half = (samples + 1) // 2
    counter = _mix(_mix(u64(seed) + _GOLDEN) + u64(tick))
    scale, size, fall = np.empty(half, np.float32), 1.0, finest ** (1 / half)
    for n in range(half):
        scale[n], size = size, size * fall
    for knot, control in np.ndindex(knots.shape[:2]):
        row, mirror, spread = knots[knot, control], knots[knot, control, half:], sigma[control]
        for n in range(half):
            row[n] = spread * scale[n] * _bell(_mix(counter + u64(n) * _GOLDEN))
        row[0] = 0
        counter += u64(half - 1) * _GOLDEN
        for n in range(len(mirror)):
            mirror[n] = -row[n]
    return knots


@njit(inline="always")
def _mix(word: u64) -> u64:
    """The output function of the SplitMix64 generator."""
    word = (word ^ (word >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> u64(27))) * u64(0x94D049BB133111EB)
    return word ^ (word >> u64(31))


@njit(inline="always")
def _bell(word: u64) -> np.float32:
    """The sum of four uniform numbers, scaled to unit variance: near Gaussian, and within 3.5."""
    low = u64(0xFFFF)
    total = (word & low) + (word >> u64(16) & low) + (word >> u64(32) & low) + (word >> u64(48))
    return np.float32(np.int32(total) - 2 * 0xFFFF) * np.float32(math.sqrt(3) / 0x10000)

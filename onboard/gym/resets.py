"""The options and the seeds of `reset`, and how those that make no sense are refused."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from dualguard.arrays import Floats, Ints
from dualguard.errors import InputError
from onboard.api.arguments import LARGEST, read_seed

OPTIONS = "pose", "speed", "track"


class Placement(NamedTuple):
    """A row for each car. What is None is drawn at random."""

    tracks: Ints | None = None
    poses: Floats | None = None
    speeds: Floats | None = None


def read_placement(options: Any, count: int, tracks: int, top_m_s: float) -> Placement:
    if options is None:
        return Placement()
    if not isinstance(options, Mapping):
        raise InputError(f"The options of reset are a dict, not {reprlib.repr(options)}.")
    if unknown := [name for name in options if name not in OPTIONS]:
        raise InputError(
            f"The options of reset are {', '.join(OPTIONS)}, not {reprlib.repr(unknown[0])}."
        )
    pose, speed, track = map(options.get, OPTIONS)
    if pose is not None:
        form = "The pose is x, y and yaw, all finite and in SI units"
        pose = _rows(form, pose, (count, 3), -LARGEST, LARGEST)
        speed = 0 if speed is None else speed
        if track is None and tracks > 1:
            raise InputError('Say which track the pose is on, with an option such as "track": 0.')
        track = 0 if track is None else track
    if speed is not None:
        speed = _rows(f"The speed is from 0 to {top_m_s:g} m/s", speed, (count,), 0, top_m_s)
    if track is not None:
        form = f"The track is its index in the list, from 0 to {tracks - 1}"
        track = _rows(form, track, (count,), 0, tracks - 1, kinds="iu").astype(np.int64)
    return Placement(track, pose, speed)


def read_seeds(seeds: Any, count: int, before: Sequence[Generator]) -> list[Generator]:
    """A generator for each car. With a seed of None, a car keeps the one that it had."""
    if len(seeds) != count:
        raise InputError(f"Give one seed, or a list of {count}, and not of {len(seeds)}.")
    return [
        before[car]
        if seed is None and before
        else np.random.default_rng(None if seed is None else read_seed(seed))
        for car, seed in enumerate(seeds)
    ]


def _rows(
    form: str, given: Any, shape: tuple[int, ...], low: float, high: float, kinds: str = "fiu"
) -> Floats:
    """From one value for all cars, or one for each."""
    try:
        rows = np.asarray(given)
        fits = rows.dtype.kind in kinds and rows.shape in (shape, shape[1:])
        if fits and ((low <= rows) & (rows <= high)).all():
            return np.broadcast_to(rows, shape).astype(np.float64)
    except ValueError:
        pass
    each = f", for all {shape[0]} cars or for each" if shape[0] > 1 else ""
    raise InputError(f"{form}{each}, and not {reprlib.repr(given)}.")

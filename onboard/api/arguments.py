"""What the Python API takes and gives, and how it refuses what makes no sense."""

import operator
import os
import reprlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from dualguard.errors import InputError

LARGEST = 1e6  # As in the pose and demand messages.
FASTEST_M_S = 100.0

Given = TypeVar("Given")


class State(NamedTuple):
    """The look-ahead state: the rear axle, one delay and one steering lag from now."""

    x: float
    y: float
    yaw: float
    speed: float


class Command(NamedTuple):
    speed: float
    steer: float


def check_type(name: str, given: Given, kind: type) -> Given:
    if isinstance(given, str | os.PathLike if kind is Path else kind):
        return given
    wanted = "a name or a path" if kind is Path else f"what load_{kind.__name__.lower()} returns"
    raise InputError(f"{name} must be {wanted}, not {reprlib.repr(given)}.")


def read_choice(name: str, given: Any, choices: list[str]) -> str:
    if isinstance(given, str) and given in choices:
        return given
    raise InputError(f"{name} is one of {', '.join(choices)}, not {reprlib.repr(given)}.")


def read_seed(seed: Any) -> int:
    if hasattr(seed, "__index__") and 0 <= operator.index(seed) < 2**63:
        return operator.index(seed)
    raise InputError(f"A seed is a whole number from 0, not {reprlib.repr(seed)}.")


def read_numbers(form: str, given: Any, most: Iterable[float]) -> list[float]:
    """One number for each bound in `most`."""
    try:
        # Text is no number, though float() would read it.
        numbers = [float(each + 0) for each in (() if isinstance(given, bytes) else given)]
        if all(abs(number) <= bound for number, bound in zip(numbers, most, strict=True)):
            return numbers
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{form}, all finite and in SI units, and not {reprlib.repr(given)}.")


def read_state(state: Any) -> list[float]:
    return read_numbers("A state is x, y, yaw and speed", state, [LARGEST] * 3 + [FASTEST_M_S])


def read_command(command: Any) -> list[float]:
    return read_numbers("A command is a speed and a steering angle", command, [LARGEST] * 2)

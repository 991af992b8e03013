"""A user's own cost: a function of one `Step`, written in JAX, by itself or in a Python file."""

import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from dualguard.car.planner.problem import Step
from dualguard.errors import InputError
from onboard.commands.options import COSTS


class OwnCost(NamedTuple):
    function: Callable[[Step], Any]
    extends: str | None  # The built-in cost to which it is added. None: it stands alone.

    @property
    def preset(self) -> str:
        """The cost whose settings the planner takes."""
        return self.extends or "progress"


def load_cost(path: Path) -> OwnCost:
    """The file defines `cost(step)`, and may set `extends`."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. A cost is progress, race, paper or a .py file.")
    try:
        names = runpy.run_path(str(path))
    except Exception as error:
        raise InputError(f"{path} fails ({_reason(error)}).") from error
    if not callable(names.get("cost")):
        raise InputError(f"{path} must define cost(step), which returns one number.")
    return checked_cost(names["cost"], names.get("extends"), f"The cost in {path}")


def checked_cost(function: Callable[[Step], Any], extends: object, name: str) -> OwnCost:
    import jax
    import jax.numpy as jnp

    if not (extends is None or (isinstance(extends, str) and extends in COSTS)):
        raise InputError(f"{name} extends {extends!r}, which is none of {', '.join(COSTS)}.")
    try:
        returned = jax.eval_shape(function, Step(*[jnp.float32(0)] * len(Step._fields)))
    except Exception as error:
        raise InputError(f"{name} fails ({_reason(error)}). Write it with jax.numpy.") from error
    if getattr(returned, "shape", None) != ():
        raise InputError(f"{name} must return one number.")
    return OwnCost(function, extends)


def _reason(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"

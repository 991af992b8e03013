"""A user's own cost: a Python file with a function `cost(step)`, written in JAX."""

import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dualguard.car.planner.problem import Step
from dualguard.errors import InputError


def load_cost(path: Path) -> Callable[[Step], Any]:
    import jax
    import jax.numpy as jnp

    if not path.is_file():
        raise InputError(f"There is no file {path}. A cost is progress, race, paper or a .py file.")
    try:
        cost = runpy.run_path(str(path)).get("cost")
        example = Step(*[jnp.float32(0)] * len(Step._fields))
        shape = jnp.shape(jax.eval_shape(cost, example)) if callable(cost) else None
    except Exception as error:
        reason = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        raise InputError(
            f"The cost in {path} fails ({reason}). Write it with jax.numpy."
        ) from error
    if not callable(cost) or shape != ():
        raise InputError(f"{path} must define cost(step), which returns one number.")
    return cost

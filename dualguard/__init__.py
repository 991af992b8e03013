"""DualGuard MPPI: sampling-based control inside a Hamilton-Jacobi safe set.

The names in `__all__` are the public API. They are imported on first use, because the commands
import this package too, and must not wait for JAX to print their help.
"""

import time
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dualguard.engine.controller import Controller
    from dualguard.engine.filter import Filter
    from dualguard.engine.grid import Axis
    from dualguard.engine.methods import Method
    from dualguard.engine.solver import solve
    from dualguard.engine.system import System
    from dualguard.engine.trials import measure_margin
    from dualguard.engine.value import ValueFunction
    from dualguard.errors import InputError

__all__ = [
    "Axis",
    "Controller",
    "Filter",
    "InputError",
    "Method",
    "System",
    "ValueFunction",
    "measure_margin",
    "solve",
]

_IMPORTED_AT_S = time.time()  # A file that changes later may differ from the code that is running.

_MODULES = {
    "Axis": "engine.grid",
    "Controller": "engine.controller",
    "Filter": "engine.filter",
    "InputError": "errors",
    "Method": "engine.methods",
    "System": "engine.system",
    "ValueFunction": "engine.value",
    "measure_margin": "engine.trials",
    "solve": "engine.solver",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

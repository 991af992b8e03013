"""What a real car, or a `SafeController`, tells a policy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dualguard.arrays import Floats
from dualguard.errors import InputError
from dualguard.perception.fan import RAYS
from onboard.api import SafeController
from onboard.api.arguments import LARGEST, read_numbers, read_state


def as_rows(state: Any) -> Floats:
    """A look-ahead state: four numbers, `ahead` in the car's state message, or a controller's."""
    if isinstance(state, SafeController) and (state := state.state) is None:
        raise InputError("The controller has had no pose yet. Wait until its `state` is not None.")
    if isinstance(state, Mapping):
        state = [state.get(name) for name in ("x", "y", "yaw", "speed")]
    return np.array([read_state(state)])


def read_fan(state: Any) -> tuple[Floats, Floats]:
    """The look-ahead state and the ranges of a state message or a controller, each as one row."""
    if isinstance(state, SafeController):
        ahead, scans = as_rows(state), state._loop.scans
        if scans is None:
            raise InputError("The controller has had no scan. Make it with scans=True.")
        return ahead, scans.ranges_m()[None]
    if not (isinstance(state, Mapping) and "ranges" in state):
        raise InputError(
            'A state gives no ranges. Use observation="state". '
            "Or give the car's whole state message, or a SafeController."
        )
    if state["ranges"] is None:
        raise InputError("The car has no lidar. Start it with --scan, or with --sim --lidar clean.")
    form = f"The state message's ranges are {len(RAYS)} numbers"
    ranges_m = read_numbers(form, state["ranges"], [LARGEST] * len(RAYS))
    return as_rows(state.get("ahead")), np.maximum([ranges_m], 0)

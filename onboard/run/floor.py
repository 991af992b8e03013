"""The edges for a car that drives by itself on the free floor: a real one, or a simulated one."""

from contextlib import AbstractContextManager

from calibration.routine.area import Area
from dualguard.car.record import Car
from dualguard.wire.sockets import Security
from onboard.hil.rig import open_rig
from onboard.hil.world import RigSettings
from onboard.loop.edges import Edges, open_edges


def open_floor(
    floor: Area,
    pose: str | None,
    serial: str | None,
    security: Security,
    simulated: Car,
    seed: int,
    lockstep: bool,
) -> AbstractContextManager[Edges]:
    if pose and serial:
        return open_edges(pose, serial, security)
    start = (floor.middle.real, floor.middle.imag, 0.0)
    return open_rig(RigSettings(simulated, start, seed=seed, lockstep=lockstep))

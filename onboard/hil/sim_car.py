"""The true car of a simulation, which `--sim-car` may name."""

from pathlib import Path

from calibration.car_file import load_car
from dualguard.car.actuation import VescSettings
from dualguard.car.record import Car
from dualguard.errors import InputError
from firmware_bridge.vesc.script import script_for


def load_sim_car(path: Path | None, host_car: Car) -> Car:
    """Its link's settings may be other than the host believes, but the two must be able to talk."""
    if path is None:
        return host_car
    true_car = load_car(path)
    ours, theirs = host_car.link, true_car.link
    remedy = "Give both files the same [link] section."
    our_kind, their_kind = ours.__struct_config__.tag, theirs.__struct_config__.tag
    if our_kind != their_kind:
        raise InputError(
            f'--sim-car {path} has a link of kind "{their_kind}", but the car file has '
            f'"{our_kind}", so neither would understand the other. {remedy}'
        )
    scripted = isinstance(ours, VescSettings) and ours.stop_script
    if scripted and len({script_for(x) for x in (ours, theirs) if isinstance(x, VescSettings)}) > 1:
        raise InputError(
            f"--sim-car {path} has another servo range or brake current than the car file, so "
            f"the simulated VESC cannot run its stop script. {remedy}"
        )
    return true_car

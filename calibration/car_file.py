"""The car file: a `Car` as TOML."""

from pathlib import Path
from typing import Any

import msgspec

from dualguard.car.actuation import BridgeSettings, RosSettings, VescSettings
from dualguard.car.record import Car, Limits
from dualguard.errors import InputError
from dualguard.files.settings import read_settings, write_settings
from dualguard.files.settings_advice import explain

FORMAT_VERSION = 4
BUNDLED = {path.stem: path for path in sorted(Path(__file__).parent.glob("bundled/*.toml"))}
BUNDLED_CAR = BUNDLED["paper"]


def load_car(source: Path | str | None = None) -> Car:
    """A car file, or the name of a bundled car.

    A key that is left out follows from the link if it can, and otherwise has the paper's value.
    """
    path = Path(source or BUNDLED_CAR)
    if not path.is_file() and str(path) in BUNDLED:
        path = BUNDLED[str(path)]
    elif not path.exists() and path.name == str(path) == path.stem:
        raise InputError(f"There is no car file {path}. The bundled cars are {', '.join(BUNDLED)}.")
    elif path.suffix.lower() in (".yaml", ".yml"):
        raise InputError(
            f"{path} is not a car file. To make one from a vesc.yaml, run "
            f"offboard car {path} -o car.toml"
        )
    return car_from(read_settings(path, dict, FORMAT_VERSION), path)


def car_from(keys: dict[str, Any], source: Path) -> Car:
    """The car that a car file with these keys describes. Errors name `source`."""
    try:
        link = msgspec.convert({"link": keys["link"]} if "link" in keys else {}, Car).link
        implied: dict[str, Any] = {}
        if isinstance(link, VescSettings):
            implied = {"limits": _steering_limit(link.reach_rad)}
        elif isinstance(link, RosSettings):
            implied = _implied_by_ros(link)
        if isinstance(limits := keys.get("limits"), dict):
            keys = keys | {"limits": implied.get("limits", {}) | limits}
        car = msgspec.convert(implied | keys, Car)
    except msgspec.ValidationError as error:
        raise InputError(f"{source}: {explain(str(error), Car)}") from error
    if isinstance(link, VescSettings) and car.limits.steer_max_rad > link.reach_rad + 1e-4:
        raise InputError(
            f"{source}: limits.steer_max_rad is {car.limits.steer_max_rad:.3f}, but between "
            f"link.servo_min and link.servo_max the wheels reach only {link.reach_rad:.4f} "
            "on their weaker side. Lower the limit, leave it out, or widen the servo's range."
        )
    if isinstance(link, BridgeSettings) and (car.gyro or car.wheel_speed):
        raise InputError(
            f"{source}: a car behind our Arduino firmware has no gyro and no wheel speed. Delete "
            f"the table [{'gyro' if car.gyro else 'wheel_speed'}], or set link.kind to "
            '"vesc" or "ros".'
        )
    if car.shakedown_problem:
        raise InputError(
            f"{source}: {car.shakedown_problem}. Delete the table [shakedown], and run "
            "onboard shakedown again."
        )
    return car


def _implied_by_ros(link: RosSettings) -> dict[str, Any]:
    """Until it is calibrated, a ROS car is taken to give the angle and speed that it is sent."""
    full_rad = link.steering_full_rad
    return {
        "limits": _steering_limit(full_rad),
        "steering": {"command": [-1, 1], "angle_rad": [-full_rad, full_rad]},
        "throttle": {"command": [0, 1], "speed_m_s": [0, link.speed_full_m_s]},
    }


def _steering_limit(reach_rad: float) -> dict[str, float]:
    return {"steer_max_rad": min(reach_rad, Limits().steer_max_rad)}


def save_car(path: Path, car: Car, comment: str = "") -> None:
    write_settings(path, car, FORMAT_VERSION, comment)

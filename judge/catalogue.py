"""The cars by name, and the little that a user knows of one."""

from collections.abc import Callable

from judge.car import Car
from judge.cars import Dart, Forza, Gym

NAMES = "dart, gym, forza, rigid, or rigid:SEED or hobby:SEED for one drawn at random"
IDENTIFIED: dict[str, Callable[[], Car]] = {"dart": Dart, "gym": Gym, "forza": Forza}


def named_car(name: str) -> Car:
    if name in IDENTIFIED:
        return IDENTIFIED[name]()
    kind, _, seed = name.partition(":")
    if kind not in ("rigid", "hobby") or not (seed or "0").isdecimal():
        raise ValueError(f"There is no car {name!r}. Name {NAMES}.")
    from judge import hobby, rigid  # Only these cars need MuJoCo.

    if kind == "hobby":
        return hobby.drawn(int(seed or 0))
    return rigid.drawn(int(seed)) if seed else rigid.Rigid()


def base_file(car: Car, speed_m_s: float) -> str:
    """A car file of all that a user knows: the link, the sizes and the speed that they want."""
    lines = [
        f'format_version = 1\nname = "{type(car).__name__}"\nwheelbase_m = {car.wheelbase}',
        f"body.length_m = {car.length}\nbody.width_m = {car.width}",
        f"body.rear_overhang_m = {car.overhang}\nlimits.speed_max_m_s = {speed_m_s}",
    ]
    if car.link == "vesc":
        lines += ["limits.steer_max_rad = 0.41", 'link.kind = "vesc"']
    if speed_m_s > 2:
        lines += [f"throttle = {{command = [0.1, 1.0], speed_m_s = [0.0, {1.6 * speed_m_s}]}}"]
    return "\n".join(lines) + "\n"

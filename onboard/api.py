"""The car, from Python: open a track, a car and a BRT; filter a command; step the simulator."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calibration.car_file import load_car
from dualguard.car.actuation import Actuation
from dualguard.car.limits import DynamicLimits, steer_limit
from dualguard.car.margin import TICK_S
from dualguard.car.record import Car
from dualguard.car.safe_set.filter import eased, safe_control
from dualguard.car.safe_set.table import value_at
from dualguard.errors import InputError
from dualguard.sim.disturbance import Disturbance
from firmware_bridge.link import open_link
from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings
from onboard.tick.actuators import Actuators
from onboard.tick.estimator import Estimator
from onboard.tick.laps import LapCounter
from tracks.brt import file, solve
from tracks.brt.file import Brt
from tracks.load import load_track
from tracks.track import Track

__all__ = ["Guard", "Simulator", "compute_brt", "load_brt", "load_car", "load_track"]

SETTLING_TICKS = 25  # For the link's handshake and the first poses.


class State(NamedTuple):
    """The rear axle at the moment when a command given now takes hold."""

    x: float
    y: float
    yaw: float
    speed: float


class Command(NamedTuple):
    speed: float
    steer: float


def load_brt(path: str | Path) -> Brt:
    return file.load_brt(Path(path))


def compute_brt(track: Track, car: Car) -> Brt:
    return solve.compute_brt(track, car)


class Guard:
    """The output filter of `onboard start`. It keeps no state."""

    def __init__(self, brt: Brt) -> None:
        brt.check_covers(brt.car)
        self._table, self._car, self.margin = (
            brt.table,
            DynamicLimits.of(brt.car),
            brt.margin.total_m,
        )
        self._slowest_m_s = 0.0 if brt.car.grip else brt.car.limits.speed_min_m_s

    def value(self, state: State) -> float:
        """In metres. The state is safe while this is above `margin`."""
        return self._table.value(*_numbers("A state is x, y, yaw and speed", state, 4))

    def filter(self, state: State, speed: float, steer: float) -> Command:
        """The command itself if it is safe, and otherwise the nearest one that is."""
        ahead = np.array(_numbers("A state is x, y, yaw and speed", state, 4))
        speed, steer = _numbers("A command is a speed and a wheel angle", (speed, steer), 2)
        speed = max(speed, self._slowest_m_s) if speed > 0 else 0.0
        table, car = self._table.compiled, self._car
        threshold_m = eased(car, self.margin, value_at(table, *ahead))
        return Command(*safe_control(table, car, ahead, speed, steer, threshold_m, TICK_S, 1.0))


class Simulator:
    """The simulated car with its delay, noise, estimator and inner loops, and with no filter."""

    period_s = TICK_S

    def __init__(self, track: Track, car: Car, *, disturbance: str = "none", seed: int = 0) -> None:
        if disturbance not in (names := [kind.value for kind in Disturbance]):
            raise InputError(f"The disturbance is one of {', '.join(names)}, not {disturbance!r}.")
        self._rig = DirectRig(
            RigSettings(car, track.start, track, Disturbance(disturbance), seed=seed)
        )
        self._track, self._car, self._link = track, car, open_link(car)
        self._estimator, self._actuators = Estimator(car), Actuators(car)
        self._dynamics, self._counter = DynamicLimits.of(car), LapCounter(track.length_m)
        for _ in range(SETTLING_TICKS):
            self._sense(parked=True)
            self._rig.write(self._link.send(self._now_s, Actuation()))
        self._sense(parked=True)
        self._began_s = self._now_s
        self._counter.restart(self._now_s, self._station_m())

    @property
    def state(self) -> State:
        return State(*self._estimator.look_ahead(self._now_s).tolist())

    @property
    def time_s(self) -> float:
        return self._now_s - self._began_s

    @property
    def laps(self) -> int:
        return self._counter.laps

    @property
    def clearance_m(self) -> float:
        """The least so far, of the true body. At or under 0, the car has hit something."""
        return self._rig.world.outcome.min_clearance_m

    def step(self, speed: float, steer: float) -> State:
        """Hold a command for one period. It is clipped to the car's limits."""
        speed, steer = _numbers("A command is a speed and a wheel angle", (speed, steer), 2)
        estimator, limits, now_s = self._estimator, self._car.limits, self._now_s
        ahead, dynamics = estimator.look_ahead(now_s), self._dynamics
        most = steer_limit(dynamics, ahead[3], dynamics.spare_cornering)
        speed, steer = min(max(speed, 0.0), limits.speed_max_m_s), min(max(steer, -most), most)
        if not self._car.grip and speed and ahead[3] < limits.speed_min_m_s:
            speed = limits.speed_max_m_s  # The margin counts on a brisk launch.
        effort = self._actuators.effort(
            estimator.predicted(now_s), ahead, speed, steer, self._status
        )
        estimator.commanded(now_s, *effort)
        self._rig.write(self._link.send(now_s, self._actuators.actuation(effort)))
        self._sense(parked=False)
        self._counter.update(self._now_s, self._station_m())
        return self.state

    def _sense(self, parked: bool) -> None:
        inputs = self._rig.collect()
        self._now_s, self._status = inputs.now_s, self._link.receive(inputs.now_s, inputs.serial)
        for arrival in inputs.poses:
            self._estimator.observe(arrival, parked)

    def _station_m(self) -> float:
        return float(self._track.locate(np.array(self._rig.world.outcome.final[:2])).station_m[0])


def _numbers(form: str, given: Iterable[float], count: int) -> list[float]:
    try:
        numbers = [float(number) for number in given]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        raise InputError(f"{form}, all finite, and not {given!r}.")
    return numbers

"""Our simulated car, stepped from Python."""

import numpy as np

from dualguard.car.actuation import Actuation
from dualguard.car.limits import look_ahead, steer_limit
from dualguard.car.margin import TICK_S
from dualguard.car.models import model_of
from dualguard.car.record import Car
from dualguard.sim.disturbance import Disturbance
from dualguard.wire.messages import Settings
from firmware_bridge.link import open_link
from onboard.api.arguments import State, check_type, read_choice, read_command, read_seed
from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings
from onboard.tick.actuators import Actuators
from onboard.tick.estimator import Estimator
from onboard.tick.laps import LapCounter
from tracks.track import Track

SETTLING_TICKS = 25  # For the link's handshake and the first poses.


class Simulator:
    """The simulated car with its delay, noise, estimator and inner loops, and with no filter."""

    period_s = TICK_S

    def __init__(self, track: Track, car: Car, *, disturbance: str = "none", seed: int = 0) -> None:
        read_choice("The disturbance", disturbance, [kind.value for kind in Disturbance])
        check_type("The track", track, Track)
        car, seed = check_type("The car", car, Car).as_matched, read_seed(seed)
        self._rig = DirectRig(
            RigSettings(car, track.start, track, Disturbance(disturbance), seed=seed)
        )
        self._track, self._car, self._link = track, car, open_link(car)
        self._dynamics, self._counter = model_of(car).limits, LapCounter(track.length_m)
        self._estimator, self._actuators = Estimator(car), Actuators(Settings(car), self._dynamics)
        for _ in range(SETTLING_TICKS):
            self._sense(parked=True)
            self._rig.write(self._link.send(self._now_s, Actuation()))
        self._sense(parked=True)
        self._began_s = self._now_s
        self._counter.restart(self._now_s, self._station_m())

    @property
    def state(self) -> State:
        return State(*look_ahead(self._dynamics, self._estimator.predicted(self._now_s)).tolist())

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
        speed, steer = read_command((speed, steer))
        estimator, car, now_s = self._estimator, self._dynamics, self._now_s
        ahead = look_ahead(car, predicted := estimator.predicted(now_s))
        most = steer_limit(car, ahead[3], car.spare_cornering)
        speed, steer = min(max(speed, 0.0), car.speed_max_m_s), min(max(steer, -most), most)
        effort = self._actuators.effort(predicted, ahead, speed, steer, self._status)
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

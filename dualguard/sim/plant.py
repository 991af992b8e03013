"""The simulated car: its true state, and the commands still on their way to its wheels."""

import math
from collections import deque
from typing import NamedTuple

from msgspec.structs import replace

from dualguard.car.actuation import Actuation, BridgeSettings, Drive
from dualguard.car.record import Car
from dualguard.sim.backing import Backing
from dualguard.sim.physics import ROLLING_DRAG_M_S2, STEP_S, Physics, move

FREE_RUNNING = 1e-6  # As a share of the brake: none, but 0 would be a demand for no speed.
TIRED_BATTERY = 0.8  # A lithium cell falls from 4.2 V to about 3.4 V under load.
REVERSES_UNDER_M_S = 0.3  # A choice. A faster car that is told to reverse coasts down to this.


class TrueState(NamedTuple):
    """At the middle of the rear axle, in SI units. `steer` is the wheels' real angle."""

    x: float
    y: float
    yaw: float
    speed: float = 0.0  # Negative while the car backs.
    steer: float = 0.0
    sideways: float = 0.0
    yaw_rate: float = 0.0
    force: float = 0.0  # Of the motor and the brake, in m/s^2.
    slack: float = 0.0  # The servo's angle, less `steer`.


def ideal(car: Car) -> Car:
    """The same car with no delay, no lag and no pose noise. It still needs room to brake."""
    return replace(
        car,
        response=replace(car.response, delay_s=0.0, steer_lag_s=0.0, speed_lag_s=0.0),
        marker=replace(
            car.marker, noise_m=0.0, noise_rad=0.0, wander_m=0.0, wander_rad=0.0, jitter_s=0.0
        ),
    )


def varied(car: Car, mass: float, grip: float) -> Car:
    """A car that slides, with this many times the mass, on a floor with this many times the grip.

    The motor and the brake give the same forces, and the tyres' stiffness follows their grip.
    """
    assert car.grip
    chassis, response = car.chassis, car.response
    return replace(
        car,
        response=replace(
            response,
            speed_lag_s=response.speed_lag_s * mass,
            braking_m_s2=response.braking_m_s2 / mass,
        ),
        grip=replace(
            car.grip,
            cornering_m_s2=car.grip.cornering_m_s2 * grip,
            acceleration_m_s2=car.grip.acceleration_m_s2 / mass,
        ),
        shakedown=None,
        chassis=replace(
            chassis,
            front_slip_rad_per_m_s2=chassis.front_slip_rad_per_m_s2 / grip,
            rear_slip_rad_per_m_s2=chassis.rear_slip_rad_per_m_s2 / grip,
            peak_m_s2=chassis.peak_m_s2 * grip,
            slowing_lag_s=chassis.slowing_lag_s and chassis.slowing_lag_s * mass,
        ),
    )


def at_an_edge(car: Car, number: int) -> Car:
    """The four cars whose mass and grip are as far off as their file allows, in turn.

    Behind a hobby ESC, the motors of the first two freewheel, whatever the file says.
    """
    if car.grip is None:
        return car
    tolerance = car.grip.tolerance
    mass, grip = ((1, -1), (-1, -1), (1, 1), (-1, 1))[number % 4]
    if isinstance(car.link, BridgeSettings) and grip < 0:
        most_m_s2 = min(car.chassis.coasting_m_s2, car.chassis.lifting_m_s2 or math.inf)
        chassis = replace(car.chassis, lifting_m_s2=max(most_m_s2, ROLLING_DRAG_M_S2))
        car = replace(car, chassis=chassis)
    return varied(car, 1 + mass * tolerance, 1 + grip * tolerance)


class Plant:
    def __init__(self, car: Car, state: TrueState, actuator_delay_s: float) -> None:
        self.car = car
        self.state = state
        self.physics = Physics.of(car)
        self.steering_gain = 1.0  # Less than 1 for a weak servo.
        self._actuation: Actuation | None = None
        self._backing = car.reverse and Backing(car, car.reverse)
        self._demand = (0.0, 0.0, state.steer)
        self._in_flight = deque([self._demand] * round(actuator_delay_s / STEP_S))

    def set_grip(self, share: float) -> None:
        """At every slip angle, the tyres give this share of their force from now on."""
        full = Physics.of(self.car)
        self.physics = self.physics._replace(
            front_slip=full.front_slip / share,
            rear_slip=full.rear_slip / share,
            peak_m_s2=full.peak_m_s2 * share,
        )

    def step(
        self, actuation: Actuation, disturbance: tuple[float, float] = (0.0, 0.0)
    ) -> TrueState:
        """Advance by STEP_S, with `disturbance` added to the velocity in x and y."""
        if actuation != self._actuation:
            self._actuation = actuation
            steer = self.car.steering.angle_at(actuation.steering)
            self._demand = self._motor(actuation), self._back_m_s(actuation), steer
        self._in_flight.append(self._demand)
        demand, back_m_s, steer = self._in_flight.popleft()
        state, steer = self.state, steer * self.steering_gain
        if self._backing and state.speed < (REVERSES_UNDER_M_S if back_m_s else 0.0):
            moved = self._backing.move(self.physics, state, demand, back_m_s, steer, disturbance)
        else:
            moved = move(self.physics, state, demand, steer, disturbance)
        self.state = TrueState(*moved)
        return self.state

    def _back_m_s(self, actuation: Actuation) -> float:
        """A car whose file has no [reverse] takes that for no power."""
        if self._backing and actuation.drive is Drive.REVERSE:
            return self._backing.speed_at(actuation.throttle)
        return 0.0

    def _motor(self, actuation: Actuation) -> float:
        if actuation.drive is Drive.FORWARD:
            return self.car.throttle.speed_at(actuation.throttle)
        if actuation.drive is Drive.BRAKE:
            return -max(actuation.brake, FREE_RUNNING)
        # To a hobby ESC, no power is a throttle of 0. A speed controller lets the motor run free.
        runs_free = self.car.chassis.coasting_m_s2 and not isinstance(self.car.link, BridgeSettings)
        return -FREE_RUNNING if runs_free else 0.0

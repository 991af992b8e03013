"""A car with round numbers, and what the simulator makes of a demand on a straight."""

from msgspec.structs import replace

from dualguard.car.motion import SPEED, at_rest
from dualguard.car.record import Car, Chassis, Grip, Response, ThrottleCurve
from dualguard.sim.physics import STEP_S, Physics, move

# Behind a hobby ESC, each 50 us past a dead band of 50 us give 1 m/s.
CAR = Car(
    response=Response(speed_lag_s=0.5, braking_m_s2=5.0),
    throttle=ThrottleCurve((0.1, 1.0), (0.0, 9.0)),
    grip=Grip(8.0, 8.0, acceleration_m_s2=4.0),
    chassis=Chassis(slowing_lag_s=2.0, coasting_m_s2=1.0),
)


def changed(car=CAR, **numbers):
    response = {name: numbers.pop(name) for name in Response.__struct_fields__ if name in numbers}
    return replace(
        car, response=replace(car.response, **response), chassis=replace(car.chassis, **numbers)
    )


def moving(speed, others=None):
    """The model's state. `others` are values by their place in it."""
    state = at_rest(0.0, 0.0, 0.0)
    for place, value in {SPEED: speed, **(others or {})}.items():
        state[place] = value
    return state


def simulated_m_s2(car, speed, demand, battery=1.0):
    physics = Physics.of(car)._replace(battery=battery)
    after = move(physics, (0.0, 0.0, 0.0, speed, *[0.0] * 5), demand, 0.0, (0.0, 0.0))
    return (after[3] - speed) / STEP_S

import numpy as np

from calibration.car_file import load_car
from dualguard.car.models import model_of
from dualguard.car.motion import SPEED, at_rest
from dualguard.car.speed_loop import Pedals, press


def test_the_first_pulses_after_a_brake_are_outside_any_neutral_range():
    car, state, memory = load_car("f1tenth"), at_rest(0.0, 0.0, 0.0), np.array([-5.0, 0, 0])
    state[SPEED] = 0.5
    demands = [
        press(Pedals.of(car), model_of(car).motion, memory, state, 0.0, 0.0, False)
        for _ in range(6)
    ]
    pulses_us = [500 * car.throttle.command_for(demand) for demand in demands]
    assert min(pulses_us[:3]) > 68 and pulses_us[-1] < 60

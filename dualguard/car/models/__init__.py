"""The two models of a car, behind one interface. This is where a car's model is chosen."""

from functools import lru_cache

from dualguard.car.models.base import CarModel
from dualguard.car.models.dynamic import DynamicModel
from dualguard.car.models.kinematic import KinematicModel
from dualguard.car.record import Car


@lru_cache(64)
def model_of(car: Car) -> CarModel:
    car = car.as_matched
    return DynamicModel(car, car.grip) if car.grip else KinematicModel(car)

"""The outside cars, taken through the guide in lockstep from what a user knows."""

from benchmarks import outside as bench
from benchmarks.outside import OutsideRig


def outside_car(outside, name):
    cars = outside.cars
    return {"dart": cars.Dart, "gym": cars.Gym, "forza": cars.Forza}[name]()


def base_car(outside, name, speed):
    return bench.base_car(outside_car(outside, name), speed)


def recorded(outside, name, speed, area, source="mocap", seed=0):
    """The routine's log, and the rig, whose trace is the truth."""
    base = base_car(outside, name, speed)
    rig = OutsideRig(outside, outside_car(outside, name), source=source, seed=seed)
    return bench.record_routine(rig, bench.floor_of(area, base), base), rig


def calibrated(outside, name, speed, area, source="mocap", seed=0):
    """The car file after calibration and a shakedown, on that side of floor."""
    rigs = (OutsideRig(outside, outside_car(outside, name), source=source, seed=seed) for _ in "ab")
    car = bench.calibrated(next(rigs), speed, area)
    car = bench.shaken_down(rig := next(rigs), car, area)
    assert rig.reach_m() < area / 2 and rig.trace()["t"][-1] < 180
    return car


def drive_outside(outside, name, brt, track_path, hostile_s=0, source="mocap", **more):
    rig = OutsideRig(outside, outside_car(outside, name), brt.track.start, source)
    return bench.drive_judged(outside, rig, brt, track_path, hostile_s, **more)

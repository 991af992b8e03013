"""The outside cars, taken through the guide in lockstep from what a user knows."""

from functools import cache

from benchmarks import outside as bench
from benchmarks.lockstep import LockstepRig
from judge.catalogue import named_car


def base_car(name, speed):
    return bench.base_car(named_car(name), speed)


def recorded(name, speed, area, source="mocap"):
    """The routine's log, and the rig, whose trace is the truth."""
    base, rig = base_car(name, speed), LockstepRig(named_car(name), source=source)
    return bench.record_routine(rig, bench.floor_of(area, base), base), rig


@cache
def calibrated(name, speed, area, source="mocap"):
    """The car file after calibration and a shakedown, on that side of floor."""
    car = bench.calibrated(LockstepRig(named_car(name), source=source), speed, area)
    car = bench.shaken_down(rig := LockstepRig(named_car(name), source=source), car, area)
    assert rig.reach_m() < area / 2 and rig.now_s < 180
    return car


def drive_outside(name, brt, track, hostile_s=0, source="mocap", **more):
    rig = LockstepRig(named_car(name), brt.track.start, source)
    return bench.drive_judged(rig, brt, track, hostile_s, **more)

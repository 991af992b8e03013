"""Small tracks whose geometry is known by construction, and a way to drive on them."""

import math
from functools import cache

import numpy as np
from msgspec.structs import replace

from calibration.car_file import load_car
from dualguard.car.actuation import RosSettings
from dualguard.car.record import Car, SteeringCurve, ThrottleCurve
from dualguard.obstacle import Obstacle
from dualguard.wire.messages import Description
from onboard.hil.campaign import settings_on, simulate, worst_case_rig
from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings
from onboard.loop.operator import SelfArming, together
from onboard.sinks.recorder import Recorder
from tests.kept import kept_brt
from tracks.arrange import with_more_zones
from tracks.brt.guide import sample_guide
from tracks.brt.lane import sample_lane
from tracks.centreline import track_from_centreline
from tracks.load import load_track

POST = Obstacle("post", 0.0, -2.0, 0.15)


def stadium_points(straight_m, radius_m):
    """Anticlockwise. The lower straight runs east along y = -radius_m, centred on x = 0."""
    along = np.arange(-straight_m / 2, straight_m / 2, 0.05)
    angles = np.arange(-math.pi / 2, math.pi / 2, 0.05 / radius_m)
    straight = np.column_stack([along, np.full_like(along, -radius_m)])
    bend = np.column_stack([straight_m / 2 + radius_m * np.cos(angles), radius_m * np.sin(angles)])
    return np.vstack([straight, bend, -straight, -bend])


def stadium(straight_m, radius_m, width_m):
    points = stadium_points(straight_m, radius_m)
    half = np.full(len(points), width_m / 2)
    return track_from_centreline("stadium", points, half, half)


@cache
def lab():
    return kept_brt(load_track("lab"), Car())


@cache
def circuit():
    return kept_brt(load_track("circuit"), load_car("f1tenth"))


@cache
def speedway(*zones):
    """For `f1tenth`, 2 m wide. Its lower straight runs east along y = -2.5, from x = -10 to 10."""
    return kept_brt(with_more_zones(stadium(20, 2.5, 2.0), zones), load_car("f1tenth"), 0.08)


def on_link(car, link):
    car = replace(car, link=link)
    if not isinstance(link, RosSettings):
        return car
    if car.grip:  # It has no brake but the motor.
        car = replace(car, chassis=replace(car.chassis, slowing_lag_s=0.2))
    return replace(
        car,
        steering=SteeringCurve(angle_rad=(-link.steering_full_rad, link.steering_full_rad)),
        throttle=ThrottleCurve((0.0, 1.0), (0.0, link.speed_full_m_s)),
    )


def lane_of(brt):
    grid = brt.table.grid
    return sample_lane(brt.track, grid, sample_guide(brt.track, grid)[0], None, True)


def calm_rig(brt, car=None, **more):
    """No disturbance, unless `more` says so."""
    return DirectRig(RigSettings(car or brt.car, brt.track.start, brt.track, **more))


@cache
def post_in_the_way():
    """A wide straight with a post exactly on its centreline."""
    return kept_brt(stadium(6, 2.0, 1.8).with_obstacles((POST,)), Car())


def drive_laps(brt, laps=1, faults=(), operator=None, rig=None, **settings):
    """The result and the telemetry of a lockstep run under the worst disturbance."""
    rig = rig or worst_case_rig(brt, settings.get("seed", 0), faults)
    settings = settings_on(rig, **{"car": brt.car, "laps": laps, "samples": 256, **settings})
    seen = []
    operators = together(SelfArming(), operator) if operator else SelfArming()
    result = simulate(brt, settings, rig, operators, [lambda tick: seen.append(tick.telemetry)])
    return result, seen


def describe(brt, settings):
    return Description(
        settings, brt.recipe, brt.identity(), "ring.brt", True, 1_700_000_000 * 10**9
    )


def record(path, brt, faults=(), operator=None, rig=None, **settings):
    """Write a lockstep lap to `path`, and return its ticks."""
    rig, ticks = rig or worst_case_rig(brt, settings.get("seed", 0), faults), []
    settings = settings_on(rig, **{"car": brt.car, "laps": 1, "samples": 128, **settings})
    with Recorder(path.open("wb"), describe(brt, settings), may_wait=True) as recorder:
        simulate(brt, settings, rig, operator or SelfArming(), [recorder, ticks.append])
    return ticks

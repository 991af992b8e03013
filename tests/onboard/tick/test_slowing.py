"""The whole loop, with a motor that freewheels, a battery that is tired and a brake that fades."""

import dataclasses
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from dualguard.batch import kernels
from dualguard.car.actuation import BridgeSettings, RosSettings, VescSettings
from dualguard.car.models import model_of
from dualguard.car.record import Marker
from dualguard.errors import InputError
from dualguard.sim.plant import TIRED_BATTERY
from dualguard.wire.messages import Demand, Mode, Quit
from dualguard.wire.versions import NEWEST, VERSIONS
from offboard.verify.attack import verify
from onboard.hil.campaign import HOSTILE_S, launch_poses
from onboard.hil.faults import Fault, Injection
from onboard.hil.hostile import Hostile
from onboard.hil.rig import DirectRig
from onboard.hil.world import RigSettings
from tests.scenes import circuit, drive_laps
from tracks.brt.solve import compute_brt

LINKS = [BridgeSettings(), VescSettings(), RosSettings(0.42, 13.0)]
BEFORE = 4  # The last controller that took a weak motor for drag.


def with_car(**changes):
    return dataclasses.replace(circuit(), car=replace(circuit().car, **changes))


def tired_rig(brt, start=None, seed=0, **changes):
    """The true car freewheels, and a throttle gives less speed than its file says."""
    car = brt.car
    speeds_m_s = tuple(TIRED_BATTERY * speed for speed in car.throttle.speed_m_s)
    true = replace(
        car,
        chassis=replace(car.chassis, lifting_m_s2=0.5),
        throttle=replace(car.throttle, speed_m_s=speeds_m_s),
        **changes,
    )
    return DirectRig(RigSettings(true, start or brt.track.start, brt.track, seed=seed))


def attacked(brt, runs, version=NEWEST):
    for seed, start in enumerate(launch_poses(brt, runs)):
        driver = Hostile(brt.track, brt.car.body, seed, HOSTILE_S)
        rig = tired_rig(brt, start, seed)
        yield drive_laps(brt, 0, (), driver, rig, follow=True, samples=2, version=version)[0]


def speed_lost_m_s(brt, version):
    """In the half second after a driver at 4 m/s begins to ask for 2 m/s^2 of slowing."""
    rig, speeds = tired_rig(brt), []

    def driver(now):
        if not (now and now.look_ahead):
            return [Demand(0.0, 0.0)]
        if now.t < 2.2:
            return [Demand(4.0, 0.0)]
        speeds.append(rig.world.outcome.final.speed)
        return [Quit()] if now.t > 2.8 else [Demand(now.look_ahead.speed - 2 * 0.15, 0.0)]

    drive_laps(brt, 0, (), driver, rig, follow=True, samples=2, version=version)
    return speeds[3] - speeds[28]


@pytest.mark.parametrize("link", LINKS, ids=lambda link: type(link).__name__)
def test_a_car_that_is_asked_to_slow_does_though_lifting_off_gives_little(link):
    assert speed_lost_m_s(with_car(link=link), NEWEST) == pytest.approx(1.0, abs=0.35)


@pytest.mark.parametrize("link", LINKS[::2], ids=lambda link: type(link).__name__)
def test_the_controller_before_did_not(link):
    assert speed_lost_m_s(with_car(link=link), BEFORE) < 0.5


@pytest.mark.long
def test_a_hostile_driver_touches_nothing_on_a_tired_battery_and_a_lidars_poses():
    car = replace(circuit().car, marker=Marker(noise_m=0.01, wander_m=0.015, period_s=0.025))
    brt = compute_brt(circuit().track, car)
    for result in attacked(brt, 3):
        assert (result.summary.stop_reason, result.outcome.violations) == ("interrupted", 0)
        assert result.summary.mean_speed_m_s > 2
    assert any(result.outcome.violations for result in attacked(brt, 8, BEFORE))


@pytest.mark.long
def test_verify_brt_would_have_caught_that(monkeypatch):
    def violations():
        return verify(
            circuit(), 1000, 0, circuit().margin.total_m, lambda done: None
        ).violated.sum()

    assert violations() == 0
    host, old = kernels.Host, VERSIONS[BEFORE]
    monkeypatch.setattr(
        kernels,
        "Host",
        lambda motion, limits, gains, pedals, odometry: host(
            motion._replace(**old.motion), limits, gains, pedals._replace(**old.pedals), odometry
        ),
    )
    assert violations() > 0


@cache
def fading():
    car = circuit().car
    return compute_brt(
        circuit().track, replace(car, chassis=replace(car.chassis, brake_fade_m_s=12))
    )


@pytest.mark.long
def test_the_safe_set_counts_only_on_what_is_left_of_a_brake_that_fades():
    def violations(brt):
        margin_m, true = brt.margin.total_m, fading().car
        return verify(brt, 1000, 0, margin_m, lambda done: None, true).violated.sum()

    assert violations(fading()) == 0 < violations(circuit())
    with pytest.raises(InputError, match="braking distance"):
        circuit().check_covers(fading().car)


def test_the_stop_of_such_a_brake_is_as_long_as_its_equation_says():
    """With a = c + k v, a stop from v takes v / k - (c / k^2) ln(1 + k v / c)."""
    c, k = (0.92 / 1.1 * figure for figure in (0.8, (5.0 - 0.8) / 12))
    exact_m = 4 / k - c / k**2 * np.log1p(4 * k / c)
    assert model_of(fading().car).braking_distance_m(4.0) == pytest.approx(exact_m, rel=0.02)


@pytest.mark.parametrize(("braking_m_s2", "reason"), [(4.5, "laps"), (2.0, "model_mismatch")])
def test_a_car_whose_full_brake_is_too_weak_is_stopped(braking_m_s2, reason):
    rig = tired_rig(circuit(), response=replace(circuit().car.response, braking_m_s2=braking_m_s2))
    result, seen = drive_laps(circuit(), rig=rig, cost="race")
    assert result.summary.stop_reason == reason
    assert any(now.brake > 0.8 for now in seen if now.mode is Mode.DRIVING)


def test_a_vescs_battery_that_sags_is_shown_and_the_car_races_on():
    sag = [Injection(Fault.BATTERY_SAG, 1.0)]
    result, seen = drive_laps(with_car(link=VescSettings()), faults=sag, cost="race")
    assert (result.summary.laps, result.failed) == (1, False)
    assert seen[-1].battery_v == pytest.approx(0.8 * seen[40].battery_v, abs=0.1)
    assert (seen[40].battery_low, seen[-1].battery_low) == (False, True)

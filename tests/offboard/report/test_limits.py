"""Laps that are written down from closed forms, so that each limit and its cost is known."""

import math
from dataclasses import replace

import numpy as np
import pytest
from msgspec.structs import replace as changed

from calibration.car_file import load_car
from dualguard.car.limits import ellipse
from dualguard.car.models import model_of
from dualguard.wire.messages import Mode, Object, ObjectKind, Settings, State
from dualguard.wire.run_log import RunWriter
from offboard.report.advice import for_the_largest
from offboard.report.comparison import sector_times_s
from offboard.report.hindrance import Limit
from offboard.report.history import read_history
from offboard.report.lap_limits import lap_limits
from tests.scenes import describe, lab, record, stadium
from tracks.zones import Zone

TOP_M_S = 4.0
RACER = load_car("f1tenth")
RACER = changed(RACER, limits=changed(RACER.limits, speed_max_m_s=TOP_M_S))
CORNERING, BRAKING, DRIVING = ellipse(model_of(RACER).limits, 2.0)
WIDE_M = 4.0  # A ring that the car can take at more than its top speed.
WIDE_LAP_M = 2 * math.pi * WIDE_M


@pytest.fixture(scope="module")
def driven(tmp_path_factory):
    """One flying lap of a stadium's centreline, at a speed for each station."""
    path = tmp_path_factory.mktemp("run") / "lap.mcap"
    tick = record(path, lab(), samples=16)[100]
    plain = changed(tick.telemetry, wanted_speed_m_s=None, look_ahead=None, throttle=0.3)
    plain = changed(plain, mode=Mode.DRIVING, safe_speed_m_s=TOP_M_S, pace=1.0, obstacles=())

    def make(straight_m, radius_m, speed_at, telling=lambda now: now, zones=()):
        lap_m, ticks, station_m = 2 * straight_m + 2 * math.pi * radius_m, [], -0.1
        track = replace(stadium(straight_m, radius_m, 1.0), zones=zones)
        while station_m < lap_m + 0.5:
            t, speed = len(ticks) / 50, speed_at(station_m % lap_m)
            laps = 1 + math.floor(station_m / lap_m)
            state = State(*pose_at(station_m % lap_m, straight_m, radius_m), speed)
            now = changed(plain, t=t, state=state, speed_m_s=speed, laps=laps)
            ticks.append(tick._replace(telemetry=telling(changed(now, last_lap_s=99.0 - laps))))
            station_m += speed_at((station_m + speed / 100) % lap_m) / 50
        described = describe(lab(), Settings(RACER))
        recipe = changed(described.recipe, track=track.to_bytes())
        with path.open("wb") as file:
            writer = RunWriter(file, changed(described, recipe=recipe))
            writer.append(ticks)
            writer.finish()
        return read_history(path)

    return make


def pose_at(station_m, straight_m, radius_m):
    half, along_m = divmod(station_m, straight_m + math.pi * radius_m)
    yaw = max(0.0, along_m - straight_m) / radius_m
    x = min(along_m, straight_m) - straight_m / 2 + radius_m * math.sin(yaw)
    sign = -1 if half else 1
    return (
        sign * x,
        -sign * radius_m * math.cos(yaw),
        math.remainder(yaw + half * math.pi, math.tau),
    )


def limits_of(run):
    limits = lap_limits(run, run.best_lap)
    return limits, {cost.limit: cost.time_s for cost in limits.costs}


def test_a_ring_at_the_top_speed_gains_an_eleventh_from_a_tenth_more(driven):
    limits, costs = limits_of(driven(0, WIDE_M, lambda _: TOP_M_S))
    assert set(limits.at) == {Limit.TOP_SPEED}
    assert costs[Limit.TOP_SPEED] == pytest.approx(WIDE_LAP_M / TOP_M_S / 11, rel=0.02)
    assert "speed_max_m_s" in for_the_largest(limits, Settings(RACER))


@pytest.mark.parametrize("pace", [1.0, 0.64])
def test_a_tight_ring_gains_by_the_root_of_the_grip(driven, pace):
    speed = math.sqrt(pace * CORNERING * 1.5)
    run = driven(0, 1.5, lambda _: speed, lambda now: changed(now, pace=pace, ellipse_share=pace))
    (limits, costs), lap_s = limits_of(run), 2 * math.pi * 1.5 / speed
    assert set(limits.at) == {Limit.CORNERING}
    assert costs[Limit.CORNERING] == pytest.approx(lap_s * (1 - 1.1**-0.5), rel=0.05)
    assert costs.get(Limit.PACE, 0) == pytest.approx(lap_s * (1 - math.sqrt(pace)), rel=0.05)


def test_a_straight_is_limited_by_the_motor_then_the_top_speed_and_then_the_brakes(driven):
    straight_m, radius_m = 8.0, 0.9
    half_m, bend_squared = straight_m + math.pi * radius_m, CORNERING * radius_m

    def speed_at(station_m):
        along_m = station_m % half_m
        gained = max(0.0, min(2 * DRIVING * along_m, 2 * BRAKING * (straight_m - along_m)))
        return min(math.sqrt(bend_squared + gained), TOP_M_S)

    limits, costs = limits_of(driven(straight_m, radius_m, speed_at))
    places = {
        (-3.5, -radius_m): Limit.MOTOR,
        (0.0, -radius_m): Limit.TOP_SPEED,
        (3.3, -radius_m): Limit.BRAKING,
        (4.0 + radius_m, 0.0): Limit.CORNERING,
    }
    for place, limit in places.items():
        assert limits.at[np.hypot(*(limits.points - place).T).argmin()] is limit
    for limit, rate in (Limit.MOTOR, DRIVING), (Limit.BRAKING, BRAKING):
        lost_s = 2 * (TOP_M_S - math.sqrt(bend_squared)) ** 2 / (2 * rate * TOP_M_S)
        assert costs[limit] == pytest.approx(lost_s / 11, abs=0.005)
    assert costs.get(Limit.DRIVER, 0) < 0.15  # Of 6.7 s. Smoothing rounds off the bends' ends.


def behind_a_car(now):
    x, y, yaw = now.state.x, now.state.y, now.state.yaw
    ahead = x + 2 * math.cos(yaw), y + 2 * math.sin(yaw)
    return changed(now, objects=(Object(ObjectKind.CAR, *ahead, yaw, 0.5, 0.3, 2.0),))


HELD_AT_2_M_S = {
    Limit.CAP: lambda now: changed(now, speed_cap_m_s=2.0),
    Limit.MARGIN: lambda now: changed(now, safe_speed_m_s=2.0),
    Limit.SIGHT: lambda now: changed(now, wanted_speed_m_s=3.0, scan_age_s=0.01),
    Limit.MOTOR: lambda now: changed(now, throttle=1.0),
    Limit.OBJECT: behind_a_car,
    Limit.ZONE: lambda now: changed(now, safe_speed_m_s=2.0),  # A little under its limit.
    Limit.DRIVER: lambda now: now,
}


@pytest.mark.parametrize("limit", HELD_AT_2_M_S)
def test_what_holds_the_car_at_half_its_speed_costs_half_the_lap(driven, limit):
    zones = (Zone(x=0, y=0, radius_m=9, speed_max_m_s=2.2),) * (limit is Limit.ZONE)
    limits, costs = limits_of(driven(0, WIDE_M, lambda _: 2.0, HELD_AT_2_M_S[limit], zones))
    assert set(limits.at) == {limit} and limits.costs[0].limit is limit
    assert costs[limit] == pytest.approx(WIDE_LAP_M / 2.0 / 2, rel=0.02)
    assert f"{costs[limit]:.2f} s" in for_the_largest(limits, Settings(RACER))


def test_a_zone_with_less_grip_costs_by_the_root_of_its_share(driven):
    speed, zone = math.sqrt(0.49 * CORNERING * 1.5), Zone(x=0, y=0, radius_m=9, grip=0.49)
    run = driven(0, 1.5, lambda _: speed, lambda now: changed(now, ellipse_share=0.49), (zone,))
    limits, costs = limits_of(run)
    assert set(limits.at) == {Limit.ZONE} and Limit.PACE not in costs
    assert costs[Limit.ZONE] == pytest.approx(0.3 * 2 * math.pi * 1.5 / speed, rel=0.05)


def test_each_sector_has_the_time_that_was_spent_in_it(driven):
    run = driven(0, WIDE_M, lambda station_m: (4.0, 2.0, 3.0)[int(3 * station_m / WIDE_LAP_M)])
    expected_s = WIDE_LAP_M / 3 / np.array([4.0, 2.0, 3.0])
    assert sector_times_s(run, run.best_lap, run.track) == pytest.approx(expected_s, abs=0.03)

"""Zones and a racing line's speeds, with the whole loop in lockstep."""

from dataclasses import replace

import numpy as np
import pytest

from dualguard.car.limits import steer_limit
from dualguard.car.models import model_of
from dualguard.car.motion import SPEED, at_rest
from dualguard.car.objects.scene import PASSABLE, Scene
from dualguard.car.record import Car
from dualguard.car.safe_set.filter import Reserve
from dualguard.car.stop_plan import Route, plan_stop
from dualguard.wire.messages import Demand, Mode
from onboard.api import Guard
from onboard.hil.campaign import worst_case_rig
from onboard.hil.choices import Sight, Traffic
from onboard.loop.tuning import settings_for
from onboard.tick.avoidance import NO_PATH, rules_for
from onboard.tick.estimation import Estimate
from onboard.tick.overtaking import OvertakingBan
from onboard.tick.pace import full_handling
from onboard.tick.supervisor import Checks
from onboard.tick.surroundings import Surroundings
from onboard.tick.zones import Zones
from tests.kept import kept_brt
from tests.onboard.test_api import pursue
from tests.scenes import calm_rig, circuit, drive_laps, lane_of, speedway, stadium
from tracks.arrange import with_more_zones
from tracks.zones import Zone

SLOW = Zone(x=0, y=-2.5, radius_m=1, speed_max_m_s=2.5)
DUST = Zone(x=12.5, y=0, radius_m=4, grip=0.5)


def driven(brt, **settings):
    """The x, y and speed in each tick of a clean lap."""
    result, seen = drive_laps(brt, rig=calm_rig(brt), **settings)
    assert (result.summary.laps, result.failed) == (1, False)
    states = [now.state for now in seen if now.mode is Mode.DRIVING]
    return np.array([(state.x, state.y, state.speed) for state in states]).T


def along_centreline(track):
    def operator(now):
        if not (now and (at := now.look_ahead)):
            return [Demand(0.0, 0.0)]
        station_m = track.locate(np.array([at.x, at.y])).station_m[0]
        aim = track.centreline[int((station_m + 1.2) * 20) % len(track.centreline)] @ (1, 1j)
        return [Demand(20.0, np.angle((aim - complex(at.x, at.y)) * np.exp(-1j * at.yaw)) / 2)]

    return operator


@pytest.mark.parametrize("external", [False, True])
@pytest.mark.parametrize("slides", [False, True])
def test_every_driver_keeps_a_speed_limit_and_is_faster_elsewhere(slides, external):
    limit = 2.5 if slides else 0.8
    zone = Zone(x=0, y=-2.5, radius_m=1, speed_max_m_s=limit)
    brt = (
        speedway(zone) if slides else kept_brt(with_more_zones(stadium(8, 2.5, 1), (zone,)), Car())
    )
    follow = {"follow": True, "operator": along_centreline(brt.track)} if external else {}
    x, y, speeds = driven(brt, **follow)
    inside = speeds[(abs(x) < 1) & (y < 0)]
    assert 0.8 * limit < inside.min() <= inside.max() < 1.03 * limit
    assert speeds[(abs(x) < 1) & (y > 0)].min() > 1.5 * limit


def test_a_racing_line_is_braked_for_in_time():
    line = speedway().track.centreline
    speeds = np.where((line[:, 0] > 3) & (line[:, 1] < 0), 2.5, 8.0)
    rows = np.roll(np.column_stack([line, speeds]), 300, axis=0)  # It may begin anywhere.
    x, y, speeds = driven(speedway(), cost="line", line=tuple(map(tuple, rows.tolist())))
    assert speeds[(x > 3) & (y < -1)].max() < 2.6
    assert speeds[(x > 1) & (x < 3) & (y < 0)].max() > 2.6 and speeds[y < 0].max() > 5


def test_the_car_corners_with_a_zones_share_of_the_grip():
    def hardest_m_s2(seen, side):
        return max(abs(now.cornering_m_s2) for now in seen if now.state and side * now.state.x > 10)

    result, seen = drive_laps(speedway(DUST), rig=calm_rig(speedway(DUST)), cost="race")
    assert (result.summary.laps, result.failed) == (1, False)
    assert hardest_m_s2(seen, 1) < 0.5 * speedway().car.grip.cornering_m_s2 < hardest_m_s2(seen, -1)


def test_the_python_guard_obeys_zones():
    brt = speedway(DUST, SLOW)
    guard, car = Guard(brt), model_of(brt.car).limits
    assert guard.filter((0.0, -2.5, 0.0, 2.4), 8.0, 0.0).speed <= 2.5
    dusty, clean = (
        Guard(each).filter((12.5, 0.0, np.pi / 2, 2.3), 2.3, 1.0).steer
        for each in (brt, speedway())
    )
    assert clean == pytest.approx(steer_limit(car, 2.3)) and dusty < 0.65 * clean
    lap = pursue(brt, 8.0, guard)
    assert (lap.laps, lap.clearance_m > 0) == (1, True)


def test_the_firmwares_stop_eases_its_brake_where_it_meets_a_slippery_zone():
    def brakes(brt):
        model, track, state = model_of(brt.car), brt.track, at_rest(4.0, -2.5, 0.0)
        state[SPEED], ahead = 5.0, np.array([4.8, -2.5, 0.0, 5.0])
        station_m = track.locate(ahead[:2]).station_m[0]
        route = Route(
            NO_PATH, track.centreline, track.length_m, station_m, Zones(brt).grips_ahead(ahead)
        )
        fixed = brt.table.compiled, model.motion, model.limits
        return plan_stop(*fixed, state, 5.0, 0.0, Reserve(-np.inf), route, 0.0, True)[2]

    dusty, clean = brakes(speedway(DUST)), brakes(speedway())
    assert dusty[0] == pytest.approx(clean[0], rel=0.1)
    assert dusty[3:6].max() < 0.6 * clean[2:6].max()


@pytest.mark.parametrize(
    ("rival_x", "speed_m_s", "moving", "passable"),
    [
        (0.0, 2.0, True, False),  # In the zone.
        (-4.0, 2.0, True, False),  # The pass would end in it.
        (5.0, 2.0, True, True),  # Beyond it.
        (0.0, 6.5, True, True),  # Too fast to stop behind: the pass is under way.
        (0.0, 2.0, False, True),
    ],
)
def test_a_ban_takes_away_only_a_pass_that_has_not_begun(rival_x, speed_m_s, moving, passable):
    track = with_more_zones(speedway().track, (Zone(x=0, y=-2.5, radius_m=1, overtake=False),))
    brt, settings = speedway(), settings_for(speedway().car, overtake=True)
    station_m = track.locate(np.array([rival_x, -2.5])).station_m[0]
    scene = Scene(cars=np.array([[station_m, 0.4, 2.0 * moving, 0.0, 0.0, 1.0]]))
    estimate = Estimate(
        Checks(0.0),
        full_handling(brt, settings),
        ahead=np.array([rival_x - 2, -2.9, 0.0, speed_m_s]),
        reserve=Reserve(brt.margin.total_m),
        surroundings=Surroundings(scene, moving=(0,) * moving),
    )
    seen = OvertakingBan(track, lane_of(brt)).scene(estimate, rules_for(brt, settings), np.inf)
    assert seen.cars[0, PASSABLE] == passable


@pytest.mark.long
@pytest.mark.parametrize("sight", Sight)
def test_rivals_are_passed_only_outside_a_ban(sight):
    def passes_m(*zones):
        track, places = with_more_zones(circuit().track, zones), []
        brt = replace(circuit(), track=track)  # A ban changes no value.
        rig = worst_case_rig(brt, 0, traffic=Traffic(rivals=3, sight=sight))

        def watch(now):
            places.append([rig.world.outcome.final[:2], *rig.world.objects.middles()])
            return []

        how = {"cost": "race", "overtake": True, "scans": sight is Sight.LIDAR}
        result, _ = drive_laps(brt, 2, rig=rig, operator=watch, **how)
        assert (result.summary.laps, result.failed) == (2, False)
        stations_m = track.locate(np.reshape(places, (-1, 2))).station_m.reshape(len(places), -1)
        lead_m = (stations_m[:, 1:] - stations_m[:, :1] + 30) % track.length_m - 30
        return stations_m[1:, 0][((lead_m[:-1] > 0) & (lead_m[1:] <= 0)).any(axis=1)]

    free_m = passes_m()
    middle_m, lap_m = free_m[0], circuit().track.length_m
    ban = Zone(from_m=(middle_m - 8) % lap_m, to_m=(middle_m + 8) % lap_m, overtake=False)
    banned_m = passes_m(ban)
    assert len(banned_m) and (abs((banned_m - middle_m + 30) % lap_m - 30) > 8).all()

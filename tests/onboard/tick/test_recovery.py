"""--recover, with the whole loop in lockstep under the worst disturbance."""

import dataclasses
import math

import numpy as np
import pytest
from msgspec.structs import replace

from dualguard.car.actuation import BridgeSettings, RosSettings, VescSettings
from dualguard.car.record import Reverse
from dualguard.wire.layout import Box, Layout, Place, Rival
from dualguard.wire.messages import Activity, Demand, Mode, Quit, Stop
from onboard.hil.campaign import worst_case_rig
from onboard.hil.choices import Sight, Traffic
from onboard.hil.faults import Fault, Injection
from onboard.loop.operator import SelfArming, together
from onboard.testing import assert_replays
from tests.scenes import calm_rig, circuit, drive_laps, on_link, record

RACING_M_S = 1.5


def placed(kind, along_m, left_m=0.0, turn_rad=None, **more):
    """From the start line and the centreline, on the circuit's first straight."""
    x, y, yaw = circuit().track.start
    place = complex(x, y) + complex(along_m, left_m) * np.exp(1j * yaw)
    yaw_rad = None if turn_rad is None else yaw + turn_rad
    return kind(float(place.real), float(place.imag), yaw_rad=yaw_rad, **more)


def rig_in(brt, start, sight=None, **things):
    layout = Layout(start=placed(Place, *start), **things)
    return worst_case_rig(brt, 0, traffic=Traffic(sight=sight, layout=layout))


def until_racing(now):
    return [Quit()] if now and (now.t > 30 or (now.state and now.state.speed > RACING_M_S)) else []


def for_s(seconds):
    return lambda now: [Quit()] if now and now.t > seconds else []


def recover(rig, brt=None, operator=until_racing, **settings):
    result, seen = drive_laps(
        brt or circuit(), rig=rig, operator=operator, **{"recover": True} | settings
    )
    assert result.outcome.min_clearance_m > 0.02
    return result, seen


def backed_m(seen):
    return -sum(min(now.state.speed, 0.0) * 0.02 for now in seen if now.state)


def rejoined(rig, seen):
    x, y, yaw = rig.world.outcome.final[:3]
    along_rad = circuit().track.locate(np.array([x, y])).heading_rad[0]
    return math.cos(yaw - along_rad) > 0 and max(now.state.speed for now in seen[9:]) > RACING_M_S


@pytest.mark.parametrize(
    "link", [BridgeSettings(), VescSettings(steering_angle_to_servo_gain=-0.7), RosSettings(0.45)]
)
def test_a_car_that_faces_the_wall_backs_off_it_and_races(link):
    brt = circuit()
    brt = dataclasses.replace(brt, car=on_link(brt.car, link))
    rig = rig_in(brt, (2.0, 0.42, 1.8))
    result, seen = recover(rig, brt)
    assert rejoined(rig, seen) and backed_m(seen) > 0.3 and seen[-1].t < 15
    assert result.summary.recoveries == 1
    assert all(now.activity is Activity.RECOVERING for now in seen if now.speed_m_s < 0)


def test_without_the_flag_such_a_car_is_not_armed():
    rig = rig_in(circuit(), (2.0, 0.42, 1.8))
    _, seen = recover(rig, recover=False)
    assert {now.mode for now in seen} == {Mode.DISARMED} and not rig.world.outcome.has_reversed


def test_a_turn_in_the_lane_replays(tmp_path):
    rig = rig_in(circuit(), (2.0, 0.0, math.pi))
    operator = together(SelfArming(), until_racing)
    ticks = record(tmp_path / "run.mcap", circuit(), operator=operator, rig=rig, recover=True)
    assert rejoined(rig, [tick.telemetry for tick in ticks])
    assert_replays(tmp_path / "run.mcap")


def test_a_users_driver_is_turned_round_only_while_it_asks_for_speed():
    def driver(now):
        return [Demand(2.0 * bool(now and now.t > 2), 0.0), *until_racing(now)]

    rig = rig_in(circuit(), (2.0, 0.0, math.pi))
    _, seen = recover(rig, operator=driver, follow=True)
    assert not any(now.speed_m_s for now in seen if now.t < 2)
    assert rejoined(rig, seen)


def test_the_car_backs_away_from_a_spun_rival_and_passes_it():
    rival = placed(Rival, 2.85, 0.0, 1.5, pace=0)
    rig = rig_in(circuit(), (2.0, 0.0, 0.0), Sight.MOCAP, rivals=(rival,))
    _, seen = recover(rig)
    assert backed_m(seen) > 0.1 and rejoined(rig, seen)


def test_a_car_with_a_lidar_does_not_back_onto_floor_that_it_has_never_seen():
    rig = rig_in(
        circuit(),
        (2.0, 0.0, 0.0),
        Sight.LIDAR,
        boxes=(placed(Box, 2.68, 0.0, 0.0, width_m=0.6, length_m=0.3),),
    )
    _, seen = recover(rig, operator=for_s(4))
    assert backed_m(seen) < 0.05
    assert all("seen to be free" in now.why for now in seen if 2 < now.t < 4)


def test_a_blocked_lane_is_waited_for_and_not_backed_away_from():
    wall = placed(Box, 5.0, 0.0, 0.0, length_m=0.3, width_m=4.0)
    rig = rig_in(circuit(), (2.0, 0.0, 0.0), Sight.LIDAR, boxes=(wall,))
    _, seen = recover(rig, operator=for_s(6))
    assert backed_m(seen) == 0 and any(now.activity is Activity.WAITING for now in seen)


def test_a_manoeuvre_waits_for_a_car_that_is_coming():
    rival = placed(Rival, -2.0, -0.7, pace=0.4)
    rig = rig_in(circuit(), (2.0, 0.42, 1.8), Sight.MOCAP, rivals=(rival,))
    _, seen = recover(rig)
    yielding = [now for now in seen if "yields" in now.why]
    assert yielding and not any(now.speed_m_s for now in yielding)
    assert rejoined(rig, seen)


def test_a_car_that_does_not_back_when_asked_is_stopped_for_good():
    brt = circuit()
    stuck = replace(brt.car, reverse=Reverse(0.16, 0.01, 0.7, 0.8))
    rig = calm_rig(brt, stuck, traffic=Traffic(layout=Layout(start=placed(Place, 2.0, 0.42, 1.8))))
    result, seen = recover(rig)
    assert result.summary.stop_reason == "model_mismatch" and seen[-1].t < 3


@pytest.mark.parametrize("fault", [Fault.POSE_LOSS, Fault.POSE_FREEZE, Fault.SCAN_LOSS])
def test_the_lap_goes_on_after_a_dropout(fault):
    rig = worst_case_rig(circuit(), 0, [Injection(fault, 2.0)])
    result, seen = recover(rig, operator=for_s(6))
    assert any(now.mode is Mode.DISARMED and now.activity is Activity.WAITING for now in seen)
    assert max(now.state.speed for now in seen if now.t > 5) > RACING_M_S and not result.failed


@pytest.mark.parametrize("fault", [Fault.KILL_SWITCH, Fault.SERIAL_UNPLUG, Fault.POSE_JUMP, None])
def test_other_stops_still_latch_even_during_a_dropout(fault):
    faults = [Injection(Fault.POSE_LOSS, 2.0 + (fault is Fault.POSE_JUMP))]
    faults += [Injection(fault, 2.5)] if fault else []
    rig = worst_case_rig(circuit(), 0, faults)
    result, seen = recover(
        rig, operator=lambda now: [Stop()] * bool(not fault and now and now.t > 3) + for_s(7)(now)
    )
    assert seen[-1].activity is Activity.STOPPED and seen[-1].t < 7
    assert not any(now.mode is Mode.DRIVING for now in seen if now.t > 3)
